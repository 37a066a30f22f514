"""Hot pixels, their standardised maps, and the statistic H within one section."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ._sections import blocks, read_maps

_ROUNDING = 1e-9  # a value that equals the threshold but for rounding is not above it


def binarise(
    data: Any, *, features: Any = None, sample: str | None = None, standardise: bool = False
) -> pd.DataFrame:
    r"""Mark each feature's hot pixels: those above its mean plus one standard deviation.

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
        x = standardised_hot(section.values)
        result[section.rows] = np.where(
            np.isnan(section.values), np.nan, x if standardise else x > 0
        )
    return pd.DataFrame(result, index=maps.obs.index, columns=maps.features)


def z_scores(values: np.ndarray) -> np.ndarray:
    """Columns with mean 0 and variance 1; missing values and constant columns become 0."""
    result = np.array(values, float)
    missing = np.isnan(result)
    count = np.maximum(len(result) - missing.sum(axis=0), 1)
    # Taking off the largest value first makes a constant column exactly zero.
    result -= np.fmax.reduce(result, axis=0)
    result[missing] = 0
    result -= result.sum(axis=0) / count
    result[missing] = 0
    result /= nonzero(np.sqrt(column_products(result, result) / count))
    return result


def standardised_hot(values: np.ndarray) -> np.ndarray:
    """The Bernoulli-standardised indicators, 0 where a value is missing or none is hot."""
    x = np.empty(values.shape)
    for block in blocks(*values.shape):
        seen = ~np.isnan(values[:, block])
        hot = z_scores(values[:, block]) > 1 + _ROUNDING
        share = hot.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        x[:, block] = (hot - share) * seen / nonzero(np.sqrt(share * (1 - share)))
    return x


def nonzero(divisor: np.ndarray) -> np.ndarray:
    """A divisor for sums that are themselves zero wherever it is."""
    return np.where(divisor > 0, divisor, 1)


def column_products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", a, b)


@dataclass(frozen=True)
class PairSums:
    """Features-by-features sums, which add over sections.

    In each, the row's feature is the one taken as random and the column's is held fixed.
    """

    h: np.ndarray
    variance: np.ndarray  # of H when the row's feature is unstructured noise
    weight: np.ndarray  # sum of degree times x squared, in sections where both are testable

    def __add__(self, other: "PairSums") -> "PairSums":
        return PairSums(
            self.h + other.h, self.variance + other.variance, self.weight + other.weight
        )

    @property
    def testable(self) -> np.ndarray:
        return (self.variance > 0) & (self.variance.T > 0)

    def z(self, variance: np.ndarray | None = None) -> np.ndarray:
        """H in standard deviations, by the direction that makes it less striking."""
        variance = self.variance if variance is None else variance
        return self._over(np.sqrt(np.maximum(variance, variance.T)))

    def normalised(self) -> np.ndarray:
        return self._over(np.sqrt(self.weight * self.weight.T))

    def _over(self, scale: np.ndarray) -> np.ndarray:
        return np.where(self.testable, self.h / nonzero(scale), np.nan)


def pair_sums(x: np.ndarray, missing: np.ndarray, graph: sparse.csr_array) -> PairSums:
    """H = x'Sx for all pairs in one section, with what is needed to scale it."""
    count = x.shape[1]
    h, variance, weight = np.empty((count, count)), np.empty((count, count)), np.empty(count)
    gaps = np.flatnonzero(missing.any(axis=0))
    seen = ~missing[:, gaps]
    degree = graph.sum(axis=1)
    # Wide blocks, because a matrix product with a narrow one is slow.
    for block in blocks(len(x), count, least=128):
        around = graph @ x[:, block]
        h[:, block] = x.T @ around
        around **= 2
        variance[:, block] = around.sum(axis=0)
        for part in blocks(*seen.shape):
            variance[gaps[part], block] = seen[:, part].T.astype(float) @ around
        weight[block] = degree @ x[:, block] ** 2
    live = np.asarray(x.any(axis=0))
    return PairSums((h + h.T) / 2, variance * live[:, None], np.outer(weight, live))


def own_variance(x: np.ndarray, missing: np.ndarray, graph: sparse.csr_array) -> np.ndarray:
    """The variance of x'Sx/2 for unstructured maps: S squared, over pairs of measured pixels."""
    squared = graph.power(2)
    variance = np.full(x.shape[1], squared.sum() / 2)
    for column in np.flatnonzero(missing.any(axis=0)):
        seen = (~missing[:, column]).astype(float)
        variance[column] = seen @ (squared @ seen) / 2
    return variance * x.any(axis=0)
