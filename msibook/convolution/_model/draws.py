"""A contrast's mean, interval and p-value, from the sampler's draws."""

import numpy as np
from scipy import optimize, stats
from scipy.special import ndtr

from .sampler import arviz

_LEAST_TAIL_DRAWS = 20  # a tail probability that rests on fewer is off by a quarter or more
_TAIL_DF = 4.0, 30.0  # a kurtosis says little about fewer, and cannot tell more from a normal


def describe(chains: np.ndarray) -> list[float]:
    """`STATISTICS` of one contrast's draws."""
    lower, upper = np.quantile(chains, [0.025, 0.975])
    mixing = float(arviz.ess(chains)), float(arviz.rhat(chains))
    return [chains.mean(), chains.std(ddof=1), lower, upper, two_sided(chains.ravel()), *mixing]


def two_sided(draws: np.ndarray) -> float:
    """Twice the probability of the other sign, which is never 0.

    If too few draws cross 0 to count them, a t distribution with the draws' median and
    kurtosis carries the tail on from the last quantile that can be counted.
    """
    draws = np.sort(draws if np.median(draws) > 0 else -draws)
    counted, crossed = min(_LEAST_TAIL_DRAWS, len(draws) // 4), int((draws <= 0).sum())
    if crossed >= counted:
        return min(2 * crossed / len(draws), 1.0)
    fewest, most = _TAIL_DF
    df = fewest + 6 / max(stats.kurtosis(draws), 6 / (most - fewest))  # kurtosis = 6 / (df - 4)
    middle, edge = np.median(draws), draws[counted - 1]
    if not edge < middle:  # the chains never moved
        return 1.0
    scale = (middle - edge) / stats.t.isf(counted / len(draws), df)
    return max(2 * float(stats.t.sf(middle / scale, df)), float(np.finfo(float).tiny))


def describe_mixture(mean: np.ndarray, sd: np.ndarray, chains: np.ndarray) -> list[float]:
    """STATISTICS of a mixture of normals, which has less Monte Carlo error than its draws."""
    centre, between = float(mean.mean()), float(mean.var())
    low, high = (mean - 3 * sd).min(), (mean + 3 * sd).max()
    limits = [
        optimize.brentq(lambda x, q=q: ndtr((x - mean) / sd).mean() - q, low, high)
        for q in (0.025, 0.975)
    ]
    # A fresh normal draw would hide chains that disagree about the effect's sd.
    r_hat = np.fmax(arviz.rhat(chains), arviz.rhat(sd.reshape(chains.shape)))
    spread = np.sqrt((sd**2).mean() + between)
    return [centre, spread, *limits, tail_probability(mean, sd), arviz.ess(chains), r_hat]


def tail_probability(mean: np.ndarray, sd: np.ndarray) -> float:
    """Twice the probability that the effect has the other sign."""
    tails = min(ndtr(-mean / sd), ndtr(mean / sd), key=np.sum)
    p = tails.mean()
    if p == 0 or _effective_count(tails) < _LEAST_TAIL_DRAWS:
        # So far out, the average rests on a few draws and is usually too small. A t distribution
        # whose precision has the same mean and variance carries the tail on.
        precision = 1 / (sd**2 + mean.var())
        df = 2 * precision.mean() ** 2 / max(precision.var(), 1e-12 * precision.mean() ** 2)
        p = max(p, stats.t.sf(abs(mean.mean()) * np.sqrt(precision.mean()), df))
    return min(2 * float(p), 1.0)


def _effective_count(weights: np.ndarray) -> float:
    """Kish's sum(w)**2 / sum(w**2): how many equal terms would give as steady an average."""
    share = weights / weights.max()  # their squares could underflow
    return float(share.sum() ** 2 / (share @ share))
