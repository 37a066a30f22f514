"""The published permutation test."""

import numpy as np
from joblib import Parallel, delayed
from scipy import sparse

from .._progress import progress
from ._sections import Section
from ._statistic import PairSums, standardised_hot
from ._threads import one_blas_thread

_ROWS = 2500  # pixels shuffled at once, which bounds each thread's memory


def permutation_p(
    sections: list[Section],
    graphs: list[sparse.csr_array],
    sums: PairSums,
    permutations: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Shuffle one feature within sections, in both directions, and keep the larger p."""
    # Single precision halves the time. Its rounding is far inside the allowance for ties.
    x_parts, around_parts = [], []
    for section, graph in zip(sections, graphs, strict=True):
        part = standardised_hot(section.values)
        x_parts.append(part.astype(np.float32))
        around_parts.append((graph @ part).astype(np.float32))
    x, around = np.concatenate(x_parts), np.concatenate(around_parts)
    del x_parts, around_parts, part
    observed = sums.h - 1e-4 * np.sqrt(sums.variance) - 1e-5 * np.abs(sums.h)

    seen = ~np.concatenate([np.isnan(section.values) for section in sections])
    gaps = np.flatnonzero(~seen.all(axis=0))
    gap_seen, gap_x = seen[:, gaps].T.copy(), x[:, gaps].T.copy()
    sizes = [len(section.rows) for section in sections]
    starts = np.cumsum([0, *sizes[:-1]])

    def exceeds(stream: np.random.Generator) -> np.ndarray:
        order = np.concatenate(
            [a + stream.permutation(n) for a, n in zip(starts, sizes, strict=True)]
        )
        patched = np.zeros_like(gap_x)
        for row, measured, values in zip(patched, gap_seen, gap_x, strict=True):
            row[measured] = values[order[measured[order]]]  # values move among measured pixels only
        h = np.zeros(observed.shape)
        for start in range(0, len(x), _ROWS):
            rows = slice(start, start + _ROWS)
            shuffled = x.take(order[rows], axis=0)
            shuffled[:, gaps] = patched[:, rows].T
            h += shuffled.T @ around[rows]
        return h >= observed

    # Each shuffle has its own random stream, so the number of threads cannot change the result.
    exceeding = np.zeros(observed.shape, np.int64)
    with one_blas_thread() as threads:
        run = Parallel(threads, backend="threading", return_as="generator")
        outcomes = run(delayed(exceeds)(stream) for stream in rng.spawn(permutations))
        for outcome in progress(outcomes, total=permutations, label="permutations"):
            exceeding += outcome
    return (np.maximum(exceeding, exceeding.T) + 1) / (permutations + 1)
