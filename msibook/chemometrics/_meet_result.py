"""The result of meeting in the middle: its tables, its words and its plots."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import check_count
from .._core.result import Result, with_warnings
from . import _mediation_plots, _plots
from ._confounders import PCPR2
from ._cross_validate import RULES, CrossValidation
from ._mediation import describe
from ._pls import PLS
from ._prevalence import describe_population

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST_PATTERN = 80  # letters, so that the findings leave room for warnings on a report's screen
_MOST_DESCRIBED = 3  # components in the findings, and variables that name each side of one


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
    warnings : list of str
        Reasons to doubt the effects, such as a common outcome. The summary repeats them.
    notes : list of str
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
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def summary(self) -> str:
        """Each component's direct, indirect and total effect."""
        cases, alpha = int(self.risks["outcome"].sum()), self.settings["alpha"]
        lines = [f"{cases} cases and {len(self.risks) - cases} controls."]
        if not self.n_components:
            lines.append(
                "No component is significant: the exposures do not predict the metabolites as a "
                "whole in held-out samples, so no effect was estimated. That does not rule out "
                "single mediators, which mediate_features tests."
            )
        for component, rows in self.table.groupby("component"):
            lines.append(f"For one sd of X-score {component}, {describe(rows, alpha)}")
        if self.settings.get("adjusted_for_others"):
            lines.append("Each component is adjusted for the others.")
        return with_warnings(lines, self.warnings, self.notes)

    def findings(self) -> list[str]:
        """In words: what the leading components are made of, and which of their effects hold."""
        if self.pls is None:
            return [
                "No component is significant: the exposures do not predict the metabolites as a "
                "whole. That does not rule out an effect through a few of them."
            ]
        alpha, lines = self.settings["alpha"], []
        significant = self.table.query("effect == 'indirect' and p <= @alpha")["component"]
        leading = self.leading_components()[: max(1, len(significant))]
        for h in leading:
            rows = self.table[self.table["component"] == h]
            direct, indirect = rows.iloc[0], rows.iloc[1]
            verdict = "It has no clear effect through the metabolites"
            if indirect["p"] <= alpha:
                verb = "raises" if indirect["log_or"] > 0 else "lowers"
                verdict = f"It {verb} the odds through the metabolites"
            if direct["p"] <= alpha:
                verb = "raises" if direct["log_or"] > 0 else "lowers"
                verdict += (
                    f", and {verb} {'them' if indirect['p'] <= alpha else 'the odds'} directly"
                )
            lines.append(
                f"Component {h} links {_pattern(self.pls.x_loadings_[h])} to "
                f"{_pattern(self.pls.y_loadings_[h])}. {verdict}: for one sd, "
                f"{describe(rows, alpha)}"
            )
        if self.n_components > len(leading):
            verb = "have" if len(significant) > 1 else "has"
            count = len(significant) or "None"
            lines[0] = (
                f"{count} of {self.n_components} components {verb} an indirect effect. {lines[0]}"
            )
        return lines

    def leading_components(self) -> list[int]:
        """The numbers of up to three: those with a significant indirect effect, then the first."""
        indirect = self.table[self.table["effect"] == "indirect"]
        order = np.argsort(indirect["p"].to_numpy() > self.settings["alpha"], kind="stable")
        return indirect["component"].iloc[order[:_MOST_DESCRIBED]].tolist()

    def methods(self) -> str:
        """A paragraph for the methods section of a paper."""
        settings = self.settings
        sentences = [
            f"Following Assi et al. (2015), {settings['n_metabolites']:,} metabolic variables were "
            f"related to {settings['n_exposures']:,} "
            f"{'exposure' if settings['n_exposures'] == 1 else 'exposures'} in "
            f"{len(self.scores):,} samples by partial least squares regression."
        ]
        if settings["confounders"]:
            sentences.append(
                f"Both were first replaced by residuals on {', '.join(settings['confounders'])}."
            )
        if settings["rule"] is None:
            sentences.append(f"The number of components was fixed at {self.n_components}.")
        else:
            sentences.append(
                f"The number of components, {self.n_components}, was chosen by seven-fold "
                f"cross-validation ({RULES[settings['rule']]})."
            )
        if not self.n_components:
            return " ".join(sentences)
        sentences += [
            "Natural direct and indirect effects of each X-score through its Y-score were "
            f"estimated by {'conditional ' if settings['matched'] else ''}logistic regression, "
            f"{'with' if settings['interaction'] else 'without'} an interaction between the "
            "scores, using formulas for a rare outcome.",
            f"The mediator was modelled in {describe_population(settings)}.",
        ]
        if settings["adjusted_for_others"]:
            sentences.append(
                "The other X-scores entered as confounders, and the other Y-scores, without "
                "deflation, as further mediators. A jackknife over the folds allowed for chance "
                "mixing of the components."
            )
        intervals = (
            f"{100 * (1 - settings['alpha']):g}% intervals were computed by the delta method"
        )
        if settings["bootstrap"]:
            intervals += (
                f" and from {settings['bootstrap']:,} bootstrap resamples (seed {settings['seed']})"
            )
        sentences.append(f"{intervals}.")
        if settings["variant"] == "held-out":
            sentences.append("They were widened to cover the estimates from held-out scores.")
        return " ".join(sentences)

    def plot_effects(self, *, ax: Axes | None = None) -> Axes:
        """Draw the direct, indirect and total effects with their intervals."""
        labels = [f"{row.effect}, component {row.component}" for row in self.table.itertuples()]
        return _plots.forest(self.table, labels, "odds ratio for one sd of the X-score", ax)

    def plot_odds_ratios(self, *, ax: Axes | None = None) -> Axes:
        """Draw each score's odds ratio with its interval."""
        labels = [f"{row.score}-score {row.component}" for row in self.odds_ratios.itertuples()]
        return _plots.forest(self.odds_ratios, labels, "odds ratio for one sd", ax)

    def plot_scores(self, component: int = 1, *, ax: Axes | None = None) -> Axes:
        """Draw a component's Y-score against its X-score: a dot for each case and control."""
        check_count("component", component, most=self.n_components)
        t, u = (
            self.scores[f"{b.lower()}{component}"].rename(f"{b}-score {component}") for b in "XY"
        )
        return _mediation_plots.people(t, u, self.risks["outcome"], ax)

    def plot_roc(self, *, ax: Axes | None = None) -> Axes:
        """Draw the ROC curves of the models in ``roc``."""
        return _plots.roc(self.risks, self.roc, ax)


def _pattern(loadings: pd.Series) -> str:
    """The variables that load at least half as much as the first, with their directions."""
    strong = loadings[loadings.abs() >= loadings.abs().max() / 2]
    strong = strong.iloc[np.argsort(-strong.abs().to_numpy(), kind="stable")]
    unit = " ppm" if loadings.index.name == "ppm" else ""
    named = [
        f"{'high' if value > 0 else 'low'} {_mediation_plots.short(name)}{unit}"
        for name, value in strong.head(_MOST_DESCRIBED).items()
    ]
    if len("".join(named)) > _LONGEST_PATTERN:
        named = named[:1]
    more = f" (and {len(strong) - len(named):,} more)" if len(strong) > len(named) else ""
    return ", ".join(named) + more
