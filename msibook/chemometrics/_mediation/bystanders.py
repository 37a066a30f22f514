"""Telling metabolites that predict the outcome from those that only follow one that does.

Throughout, ``m`` holds the standardised metabolites, and ``study`` is adjusted for the exposures.
"""

import numpy as np

from .._input.covariates import residuals
from .._input.scaling import unit_scaled
from .outcome_leg import Slopes, outcome_slopes
from .study import Study

_CASES_A_TERM = 10  # the usual rule for how many terms a logistic regression can bear
_MOST_PREDICTORS = 20  # each costs two more scans
_NEIGHBOURS = 3  # a metabolite that could stand in for another is among its closest few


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
