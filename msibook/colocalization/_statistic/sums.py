"""The statistic H between standardised maps, and the sums that give it a scale."""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
from scipy import sparse

from .._maps.arrays import blocks, column_products, nonzero
from .._maps.parts import Part


def neighbour_correlation(x: np.ndarray, graph: sparse.csr_array) -> np.ndarray:
    """Each centred column's normalised H with itself."""
    return column_products(x, graph @ x) / nonzero(graph.sum(axis=1) @ x**2)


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


def summed_pairs(parts: list[Part]) -> PairSums:
    return reduce(add, (pair_sums(p.standardised(), p.missing, p.graph) for p in parts))


def own_sums(x: np.ndarray, missing: np.ndarray, graph: sparse.csr_array) -> np.ndarray:
    """Three rows, which add over sections: each map's own H = x'Sx/2, its variance, its weight.

    For an unstructured map, the variance is S squared, summed over pairs of measured pixels.
    """
    squared = graph.power(2)
    variance = np.full(x.shape[1], squared.sum())
    for column in np.flatnonzero(missing.any(axis=0)):
        seen = (~missing[:, column]).astype(float)
        variance[column] = seen @ (squared @ seen)
    h, weight = column_products(x, graph @ x), graph.sum(axis=1) @ x**2
    return np.array([h, variance * x.any(axis=0), weight]) / 2
