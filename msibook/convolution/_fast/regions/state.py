"""The unknowns of step 1, and their starting values."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri

from ..._shared.priors import CEILING_LOG_ODDS, Steepness
from .cells import Sums, excess_quantile
from .quadratic import Conditional, Quadratic, times

# What cells share: log sigma, and the detection curve's a, log b and log odds of its ceiling c.
PARAMETERS = 4
LOG_SD, A, LOG_B, CEILING = range(PARAMETERS)
# The distance from the 1st to the 10th percentile, over that between the quartiles, is 0.78 for
# a normal distribution, and under this if a limit has cut off more than its lowest few percent.
_CLIFF = 0.45
_STEEP = 10.0  # b sigma, for a start at a cliff
_LEAST_CEILING = 0.1
_ENOUGH = 15  # positive pixels, for a ROI's mean to be believed
_MOST_NARROWING = 0.8  # of the variance, by the loss of the dim pixels
_ROUGH_TOLERANCE = 0.25  # a fit whose steps stay this small, in posterior sds, is still used


class Model(NamedTuple):
    """What the features of a fit share."""

    columns: np.ndarray  # ROI by cell by (1, covariates that vary within ROIs)
    rows: np.ndarray  # the design: ROI by (level, slopes) by coefficient
    classes: int  # each has an equal share of the process's directions
    steepness: Steepness | None  # None: zeros are censored


class State(NamedTuple):
    """The unknowns."""

    level: np.ndarray  # feature by ROI by (level, slopes)
    process: np.ndarray  # feature by ROI by direction
    deviation: np.ndarray  # feature by ROI: its log error sd less the typical one
    coefficients: np.ndarray  # of the working prior
    parameters: np.ndarray  # feature by PARAMETERS
    variance: np.ndarray  # the posterior variance of each cell's surface
    process_variance: np.ndarray  # the prior's; feature by ROI by class
    level_variance: np.ndarray  # the working prior's; feature by (level, slopes)

    @property
    def log_sd(self) -> np.ndarray:
        return self.parameters[:, [LOG_SD]] + self.deviation

    def surface(self, matrix: np.ndarray) -> np.ndarray:
        """In each cell. ``matrix`` has the process's basis, then the model's columns."""
        return times(matrix, np.concatenate([self.process, self.level], axis=-1))


class Fit(NamedTuple):
    """A state, and the normal approximations about it."""

    state: State
    pixels: Quadratic  # each ROI's log likelihood in its level, slopes and the PARAMETERS
    process: Conditional  # given those
    level_covariance: np.ndarray  # under the working prior
    deviation_variance: np.ndarray
    parameter_covariance: np.ndarray
    change: np.ndarray  # the next step's largest part, in posterior sds

    @property
    def converged(self) -> np.ndarray:
        return self.change < _ROUGH_TOLERANCE


def residuals(model: Model, state: State) -> tuple[np.ndarray, np.ndarray]:
    """Levels and slopes in typical error sds, and their departures from the formula's fit."""
    level = state.level * np.exp(state.deviation)[..., None]
    return level, level - np.einsum("rsp,ip->irs", model.rows, state.coefficients)


def start(model: Model, sums: Sums, directions: int, *, steep: bool = False) -> State:
    """Moments of the positive pixels, corrected for those that the first curve would hide."""
    positives, total, squares, zeros = (
        values.sum(axis=-1) for values in (sums.positives, sums.total, sums.squares, sums.zeros)
    )
    count = positives.sum(axis=1)
    overall = total.sum(axis=1) / count
    variance = squares.sum(axis=1) / count - overall**2
    mean = np.where(positives > 0, total / np.maximum(positives, 1), overall[:, None])
    # The overall variance has a little weight, in case no ROI has two positive pixels.
    within = (squares - total * mean).sum(axis=1) + variance / count
    sd = np.sqrt(within / (count - (positives > 0).sum(axis=1) + 1 / count))

    share = (positives + 0.5) / (positives + zeros + 0.5)
    limit = (sums.zeros * sums.limit).sum(axis=-1) / np.maximum(zeros, 1)
    parameters = np.zeros((len(sd), PARAMETERS))
    sin, ceiling = np.ones((2, len(sd), 1))  # as for censoring
    if model.steepness:
        cliff = steep | _at_a_cliff(sums)
        log_b, ceiling = _first_curve(model.steepness, cliff, sd, mean - limit, positives, zeros)
        parameters[:, LOG_B], parameters[:, CEILING] = log_b, logit(ceiling[:, 0])
        sin = 1 / np.hypot(1, np.exp(-log_b) / sd)[:, None]
    # Heckman's correction: the mean and variance of the error, in the pixels that were seen.
    share = np.minimum(share / ceiling, 1 - 1e-12)
    z = ndtri(share)
    lift = sin * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / share
    narrowing = (positives * lift * (lift + sin * z)).sum(axis=1) / count
    sd = sd / np.sqrt(1 - np.clip(narrowing, 0, _MOST_NARROWING))
    parameters[:, LOG_SD] = np.log(sd)

    level = np.zeros((*mean.shape, model.columns.shape[-1]))
    level[..., 0] = mean / sd[:, None] - lift
    # Under a steep curve, a ROI's share of signals places it better than a few positive pixels.
    trust = sin**8 * (zeros > 0) * _ENOUGH / (_ENOUGH + positives)
    level[..., 0] += trust * (limit / sd[:, None] + np.minimum(z, 2) - level[..., 0])
    level_variance = np.full(level[:, 0].shape, 0.5)
    level_variance[:, 0] += level[..., 0].var(axis=1)
    coefficients = np.zeros((len(sd), model.rows.shape[-1]))
    coefficients[:, 0] = level[..., 0].mean(axis=1)
    return State(
        level=level,
        process=np.zeros((*mean.shape, directions)),
        deviation=np.zeros(mean.shape),
        coefficients=coefficients,
        parameters=parameters,
        variance=np.zeros(sums.total.shape),
        process_variance=np.full((*mean.shape, model.classes), 0.5),
        level_variance=level_variance,
    )


def _at_a_cliff(sums: Sums) -> np.ndarray:
    """A sharp limit with dropouts above it can pass for a gentle curve, and Newton's method would
    stay there, so values that start at a cliff get a steep one."""
    first, tenth, lower, upper = (excess_quantile(sums, q) for q in (0.01, 0.1, 0.25, 0.75))
    return tenth - first < _CLIFF * (upper - lower)


def _first_curve(
    steepness: Steepness,
    cliff: np.ndarray,
    sd: np.ndarray,
    height: np.ndarray,
    positives: np.ndarray,
    zeros: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """log b and the ceiling."""
    log_b = np.where(cliff, np.maximum(np.log(_STEEP / sd), steepness.mean), steepness.mean)
    # The zeros of ROIs whose values lie well above the limit are dropouts.
    bright = (zeros == 0) | ((positives >= _ENOUGH) & (height > 2 * sd[:, None]))
    seen, lost = (np.sum(counts, axis=1, where=bright) for counts in (positives, zeros))
    usual = expit(CEILING_LOG_ODDS[0])
    plateau = np.clip((seen + _ENOUGH * usual) / (seen + lost + _ENOUGH), _LEAST_CEILING, usual)
    return log_b, np.where(cliff, plateau, usual)[:, None]
