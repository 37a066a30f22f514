"""The specificity rules, which turn the evidence at each rank into a verdict."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_count, check_fraction
from .._core.numbers import listing
from ._evidence import Evidence

Exceptions = int | Iterable[int] | Mapping[Any, int] | None


@dataclass(frozen=True)
class Rules:
    min_tpr: float
    max_fpr: float
    exceptions: tuple[int, ...]
    min_obs: int

    def needed(self, evidence: Evidence) -> np.ndarray:
        """The significant differences that a winner needs."""
        return np.maximum(evidence.n_groups - 1 - np.array(self.exceptions), 0)

    def failures(self, evidence: Evidence, alpha: float) -> dict[str, np.ndarray]:
        """Where each rule fails. An empty rank fails one of the first three and no other."""
        filled = evidence.winner >= 0
        return {
            "untestable": np.isnan(evidence.p),
            "p": evidence.p > alpha,
            "unnamed": (evidence.p <= alpha) & ~filled,
            "low": evidence.excess <= 0,
            "differences": evidence.differences < self.needed(evidence),
            "tpr": evidence.tpr < self.min_tpr,
            "fpr": evidence.fpr > self.max_fpr,
            "n_obs": evidence.n_obs < self.min_obs,
            "siblings": evidence.n_siblings < 1,
            "consistency": filled & ~evidence.consistent,
        }

    def marked_rank(self, evidence: Evidence, alpha: float) -> np.ndarray:
        """The position of each feature's lowest passing rank, or -1."""
        failed = np.any(list(self.failures(evidence, alpha).values()), axis=0)
        return np.where(failed, -1, np.arange(failed.shape[1])).max(axis=1)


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
            raise InputError(
                f"exceptions names {listing(unknown)}, but the ranks are {listing(ranks)}."
            )
        counts = [by_name.get(name, 0) for name in ranks]
    elif isinstance(exceptions, Iterable) and not isinstance(exceptions, str):
        counts = list(exceptions)
        if len(counts) != len(ranks):
            raise InputError(
                f"exceptions has {len(counts)} counts for {len(ranks)} ranks. "
                f"Give one for each of {listing(ranks)}."
            )
    else:
        counts = [0 if exceptions is None else exceptions] * len(ranks)
    # Counts read from a MATLAB file or a spreadsheet arrive as floats.
    counts = [int(n) if isinstance(n, float) and n.is_integer() else n for n in counts]
    for name, count in zip(ranks, counts, strict=True):
        check_count(f"exceptions for {name!r}", count, least=0)
    return Rules(float(min_tpr), float(max_fpr), tuple(map(int, counts)), int(min_obs))
