"""The published permutation test."""

import numpy as np
from scipy import sparse

from .._progress import progress
from ._sections import Section
from ._statistic import PairSums, standardised_hot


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
    gaps = {column: seen[:, column].copy() for column in np.flatnonzero(~seen.all(axis=0))}
    sizes = [len(section.rows) for section in sections]
    starts = np.cumsum([0, *sizes[:-1]])
    shuffled = np.empty_like(x)
    exceeding = np.zeros(sums.h.shape, np.int64)
    for _ in progress(range(permutations), total=permutations, label="permutations"):
        order = np.concatenate([a + rng.permutation(n) for a, n in zip(starts, sizes, strict=True)])
        np.take(x, order, axis=0, out=shuffled, mode="clip")
        for column, measured in gaps.items():  # values move only among measured pixels
            shuffled[:, column] = 0
            shuffled[measured, column] = x[order[measured[order]], column]
        exceeding += shuffled.T @ around >= observed
    return (np.maximum(exceeding, exceeding.T) + 1) / (permutations + 1)
