"""H and its test for all pairs of some features, summed over the parts of the tissue."""

from typing import Any

import numpy as np
from scipy import special

from .._maps.parts import Part
from .._statistic.sums import pair_sums, summed_pairs
from .permutation import permutation_tails
from .spatial import spatial_null


def tested_pairs(parts: list[Part], settings: dict[str, Any]) -> dict[str, np.ndarray]:
    """Features-by-features matrices, named as the table's columns; NaN where untestable."""
    extras = {}
    if settings["null"] == "spatial":
        sums: Any = None
        moments: Any = None
        for part in parts:
            x = part.standardised()
            own = pair_sums(x, part.missing, part.graph)
            null = spatial_null(part.pixels, x, part.graph, own.variance)
            sums, moments = (own, null) if sums is None else (sums + own, moments + null)
        z = sums.z(moments.variance)
        p = one_or_two_tails(lambda sign: moments.p(sums.h, sign), settings["alternative"])
        effective = moments.effective_pixels()
        extras["effective_pixels"] = np.fmin(effective, effective.T)
    else:
        sums = summed_pairs(parts)
        z = sums.z()
        if settings["null"] == "conditional":
            p = one_or_two_tails(lambda sign: special.ndtr(-sign * z), settings["alternative"])
        else:
            rng = np.random.default_rng(settings["seed"])
            tails = permutation_tails(parts, sums, settings["permutations"], rng)
            p = one_or_two_tails(tails.get, settings["alternative"])
    matrices = {"h_normalised": sums.normalised(), "h": sums.h, "z": z, "p": p, **extras}
    return {name: np.where(sums.testable, matrix, np.nan) for name, matrix in matrices.items()}


def one_or_two_tails(tail: Any, alternative: str) -> np.ndarray:
    """The p-value, given the function that gives the upper tail for +1 and the lower for -1."""
    if alternative == "two-sided":
        return np.minimum(2 * np.minimum(tail(+1), tail(-1)), 1)
    return np.asarray(tail(+1 if alternative == "greater" else -1))
