"""Comparing groups of isolates, for many features at once. Features are in rows."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from .._isolates.taxonomy import group_sums
from .range import critical_range

# On the unit scale a variance this small is rounding error, and must not separate equal means.
_ROUNDING = 1e-26
_PAIRS_AT_ONCE = 100_000  # fits the processor's cache


@dataclass(frozen=True)
class Anova:
    """One-way analysis of variance of each feature."""

    counts: np.ndarray  # features by groups
    means: np.ndarray  # NaN for a group without values
    n_groups: np.ndarray
    df: np.ndarray  # within groups
    between: np.ndarray  # sums of squares
    within: np.ndarray

    @property
    def variance(self) -> np.ndarray:
        return np.maximum(self.within / np.maximum(self.df, 1), _ROUNDING)

    @property
    def testable(self) -> np.ndarray:
        varies = self.between + self.within > _ROUNDING * (self.df + self.n_groups)
        return (self.n_groups > 1) & (self.df > 0) & varies


def unit_scale(values: np.ndarray) -> np.ndarray:
    """Each row moved to [0, 1], which changes no test and keeps the squares in range."""
    shifted = values - np.fmin.reduce(values, axis=1, keepdims=True)
    span = np.fmax.reduce(shifted, axis=1, keepdims=True)
    return shifted / np.where(span > 0, span, 1)


def anova(values: np.ndarray, codes: np.ndarray, size: int) -> Anova:
    seen = ~np.isnan(values) & (codes >= 0)
    counts = group_sums(seen, codes, size)
    sums = group_sums(np.where(seen, values, 0), codes, size)
    means = sums / np.where(counts > 0, counts, np.nan)
    total, n_groups = counts.sum(axis=1), np.count_nonzero(counts, axis=1)
    grand = sums.sum(axis=1) / np.maximum(total, 1)
    between = np.nansum(counts * (means - grand[:, None]) ** 2, axis=1)
    within = (np.where(seen, values - means[:, codes], 0) ** 2).sum(axis=1)
    return Anova(counts, means, n_groups, total - n_groups, between, within)


def anova_p(fit: Anova) -> np.ndarray:
    f = fit.between / np.maximum(fit.n_groups - 1, 1) / fit.variance
    p = special.fdtrc(np.maximum(fit.n_groups - 1, 1), np.maximum(fit.df, 1), f)
    return np.where(fit.testable, p, np.nan)


def kruskal_p(values: np.ndarray, codes: np.ndarray, size: int) -> np.ndarray:
    """Kruskal-Wallis: as a share of the variance of the mid-ranks, H needs no tie correction."""
    absent = np.isnan(values) | (codes < 0)
    ranks = stats.rankdata(np.where(absent, np.inf, values), axis=1)
    fit = anova(np.where(absent, np.nan, ranks), codes, size)
    share = fit.between / np.maximum(fit.between + fit.within, _ROUNDING)
    p = special.chdtrc(np.maximum(fit.n_groups - 1, 1), (fit.df + fit.n_groups - 1) * share)
    return np.where(fit.testable, p, np.nan)


def count_differences(fit: Anova, rows: np.ndarray, alpha: float, variant: str) -> np.ndarray:
    """For the features in ``rows``, how many others each group differs from by Tukey-Kramer."""
    df = fit.df[rows] if variant == "exact" else np.full(len(rows), np.inf)
    cases = zip(fit.n_groups[rows].tolist(), df.tolist(), strict=True)
    critical = np.array([critical_range(alpha, *case) for case in cases])
    means = fit.means[rows]
    # A pair differs when its squared gap exceeds the sum of its two allowances.
    allowance = (critical**2 * fit.variance[rows] / 2)[:, None] / np.maximum(fit.counts[rows], 1)
    differences = np.zeros(means.shape, int)
    step = max(_PAIRS_AT_ONCE // means.shape[1] ** 2, 1)
    for start in range(0, len(rows), step):
        block = slice(start, start + step)
        gaps = means[block, :, None] - means[block, None, :]
        gaps *= gaps
        gaps -= allowance[block, :, None]
        differences[block] = np.count_nonzero(gaps > allowance[block, None, :], axis=2)
    return differences
