"""The second leg of mediation, for many metabolites: one logistic regression for each.

Adjusting for the best predictors tells a metabolite that predicts the outcome from one that only
follows another. ``m`` holds the standardised metabolites, and ``study`` includes the exposures.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ..._core.progress import progress
from .._input.covariates import independent, residuals
from .._input.scaling import unit_scaled
from .likelihood import Likelihood
from .study import Study, same_pattern

_BLOCK = 1_000_000  # numbers in the design matrices of one block of metabolites
_CASES_A_TERM = 10  # the usual rule for how many terms a logistic regression can bear
_MOST_PREDICTORS = 20  # each costs two more scans
_NEIGHBOURS = 3  # a metabolite that could stand in for another is among its closest few


class Slopes(NamedTuple):
    """Each metabolite's coefficient and its standard error; NaN if it cannot be estimated."""

    coef: np.ndarray
    se: np.ndarray

    @property
    def p(self) -> np.ndarray:
        return np.asarray(2 * special.ndtr(-np.abs(self.coef / self.se)))


def outcome_slopes(study: Study, values: np.ndarray) -> Slopes:
    """The log odds ratio of each column given the confounders, in the samples that have it."""
    coef, se = np.full((2, values.shape[1]), np.nan)
    for rows, columns in same_pattern(values):
        part, rows = study.informative(rows)
        if rows.any():
            coef[columns], se[columns] = _fit_each(part, values[np.ix_(rows, columns)])
    return Slopes(coef, se)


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
    size = max(1, _BLOCK // (len(left) * len(start))) if likelihood.listed else 1
    firsts = range(0, len(varying), size)
    for first in progress(firsts, total=len(firsts), label="metabolites"):
        block = varying[first : first + size]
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
    coef, se = _slopes(study, m, list(range(m.shape[1])), predictors)
    for j in predictors:
        coef[[j]], se[[j]] = _slopes(study, m, [j], [k for k in predictors if k != j])
    return Slopes(coef, se)


def closeness(study: Study, m: np.ndarray, columns: list[int]) -> np.ndarray:
    """For each of ``columns``, its absolute partial correlation with all; -1 with itself."""
    left = unit_scaled(residuals(np.nan_to_num(m), study.confounders))
    found = np.abs(left[:, columns].T @ left) / (len(left) - 1)
    found[np.arange(len(columns)), columns] = -1
    return np.asarray(found)


def leaders(study: Study, m: np.ndarray, predictors: list[int]) -> dict[int, int]:
    """For each metabolite, the other predictor that it follows most closely."""
    if not predictors:
        return {}
    close = closeness(study, m, predictors)
    return {j: predictors[k] for j, k in enumerate(close.argmax(axis=0)) if close[k, j] >= 0}


def rivals(
    study: Study, m: np.ndarray, mediators: list[int], predictors: list[int], alpha: float
) -> dict[int, int]:
    """For each mediator that has one, a neighbour beside which its second leg has p > alpha."""
    found = {}
    for j, close in zip(mediators, closeness(study, m, mediators), strict=True):
        others = [k for k in predictors if k != j]
        for k in np.argsort(-close)[:_NEIGHBOURS].tolist():
            if k != j and not _slopes(study, m, [j], [*others, k]).p[0] <= alpha:
                found[j] = k
                break
    return found
