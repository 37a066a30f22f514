"""The published permutation test."""

from collections.abc import Iterator

import numpy as np
from joblib import Parallel, delayed
from scipy import sparse

from .._progress import progress
from ._sections import Section
from ._statistic import PairSums, nonzero, standardised_hot
from ._threads import one_blas_thread

_ROWS = 2500  # pixels shuffled at once, which bounds each thread's memory
_BASE = 4096  # single precision holds two whole numbers below this exactly, as a + _BASE * b


def permutation_p(
    sections: list[Section],
    graphs: list[sparse.csr_array],
    sums: PairSums,
    permutations: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Shuffle one feature within sections, in both directions, and keep the larger p."""
    shufflers = [Shuffler(section, graph) for section, graph in zip(sections, graphs, strict=True)]

    def exceeds(stream: np.random.Generator) -> np.ndarray:
        return sum(s.statistic(stream.permutation(s.pixels)) for s in shufflers) >= observed

    with one_blas_thread() as threads:
        observed = sum(s.statistic(np.arange(s.pixels)) for s in shufflers)
        observed -= 1e-4 * np.sqrt(sums.variance) + 1e-5 * np.abs(sums.h)  # ties count
        # Each shuffle has its own random stream, so the number of threads cannot matter.
        run = Parallel(threads, backend="threading", return_as="generator")
        outcomes = run(delayed(exceeds)(stream) for stream in rng.spawn(permutations))
        exceeding = np.zeros(sums.h.shape, np.int64)
        for outcome in progress(outcomes, total=permutations, label="permutations"):
            exceeding += outcome
    return (np.maximum(exceeding, exceeding.T) + 1) / (permutations + 1)


class Shuffler:
    """H in one section when the pixels of each pair's first feature are reordered.

    Nearly all the time goes on one matrix product: hot pixels by counts of hot neighbours. Where
    the counts are whole numbers, two features share a column, which halves that time.
    """

    def __init__(self, section: Section, graph: sparse.csr_array) -> None:
        self.pixels, features = section.values.shape
        seen = ~np.isnan(section.values)
        self._hot = (standardised_hot(section.values) > 0).astype(np.float32)
        self._share = self._hot.sum(axis=0, dtype=float) / np.maximum(seen.sum(axis=0), 1)
        self._sd = nonzero(np.sqrt(self._share * (1 - self._share)))
        self._gaps = np.flatnonzero(~seen.all(axis=0))
        self._gap_seen, self._gap_hot = seen.T[self._gaps], self._hot.T[self._gaps]

        # Centring needs each pixel's measured neighbours: one column serves all complete features.
        measured = graph @ np.column_stack([np.ones(self.pixels), self._gap_seen.T])
        self._measured_column = np.zeros(features, int)
        self._measured_column[self._gaps] = 1 + np.arange(len(self._gaps))
        counts = graph @ np.pad(self._hot, [(0, 0), (0, features % 2)])
        self._width = counts.shape[1]
        self._pieces = []
        for rows, packed in _pieces(counts):
            piece = counts[rows]
            if packed:
                piece = piece[:, : self._width // 2] + _BASE * piece[:, self._width // 2 :]
            self._pieces.append(
                (rows, packed, np.hstack([piece, measured[rows]], dtype=np.float32))
            )
        self._measured_width = measured.shape[1]

    def statistic(self, order: np.ndarray) -> np.ndarray:
        """H for all pairs, up to a constant that no reordering changes."""
        patched = np.zeros_like(self._gap_hot)
        for row, seen, hot in zip(patched, self._gap_seen, self._gap_hot, strict=True):
            row[seen] = hot[order[seen[order]]]  # values move among measured pixels only
        features, half = len(self._share), self._width // 2
        total = np.zeros((self._width + self._measured_width, features))
        for rows, packed, piece in self._pieces:
            shuffled = self._hot.take(order[rows], axis=0)
            shuffled[:, self._gaps] = patched[:, rows].T
            product = piece.T @ shuffled
            if packed:
                high = np.floor(product[:half] / _BASE)
                total[:half] += product[:half] - _BASE * high
                product[:half] = high
            total[-len(product) :] += product
        measured = total[self._width + self._measured_column].T
        return (total[:features].T - self._share * measured) / np.outer(self._sd, self._sd)


def _pieces(counts: np.ndarray) -> Iterator[tuple[np.ndarray, bool]]:
    """Sets of rows, and whether any sum over the set is a whole number below ``_BASE``."""
    whole = ((counts % 1 == 0) & (counts < _BASE / 64)).all(axis=1)
    for packed in (True, False):
        rows = np.flatnonzero(whole == packed)
        number = -(-len(rows) // _ROWS)
        while True:
            # Interleaving spreads each patch of hot pixels evenly over the sets.
            sets = [rows[start::number] for start in range(number)]
            if not packed or all(counts[each].sum(axis=0).max() < _BASE for each in sets):
                break
            number += 1 + number // 4
        yield from ((each, packed) for each in sets)
