"""A case-control study: its matched sets, its confounders, and the population that it samples."""

from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.stats import members
from .._input.covariates import design
from .._input.tables import align, single

_LARGEST_SET = 400  # the exact likelihood of a set recurses once for each member
# The formulas take odds for risks. The usual limit, at which the two differ by a ninth.
_RARE = 0.1


class Study(NamedTuple):
    """The outcome, the matched sets coded 0, 1, 2, ... and the confounders' design matrix."""

    y: np.ndarray
    sets: np.ndarray | None
    confounders: np.ndarray
    owners: np.ndarray  # the confounder behind each column
    case_control: bool
    prevalence: float | None

    @property
    def population(self) -> np.ndarray:
        """The rows that stand for the population: the controls, if cases were oversampled."""
        return self.y == 0 if self.case_control else np.ones(len(self.y), bool)

    @property
    def weights(self) -> np.ndarray:
        """How much of the population each row stands for; those above 0 average 1."""
        if self.prevalence is None:
            return self.population.astype(float)
        share, sampled = self.prevalence, self.y.mean()
        return np.where(self.y == 1, share / sampled, (1 - share) / (1 - sampled))

    @property
    def strata(self) -> np.ndarray:
        """The sets; an unmatched study is one."""
        return np.zeros(len(self.y), int) if self.sets is None else self.sets

    @property
    def settings(self) -> dict[str, Any]:
        matched = self.sets is not None
        return {
            "matched": matched,
            "case_control": self.case_control,
            "prevalence": self.prevalence,
        }

    def rarity(self) -> tuple[list[Finding], list[Finding]]:
        """A warning if the outcome is too common for the formulas; a note if none can tell."""
        share = self.y.mean() if self.prevalence is None else self.prevalence
        if share <= _RARE:
            return [], []
        if self.case_control and self.prevalence is None:
            return [], [Finding("case_control.rarity_unknown", share=share, rare=_RARE)]
        return [Finding("case_control.common", share=share, rare=_RARE)], []

    def adjusted_for(self, columns: np.ndarray, names: list[str]) -> "Study":
        """The same study with these columns as further confounders."""
        return self._replace(
            confounders=np.column_stack([self.confounders, columns]),
            owners=np.array([*self.owners, *names], dtype=object),
        )

    def with_intercept(self, columns: np.ndarray) -> np.ndarray:
        """These after a column of ones, unless there are sets, within which it cancels."""
        return np.column_stack([np.ones(len(self.y)), columns]) if self.sets is None else columns

    def _of_rows(self, rows: np.ndarray, sets: np.ndarray) -> "Study":
        own = None if self.sets is None else sets
        return self._replace(y=self.y[rows], sets=own, confounders=self.confounders[rows])

    def informative(self, rows: np.ndarray) -> tuple["Study", np.ndarray]:
        """The study of those of these rows that can compare cases with controls, and which."""
        sets = self.strata
        cases, controls = (np.bincount(sets, rows & (self.y == status)) for status in (1, 0))
        rows = rows & ((cases > 0) & (controls > 0))[sets]
        return self._of_rows(rows, np.unique(sets[rows], return_inverse=True)[1]), rows

    def units(self) -> np.ndarray | None:
        """The sets, if they are what was sampled; a few large strata are categories of people."""
        if self.sets is None:
            return None
        count = self.sets.max() + 1
        return None if count < 20 and len(self.sets) >= 10 * count else self.sets

    def resample(self, rng: np.random.Generator) -> tuple[np.ndarray, "Study"]:
        """Draw matched sets, or else each stratum's cases and controls apart, with replacement."""
        if (units := self.units()) is None:
            cells = members(self.y.astype(int) + 2 * self.strata)
            rows = np.concatenate([rng.choice(own, len(own)) for own in cells])
            return rows, self._of_rows(rows, self.strata[rows])
        sizes = np.bincount(units)
        drawn = rng.integers(len(sizes), size=len(sizes))
        sets = np.repeat(np.arange(len(sizes)), sizes[drawn])
        # Place within the set, counted back from its end.
        place = np.arange(len(sets)) - np.cumsum(sizes[drawn])[sets]
        rows = np.argsort(units, kind="stable")[np.cumsum(sizes)[drawn][sets] + place]
        return rows, self._of_rows(rows, sets)


def check_study(
    outcome: Any,
    strata: Any,
    confounders: Any,
    case_control: bool = True,
    prevalence: Any = None,
    **tables: Any,
) -> tuple[Study, pd.DataFrame, list[pd.DataFrame]]:
    """Align everything, and leave out the strata that cannot compare a case with a control.

    Return the study, the confounders (with no column if there are none) and the other tables.
    """
    if prevalence is not None:
        if not isinstance(prevalence, Real) or not 0 < float(prevalence) < 1:
            raise InputError.of("case_control.prevalence", value=prevalence)
        if not case_control:
            raise InputError.of("case_control.cohort_with_prevalence")
    *frames, outcome, strata, confounders = align(
        **tables, outcome=outcome, strata=strata, confounders=confounders
    )
    status = single(outcome, "outcome")
    if set(status.unique()) != {0, 1}:
        raise InputError.of("case_control.outcome", values=status.unique())
    y, sets, kept = status.to_numpy(float), None, np.ones(len(status), bool)
    if strata is not None:
        sets, names = pd.factorize(single(strata, "strata"), sort=True)
        cases, sizes = np.bincount(sets, y), np.bincount(sets)
        idle = (cases == 0) | (cases == sizes)
        if idle.all():
            raise InputError.of("case_control.no_stratum")
        if len(large := names[sizes > _LARGEST_SET]):
            raise InputError.of("case_control.large_strata", strata=large, most=_LARGEST_SET)
        kept = ~idle[sets]
        if idle.any():
            warn(Finding("case_control.idle_strata", strata=names[idle], samples=(~kept).sum()))
        sets = pd.factorize(sets[kept], sort=True)[0]
    confounders = (outcome[[]] if confounders is None else confounders)[kept]
    study = Study(y[kept], sets, *design(confounders, kept.sum()), case_control, prevalence)
    return study, confounders, [frame[kept] for frame in frames]
