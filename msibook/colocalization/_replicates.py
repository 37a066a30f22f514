"""The result of `Colocalization.across_samples` and of `Colocalization.compare_groups`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from .._core.findings import Finding
from .._core.result import Result, with_warnings
from ._present import plots, words
from ._statistic.pairs import Pairs
from ._tables.replicates import Effects

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    warnings : list of Finding
        Reasons not to take the table at face value.
    """

    table: pd.DataFrame
    settings: dict[str, Any]
    warnings: list[Finding]
    _pairs: Pairs
    _effects: Effects

    def finding(self, alpha: float = 0.05) -> str:
        """How many tests have ``q`` below ``alpha``, and on how many replicates."""
        sizes = {group: len(own) for group, own in self._effects.items()}
        return words.samples_found(self.table, self.settings, sizes, alpha)

    def summary(self) -> str:
        """The finding, and what to beware of."""
        return with_warnings([self.finding()], self.warnings)

    def methods(self) -> str:
        """A sentence for the methods section of a paper."""
        return words.samples_methods(self.settings)

    def plot_pair(self, a: Any, b: Any, *, ax: Axes | None = None) -> Axes:
        """Draw one pair's normalised H in every replicate, with a bar at each group's mean."""
        a, b, row = self._pairs.find(a, b)
        effects = {group: own[row].dropna().to_numpy() for group, own in self._effects.items()}
        return plots.draw_replicates(effects, a, b, ax)
