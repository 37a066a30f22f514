"""The pairs that are tested, and the way between matrices and tables with one row a pair."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import runs
from ..._core.errors import InputError
from ..._core.mz import CARBON_13, ISOTOPE_PPM, parse_mz
from ..._core.pixels import find_feature

# A target meets this many features at a time. Among so few, the pairs that were not asked for
# cost less than the work on each map, and total time is linear in the features.
_BATCH = 64
_MOST_FEATURES = 5000  # without a target; they make 12.5 million pairs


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

    def batches(self) -> list[Any]:
        """The positions of features whose pairs are computed together, as matrices."""
        if self.target is None:
            return [slice(None)]
        return [[self.target, *self.b[run]] for run in runs(len(self.b), _BATCH)]

    def pick(self, matrix: np.ndarray) -> np.ndarray:
        """The cells of a batch's matrix that become rows of the table."""
        return matrix[self.a, self.b] if self.target is None else matrix[0, 1:].copy()

    def matrix(self, values: Any) -> np.ndarray:
        """One value a row as a symmetric matrix, NaN on the diagonal."""
        if self.target is not None:
            raise InputError.of("coloc_target.no_matrix")
        matrix = np.full((len(self.features),) * 2, np.nan)
        matrix[self.a, self.b] = matrix[self.b, self.a] = np.asarray(values, float)
        return matrix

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
