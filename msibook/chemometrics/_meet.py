"""Meeting in the middle: from exposures, through metabolites, to disease."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_choice, check_count
from .._core.findings import Finding
from .._core.result import Result, with_warnings
from ._cross_validate import CrossValidation, pls_cross_validate
from ._input.labels import refuse_classes
from ._input.scaling import unit_scaled
from ._mediation import components
from ._mediation.effects import Question, bootstrap_quantiles, interval_settings
from ._mediation.logistic import wald
from ._mediation.study import check_study
from ._pc_pr2 import PCPR2, pc_pr2
from ._pls.rules import RULES
from ._present import mediation_plots, words
from ._regression import PLS

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_FOLDS = 7


@dataclass(repr=False, eq=False)
class MeetInTheMiddle(Result):
    """What :func:`meet_in_the_middle` returns. With no component, its tables have no effects.

    Attributes
    ----------
    table : DataFrame
        For each ``component``, the table of :class:`Mediation` for a rise of the X-score
        from the controls' mean by one of their standard deviations. Unless the variant is
        ``"published"``, each is adjusted for the other components, and ``held_out`` is the odds
        ratio from held-out scores.
    odds_ratios : DataFrame
        For each ``component`` and ``score`` (X or Y) on its own, adjusted for the confounders:
        ``odds_ratio`` for one standard deviation, ``lower``, ``upper``, ``p``, ``log_or``, ``se``.
        These are associations, which a harmless score shares with a harmful one that it follows.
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
    cross_validation : CrossValidation or None
        What chose ``n_components``, if it was not given.
    pc_pr2 : PCPR2 or None
        What the confounders, if any, explain of the metabolites.
    settings : dict
    warnings : list of Finding
        Reasons to doubt the effects, such as a common outcome. The summary repeats them.
    notes : list of Finding
        Assumptions that the data could not check.
    """

    table: pd.DataFrame
    odds_ratios: pd.DataFrame
    roc: pd.DataFrame
    scores: pd.DataFrame
    risks: pd.DataFrame
    n_components: int
    pls: PLS | None
    cross_validation: CrossValidation | None
    pc_pr2: PCPR2 | None
    settings: dict[str, Any]
    warnings: list[Finding]
    notes: list[Finding]

    def summary(self) -> str:
        """Each component's direct, indirect and total effect."""
        lines = list(words.meet_summary(self.table, self.risks["outcome"], self.settings))
        return with_warnings(lines, self.warnings, self.notes)

    def findings(self) -> list[Finding]:
        """In words: what the leading components are made of, and which of their effects hold."""
        if self.pls is None:
            return [Finding("meet_findings.none")]
        loadings = self.pls.x_loadings_, self.pls.y_loadings_
        return words.meet_findings(self.table, *loadings, self.settings["alpha"])

    def leading_components(self) -> list[int]:
        """The numbers of up to three: those with a significant indirect effect, then the first."""
        return words.leading(self.table, self.settings["alpha"])

    def methods(self) -> str:
        """A paragraph for the methods section of a paper."""
        return " ".join(words.meet_methods(len(self.scores), self.settings))

    def plot_effects(self, *, ax: Axes | None = None) -> Axes:
        """Draw the direct, indirect and total effects with their intervals."""
        labels = [f"{row.effect}, component {row.component}" for row in self.table.itertuples()]
        return mediation_plots.forest(
            self.table, labels, "odds ratio for one sd of the X-score", ax
        )

    def plot_odds_ratios(self, *, ax: Axes | None = None) -> Axes:
        """Draw each score's odds ratio with its interval."""
        labels = [f"{row.score}-score {row.component}" for row in self.odds_ratios.itertuples()]
        return mediation_plots.forest(self.odds_ratios, labels, "odds ratio for one sd", ax)

    def plot_scores(self, component: int = 1, *, ax: Axes | None = None) -> Axes:
        """Draw a component's Y-score against its X-score: a dot for each case and control."""
        check_count("component", component, most=self.n_components)
        t, u = (
            self.scores[f"{b.lower()}{component}"].rename(f"{b}-score {component}") for b in "XY"
        )
        return mediation_plots.people(t, u, self.risks["outcome"], ax)

    def plot_roc(self, *, ax: Axes | None = None) -> Axes:
        """Draw the ROC curves of the models in ``roc``."""
        return mediation_plots.roc(self.risks, self.roc, ax)


