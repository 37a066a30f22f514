"""The published permutation test."""

from collections.abc import Callable
from functools import cache

import numpy as np
from joblib import Parallel, delayed
from scipy import sparse

from ..._core.arrays import nonzero, runs
from ..._core.progress import progress
from ..._core.threads import one_blas_thread
from .._maps.parts import Part
from .._statistic.sums import PairSums

_ROWS = 2500  # pixels shuffled at once, which bounds each thread's memory


def permutation_tails(
    parts: list[Part], sums: PairSums, permutations: int, rng: np.random.Generator
) -> dict[int, np.ndarray]:
    """Shuffle one feature within parts, in both directions, and keep the larger p.

    The upper tail has the key +1, and the lower -1.
    """
    shufflers = [Shuffler(part) for part in parts]
    tie = 1e-4 * np.sqrt(sums.variance) + 1e-5 * np.abs(sums.h)  # ties count, in either tail

    def compare(stream: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        shuffled = sum(s.statistic(stream.permutation(s.pixels)) for s in shufflers)
        return np.greater_equal(shuffled, lowest), np.less_equal(shuffled, highest)

    with one_blas_thread() as threads:
        observed = sum(s.statistic(np.arange(s.pixels)) for s in shufflers)
        lowest, highest = observed - tie, observed + tie
        # Each shuffle has its own random stream, so the number of threads cannot matter.
        run = Parallel(threads, backend="threading", return_as="generator")
        outcomes = run(delayed(compare)(stream) for stream in rng.spawn(permutations))
        counts = {sign: np.zeros(sums.h.shape, np.int32) for sign in (+1, -1)}
        for above, below in progress(outcomes, total=permutations, label="permutations"):
            counts[+1] += above
            counts[-1] += below
    return {sign: (np.maximum(n, n.T) + 1) / (permutations + 1) for sign, n in counts.items()}


class Shuffler:
    """H in one part when the pixels of each pair's first feature are reordered.

    Nearly all the time goes on adding up, over one feature's hot pixels, the counts of every
    feature's hot neighbours. Counts that fit in a byte are added as such, which is several times
    quicker than the matrix product that serves for the rest.
    """

    def __init__(self, part: Part) -> None:
        self.pixels = len(part.hot)
        seen, hot, graph = ~part.missing, part.hot, part.graph
        self._share = hot.sum(axis=0) / np.maximum(seen.sum(axis=0), 1)
        sd = nonzero(np.sqrt(self._share * (1 - self._share)))
        self._scale = np.outer(sd, sd)
        self._gaps = np.flatnonzero(~seen.all(axis=0))
        self._gap_seen, self._gap_hot = seen.T[self._gaps], hot.T[self._gaps]
        self._hot, self._listed = np.ascontiguousarray(hot), sparse.csc_array(hot)

        # Centring needs each pixel's measured neighbours: one column serves all complete features.
        counts = graph @ np.column_stack([hot, np.ones(self.pixels), self._gap_seen.T])
        self._measured_column = np.full(len(sd), len(sd))
        self._measured_column[self._gaps] += 1 + np.arange(len(self._gaps))
        most = min(2**8, 2**32 // self.pixels)  # so that neither a count nor a total overflows
        small = ((counts % 1 == 0) & (counts < most)).all(axis=1)
        self._bytes = (counts * small[:, None]).astype(np.uint8, order="C") if small.any() else None
        others = np.flatnonzero(~small)
        pieces = (others[run] for run in runs(len(others), _ROWS))
        self._pieces = [(rows, counts[rows].astype(np.float32)) for rows in pieces]
        self._shape = (len(sd), counts.shape[1])

    def statistic(self, order: np.ndarray) -> np.ndarray:
        """H for all pairs, up to a constant that no reordering changes."""
        patched = np.zeros_like(self._gap_hot)
        for row, seen, hot in zip(patched, self._gap_seen, self._gap_hot, strict=True):
            row[seen] = hot[order[seen[order]]]  # values move among measured pixels only
        total = np.zeros(self._shape)
        if self._bytes is not None:
            moved_to = np.empty(self.pixels, np.uint32)
            moved_to[order] = np.arange(self.pixels)
            places, starts = moved_to.take(self._listed.indices), self._listed.indptr
            for feature, row in zip(self._gaps, patched, strict=True):
                places[starts[feature] : starts[feature + 1]] = np.flatnonzero(row)
            total += _compiled()(self._bytes, places, starts)
        for rows, counts in self._pieces:
            shuffled = self._hot.take(order[rows], axis=0)
            shuffled[:, self._gaps] = patched[:, rows].T
            total += shuffled.astype(np.float32).T @ counts
        measured = total[:, self._measured_column]
        return (total[:, : len(total)] - self._share * measured) / self._scale


def _add_rows(counts: np.ndarray, places: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """Row k is the sum of the rows of ``counts`` named in ``places[starts[k] : starts[k + 1]]``."""
    total = np.zeros((len(starts) - 1, counts.shape[1]), np.uint32)
    for k in range(len(total)):
        last = starts[k + 1] - (starts[k + 1] - starts[k]) % 8
        # Eight rows at a time, since writing the total costs more than reading a row.
        for j in range(starts[k], last, 8):
            a, b, c, d = places[j], places[j + 1], places[j + 2], places[j + 3]
            e, f, g, h = places[j + 4], places[j + 5], places[j + 6], places[j + 7]
            for i in range(counts.shape[1]):
                first = counts[a, i] + counts[b, i] + counts[c, i] + counts[d, i]
                second = counts[e, i] + counts[f, i] + counts[g, i] + counts[h, i]
                total[k, i] += np.uint16(first + second)
        for j in range(last, starts[k + 1]):
            for i in range(counts.shape[1]):
                total[k, i] += counts[places[j], i]
    return total


@cache
def _compiled() -> Callable[..., np.ndarray]:
    import numba

    return numba.njit(_add_rows, nogil=True)
