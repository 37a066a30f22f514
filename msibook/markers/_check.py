"""Two checks of a search: on held-out isolates, and with labels that mean nothing."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_alpha, check_count
from .._core.findings import Finding
from .._core.result import Result, with_warnings
from .._core.seed import choose_seed
from ._find import TaxonMarkers
from ._present import figures, sentences
from ._search.repeats import compare_counts, cross_validate, shuffled_counts
from ._search.rules import Search

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class MarkerValidation(Result):
    """What `validate_markers` measured.

    Attributes
    ----------
    table : DataFrame
        One row for each marker of the whole library.

        - ``feature``, ``rank``, ``taxon``, ``n_obs``: the marker.
        - ``stability``: the share of folds in which it passed every rule for this taxon again.
        - ``apparent_tpr``, ``apparent_fpr``: the rates on the isolates that chose it.
        - ``tpr``, ``tpr_lower``, ``tpr_upper``, ``fpr``, ``fpr_lower``, ``fpr_upper``: the rates
          on held-out isolates, with Clopper-Pearson intervals. Each fold chooses the rank's winner
          and threshold afresh, and counts if this taxon wins, whether or not the rules then pass.
          A rate with no isolate behind it is missing.
        - ``n_positive``, ``n_negative``: the isolates behind the two rates.
    pooled : DataFrame
        One row a rank: ``rank``, ``n_markers`` (in the whole library) and the same rates, over
        every marker that passed in any fold. These are the fair estimates for the procedure. Those
        in ``table`` remain hopeful, because all the isolates decided which rows it has.
    findings : list of Finding
        The stability of the markers, then the pooled rates, in words.
    warnings : list of Finding
        The ranks whose held-out rates miss the search's limits, and what to do.
    settings : dict
        The options used.
    """

    def __init__(self, table: pd.DataFrame, pooled: pd.DataFrame, settings: dict[str, Any]) -> None:
        self.table, self.pooled, self.settings = table, pooled, settings
        self.findings = sentences.fold_findings(table, pooled, settings)
        self.warnings = sentences.fold_warnings(pooled, settings["search"])

    def summary(self) -> str:
        """The pooled rates in words, and any warnings."""
        return with_warnings([" ".join(self.findings)], self.warnings)

    def methods(self) -> str:
        """A sentence for the methods section of a paper."""
        return Finding("marker_folds.methods", **self.settings)

    def plot_rates(self, *, ax: Axes | None = None) -> Axes:
        """Draw apparent and held-out TPR of each marker, or of the 40 least certain."""
        return figures.draw_rates(self.table, ax)


def validate_markers(
    markers: TaxonMarkers, *, folds: int = 10, alpha: float = 0.05, seed: int | None = None
) -> MarkerValidation:
    r"""Measure TPR and FPR on held-out isolates, repeating the whole search in each fold.

    Each taxon's isolates are spread evenly over the folds. With one fold held out, the rest choose
    the markers, their taxa and their thresholds, and these then call the held-out isolates. The
    rules on numbers of isolates and siblings are judged on the whole library, since they use no
    intensities.

    A pooled rate :math:`r` rests on :math:`W` calls that are not independent. With :math:`w_i`
    calls of isolate :math:`i`, and :math:`c_f` positives among the :math:`m_f` calls by feature
    :math:`f`, its variance is taken as

    .. math:: v = \frac{r(1-r) \sum_i w_i^2 + \sum_f (c_f - r m_f)^2}{W^2},

    and its interval is that of :math:`r(1-r)/v` independent calls. The first term supposes that
    markers always agree on an isolate, so the interval tends to be too wide.

    Parameters
    ----------
    markers : TaxonMarkers
        The search to validate. If it was given ``isolate=``, an isolate's replicates are held out
        together; otherwise its rows must be independent isolates.
    folds : int
        The number of folds, at most the number of isolates. Each costs one search.
    alpha : float
        Intervals have the level ``1 - alpha``.
    seed : int, optional
        Fixes the folds.

    Returns
    -------
    MarkerValidation

    Examples
    --------
    >>> from msibook.markers import simulate_isolates, taxon_markers
    >>> found = taxon_markers(*simulate_isolates(seed=0)[:2])
    >>> validate_markers(found, folds=5, seed=0).pooled["tpr"].round(1).tolist()
    [1.0, 1.0, 1.0]
    """
    search = _search_of(markers)
    check_count("folds", folds, least=2)
    check_alpha(alpha)
    seed = choose_seed(seed)
    table, pooled = cross_validate(search, folds, alpha, np.random.default_rng(seed))
    settings = {"folds": folds, "alpha": alpha, "seed": seed, "search": markers.settings}
    return MarkerValidation(table, pooled, settings)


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
    search = _search_of(markers)
    check_count("permutations", permutations, most=1_000_000)
    seed = choose_seed(seed)
    counts = shuffled_counts(search, permutations, np.random.default_rng(seed))
    settings = {"permutations": permutations, "seed": seed, "search": markers.settings}
    return ShuffledMarkers(search.counts, counts, settings)


def _search_of(markers: Any) -> Search:
    if not isinstance(markers, TaxonMarkers):
        raise InputError.of("markers.no_search", type=type(markers).__name__)
    return markers._search
