"""The specificity rules, which turn the evidence at each rank into a verdict."""

from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError, check_count, check_fraction
from .._isolates.library import Library
from .evidence import Evidence, Tests, gather_evidence

Exceptions = int | Iterable[int] | Mapping[Any, int] | None


@dataclass(frozen=True)
class Rules:
    """The limits that can change without testing again."""

    min_tpr: float
    max_fpr: float
    exceptions: tuple[int, ...]
    min_obs: int


@dataclass(frozen=True)
class Search:
    """A library's evidence under the rules. Arrays are of features by ranks, as in `Evidence`."""

    library: Library
    tests: Tests
    evidence: Evidence
    rules: Rules

    @property
    def settings(self) -> dict[str, Any]:
        read = {"ranks": tuple(self.library.rank_names), "missing": self.library.blanks.missing}
        return asdict(self.tests) | asdict(self.rules) | read

    @property
    def needed(self) -> np.ndarray:
        """The significant differences that a winner needs."""
        return np.maximum(self.evidence.n_groups - 1 - np.array(self.rules.exceptions), 0)

    @cached_property
    def failures(self) -> dict[str, np.ndarray]:
        """Where each rule fails. An empty rank fails one of the first three and no other."""
        evidence, rules, filled = self.evidence, self.rules, self.evidence.winner >= 0
        return {
            "untestable": np.isnan(evidence.p),
            "p": evidence.p > self.tests.alpha,
            "unnamed": (evidence.p <= self.tests.alpha) & ~filled,
            "low": evidence.excess <= 0,
            "differences": evidence.differences < self.needed,
            "tpr": evidence.tpr < rules.min_tpr,
            "fpr": evidence.fpr > rules.max_fpr,
            "n_obs": evidence.n_obs < rules.min_obs,
            "siblings": evidence.n_siblings < 1,
            "consistency": filled & ~evidence.consistent,
        }

    @cached_property
    def depth(self) -> np.ndarray:
        """The position of each feature's lowest passing rank, or -1."""
        failed = np.any(list(self.failures.values()), axis=0)
        return np.where(failed, -1, np.arange(failed.shape[1])).max(axis=1)

    @property
    def counts(self) -> np.ndarray:
        """The number of markers at each rank."""
        return np.bincount(self.depth[self.depth >= 0], minlength=len(self.library.ranks))

    def nearest_miss(self) -> int:
        """The feature that breaks the fewest rules at some rank, and then has the lowest p."""
        broken = np.sum(list(self.failures.values()), axis=0)
        broken = np.where(self.evidence.winner >= 0, broken, np.inf)
        return int(np.lexsort([self.evidence.p.ravel(), broken.ravel()])[0] // broken.shape[1])

    def again(self, values: np.ndarray, held_out: np.ndarray | None = None) -> "Search":
        """The same search of other intensities, or without those of some isolates."""
        evidence = gather_evidence(values, self.library.ranks, self.tests, held_out=held_out)
        return replace(self, library=replace(self.library, values=values), evidence=evidence)


def make_rules(
    ranks: list[Any], min_tpr: float, max_fpr: float, exceptions: Exceptions, min_obs: int
) -> Rules:
    check_fraction("min_tpr", min_tpr)
    check_fraction("max_fpr", max_fpr)
    check_count("min_obs", min_obs)
    counts: list[Any]
    if isinstance(exceptions, Mapping | pd.Series):
        by_name = dict(exceptions)
        if unknown := [name for name in by_name if name not in ranks]:
            raise InputError.of("markers.unknown_rank", unknown=unknown, ranks=ranks)
        counts = [by_name.get(name, 0) for name in ranks]
    elif isinstance(exceptions, Iterable) and not isinstance(exceptions, str):
        counts = list(exceptions)
        if len(counts) != len(ranks):
            raise InputError.of(
                "markers.exceptions", count=len(counts), needed=len(ranks), ranks=ranks
            )
    else:
        counts = [0 if exceptions is None else exceptions] * len(ranks)
    # Counts read from a MATLAB file or a spreadsheet arrive as floats.
    counts = [int(n) if isinstance(n, float) and n.is_integer() else n for n in counts]
    for name, count in zip(ranks, counts, strict=True):
        check_count(f"exceptions for {name!r}", count, least=0)
    return Rules(float(min_tpr), float(max_fpr), tuple(map(int, counts)), int(min_obs))
