"""Statistics that more than one method needs."""

import numpy as np
from numpy.typing import ArrayLike


def benjamini_hochberg(p: ArrayLike) -> np.ndarray:
    """Adjusted p-values: for each, the least of m p / rank over it and the larger ones.

    A missing p stays missing and does not count in m. SciPy has this too, but importing its
    statistics would add a tenth to the time of a report.
    """
    values = np.asarray(p, float)
    tested = np.flatnonzero(~np.isnan(values))
    falling = tested[np.argsort(-values.flat[tested])]
    ranks = np.arange(len(tested), 0, -1)
    q = np.full(values.shape, np.nan)
    q.flat[falling] = np.minimum.accumulate(values.flat[falling] * (len(tested) / ranks))
    return q


def members(codes: np.ndarray) -> list[np.ndarray]:
    """The positions that hold each code that occurs, in the order of the codes."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1)


def row_medians(values: np.ndarray) -> np.ndarray:
    """Medians along the last axis that skip missing values, several times faster than NumPy's."""
    ordered = np.sort(np.ascontiguousarray(values), axis=-1)  # missing values go last
    count = np.maximum((~np.isnan(ordered)).sum(axis=-1), 1)
    middle = np.stack([(count - 1) // 2, count // 2], axis=-1)
    return np.take_along_axis(ordered, middle, axis=-1).mean(axis=-1)


def otsu(centred: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's split into two classes: the lower one's top, and the variance between them.

    If the lowest k of n centred values sum to s, that variance is s^2 / (k (n - k)), and the split
    makes it greatest. Every k is tried, so no histogram's bins affect the answer.
    """
    ordered = np.sort(np.ascontiguousarray(centred.T), axis=1)  # missing values go last
    n = (~np.isnan(ordered)).sum(axis=1, keepdims=True)
    k = np.arange(1.0, ordered.shape[1] + 1)
    between = np.where(k < n, np.cumsum(ordered, axis=1) ** 2 / np.maximum(k * (n - k), 1), 0)
    best = np.arange(len(ordered)), between.argmax(axis=1)
    return ordered[best], between[best]


def median_quotients(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Each row's dilution by PQN: its median ratio to the reference, skipping missing values."""
    return row_medians(values / reference)
