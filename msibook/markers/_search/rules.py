"""The specificity rules, which turn the evidence at each rank into a verdict and its tables."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError, check_count, check_fraction
from .._isolates.library import Library
from .evidence import Evidence, gather_evidence

Exceptions = int | Iterable[int] | Mapping[Any, int] | None

_COUNTS = ["n_obs", "n_siblings", "differences"]
_RATES = ["auc", "fpr", "tpr"]


@dataclass(frozen=True)
class Search:
    """A library's evidence under the rules. Arrays are of features by ranks, as in `Evidence`."""

    library: Library
    evidence: Evidence
    settings: dict[str, Any]  # the options of `taxon_markers`

    @property
    def needed(self) -> np.ndarray:
        """The significant differences that a winner needs."""
        return np.maximum(self.evidence.n_groups - 1 - np.array(self.settings["exceptions"]), 0)

    @cached_property
    def failures(self) -> dict[str, np.ndarray]:
        """Where each rule fails. An empty rank fails one of the first three and no other."""
        evidence, limits, filled = self.evidence, self.settings, self.evidence.winner >= 0
        return {
            "untestable": np.isnan(evidence.p),
            "p": evidence.p > limits["alpha"],
            "unnamed": (evidence.p <= limits["alpha"]) & ~filled,
            "low": evidence.excess <= 0,
            "differences": evidence.differences < self.needed,
            "tpr": evidence.tpr < limits["min_tpr"],
            "fpr": evidence.fpr > limits["max_fpr"],
            "n_obs": evidence.n_obs < limits["min_obs"],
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

    def again(self, values: np.ndarray, held_out: Any = False) -> "Search":
        """The same search of other intensities, or without those of some isolates."""
        evidence = gather_evidence(values, self.library.ranks, self.settings, held_out)
        return replace(self, library=replace(self.library, values=values), evidence=evidence)

    def markers(self) -> pd.DataFrame:
        """A row for each feature, at the rank that it marks."""
        marked = np.flatnonzero(self.depth >= 0)
        rows = self.table(marked, self.depth[marked]).set_axis(marked)
        table = rows[["rank", "taxon", *_COUNTS, *_RATES, "p"]].reindex(range(len(self.depth)))
        table.insert(0, "feature", self.library.features)
        return table

    def explain(self, feature: int) -> pd.DataFrame:
        """A row for each rank."""
        depth = np.arange(len(self.library.ranks))
        return self.table(np.full(len(depth), feature), depth)

    def table(self, feature: np.ndarray, depth: np.ndarray) -> pd.DataFrame:
        """A row for each pair of a feature's position and a rank's."""
        found = {name: array[feature, depth] for name, array in vars(self.evidence).items()}
        found["rank"] = np.array(self.library.rank_names, object)[depth]
        found["taxon"] = np.full(len(feature), None, object)
        for position, rank in enumerate(self.library.ranks):
            here = (depth == position) & (found["winner"] >= 0)
            found["taxon"][here] = rank.taxa[found["winner"][here]]
        found["needed"] = self.needed[feature, depth]
        broken = np.column_stack([where[feature, depth] for where in self.failures.values()])
        found["failed"] = np.array([", ".join(compress(self.failures, b)) for b in broken], object)
        names = ["rank", "taxon", "n_groups", *_COUNTS, "needed", *_RATES, "threshold", "p"]
        table = pd.DataFrame(found, columns=[*names, "consistent", "failed"])
        return table.astype(dict.fromkeys(_COUNTS, "Int64"))


def make_rules(
    ranks: list[Any], min_tpr: float, max_fpr: float, exceptions: Exceptions, min_obs: int
) -> dict[str, Any]:
    """The limits that can change without testing again."""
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
            raise InputError.of("markers.exceptions", count=len(counts), ranks=ranks)
    else:
        counts = [0 if exceptions is None else exceptions] * len(ranks)
    # Counts read from a MATLAB file or a spreadsheet arrive as floats.
    counts = [int(n) if isinstance(n, float) and n.is_integer() else n for n in counts]
    for name, count in zip(ranks, counts, strict=True):
        check_count(f"exceptions for {name!r}", count, least=0)
    limits = {"min_tpr": float(min_tpr), "max_fpr": float(max_fpr)}
    return limits | {"exceptions": tuple(map(int, counts)), "min_obs": int(min_obs)}
