"""How PLS scores bear on the outcome: each X-score ``t`` through its Y-score ``u``, and as risks.

A column of scores is a component.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.roc import area, roc_curves
from .._input.covariates import independent, residuals
from .._input.scaling import Scaling, unit_scaled
from .._input.tables import numbers, refuse_blank_columns, refuse_blank_samples
from .._pls import nipals
from .effects import Question, estimate
from .logistic import fit_logistic, wald
from .study import Study

# The standard error of the share of one X-score in another. At two of these, 0.4 of a harmful
# pathway's effect would show in a harmless component.
_MOST_MIXING = 0.2
# A loading, as a share of the component's largest, that brings in a noticeable part of an effect.
_MOST_SHARED = 0.25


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


def doubt_sharing(loadings: pd.DataFrame, table: pd.DataFrame, alpha: float) -> list[Finding]:
    """A warning if a component with an effect carries the exposure that leads another."""
    active = table.loc[table["p"] <= alpha, "component"].unique()
    shares = loadings[active].abs() / loadings[active].abs().max()
    for h in reversed(active):
        for other in active:
            leader = shares[other].idxmax()
            if other != h and shares.loc[leader, h] > _MOST_SHARED:
                return [Finding("meet.shared", component=h, exposure=leader, other=other)]
    return []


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


def score_odds_ratios(study: Study, t: np.ndarray, u: np.ndarray, alpha: float) -> pd.DataFrame:
    fits = [
        fit_logistic(study, scores[:, [h]], [f"{block}-score {h + 1}"])
        for h in range(t.shape[1])
        for block, scores in (("X", t), ("Y", u))
    ]
    table = wald(np.ravel([f.coef for f in fits]), np.ravel([f.covariance for f in fits]), alpha)
    table.insert(0, "component", np.arange(len(fits)) // 2 + 1)
    table.insert(1, "score", ["X", "Y"] * t.shape[1])
    return table


def compare_models(
    study: Study, t: np.ndarray, u: np.ndarray, alpha: float
) -> tuple[pd.DataFrame, dict[str, np.ndarray]]:
    """The table of areas, and everyone's log odds under each model."""
    x_names, y_names = ([f"{b}-score {h + 1}" for h in range(t.shape[1])] for b in "XY")
    models = {"confounders": (t[:, :0], list[str]())}
    if x_names:
        models["+ X-scores"], models["+ Y-scores"] = (t, x_names), (u, y_names)
    fits = {name: fit_logistic(study, *model) for name, model in models.items()}
    rows, case, z = [], study.y == 1, special.ndtri(1 - alpha / 2)
    for name, fit in fits.items():
        auc = area(roc_curves(fit.risk[None], case[None], ~case[None]))[0]
        se = _standard_error(fit.risk, case)
        gain = 2 * (fit.log_likelihood - fits["confounders"].log_likelihood)
        p = stats.chi2.sf(gain, len(fit.coef)) if len(fit.coef) else np.nan
        rows.append((name, auc, max(auc - z * se, 0), min(auc + z * se, 1), p))
    table = pd.DataFrame(rows, columns=["model", "auc", "lower", "upper", "p"])
    return table, {name: fit.risk for name, fit in fits.items()}


def _standard_error(risk: np.ndarray, case: np.ndarray) -> float:
    """Of the AUC, from each sample's placement: the share of the other group that it outranks."""
    ranks = stats.rankdata(risk)
    placements = ((ranks[own] - stats.rankdata(risk[own])) / (~own).sum() for own in (case, ~case))
    return float(np.hypot(*map(stats.sem, placements)))
