"""How many markers a library gives when its labels mean nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import check_count
from .._core.findings import Finding
from .._core.result import Result, with_warnings
from .._core.seed import choose_seed
from ._checks.shuffles import compare_counts, shuffled_counts
from ._find import TaxonMarkers, search_of
from ._present import figures, sentences

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class ShuffledMarkers(Result):
    """What `shuffle_markers` counted.

    Attributes
    ----------
    table : DataFrame
        One row a rank.

        - ``rank``, ``observed``: the markers found with the true labels.
        - ``expected``, ``most``: the mean and the largest number found with shuffled labels.
        - ``false_share``: ``expected / observed``, at most 1; an estimate of the share of markers
          that are due to chance.
        - ``p``: the chance of as many markers as were observed, were the labels meaningless.
    counts : DataFrame
        The markers found in each shuffle (rows) at each rank (columns).
    findings : list of Finding
        The totals over all ranks, in words.
    warnings : list of Finding
        The ranks at which over a tenth of the markers may be chance, and what to do.
    settings : dict
        The options used.
    """

    def __init__(
        self, observed: np.ndarray, counts: pd.DataFrame, settings: dict[str, Any]
    ) -> None:
        self.counts, self.settings = counts, settings
        null = counts.to_numpy()
        self.table = pd.DataFrame({"rank": counts.columns, **compare_counts(observed, null)})
        totals = compare_counts(observed.sum(), null.sum(axis=1))
        self.findings = [Finding("marker_shuffles.totals", shuffles=len(null), **totals)]
        self.warnings = sentences.shuffle_warnings(self.table)

    def methods(self) -> str:
        """A sentence for the methods section of a paper."""
        return Finding("marker_shuffles.methods", **self.settings)

    def summary(self) -> str:
        """The totals over all ranks in words, and any warnings."""
        return with_warnings([" ".join(self.findings)], self.warnings)

    def plot_counts(self, *, ax: Axes | None = None) -> Axes:
        """Draw the markers found at each rank beside the mean and range of the shuffles."""
        return figures.draw_counts(self.table, self.counts, ax)


def shuffle_markers(
    markers: TaxonMarkers, *, permutations: int = 100, seed: int | None = None
) -> ShuffledMarkers:
    r"""Count the markers that the same search finds when lineages are dealt out at random.

    Whole lineages are exchanged between isolates, which keeps the tree, the size of each taxon and
    the correlations between features. If :math:`b` of :math:`B` shuffles give at least the
    observed number of markers,

    .. math:: p = (1 + b) / (1 + B).

    Parameters
    ----------
    markers : TaxonMarkers
        The search to repeat, with its thresholds. If it was given ``isolate=``, an isolate's
        replicates keep one lineage.
    permutations : int
        The number of shuffles. Each is quicker than the search itself, since few features pass
        the first test.
    seed : int, optional
        Fixes the shuffles.

    Returns
    -------
    ShuffledMarkers

    Examples
    --------
    >>> from msibook.markers import simulate_isolates, taxon_markers
    >>> found = taxon_markers(*simulate_isolates(seed=0)[:2])
    >>> shuffle_markers(found, permutations=19, seed=0).table["p"].tolist()
    [0.05, 0.05, 0.05]
    """
    search = search_of(markers)
    check_count("permutations", permutations, most=1_000_000)
    seed = choose_seed(seed)
    counts = shuffled_counts(search, permutations, np.random.default_rng(seed))
    settings = {"permutations": permutations, "seed": seed, "search": markers.settings}
    return ShuffledMarkers(search.counts, counts, settings)
