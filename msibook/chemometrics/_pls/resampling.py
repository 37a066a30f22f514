"""Splitting samples into folds, and permuting them, with groups kept whole."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError, check_count
from ..._core.findings import Finding
from ..._core.progress import progress
from ..._core.stats import members
from .._input.tables import single

LEVEL = 0.05  # at which a summary calls a permutation test significant


def check_resampling(repeats: Any, permutations: Any) -> None:
    check_count("repeats", repeats, most=100_000)
    check_count("permutations", permutations, 0, most=1_000_000)


def count_folds(folds: Any, groups: np.ndarray, grouped: bool) -> int:
    most = int(groups.max()) + 1
    if isinstance(folds, str):
        if folds != "loo":
            raise InputError.of("pls_folds.unknown", value=folds)
        folds = max(most, 2)
    check_count("folds", folds, 2)
    if folds > most:
        unit = Finding("pls_folds.groups" if grouped else "pls_folds.samples")
        raise InputError.of("pls_folds.too_many", folds=folds, unit=unit, most=most)
    return int(folds)


def given_folds(labels: pd.DataFrame, groups: np.ndarray, names: Any) -> np.ndarray:
    """The user's folds coded 0, 1, 2, ..., unless they divide one of the named groups."""
    folds = pd.factorize(single(labels, "folds"))[0]
    divided = pd.Series(folds).groupby(groups).nunique().to_numpy() > 1
    if divided.any():
        raise InputError.of("pls_folds.divided", groups=names[divided])
    return folds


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


def permutation_test(
    observed: float, permuted: Callable[[], float], count: int
) -> tuple[float, np.ndarray]:
    """The p-value, and the statistic of each permutation.

    It is the share of the permutations, the true labelling among them, that do at least as well.
    """
    null = np.array([permuted() for _ in progress(range(count), total=count, label="permutations")])
    reached = (null >= observed - 1e-10).sum()  # a tie may differ by rounding
    return float((1 + reached) / (1 + count)) if count else np.nan, null
