"""Meeting in the middle: from exposures, through metabolites, to disease."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import InputError, check_choice, check_count, listing
from .._result import Result
from . import _nipals, _plots
from ._confounders import PCPR2Result, pc_pr2, residuals
from ._cross_validate import RULES, CrossValidationResult, pls_cross_validate
from ._link import link_p
from ._logistic import Study, check_alpha, check_study, fit_logistic, wald
from ._mediation import Question, add_bootstrap, describe, estimate
from ._pls import PLS
from ._roc import compare_models
from ._tables import check_present, numbers, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(repr=False, eq=False)
class MeetInTheMiddleResult(Result):
    """What :func:`meet_in_the_middle` returns. With no component, its tables have no effects.

    Attributes
    ----------
    table : DataFrame
        For each ``component``, the table of :class:`MediationResult` for a rise of the X-score
        from the controls' mean by one of their standard deviations. ``link_p`` tests whether
        exposures and metabolites are related in the controls, given confounders and earlier
        X-scores. An indirect effect's ``p`` is never below it, and if it exceeds ``alpha`` that
        effect's intervals are widened to include 1.
    odds_ratios : DataFrame
        For each ``component`` and ``score`` (X or Y) on its own, adjusted for the confounders:
        ``odds_ratio`` for one standard deviation, ``lower``, ``upper``, ``p``, ``log_or``, ``se``.
    roc : DataFrame
        For each ``model`` (confounders; with the X-scores; with the Y-scores): the ``auc`` on the
        fitted samples with ``lower`` and ``upper``, and the likelihood-ratio ``p`` against the
        confounders alone.
    scores : DataFrame
        Each sample's ``x1``, ``y1``, ``x2``, ..., with mean 0 and sd 1 among the controls.
    risks : DataFrame
        Each sample's ``outcome``, and its log odds, up to a constant, under each model of ``roc``.
    n_components : int
    pls : PLS or None
        The model of the adjusted metabolites on the adjusted exposures.
    cross_validation : CrossValidationResult or None
        What chose ``n_components``, if it was not given.
    pc_pr2 : PCPR2Result or None
        What the confounders, if any, explain of the metabolites.
    settings : dict
    """

    table: pd.DataFrame
    odds_ratios: pd.DataFrame
    roc: pd.DataFrame
    scores: pd.DataFrame
    risks: pd.DataFrame
    n_components: int
    pls: PLS | None
    cross_validation: CrossValidationResult | None
    pc_pr2: PCPR2Result | None
    settings: dict[str, Any]

    def summary(self) -> str:
        """Each component's direct, indirect and total effect."""
        cases, alpha = int(self.risks["outcome"].sum()), self.settings["alpha"]
        lines = [f"{cases} cases and {len(self.risks) - cases} controls."]
        if not self.n_components:
            lines.append(
                "No component is significant: the exposures do not predict the metabolites of "
                "held-out samples, so no effect was estimated. Set n_components to fit one anyway."
            )
        for component, rows in self.table.groupby("component"):
            lines.append(f"For one sd of X-score {component}, {describe(rows, alpha)}")
            if (p := rows["link_p"].iloc[0]) > alpha:
                lines.append(f"Its link to the metabolites may be chance (p = {p:.2g}).")
        return "\n".join(lines)

    def plot_effects(self, *, ax: Axes | None = None) -> Axes:
        """Draw the direct, indirect and total effects with their intervals."""
        labels = [f"{row.effect}, component {row.component}" for row in self.table.itertuples()]
        return _plots.forest(self.table, labels, "odds ratio for one sd of the X-score", ax)

    def plot_odds_ratios(self, *, ax: Axes | None = None) -> Axes:
        """Draw each score's odds ratio with its interval."""
        labels = [f"{row.score}-score {row.component}" for row in self.odds_ratios.itertuples()]
        return _plots.forest(self.odds_ratios, labels, "odds ratio for one sd", ax)

    def plot_roc(self, *, ax: Axes | None = None) -> Axes:
        """Draw the ROC curves of the models in ``roc``."""
        return _plots.roc(self.risks, self.roc, ax)


