"""The two groups of pixels behind a contrast, for the plain ratio of their mean intensities."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd


class Groups(NamedTuple):
    """A group is a combination of conditions."""

    code: np.ndarray  # of each pixel
    above: np.ndarray  # contrast by group: whether the group is in the numerator
    below: np.ndarray


def ratio_of_means(totals: np.ndarray, above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """For each contrast, zeros included; NaN if it compares no two groups.

    ``totals`` has two rows: each group's summed intensity, and its count of measured pixels.
    """
    total, count = totals
    with np.errstate(divide="ignore", invalid="ignore"):
        return (above @ total / (above @ count)) / (below @ total / (below @ count))


def number_groups(conditions: dict[str, pd.Series], pixels: int) -> np.ndarray:
    """Each pixel's group."""
    if not conditions:
        return np.zeros(pixels, np.int64)
    return pd.DataFrame(conditions).groupby(list(conditions), observed=True).ngroup().to_numpy()


def find_groups(
    conditions: dict[str, pd.Series],
    code: np.ndarray,
    together: list[set[str]],
    contrasts: np.ndarray,
    terms: list[str],
    pairs: list[tuple[str, Any, Any] | None],
) -> Groups:
    """``together`` holds each term's columns; ``pairs`` each contrast's factor and two levels."""
    pixels = pd.DataFrame(conditions)
    if pixels.empty:
        nothing = np.zeros((len(terms), 1), bool)
        return Groups(code, nothing, nothing)
    groups = pixels.iloc[np.unique(code, return_index=True)[1]]
    pairs = [pair or _as_pair(k, groups, contrasts, terms, pairs) for k, pair in enumerate(pairs)]
    references: dict[str, Any] = {}
    for pair in pairs:  # the coefficients come first, and compare with the reference
        if pair is not None:
            references.setdefault(pair[0], pair[2])
    level = {name: column.to_numpy() for name, column in groups.items()}
    above, below = np.zeros((2, len(terms), len(groups)), bool)
    for k, pair in enumerate(pairs):
        if pair is None:
            continue
        name, high, low = pair
        # In an interaction, a contrast holds at the reference level of the other factors.
        others = {other for used in together if name in used for other in used} - {name}
        if others <= set(references):
            chosen = np.all([level[other] == references[other] for other in others], axis=0)
            above[k], below[k] = chosen & (level[name] == high), chosen & (level[name] == low)
    return Groups(code, above, below)


def _as_pair(
    k: int,
    groups: pd.DataFrame,
    contrasts: np.ndarray,
    terms: list[str],
    pairs: list[tuple[str, Any, Any] | None],
) -> tuple[str, Any, Any] | None:
    """The two levels that a coefficient compares, if it does."""
    for contrast, pair in zip(contrasts, pairs, strict=True):
        if pair is not None and np.array_equal(contrast, contrasts[k]):
            return pair
        if pair is not None and np.array_equal(contrast, -contrasts[k]):
            return pair[0], pair[2], pair[1]
    if terms[k] in groups and set(groups[terms[k]]) == {0, 1}:
        return terms[k], 1, 0
    return None
