"""The two legs of mediation for many metabolites: a linear and a logistic regression of each.

Adjusting the second for the best predictors tells a metabolite that predicts the outcome from one
that only follows another. There, ``m`` is standardised and ``study`` includes the exposures.
"""

from typing import NamedTuple

import numpy as np
from scipy import special
from scipy.linalg import orth

from ..._core.arrays import runs
from ..._core.progress import progress
from .._input.covariates import independent, residuals
from .._input.scaling import centred_within, ratio, unit_scaled
from .likelihood import Likelihood
from .study import Study

_BLOCK = 1_000_000  # numbers in the design matrices of one block of metabolites
_CASES_A_TERM = 10  # the usual rule for how many terms a logistic regression can bear
_MOST_PREDICTORS = 20  # each costs two more scans
_NEIGHBOURS = 3  # a metabolite that could stand in for another is among its closest few


class Slopes(NamedTuple):
    """One for each metabolite, in the first leg in a row for each exposure; NaN if unknown."""

    coef: np.ndarray
    se: np.ndarray
    p: np.ndarray


def _same_pattern(values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each pattern of missing values, the rows present and the columns that have it."""
    present, patterns = ~np.isnan(values.T), dict[bytes, list[int]]()
    for j, rows in enumerate(present):
        patterns.setdefault(rows.tobytes(), []).append(j)
    return [(present[columns[0]], np.array(columns)) for columns in patterns.values()]


def exposure_slopes(study: Study, exposures: np.ndarray, values: np.ndarray) -> Slopes:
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
) -> Slopes:
    """Weighted least squares, with an intercept or one for each set."""
    coef, se, p = np.full((3, exposures.shape[1], values.shape[1]), np.nan)
    for rows, columns in _same_pattern(values):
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
    return Slopes(coef, se, p)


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


def outcome_slopes(study: Study, values: np.ndarray) -> Slopes:
    """The log odds ratio of each column given the confounders, in the samples that have it."""
    coef, se = np.full((2, values.shape[1]), np.nan)
    for rows, columns in _same_pattern(values):
        part, rows = study.informative(rows)
        if rows.any():
            coef[columns], se[columns] = _fit_each(part, values[np.ix_(rows, columns)])
    return Slopes(coef, se, 2 * special.ndtr(-np.abs(coef / se)))


def _fit_each(study: Study, values: np.ndarray) -> np.ndarray:
    """Only the metabolite's own term and the fitted chances must settle.

    If missing values leave a category with only cases, its coefficient grows for ever, and its
    members rightly cease to count.
    """
    found, likelihood = np.full((2, values.shape[1]), np.nan), Likelihood(study)
    shared = likelihood.rows(study.with_intercept(unit_scaled(study.confounders)))
    # Orthogonal columns of unit variance fit the same model, and keep Newton's method stable.
    span = np.linalg.qr(shared[:, independent(shared)])[0]
    left = likelihood.rows(values)
    left -= span @ (span.T @ left)
    spread = np.sqrt((left**2).mean(axis=0))
    varying = np.flatnonzero(spread > 1e-6 * np.sqrt((values**2).mean(axis=0)))
    shared = span.T * np.sqrt(len(span))

    start, last = np.zeros(len(shared) + 1), slice(-1, None)
    if len(shared):
        start[:-1] = np.nan_to_num(likelihood.maximise(shared[None], start[:-1], last)[0][0])
    parts = runs(len(varying), _BLOCK // (len(left) * len(start)) if likelihood.listed else 1)
    for part in progress(parts, total=len(parts), label="metabolites"):
        block = varying[part]
        d = np.empty((len(block), len(start), len(left)))
        d[:, :-1], d[:, -1] = shared, (left[:, block] / spread[block]).T
        theta, variance = likelihood.maximise(d, start, last)
        found[:, block] = np.array([theta[:, -1], np.sqrt(variance[:, -1])]) / spread[block]
    return found


def _slopes(study: Study, m: np.ndarray, columns: list[int], given: list[int]) -> Slopes:
    """Of each of ``columns``, adjusted for those ``given``, whose missing values count as 0."""
    adjusted = study.adjusted_for(np.nan_to_num(m[:, given]), ["metabolite"] * len(given))
    return outcome_slopes(adjusted, m[:, columns])


def select(
    study: Study, m: np.ndarray, candidates: list[int], bar: float
) -> tuple[list[int], bool]:
    """Stepwise selection of those whose p-value reaches ``bar``, and whether all found room."""

    def best(given: list[int]) -> list[int]:
        """The strongest further candidate, if it is strong enough."""
        rest = [j for j in candidates if j not in given]
        p = _slopes(study, m, rest, given).p
        return [rest[np.nanargmin(p)]] if (p <= bar).any() else []

    rarer = int(min(study.y.sum(), (1 - study.y).sum()))
    most = min(_MOST_PREDICTORS, max(1, rarer // _CASES_A_TERM))
    chosen: list[int] = []
    while (further := best(chosen)) and len(chosen) < most:
        chosen += further
    # An early choice may have stood in for later ones, so each is made again given the rest.
    for j in chosen[:-1]:
        others = [k for k in chosen if k != j]
        chosen = others + best(others)
    return chosen, not further


def given_predictors(study: Study, m: np.ndarray, predictors: list[int]) -> Slopes:
    """The second leg of each metabolite, adjusted for the predictors other than itself."""
    found = np.array(_slopes(study, m, list(range(m.shape[1])), predictors))
    for j in predictors:
        found[:, [j]] = _slopes(study, m, [j], [k for k in predictors if k != j])
    return Slopes(*found)


def _closeness(study: Study, m: np.ndarray, columns: list[int]) -> np.ndarray:
    """For each of ``columns``, its absolute partial correlation with all; -1 with itself."""
    left = unit_scaled(residuals(np.nan_to_num(m), study.confounders))
    found = np.abs(left[:, columns].T @ left) / (len(left) - 1)
    found[np.arange(len(columns)), columns] = -1
    return np.asarray(found)


def leaders(study: Study, m: np.ndarray, predictors: list[int]) -> dict[int, int]:
    """For each metabolite, the other predictor that it follows most closely."""
    if not predictors:
        return {}
    close = _closeness(study, m, predictors)
    return {j: predictors[k] for j, k in enumerate(close.argmax(axis=0)) if close[k, j] >= 0}


def rivals(
    study: Study, m: np.ndarray, mediators: list[int], predictors: list[int], alpha: float
) -> dict[int, int]:
    """For each mediator that has one, a neighbour beside which its second leg has p > alpha."""
    found = {}
    for j, close in zip(mediators, _closeness(study, m, mediators), strict=True):
        others = [k for k in predictors if k != j]
        for k in np.argsort(-close)[:_NEIGHBOURS].tolist():
            if k != j and not _slopes(study, m, [j], [*others, k]).p[0] <= alpha:
                found[j] = k
                break
    return found
