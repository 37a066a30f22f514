"""The tests on pixels, pooled over sections: a table of features, and a table of pairs."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._core.stats import benjamini_hochberg
from .._maps.parts import Part
from .._maps.sections import Maps
from .._nulls.permutation import permutation_tails
from .._nulls.spatial import spatial_null
from .._statistic.overlap import dice, manders, mean_cosine, pearson
from .._statistic.pairs import Pairs
from .._statistic.sums import own_tests, pair_sums, summed_pairs
from .._transporters.scores import transporter_flags
from .hazards import one_pattern_dominates


def feature_table(features: list[Any], parts: list[Part]) -> pd.DataFrame:
    """Each feature's H with itself, against that of an unstructured map."""
    h, z, normalised = own_tests(parts)
    hot, p = sum(part.hot.sum(axis=0) for part in parts), special.ndtr(-z)
    table = pd.DataFrame({"feature": features, "hot_pixels": hot, "h": h, "z": z, "p": p})
    return completed(table.assign(h=table["h"].where(table["p"].notna()), h_normalised=normalised))


def pair_table(
    data: Any, maps: Maps, parts: list[Part], pairs: Pairs, settings: dict[str, Any]
) -> tuple[pd.DataFrame, bool]:
    """The table, and whether one pattern dominates the pairs that were computed for it."""
    pieces, among_all = [], []
    for batch in pairs.batches():
        own = [part.only(batch) for part in parts]
        tests = _tested_pairs(own, settings)
        upper = np.triu_indices(len(tests["z"]), 1)
        among_all.append([tests["h_normalised"][upper], tests["z"][upper]])

        sizes = {"h_normalised": tests["h_normalised"], "pearson": pearson(own), "dice": dice(own)}
        if pairs.target is not None:
            shares = manders(own)
            sizes |= {"manders_a": shares, "manders_b": shares.T}
        sizes["cosine"] = mean_cosine(maps.sections, batch)
        matrices = sizes | tests | transporter_flags(data, pd.Index(maps.features)[batch])
        pieces.append({name: pairs.pick(matrix) for name, matrix in matrices.items()})

    table = pairs.table(**{name: np.concatenate([p[name] for p in pieces]) for name in pieces[0]})
    if (isotopes := pairs.isotopes()) is not None:
        table["isotopes"] = isotopes
    return completed(table), one_pattern_dominates(*np.hstack(among_all))


def completed(table: pd.DataFrame) -> pd.DataFrame:
    """A table of tests, with ``q`` after its ``p`` and a ``status`` at its end."""
    table.insert(list(table.columns).index("p") + 1, "q", benjamini_hochberg(table["p"]))
    return table.assign(status=np.where(table["p"].notna(), "ok", "untestable"))


def one_or_two_tails(tail: Any, alternative: str) -> np.ndarray:
    """The p-value, given the function that gives the upper tail for +1 and the lower for -1."""
    if alternative == "two-sided":
        return np.minimum(2 * np.minimum(tail(+1), tail(-1)), 1)
    return tail(+1 if alternative == "greater" else -1)


def _tested_pairs(parts: list[Part], settings: dict[str, Any]) -> dict[str, np.ndarray]:
    """Features-by-features matrices, named as the table's columns; NaN where untestable."""
    extras = {}
    if settings["null"] == "spatial":
        sums: Any = None
        moments: Any = None
        for part in parts:
            x = part.standardised()
            own = pair_sums(x, part.missing, part.graph)
            null = spatial_null(part, x, own.variance)
            sums, moments = (own, null) if sums is None else (sums + own, moments + null)
        z, effective = sums.z(moments.variance), moments.effective_pixels()
        p = one_or_two_tails(lambda sign: moments.p(sums.h, sign), settings["alternative"])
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
