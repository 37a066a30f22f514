"""Learning how steep detection curves tend to be, from a pilot of a few features."""

import numpy as np
import scipy  # which loads a part, such as optimize, only when it is used

from ..._design.experiment import Experiment
from ..._shared.estimates import evenly
from ..._shared.priors import LEAST_FEATURES, WEAK_STEEPNESS, Steepness

_PILOT_FEATURES = 40
_PILOT_ZEROS = (0.02, 0.98)  # beyond these shares of zeros, a feature says little of its curve
_LEAST_SD = 0.5  # however alike they look, features may differ this much in log b
_STEEPEST = np.log(100)  # a steeper curve rises within 5% of intensity: it is a step


def choose_pilot(experiment: Experiment) -> list[int]:
    """Features whose shares of zeros spread over the whole range; none, if too few can tell."""
    study, options = experiment.study, experiment.study.options
    wanted = study.model_of_zeros == "learned" and options.moderate and not options.published
    if not wanted or len(experiment.features) < LEAST_FEATURES:
        return []
    zeros = experiment.zero_shares()
    telling = np.flatnonzero((_PILOT_ZEROS[0] <= zeros) & (zeros <= _PILOT_ZEROS[1]))
    if len(telling) < LEAST_FEATURES:
        return []
    telling = telling[np.argsort(zeros[telling], kind="stable")]
    return sorted(telling[evenly(len(telling), _PILOT_FEATURES)].tolist())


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
    centre, spread = scipy.optimize.minimize(loss, [weak.mean, 1.0], bounds=bounds).x
    return Steepness(float(centre), float(spread))
