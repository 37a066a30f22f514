"""The Tukey-Kramer comparisons of one feature, of which the search keeps only the counts."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.arrays import runs
from .._core.errors import InputError, check_alpha
from ._search.anova import anova, critical_range, range_tail, unit_scale

_PAIRS_AT_ONCE = 2000  # bounds the memory of the quadrature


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
        raise InputError.of("tukey.type") from error
    indexed = isinstance(values, pd.Series) and isinstance(groups, pd.Series)
    if len(y) != len(labels) or (indexed and not labels.index.equals(pd.Series(values).index)):
        raise InputError.of("tukey.unaligned")
    if np.isinf(y).any():
        raise InputError.of("tukey.infinite", position=np.argmax(np.isinf(y)))
    kept = ~np.isnan(y) & labels.notna().to_numpy()
    codes, names = pd.factorize(labels[kept], sort=True)
    y = y[kept]
    if not 1 < len(names) < len(y) or np.ptp(y) == 0:
        raise InputError.of("tukey.too_few")
    fit = anova(unit_scale(y[None]), codes, len(names))
    a, b = np.triu_indices(len(names), 1)
    means, counts, df = fit.means[0], fit.counts[0], float(fit.df[0])
    error_of_gap = np.sqrt(fit.variance[0] / 2 * (1 / counts[a] + 1 / counts[b]))
    statistic = np.abs(means[a] - means[b]) / error_of_gap
    critical = critical_range(alpha, len(names), df)
    p = [range_tail(statistic[run], len(names), df) for run in runs(len(a), _PAIRS_AT_ONCE)]
    table = pd.DataFrame({"group_a": names[a], "group_b": names[b]})
    table["difference"] = (means[a] - means[b]) * np.ptp(y)
    table = table.assign(statistic=statistic, critical=critical, p=np.concatenate(p))
    return table.assign(significant=statistic > critical)
