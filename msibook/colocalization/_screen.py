"""The test of each feature alone: has it any spatial pattern?"""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from .._core.result import Result
from ._maps.graph import graph_settings
from ._maps.parts import split_parts
from ._maps.sections import read_maps
from ._present.words import screen_found
from ._tables.pixels import feature_table


@dataclass(repr=False, eq=False)
class Screen(Result):
    """The result of `screen_features`, which lists the columns of ``table``."""

    table: pd.DataFrame
    settings: dict[str, Any]

    def summary(self) -> str:
        """How many features have a pattern."""
        return " ".join(screen_found(self.table))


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
    table = feature_table(maps.features, split_parts(maps, options, threshold))
    settings = {"sample": sample, "within": within, "adjust": adjust, "threshold": threshold}
    return Screen(table, settings | options)
