"""Where the detection curve's height lies, for each steepness.

The data hold a gentle curve's height tightly and a steep one's loosely, which is a funnel. So the
sampler moves log b, and how many sds the height lies from this ridge. The height is the curve's
probit at the faintest positive pixel, since that stays near 0 however steep the curve is.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize
from scipy.special import softmax

LOG_B_STEP = 0.5
LOG_B = np.arange(-4, 7, LOG_B_STEP)  # from dropout to censoring, for any real error sd
_STEPS = 30  # of the optimiser at each steepness; it starts from the last, and need not arrive
_OFFSETS = 0.03 * np.sinh(np.linspace(-6.5, 6.5, 27))  # resolve sds from 0.02 to 5

Density = Callable[[np.ndarray], tuple[float, np.ndarray]]


class Ridge(NamedTuple):
    """The height's mean and log sd at each of `LOG_B`."""

    height: np.ndarray
    log_sd: np.ndarray


LEVEL = Ridge(np.zeros(len(LOG_B)), np.zeros(len(LOG_B)))  # the coordinate is the height itself


def trace_ridge(density: Density, start: np.ndarray, at: int) -> tuple[Ridge, np.ndarray]:
    """The ridge, and a start at its highest point.

    ``density`` has the `LEVEL` ridge; log b is its entry ``at``, and the height the next.
    """
    first = int(np.abs(LOG_B - start[at]).argmin())
    points = np.tile(start, (len(LOG_B), 1))
    height, log_sd, mass = np.zeros((3, len(LOG_B)))
    for k in [*range(first, len(LOG_B)), *range(first - 1, -1, -1)]:
        before = points[k + np.sign(first - k)]
        points[k], top = _climb(density, before, at, LOG_B[k])
        height[k], log_sd[k] = _across(density, points[k], at + 1)
        mass[k] = top + log_sd[k]
    best = points[mass.argmax()]
    best[at + 1] = 0
    return Ridge(height, log_sd), best


def _climb(density: Density, start: np.ndarray, at: int, log_b: float) -> tuple[np.ndarray, float]:
    """The likeliest point with this log b, and its log density."""

    def loss(others: np.ndarray) -> tuple[float, np.ndarray]:
        total, slope = density(np.insert(others, at, log_b))
        if not (np.isfinite(total) and np.isfinite(slope).all()):
            return np.inf, np.zeros(len(others))
        return -total, -np.delete(slope, at)

    options = {"maxfun": _STEPS}
    fit = optimize.minimize(
        loss, np.delete(start, at), method="L-BFGS-B", jac=True, options=options
    )
    return np.insert(fit.x, at, log_b), -fit.fun


def _across(density: Density, point: np.ndarray, at: int) -> tuple[float, float]:
    """The mean and log sd of one entry, with the others held. It is too skewed for a curvature."""
    moved = point + np.outer(_OFFSETS, np.arange(len(point)) == at)
    logs = np.nan_to_num([density(own)[0] for own in moved], nan=-np.inf)
    weight = softmax(logs + np.log(np.gradient(_OFFSETS)))
    mean = weight @ _OFFSETS
    variance = weight @ (_OFFSETS - mean) ** 2 + np.diff(_OFFSETS).min() ** 2
    return point[at] + mean, np.log(variance) / 2
