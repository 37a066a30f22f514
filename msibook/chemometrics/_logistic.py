"""Logistic regression of a case-control study, conditional on its matched sets if it has any."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from .._core.errors import InputError, check_alpha
from .._core.numbers import listing
from . import _nipals
from ._confounders import design
from ._tables import align, members, numbers, single, warn

_LARGEST_SET = 400  # the exact likelihood of a set recurses once for each member


class Study(NamedTuple):
    """The outcome, the matched sets coded 0, 1, 2, ... and the confounders' design matrix."""

    y: np.ndarray
    sets: np.ndarray | None
    confounders: np.ndarray
    owners: np.ndarray

    def population(self, case_control: bool) -> np.ndarray:
        """The rows that stand for the population: the controls, if cases were oversampled."""
        return self.y == 0 if case_control else np.ones(len(self.y), bool)

    def weights(self, case_control: bool, prevalence: float | None) -> np.ndarray:
        """How much of the population each row stands for; those above 0 average 1."""
        if prevalence is None:
            return self.population(case_control).astype(float)
        sampled = self.y.mean()
        return np.where(self.y == 1, prevalence / sampled, (1 - prevalence) / (1 - sampled))

    def adjusted_for(self, columns: np.ndarray, names: list[str]) -> "Study":
        """The same study with these columns as further confounders."""
        return self._replace(
            confounders=np.column_stack([self.confounders, columns]),
            owners=np.array([*self.owners, *names], dtype=object),
        )

    def informative(self, rows: np.ndarray) -> tuple["Study", np.ndarray]:
        """The study of those of these rows that can compare cases with controls, and which."""
        sets = np.zeros(len(rows), int) if self.sets is None else self.sets
        cases, controls = (np.bincount(sets, rows & (self.y == status)) for status in (1, 0))
        rows = rows & ((cases > 0) & (controls > 0))[sets]
        kept = None if self.sets is None else pd.factorize(sets[rows], sort=True)[0]
        return Study(self.y[rows], kept, self.confounders[rows], self.owners), rows

    def units(self) -> np.ndarray | None:
        """The sets, if they are what was sampled; a few large strata are categories of people."""
        if self.sets is None:
            return None
        count = self.sets.max() + 1
        return None if count < 20 and len(self.sets) >= 10 * count else self.sets

    def resample(self, rng: np.random.Generator) -> tuple[np.ndarray, "Study"]:
        """Draw matched sets, or else each stratum's cases and controls apart, with replacement."""
        if self.sets is None or self.units() is None:
            cells = members(self.y.astype(int) + (0 if self.sets is None else 2 * self.sets))
            rows = np.concatenate([rng.choice(own, len(own)) for own in cells])
            strata = None if self.sets is None else self.sets[rows]
            return rows, Study(self.y[rows], strata, self.confounders[rows], self.owners)
        sizes = np.bincount(self.sets)
        drawn = rng.integers(len(sizes), size=len(sizes))
        sets = np.repeat(np.arange(len(sizes)), sizes[drawn])
        # Place within the set, counted back from its end.
        place = np.arange(len(sets)) - np.cumsum(sizes[drawn])[sets]
        rows = np.argsort(self.sets, kind="stable")[np.cumsum(sizes)[drawn][sets] + place]
        return rows, Study(self.y[rows], sets, self.confounders[rows], self.owners)


