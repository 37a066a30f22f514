"""The result of testing single mediators: its table, its words and its plots."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._core.errors import InputError
from .._core.numbers import listing
from .._core.result import Result, with_warnings
from . import _mediation_plots
from ._mediation_plots import short, written
from ._prevalence import describe_population

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_NAMED = 3  # in the summary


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
    warnings : list of str
        Reasons to doubt the result, such as a common outcome. The summary repeats them.
    notes : list of str
        Assumptions that the data could not check.
    """

    table: pd.DataFrame
    predictors: list[Any]
    exposures: pd.DataFrame
    metabolites: pd.DataFrame
    outcome: pd.Series
    settings: dict[str, Any]
    warnings: list[str]
    notes: list[str]

    @property
    def mediators(self) -> pd.DataFrame:
        """The rows of the table with ``q`` at most ``alpha``."""
        return self.table[self.table["q"] <= self.settings["alpha"]]

    def findings(self) -> list[str]:
        """The summary's sentences, without its warnings and notes."""
        alpha, found = self.settings["alpha"], self.mediators
        tested = self.table.dropna(subset="p")
        count, several = found["feature"].nunique(), tested["exposure"].nunique()
        subject = f"one of the {several} exposures"
        if several == 1:
            subject = short(tested["exposure"].iloc[0])
        lines = [
            f"Tested one by one, {count or 'none'} of {tested['feature'].nunique():,} metabolites "
            f"can be shown to mediate an effect of {subject}, at a false discovery rate of "
            f"{100 * alpha:g}%."
        ]
        for row in found.head(MOST_NAMED).itertuples():
            lines.append(
                f"Through {short(row.feature)}, a change of {row.change:.3g} in "
                f"{short(row.exposure)} has an odds ratio of {row.odds_ratio:#.3g} "
                f"({row.lower:#.3g} to {row.upper:#.3g}; q = {row.q:.2g})."
            )
        if len(found) > MOST_NAMED:
            lines[-1] += f" The table has {len(found) - MOST_NAMED:,} more."
        followers = tested[tested["explained_by"].notna() & ~tested.feature.isin(found.feature)]
        if len(followers):
            names = followers["feature"].unique()
            leaders = listing(map(short, followers["explained_by"].unique()), MOST_NAMED)
            lines.append(
                f"Tested alone, {listing(map(short, names), MOST_NAMED)} would pass, but not "
                f"beside {leaders}. Such a metabolite may be a bystander, or part of the same "
                "pathway."
            )
        return lines

    def summary(self) -> str:
        """The mediators, and the metabolites that pass only when tested alone."""
        return with_warnings(self.findings(), self.warnings, self.notes)

    def methods(self) -> str:
        """A paragraph for the methods section of a paper."""
        settings = self.settings
        sentences = [
            f"Each of {self.metabolites.shape[1]:,} metabolic variables was tested as a mediator "
            f"in {len(self.outcome):,} samples by the joint significance of two regressions.",
            "The first was linear, of the variable on the exposure in "
            f"{describe_population(settings)}, with the larger of the usual and the HC3 standard "
            f"error{', and had to hold within matched sets too' if settings['matched'] else ''}.",
            f"The second was a {'conditional ' if settings['matched'] else ''}logistic regression "
            "of the outcome on the variable and the exposure.",
        ]
        if self.predictors:
            sentences.append(
                "It had to hold both alone and given the variables that stepwise selection chose "
                f"as predictors of the outcome ({', '.join(map(written, self.predictors))})."
            )
        if settings["confounders"]:
            sentences.append(f"Both were adjusted for {', '.join(settings['confounders'])}.")
        if self.exposures.shape[1] > 1:
            sentences.append(f"The {self.exposures.shape[1]} exposures entered both together.")
        sentences.append(
            f"The false discovery rate was held at {100 * settings['alpha']:g}% over all tests by "
            "the procedure of Bogomolov and Heller (2018), as in Sampson et al. (2018). Indirect "
            "odds ratios assume a rare outcome and no interaction."
        )
        return " ".join(sentences)

    def plot_legs(self, *, ax: Axes | None = None) -> Axes:
        """Draw the evidence for each row's two legs. Mediators are far out on both axes."""
        return _mediation_plots.legs(self.table, self.settings["alpha"], ax)

    def plot_effects(self, *, top: int = 10, ax: Axes | None = None) -> Axes:
        """Draw the indirect effects of the first ``top`` rows, with their intervals."""
        return _mediation_plots.effects(self.table, top, self.settings["alpha"], ax)

    def plot_feature(self, feature: Any, *, exposure: Any = None, ax: Axes | None = None) -> Axes:
        """Draw a feature against an exposure, by default its strongest: a dot for each sample."""
        rows = self.table[self.table["feature"] == feature]
        if rows.empty:
            raise InputError(f"There is no feature {feature!r}: {listing(self.metabolites)}.")
        exposure = rows["exposure"].iloc[0] if exposure is None else exposure
        if exposure not in self.exposures:
            raise InputError(f"There is no exposure {exposure!r}: {listing(self.exposures)}.")
        return _mediation_plots.people(
            self.exposures[exposure], self.metabolites[feature], self.outcome, ax
        )
