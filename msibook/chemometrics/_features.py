"""Testing each of many metabolites as a mediator, with a false discovery rate."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_alpha
from .._core.numbers import listing
from . import _bystanders, _nipals
from ._exposure_leg import Links, exposure_slopes
from ._features_result import MOST_NAMED, FeatureMediation
from ._labels import refuse_classes
from ._logistic import Study, check_study, fit_logistic, independent, wald
from ._mediation import check_contrast
from ._mediation_plots import short, written
from ._outcome_leg import Slopes, outcome_slopes
from ._prevalence import assess_rarity, check_prevalence
from ._tables import numbers

_MOST_SKEW = 1.0  # that of a lognormal intensity whose coefficient of variation is a third


def mediate_features(
    exposure: Any,
    metabolites: Any,
    outcome: Any,
    *,
    strata: Any = None,
    confounders: Any = None,
    contrast: tuple[float, float] | None = None,
    case_control: bool = True,
    prevalence: float | None = None,
    alpha: float = 0.05,
) -> FeatureMediation:
    r"""Find the metabolites through which an exposure acts on a rare outcome.

    Each metabolite gets the two regressions of :func:`mediate`, without interaction, and that
    function's assumptions apply. A mediator needs both legs, so its p-value is the larger of
    theirs, :math:`p_1` and :math:`p_2`: this holds its level whichever leg is absent.

    A harmless metabolite that correlates with a harmful one also predicts the outcome. So the
    best predictors are chosen by stepwise selection, and the second leg must hold given them too.
    Of a pathway whose members move together, that names the leaders; ``q_alone`` finds the rest,
    along with any bystanders. Many causes that are each too weak to be chosen still confound it.

    If :math:`S_1` and :math:`S_2` rows reach ``alpha / 2`` on each leg, the :math:`k`-th smallest
    :math:`2 \max(S_2 p_1, S_1 p_2)`, divided by :math:`k`, is the false discovery rate of the
    first :math:`k` rows that reach it on both (Bogomolov and Heller, 2018).

    Parameters
    ----------
    exposure : Series, DataFrame or array
        Several exposures are adjusted for each other, and share the false discovery rate. Samples
        that lack one are left out. Do not pass scores that were fitted to these metabolites.
    metabolites : DataFrame or array
        A row for each sample, usually on a log scale. Each is tested in the samples that have it;
        as a predictor, its missing values count as its mean.
    outcome, strata, confounders, case_control, prevalence
        As in :func:`mediate`. Strata with many cases each are slow: give them as a confounder.
    contrast : (float, float), optional
        The change of exposure to report. By default from the lower to the higher of two values,
        or else one standard deviation among the controls (in a whole cohort, among all).
    alpha : float
        The false discovery rate. Intervals have confidence ``1 - alpha``.

    Returns
    -------
    FeatureMediation

    Examples
    --------
    >>> from msibook.chemometrics import simulate_cohort
    >>> c = simulate_cohort(seed=0)
    >>> levels = c.metabolites.iloc[:, 8:].assign(marker=c.scores["y"])
    >>> result = mediate_features(
    ...     c.scores["x"], levels, c.outcome, strata=c.strata, confounders=c.confounders
    ... )
    >>> result.mediators["feature"].tolist()
    ['marker']
    """
    check_alpha(alpha)
    check_prevalence(prevalence, case_control)
    if contrast is not None:
        check_contrast(contrast)
    study, confounders, (exposures, levels) = check_study(
        outcome, strata, confounders, exposure=exposure, metabolites=metabolites
    )
    refuse_classes(levels, "metabolites")
    rarity = assess_rarity(study, case_control, prevalence)
    study, rows, exposures, left_out = _usable(study, exposures)
    a, names = exposures.to_numpy(), list(map(str, exposures))
    levels = pd.DataFrame(numbers(levels, "metabolites")[rows], exposures.index, levels.columns)
    fit_logistic(study, a, names)  # refuses by name a design that no metabolite could be added to

    population = study.population(case_control)
    scaling = _nipals.scaling(levels.to_numpy()[population], True)
    m = scaling.apply(levels.to_numpy())
    first = exposure_slopes(study, a, m, case_control, prevalence)
    given_exposures = study.adjusted_for(a, names)
    alone = outcome_slopes(given_exposures, m)
    tested = np.isfinite(first.p) & np.isfinite(alone.p)
    if not tested.any():
        raise InputError(
            f"No metabolite can be tested in these {len(m)} samples: they are too few for the "
            "exposures and confounders, or each metabolite is constant or separates cases from "
            "controls without error. Use fewer terms or more samples."
        )

    # A predictor must pass the bar that a lone mediator's second leg has to pass.
    bar = alpha / 2 / max(1, (first.p[tested] <= alpha / 2).sum())
    candidates = np.flatnonzero(alone.p <= alpha / 2).tolist()
    predictors, finished = _bystanders.select(given_exposures, m, candidates, bar)
    second = _bystanders.given_predictors(given_exposures, m, predictors) if predictors else alone

    table = _table(first, alone, second, _changes(a, population, contrast), alpha)
    column = np.tile(np.arange(m.shape[1]), len(names))
    table.insert(0, "exposure", exposures.columns.repeat(m.shape[1]))
    table.insert(1, "feature", levels.columns[column])
    found = table["q"] <= alpha
    mediators = np.unique(column[found]).tolist()
    rivals = _bystanders.rivals(given_exposures, m, mediators, predictors, alpha)
    table["rival"] = _named(found, rivals, levels.columns)
    leaders = _bystanders.leaders(given_exposures, m, predictors)
    table["explained_by"] = _named(~found & (table["q_alone"] <= alpha), leaders, levels.columns)
    table["n"] = np.tile(levels.count(), len(names))

    warnings = rarity.warnings + left_out + _doubts(exposures.columns, levels, tested, rivals)
    if not finished:
        warnings.append(
            f"More metabolites predict the outcome than the {len(predictors)} that could be "
            "adjusted for, so some of the mediators may only follow others. Look for a cause that "
            "they share, such as a batch, and add it to the confounders."
        )
    return FeatureMediation(
        table=table.sort_values(["q", "q_alone", "p"], kind="stable", ignore_index=True),
        predictors=levels.columns[predictors].tolist(),
        exposures=exposures,
        metabolites=levels,
        outcome=pd.Series(study.y.astype(int), levels.index, name="outcome"),
        settings={
            "matched": strata is not None,
            "confounders": [] if confounders is None else list(map(str, confounders)),
            "contrast": None if contrast is None else tuple(contrast),
            "case_control": case_control,
            "prevalence": prevalence,
            "alpha": alpha,
        },
        warnings=warnings,
        notes=rarity.notes,
    )


def _doubts(
    exposures: pd.Index, levels: pd.DataFrame, tested: np.ndarray, rivals: dict[int, int]
) -> list[str]:
    """Warnings of what was not tested, of near copies, and of skewed intensities."""
    warnings = []
    if not (some := tested.any(axis=0)).all():
        warnings.append(
            f"The metabolites {listing(map(written, levels.columns[~some]))} were not tested: each "
            "is constant among the controls, mostly missing, or repeats an exposure or confounder, "
            "or else it separates cases from controls without error. Look at their values."
        )
    if not (some := tested.any(axis=1)).all():
        warnings.append(
            f"The exposures {listing(exposures[~some])} were not tested: among the "
            "controls they are constant, or repeat other exposures and confounders."
        )
    if rivals:
        pairs = [
            f"{short(levels.columns[j])!r} from {short(levels.columns[k])!r}"
            for j, k in list(rivals.items())[:MOST_NAMED]
        ]
        more = " (the column rival has more)" if len(rivals) > MOST_NAMED else ""
        warnings.append(
            f"These samples cannot tell {', or '.join(pairs)}{more}. The two move together, and "
            "either may be the one that affects the outcome, so report both."
        )
    if levels.loc[:, tested.any(axis=0)].skew().median() > _MOST_SKEW:
        warnings.append(
            "Most metabolites are strongly skewed, so a few high values decide their tests, and "
            "false discoveries may exceed the stated rate. Take logs of the intensities first."
        )
    return warnings


def _usable(
    study: Study, exposures: pd.DataFrame
) -> tuple[Study, np.ndarray, pd.DataFrame, list[str]]:
    """The study and rows that have every exposure, the exposures that vary, and what was lost."""
    a, warnings = numbers(exposures, "exposure"), []
    gappy = listing(exposures.columns[np.isnan(a).any(axis=0)])
    study, rows = study.informative(~np.isnan(a).any(axis=1))
    if not rows.any():
        raise InputError(
            f"Too many values of the exposures {gappy} are missing to compare a case with a "
            "control. Leave out the exposures that are mostly missing."
        )
    if not rows.all():
        warnings.append(
            f"{(~rows).sum():,} of {len(rows):,} samples were left out of the tests of single "
            f"metabolites, because of missing values in the exposures {gappy}."
        )
    terms = _nipals.unit_scaled(np.column_stack([study.confounders, a[rows]]))
    if study.sets is not None:
        terms = terms - pd.DataFrame(terms).groupby(study.sets).transform("mean").to_numpy()
    kept = independent(terms)[-a.shape[1] :]
    if not kept.all():
        problem = (
            f"The exposures {listing(exposures.columns[~kept])} are constant, were matched on, or "
            "repeat other exposures and confounders"
        )
        if not kept.any():
            raise InputError(f"{problem}. Give an exposure that varies, or fewer confounders.")
        warnings.append(f"{problem}, and were left out of the tests of single metabolites.")
    usable = pd.DataFrame(a[np.ix_(rows, kept)], exposures.index[rows], exposures.columns[kept])
    return study, rows, usable, warnings


def _changes(
    a: np.ndarray, population: np.ndarray, contrast: tuple[float, float] | None
) -> np.ndarray:
    if contrast is not None:
        return np.full(a.shape[1], float(contrast[1]) - float(contrast[0]))
    two_values = [len(np.unique(column)) == 2 for column in a.T]
    return np.where(two_values, np.ptp(a, axis=0), a[population].std(axis=0, ddof=1))


def _named(rows: pd.Series, others: dict[int, int], names: pd.Index) -> pd.Series:
    """In these rows, the name of the metabolite that ``others`` pairs with the row's own."""
    column = np.full(len(rows), None)
    for row in np.flatnonzero(rows).tolist():
        if (j := row % len(names)) in others:
            column[row] = names[others[j]]
    return pd.Series(column, dtype=object)


def _table(
    first: Links, alone: Slopes, second: Slopes, change: np.ndarray, alpha: float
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
    order = np.argsort(corrected)
    rates = corrected[order] / np.arange(1, len(both) + 1)
    q = np.where(tested, 1.0, np.nan)
    q[both[order]] = np.minimum(np.minimum.accumulate(rates[::-1])[::-1], 1)
    return q
