"""Comparing groups of isolates, for many features at once. Features are in rows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse, special, stats

from .._core.errors import InputError, check_alpha
from ._range import critical_range, range_tail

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


def group_sums(values: np.ndarray, codes: np.ndarray, size: int) -> np.ndarray:
    """Add up each row within each group, leaving out the columns whose code is -1."""
    known = np.flatnonzero(codes >= 0)
    members = sparse.csr_array((np.ones(len(known)), (codes[known], known)), (size, len(codes)))
    return np.ascontiguousarray((members @ values.T).T)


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


def tukey_kramer(values: ArrayLike, groups: ArrayLike, *, alpha: float = 0.05) -> pd.DataFrame:
    r"""Compare every pair of group means of one feature.

    Groups :math:`a` and :math:`b`, with means :math:`\bar y_a, \bar y_b` of :math:`n_a, n_b`
    values, differ when

    .. math:: t_{ab} = \frac{|\bar y_a - \bar y_b|}{\sqrt{\frac{s^2}{2}(1/n_a + 1/n_b)}}

    exceeds the upper ``alpha`` point of the studentised range. Here :math:`s^2` is the variance
    within groups, pooled over all of them.

    Parameters
    ----------
    values : array_like
        One intensity for each isolate.
    groups : array_like
        The isolates' groups, in the same order. An isolate that lacks either is left out.
    alpha : float
        The chance of any false difference among all the pairs.

    Returns
    -------
    DataFrame
        One row a pair: ``group_a``, ``group_b``, ``difference`` (the mean of a minus that of b),
        ``statistic`` (:math:`t_{ab}`), ``critical``, ``p`` (adjusted for all pairs) and
        ``significant``.

    Examples
    --------
    >>> pairs = tukey_kramer([1, 2, 3, 2, 3, 4, 8, 9], list("aaabbbcc"))
    >>> pairs[["group_a", "group_b", "p", "significant"]].round(3)
      group_a group_b      p  significant
    0       a       b  0.458        False
    1       a       c  0.002         True
    2       b       c  0.003         True
    """
    check_alpha(alpha)
    try:
        y = pd.Series(values).astype(float).to_numpy()
        labels = pd.Series(groups)
    except (TypeError, ValueError) as error:
        raise InputError("values must be one column of numbers, groups one of names.") from error
    indexed = isinstance(values, pd.Series) and isinstance(groups, pd.Series)
    if len(y) != len(labels) or (indexed and not labels.index.equals(pd.Series(values).index)):
        raise InputError("values and groups do not align. Give the same isolates in one order.")
    if np.isinf(y).any():
        raise InputError(f"Value {np.argmax(np.isinf(y))} is infinite. Make it missing or finite.")
    kept = ~np.isnan(y) & labels.notna().to_numpy()
    codes, names = pd.factorize(labels[kept], sort=True)
    y = y[kept]
    if not 1 < len(names) < len(y) or np.ptp(y) == 0:
        raise InputError(
            "Tukey-Kramer needs two groups, a group with two values, and values that vary."
        )
    fit = anova(unit_scale(y[None]), codes, len(names))
    a, b = np.triu_indices(len(names), 1)
    means, counts, df = fit.means[0], fit.counts[0], float(fit.df[0])
    error_of_gap = np.sqrt(fit.variance[0] / 2 * (1 / counts[a] + 1 / counts[b]))
    statistic = np.abs(means[a] - means[b]) / error_of_gap
    critical = critical_range(alpha, len(names), df)
    blocks = np.array_split(statistic, len(statistic) // 2000 + 1)
    return pd.DataFrame(
        {
            "group_a": names[a],
            "group_b": names[b],
            "difference": (means[a] - means[b]) * np.ptp(y),
            "statistic": statistic,
            "critical": critical,
            "p": np.concatenate([range_tail(block, len(names), df) for block in blocks]),
            "significant": statistic > critical,
        }
    )
