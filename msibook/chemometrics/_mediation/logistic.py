"""Logistic regression of a case-control study, conditional on its matched sets if it has any."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special

from ..._core.errors import InputError, check_alpha
from ..._core.stats import members
from .._input.covariates import independent
from .._input.scaling import Scaling, centred_within, ratio
from .._input.tables import numbers
from .likelihood import Likelihood
from .study import Study, check_study


class Fit(NamedTuple):
    """The terms' coefficients and covariance; everyone's log odds, up to a constant."""

    coef: np.ndarray
    covariance: np.ndarray
    risk: np.ndarray
    log_likelihood: float


def fit_logistic(study: Study, terms: np.ndarray, names: list[str]) -> Fit:
    """Regress the outcome on the terms and on whichever confounders the design can estimate."""
    raw = np.column_stack([study.confounders, terms])
    labels = np.array([*study.owners, *names], dtype=object)
    scaling = Scaling.of(raw)
    x = centred_within(scaling.apply(raw), study.strata)
    # A matching variable, or a confounder that repeats others, is already adjusted for.
    kept = independent(x)
    own = slice(study.confounders.shape[1], None)
    if not kept[own].all():
        raise InputError.of("logistic.not_estimable", terms=labels[own][~kept[own]])
    if study.sets is not None and not kept.any():  # every choice of cases is equally likely
        ways = special.binom(np.bincount(study.sets), np.bincount(study.sets, study.y))
        return Fit(np.empty(0), np.empty((0, 0)), 0 * study.y, -np.log(ways).sum())
    spread = x[:, kept].std(axis=0)
    x, gain = x[:, kept] / spread, scaling.gain[kept] / spread
    likelihood = Likelihood(study)
    d = likelihood.rows(study.with_intercept(x)).T[None]
    theta, _ = likelihood.maximise(d, np.zeros(d.shape[1]), slice(None))
    if np.isnan(theta).any():
        _refuse_separation(study, x, labels[kept])
        raise InputError.of("logistic.not_converged", terms=dict.fromkeys(labels[kept]))
    (value,), _, (information,) = likelihood.at(d, theta)
    k, start = len(gain), len(gain) - len(names)  # any intercept comes before the last k
    coef = theta[0, -k:] * gain
    covariance = np.linalg.inv(information)[-k:, -k:] * np.outer(gain, gain)
    return Fit(coef[start:], covariance[start:, start:], raw[:, kept] @ coef, value)


def _refuse_separation(study: Study, x: np.ndarray, labels: np.ndarray) -> None:
    """Raise if some combination of columns never ranks a control above a case."""
    if study.sets is None:
        margins = np.column_stack([x, np.ones(len(x))]) * (2 * study.y - 1)[:, None]
        alone = [(x[study.y == 1] * s).min(0) >= (x[study.y == 0] * s).max(0) for s in (1, -1)]
    else:
        pairs = [
            x[case] - x[rows[study.y[rows] == 0]]
            for rows in members(study.sets)
            for case in rows[study.y[rows] == 1]
        ]
        margins = np.vstack(pairs)
        alone = [(margins * s >= -1e-12).all(axis=0) for s in (1, -1)]
    guilty = np.any(alone, axis=0)
    if not guilty.any():
        best = optimize.linprog(
            -margins.sum(axis=0), A_ub=-margins, b_ub=np.zeros(len(margins)), bounds=(-1, 1)
        )
        if not best.success or best.fun > -1e-5:
            return
        guilty = np.abs(best.x[: len(labels)]) > 1e-7
    raise InputError.of("logistic.separation", terms=dict.fromkeys(labels[guilty]))


def wald(log_or: np.ndarray, variance: np.ndarray, alpha: float) -> pd.DataFrame:
    """Odds ratios with normal intervals and p-values."""
    se, z = np.sqrt(variance), special.ndtri(1 - alpha / 2)
    with np.errstate(over="ignore"):
        return pd.DataFrame(
            {
                "odds_ratio": np.exp(log_or),
                "lower": np.exp(log_or - z * se),
                "upper": np.exp(log_or + z * se),
                "p": 2 * special.ndtr(-np.abs(ratio(log_or, se))),
                "log_or": log_or,
                "se": se,
            }
        )


def odds_ratios(
    predictors: Any,
    outcome: Any,
    *,
    strata: Any = None,
    confounders: Any = None,
    alpha: float = 0.05,
) -> pd.DataFrame:
    r"""Fit one logistic regression, conditional on matched sets if there are any.

    In a set with one case, the chance that it is person :math:`i` is

    .. math:: \exp(x_i^\top \theta) \Big/ \sum_{j \in \text{set}} \exp(x_j^\top \theta),

    so whatever the members share cancels. Sets may have several cases.

    Parameters
    ----------
    predictors : DataFrame, Series or array
        Numeric; all enter the model together.
    outcome : Series or array
        1 or True for a case, 0 or False for a control.
    strata : Series or array, optional
        Each sample's matched set. Sets without a case or a control are left out, with a warning.
    confounders : DataFrame, optional
        Adjusted for but not reported. Text and categorical columns are treated as categories.
    alpha : float
        Intervals have confidence ``1 - alpha``.

    Returns
    -------
    DataFrame
        For each ``term``, its ``odds_ratio`` for one unit with ``lower``, ``upper`` and ``p``, and
        its ``log_or`` with standard error ``se``.

    Examples
    --------
    In three pairs only the case is exposed, and in one only the control.

    >>> exposed, case = [1, 0, 1, 0, 1, 0, 0, 1], [1, 0] * 4
    >>> odds_ratios(exposed, case, strata=[1, 1, 2, 2, 3, 3, 4, 4])["odds_ratio"].round(6).tolist()
    [3.0]
    """
    check_alpha(alpha)
    study, _, (table,) = check_study(outcome, strata, confounders, predictors=predictors)
    names = list(map(str, table.columns))
    fit = fit_logistic(study, numbers(table, "predictors", missing=False), names)
    result = wald(fit.coef, np.diag(fit.covariance), alpha)
    result.insert(0, "term", table.columns)
    return result
