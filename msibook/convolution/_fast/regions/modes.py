"""A second maximum of the posterior, and which of two is the higher.

A ROI with bright pixels and many zeros has two explanations: its zeros are dropouts, or it varies
so much that they fall below the limit. Newton's method does not pass from one to the other. Nor
does it always pass from a soft detection curve to a steep one.
"""

import numpy as np
from scipy.special import expit, log_expit, log_ndtr, ndtr, ndtri

from ..._shared.priors import RARE
from .cells import Sums
from .likelihood import parameter_prior
from .quadratic import NORMAL_POINTS, NORMAL_WEIGHTS, diagonal
from .state import CEILING, LOG_B, LOG_SD, A, Fit, Model, State, residuals

_STEEP = 2.0  # b sigma; under a gentler curve every zero pulls on its ROI, and none is overlooked
_SOFT = (0.7, 4.0)  # b sigma
_BRIGHT = 2.0  # error sds above the limit
_EXCESS = 3.0  # binomial sds; more zeros than this are too many for the feature's dropouts


def is_soft(state: State) -> np.ndarray:
    """Which features' curves are neither a step nor flat."""
    steepness = np.exp(state.parameters[:, LOG_B] + state.parameters[:, LOG_SD])
    return (_SOFT[0] < steepness) & (steepness < _SOFT[1])


def wide_start(sums: Sums, state: State) -> tuple[np.ndarray, State]:
    """Which features have such ROIs, and a state in which those ROIs are wide and low."""
    positives, zeros = sums.positives.sum(axis=-1), sums.zeros.sum(axis=-1)
    limit = (sums.zeros * sums.limit).sum(axis=-1) / np.maximum(zeros, 1)
    height = sums.total.sum(axis=-1) / np.maximum(positives, 1) - limit
    pixels, dropout = positives + zeros, expit(-state.parameters[:, [CEILING]])
    usual = pixels * dropout + _EXCESS * np.sqrt(pixels * dropout * (1 - dropout))
    steep = state.parameters[:, [LOG_B]] + state.log_sd > np.log(_STEEP)
    odd = steep & (positives > 0) & (height > _BRIGHT * np.exp(state.log_sd)) & (zeros > usual + 1)

    # The normal distribution with this share above the limit, and this mean height there.
    share = (positives + 0.5) / (pixels + 1)
    z = ndtri(share)
    sd = np.where(odd, height, 1) / (z + np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi) / share)
    deviation = np.log(sd) - state.parameters[:, [LOG_SD]]
    # Skip a ROI if even half that deviation would cost more than its dropouts do.
    odd &= (deviation / 2 / sums.spread[:, None]) ** 2 / 2 < -zeros * np.log(dropout)
    level = np.where(odd[..., None], 0, state.level)
    level[..., 0] = np.where(odd, limit / sd + z, state.level[..., 0])
    return odd.any(axis=1), state._replace(
        level=level,
        process=np.where(odd[..., None], 0, state.process),
        deviation=np.where(odd, deviation, state.deviation),
    )


def lower_bound(model: Model, sums: Sums, matrix: np.ndarray, fit: Fit) -> np.ndarray:
    """What a fit maximises, up to a constant: the expected log posterior plus the entropy."""
    state = fit.state
    centre, sd = parameter_prior(model.steepness)
    total = -(((state.parameters - centre) / sd) ** 2).sum(axis=1) / 2
    total += np.linalg.slogdet(fit.parameter_covariance)[1] / 2
    total -= ((state.deviation / sums.spread[:, None]) ** 2).sum(axis=1) / 2
    return total + _pixels(model, sums, matrix, state) + _levels(model, fit) + _process(sums, fit)


def _pixels(model: Model, sums: Sums, matrix: np.ndarray, state: State) -> np.ndarray:
    """Equations 7, 8 and 3."""
    mean = state.surface(matrix)
    sd = np.exp(state.log_sd)[..., None]
    squares = sums.squares / sd**2 - 2 * mean * sums.total / sd
    squares += sums.positives * (mean**2 + state.variance)
    cells = -sums.positives * np.log(sd) - squares / 2

    a, log_b, log_odds = (state.parameters[:, k, None, None] for k in (A, LOG_B, CEILING))
    b = np.exp(log_b)
    epsilon = model.rows.shape[-1] / (sums.positives + sums.zeros).sum(axis=(1, 2), keepdims=True)
    width = np.sqrt(sd**2 * state.variance + sums.limit_variance)
    for point, weight in zip(NORMAL_POINTS, NORMAL_WEIGHTS, strict=True):
        z = (a + b * (sd * mean - sums.limit + point * width)) / np.hypot(1, b * sd)
        zero = np.log(expit(-log_odds) + expit(log_odds) * ndtr(-z))
        cells += weight * sums.zeros * (zero - epsilon * np.minimum(z - RARE, 0) ** 2 / 2)

    detected = log_expit(log_odds[:, 0]) + log_ndtr(a[:, 0] + b[:, 0] * sums.excess)
    return cells.sum(axis=(1, 2)) + (sums.excess_count * detected).sum(axis=1)


def _levels(model: Model, fit: Fit) -> np.ndarray:
    """The working prior and the entropy of the levels and slopes, in typical error sds."""
    state = fit.state
    covariance = fit.level_covariance * np.exp(2 * state.deviation)[..., None, None]
    return _normal(residuals(model, state)[1], covariance, state.level_variance[:, None, :])


def _process(sums: Sums, fit: Fit) -> np.ndarray:
    """The same for the process, with the prior that draws its sds together."""
    state = fit.state
    each = state.process.shape[-1] // state.process_variance.shape[-1]
    if not each:
        return np.zeros(len(state.level))
    log_sd = np.log(state.process_variance) / 2
    apart = (log_sd - log_sd.mean(axis=1, keepdims=True)) / sums.spread[:, None, None]
    variance = state.process_variance.repeat(each, axis=-1)
    return _normal(state.process, fit.process.covariance, variance) - (apart**2).sum((1, 2)) / 2


def _normal(mean: np.ndarray, covariance: np.ndarray, prior_variance: np.ndarray) -> np.ndarray:
    """Minus the divergence of each ROI's normal posterior from its prior, summed over the ROIs."""
    misfit = (mean**2 + diagonal(covariance)) / prior_variance + np.log(prior_variance)
    return (np.linalg.slogdet(covariance)[1] - misfit.sum(axis=-1)).sum(axis=1) / 2
