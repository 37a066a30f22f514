"""Fitting every ROI's surface, and each feature's detection curve, by Newton's method.

Every array has a first axis of features. Surfaces are in units of the ROI's error sd, as in
`likelihood`. A *working prior* draws the ROIs' levels and slopes towards the formula's fit, so
that a ROI of few positive pixels is approximated where its posterior lies. Step 2 replaces it.
"""

from typing import Any

import numpy as np
from scipy.special import expit

from ..._shared.estimates import select
from ..._shared.priors import COEFFICIENT_SD
from .cells import Sums
from .likelihood import cell_quadratic, detection_term, parameter_prior
from .modes import is_soft, lower_bound, wide_start
from .quadratic import Conditional, Quadratic, diagonal, times
from .state import CEILING, LOG_B, LOG_SD, PARAMETERS, A, Fit, Model, State, residuals, start

_TOLERANCE = 0.05  # of a step, in posterior sds
_PARAMETER_SD = 0.1  # stands for the posterior sd of a parameter, however many the pixels
_MOST_STEPS = 100
_FULL_STEPS = 25  # later steps are halved, which ends an oscillation
_SHARPEST = 1e12  # curvature; one fit that runs away must not leave a singular matrix
_LONGEST_STEP = np.array([0.4, 1.5, 0.8, 1.0])  # in the PARAMETERS


def _assign(arrays: Any, chosen: np.ndarray, values: Any) -> None:
    if isinstance(arrays, tuple):
        for part, own in zip(arrays, values, strict=True):
            _assign(part, chosen, own)
    else:
        arrays[chosen] = values


def fit_regions(model: Model, sums: Sums, basis: np.ndarray) -> Fit:
    """``basis`` is feature by ROI by cell by direction."""
    columns = np.broadcast_to(model.columns, (len(basis), *model.columns.shape))
    matrix = np.concatenate([basis, columns], axis=-1)
    fit = _converge(model, sums, matrix, start(model, sums, basis.shape[-1]))
    if model.steepness is None:
        return fit
    soft = is_soft(fit.state)
    if soft.any():
        steep = start(model, select(sums, soft), basis.shape[-1], steep=True)
        _try_again(model, sums, matrix, fit, soft, steep)
    doubtful, state = wide_start(sums, fit.state)
    if doubtful.any():
        _try_again(model, sums, matrix, fit, doubtful, select(state, doubtful))
    return fit


def _try_again(
    model: Model, sums: Sums, matrix: np.ndarray, fit: Fit, chosen: np.ndarray, state: State
) -> None:
    """Fit the chosen features from another start, and put in ``fit`` those that come out better."""
    sums, matrix, first = (select(x, chosen) for x in (sums, matrix, fit))
    second = _converge(model, sums, matrix, state)
    gain = lower_bound(model, sums, matrix, second) - lower_bound(model, sums, matrix, first)
    better = second.converged & ((gain > 0) | ~first.converged)
    _assign(fit, np.flatnonzero(chosen)[better], select(second, better))


def _converge(model: Model, sums: Sums, matrix: np.ndarray, state: State) -> Fit:
    """Step until each feature has converged."""
    active, found = np.arange(len(matrix)), None
    for step in range(1, _MOST_STEPS + 1):
        fit, state = _step(model, sums, matrix, state, 1.0 if step <= _FULL_STEPS else 0.5)
        if found is None:
            found = select(fit, active)
        # A feature stops by its own steps alone, so its result does not depend on the others.
        done = ~(fit.change > _TOLERANCE) | (step == _MOST_STEPS)
        _assign(found, active[done], select(fit, done))
        if done.all():
            break
        if done.any():
            active, sums, matrix, state = (select(x, ~done) for x in (active, sums, matrix, state))
    assert found is not None
    return found


