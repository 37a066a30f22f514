"""The effects of each PLS X-score ``t`` through its Y-score ``u``; a column is a component."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from .._input.covariates import independent, residuals
from .._input.scaling import Scaling, unit_scaled
from .._input.tables import numbers, refuse_blank_columns, refuse_blank_samples
from .._pls import nipals
from .effects import Question, estimate
from .logistic import wald
from .study import Study

# The standard error of the share of one X-score in another. At two of these, 0.4 of a harmful
# pathway's effect would show in a harmless component.
_MOST_MIXING = 0.2


def adjusted(table: pd.DataFrame, name: str, study: Study) -> tuple[np.ndarray, pd.DataFrame]:
    """The columns that vary given the confounders: as they were, and as residuals."""
    values = numbers(table, name)
    refuse_blank_columns(table, values, name)
    left = residuals(values, study.confounders)
    varies = np.nan_to_num(left).any(axis=0)
    if not varies.any():
        raise InputError.of("meet.all_constant", name=name, columns=table.columns)
    if not varies.all():
        warn(Finding("meet.constant", name=name, columns=table.columns[~varies]))
    refuse_blank_samples(table, values[:, varies], name)
    return values[:, varies], pd.DataFrame(left[:, varies], table.index, table.columns[varies])


def standard(scores: Any, study: Study) -> np.ndarray:
    """In the population's units, which do not depend on how many cases were sampled."""
    scores = np.asarray(scores)
    scaling = Scaling.of(scores[study.population])
    if not scaling.gain.all():
        raise InputError.of("meet.constant_score")
    return scaling.apply(scores)


def log_effects(
    study: Study, scores: Any, question: Question, together: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The log effects of all components, one after another, and their variances.

    Each X-score has its own Y-score as mediator. ``together`` adds the other X-scores as
    confounders and the other Y-scores as further mediators.
    """
    t, m = (standard(block, study) for block in scores)
    count = t.shape[1]
    log_or, variance = np.zeros((2, count, len(question.effects)))
    for h in range(count):
        others = [j for j in range(count) if j != h and together]
        given = study.adjusted_for(t[:, others], [f"X-score {j + 1}" for j in others])
        mediators = np.array([h, *others])
        if others:
            # With more components than metabolites, some of the mediators repeat the rest.
            mediators = mediators[independent(m[:, mediators])]
        names = (f"X-score {h + 1}", *(f"Y-score {j + 1}" for j in mediators))
        log_or[h], variance[h], _ = estimate(
            given, t[:, h], m[:, mediators], question._replace(names=names)
        )
    return log_or.ravel(), variance.ravel()


def _rescore(x: np.ndarray, y: np.ndarray, t: np.ndarray, train: Any, deflate: bool) -> np.ndarray:
    """Every row's X-scores and Y-scores, from a PLS of the ``train`` rows that faces ``t``.

    PLS takes the earlier X-scores out of each Y-score. Unless ``deflate``, they are left in, so
    that holding a Y-score fixed holds metabolites fixed and nothing else.
    """
    found = nipals.fit(x[train], y[train], t.shape[1])
    if len(found.w) < t.shape[1]:
        raise InputError.of("meet.fewer_components", found=len(found.w), count=t.shape[1])
    sign = np.where((found.t * t[train].T).sum(axis=1) < 0, -1, 1)
    found.t = found.project(x)
    if deflate:
        u = found.y_scores(y)
    else:
        u = np.array([nipals.slopes(np.nan_to_num(y), ~np.isnan(y), c) for c in found.c])
    # With unit Y-weights, the scores of different fits are on one scale.
    return sign * np.array([found.t.T, u.T * np.linalg.norm(found.c, axis=1)])


class Pathways(NamedTuple):
    """The standardised exposures and metabolites, their scores, and each sample's fold."""

    x: np.ndarray
    y: np.ndarray
    t: np.ndarray
    u: np.ndarray
    folds: np.ndarray


def held_out(
    study: Study, pathways: Pathways, question: Question, alpha: float
) -> tuple[pd.DataFrame, list[Finding], bool]:
    """The held-out variant's table, its warnings, and whether components were taken together."""
    count = pathways.t.shape[1]
    if count < 2:
        return *_widened(study, pathways, question, False, alpha), False
    try:
        return *_widened(study, pathways, question, True, alpha), True
    except InputError:
        table, doubts = _widened(study, pathways, question, False, alpha)
        return table, [*doubts, Finding("meet.not_adjusted", count=count)], False


def _widened(
    study: Study, pathways: Pathways, question: Question, together: bool, alpha: float
) -> tuple[pd.DataFrame, list[Finding]]:
    """The effects of the fitted scores, widened to cover those of held-out scores; any doubts."""
    x, y, t, u, folds = pathways
    fitted = _rescore(x, y, t, slice(None), deflate=False) if together else (t, u)
    held, refits = np.zeros((2, *t.shape)), []
    for fold in np.unique(folds) if t.size else []:
        scores = _rescore(x, y, t, folds != fold, deflate=not together)
        held[:, folds == fold] = scores[:, folds == fold]
        refits.append(scores[0])
    mixing = _mixing(refits, t) if t.shape[1] > 1 else np.zeros((0, 0))
    table, other = (
        _allow_for_mixing(*log_effects(study, scores, question, together), mixing, alpha)
        for scores in (fitted, held)
    )
    table["lower"] = np.minimum(table["lower"], other["lower"])
    table["upper"] = np.maximum(table["upper"], other["upper"])
    agree = table["log_or"] * other["log_or"] > 0
    table["p"] = np.where(agree, np.maximum(table["p"], other["p"]), 1.0)
    table["held_out"] = other["odds_ratio"]

    # Components of equal strength trade places from fold to fold.
    mixed = (np.flatnonzero((np.maximum(mixing, mixing.T) > _MOST_MIXING).any(axis=0)) + 1).tolist()
    return table, [Finding("meet.mixed", first=mixed[:-1], last=mixed[-1])] if mixed else []


def _mixing(refits: list[np.ndarray], t: np.ndarray) -> np.ndarray:
    """The jackknife standard error of the share of each X-score (column) in each other (row)."""
    shared = [unit_scaled(own).T @ unit_scaled(t) / (len(t) - 1) for own in refits]
    return np.sqrt((len(shared) - 1) * np.var(shared, axis=0)) * (1 - np.eye(t.shape[1]))


def _allow_for_mixing(
    log_or: np.ndarray, variance: np.ndarray, mixing: np.ndarray, alpha: float
) -> pd.DataFrame:
    """The Wald table, widened by the part of others' effects that chance mixes into each."""
    borrowed = (mixing**2 @ log_or.reshape(len(mixing), -1) ** 2).ravel() if mixing.any() else 0
    return wald(log_or, variance + borrowed, alpha).assign(se=np.sqrt(variance))


def resampled_effects(
    raw: list[np.ndarray],
    t: np.ndarray,
    question: Question,
    together: bool,
    rows: np.ndarray,
    resample: Study,
) -> np.ndarray:
    """The log effects in a bootstrap sample, redone from the ``raw`` exposures and metabolites."""
    x, y = (unit_scaled(residuals(block[rows], resample.confounders)) for block in raw)
    scores = _rescore(x, y, t[rows], slice(None), deflate=not together)
    return log_effects(resample, scores, question, together)[0]