def same_pattern(values: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each pattern of missing values, the rows present and the columns that have it."""
    present, patterns = ~np.isnan(values.T), dict[bytes, list[int]]()
    for j, rows in enumerate(present):
        patterns.setdefault(rows.tobytes(), []).append(j)
    return [(present[columns[0]], np.array(columns)) for columns in patterns.values()]


def check_study(
    outcome: Any, strata: Any, confounders: Any, **tables: Any
) -> tuple[Study, pd.DataFrame | None, list[pd.DataFrame]]:
    """Align everything, and leave out the strata that cannot compare a case with a control."""
    *frames, outcome, strata, confounders = align(
        **tables, outcome=outcome, strata=strata, confounders=confounders
    )
    status = single(outcome, "outcome")
    if set(status.unique()) != {0, 1}:
        raise InputError(
            f"outcome must have cases (1 or True) and controls (0 or False), but its values are "
            f"{listing(status.unique())}. Recode it, for example as outcome == 'case'."
        )
    y, sets = status.to_numpy(float), None
    kept = np.ones(len(y), bool)
    if strata is not None:
        sets, names = pd.factorize(single(strata, "strata"), sort=True)
        cases, sizes = np.bincount(sets, y), np.bincount(sets)
        idle = (cases == 0) | (cases == sizes)
        if idle.all():
            raise InputError("No stratum has both a case and a control. Check strata, or omit it.")
        if (large := sizes > _LARGEST_SET).any():
            raise InputError(
                f"The strata {listing(names[large])} have over {_LARGEST_SET} members. "
                "Give such broad groups as a categorical confounder, not as strata."
            )
        kept = ~idle[sets]
        if idle.any():
            warn(
                f"The strata {listing(names[idle])} lack a case or a control. "
                f"Their {(~kept).sum()} samples were left out."
            )
        sets = pd.factorize(sets[kept], sort=True)[0]
    confounders = None if confounders is None else confounders[kept]
    study = Study(y[kept], sets, *design(confounders, kept.sum()))
    return study, confounders, [frame[kept] for frame in frames]


class Fit(NamedTuple):
    """The terms' coefficients and covariance; everyone's log odds, up to a constant."""

    coef: np.ndarray
    covariance: np.ndarray
    risk: np.ndarray
    log_likelihood: float


def fit_logistic(study: Study, terms: np.ndarray, names: list[str]) -> Fit:
    """Regress the outcome on the terms and on whichever confounders the design can estimate."""
    from ._likelihood import maximise

    raw = np.column_stack([study.confounders, terms])
    labels = np.array([*study.owners, *names], dtype=object)
    sets = np.zeros(len(raw), int) if study.sets is None else study.sets
    scaling = _nipals.scaling(raw, True)
    x, sizes = scaling.apply(raw), np.bincount(sets)
    totals = np.zeros((len(sizes), x.shape[1]))
    np.add.at(totals, sets, x)
    x -= (totals / sizes[:, None])[sets]
    # A matching variable, or a confounder that repeats others, is already adjusted for.
    kept = independent(x)
    own = slice(study.confounders.shape[1], None)
    if not kept[own].all():
        raise InputError(
            f"{listing(labels[own][~kept[own]])} cannot be estimated: constant within every "
            "stratum, or a combination of the other terms and confounders. Remove one of them."
        )
    if not kept.any():
        cases = np.bincount(sets, study.y)
        ways = special.gammaln([sizes + 1, cases + 1, sizes - cases + 1]).sum(axis=1) @ [1, -1, -1]
        null = -len(x) * stats.entropy([cases[0], len(x) - cases[0]])
        return Fit(
            np.empty(0), np.empty((0, 0)), 0 * study.y, null if study.sets is None else -ways
        )
    spread = x[:, kept].std(axis=0)
    x, gain = x[:, kept] / spread, scaling.gain[kept] / spread
    found = maximise(study.y, x, study.sets)
    if found is None:
        _refuse_separation(study, x, labels[kept])
        found = maximise(study.y, x, study.sets, careful=True)
    if found is None:
        raise InputError(
            f"The logistic regression on {listing(dict.fromkeys(labels[kept]))} did not converge. "
            "Look for outliers and for terms that nearly repeat each other."
        )
    k, start = len(gain), len(gain) - len(names)
    coef, covariance = found[0][-k:] * gain, found[1][-k:, -k:] * np.outer(gain, gain)
    return Fit(coef[start:], covariance[start:, start:], raw[:, kept] @ coef, found[2])


def independent(x: np.ndarray) -> np.ndarray:
    """Which standardised columns are not combinations of those before them."""
    kept, span = np.zeros(x.shape[1], bool), np.empty((len(x), 0))
    for j, column in enumerate(x.T):
        left = column - span @ (span.T @ column)
        if (length := np.linalg.norm(left)) > 1e-6 * np.sqrt(len(x)):
            kept[j], span = True, np.column_stack([span, left / length])
    return kept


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
    raise InputError(
        f"Perfect separation: {listing(dict.fromkeys(labels[guilty]))} can tell cases from "
        "controls without error, in all samples or in one category, so an odds ratio is infinite. "
        "Remove the term, merge rare categories or add samples."
    )


def wald(log_or: np.ndarray, variance: np.ndarray, alpha: float) -> pd.DataFrame:
    """Odds ratios with normal intervals and p-values."""
    se, z = np.sqrt(variance), special.ndtri(1 - alpha / 2)
    with np.errstate(over="ignore"):
        return pd.DataFrame(
            {
                "odds_ratio": np.exp(log_or),
                "lower": np.exp(log_or - z * se),
                "upper": np.exp(log_or + z * se),
                "p": 2 * special.ndtr(-np.abs(_nipals.ratio(log_or, se))),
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