def _step(
    model: Model, sums: Sums, matrix: np.ndarray, state: State, damping: float
) -> tuple[Fit, State]:
    """The approximations about a state, and the state after one Newton step."""
    directions, size = state.process.shape[-1], state.level.shape[-1]
    terms = state.coefficients.shape[-1]

    # Integrate the unknowns out, from those of one ROI to those of the whole feature.
    cells = cell_quadratic(model, sums, matrix, state)
    process_sd = np.sqrt(state.process_variance).repeat(directions // model.classes, axis=-1)
    cells.add_prior(slice(directions), state.process, process_sd)
    process, pixels = cells.eliminate(directions)
    level, rest = _with_working_prior(model, pixels, state).eliminate(size)
    deviation, rest = _with_deviation_prior(rest, level, state, sums.spread).eliminate(1)
    to_rois = _shared_unknowns(model.rows)
    feature = rest.total(to_rois)
    coefficient_sd = COEFFICIENT_SD / np.exp(state.parameters[:, [LOG_SD]])
    feature.add_prior(slice(terms), state.coefficients, coefficient_sd)
    coefficients, rest = feature.eliminate(terms)
    # As in REML, each coefficient that the pixels determine takes one pixel's say in the sd.
    unknown = diagonal(coefficients.covariance) + state.coefficients**2
    rest.gradient[:, LOG_SD] += (1 - unknown / coefficient_sd**2).sum(axis=1)
    parameter_step, parameter_covariance = _parameter_step(model, sums, rest, state.parameters)

    # Substitute back.
    coefficient_step = coefficients.step(parameter_step)
    shared = np.einsum("rkp,ip->irk", to_rois, np.hstack([coefficient_step, parameter_step]))
    deviation_step = np.clip(deviation.step(shared), -_LONGEST_STEP[LOG_SD], _LONGEST_STEP[LOG_SD])
    outer_step = np.concatenate([deviation_step, shared], axis=-1)
    level_step = level.step(outer_step)
    roi_step = np.concatenate([level_step, outer_step], axis=-1) @ _roi_unknowns(size).T
    moved = state._replace(
        level=state.level + damping * level_step,
        process=state.process + damping * process.step(roi_step),
        deviation=state.deviation + damping * deviation_step[..., 0],
        coefficients=state.coefficients + damping * coefficient_step,
        parameters=state.parameters + damping * parameter_step,
    )

    # Renew the variances.
    by_formula = level.gain[..., 1 : 1 + size]
    formula_covariance = model.rows @ coefficients.covariance[:, None] @ model.rows.mT
    level_covariance = level.covariance + by_formula @ formula_covariance @ by_formula.mT
    variance = _surface_variance(matrix, process, level_covariance)
    moved = moved._replace(
        variance=state.variance + damping * (variance - state.variance),
        process_variance=_process_variance(moved, process, level_covariance, sums.spread),
        level_variance=_level_variance(model, moved, level, formula_covariance),
    )

    # Changes are judged beside what limits a fold change: the differences between ROIs.
    level_sd = np.sqrt(diagonal(level_covariance) + state.level_variance[:, None, :] / 10)
    before, after = (_as_zeros_see(state.parameters + step) for step in (0, parameter_step))
    changes = [
        np.abs(level_step / level_sd).max(axis=(1, 2)),
        np.abs(after - before).max(axis=0) / _PARAMETER_SD,
        np.abs(np.log(moved.level_variance / state.level_variance)).max(axis=1) / 4,
        np.abs(np.log(moved.process_variance / state.process_variance)).mean(axis=(1, 2)) / 4,
    ]
    fit = Fit(
        state=state,
        pixels=pixels,
        process=process,
        level_covariance=level_covariance,
        deviation_variance=deviation.covariance[..., 0, 0],
        parameter_covariance=parameter_covariance,
        change=np.max(changes, axis=0),
    )
    return fit, moved


def _as_zeros_see(parameters: np.ndarray) -> np.ndarray:
    """log sigma, the two coefficients of z, and the ceiling.

    A steep curve's a and b creep on together long after these have settled.
    """
    k = np.exp(parameters[:, LOG_B] + parameters[:, LOG_SD])
    cos, ceiling = 1 / np.hypot(1, k), expit(parameters[:, CEILING])
    return np.array([parameters[:, LOG_SD], parameters[:, A] * cos, k * cos, ceiling])


def _shared_unknowns(rows: np.ndarray) -> np.ndarray:
    """For each ROI, from (coefficients, PARAMETERS) to (the formula's fit there, PARAMETERS)."""
    matrix = np.pad(rows, [(0, 0), (0, PARAMETERS), (0, PARAMETERS)])
    matrix[:, -PARAMETERS:, -PARAMETERS:] = np.eye(PARAMETERS)
    return matrix


def _roi_unknowns(size: int) -> np.ndarray:
    """From (level, deviation, the formula's fit, PARAMETERS) to a ROI's (level, PARAMETERS)."""
    matrix = np.zeros((size + PARAMETERS, 2 * size + 1 + PARAMETERS))
    matrix[:size, :size] = np.eye(size)
    matrix[size:, -PARAMETERS:] = np.eye(PARAMETERS)
    matrix[size + LOG_SD, size] = 1
    return matrix


def _with_working_prior(model: Model, pixels: Quadratic, state: State) -> Quadratic:
    """Each ROI's log density in its level, deviation, the formula's fit and the PARAMETERS."""
    size = model.rows.shape[1]
    whole = pixels.substitute(_roi_unknowns(size))
    level, residual = residuals(model, state)
    slope = np.zeros((*level.shape, whole.gradient.shape[-1]))  # of the residuals
    slope[..., :size] = np.exp(state.deviation)[..., None, None] * np.eye(size)
    slope[..., size] = level
    slope[..., size + 1 : 2 * size + 1] = -np.eye(size)
    weighted = (slope / state.level_variance[:, None, :, None]).mT
    curvature = whole.curvature + weighted @ slope
    # A residual bends in the deviation too. The pixels' own curvature has the opposite term, which
    # alone would make the steps oscillate when a level lies many error sds from the origin.
    pull = residual / state.level_variance[:, None, :]
    cross = pull * np.exp(state.deviation)[..., None]
    curvature[..., :size, size] += cross
    curvature[..., size, :size] += cross
    curvature[..., size, size] += np.vecdot(pull, level)
    return Quadratic(whole.gradient - times(weighted, residual), curvature)


def _with_deviation_prior(
    rest: Quadratic, level: Conditional, state: State, spread: np.ndarray
) -> Quadratic:
    # The working prior is in typical error sds, and the change of unit has a Jacobian.
    unknown = diagonal(level.covariance) / state.level_variance[:, None, :]
    rest.gradient[..., 0] += (1 - unknown * np.exp(2 * state.deviation)[..., None]).sum(axis=-1)
    # Far from the maximum the likelihood can bend the wrong way.
    rest.curvature[..., 0, 0] = np.abs(rest.curvature[..., 0, 0])
    rest.add_prior(0, state.deviation, spread[:, None])
    return rest


def _parameter_step(
    model: Model, sums: Sums, rest: Quadratic, parameters: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A step of limited length in the PARAMETERS, and their posterior covariance."""
    centre, sd = parameter_prior(model.steepness)
    if model.steepness:
        detection = detection_term(sums, parameters)
        rest = Quadratic(rest.gradient + detection.gradient, rest.curvature + detection.curvature)
    rest.add_prior(slice(None), parameters - centre, sd)
    # In units of the prior sds, no direction is allowed to be flatter than the prior.
    scaled = np.nan_to_num(rest.curvature * sd * sd[:, None], nan=0, posinf=0, neginf=0)
    bends, axes = np.linalg.eigh(scaled)
    covariance = (
        axes / np.clip(np.abs(bends), 1, _SHARPEST)[:, None, :] @ axes.mT * sd * sd[:, None]
    )
    step = times(covariance, rest.gradient)
    length = np.abs(step / _LONGEST_STEP).max(axis=1, keepdims=True)
    return step / np.maximum(length, 1), covariance


def _surface_variance(
    matrix: np.ndarray, process: Conditional, level_covariance: np.ndarray
) -> np.ndarray:
    directions, size = process.gain.shape[-2], level_covariance.shape[-1]
    basis = matrix[..., :directions]
    by_level = matrix[..., directions:] - basis @ process.gain[..., :size]
    variance = np.einsum("...k,...k->...", basis @ process.covariance, basis)
    return variance + np.einsum("...k,...k->...", by_level @ level_covariance, by_level)


def _process_variance(
    state: State, process: Conditional, level_covariance: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """Equation 10 for each ROI's process, drawn towards the typical value of its class."""
    by_level = process.gain[..., : level_covariance.shape[-1]]
    unknown = diagonal(process.covariance) + (by_level @ level_covariance * by_level).sum(axis=-1)
    by_class = (*state.process_variance.shape, -1 if unknown.size else 0)
    squares = (state.process**2).reshape(by_class).sum(axis=-1)
    used = (1 - unknown.reshape(by_class) / state.process_variance[..., None]).sum(axis=-1)
    # One imagined direction with half the error's variance keeps the typical value off 0.
    typical = (squares.sum(axis=1, keepdims=True) + 0.5) / (used.sum(axis=1, keepdims=True) + 1)
    borrowed = 0.5 / spread[:, None, None] ** 2  # a log sd of this spread is worth so many
    return (squares + borrowed * typical) / (used + borrowed)


def _level_variance(
    model: Model, state: State, level: Conditional, formula_covariance: np.ndarray
) -> np.ndarray:
    """Equation 10 for the working prior, with one imagined ROI that departs by one error sd."""
    scale, size = np.exp(state.deviation)[..., None], model.rows.shape[1]
    by_formula = scale[..., None] * level.gain[..., 1 : 1 + size] + np.eye(size)
    unknown = scale**2 * diagonal(level.covariance)
    unknown += (by_formula @ formula_covariance * by_formula).sum(axis=-1)
    used = (1 - unknown / state.level_variance[:, None, :]).sum(axis=1)
    squares = (residuals(model, state)[1] ** 2).sum(axis=1)
    return (squares + 1) / (np.maximum(used, 0) + 1)
