"""The pairs that are tested, and the way between matrices and tables with one row a pair."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.mz import CARBON_13, ISOTOPE_PPM, parse_mz

# A target meets this many features at a time. Among so few, the pairs that were not asked for
# cost less than the work on each map, and total time is linear in the features.
_BATCH = 64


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
        if target is None:
            a, b = np.triu_indices(len(features), 1)
        else:
            b = np.delete(np.arange(len(features)), target)
            a = np.full(len(b), target)
        return cls(features, a, b, target)

    def batches(self) -> Iterator[Batch]:
        if self.target is None:
            yield Batch(slice(None), (self.a, self.b))
        else:
            for start in range(0, len(self.b), _BATCH):
                yield Batch([self.target, *self.b[start : start + _BATCH]], (0, slice(1, None)))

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


def pair_matrix(table: pd.DataFrame, values: Any, features: list[Any]) -> np.ndarray:
    """One value a row of ``table`` as a symmetric matrix, NaN on the diagonal."""
    names = pd.Index(features)
    a, b = names.get_indexer(table["feature_a"]), names.get_indexer(table["feature_b"])
    matrix = np.full((len(features), len(features)), np.nan)
    matrix[a, b] = matrix[b, a] = np.asarray(values, float)
    return matrix
