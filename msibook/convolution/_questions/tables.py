"""A scan's tables: its coefficients, other contrasts and joint tests, and what they find."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError, check_positive
from ..._core.stats import benjamini_hochberg
from ..._core.threads import one_blas_thread
from .._design.coding import Comparison, find_factor, ratio_of_means
from .._design.terms import Design
from .._fast.subjects.mixture import Mixture, describe, from_draws, joint_test, p_beyond
from .._fast.subjects.posterior import mixtures
from .._shared.estimates import STATISTICS, Outcome, RoiFit, stack
from .._store.scan import Scan
from .terms import contrasts_of, find_terms, paired_factors

_COLUMNS = [
    "feature", "term", "log_fc", "sd", "lower", "upper", "fold_change", "p", "q", "ess", "r_hat",
    "status", "log2_fc", "fold_change_lower", "fold_change_upper", "ratio_of_means",
]  # fmt: skip
_DETECTION = ["limit", "a", "b", "ceiling", "log_b_sd"]
_ESS, _R_HAT = STATISTICS.index("ess"), STATISTICS.index("r_hat")


class Tables:
    """Rows go by feature, then by term. Contrasts have a first column for the intercept.

    ``no_design`` is the refusal of a question that needs the design, if the scan lacks it.
    """

    def __init__(self, scan: Scan, no_design: Any) -> None:
        self.scan, self._no_design = scan, no_design
        self.terms = find_terms(scan)
        self._made: dict[tuple[str, str], pd.DataFrame] = {}
        self.main = _with_q(self._table(""), "term")
        self.details = _details(scan)
        self.adjustment = scan.adjustment.table(self.design) if scan.adjustment else None
        rows = [(name, own.df, own.parts[1:, 0].sum()) for name, own in scan.priors.items()]
        self.priors = pd.DataFrame(rows, columns=["stratum", "df", "unusual"])

    @property
    def design(self) -> Design:
        if self.scan.design is None:
            raise InputError(self._no_design)
        return self.scan.design

    def pairwise(self, factor: str, by: str | None, beyond: float | None) -> pd.DataFrame:
        if by is None:
            factor, by = find_factor(paired_factors(self.scan), factor), ""
        else:
            first = self.design.coding.comparisons(factor, by)[0]
            factor, by = first.factor, first.by  # as the formula spells them
        table = self._table(factor, by)
        if beyond is not None:
            table = self._beyond(table, self._contrasts(factor, by), beyond, "beyond")
        return _with_q(table, "by" if by else None)

    def beyond(self, fold_change: float) -> pd.DataFrame:
        table = self._beyond(self._table(""), self._contrasts(""), fold_change, "fold_change")
        return _with_q(table, "term")

    def test(self, term: str) -> pd.DataFrame:
        term, contrasts = self.design.coding.tested(term)
        statistic, p = self._ask(joint_test, contrasts, (2,)).T
        table = pd.DataFrame({"feature": self.scan.labels.features, "term": term, "F": statistic})
        status = [outcome.status for outcome in self.scan.outcomes]
        return table.assign(df=len(contrasts), p=p, q=benjamini_hochberg(p), status=status)

    def _table(self, factor: str, by: str = "") -> pd.DataFrame:
        """A factor's pairs of levels or, for the factor "", the coefficients. It has no q yet."""
        if (factor, by) not in self._made:
            table = self._within_levels(factor, by) if by else self._listed(factor)
            if adjustment := self.scan.adjustment:
                shared = adjustment.effects(self.design, self._contrasts(factor, by))[..., 0]
                removed = (adjustment.loadings @ shared).ravel()
                table["removed"] = np.where(table["log_fc"].isna(), np.nan, removed)
            self._made[factor, by] = table
        return self._made[factor, by]

    def _contrasts(self, factor: str, by: str = "") -> np.ndarray:
        if by:
            return np.array([own.contrast for own in self.design.coding.comparisons(factor, by)])
        if factor:
            return contrasts_of(self.design)[np.equal(self.design.factors, factor)]
        return np.eye(1 + self.scan.labels.factors.count(""))[1:]

    def _listed(self, factor: str) -> pd.DataFrame:
        """Terms that the design lists. A scan leaves the pairs' statistics out if they are many."""
        scan = self.scan
        places = np.flatnonzero(np.equal(scan.labels.factors, factor))
        stored = [outcome.statistics for outcome in scan.outcomes]
        if any(own is not None and len(own) <= places[-1] for own in stored):
            statistics = self._estimate(self._contrasts(factor))
        else:
            blank = np.full((len(places), len(STATISTICS)), np.nan)
            statistics = np.array([blank if own is None else own[places] for own in stored])
        status, ratios = [], []
        for fit, outcome in zip(scan.roi_fits, scan.outcomes, strict=True):
            for k in 1 + places:  # the fit's lists begin with the intercept, which is not reported
                bound = outcome.status == "ok" and fit.bound[k]
                status.append("bound only" if bound else outcome.status)
                ratios.append(np.nan if fit.ratios is None else fit.ratios[k])
        return _tabulate(scan, [scan.labels.terms[k] for k in places], statistics, status, ratios)

    def _within_levels(self, factor: str, by: str) -> pd.DataFrame:
        scan, coding = self.scan, self.design.coding
        comparisons = coding.comparisons(factor, by)
        plain = coding.partners(factor) == {by}  # else a third covariate is held fixed
        status, ratios = [], list[Any]()
        for fit, outcome in zip(scan.roi_fits, scan.outcomes, strict=True):
            for own in comparisons:
                status.append(_status(fit, outcome, own))
                if plain and fit.totals is not None:
                    ratios.append(ratio_of_means(fit.totals, own.above, own.below))
                else:
                    ratios.append(np.nan)
        statistics = self._estimate(self._contrasts(factor, by))
        table = _tabulate(scan, [own.term for own in comparisons], statistics, status, ratios)
        return table.assign(by=[own.level for own in comparisons] * len(scan.outcomes))

    def _estimate(self, contrasts: np.ndarray) -> np.ndarray:
        """Feature by contrast by `STATISTICS`. Mixing is that of the worst coefficient."""
        statistics = np.full((len(self.scan.outcomes), len(contrasts), len(STATISTICS)), np.nan)
        statistics[..., :_ESS] = self._ask(describe, contrasts, (len(contrasts), _ESS))
        for own, outcome in zip(statistics, self.scan.outcomes, strict=True):
            if (known := outcome.statistics) is not None:
                own[:, _ESS], own[:, _R_HAT] = known[:, _ESS].min(), known[:, _R_HAT].max()
        return statistics

    def _beyond(
        self, table: pd.DataFrame, contrasts: np.ndarray, fold_change: float, option: str
    ) -> pd.DataFrame:
        check_positive(option, fold_change)
        if fold_change < 1:
            values = {"name": option, "value": fold_change, "inverse": 1 / fold_change}
            raise InputError.of("fold_change.below_one", **values)
        p = self._ask(partial(p_beyond, least=np.log(fold_change)), contrasts, (len(contrasts),))
        # With draws, the two p-values come by different routes; this one cannot be the smaller.
        return table.assign(p=np.maximum(table["p"], p.ravel()))

    @cached_property
    def _compared(self) -> list[RoiFit]:
        adjustment, fits = self.scan.adjustment, self.scan.roi_fits
        return adjustment.apply(fits) if adjustment else fits

    def _ask(
        self,
        question: Callable[[Mixture, np.ndarray], np.ndarray],
        contrasts: np.ndarray,
        shape: tuple[int, ...],
    ) -> np.ndarray:
        """An answer of this shape for each feature, which is NaN for one that was not fitted."""
        scan = self.scan
        answers = np.full((len(scan.outcomes), *shape), np.nan)
        fitted = [k for k, outcome in enumerate(scan.outcomes) if outcome.status == "ok"]
        with one_blas_thread():
            if fitted and scan.repeatable:
                summaries = stack([self._compared[k].summaries for k in fitted])
                found = mixtures(self.design, summaries, scan.priors)
                answers[fitted] = np.concatenate([question(own, contrasts) for own in found])
            else:
                for k in fitted:
                    draws = np.concatenate(scan.outcomes[k].draws["log_fc"], dtype=float)
                    answers[k] = question(from_draws(draws), contrasts[:, 1:])[0]
        return answers


