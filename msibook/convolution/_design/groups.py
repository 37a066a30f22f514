"""The two groups of pixels behind a contrast, for the plain ratio of their mean intensities."""

import itertools
from typing import Any, NamedTuple

import numpy as np

from .matrix import ModelMatrix


class Pair(NamedTuple):
    factor: str
    high: Any
    low: Any

    @property
    def term(self) -> str:
        return f"{self.factor}[{self.high} - {self.low}]"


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


def level_pairs(model: ModelMatrix) -> dict[Pair, np.ndarray]:
    """Every pair of each factor's levels, with its contrast of the coefficients."""
    pairs = {}
    for name, columns in model.factors.items():
        levels = model.table[name].astype("category").cat
        example = np.unique(levels.codes, return_index=True)[1]
        coded = model.matrix[example] * np.isin(np.arange(len(model.names)), columns)
        for a, b in itertools.combinations(range(len(coded)), 2):
            pairs[Pair(name, levels.categories[b], levels.categories[a])] = coded[b] - coded[a]
    return pairs


def find_groups(model: ModelMatrix, pairs: dict[Pair, np.ndarray]) -> Groups:
    """For the coefficients, and then the pairs."""
    example = np.unique(model.group, return_index=True)[1]
    level = {name: own.iloc[example].to_numpy() for name, own in model.conditions.items()}
    compared = [_as_pair(model, k, pairs) for k in range(len(model.names))] + list(pairs)
    references: dict[str, Any] = {}
    for own in filter(None, compared):  # the coefficients come first, and compare with those
        references.setdefault(own.factor, own.low)
    above, below = np.zeros((2, len(compared), len(example)), bool)
    for k, pair in enumerate(compared):
        if pair is None:
            continue
        name, high, low = pair
        # In an interaction, a contrast holds at the reference level of the other factors.
        others = {other for used in model.made_from if name in used for other in used} - {name}
        if others <= set(references):
            chosen = np.all([level[other] == references[other] for other in others], axis=0)
            above[k], below[k] = chosen & (level[name] == high), chosen & (level[name] == low)
    return Groups(model.group, above, below)


def _as_pair(model: ModelMatrix, k: int, pairs: dict[Pair, np.ndarray]) -> Pair | None:
    """The two levels that a coefficient compares, if it does."""
    name, own = model.names[k], np.eye(len(model.names))[k]
    for pair, contrast in pairs.items():
        if np.array_equal(contrast, own):
            return pair
        if np.array_equal(contrast, -own):
            return Pair(pair.factor, pair.low, pair.high)
    if name in model.conditions and set(model.conditions[name].unique()) == {0, 1}:
        return Pair(name, 1, 0)
    return None
