"""Tests that take samples, not pixels, as the replicates."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..._core.arrays import nonzero
from ..._core.errors import InputError
from ..._core.findings import Finding
from ..._core.pixels import in_any_case
from .._maps.parts import Part
from .._maps.sections import Maps, labels_in
from .._statistic.overlap import mean_cosine
from .._statistic.pairs import Pairs
from .._statistic.sums import summed_pairs
from .hazards import one_pattern_dominates, shared_pattern
from .pixels import completed, one_or_two_tails

Effects = dict[Any, pd.DataFrame]  # by group, or under None: normalised H, replicates by pairs

_NO_VARIANCE = 1e-24  # what rounding leaves when all replicates are equal
_FLAGS = ["shared_transporters", "same_map", "isotopes"]
_ABOUT_PIXEL_TESTS = ["coloc_hazard.published_null", "coloc_hazard.too_small"]


class Estimate(NamedTuple):
    """For each pair, a mean or a difference of means over ``n`` replicates."""

    n: np.ndarray
    effect: np.ndarray
    variance: np.ndarray
    df: np.ndarray

    @property
    def error(self) -> np.ndarray:
        return np.sqrt(np.where(self.variance > _NO_VARIANCE, self.variance, np.nan))

    def tail(self, sign: int) -> np.ndarray:
        return stats.t.sf(sign * self.effect / self.error, self.df)

    def t_test(self, pairs: Pairs, alternative: str, **labels: Any) -> pd.DataFrame:
        effect, error = self.effect, self.error
        df = np.where(np.isnan(error), np.nan, self.df)
        margin = stats.t.ppf(0.975, df) * error
        interval = {"effect": effect, "lower": effect - margin, "upper": effect + margin}
        p = one_or_two_tails(self.tail, alternative)
        return pairs.table(**labels, n=self.n, **interval, t=effect / error, df=df, p=p)


def section_effects(maps: Maps, parts: list[Part], pairs: Pairs) -> np.ndarray:
    """Normalised H: sections by pairs."""
    effects = np.full((len(maps.sections), len(pairs.a)), np.nan)
    for sample in {part.sample for part in parts}:
        own = [part for part in parts if part.sample == sample]
        sums = (summed_pairs([part.only(batch) for part in own]) for batch in pairs.batches())
        effects[sample] = np.concatenate([pairs.pick(one.normalised()) for one in sums])
    return effects


def effects_table(maps: Maps, parts: list[Part], pairs: Pairs) -> pd.DataFrame:
    tables = []
    for section, effects in zip(maps.sections, section_effects(maps, parts, pairs), strict=True):
        cosines = [pairs.pick(mean_cosine([section], batch)) for batch in pairs.batches()]
        tables.append(pairs.table(h_normalised=effects, cosine=np.concatenate(cosines)))
        tables[-1].insert(0, "sample", section.name)
    return pd.concat(tables, ignore_index=True)


def replicate_effects(
    maps: Maps, parts: list[Part], pairs: Pairs, group: str | None, subject: str | None
) -> Effects:
    """The mean over each subject's sections. Without ``subject``, a section is a replicate."""
    if len(maps.sections) < 2:
        raise InputError.of("coloc_samples.one_section")
    subjects = np.arange(len(maps.sections))
    if subject is not None:
        subjects = _section_labels(maps, subject).to_numpy()
    if group is None:
        if len(set(subjects)) < 2:
            raise InputError.of("coloc_samples.one_subject", column=subject)
        chosen = {None: np.ones(len(subjects), bool)}
    else:
        codes, levels = pd.factorize(_section_labels(maps, group), sort=True)
        if len(levels) < 2:
            raise InputError.of("coloc_samples.one_group", column=group, groups=levels)
        chosen = {level: codes == code for code, level in enumerate(levels)}
        if few := [level for level, own in chosen.items() if len(set(subjects[own])) < 2]:
            raise InputError.of("coloc_samples.one_replicate", groups=few)
    effects = section_effects(maps, parts, pairs)
    return {
        level: pd.DataFrame(effects[own]).groupby(subjects[own], sort=False).mean()
        for level, own in chosen.items()
    }


def t_tests(
    effects: Effects, pairs: Pairs, alternative: str, pooled: pd.DataFrame
) -> tuple[pd.DataFrame, str]:
    """Against 0, or each group against the first: a table with ``pooled``'s flags, and a name."""
    (first, reference), *others = effects.items()
    tables, names = [], []
    if not others:
        tables.append(_mean(reference).t_test(pairs, alternative))
        names.append("two-sided t-test" if alternative == "two-sided" else "one-sided t-test")
    for level, own in others:
        if reference.index.intersection(own.index).empty:
            name, estimate = "Welch's t-test", _welch(_mean(reference), _mean(own))
        elif (unpaired := reference.index.symmetric_difference(own.index)).empty:
            name, estimate = "paired t-test", _mean(own - reference)
        else:
            both = [first, level]
            raise InputError.of("coloc_samples.partly_paired", groups=both, subjects=unpaired)
        tables.append(estimate.t_test(pairs, alternative, group=level, reference=first))
        names.append(name)
    table = pd.concat(tables, ignore_index=True)
    if flags := [name for name in _FLAGS if name in pooled]:
        table = table.merge(pooled[["feature_a", "feature_b", *flags]], how="left")
    return completed(table), " and ".join(dict.fromkeys(names))


def hazards(effects: Effects, settings: dict[str, Any], pooled: list[Finding]) -> list[Finding]:
    """Those of the ``pooled`` test's warnings that hold for any test of H, and a shared pattern.

    A pattern too weak to matter in one section is significant if every section has it.
    """
    found = [warning for warning in pooled if warning.kind not in _ABOUT_PIXEL_TESTS]
    # Most features may truly follow one target, so only pairs among themselves are a sign.
    if settings["target"] is not None:
        return found
    means = {level: _mean(own) for level, own in effects.items()}
    z = {level: stats.norm.isf(mean.tail(+1)) for level, mean in means.items()}
    dominated = [level for level in means if one_pattern_dominates(means[level].effect, z[level])]
    if not dominated:
        return found
    shared = shared_pattern(settings, dominated if len(dominated) < len(effects) else [])
    return [shared, *(warning for warning in found if warning.kind != shared.kind)]


def _section_labels(maps: Maps, column: str) -> pd.Series:
    """The one value that each section has in a column."""
    own = in_any_case(maps.obs.columns, column)
    if column in maps.features or (own is None and in_any_case(maps.features, column)):
        raise InputError.of("coloc_samples.is_feature", column=column)
    if own is None:
        raise InputError.of("pixels.no_column", absent=[column], columns=maps.obs.columns)
    for section in maps.sections:
        if len(labels := labels_in(maps.obs, own, section.rows).unique()) > 1:
            title = section.title
            raise InputError.of("coloc_samples.mixed", section=title, column=column, labels=labels)
    return maps.obs[own].iloc[[section.rows[0] for section in maps.sections]]


def _mean(effects: pd.DataFrame) -> Estimate:
    """Over the replicates in which each pair is testable."""
    n = effects.count().to_numpy()
    return Estimate(n, effects.mean().to_numpy(), effects.sem().to_numpy() ** 2, n - 1)


def _welch(a: Estimate, b: Estimate) -> Estimate:
    """The second mean minus the first, with the Welch-Satterthwaite degrees of freedom."""
    variance = a.variance + b.variance
    df = variance**2 / nonzero(a.variance**2 / nonzero(a.df) + b.variance**2 / nonzero(b.df))
    return Estimate(a.n + b.n, b.effect - a.effect, variance, df)