def _status(fit: RoiFit, outcome: Outcome, comparison: Comparison) -> str:
    if outcome.status != "ok" or fit.signal is None:
        return outcome.status
    signal = [fit.signal @ side > 0 for side in (comparison.above, comparison.below)]
    if all(signal):
        return "ok"
    return "bound only" if any(signal) else "nearly all zero"


def _tabulate(
    scan: Scan, terms: list[str], statistics: np.ndarray, status: list[str], ratios: list
) -> pd.DataFrame:
    features = scan.labels.features
    table = pd.DataFrame(np.concatenate(statistics), columns=STATISTICS).assign(
        feature=[name for name in features for _ in terms],
        term=terms * len(features),
        status=status,
        ratio_of_means=ratios,
    )
    table.loc[table["status"] == "not converged", STATISTICS[:_ESS]] = np.nan
    table.loc[table["status"] == "nearly all zero", STATISTICS] = np.nan
    return table.assign(
        fold_change=np.exp(table["log_fc"]),
        fold_change_lower=np.exp(table["lower"]),
        fold_change_upper=np.exp(table["upper"]),
        log2_fc=table["log_fc"] / np.log(2),
    ).reindex(columns=_COLUMNS)


def _with_q(table: pd.DataFrame, family: str | None) -> pd.DataFrame:
    """Adjust within each value of the column ``family``, or over all rows."""
    if family is None:
        return table.assign(q=benjamini_hochberg(table["p"]))
    return table.assign(q=table.groupby(family)["p"].transform(benjamini_hochberg))


