"""The studentised range distribution, by quadrature on fixed grids.

Missing values give each feature its own numbers of groups and degrees of freedom, so a library can
need thousands of critical values. SciPy's adaptive integration takes about 0.2 s for each; the
trapezium rule on these smooth integrands takes a millisecond or two, and is tested against it.
"""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate, optimize, special

_WIDEST = 20.0  # a range of normal values beyond this has probability below 1e-35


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
