"""Testing each of many metabolites as a mediator, with a false discovery rate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._core.errors import InputError, check_alpha
from .._core.findings import Finding
from .._core.result import Result, with_warnings
from ._input.labels import refuse_classes
from ._input.tables import numbers
from ._mediation.effects import check_contrast
from ._mediation.scan import scan_metabolites, usable_exposures
from ._mediation.study import check_study
from ._present import mediation_plots, words

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(repr=False, eq=False)
class FeatureMediation(Result):
    """What :func:`mediate_features` returns.

    Attributes
    ----------
    table : DataFrame
        A row for each ``exposure`` and ``feature``, strongest evidence first. Untested rows are
        NaN.

        - ``odds_ratio``, ``lower``, ``upper``: the indirect effect of the exposure's ``change``
          through this feature, by the delta method, not adjusted for the number of tests.
        - ``p``: the larger of ``p_exposure`` and ``p_outcome``. ``q``: its false discovery rate
          over the whole table, or 1 if a leg's p-value is above ``alpha / 2``.
        - ``slope``, ``p_exposure``: the first leg, in standard deviations of the feature.
        - ``outcome_or``, ``p_outcome``: the second leg, for one standard deviation, given the
          ``predictors``. The p-value is at least that without them.
        - ``odds_ratio_alone``, ``p_alone``, ``q_alone``: the same with no other feature in the
          model, as :func:`mediate` has it.
        - ``rival``: for a mediator, a feature so like it that, beside it, the second leg is not
          significant. Either may be the real one.
        - ``explained_by``: if only ``q_alone`` passes, the predictor that the feature follows
          most closely.
        - ``n``: the samples that have a value.
    predictors : list
        The features that predict the outcome best, for which the others are adjusted.
    exposures, metabolites : DataFrame
    outcome : Series
        The samples that were analysed, for the plots.
    settings : dict
    warnings : list of Finding
        Reasons to doubt the result, such as a common outcome. The summary repeats them.
    notes : list of Finding
        Assumptions that the data could not check.
    """

    table: pd.DataFrame
    predictors: list[Any]
    exposures: pd.DataFrame
    metabolites: pd.DataFrame
    outcome: pd.Series
    settings: dict[str, Any]
    warnings: list[Finding]
    notes: list[Finding]

    @property
    def mediators(self) -> pd.DataFrame:
        """The rows of the table with ``q`` at most ``alpha``."""
        return self.table[self.table["q"] <= self.settings["alpha"]]

    def findings(self) -> list[Finding]:
        """The summary's sentences, without its warnings and notes."""
        return list(words.mediators_findings(self.table, self.settings["alpha"]))

    def summary(self) -> str:
        """The mediators, and the metabolites that pass only when tested alone."""
        return with_warnings(self.findings(), self.warnings, self.notes)

    def methods(self) -> str:
        """A paragraph for the methods section of a paper."""
        said = words.mediators_methods(
            self.exposures, self.metabolites, self.predictors, self.settings
        )
        return " ".join(said)

    def plot_legs(self, *, ax: Axes | None = None) -> Axes:
        """Draw the evidence for each row's two legs. Mediators are far out on both axes."""
        return mediation_plots.legs(self.table, self.settings["alpha"], ax)

    def plot_effects(self, *, top: int = 10, ax: Axes | None = None) -> Axes:
        """Draw the indirect effects of the first ``top`` rows, with their intervals."""
        return mediation_plots.effects(self.table, top, self.settings["alpha"], ax)

    def plot_feature(self, feature: Any, *, exposure: Any = None, ax: Axes | None = None) -> Axes:
        """Draw a feature against an exposure, by default its strongest: a dot for each sample."""
        rows = self.table[self.table["feature"] == feature]
        if rows.empty:
            raise InputError.of("mediators.unknown_feature", name=feature, known=self.metabolites)
        exposure = rows["exposure"].iloc[0] if exposure is None else exposure
        if exposure not in self.exposures:
            raise InputError.of("mediators.unknown_exposure", name=exposure, known=self.exposures)
        return mediation_plots.people(
            self.exposures[exposure], self.metabolites[feature], self.outcome, ax
        )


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
    if contrast is not None:
        check_contrast(contrast)
    tables = {"exposure": exposure, "metabolites": metabolites}
    study, confounders, (exposures, levels) = check_study(
        outcome, strata, confounders, case_control, prevalence, **tables
    )
    refuse_classes(levels, "metabolites")
    warnings, notes = study.rarity()
    study, rows, exposures, left_out = usable_exposures(study, exposures)
    levels = pd.DataFrame(numbers(levels, "metabolites")[rows], exposures.index, levels.columns)
    table, predictors, doubts = scan_metabolites(study, exposures, levels, contrast, alpha)
    settings = study.settings | {
        "confounders": list(map(str, confounders)),
        "contrast": None if contrast is None else tuple(contrast),
        "alpha": alpha,
    }
    return FeatureMediation(
        table=table,
        predictors=predictors,
        exposures=exposures,
        metabolites=levels,
        outcome=pd.Series(study.y.astype(int), levels.index, name="outcome"),
        settings=settings,
        warnings=warnings + left_out + doubts,
        notes=notes,
    )
