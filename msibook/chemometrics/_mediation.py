"""Natural direct and indirect effects of an exposure on a rare binary outcome."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.linalg import block_diag

from .._core.errors import InputError, check_alpha, check_count
from .._core.numbers import listing
from .._core.progress import progress
from .._core.result import Result, with_warnings
from .._core.seed import choose_seed
from . import _nipals, _plots
from ._labels import refuse_classes
from ._logistic import Study, check_study, fit_logistic, independent, wald
from ._prevalence import assess_rarity, check_prevalence
from ._tables import numbers, single, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EFFECTS = ("direct", "indirect", "total", "controlled direct", "total direct", "pure indirect")


class Question(NamedTuple):
    """The contrast a* to a, and the mediator and confounder values at which it is made."""

    interaction: bool
    contrast: tuple[float, float] = (0.0, 1.0)
    mediator_level: float = 0.0
    at: np.ndarray | None = None
    case_control: bool = True
    names: tuple[str, ...] = ("exposure", "mediator")  # the exposure, then each mediator
    prevalence: float | None = None

    @property
    def effects(self) -> tuple[str, ...]:
        """Without interaction the last three repeat the first two."""
        return EFFECTS if self.interaction else EFFECTS[:3]


class Parameters(NamedTuple):
    """Both regressions. Of several mediators, only the first interacts with the exposure."""

    theta1: Any
    theta2: Any  # one for each mediator
    theta3: Any
    level: Any  # the first mediator's mean at no exposure and the chosen confounder values
    beta1: Any  # one for each mediator
    sigma2: Any  # the first mediator's residual covariance with each, itself first

    @classmethod
    def unpack(cls, values: np.ndarray) -> Parameters:
        """From the fields laid end to end along the first axis."""
        k = (len(values) - 3) // 3
        theta1, theta2, theta3, level, beta1, sigma2 = np.split(values, np.cumsum([1, k, 1, 1, k]))
        return cls(theta1[0], theta2, theta3[0], level[0], beta1, sigma2)


def _log_effects(parameters: Parameters, question: Question) -> np.ndarray:
    """The formulas of :func:`mediate`, with products of theta2 summed over the mediators."""
    theta1, theta2, theta3, level, beta1, sigma2 = parameters
    low, high = question.contrast

    def direct(held: float) -> Any:
        slope = theta1 + theta3 * (level + beta1[0] * held + (theta2 * sigma2).sum(axis=0))
        return slope * (high - low) + theta3**2 * sigma2[0] * (high**2 - low**2) / 2

    def indirect(held: float) -> Any:
        return ((theta2 * beta1).sum(axis=0) + theta3 * held * beta1[0]) * (high - low)

    controlled = (theta1 + theta3 * question.mediator_level) * (high - low)
    total = direct(low) + indirect(high)
    effects = [direct(low), indirect(high), total, controlled, direct(high), indirect(low)]
    return np.array(effects[: len(question.effects)])


def _mediator_model(
    study: Study, a: np.ndarray, m: np.ndarray, question: Question
) -> tuple[np.ndarray, np.ndarray]:
    """The ``level``, ``beta1`` and ``sigma2`` of :class:`Parameters`, and their covariance."""
    weights = study.weights(question.case_control, question.prevalence)
    rows = weights > 0
    weights, m, confounders = weights[rows], m[rows], study.confounders[rows]
    at = weights @ confounders / len(weights) if question.at is None else question.at
    x = np.column_stack([confounders - at, a[rows]])
    scaling = _nipals.scaling(x, True)
    kept = independent(scaling.apply(x))
    spare = len(x) - kept.sum() - 1
    if not kept[-1] or spare < 1:
        raise InputError(
            f"The mediator cannot be regressed on {question.names[0]!r} in {len(x)} "
            f"{'samples' if rows.all() else 'controls'}: they are too few, or it does "
            "not vary among them given the confounders. Use fewer confounders or more samples."
        )
    x = np.column_stack([np.ones(len(x)), (x * scaling.gain)[:, kept]])
    inverse = np.linalg.pinv(x * np.sqrt(weights)[:, None]) * np.sqrt(weights)
    left = m - x @ (inverse @ m)
    sigma = (weights * left.T) @ left / spare
    to_level, to_slope = inverse[0], inverse[-1] * scaling.gain[-1]

    # Two coefficients covary as their rows of the inverse, times their mediators' residuals.
    rows_of_inverse = np.array([to_level, *[to_slope] * len(sigma)])
    mediator = [0, *range(len(sigma))]
    of_coefficients = rows_of_inverse @ rows_of_inverse.T * sigma[np.ix_(mediator, mediator)]
    # Wishart's formula, which for one mediator is 2 sigma^4 over the degrees of freedom.
    of_sigma = (sigma[0, 0] * sigma + np.outer(sigma[0], sigma[0])) * np.mean(weights**2) / spare
    return np.r_[to_level @ m[:, 0], to_slope @ m, sigma[0]], block_diag(of_coefficients, of_sigma)


def estimate(
    study: Study, a: np.ndarray, m: np.ndarray, question: Question
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The log effects through the columns of ``m``, their delta-method variances, and the
    :class:`Parameters` behind them, laid end to end."""
    terms, names = np.column_stack([a, m]), list(question.names)
    if question.interaction:
        terms = np.column_stack([terms, a * m[:, 0]])
        names.append(" x ".join(names[:2]))
    outcome = fit_logistic(study, terms, names)
    mediator, spread = _mediator_model(study, a, m, question)
    no_theta3 = (0, 0 if question.interaction else 1)
    values = np.r_[np.pad(outcome.coef, no_theta3), mediator]
    covariance = block_diag(np.pad(outcome.covariance, no_theta3), spread)
    # The effects are polynomials, so a tiny imaginary step gives their exact derivatives.
    stepped = Parameters.unpack(values[:, None] + 1e-30j * np.eye(len(values)))
    gradient = _log_effects(stepped, question).imag / 1e-30
    variance = np.einsum("ij,jk,ik->i", gradient, covariance, gradient)
    return _log_effects(Parameters.unpack(values), question), variance, values


