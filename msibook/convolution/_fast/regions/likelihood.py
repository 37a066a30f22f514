"""The log likelihood of cells, with its first two derivatives.

A cell's surface is written in units of its ROI's error sd: eta = origin + sigma * xi. It is not
known exactly, so each term is averaged over xi ~ N(mean, variance). A curvature is minus a
second derivative.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import erfcx, expit, ndtr

from ..._shared.priors import CEILING_LOG_ODDS, DETECTION_A_SD, RARE, TYPICAL_LOG_SD, Steepness
from .cells import Sums
from .quadratic import NORMAL_POINTS, NORMAL_WEIGHTS, Quadratic, times
from .state import CEILING, LOG_B, LOG_SD, PARAMETERS, A, Model, State


class Terms(NamedTuple):
    """Derivatives of a log likelihood."""

    score: np.ndarray  # each cell's gradient in its mean
    weight: np.ndarray  # each cell's curvature in its mean
    cross: np.ndarray  # each cell's curvature between its mean and each parameter
    gradient: np.ndarray  # each ROI's, in the parameters
    curvature: np.ndarray


def cell_quadratic(model: Model, sums: Sums, matrix: np.ndarray, state: State) -> Quadratic:
    """Each ROI's log likelihood in its process, level, slopes and the PARAMETERS."""
    mean = state.surface(matrix)
    terms = positive_terms(sums, mean, state.log_sd)
    if sums.zeros.any():
        curve = state.parameters if model.steepness else None
        epsilon = model.rows.shape[-1] / (sums.positives + sums.zeros).sum(axis=(1, 2))
        zeros = zero_terms(sums, mean, state.variance, state.log_sd, curve, epsilon)
        terms = Terms(*(first + second for first, second in zip(terms, zeros, strict=True)))
        # Near the ceiling, zeros bend the wrong way. The square of their slope is a safe stand-in.
        least = zeros.score**2 / np.maximum(sums.zeros, 1) / 2
        terms = terms._replace(weight=np.maximum(terms.weight, least))
    cross = matrix.mT @ terms.cross
    own = matrix.mT @ (terms.weight[..., None] * matrix)
    gradient = np.concatenate([times(matrix.mT, terms.score), terms.gradient], axis=-1)
    curvature, size = np.empty((*gradient.shape, gradient.shape[-1])), matrix.shape[-1]
    curvature[..., :size, :size], curvature[..., size:, size:] = own, terms.curvature
    curvature[..., :size, size:], curvature[..., size:, :size] = cross, cross.mT
    return Quadratic(gradient, curvature)


def hazard(z: np.ndarray) -> np.ndarray:
    """phi(z) / Phi(-z), which is minus the slope of log Phi(-z)."""
    return np.sqrt(2 / np.pi) / erfcx(z / np.sqrt(2))


def positive_terms(sums: Sums, mean: np.ndarray, log_sd: np.ndarray) -> Terms:
    """The normal density of the positive pixels' logs (equation 7)."""
    sd = np.exp(log_sd)[..., None]
    total, squares = sums.total / sd, sums.squares / sd**2
    cross = np.zeros((*mean.shape, PARAMETERS))
    cross[..., LOG_SD] = total
    gradient = np.zeros((*log_sd.shape, PARAMETERS))
    gradient[..., LOG_SD] = (squares - total * mean - sums.positives).sum(axis=-1)
    curvature = np.zeros((*log_sd.shape, PARAMETERS, PARAMETERS))
    curvature[..., LOG_SD, LOG_SD] = (2 * squares - total * mean).sum(axis=-1)
    return Terms(total - sums.positives * mean, sums.positives, cross, gradient, curvature)


class _Zero(NamedTuple):
    """One zero's log likelihood: its derivatives in z and in the ceiling's log odds."""

    slope: np.ndarray
    bend: np.ndarray
    ceiling_slope: np.ndarray
    ceiling_bend: np.ndarray
    cross_bend: np.ndarray


def _one_zero(z: np.ndarray, log_odds: np.ndarray | None, epsilon: np.ndarray) -> _Zero:
    """log(1 - c Phi(z)), and the prior that keeps z finite (equations 4 and 5)."""
    if log_odds is None:
        rate, lost, c = hazard(z), np.zeros(z.shape), 1.0
        missed = lost
    else:
        c, missed = expit(log_odds), expit(-log_odds)
        below = ndtr(-z)
        chance = missed + c * below
        rate = c / np.sqrt(2 * np.pi) * np.exp(-(z**2) / 2) / chance
        missed = missed / chance
        lost = c * (1 - below) * missed  # the chance that this zero is one above the limit
    rare = epsilon * (z < RARE)
    return _Zero(
        slope=rare * (RARE - z) - rate,
        bend=rate * (rate - z) + rare,
        ceiling_slope=-lost,
        ceiling_bend=lost * (1 - 2 * c + lost),
        cross_bend=rate * missed,
    )