def meet_in_the_middle(
    exposures: Any,
    metabolites: Any,
    outcome: Any,
    *,
    strata: Any = None,
    confounders: Any = None,
    n_components: int | None = None,
    rule: str = "min_press",
    interaction: bool = False,
    case_control: bool = True,
    bootstrap: int = 0,
    alpha: float = 0.05,
    seed: int | None = None,
) -> MeetInTheMiddleResult:
    """Find patterns of exposure and metabolism that go together, and relate them to disease.

    Both tables are replaced by their residuals on the confounders, and :class:`PLS` regresses the
    metabolites on the exposures without seeing the outcome. Each pair of scores then goes to
    :func:`odds_ratios` and to :func:`mediate`, with the X-score as exposure and the Y-score as
    mediator; the assumptions of :func:`mediate` apply. Labelled inputs are aligned by id.

    Parameters
    ----------
    exposures, metabolites : DataFrame or array
        Numeric, with a row for each sample. Values may be missing.
    outcome : Series or array
        1 or True for a case, 0 or False for a control.
    strata : Series or array, optional
        Each sample's matched set. Sets without a case or a control are left out, with a warning.
    confounders : DataFrame, optional
        Including the matching variables. Text and categorical columns are treated as categories.
    n_components : int, optional
        By default chosen by seven-fold cross-validation that keeps matched sets whole.
    rule : {"min_press", "q2", "any_response"}
        The stopping rule of :func:`pls_cross_validate`.
    interaction : bool
        Let the effect of the Y-score depend on the X-score.
    case_control : bool
        Let the controls stand for the population. Use False for a whole cohort.
    bootstrap : int
        Resamples for percentile intervals; 1,000 is usual. Each redoes the residuals, the PLS
        and both regressions, whereas the delta method takes the scores as given.
    alpha : float
        Intervals have confidence ``1 - alpha``.
    seed : int, optional
        Only the bootstrap is random.

    Returns
    -------
    MeetInTheMiddleResult

    Examples
    --------
    >>> from msibook.chemometrics import simulate_cohort
    >>> c = simulate_cohort(seed=0)
    >>> result = meet_in_the_middle(
    ...     c.exposures, c.metabolites, c.outcome, strata=c.strata, confounders=c.confounders
    ... )
    >>> indirect = result.table.set_index("effect").loc["indirect"]
    >>> bool(indirect["lower"] < c.truth["indirect"] < indirect["upper"])
    True
    """
    check_alpha(alpha)
    check_count("bootstrap", bootstrap, 0)
    check_choice("rule", rule, RULES)
    if n_components is not None:
        check_count("n_components", n_components)
    study, confounders, tables = check_study(
        outcome, strata, confounders, exposures=exposures, metabolites=metabolites
    )
    x_raw, x = _adjusted(tables[0], "exposures", study)
    y_raw, y = _adjusted(tables[1], "metabolites", study)
    validation = None
    if n_components is None:
        units = len(x) if study.sets is None else int(study.sets.max()) + 1
        validation = pls_cross_validate(x, y, folds=min(7, units), groups=study.sets, rule=rule)
        n_components = validation.n_components
    model, t, u = None, np.empty((len(x), 0)), np.empty((len(x), 0))
    if n_components:
        model = PLS(n_components).fit(x, y)
        t, u = (_standard(s, study, case_control) for s in (model.x_scores_, model.y_scores_))
    count = t.shape[1]
    settings = {
        "n_components": count,
        "rule": None if validation is None else rule,
        "matched": strata is not None,
        "confounders": [] if confounders is None else list(map(str, confounders)),
        "interaction": interaction,
        "case_control": case_control,
        "bootstrap": bootstrap,
        "alpha": alpha,
        "seed": seed,
    }
    question = Question(interaction, case_control=case_control)
    table = wald(*_effects(study, t, u, question), alpha)
    table.insert(0, "component", np.repeat(np.arange(count) + 1, len(question.effects)))
    table.insert(1, "effect", np.tile(question.effects, count))

    def refit(rows: np.ndarray, new: Study) -> np.ndarray:
        xs, ys = (_unit(residuals(raw[rows], new.confounders)) for raw in (x_raw, y_raw))
        found = _nipals.fit(xs, ys, count)
        if len(found.w) < count:
            raise InputError(f"A resample held fewer than {count} components.")
        # A component's sign is arbitrary, so each is turned to face the original.
        sign = np.where((found.t * t[rows].T).sum(axis=1) < 0, -1, 1)
        pair = (_standard(s.T * sign, new, case_control) for s in (found.t, found.y_scores(ys)))
        return _effects(new, next(pair), next(pair), question)[0]

    if bootstrap and count:
        add_bootstrap(table, study, refit, settings)
    rows = study.population(case_control)
    xs, ys = _unit(x.to_numpy())[rows], _unit(y.to_numpy())[rows]
    links = [link_p(xs, ys, np.c_[study.confounders, t[:, :h]][rows]) for h in range(count)]
    _allow_for_chance_links(table, np.repeat(links, len(question.effects)), alpha)

    scores = {f"{b}{h + 1}": s[:, h] for h in range(count) for b, s in (("x", t), ("y", u))}
    roc, risks = compare_models(study, t, u, alpha)
    return MeetInTheMiddleResult(
        table=table,
        odds_ratios=_score_odds_ratios(study, scores, alpha),
        roc=roc,
        scores=pd.DataFrame(scores, index=x.index),
        risks=pd.DataFrame({"outcome": study.y.astype(int)} | risks, index=x.index),
        n_components=count,
        pls=model,
        cross_validation=validation,
        pc_pr2=None if confounders is None else pc_pr2(tables[1], confounders),
        settings=settings,
    )


