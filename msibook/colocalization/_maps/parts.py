"""Hot pixels, in the pieces of tissue that are tested apart: sections, or the regions of each."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.arrays import nonzero
from ..._core.errors import InputError, check_choice
from ..._core.stats import otsu
from .arrays import blocks, z_scores
from .graph import section_graph, warn_of_isolated
from .sections import Maps, read_maps

_ROUNDING = 1e-9  # a value that equals the threshold but for rounding is not above it


@dataclass(frozen=True)
class Part:
    """Pixels that share their thresholds. No edge joins two parts, so sums over parts add."""

    sample: int  # the position of its section
    rows: np.ndarray  # these three are as in a `Section`
    points: np.ndarray
    values: np.ndarray
    graph: sparse.csr_array  # S = W + W', which every statistic uses
    hot: np.ndarray  # pixels by features

    @property
    def missing(self) -> np.ndarray:
        return np.isnan(self.values)

    def standardised(self) -> np.ndarray:
        return _standardised(self.hot, self.missing)

    def only(self, features: Any) -> "Part":
        """The same pixels, with the features at these positions."""
        return replace(self, values=self.values[:, features], hot=self.hot[:, features])


def split_parts(maps: Maps, graph_options: dict[str, Any], threshold: str) -> list[Part]:
    parts = []
    for number, section in enumerate(maps.sections):
        weights = section_graph(section, **graph_options)
        whole = sparse.csr_array(weights + weights.T)
        warn_of_isolated(section, whole)
        for region in section.regions:
            own = slice(None) if len(region) == len(section.rows) else region  # a slice is no copy
            graph, values = whole[own][:, own], section.values[own]
            if graph.nnz:
                place = section.rows[own], section.points[own]
                parts.append(Part(number, *place, values, graph, hot_pixels(values, threshold)))
    if not parts:
        raise InputError.of("coloc_maps.no_edges")
    return parts


def hot_pixels(values: np.ndarray, threshold: str) -> np.ndarray:
    """Pixels by features: True above the feature's threshold, False below it or if missing."""
    check_choice("threshold", threshold, ["sd", "otsu"])
    hot = np.empty(values.shape, bool)
    for block in blocks(*values.shape):
        z = z_scores(values[:, block])
        if threshold == "sd":
            hot[:, block] = z > 1 + _ROUNDING
        else:
            z[np.isnan(values[:, block])] = np.nan
            hot[:, block] = z > otsu(z)[0] + _ROUNDING
    return hot


def _standardised(hot: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """The Bernoulli-standardised indicators, 0 where a value is missing or none is hot."""
    share = hot.sum(axis=0) / nonzero(len(hot) - missing.sum(axis=0))
    x = hot - share
    x[missing] = 0
    x /= nonzero(np.sqrt(share * (1 - share)))
    return x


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
    maps = read_maps(data, features, sample)
    result = np.full((len(maps.obs), len(maps.features)), np.nan)
    for section in maps.sections:
        hot, missing = hot_pixels(section.values, threshold), np.isnan(section.values)
        marks = _standardised(hot, missing) if standardise else hot
        result[section.rows] = np.where(missing, np.nan, marks)
    return pd.DataFrame(result, index=maps.obs.index, columns=maps.features)