def bootstrap_quantiles(
    study: Study, statistic: Callable[[np.ndarray, Study], np.ndarray], settings: dict[str, Any]
) -> np.ndarray:
    """The lower limit, median and upper limit of ``statistic`` over resamples, a row each."""
    count, alpha = settings["bootstrap"], settings["alpha"]
    rng, draws, reason = np.random.default_rng(settings["seed"]), [], ""
    for _ in progress(range(count), total=count, label="bootstrap"):
        try:
            draws.append(statistic(*study.resample(rng)))
        except InputError as error:
            reason = str(error)
    usable = len(draws) > count / 2
    if len(draws) < count:
        warn(
            f"{count - len(draws)} of {count} bootstrap samples could not be fitted, so the "
            f"bootstrap intervals {'may be too narrow' if usable else 'are missing'}. {reason}"
        )
    if not usable:
        return np.full((3, 1), np.nan)
    # These positions hold the nominal share of further draws even when there are few.
    return np.quantile(draws, [alpha / 2, 0.5, 1 - alpha / 2], axis=0, method="weibull")


def describe(rows: pd.DataFrame, alpha: float) -> str:
    """The first three effects in words."""
    parts = [
        f"{row.effect} {row.odds_ratio:.2f} ({row.lower:.2f} to {row.upper:.2f})"
        for row in rows.head(3).itertuples()
    ]
    return f"odds ratios with {100 * (1 - alpha):g}% intervals are {', '.join(parts)}."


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
    warnings : list of str
        Says so if the outcome is too common for the formulas.
    notes : list of str
        Says so if a case-control study without ``prevalence`` leaves that unchecked.
    """

    table: pd.DataFrame
    parameters: pd.Series
    settings: dict[str, Any]
    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def summary(self) -> str:
        """The direct, indirect and total effects."""
        low, high = self.settings["contrast"]
        effects = describe(self.table, self.settings["alpha"])
        lines = [f"For an exposure of {high:g} against {low:g}, {effects}"]
        return with_warnings(lines, self.warnings, self.notes)

    def plot_effects(self, *, ax: Axes | None = None) -> Axes:
        """Draw the effects with their intervals."""
        return _plots.forest(self.table, self.table["effect"], "odds ratio", ax)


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
    check_alpha(alpha)
    check_count("bootstrap", bootstrap, 0, most=1_000_000)
    seed = choose_seed(seed)
    check_contrast(contrast)
    check_prevalence(prevalence, case_control)
    if mediator_level is not None and not _finite(mediator_level, ()):
        raise InputError(f"mediator_level must be a number, not {mediator_level!r}.")
    study, confounders, tables = check_study(
        outcome, strata, confounders, exposure=exposure, mediator=mediator
    )
    refuse_classes(tables[1], "mediator")
    a, m = (
        numbers(single(table, name).to_frame(), name)
        for table, name in zip(tables, ("exposure", "mediator"), strict=True)
    )
    weights = study.weights(case_control, prevalence)
    values = weights @ study.confounders / weights.sum()
    for name, value in (at or {}).items():
        numeric = [] if confounders is None else confounders.select_dtypes(["number", bool]).columns
        if name not in numeric or not _finite(value, ()):
            raise InputError(
                f"at gives {name!r} the value {value!r}, but takes only numbers for numeric "
                f"confounders ({listing(numeric) or 'there are none'})."
            )
        values[study.owners == str(name)] = value
    level = (
        float(np.average(m[:, 0], weights=weights)) if mediator_level is None else mediator_level
    )
    names = (str(tables[0].columns[0]), str(tables[1].columns[0]))
    question = Question(interaction, contrast, level, values, case_control, names, prevalence)
    log_or, variance, parameters = estimate(study, a[:, 0], m, question)
    table = wald(log_or, variance, alpha)
    table.insert(0, "effect", question.effects)
    settings = {
        "matched": strata is not None,
        "interaction": interaction,
        "contrast": tuple(contrast),
        "mediator_level": level,
        "at": dict(at or {}),
        "case_control": case_control,
        "prevalence": prevalence,
        "bootstrap": bootstrap,
        "alpha": alpha,
        "seed": seed if bootstrap else None,
    }
    if bootstrap:
        low, _, high = bootstrap_quantiles(
            study, lambda rows, new: estimate(new, a[rows, 0], m[rows], question)[0], settings
        )
        table[["boot_lower", "boot_upper"]] = np.resize(np.exp([low, high]).T, (len(table), 2))
    symbols = ["theta1", "theta2", "theta3", "beta0", "beta1", "sigma2"]
    rarity = assess_rarity(study, case_control, prevalence)
    return Mediation(table, pd.Series(parameters, symbols), settings, rarity.warnings, rarity.notes)


def check_contrast(contrast: Any) -> None:
    if not _finite(contrast, (2,)) or contrast[0] == contrast[1]:
        raise InputError(f"contrast must be two different exposures, not {contrast!r}.")


def _finite(value: Any, shape: tuple[int, ...]) -> bool:
    array = np.asarray(value)
    return array.shape == shape and array.dtype.kind in "fiub" and bool(np.isfinite(array).all())