def _adjusted(table: pd.DataFrame, name: str, study: Study) -> tuple[np.ndarray, pd.DataFrame]:
    """The columns that vary given the confounders: as they were, and as residuals."""
    values = numbers(table, name)
    check_present(table, values, name, axis=0)
    check_present(table, values, name, axis=1)
    left = residuals(values, study.confounders)
    varies = np.nan_to_num(left).any(axis=0)
    if not varies.all():
        problem = (
            f"The {name} {listing(table.columns[~varies])} are constant, or fully explained by "
            "the confounders"
        )
        if not varies.any():
            raise InputError(f"{problem}. Give {name} that vary, or fewer confounders.")
        warn(f"{problem}, and were left out.")
        check_present(table, values[:, varies], name, axis=1)
    return values[:, varies], pd.DataFrame(left[:, varies], table.index, table.columns[varies])


def _unit(values: np.ndarray) -> np.ndarray:
    return _nipals.scaling(values, True).apply(values)


def _standard(scores: Any, study: Study, case_control: bool) -> np.ndarray:
    """In the population's units, which do not depend on how many cases were sampled."""
    scores = np.asarray(scores)
    scaling = _nipals.scaling(scores[study.population(case_control)], True)
    if not scaling.gain.all():
        raise InputError("A score is constant among the controls. Add controls that differ.")
    return scaling.apply(scores)


def _effects(
    study: Study, t: np.ndarray, u: np.ndarray, question: Question
) -> tuple[np.ndarray, np.ndarray]:
    """The log effects of all components, one after another, and their variances."""
    log_or, variance = np.zeros((2, t.shape[1], len(question.effects)))
    for h in range(t.shape[1]):
        named = question._replace(names=(f"X-score {h + 1}", f"Y-score {h + 1}"))
        log_or[h], variance[h], _ = estimate(study, t[:, h], u[:, h], named)
    return log_or.ravel(), variance.ravel()


def _allow_for_chance_links(table: pd.DataFrame, links: np.ndarray, alpha: float) -> None:
    """PLS makes its scores correlate even in noise, which neither interval knows."""
    table["link_p"] = links
    indirect = table["effect"].isin(["indirect", "pure indirect"]).to_numpy()
    table["p"] = np.where(indirect, np.maximum(table["p"], links), table["p"])
    doubtful = indirect & (links > alpha)
    for column in table.columns.intersection(["lower", "upper", "boot_lower", "boot_upper"]):
        widen = np.minimum if column.endswith("lower") else np.maximum
        table[column] = np.where(doubtful, widen(table[column], 1.0), table[column])


def _score_odds_ratios(study: Study, scores: dict[str, np.ndarray], alpha: float) -> pd.DataFrame:
    fits = [
        fit_logistic(study, score[:, None], [f"{name[0].upper()}-score {name[1:]}"])
        for name, score in scores.items()
    ]
    table = wald(np.ravel([f.coef for f in fits]), np.ravel([f.covariance for f in fits]), alpha)
    table.insert(0, "component", np.arange(len(scores)) // 2 + 1)
    table.insert(1, "score", [name[0].upper() for name in scores])
    return table
