"""Natural direct and indirect effects of an exposure through one mediator."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import InputError
from .._core.findings import Finding
from .._core.result import Result, with_warnings
from ._input.labels import refuse_classes
from ._input.tables import numbers, single
from ._mediation import effects
from ._mediation.logistic import wald
from ._mediation.study import check_study
from ._present import mediation_plots, words

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(repr=False, eq=False)
class Mediation(Result):
    """What :func:`mediate` returns.

    Attributes
    ----------
    table : DataFrame
        A row for each ``effect``: ``direct`` (pure natural), ``indirect`` (total natural) and
        their product ``total``; with interaction also ``controlled direct``, ``total direct`` and
        ``pure indirect``. Columns: ``odds_ratio``; ``lower``, ``upper`` and ``p`` by the delta
        method; ``log_or`` and its ``se``; ``boot_lower`` and ``boot_upper`` if bootstrapped.
    parameters : Series
        ``theta1``, ``theta2`` and ``theta3`` of the outcome model; ``beta0`` (which includes the
        confounders' part), ``beta1`` and ``sigma2`` of the mediator model.
    settings : dict
    warnings : list of Finding
        Says so if the outcome is too common for the formulas.
    notes : list of Finding
        Says so if a case-control study without ``prevalence`` leaves that unchecked.
    """

    table: pd.DataFrame
    parameters: pd.Series
    settings: dict[str, Any]
    warnings: list[Finding]
    notes: list[Finding]

    def summary(self) -> str:
        """The direct, indirect and total effects."""
        low, high = self.settings["contrast"]
        ratios = words.effects(self.table, self.settings["alpha"])
        line = Finding("mediation_summary.contrast", low=low, high=high, effects=ratios)
        return with_warnings([line], self.warnings, self.notes)

    def plot_effects(self, *, ax: Axes | None = None) -> Axes:
        """Draw the effects with their intervals."""
        return mediation_plots.forest(self.table, self.table["effect"], "odds ratio", ax)


def mediate(
    exposure: Any,
    mediator: Any,
    outcome: Any,
    *,
    strata: Any = None,
    confounders: Any = None,
    interaction: bool = False,
    contrast: tuple[float, float] = (0.0, 1.0),
    mediator_level: float | None = None,
    at: Mapping[str, float] | None = None,
    case_control: bool = True,
    prevalence: float | None = None,
    bootstrap: int = 0,
    alpha: float = 0.05,
    seed: int | None = None,
) -> Mediation:
    r"""Split an exposure's effect on a rare outcome into direct and indirect parts.

    The log odds of the outcome are :math:`\theta_1 a + \theta_2 m + \theta_3 a m` plus terms for
    the confounders :math:`c`, and the mediator :math:`m` is normal with mean
    :math:`\beta_0 + \beta_1 a + \beta_2^\top c` and variance :math:`\sigma^2`. For a change of
    exposure from :math:`a^*` to :math:`a`, the log odds ratios are

    .. math::

        \text{indirect} &= (\theta_2 + \theta_3 a) \beta_1 (a - a^*), \\
        \text{direct} &= [\theta_1 + \theta_3 (\beta_0 + \beta_1 a^* + \beta_2^\top c
        + \theta_2 \sigma^2)] (a - a^*) + \theta_3^2 \sigma^2 (a^2 - a^{*2}) / 2.

    They are causal only if nothing unmeasured confounds exposure, mediator and outcome, and the
    exposure affects no confounder of mediator and outcome.

    Parameters
    ----------
    exposure, mediator : Series or array
    outcome, strata, confounders
        As in :func:`odds_ratios`. Include the matching variables among the confounders: the
        mediator model needs them.
    interaction : bool
        Fit :math:`\theta_3`; otherwise it is 0.
    contrast : (float, float)
        :math:`a^*` and :math:`a`.
    mediator_level : float, optional
        Where the controlled direct effect holds the mediator; by default its mean.
    at : dict, optional
        Values of numeric confounders for the direct effects; by default their means.
    case_control : bool
        Fit the mediator model, and take those means, in the controls alone. Use False for a
        whole cohort.
    prevalence : float, optional
        In a case-control study, the share of the population that has the outcome. Cases and
        controls then both enter the mediator model, weighted to that share. Above 0.1 the summary
        warns that the outcome is not rare, as it does for a cohort with so many cases.
    bootstrap : int
        Resamples of the matched sets, or of the cases and of the controls, for percentile
        intervals; 1,000 is usual. Under 20 strata that average 10 or more people are resampled
        within, not whole.
    alpha : float
    seed : int, optional

    Returns
    -------
    Mediation

    Examples
    --------
    >>> from msibook.chemometrics import simulate_cohort
    >>> c = simulate_cohort(seed=0)
    >>> result = mediate(c.scores["x"], c.scores["y"], c.outcome, strata=c.strata)
    >>> result.table["effect"].tolist()
    ['direct', 'indirect', 'total']
    """
    intervals = effects.interval_settings(bootstrap, alpha, seed)
    effects.check_contrast(contrast)
    if mediator_level is not None and not effects.is_finite(mediator_level):
        raise InputError.of("mediation.mediator_level", value=mediator_level)
    study, confounders, (exposure, mediator) = check_study(
        outcome, strata, confounders, case_control, prevalence, exposure=exposure, mediator=mediator
    )
    refuse_classes(mediator, "mediator")
    a = numbers(single(exposure, "exposure").to_frame(), "exposure")[:, 0]
    m = numbers(single(mediator, "mediator").to_frame(), "mediator")
    if mediator_level is None:
        mediator_level = float(np.average(m[:, 0], weights=study.weights))
    values = study.weights @ study.confounders / study.weights.sum()
    for name, value in (at or {}).items():
        if name not in confounders.select_dtypes(["number", bool]) or not effects.is_finite(value):
            raise InputError.of("mediation.at", name=name, value=value)
        values[study.owners == str(name)] = value

    names = (str(exposure.columns[0]), str(mediator.columns[0]))
    question = effects.Question(interaction, contrast, mediator_level, values, names)
    log_or, variance, parameters = effects.estimate(study, a, m, question)
    table = wald(log_or, variance, alpha)
    table.insert(0, "effect", question.effects)
    settings = study.settings | {
        "interaction": interaction,
        "contrast": tuple(contrast),
        "mediator_level": mediator_level,
        "at": dict(at or {}),
        **intervals,
    }
    if bootstrap:
        low, _, high = effects.bootstrap_quantiles(
            study, lambda rows, new: effects.estimate(new, a[rows], m[rows], question)[0], settings
        )
        table["boot_lower"], table["boot_upper"] = np.exp([low, high])
    symbols = ["theta1", "theta2", "theta3", "beta0", "beta1", "sigma2"]
    return Mediation(table, pd.Series(parameters, symbols), settings, *study.rarity())
