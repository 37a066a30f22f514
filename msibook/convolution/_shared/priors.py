"""The priors of the coefficients, the noise, the process and the detection curve."""

from typing import NamedTuple

import numpy as np

COEFFICIENT_SD = 5.0  # for the effect of one sd of a covariate
TYPICAL_LOG_SD = (-1.0, 2.0)  # mean and sd of the prior for a typical error or process log sd
DETECTION_A_SD = 5.0
# Mean and sd for the log odds of the curve's ceiling: 98%, unless the data show a lower one.
CEILING_LOG_ODDS = (4.0, 1.5)
RARE = -2.0  # a zero's probit z is held back below this, where the chance of a signal is 2%
LEAST_FEATURES = 20  # from which a prior is learned


class Steepness(NamedTuple):
    """A normal prior for log b, the steepness of a detection curve."""

    mean: float
    sd: float


# From nearly pure dropout (b = 0.04) to nearly pure censoring (b = 100), within two sds.
WEAK_STEEPNESS = Steepness(float(np.log(2)), 2.0)
