"""The first leg of mediation, for many metabolites: a linear regression of each."""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import orth

from .._input.scaling import centred_within, ratio
from .study import Study, same_pattern


class Links(NamedTuple):
    """A row for each exposure and a column for each metabolite; NaN where there is no estimate."""

    coef: np.ndarray
    se: np.ndarray
    p: np.ndarray


def exposure_slopes(study: Study, exposures: np.ndarray, values: np.ndarray) -> Links:
    """Each metabolite's slope on each exposure in the population, given all other columns.

    Members of a matched set may share things that no confounder records, so in a matched study
    the slope must also show within sets: ``p`` is the larger of the two, or 1 if they disagree in
    sign. Cases differ from their controls in both variables, which a term for the outcome removes.
    """
    found = _regress(study.confounders, exposures, values, study.weights, None)
    if study.sets is None:
        return found
    terms = study.confounders
    if study.case_control:
        terms = np.column_stack([terms, study.y])
    within = _regress(terms, exposures, values, np.ones(len(values)), study.sets)
    opposed = found.coef * within.coef <= 0
    return found._replace(p=np.where(opposed, 1.0, np.maximum(found.p, within.p)))


def _regress(
    confounders: np.ndarray,
    exposures: np.ndarray,
    values: np.ndarray,
    weights: np.ndarray,
    sets: np.ndarray | None,
) -> Links:
    """Weighted least squares, with an intercept or one for each set."""
    coef, se, p = np.full((3, exposures.shape[1], values.shape[1]), np.nan)
    for rows, columns in same_pattern(values):
        rows = np.flatnonzero(rows & (weights > 0))
        if not len(rows):
            continue
        groups = np.zeros(len(rows), int) if sets is None else sets[rows]
        groups = np.unique(groups, return_inverse=True)[1]
        c, a, m = (
            _centred(part, weights[rows], groups)
            for part in (confounders[rows], exposures[rows], values[np.ix_(rows, columns)])
        )
        span = orth(_unit_length(c), rcond=1e-9) if c.size else c
        size = np.linalg.norm(a, axis=0)
        a = _unit_length(a)
        a, m = a - span @ (span.T @ a), m - span @ (span.T @ m)
        spare = len(rows) - (groups.max() + 1) - span.shape[1] - np.linalg.matrix_rank(a, 1e-8)
        if spare < 1:
            continue
        u, singular, v = np.linalg.svd(a, full_matrices=False)
        u, v, singular = u[:, singular > 1e-8], v[singular > 1e-8], singular[singular > 1e-8]
        # An exposure that is constant in these rows, or repeats others, has no slope of its own.
        known = np.flatnonzero((v**2).sum(axis=0) > 1 - 1e-8)
        inverse = (v.T / singular @ u.T)[known] / size[known, None]
        left = m - u @ (u.T @ m)
        leverage = (span**2).sum(axis=1) + (u**2).sum(axis=1)

        usual = np.outer(inverse**2 @ weights[rows], (left**2).sum(axis=0) / spare)
        robust = _sandwich(inverse, left, leverage, None if sets is None else groups)
        cells = np.ix_(known, columns)
        coef[cells] = inverse @ m
        # The sandwich allows for unequal scatter, but by chance can be far too small.
        se[cells] = np.sqrt(np.where(usual > 0, np.maximum(usual, robust), np.nan))
        p[cells] = 2 * special.stdtr(spare, -np.abs(coef[cells] / se[cells]))
    return Links(coef, se, p)


def _centred(values: np.ndarray, weights: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Less the group's weighted mean, times the root of the weight; 0 if only rounding is left."""
    left = centred_within(values, groups, weights)
    varies = np.abs(left).max(axis=0) > 1e-12 * np.abs(values).max(axis=0)
    return np.asarray(left * varies * np.sqrt(weights)[:, None])


def _unit_length(columns: np.ndarray) -> np.ndarray:
    return ratio(columns, np.linalg.norm(columns, axis=0))


def _sandwich(
    inverse: np.ndarray, left: np.ndarray, leverage: np.ndarray, sets: np.ndarray | None
) -> np.ndarray:
    """The HC3 variance of ``inverse @ m``, from each sample's own residual.

    Centring a set of k shrinks its squared residuals by (k - 1) / k, which is undone.
    """
    size = len(left) if sets is None else np.bincount(sets)[sets]
    shrunk = np.maximum(size - 1, 1) / size
    inflation = 1 / (shrunk * np.maximum(1 - leverage / shrunk, 1e-3) ** 2)
    return np.asarray((inverse**2 * inflation) @ left**2)
