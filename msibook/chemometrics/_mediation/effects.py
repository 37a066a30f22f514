"""Natural direct and indirect effects on a rare outcome, by the delta method and the bootstrap."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
from scipy.linalg import block_diag

from ..._core.errors import InputError, check_alpha, check_count, warn
from ..._core.findings import Finding
from ..._core.progress import progress
from ..._core.seed import choose_seed
from .._input.covariates import independent
from .._input.scaling import Scaling
from .logistic import fit_logistic
from .study import Study

EFFECTS = ("direct", "indirect", "total", "controlled direct", "total direct", "pure indirect")


class Question(NamedTuple):
    """The contrast a* to a, and the mediator and confounder values at which it is made."""

    interaction: bool
    contrast: tuple[float, float] = (0.0, 1.0)
    mediator_level: float = 0.0
    at: np.ndarray | None = None
    names: tuple[str, ...] = ("exposure", "mediator")  # the exposure, then each mediator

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
    def unpack(cls, values: np.ndarray) -> Self:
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
    weights = study.weights
    rows = weights > 0
    weights, m, confounders = weights[rows], m[rows], study.confounders[rows]
    at = weights @ confounders / len(weights) if question.at is None else question.at
    x = np.column_stack([confounders - at, a[rows]])
    scaling = Scaling.of(x)
    kept = independent(scaling.apply(x))
    spare = len(x) - kept.sum() - 1
    if not kept[-1] or spare < 1:
        name, whom = question.names[0], Finding("study.all" if rows.all() else "study.controls")
        raise InputError.of("mediation.too_few", exposure=name, population=whom, count=len(x))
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


def interval_settings(bootstrap: Any, alpha: Any, seed: Any) -> dict[str, Any]:
    check_alpha(alpha)
    check_count("bootstrap", bootstrap, 0, most=1_000_000)
    seed = choose_seed(seed)
    return {"bootstrap": bootstrap, "alpha": alpha, "seed": seed if bootstrap else None}


def bootstrap_quantiles(
    study: Study, statistic: Callable[[np.ndarray, Study], np.ndarray], settings: dict[str, Any]
) -> np.ndarray:
    """The lower limit, median and upper limit of ``statistic`` over resamples, a row each."""
    count, alpha = settings["bootstrap"], settings["alpha"]
    rng, draws, causes = np.random.default_rng(settings["seed"]), [], []
    for _ in progress(range(count), total=count, label="bootstrap"):
        try:
            draws.append(statistic(*study.resample(rng)))
        except InputError as error:
            causes.append(error.finding)
    usable = len(draws) > count / 2
    if causes:
        kind = "mediation.narrow_bootstrap" if usable else "mediation.no_bootstrap"
        warn(Finding(kind, failed=len(causes), count=count, cause=causes[-1]))
    if not usable:
        return np.full(3, np.nan)
    # These positions hold the nominal share of further draws even when there are few.
    return np.quantile(draws, [alpha / 2, 0.5, 1 - alpha / 2], axis=0, method="weibull")


def check_contrast(contrast: Any) -> None:
    if not is_finite(contrast, (2,)) or contrast[0] == contrast[1]:
        raise InputError.of("mediation.contrast", value=contrast)


def is_finite(value: Any, shape: tuple[int, ...] = ()) -> bool:
    array = np.asarray(value)
    return array.shape == shape and array.dtype.kind in "fiub" and bool(np.isfinite(array).all())
