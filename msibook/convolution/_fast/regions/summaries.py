"""What step 1 hands to step 2: the log of each ROI's mean intensity, as a normal likelihood."""

import numpy as np
from scipy.special import expit

from ..._shared.estimates import NO_EVIDENCE, Summaries
from .cells import Cells, Sums
from .hidden import Curve, hidden_intensity
from .likelihood import CEILING, LOG_SD, PARAMETERS
from .means import fit_means
from .quadratic import inverse, outer, times
from .state import Fit

_MOST_SCALE_SD = 0.5  # beyond this a linear response to the curve means little
_SMALL_STEP = 0.01  # for a derivative


def plain_summaries(cells: Cells, sums: Sums) -> Summaries:
    """For zeros that hide nothing. No surface is needed, since the mean is the plain one."""
    means = fit_means(cells, sums, sums.intensity)
    return Summaries(
        centre=sums.origin,
        estimate=means.estimate,
        precision=means.precision,
        scale_sd=np.zeros(len(sums.origin)),
        sensitivity=np.zeros((*means.estimate.shape, PARAMETERS)),
        pixel_variance=means.pixel_variance,
    )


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
