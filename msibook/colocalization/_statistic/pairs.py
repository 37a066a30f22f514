"""The pairs that are tested, and the way between matrices and tables with one row a pair."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.errors import InputError
from ..._core.mz import CARBON_13, ISOTOPE_PPM, parse_mz
from ..._core.pixels import find_feature

# A target meets this many features at a time. Among so few, the pairs that were not asked for
# cost less than the work on each map, and total time is linear in the features.
_BATCH = 64
_MOST_FEATURES = 5000  # without a target; they make 12.5 million pairs


class Batch(NamedTuple):
    """Features whose pairs are computed together, as matrices."""

    features: Any  # their positions
    wanted: tuple[Any, Any]  # the cells of those matrices that become rows of the table


@dataclass(frozen=True)
class Pairs:
    """The positions ``a`` and ``b`` of each row's two features."""

    features: list[Any]
    a: np.ndarray
    b: np.ndarray
    target: int | None = None

    @classmethod
    def of(cls, features: list[Any], target: int | None = None) -> "Pairs":
        """Every unordered pair, or the target with every other feature."""
        count = len(features)
        if count < 2:
            raise InputError.of("coloc_pairs.one_feature", features=features)
        if target is not None:
            others = np.delete(np.arange(count), target)
            return cls(features, np.full(len(others), target), others, target)
        if count > _MOST_FEATURES:
            pairs, most = count * (count - 1) // 2, _MOST_FEATURES
            raise InputError.of("coloc_pairs.too_many", count=count, pairs=pairs, most=most)
        a, b = np.triu_indices(count, 1)
        return cls(features, a, b)

    def batches(self) -> Iterator[Batch]:
        if self.target is None:
            yield Batch(slice(None), (self.a, self.b))
        else:
            for start in range(0, len(self.b), _BATCH):
                yield Batch([self.target, *self.b[start : start + _BATCH]], (0, slice(1, None)))

    def values(self, matrix: Callable[[Any], np.ndarray]) -> np.ndarray:
        """Each pair's value, given the function from some features' positions to their matrix."""
        return np.concatenate([matrix(batch.features)[batch.wanted] for batch in self.batches()])

    def find(self, a: Any, b: Any) -> tuple[Any, Any, int]:
        """The features that two names mean, and their row."""
        a, b = (find_feature(self.features, name) for name in (a, b))
        if a == b:
            raise InputError.of("coloc_pairs.same_feature", feature=a)
        both = [self.features.index(a), self.features.index(b)]
        rows = np.flatnonzero(np.isin(self.a, both) & np.isin(self.b, both))
        if not len(rows):
            raise InputError.of("coloc_pairs.not_paired", a=a, b=b)
        return a, b, rows[0]

    def reordered(self, order: np.ndarray) -> "Pairs":
        return replace(self, a=self.a[order], b=self.b[order])

    def isotopes(self) -> np.ndarray | None:
        """Which pairs are one carbon-13 atom apart; None unless features are m/z.

        Two atoms are not looked for: among lipids, that is too near the mass of a double bond.
        """
        mz = np.array([parse_mz(name) or np.nan for name in self.features])
        if np.isfinite(mz).sum() < 2:
            return None
        gap, tolerance = np.abs(mz[self.a] - mz[self.b]), ISOTOPE_PPM * 1e-6 * mz[self.a]
        return np.abs(gap - CARBON_13) <= tolerance

    def table(self, **columns: Any) -> pd.DataFrame:
        names = pd.Index(self.features)
        return pd.DataFrame({"feature_a": names[self.a], "feature_b": names[self.b], **columns})


def pair_matrix(table: pd.DataFrame, values: Any, features: list[Any] | pd.Index) -> np.ndarray:
    """One value a row of ``table`` as a symmetric matrix, NaN on the diagonal."""
    names = pd.Index(features)
    a, b = names.get_indexer(table["feature_a"]), names.get_indexer(table["feature_b"])
    matrix = np.full((len(features), len(features)), np.nan)
    matrix[a, b] = matrix[b, a] = np.asarray(values, float)
    return matrix
