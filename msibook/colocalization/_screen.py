"""The test of each feature alone: has it any spatial pattern?"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._core.result import Result
from .._core.stats import benjamini_hochberg
from ._graph import graph_settings
from ._parts import split_parts
from ._sections import blocks, read_maps
from ._statistic import column_products, nonzero, own_variance


@dataclass(repr=False, eq=False)
class Screen(Result):
    """The result of `screen_features`, which lists the columns of ``table``."""

    table: pd.DataFrame
    settings: dict[str, Any]

    def summary(self) -> str:
        """How many features have a pattern."""
        found, tested = (self.table["q"] < 0.05).sum(), self.table["p"].count()
        rest = len(self.table) - tested
        text = f"{found:,} of {tested:,} testable features have a spatial pattern at q < 0.05."
        return text + (f" {rest:,} are untestable: no pixel is above threshold." if rest else "")


def screen_features(
    data: Any,
    *,
    features: Any = None,
    sample: str | None = None,
    neighbours: int | None = None,
    radius: float | None = None,
    weighted: bool = False,
    within: str | None = None,
    adjust: str | None = None,
    threshold: str = "sd",
) -> Screen:
    r"""Test whether each feature's hot pixels lie next to each other.

    With :math:`x` the standardised indicator of `binarise` and :math:`S = W + W^\top` the
    symmetrised `neighbour_graph`, the statistic is :math:`H = x^\top S x / 2`. For an
    unstructured map its variance is :math:`\sum_{i<j} S_{ij}^2`. The p-value is a normal
    approximation, which is too small for a feature with only a handful of hot pixels.

    Parameters
    ----------
    data, features, sample, neighbours, radius, weighted, within, adjust, threshold
        As in `colocalize`.

    Returns
    -------
    Screen
        Its ``table`` has one row a feature: ``feature``; ``hot_pixels``, their number; ``h``,
        ``z``, ``p`` (upper tail) and ``q``; ``h_normalised``, the correlation between
        neighbours; and ``status``, which is ``"ok"`` or ``"untestable"``.

    Examples
    --------
    >>> from msibook.colocalization import simulate_maps
    >>> screen_features(simulate_maps(seed=0))
    8 of 8 testable features have a spatial pattern at q < 0.05.
    """
    options = graph_settings(neighbours, radius, weighted)
    maps = read_maps(data, features, sample, within=within, adjust=adjust)
    h, variance, weight, hot = np.zeros((4, len(maps.features)))
    for part in split_parts(maps, options, threshold):
        graph = part.graph
        for block in blocks(*part.hot.shape):
            own = part.only(block)
            x = own.standardised()
            h[block] += column_products(x, graph @ x) / 2
            variance[block] += own_variance(x, own.missing, graph)
            weight[block] += graph.sum(axis=1) @ x**2 / 2
            hot[block] += own.hot.sum(axis=0)
    h[variance == 0] = np.nan
    z = h / np.sqrt(nonzero(variance))
    p = special.ndtr(-z)
    table = pd.DataFrame(
        {
            "feature": maps.features,
            "hot_pixels": hot.astype(int),
            "h": h,
            "z": z,
            "p": p,
            "q": benjamini_hochberg(p),
            "h_normalised": h / nonzero(weight),
            "status": np.where(variance > 0, "ok", "untestable"),
        }
    )
    settings = {"sample": sample, "within": within, "adjust": adjust, "threshold": threshold}
    return Screen(table, settings | options)
