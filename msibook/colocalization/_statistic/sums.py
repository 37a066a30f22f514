"""The statistic H between standardised maps, and the sums that give it a scale."""

from dataclasses import dataclass
from functools import reduce
from operator import add

import numpy as np
from scipy import sparse

from ..._core.arrays import ratio, runs
from .._maps.arrays import blocks
from .._maps.parts import Part

_AT_ONCE = 64  # features; among so few, the pairs cost little beside each one's own sums


@dataclass(frozen=True)
class PairSums:
    """Features-by-features sums, which add over sections.

    In each, the row's feature is the one taken as random and the column's is held fixed.
    On the diagonal a map meets itself, and ``h`` counts every two neighbours twice.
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
        return ratio(self.h, self.testable * np.sqrt(np.maximum(variance, variance.T)))

    def normalised(self) -> np.ndarray:
        return ratio(self.h, self.testable * np.sqrt(self.weight * self.weight.T))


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
    # An unstructured map's own variance is twice S squared, summed over its measured pixels.
    squared = graph.power(2)
    np.fill_diagonal(variance, 2 * squared.sum())
    variance[gaps, gaps] = [2 * own @ (squared @ own) for own in seen.T]
    live = np.asarray(x.any(axis=0))
    return PairSums((h + h.T) / 2, variance * live[:, None], np.outer(weight, live))


def summed_pairs(parts: list[Part]) -> PairSums:
    return reduce(add, (pair_sums(p.standardised(), p.missing, p.graph) for p in parts))


def own_tests(parts: list[Part]) -> np.ndarray:
    """Three rows: each feature's H with itself, its Z, and its normalised H."""
    found = np.empty((3, parts[0].hot.shape[1]))
    for batch in runs(found.shape[1], _AT_ONCE):
        sums = summed_pairs([part.only(batch) for part in parts])
        found[:, batch] = [np.diag(matrix) for matrix in (sums.h / 2, sums.z(), sums.normalised())]
    return found