def zero_terms(
    sums: Sums,
    mean: np.ndarray,
    variance: np.ndarray,
    log_sd: np.ndarray,
    parameters: np.ndarray | None,
    epsilon: np.ndarray,
) -> Terms:
    """The zeros' log likelihood (equation 8). Without ``parameters``, they are censored.

    With the height of the surface above the limit, h = (eta - l) / sigma, and k = b sigma,
    z = a cos + h sin, where cos = 1 / sqrt(1 + k**2) and sin = k cos. Censoring is k = infinity.
    """
    if parameters is None:
        a, cos, sin = np.zeros(log_sd.shape), np.zeros(log_sd.shape), np.ones(log_sd.shape)
    else:
        a, k = parameters[:, [A]], np.exp(parameters[:, [LOG_B]] + log_sd)
        cos = 1 / np.sqrt(1 + k**2)
        sin = k * cos
    # Three points average over both xi and the limits in the cell.
    sd = np.exp(log_sd)[..., None]
    limit, limit_variance = sums.limit / sd, sums.limit_variance / sd**2
    width = np.sqrt(variance + limit_variance + 1e-12)
    side, count = NORMAL_POINTS[:, None, None, None], np.multiply.outer(NORMAL_WEIGHTS, sums.zeros)
    height = mean - limit + side * width
    rise = limit - side * (limit_variance / width)  # of the height, with log sigma
    z = (a * cos)[..., None] + sin[..., None] * height
    log_odds = None if parameters is None else parameters[:, CEILING, None, None]
    zero = _one_zero(z, log_odds, epsilon[:, None, None])
    slope, bend, cross_bend = count * zero.slope, count * zero.bend, count * zero.cross_bend

    def by_cell(values: np.ndarray) -> np.ndarray:
        """Each cell's sums of the values times 1, height and rise."""
        products = [np.einsum("sirc,sirc->irc", values, other) for other in (height, rise)]
        return np.stack([values.sum(axis=0), *products], axis=-1)

    def by_roi(values: np.ndarray) -> np.ndarray:
        sums = [np.einsum("sirc->ir", values), _roi_sum(values, height), _roi_sum(values, rise)]
        return np.stack(sums, axis=-1)

    # In each parameter, the derivative of z is a combination of 1, height and rise.
    d_cos, d_sin = -cos * sin**2, sin * cos**2  # with log k, and so with log b or log sigma
    dd_cos, dd_sin = d_cos * (2 * cos**2 - sin**2), d_sin * (cos**2 - 2 * sin**2)
    dz = np.zeros((*cos.shape, PARAMETERS, 3))
    dz[..., LOG_SD, :] = np.stack([a * d_cos, d_sin, sin], axis=-1)
    dz[..., LOG_B, :2] = dz[..., LOG_SD, :2]
    dz[..., A, 0] = cos
    pulls, cell_slope, cell_bend = by_roi(slope), slope.sum(axis=0), by_cell(bend)
    gradient = times(dz, pulls)
    moments = np.empty((*cos.shape, 3, 3))
    moments[..., 0, :] = moments[..., :, 0] = np.einsum("irck->irk", cell_bend)
    moments[..., 1, 1], moments[..., 2, 2] = _roi_sum(bend, height**2), _roi_sum(bend, rise**2)
    moments[..., 1, 2] = moments[..., 2, 1] = _roi_sum(bend, height * rise)
    curvature = dz @ moments @ dz.mT
    cross = cell_bend @ (sin[..., None, None] * dz.mT)

    # The chain rule's other part: the slope in z, times the second derivatives of z.
    pull, pull_height, pull_rise = np.moveaxis(pulls, -1, 0)
    in_k = a * dd_cos * pull + dd_sin * pull_height
    curvature[..., LOG_B, LOG_B] -= in_k
    curvature[..., LOG_SD, LOG_SD] -= in_k + (2 * d_sin - sin) * pull_rise
    for p, q in ((LOG_SD, LOG_B), (LOG_B, LOG_SD)):
        curvature[..., p, q] -= in_k + d_sin * pull_rise
        curvature[..., A, p] -= d_cos * pull
        curvature[..., p, A] -= d_cos * pull
        cross[..., p] -= d_sin[..., None] * cell_slope

    # The ceiling enters directly, and not through z.
    gradient[..., CEILING] = _roi_sum(count, zero.ceiling_slope)
    curvature[..., CEILING, :] = curvature[..., :, CEILING] = times(dz, by_roi(cross_bend))
    curvature[..., CEILING, CEILING] = _roi_sum(count, zero.ceiling_bend)
    cross[..., CEILING] = sin[..., None] * cross_bend.sum(axis=0)
    weight = sin[..., None] ** 2 * cell_bend[..., 0]
    return Terms(sin[..., None] * cell_slope, weight, cross, gradient, curvature)


def _roi_sum(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The sum of products over the points and a ROI's cells."""
    return np.einsum("sirc,sirc->ir", first, second)


def detection_term(sums: Sums, parameters: np.ndarray) -> Quadratic:
    """log(c Phi(a + b (y - l))) over a feature's positive pixels (equation 3)."""
    steep = np.exp(parameters[:, [LOG_B]]) * sums.excess
    z = parameters[:, [A]] + steep
    rate = hazard(-z)
    slope, bend = sums.excess_count * rate, sums.excess_count * rate * (rate + z)
    dz = np.zeros((*z.shape, PARAMETERS))
    dz[..., A], dz[..., LOG_B] = 1, steep
    gradient, curvature = times(dz.mT, slope), dz.mT @ (bend[..., None] * dz)
    curvature[:, LOG_B, LOG_B] -= gradient[:, LOG_B]
    count, c = sums.excess_count.sum(axis=1), expit(parameters[:, CEILING])
    gradient[:, CEILING], curvature[:, CEILING, CEILING] = count * (1 - c), count * c * (1 - c)
    return Quadratic(gradient, curvature)


def parameter_prior(steepness: Steepness | None) -> tuple[np.ndarray, np.ndarray]:
    """The means and sds for log sigma, a, log b and the ceiling; None if there is no curve."""
    curve = [(0.0, DETECTION_A_SD), steepness, CEILING_LOG_ODDS] if steepness else [(0.0, 1.0)] * 3
    centre, sd = np.transpose([TYPICAL_LOG_SD, *curve])
    return centre, sd
