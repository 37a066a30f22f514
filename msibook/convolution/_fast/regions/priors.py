"""The priors of the coefficients, the noise, the process and the detection curve."""

from typing import NamedTuple

import numpy as np
from scipy import optimize

COEFFICIENT_SD = 5.0  # for the effect of one sd of a covariate
TYPICAL_LOG_SD = (-1.0, 2.0)  # mean and sd of the prior for a typical error or process log sd
DETECTION_A_SD = 5.0
# Mean and sd for the log odds of the curve's ceiling: 98%, unless the data show a lower one.
CEILING_LOG_ODDS = (4.0, 1.5)
RARE = -2.0  # a zero's probit z is held back below this, where the chance of a signal is 2%
_LEAST_SD = 0.5  # however alike they look, features may differ this much in log b
_STEEPEST = np.log(100)  # a steeper curve rises within 5% of intensity: it is a step


class Steepness(NamedTuple):
    """A normal prior for log b, the steepness of a detection curve."""

    mean: float
    sd: float


# From nearly pure dropout (b = 0.04) to nearly pure censoring (b = 100), within two sds.
WEAK_STEEPNESS = Steepness(float(np.log(2)), 2.0)


def parameter_prior(steepness: Steepness | None) -> tuple[np.ndarray, np.ndarray]:
    """The means and sds for log sigma, a, log b and the ceiling; None if there is no curve."""
    curve = [(0.0, DETECTION_A_SD), steepness, CEILING_LOG_ODDS] if steepness else [(0.0, 1.0)] * 3
    centre, sd = np.transpose([TYPICAL_LOG_SD, *curve])
    return centre, sd


def learn_steepness(mean: np.ndarray, sd: np.ndarray) -> Steepness:
    """The distribution of log b over features, from their posteriors under the weak prior.

    Dividing that prior out leaves each feature's normal likelihood, and a random-effects
    meta-analysis of those gives the distribution.
    """
    weak = WEAK_STEEPNESS
    precision = np.maximum(sd**-2 - weak.sd**-2, 0.1 * weak.sd**-2)
    estimate = np.minimum(mean + (mean - weak.mean) / (weak.sd**2 * precision), _STEEPEST)

    def loss(point: np.ndarray) -> float:
        centre, spread = point
        variance = spread**2 + 1 / precision
        misfit = np.sum((estimate - centre) ** 2 / variance + np.log(variance))
        return misfit + ((centre - weak.mean) / weak.sd) ** 2

    bounds = [(None, None), (_LEAST_SD, weak.sd)]
    centre, spread = optimize.minimize(loss, [weak.mean, 1.0], bounds=bounds).x
    return Steepness(float(centre), float(spread))
