"""The tests on pixels, pooled over sections: a table of features, and a table of pairs."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._core.stats import benjamini_hochberg
from .._maps.arrays import blocks, nonzero
from .._maps.parts import Part
from .._maps.sections import Maps
from .._nulls.p_values import tested_pairs
from .._statistic.cosine import filter_windows, mean_cosine
from .._statistic.overlap import dice, manders, pearson
from .._statistic.pairs import Pairs
from .._statistic.sums import own_sums
from .._transporters.scores import transporter_flags
from .hazards import one_pattern_dominates


def feature_table(features: list[Any], parts: list[Part]) -> pd.DataFrame:
    """Each feature's H with itself, against that of an unstructured map."""
    sums = np.zeros((3, len(features)))
    for part in parts:
        for block in blocks(*part.hot.shape):
            own = part.only(block)
            sums[:, block] += own_sums(own.standardised(), own.missing, part.graph)
    h, variance, weight = sums
    h[variance == 0] = np.nan
    z = h / np.sqrt(nonzero(variance))
    p = special.ndtr(-z)
    return pd.DataFrame(
        {
            "feature": features,
            "hot_pixels": sum(part.hot.sum(axis=0) for part in parts),
            "h": h,
            "z": z,
            "p": p,
            "q": benjamini_hochberg(p),
            "h_normalised": h / nonzero(weight),
            "status": np.where(variance > 0, "ok", "untestable"),
        }
    )


def pair_table(
    data: Any, maps: Maps, parts: list[Part], pairs: Pairs, settings: dict[str, Any]
) -> tuple[pd.DataFrame, bool]:
    """The table, and whether one pattern dominates the pairs that were computed for it."""
    windows = [filter_windows(section) for section in maps.sections]
    pieces, effects, zs = [], [], []
    for batch in pairs.batches():
        own = [part.only(batch.features) for part in parts]
        tests = tested_pairs(own, settings)
        upper = np.triu_indices(len(tests["z"]), 1)
        effects.append(tests["h_normalised"][upper])
        zs.append(tests["z"][upper])

        matrices = {"h_normalised": tests["h_normalised"], "pearson": pearson(own)}
        matrices["dice"] = dice(own)
        if pairs.target is not None:
            shares = manders(own)
            matrices |= {"manders_a": shares, "manders_b": shares.T}
        matrices["cosine"] = mean_cosine(maps.sections, windows, batch.features)
        matrices |= tests
        matrices |= transporter_flags(data, list(pd.Index(maps.features)[batch.features]))
        pieces.append({name: matrix[batch.wanted].copy() for name, matrix in matrices.items()})

    table = pairs.table(**{name: np.concatenate([p[name] for p in pieces]) for name in pieces[0]})
    table.insert(list(table.columns).index("p") + 1, "q", benjamini_hochberg(table["p"]))
    if (isotopes := pairs.isotopes()) is not None:
        table["isotopes"] = isotopes
    table["status"] = np.where(table["p"].notna(), "ok", "untestable")
    return table, one_pattern_dominates(np.concatenate(effects), np.concatenate(zs))