def _details(scan: Scan) -> pd.DataFrame:
    options, labels, rows = scan.options, scan.labels, []
    for name, fit, outcome in zip(labels.features, scan.roi_fits, scan.outcomes, strict=True):
        for k, kind in enumerate(labels.classes):
            row = {"feature": name, "class": kind, "retried": outcome.retried}
            row |= {"zeros_as": options.zeros, "unequal_limits": False}
            row |= {n: v[k] if isinstance(v, list) else v for n, v in fit.details.items()}
            made = {
                "ROI summaries": "structure" in row and options.method == "quadrature",
                f"tiles of {row.get('tile')}": row.get("tile"),
                "sampled pairs": row.get("sampled_pairs"),
            }
            rows.append(row | {"approximations": ", ".join(filter(made.get, made))})
    columns = ["feature"] if options.process_by is None else ["feature", "class"]
    columns += ["zeros", "missing", "range", "structure", "kernel_sd", "retried", "approximations"]
    columns += ["zeros_as", "unequal_limits"]
    if options.zeros == "learned":
        columns += [f"detection_{name}" for name in _DETECTION]
    table = pd.DataFrame(rows, columns=columns).astype({"range": float, "kernel_sd": float})
    if scan.adjustment:
        shares = scan.adjustment.variance_removed(scan.roi_fits)
        table["variance_removed"] = np.repeat(shares, len(labels.classes))
    return table


def count_changes(table: pd.DataFrame, alpha: float) -> pd.DataFrame:
    """By term, how many were ``tested``, and ``higher`` and ``lower`` with q below ``alpha``."""
    called, change = table["q"] < alpha, table["log_fc"]
    marks = {
        "tested": table["p"].notna(),
        "higher": called & (change > 0),
        "lower": called & (change < 0),
    }
    return pd.DataFrame(marks).groupby(table["term"], sort=False).sum()


def repeats(found: pd.DataFrame, isotopes: pd.DataFrame) -> pd.Series:
    """Which rows are isotope peaks of a feature found in the same comparison."""
    parents = dict(zip(isotopes["feature"], isotopes["parent"], strict=True))
    rows = list(zip(found["feature"], found["term"], strict=True))
    known = set(rows)
    return pd.Series([(parents.get(name), term) in known for name, term in rows], found.index, bool)


def leading(found: pd.DataFrame, isotopes: pd.DataFrame) -> pd.DataFrame:
    """Each ion once. Every comparison gives its best before any gives its second."""
    found = found[~repeats(found, isotopes)].sort_values("p", kind="stable")
    turn = found.groupby("term").cumcount().to_numpy()
    return found.iloc[turn.argsort(kind="stable")].drop_duplicates("feature")
