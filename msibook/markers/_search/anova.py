"""Comparing groups of isolates, for many features at once. Features are in rows.

Missing values give each feature its own numbers of groups and degrees of freedom, so a library can
need thousands of critical values of the studentised range. SciPy's adaptive integration takes about
0.2 s for each; the trapezium rule on fixed grids takes a millisecond or two, and is tested against
it.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate, optimize, special, stats

from ..._core.arrays import nonzero, runs
from .._isolates.taxonomy import group_means

# On the unit scale a variance this small is rounding error, and must not separate equal means.
_ROUNDING = 1e-26
_PAIRS_AT_ONCE = 100_000  # fits the processor's cache

_WIDEST = 20.0  # a range of normal values beyond this has probability below 1e-35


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
    return shifted / nonzero(np.fmax.reduce(shifted, axis=1, keepdims=True))


def anova(values: np.ndarray, codes: np.ndarray, size: int) -> Anova:
    means, counts = group_means(values, codes, size)
    total, n_groups = counts.sum(axis=1), np.count_nonzero(counts, axis=1)
    grand = np.nansum(counts * means, axis=1) / nonzero(total)
    between = np.nansum(counts * (means - grand[:, None]) ** 2, axis=1)
    within = np.nansum((values - means[:, codes]) ** 2, axis=1, where=codes >= 0)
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
    for block in runs(len(rows), _PAIRS_AT_ONCE // means.shape[1] ** 2):
        gaps = means[block, :, None] - means[block, None, :]
        gaps *= gaps
        gaps -= allowance[block, :, None]
        differences[block] = np.count_nonzero(gaps > allowance[block, None, :], axis=2)
    return differences


@lru_cache(maxsize=512)
def _log_range_tail(groups: int) -> interpolate.CubicSpline:
    """log P(range of ``groups`` standard normal values > w), as a function of w."""
    step = 0.1
    w = np.linspace(0, _WIDEST, 601)
    top = np.arange(-8, 17, step)  # the largest value
    below = special.ndtr(top)
    density = groups * np.exp(-(top**2) / 2) / np.sqrt(2 * np.pi) * below ** (groups - 1)
    share = np.minimum(special.ndtr(top - w[:, None]) / below, 1 - 1e-16)
    some_far_below = -np.expm1((groups - 1) * np.log1p(-share))
    return interpolate.CubicSpline(w, np.log(step * some_far_below @ density))


def _scales(df: float) -> tuple[np.ndarray, np.ndarray]:
    """Values of (estimated sd / true sd), evenly spaced in the log, and their probabilities."""
    if np.isinf(df):
        return np.ones(1), np.ones(1)
    spread = 1 / np.sqrt(2 * df)
    u = np.arange(-10 * spread - 40 / df, 9 * spread, min(0.03, spread / 2))
    weights = np.exp(df * (u - np.expm1(2 * u) / 2))
    return np.exp(u), weights / weights.sum()


def range_tail(q: ArrayLike, groups: int, df: float) -> np.ndarray:
    """The probability that the studentised range exceeds each ``q``."""
    scales, weights = _scales(df)
    ranges = np.minimum(np.multiply.outer(q, scales), _WIDEST)
    return np.minimum(np.exp(_log_range_tail(groups)(ranges)) @ weights, 1.0)


@lru_cache(maxsize=65536)
def critical_range(alpha: float, groups: int, df: float) -> float:
    """The studentised range that is exceeded with probability ``alpha``."""
    log_q = optimize.brentq(
        lambda v: np.log(range_tail(np.exp(v), groups, df) / alpha), -30, 40, xtol=1e-11
    )
    return float(np.exp(log_q))
