"""Splitting samples into folds, and permuting them, with groups kept whole."""

from typing import Any

import numpy as np

from .._core.errors import InputError, check_count
from ._tables import members

LEVEL = 0.05  # at which a summary calls a permutation test significant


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


def deal_classes(
    classes: np.ndarray, groups: np.ndarray, count: int, rng: np.random.Generator | None
) -> np.ndarray:
    """Each sample's fold, with every class spread evenly: groups are dealt one class at a time.

    A group that holds several classes counts for the rarest of them.
    """
    rarity = np.argsort(np.argsort(np.bincount(classes), kind="stable"))
    rarest = np.full(groups.max() + 1, len(rarity))
    np.minimum.at(rarest, groups, rarity[classes])
    order = np.arange(len(rarest)) if rng is None else rng.permutation(len(rarest))
    fold = np.zeros(len(order), int)
    fold[order[np.argsort(rarest[order], kind="stable")]] = np.arange(len(order)) % count
    return fold[groups]


def permute(y: np.ndarray, groups: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each sample, the row whose response it takes. Dependence within groups is kept."""
    rows = members(groups)
    if constant_within(y, groups):
        return rng.permutation([own[0] for own in rows])[groups]
    source = np.arange(len(y))
    for size in sorted({len(own) for own in rows}):
        alike = np.array([own for own in rows if len(own) == size])
        source[alike] = rng.permuted(rng.permutation(alike), axis=1)
    return source


def permute_within(
    folds: np.ndarray, y: np.ndarray, groups: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """As `permute`, for folds that the user made, perhaps to balance Y and perhaps from batches.

    Responses move only within a fold, which keeps either kind of structure. If each fold has a
    single response, whole folds exchange theirs.
    """
    if constant_within(y, folds):
        return permute(y, folds, rng)
    source = np.arange(len(y))
    for rows in members(folds):
        own_groups = np.unique(groups[rows], return_inverse=True)[1]
        source[rows] = rows[permute(y[rows], own_groups, rng)]
    return source


def constant_within(y: np.ndarray, groups: np.ndarray) -> bool:
    first = np.unique(groups, return_index=True)[1]
    return np.array_equal(y[first][groups], y, equal_nan=True)


def p_value(observed: float, null: np.ndarray) -> float:
    """The share of the permutations, the true labelling among them, that do at least as well."""
    reached = (null >= observed - 1e-10).sum()  # a tie may differ by rounding
    return float((1 + reached) / (1 + len(null))) if len(null) else np.nan
