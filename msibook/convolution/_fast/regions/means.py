"""What step 1 hands to step 2: the log of each ROI's mean intensity, as a normal likelihood.

A *part* is a ROI's pixels of one condition. Arrays are feature by ROI by cell, or by part, and
intensities are in units of exp(origin).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from ..._shared.estimates import NO_EVIDENCE, Summaries
from .cells import Cells, Sums
from .hidden import Curve, hidden_intensity
from .quadratic import inverse, outer, times
from .state import CEILING, LOG_SD, PARAMETERS, Fit

_MOST_SCALE_SD = 0.5  # beyond this a linear response to the curve means little
_SMALL_STEP = 0.01  # for a derivative
_MOST_STEPS, _LONGEST_STEP, _TOLERANCE = 40, 2.0, 1e-6  # in log intensity
_RIDGE = 1e-9  # beside a ROI's total intensity, for the slopes that it lacks
_SHAPE = (1.0, 10.0)  # parts are taken to vary by 30% to 100% about their condition
_LEAST_VARIANCE = 1e-6  # of the positive pixels' logs


def summarise(
    cells: Cells, sums: Sums, basis: np.ndarray, fit: Fit, learned: bool
) -> tuple[Summaries, np.ndarray]:
    """The pixels' own evidence, with no working prior, and the same for the mean of the logs."""
    state, size = fit.state, fit.state.level.shape[-1]
    sd = np.exp(state.log_sd)[..., None]
    covariance = inverse(fit.pixels.curvature[..., :size, :size] + NO_EVIDENCE * np.eye(size))
    mean_log = sd * (state.level + times(covariance, fit.pixels.gradient[..., :size]))
    response = -sd[..., None] * covariance @ fit.pixels.curvature[..., :size, size:]
    response[..., LOG_SD] += mean_log
    covariance = sd[..., None] ** 2 * covariance
    process = sd * times(basis, state.process)

    def intensity(step: np.ndarray) -> np.ndarray:
        """Each cell's total with its zeros filled in, after a step in each feature's PARAMETERS."""
        surface = process + times(cells.columns, mean_log + times(response, step[:, None]))
        curve = Curve.of(state.parameters + step, state.deviation, learned)
        return sums.intensity + (hidden_intensity(sums, surface, curve) if sums.zeros.any() else 0)

    filled = intensity(np.zeros(state.parameters.shape))
    estimate, slopes = fit_means(cells, sums, filled).estimate, np.zeros(response.shape)
    # What is hidden depends on the error sd, and on the curve if that was learned.
    parameters = range(PARAMETERS) if learned else [LOG_SD]
    for k in parameters if sums.zeros.any() else []:
        step = np.broadcast_to(_SMALL_STEP * np.eye(PARAMETERS)[k], state.parameters.shape)
        slopes[..., k] = (fit_means(cells, sums, intensity(step)).estimate - estimate) / _SMALL_STEP
    own_sd = slopes[..., LOG_SD]
    covariance += fit.deviation_variance[..., None, None] * outer(own_sd, own_sd)
    if learned:  # dropouts count as nothing, so their number adds binomial noise to what was seen
        seen = sums.intensity.sum(axis=-1) / (filled.sum(axis=-1) + 1e-300)
        dropout = expit(-state.parameters[:, [CEILING]])
        covariance[..., 0, 0] += seen**2 * dropout / np.maximum(sums.positives.sum(axis=-1), 1)
    sensitivity = slopes @ np.linalg.cholesky(fit.parameter_covariance)[:, None]
    between = state.level_variance[:, :1] * np.exp(2 * state.parameters[:, [LOG_SD]])
    scale = _slope_on(estimate[..., 0], sensitivity[:, :, 0], 1 / (covariance[..., 0, 0] + between))
    sensitivity -= estimate[..., None] * scale[:, None, None, :]
    process_share = state.process_variance.mean(axis=-1) if basis.shape[-1] else 0
    pixel_variance = sd[..., 0] ** 2 * (1 + process_share)
    summaries = Summaries(
        centre=sums.origin,
        estimate=estimate,
        precision=inverse(covariance),
        scale_sd=np.minimum(np.linalg.norm(scale, axis=-1), _MOST_SCALE_SD),
        sensitivity=sensitivity,
        pixel_variance=np.exp(np.log(pixel_variance).mean(axis=1)),
    )
    return summaries, mean_log


