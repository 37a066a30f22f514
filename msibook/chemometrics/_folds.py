"""Splitting samples into folds, and permuting them, with groups kept whole."""

from typing import Any

import numpy as np

from .._errors import InputError, check_count
from ._tables import members


def count_folds(folds: Any, groups: np.ndarray, unit: str) -> int:
    most = int(groups.max()) + 1
    if isinstance(folds, str):
        if folds != "loo":
            raise InputError(f"folds must be a number, 'loo' or a label a sample, not {folds!r}.")
        folds = max(most, 2)
    check_count("folds", folds, 2)
    if folds > most:
        raise InputError(f"{folds} folds need {folds} {unit}, but there are {most}. Use fewer.")
    return int(folds)


def deal(groups: np.ndarray, count: int, rng: np.random.Generator | None) -> np.ndarray:
    """Each sample's fold. Groups are dealt in turn, largest first, to the emptiest fold."""
    sizes = np.bincount(groups)
    order = np.arange(len(sizes)) if rng is None else rng.permutation(len(sizes))
    filled, fold = np.zeros(count, int), np.zeros(len(sizes), int)
    # Shuffled groups are not sorted by size, or every repeat could be the same split.
    for group in order[np.argsort(-sizes, kind="stable")] if rng is None else order:
        fold[group] = filled.argmin()
        filled[fold[group]] += sizes[group]
    return fold[groups]


def permute(y: np.ndarray, groups: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Responses reassigned at random, in a way that keeps their dependence within groups."""
    rows = members(groups)
    of_group = y[[own[0] for own in rows]]
    if np.array_equal(of_group[groups], y, equal_nan=True):
        return rng.permutation(of_group)[groups]
    source = np.arange(len(y))
    for size in sorted({len(own) for own in rows}):
        alike = np.array([own for own in rows if len(own) == size])
        source[alike] = rng.permuted(rng.permutation(alike), axis=1)
    return y[source]
