"""The pieces of tissue that are tested apart: whole sections, or the regions of each."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.errors import InputError, check_choice
from ._graph import symmetric_graph, warn_of_isolated
from ._hot import THRESHOLDS, hot_pixels, standardised
from ._sections import Maps, Section, read_maps


@dataclass(frozen=True)
class Part:
    """Pixels that share their thresholds. No edge joins two parts, so sums over parts add."""

    sample: int  # the position of its section
    pixels: Section
    graph: sparse.csr_array
    hot: np.ndarray  # pixels by features

    @property
    def missing(self) -> np.ndarray:
        return np.isnan(self.pixels.values)

    def standardised(self) -> np.ndarray:
        return standardised(self.hot, self.missing)

    def only(self, features: Any) -> "Part":
        """The same pixels, with the features at these positions."""
        pixels = replace(self.pixels, values=self.pixels.values[:, features])
        return replace(self, pixels=pixels, hot=self.hot[:, features])


def split_parts(maps: Maps, graph_options: dict[str, Any], threshold: str) -> list[Part]:
    check_choice("threshold", threshold, THRESHOLDS)
    parts = []
    for number, section in enumerate(maps.sections):
        whole = symmetric_graph(section, graph_options)
        warn_of_isolated(section, whole, stacklevel=4)
        for own in section.regions:
            graph = whole if len(own) == len(section.rows) else whole[own][:, own]
            if graph.nnz:
                pixels = section.only(own)
                parts.append(Part(number, pixels, graph, hot_pixels(pixels.values, threshold)))
    if not parts:
        raise InputError("No two neighbouring pixels are in the same region. Check within=.")
    return parts


def binarise(
    data: Any,
    *,
    features: Any = None,
    sample: str | None = None,
    standardise: bool = False,
    threshold: str = "sd",
) -> pd.DataFrame:
    r"""Mark each feature's hot pixels: by default, those above its mean plus one sd.

    The mean and standard deviation (divisor :math:`n`) are those of the pixel's own sample.

    Parameters
    ----------
    data : AnnData or DataFrame
        Pixels with ``x`` and ``y``.
    features : list, optional
        The features to use. The default is all.
    sample : str, optional
        The column that names each pixel's section.
    standardise : bool
        Return :math:`(I - \pi)/\sqrt{\pi(1 - \pi)}` in place of the indicator :math:`I`, where
        :math:`\pi` is the share of hot pixels. A feature with none is then 0 throughout.
    threshold : {"sd", "otsu"}
        As in `colocalize`.

    Returns
    -------
    DataFrame
        Pixels by features, labelled as in ``data``. Missing values stay missing.

    Examples
    --------
    >>> line = pd.DataFrame({"x": range(5), "y": 0, "ion": [1, 2, 1, 9, 2]})
    >>> binarise(line)["ion"].tolist()
    [0.0, 0.0, 0.0, 1.0, 0.0]
    >>> binarise(line, standardise=True)["ion"].round(2).tolist()
    [-0.5, -0.5, -0.5, 2.0, -0.5]
    """
    check_choice("threshold", threshold, THRESHOLDS)
    maps = read_maps(data, features, sample)
    result = np.full((len(maps.obs), len(maps.features)), np.nan)
    for section in maps.sections:
        hot, missing = hot_pixels(section.values, threshold), np.isnan(section.values)
        marks = standardised(hot, missing) if standardise else hot
        result[section.rows] = np.where(missing, np.nan, marks)
    return pd.DataFrame(result, index=maps.obs.index, columns=maps.features)
