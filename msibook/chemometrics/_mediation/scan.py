"""Testing each metabolite's two legs for each exposure, with a false discovery rate."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError
from ..._core.findings import Finding
from ..._core.stats import benjamini_hochberg
from .._input.covariates import independent
from .._input.scaling import Scaling, centred_within, unit_scaled
from .._input.tables import numbers
from . import legs
from .logistic import fit_logistic, wald
from .study import Study

_MOST_PAIRS = 3  # of rivals in a warning
_MOST_SKEW = 1.0  # that of a lognormal intensity whose coefficient of variation is a third


def usable_exposures(
    study: Study, exposures: pd.DataFrame
) -> tuple[Study, np.ndarray, pd.DataFrame, list[Finding]]:
    """The study and rows that have every exposure, the exposures that vary, and what was lost."""
    a, warnings = numbers(exposures, "exposure"), []
    gappy = exposures.columns[np.isnan(a).any(axis=0)]
    study, rows = study.informative(~np.isnan(a).any(axis=1))
    if not rows.any():
        raise InputError.of("mediators.all_left_out", exposures=gappy)
    if lost := (~rows).sum():
        warnings.append(Finding("mediators.left_out", lost=lost, n=len(rows), exposures=gappy))
    terms = unit_scaled(np.column_stack([study.confounders, a[rows]]))
    kept = independent(centred_within(terms, study.strata))[-a.shape[1] :]
    if not kept.any():
        raise InputError.of("mediators.no_exposure", exposures=exposures.columns)
    if not kept.all():
        warnings.append(Finding("mediators.idle_exposures", exposures=exposures.columns[~kept]))
    usable = pd.DataFrame(a[np.ix_(rows, kept)], exposures.index[rows], exposures.columns[kept])
    return study, rows, usable, warnings


def scan_metabolites(
    study: Study, exposures: pd.DataFrame, levels: pd.DataFrame, contrast: Any, alpha: float
) -> tuple[pd.DataFrame, list[Any], list[Finding]]:
    """The first leg; the second, alone and given the best predictors; then both together.

    Return the table, the names of those predictors, and warnings.
    """
    a, names = exposures.to_numpy(), list(map(str, exposures))
    fit_logistic(study, a, names)  # refuses by name a design that no metabolite could be added to
    m = Scaling.of(levels.to_numpy()[study.population]).apply(levels.to_numpy())
    first = legs.exposure_slopes(study, a, m)
    given_exposures = study.adjusted_for(a, names)
    alone = legs.outcome_slopes(given_exposures, m)
    tested = np.isfinite(first.p) & np.isfinite(alone.p)
    if not tested.any():
        raise InputError.of("mediators.none_tested", samples=len(m))

    # A predictor must pass the bar that a lone mediator's second leg has to pass.
    bar = alpha / 2 / max(1, (first.p[tested] <= alpha / 2).sum())
    candidates = np.flatnonzero(alone.p <= alpha / 2).tolist()
    predictors, finished = legs.select(given_exposures, m, candidates, bar)
    second = legs.given_predictors(given_exposures, m, predictors) if predictors else alone

    table = _table(first, alone, second, _changes(a, study.population, contrast), alpha)
    column = np.tile(np.arange(m.shape[1]), len(names))
    table.insert(0, "exposure", exposures.columns.repeat(m.shape[1]))
    table.insert(1, "feature", levels.columns[column])
    found = table["q"] <= alpha
    mediators = np.unique(column[found]).tolist()
    rivals = legs.rivals(given_exposures, m, mediators, predictors, alpha)
    table["rival"] = _named(found, rivals, levels.columns)
    leaders = legs.leaders(given_exposures, m, predictors)
    table["explained_by"] = _named(~found & (table["q_alone"] <= alpha), leaders, levels.columns)
    table["n"] = np.tile(levels.count(), len(names))
    table = table.sort_values(["q", "q_alone", "p"], kind="stable", ignore_index=True)
    warnings = list(_doubts(tested, rivals, exposures.columns, levels))
    if not finished:
        warnings.append(Finding("mediators.many_predictors", count=len(predictors)))
    return table, levels.columns[predictors].tolist(), warnings


def _doubts(
    tested: np.ndarray, rivals: dict[int, int], exposures: pd.Index, levels: pd.DataFrame
) -> Iterator[Finding]:
    """``tested`` has a row for each exposure and a column for each metabolite."""
    names = levels.columns
    if len(untested := names[~tested.any(axis=0)]):
        yield Finding("mediators.untested", features=untested)
    if len(untested := exposures[~tested.any(axis=1)]):
        yield Finding("mediators.untested_exposures", exposures=untested)
    if rivals:
        named = [(names[j], names[k]) for j, k in rivals.items()]
        pairs = [Finding("mediators.pair", feature=own, rival=other) for own, other in named]
        more = Finding("mediators.more_rivals") if len(pairs) > _MOST_PAIRS else ""
        yield Finding("mediators.rivals", pairs=pairs[:_MOST_PAIRS], more=more)
    if levels.loc[:, tested.any(axis=0)].skew().median() > _MOST_SKEW:
        yield Finding("mediators.skewed")


def _changes(
    a: np.ndarray, population: np.ndarray, contrast: tuple[float, float] | None
) -> np.ndarray:
    if contrast is not None:
        return np.full(a.shape[1], float(contrast[1]) - float(contrast[0]))
    two_values = [len(np.unique(column)) == 2 for column in a.T]
    return np.where(two_values, np.ptp(a, axis=0), a[population].std(axis=0, ddof=1))


def _named(rows: pd.Series, others: dict[int, int], names: pd.Index) -> pd.Series:
    """In these rows, the name of the metabolite that ``others`` pairs with the row's own."""
    paired = [names[others[j]] if j in others else None for j in range(len(names))]
    return pd.Series(paired * (len(rows) // len(names)), dtype=object).where(rows, None)


def _table(
    first: legs.Slopes, alone: legs.Slopes, second: legs.Slopes, change: np.ndarray, alpha: float
) -> pd.DataFrame:
    """A row for each exposure and metabolite, exposure by exposure."""
    slope, slope_se = first.coef * change[:, None], first.se * np.abs(change[:, None])
    variance = (second.coef * slope_se) ** 2 + (slope * second.se) ** 2
    table = wald((slope * second.coef).ravel(), variance.ravel(), alpha)
    table = table[["odds_ratio", "lower", "upper"]]

    def rows(values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(values, slope.shape).ravel()

    # A copy of a predictor has no estimate beside it, and no evidence of its own.
    p_exposure, p_alone = first.p.ravel(), rows(alone.p)
    p_outcome = np.maximum(p_alone, rows(np.nan_to_num(second.p, nan=1.0)))
    with np.errstate(over="ignore"):
        return table.assign(
            p=np.maximum(p_exposure, p_outcome),
            q=two_leg_fdr(p_exposure, p_outcome, alpha),
            change=rows(change[:, None]),
            slope=slope.ravel(),
            p_exposure=p_exposure,
            outcome_or=rows(np.exp(second.coef)),
            p_outcome=p_outcome,
            odds_ratio_alone=np.exp(slope * alone.coef).ravel(),
            p_alone=np.maximum(p_exposure, p_alone),
            q_alone=two_leg_fdr(p_exposure, p_alone, alpha),
        )


def two_leg_fdr(p1: np.ndarray, p2: np.ndarray, alpha: float) -> np.ndarray:
    """The false discovery rate of the claim that both legs exist (Bogomolov and Heller, 2018).

    Each leg is corrected only for the number of rows that the other leg put forward, and has
    half of the error to spend.
    """
    tested = ~np.isnan(p1 + p2)
    first, second = tested & (p1 <= alpha / 2), tested & (p2 <= alpha / 2)
    both = np.flatnonzero(first & second)
    corrected = 2 * np.maximum(second.sum() * p1[both], first.sum() * p2[both])
    q = np.where(tested, 1.0, np.nan)
    q[both] = np.minimum(benjamini_hochberg(corrected) / len(both), 1)  # divided by its rank
    return q
