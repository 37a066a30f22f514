"""Tests that take samples, not pixels, as the replicates."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from .._core.errors import InputError
from .._core.numbers import listing
from .._core.pixels import find_feature, in_any_case
from .._core.result import Result, with_warnings
from .._core.stats import benjamini_hochberg
from .._draw.labels import text_width, wrapped
from .._draw.style import GREY, get_axes
from ._cosine import filter_windows, median_cosine
from ._hazards import one_pattern_dominates, shared_pattern
from ._pair_tests import one_or_two_tails, summed_pairs
from ._pairs import Pairs
from ._present.words import FINDINGS
from ._sections import Maps
from ._statistic import nonzero

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._result import Colocalization

_FLAGS = ["shared_transporters", "same_map", "isotopes"]
_MOST_UPRIGHT = 4  # groups whose names fit side by side


@dataclass(repr=False, eq=False)
class SampleTest(Result):
    """A t-test of each pair's normalised H over samples.

    Attributes
    ----------
    table : DataFrame
        One row a pair, or for a comparison one row a pair and group:

        ``feature_a``, ``feature_b``
            The pair.
        ``group``, ``reference``
            Comparisons only: the groups compared.
        ``n``
            The number of replicates in which the pair is testable.
        ``effect``, ``lower``, ``upper``
            The mean normalised H, or the group's mean minus the reference's, with its
            two-sided 95% interval.
        ``t``, ``df``, ``p``, ``q``
            The test, and the Benjamini-Hochberg adjustment over all testable rows.
        ``status``
            ``"ok"``, or ``"untestable"`` if a mean rests on fewer than two replicates or they
            are all equal.

        The flags for shared transporters and for isotopes are carried over from `colocalize`.
    settings : dict
        The ``test`` and its ``alternative``, and the ``subject`` and ``group`` columns.
    warnings : list of str
        Reasons not to take the table at face value.
    """

    table: pd.DataFrame
    settings: dict[str, Any]
    warnings: list[str]
    _pairs: Pairs
    _effects: dict[Any, np.ndarray]  # by group: replicates by pairs

    def finding(self, alpha: float = 0.05) -> str:
        """How many tests have ``q`` below ``alpha``, and on how many replicates."""
        found, tested = (self.table["q"] < alpha).sum(), self.table["p"].count()
        if self.settings["group"] is None:
            finding = f"pairs {FINDINGS[self.settings['alternative']]} on average"
            counts = str(len(self._effects[None]))
        else:
            finding = "comparisons show a difference in co-localization"
            counts = ", ".join(f"{len(rows)} {name}" for name, rows in self._effects.items())
        return (
            f"{found:,} of {tested:,} testable {finding} at q < {alpha:g} "
            f"({self.settings['test']}; replicates: {counts})."
        )

    def summary(self) -> str:
        """The finding, and what to beware of."""
        return with_warnings([self.finding()], self.warnings)

    def methods(self) -> str:
        """A sentence for the methods section of a paper."""
        settings = self.settings
        if settings["group"] is None:
            question = "tested against zero"
        else:
            question = f"compared between the groups of {settings['group']}"
        replicates = "sections" if settings["subject"] is None else "subjects"
        return (
            f"Normalised H was {question} ({settings['test']}), with {replicates} as the "
            "replicates."
        )

    def plot_pair(self, a: Any, b: Any, *, ax: Axes | None = None) -> Axes:
        """Draw one pair's normalised H in every replicate, with a bar at each group's mean."""
        pairs = self._pairs
        a, b = (find_feature(pairs.features, name) for name in (a, b))
        if a == b:
            raise InputError(f"A pair needs two different features, not {a!r} twice.")
        both = [pairs.features.index(a), pairs.features.index(b)]
        rows = np.flatnonzero(np.isin(pairs.a, both) & np.isin(pairs.b, both))
        if not len(rows):
            raise InputError(f"Neither {a!r} nor {b!r} is the target, so they were not paired.")
        ax = get_axes(ax, (4.0, 3.4))
        ax.axhline(0, color=GREY, linewidth=0.8)
        for place, effects in enumerate(self._effects.values()):
            values = effects[~np.isnan(effects[:, rows[0]]), rows[0]]
            if len(values):
                spread = np.linspace(-1, 1, len(values)) * min(0.3, 0.08 + 0.01 * len(values))
                ax.plot(place + spread, values, "o", markersize=6 if len(values) <= 12 else 3.5)
                ax.hlines(values.mean(), place - 0.35, place + 0.35, color="black")
        width = ax.bbox.width / ax.figure.dpi
        names = ["all samples" if name is None else name for name in self._effects]
        upright = len(names) <= _MOST_UPRIGHT
        room = 0.8 * width / len(names) if upright else 1.2
        labels = [wrapped(name, room, 9) for name in names]
        ax.set_xticks(range(len(names)), labels, fontsize=9, rotation=0 if upright else 90)
        ax.set_xlim(-0.6, len(labels) - 0.4)
        between = " " if text_width(f"{a} and {b}", 10) < width else "\n"
        ax.set(ylabel="normalised H", title=wrapped(f"{a} and{between}{b}", width, 10))
        return ax


def sample_effects(result: Colocalization) -> pd.DataFrame:
    pairs, tables = result._pairs, []
    for section, effects in zip(result._maps.sections, _effects(result), strict=True):
        windows = filter_windows(section)
        cosines = [
            median_cosine(section.values[:, batch.features], windows)[batch.wanted]
            for batch in pairs.batches()
        ]
        table = pairs.table(h_normalised=effects, cosine=np.nan_to_num(np.concatenate(cosines)))
        table.insert(0, "sample", section.name)
        tables.append(table)
    return pd.concat(tables, ignore_index=True)


def across_samples(result: Colocalization, subject: str | None) -> SampleTest:
    subjects = _subjects(result._maps, subject)
    if subjects.nunique() < 2:
        raise InputError(f"Column {subject!r} names one subject. A test needs at least two.")
    effects = _average(_effects(result), subjects).to_numpy()
    n, mean, variance = _mean(effects)
    alternative = result.settings["alternative"]
    table = _t_test(result._pairs, n, mean, variance, n - 1, alternative)
    settings = {
        "test": "two-sided t-test" if alternative == "two-sided" else "one-sided t-test",
        "alternative": alternative,
        "group": None,
        "subject": subject,
    }
    return _finish(result, table, settings, {None: effects})


def compare_groups(result: Colocalization, group: str, subject: str | None) -> SampleTest:
    subjects, groups = _subjects(result._maps, subject), _labels(result._maps, group)
    codes, levels = pd.factorize(groups, sort=True)
    if len(levels) < 2:
        raise InputError(f"Column {group!r} has one group, {listing(levels)}. Two are needed.")
    every = _effects(result)
    effects = {
        level: _average(every[codes == code], subjects[codes == code])
        for code, level in enumerate(levels)
    }
    if few := [level for level, rows in effects.items() if len(rows) < 2]:
        raise InputError(f"Group {listing(few)} has one replicate. Each group needs at least two.")

    reference, tables, tests = effects[levels[0]], [], []
    for level in levels[1:]:
        other = effects[level]
        if reference.index.intersection(other.index).empty:
            tests.append("Welch's t-test")
            (n0, mean0, v0), (n1, mean1, v1) = _mean(reference.to_numpy()), _mean(other.to_numpy())
            df = (v0 + v1) ** 2 / nonzero(v0**2 / nonzero(n0 - 1) + v1**2 / nonzero(n1 - 1))
            table = _t_test(result._pairs, n0 + n1, mean1 - mean0, v0 + v1, df, "two-sided")
        elif (unpaired := reference.index.symmetric_difference(other.index)).empty:
            tests.append("paired t-test")
            n, mean, variance = _mean((other - reference).to_numpy())
            table = _t_test(result._pairs, n, mean, variance, n - 1, "two-sided")
        else:
            raise InputError(
                f"Some subjects are in both {listing([levels[0], level])} but {listing(unpaired)} "
                "in only one. Leave those out for a paired test."
            )
        table.insert(2, "group", level)
        table.insert(3, "reference", levels[0])
        tables.append(table)
    settings = {
        "test": " and ".join(dict.fromkeys(tests)),
        "alternative": "two-sided",
        "group": group,
        "subject": subject,
    }
    arrays = {level: rows.to_numpy() for level, rows in effects.items()}
    return _finish(result, pd.concat(tables, ignore_index=True), settings, arrays)


def _effects(result: Colocalization) -> np.ndarray:
    """Normalised H: sections by pairs."""
    effects = np.full((len(result._maps.sections), len(result._pairs.a)), np.nan)
    for sample in range(len(effects)):
        if parts := [part for part in result._parts if part.sample == sample]:
            effects[sample] = np.concatenate(
                [
                    summed_pairs([p.only(batch.features) for p in parts]).normalised()[batch.wanted]
                    for batch in result._pairs.batches()
                ]
            )
    return effects


def _subjects(maps: Maps, subject: str | None) -> pd.Series:
    if len(maps.sections) < 2:
        raise InputError(
            "Samples can be replicates only if there are several. "
            "Give colocalize sample=, the column that names each pixel's section."
        )
    return pd.Series(range(len(maps.sections))) if subject is None else _labels(maps, subject)


def _labels(maps: Maps, column: str) -> pd.Series:
    """The one value that each section has in a column."""
    own = in_any_case(maps.obs.columns, column)
    if column in maps.features or (own is None and in_any_case(maps.features, column)):
        raise InputError(f"Column {column!r} was taken as a feature. Leave it out of features=.")
    if own is None:
        raise InputError(f"The data have no column {column!r}, only {listing(maps.obs.columns)}.")
    for section in maps.sections:
        values = maps.obs[own].iloc[section.rows]
        if values.isna().any():
            raise InputError(f"Column {column!r} is empty in row {values.isna().idxmax()}.")
        if values.nunique() > 1:
            raise InputError(
                f"{section.title} has more than one {column!r}: {listing(values.unique())}. "
                "Make each part a sample of its own, and name its animal or patient in subject=."
            )
    return maps.obs[own].iloc[[section.rows[0] for section in maps.sections]]


def _average(effects: np.ndarray, subjects: pd.Series) -> pd.DataFrame:
    return pd.DataFrame(effects).groupby(subjects.to_numpy(), sort=False).mean()


def _mean(effects: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The count, the mean and the variance of that mean, skipping missing values."""
    n = (~np.isnan(effects)).sum(axis=0)
    mean = np.where(n > 0, np.nansum(effects, axis=0) / nonzero(n), np.nan)
    squares = np.nansum((effects - mean) ** 2, axis=0)
    return n, mean, np.where(n > 1, squares / nonzero(n * (n - 1)), np.nan)