def meet_in_the_middle(
    exposures: Any,
    metabolites: Any,
    outcome: Any,
    *,
    strata: Any = None,
    confounders: Any = None,
    n_components: int | None = None,
    rule: str = "min_press",
    variant: str = "held-out",
    interaction: bool = False,
    case_control: bool = True,
    prevalence: float | None = None,
    bootstrap: int = 0,
    alpha: float = 0.05,
    seed: int | None = None,
) -> MeetInTheMiddle:
    """Find patterns of exposure and metabolism that go together, and relate them to disease.

    Both tables are replaced by their residuals on the confounders, and :class:`PLS` regresses the
    metabolites on the exposures without seeing the outcome. Each pair of scores then goes to
    :func:`odds_ratios` and to :func:`mediate`, with the X-score as exposure and the Y-score as
    mediator; the assumptions of :func:`mediate` apply. Labelled inputs are aligned by id.

    The X-scores are uncorrelated, so exposures that correlate are shared among the components,
    and each effect is that of the whole mixture in the loadings. For single exposures and single
    metabolites, use :func:`mediate_features`.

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
    rule : {"min_press", "parsimonious", "q2", "any_response"}
        The rule of :func:`pls_cross_validate`. With many metabolites the default seldom keeps
        noise, and the others miss exposures that move only a few of them.
    variant : {"held-out", "published"}
        PLS makes its scores correlate even in noise, so they overstate the indirect effect.
        ``"held-out"`` also estimates each effect from scores whose weights were fitted without
        the sample's fold, which understate it. Intervals then span both estimates' intervals, and
        ``p`` is the larger of the two, or 1 if they disagree in sign. It also adjusts each
        component for the others: their X-scores are confounders, their Y-scores further mediators,
        and intervals allow for how much the components mix from fold to fold.
        ``"published"`` takes each component alone, with plain delta-method and percentile
        intervals. With one component, both give the same ``odds_ratio``, ``log_or`` and ``se``.
    interaction : bool
        Let the effect of the Y-score depend on the X-score.
    case_control : bool
        Let the controls stand for the population. Use False for a whole cohort.
    prevalence : float, optional
        The share of the population that has the outcome, as in :func:`mediate`.
    bootstrap : int
        Resamples for percentile intervals; 1,000 is usual. Each redoes the residuals, the PLS
        and both regressions, whereas the delta method takes the scores as given.
    alpha : float
        Intervals have confidence ``1 - alpha``.
    seed : int, optional
        Only the bootstrap is random.

    Returns
    -------
    MeetInTheMiddle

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
    intervals = interval_settings(bootstrap, alpha, seed)
    check_choice("rule", rule, RULES)
    check_choice("variant", variant, ("held-out", "published"))
    if n_components is not None:
        check_count("n_components", n_components)
    tables = {"exposures": exposures, "metabolites": metabolites}
    study, confounders, (exposures, metabolites) = check_study(
        outcome, strata, confounders, case_control, prevalence, **tables
    )
    refuse_classes(metabolites, "metabolites")
    x_raw, x = components.adjusted(exposures, "exposures", study)
    y_raw, y = components.adjusted(metabolites, "metabolites", study)

    # Folds follow the sorted ids, so that the order of the rows does not matter.
    if (units := study.units()) is None:
        units = pd.factorize(x.index, sort=True)[0]
    if units.max() < 2:
        raise InputError.of("meet.too_few")
    validation, folds = None, units % _FOLDS
    if n_components is None:
        validation = pls_cross_validate(x, y, folds=folds, groups=units, rule=rule)
        n_components = validation.n_components
    model, t, u = None, np.empty((len(x), 0)), np.empty((len(x), 0))
    if n_components:
        model = PLS(n_components).fit(x, y)
        t, u = (components.standard(s, study) for s in (model.x_scores_, model.y_scores_))
    count, question = t.shape[1], Question(interaction)

    warnings, notes = study.rarity() if count else ([], [])
    if variant == "held-out":
        x_unit, y_unit = unit_scaled(x.to_numpy()), unit_scaled(y.to_numpy())
        pathways = components.Pathways(x_unit, y_unit, t, u, folds)
        table, doubts, together = components.held_out(study, pathways, question, alpha)
    else:
        together = False
        table = wald(*components.log_effects(study, (t, u), question, together), alpha)
        doubts = [Finding("meet.published")] if count > 1 else []
    table.insert(0, "component", np.repeat(np.arange(count) + 1, len(question.effects)))
    table.insert(1, "effect", np.tile(question.effects, count))
    if model is not None:
        doubts += components.doubt_sharing(model.x_loadings_, table, alpha)
    elif validation is not None and validation.choices["min_press"]:
        doubts.append(Finding("meet.strict_rule", name=rule))

    settings = study.settings | {
        "n_exposures": x.shape[1],
        "n_metabolites": y.shape[1],
        "n_components": count,
        "rule": None if validation is None else rule,
        "variant": variant,
        "adjusted_for_others": together,
        "confounders": list(map(str, confounders)),
        "interaction": interaction,
        **intervals,
    }
    if bootstrap and count:
        redo = partial(components.resampled_effects, [x_raw, y_raw], t, question, together)
        low, middle, high = bootstrap_quantiles(study, redo, settings)
        if variant == "held-out":
            # Refitting overfits a second time, so only the resamples' spread is used.
            estimates = table["log_or"], np.log(table["held_out"])
            low = low - middle + np.minimum(*estimates)
            high = high - middle + np.maximum(*estimates)
        table["boot_lower"], table["boot_upper"] = np.exp([low, high])

    scores = {f"{b}{h + 1}": s[:, h] for h in range(count) for b, s in (("x", t), ("y", u))}
    roc, risks = components.compare_models(study, t, u, alpha)
    return MeetInTheMiddle(
        table=table,
        odds_ratios=components.score_odds_ratios(study, t, u, alpha),
        roc=roc,
        scores=pd.DataFrame(scores, index=x.index),
        risks=pd.DataFrame({"outcome": study.y.astype(int)} | risks, index=x.index),
        n_components=count,
        pls=model,
        cross_validation=validation,
        pc_pr2=None if confounders.empty else pc_pr2(metabolites, confounders),
        settings=settings,
        warnings=warnings + doubts,
        notes=notes,
    )
