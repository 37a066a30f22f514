"""How many markers a library gives when its labels mean nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import check_count
from .._core.progress import progress
from .._core.result import Result, with_warnings
from .._core.seed import choose_seed
from .._draw.labels import plain
from .._draw.style import GREY, ORANGE, get_axes, legend_above
from ._evidence import gather_evidence
from ._markers import TaxonMarkers, check_search

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BY_CHANCE = 0.1  # the usual upper limit for a false discovery rate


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
    warnings : list of str
        The ranks at which over a tenth of the markers may be chance, and what to do.
    settings : dict
        The options used.
    """

    def __init__(
        self, observed: np.ndarray, counts: pd.DataFrame, settings: dict[str, Any]
    ) -> None:
        self.counts, self.settings = counts, settings
        null = counts.to_numpy()
        share = null.mean(axis=0) / np.where(observed > 0, observed, np.nan)
        self.table = pd.DataFrame(
            {
                "rank": counts.columns,
                "observed": observed,
                "expected": null.mean(axis=0),
                "most": null.max(axis=0),
                "false_share": np.minimum(share, 1),
                "p": (1 + (null >= observed).sum(axis=0)) / (1 + len(null)),
            }
        )
        doubtful = self.table[self.table["false_share"] > _MOST_BY_CHANCE]
        self.warnings = []
        if len(doubtful):
            shares = [f"{row.false_share:.0%} at {row.rank}" for row in doubtful.itertuples()]
            self.warnings.append(
                f"Shuffled labels suggest that many markers are chance: {', '.join(shares)}. "
                "Add isolates, or be stricter with alpha=, min_obs= or exceptions=."
            )

    def methods(self) -> str:
        """A sentence for the methods section of a paper."""
        return (
            "The number of markers due to chance was estimated from "
            f"{self.settings['permutations']:,} permutations of the lineages among the isolates "
            f"(seed {self.settings['seed']})."
        )

    def summary(self) -> str:
        """The totals over all ranks in words, and any warnings."""
        return with_warnings([" ".join(self.findings)], self.warnings)

    @property
    def findings(self) -> list[str]:
        """The totals over all ranks, in words."""
        observed, totals = self.table["observed"].sum(), self.counts.sum(axis=1)
        p = (1 + (totals >= observed).sum()) / (1 + len(totals))
        return [
            f"The true labels give {observed:,} markers; {len(totals):,} shuffles give "
            f"{totals.mean():.2f} on average and {totals.max():,} at most (p = {p:.2g})."
        ]

    def plot_counts(self, *, ax: Axes | None = None) -> Axes:
        """Draw the markers found at each rank beside the mean and range of the shuffles."""
        ax = get_axes(ax)
        x, table = np.arange(len(self.table)), self.table
        ax.bar(x - 0.2, table["observed"], 0.4, color=ORANGE, label="true labels")
        reach = [table["expected"] - self.counts.min().to_numpy(), table.most - table["expected"]]
        label = "shuffled: mean and range"
        ax.bar(x + 0.2, table["expected"], 0.4, yerr=reach, capsize=3, color=GREY, label=label)
        ax.set_xticks(x, [plain(rank) for rank in table["rank"]])
        ax.set(xlabel="rank", ylabel="number of markers")
        ax.locator_params(axis="y", integer=True)
        legend_above(ax)
        return ax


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
    check_search(markers)
    check_count("permutations", permutations, most=1_000_000)
    seed = choose_seed(seed)
    library, rng = markers._library, np.random.default_rng(seed)
    # Isolates without any value stay put, or the taxa would change size.
    measured = np.flatnonzero(~np.isnan(library.values).all(axis=0))
    order, counts = np.arange(library.values.shape[1]), []
    for _ in progress(range(permutations), total=permutations, label="shuffles"):
        order[measured] = rng.permutation(measured)
        evidence = gather_evidence(library.values[:, order], library.ranks, markers._tests)
        counts.append(markers._counts(markers._rules.marked_rank(evidence, markers._tests.alpha)))
    settings = {"permutations": permutations, "seed": seed, "search": markers.settings}
    table = pd.DataFrame(counts, columns=markers._rank_names)
    return ShuffledMarkers(markers._counts(markers._depth), table, settings)