def _slope_on(x: np.ndarray, y: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The weighted regression slope of each column of y on x, over the ROIs."""
    x = x - np.average(x, axis=1, weights=weight, keepdims=True)
    squares = (weight * x**2).sum(axis=1, keepdims=True)
    return times(y.mT, weight * x) / np.maximum(squares, 1e-12)


class _Parts(NamedTuple):
    dispersion: np.ndarray  # the variance of a part's pixels, over their mean
    usual: np.ndarray  # the mean intensity of its condition
    shape: np.ndarray  # for each feature, of a gamma distribution for the parts about that
    pixel_variance: np.ndarray  # the variance of the log that would give the pixels' scatter


def fit_means(cells: Cells, sums: Sums, intensity: np.ndarray) -> Summaries:
    """A quasi-Poisson regression in each ROI of its cells' total ``intensity`` (equation 11c).

    With conditions as the covariates, it gives the log of each part's plain mean. That is minus
    infinity for an empty part, so the likelihood is made normal about a working point instead.
    There, each part is drawn towards its condition by a gamma prior, which acts as further signals
    in as many further pixels as the condition needs for them. The precision is that of independent
    pixels. If zeros hide nothing, this is all of step 1.
    """
    parts = _describe_parts(cells, sums, intensity)
    pixels = sums.positives + sums.zeros
    dispersion, usual = parts.dispersion[:, cells.part], parts.usual[:, cells.part]
    area = pixels / np.maximum(cells.by_part(pixels), 1)[:, cells.part]
    shape = parts.shape * sums.zeros.any(axis=(1, 2))  # with no zeros, the maximum itself serves
    signal = shape[:, None, None] * dispersion * area
    more_pixels = signal / usual
    point = _maximise(cells.columns, intensity + signal, pixels + more_pixels)
    fitted = pixels * np.exp(times(cells.columns, point))
    estimate = point + _newton_step(cells.columns, intensity, fitted)
    precision = _information(cells.columns, fitted / dispersion)
    no_scale, no_shift = np.zeros(len(estimate)), np.zeros((*estimate.shape, PARAMETERS))
    return Summaries(sums.origin, estimate, precision, no_scale, no_shift, parts.pixel_variance)


def _describe_parts(cells: Cells, sums: Sums, intensity: np.ndarray) -> _Parts:
    count, pixels = cells.by_part(sums.positives), cells.by_part(sums.positives + sums.zeros)
    logs, recorded = cells.by_part(sums.total), cells.by_part(sums.intensity)
    squares = (cells.by_part(sums.squares) - logs**2 / np.maximum(count, 1)).sum(axis=1)
    variance = np.maximum(squares / np.maximum(count - 1, 0).sum(axis=1).clip(1), _LEAST_VARIANCE)

    # A signal's brightness in a part leans on its condition's, and that on the whole study's.
    own = count * np.log(np.where(count > 0, recorded / np.maximum(count, 1), 1))
    overall = own.sum(axis=1, keepdims=True) / count.sum(axis=1, keepdims=True)
    in_condition = (cells.by_condition(own) + overall) / (cells.by_condition(count) + 1)
    brightness = np.exp((own + in_condition) / (count + 1))
    share = count / np.maximum(pixels, 1)
    dispersion = brightness * (np.exp(variance)[:, None] - share)
    total = cells.by_part(intensity)
    usual = (cells.by_condition(total) + dispersion / 2) / np.maximum(cells.by_condition(pixels), 1)

    # The method of moments: how far the parts' totals scatter beyond their own noise.
    expected = pixels * usual
    weight = expected / (expected + dispersion)
    apart = ((total - expected) ** 2 - dispersion * expected) / (expected + dispersion) ** 2
    between = apart.sum(axis=1) / (weight**2).sum(axis=1)
    shape = 1 / np.clip(between, 1 / _SHAPE[1], 1 / _SHAPE[0])
    pixel_variance = variance + np.log(pixels.sum(axis=1) / count.sum(axis=1))
    return _Parts(dispersion, usual, shape, pixel_variance)


def _maximise(columns: np.ndarray, intensity: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    """Newton's method, from a least-squares fit to the cells' logs."""
    logs = np.log(np.where(pixels > 0, intensity / np.maximum(pixels, 1e-300), 1))
    point = times(inverse(_information(columns, pixels)), times(columns.mT, pixels * logs))
    for _ in range(_MOST_STEPS):
        fitted = pixels * np.exp(times(columns, point))
        step = _newton_step(columns, intensity, fitted)
        length = np.abs(times(columns, step)).max(axis=-1, keepdims=True)
        # A ROI stops by its own steps alone, so its result does not depend on the others.
        point += np.where(length > _TOLERANCE, step / np.maximum(length / _LONGEST_STEP, 1), 0)
        if not (length > _TOLERANCE).any():
            break
    return point


def _newton_step(columns: np.ndarray, intensity: np.ndarray, fitted: np.ndarray) -> np.ndarray:
    return times(inverse(_information(columns, fitted)), times(columns.mT, intensity - fitted))


def _information(columns: np.ndarray, weight: np.ndarray) -> np.ndarray:
    ridge = _RIDGE * weight.sum(axis=-1)[..., None, None] + 1e-12
    return columns.mT @ (weight[..., None] * columns) + ridge * np.eye(columns.shape[-1])