def _t_test(
    pairs: Pairs,
    n: np.ndarray,
    effect: np.ndarray,
    variance: np.ndarray,
    df: np.ndarray,
    alternative: str,
) -> pd.DataFrame:
    error = _standard_error(variance)
    df = np.where(np.isnan(error), np.nan, df)
    t, margin = effect / error, stats.t.ppf(0.975, df) * error
    p = one_or_two_tails(lambda sign: stats.t.sf(sign * t, df), alternative)
    return pairs.table(
        n=n, effect=effect, lower=effect - margin, upper=effect + margin, t=t, df=df, p=p
    )


def _standard_error(variance: np.ndarray) -> np.ndarray:
    return np.sqrt(np.where(variance > 1e-24, variance, np.nan))


def _finish(
    result: Colocalization,
    table: pd.DataFrame,
    settings: dict[str, Any],
    effects: dict[Any, np.ndarray],
) -> SampleTest:
    table["q"] = benjamini_hochberg(table["p"])
    if flags := [name for name in _FLAGS if name in result.table]:
        table = table.merge(result.table[["feature_a", "feature_b", *flags]], how="left")
    table["status"] = np.where(table["p"].notna(), "ok", "untestable")
    return SampleTest(table, settings, _warnings(result, effects), result._pairs, effects)


def _warnings(result: Colocalization, effects: dict[Any, np.ndarray]) -> list[str]:
    """A pattern too weak to matter in one section is significant if every section has it."""
    dominated = []
    # Most features may truly follow one target, so only pairs among themselves are a sign.
    if result._pairs.target is None:
        for name, rows in effects.items():
            n, mean, variance = _mean(rows)
            z = stats.norm.isf(stats.t.sf(mean / _standard_error(variance), n - 1))
            if one_pattern_dominates(mean, z):
                dominated.append(name)
    if 0 < len(dominated) < len(effects):
        shared = [shared_pattern(result.settings, f" in group {listing(dominated)}")]
    else:
        shared = [shared_pattern(result.settings)] if dominated or result._dominated else []
    return [*shared, *result._cautions()]
