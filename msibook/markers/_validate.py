"""Error rates of markers on isolates that had no part in choosing them."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from .._core.errors import InputError, check_alpha, check_count
from .._core.progress import progress
from .._core.result import Result, with_warnings
from .._core.seed import choose_seed
from .._draw.style import BLUE, ORANGE, legend_above
from ._evidence import Evidence, gather_evidence
from ._library import Library
from ._markers import TaxonMarkers, check_search
from ._present.figures import labelled_rows

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_DRAWN = 40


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
    warnings : list of str
        The ranks whose held-out rates miss the search's limits, and what to do.
    settings : dict
        The options used.
    """

    def __init__(self, table: pd.DataFrame, pooled: pd.DataFrame, settings: dict[str, Any]) -> None:
        self.table, self.pooled, self.settings = table, pooled, settings
        search, marked = settings["search"], pooled[pooled["n_markers"] > 0]
        self.warnings = []
        for name, missed, limit in [
            ("TPR", marked[marked["tpr"] < search["min_tpr"]], f"below {search['min_tpr']:g}"),
            ("FPR", marked[marked["fpr"] > search["max_fpr"]], f"above {search['max_fpr']:g}"),
        ]:
            if len(missed):
                rates = zip(missed["rank"], missed[name.lower()], strict=True)
                self.warnings.append(
                    f"On held-out isolates the markers' {name} is {limit} at "
                    f"{', '.join(f'{rank} ({rate:.2f})' for rank, rate in rates)}. Quote the "
                    "held-out rates, and add isolates or require more of them with min_obs=."
                )

    def summary(self) -> str:
        """The pooled rates in words, and any warnings."""
        return with_warnings([" ".join(self.findings)], self.warnings)

    def methods(self) -> str:
        """A sentence for the methods section of a paper."""
        return (
            f"Error rates were estimated by {self.settings['folds']}-fold cross-validation of the "
            f"whole search, holding out whole isolates (seed {self.settings['seed']})."
        )

    @property
    def findings(self) -> list[str]:
        """The stability of the markers, then the pooled rates, in words."""
        folds = self.settings["folds"]
        rates = [
            f"{row['rank']} markers: TPR {row.tpr:.2f} ({row.tpr_lower:.2f} to "
            f"{row.tpr_upper:.2f}), FPR {row.fpr:.3f} ({row.fpr_lower:.3f} to {row.fpr_upper:.3f})."
            for _, row in self.pooled.dropna(subset=["tpr", "fpr"]).iterrows()
        ]
        stable = (self.table["stability"] == 1).sum()
        opening = f"{stable:,} of {len(self.table):,} markers were chosen in all {folds} folds."
        if not rates:
            return [opening, "No fold chose a marker that held-out isolates could test."]
        level = f"{100 * (1 - self.settings['alpha']):g}%"
        return [opening, f"Held-out rates with {level} intervals follow.", *rates]

    def plot_rates(self, *, ax: Axes | None = None) -> Axes:
        """Draw apparent and held-out TPR of each marker, or of the 40 least certain."""
        shown = self.table.nsmallest(_MOST_DRAWN, "tpr_lower").sort_index()
        labels = [f"{row.feature}  {row.taxon} (n = {row.n_obs})" for row in shown.itertuples()]
        ax, y = labelled_rows(labels, ax, 7.5), np.arange(len(shown))
        ax.hlines(y, shown["tpr_lower"], shown["tpr_upper"], color=BLUE)
        ax.plot(shown["tpr"], y, "o", color=BLUE, label="held out, with interval")
        ax.plot(shown["apparent_tpr"], y, "x", color=ORANGE, label="apparent")
        ax.set(xlim=(-0.02, 1.03), xlabel="true positive rate")
        legend_above(ax)
        if len(shown) < len(self.table):
            ax.set_ylabel(f"the {len(shown)} least certain of {len(self.table):,} markers")
        return ax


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
    check_search(markers)
    check_count("folds", folds, least=2)
    check_alpha(alpha)
    seed = choose_seed(seed)
    library = markers._library
    n_features, n_isolates = library.values.shape
    if folds > n_isolates:
        raise InputError(f"folds is {folds}, but there are only {n_isolates} isolates. Use fewer.")
    fold_of = assign_folds(library, folds, np.random.default_rng(seed))

    # First axis: positives, true positives, negatives, false positives.
    own = np.zeros((4, n_features), int)
    by_feature = np.zeros((4, len(library.ranks), n_features), int)
    by_isolate = np.zeros((4, len(library.ranks), n_isolates), int)
    chosen = np.zeros(n_features, int)
    for fold in progress(range(folds), total=folds, label="folds"):
        held = fold_of == fold
        evidence = gather_evidence(library.values, library.ranks, markers._tests, held_out=held)
        marked = markers._rules.marked_rank(evidence, markers._tests.alpha)
        for depth in range(len(library.ranks)):
            calls = _calls(library, evidence, depth, marked == depth, held)
            by_isolate[:, depth, held] = calls.sum(axis=1)
            by_feature[:, depth, marked == depth] += calls.sum(axis=2)
            wins = markers._evidence.winner[:, depth] == evidence.winner[:, depth]
            wins &= markers._depth == depth
            own[:, wins] += _calls(library, evidence, depth, wins, held).sum(axis=2)
            chosen += wins & (marked == depth)

    kept, found = markers._depth >= 0, markers._tabulate().dropna(subset="rank")
    own = own[:, kept]
    table = (
        found[["feature", "rank", "taxon", "n_obs"]]
        .assign(
            stability=chosen[kept] / folds,
            **_rates(found["tpr"], found["fpr"], own, own[::2], alpha),
        )
        .reset_index(drop=True)
    )
    settings = {"folds": folds, "alpha": alpha, "seed": seed, "search": markers.settings}
    return MarkerValidation(table, _pool(markers, by_feature, by_isolate, alpha), settings)


def assign_folds(library: Library, folds: int, rng: np.random.Generator) -> np.ndarray:
    """Deal the isolates out in taxonomic order, which balances the folds at every rank."""
    n = library.values.shape[1]
    shuffled = [rng.permutation(len(rank.taxa) + 1)[rank.codes] for rank in library.ranks]
    order = np.lexsort([rng.random(n), *shuffled[::-1]])
    return np.argsort(order) % folds


def _calls(
    library: Library, evidence: Evidence, depth: int, rows: np.ndarray, held: np.ndarray
) -> np.ndarray:
    """For some features and the held-out isolates: in the winner, and called; out, and called."""
    rank, winner = library.ranks[depth], evidence.winner[rows, depth]
    values = library.values[np.ix_(rows, held)]
    called = values > evidence.threshold[rows, depth, None]
    inside = (rank.codes[held] == winner[:, None]) & ~np.isnan(values)
    outside = rank.outside[np.ix_(winner, held)] & ~np.isnan(values)
    return np.array([inside, inside & called, outside, outside & called])


def _pool(
    markers: TaxonMarkers, by_feature: np.ndarray, by_isolate: np.ndarray, alpha: float
) -> pd.DataFrame:
    evidence, apparent = markers._evidence, np.full((2, by_isolate.shape[1]), np.nan)
    for depth in np.unique(markers._depth[markers._depth >= 0]):
        at = (markers._depth == depth, depth)
        tpr = np.average(evidence.tpr[at], weights=evidence.n_obs[at])
        apparent[:, depth] = tpr, evidence.fpr[at].mean()
    calls = by_isolate[::2]
    total = calls.sum(axis=2)
    rate = by_isolate[1::2].sum(axis=2) / np.maximum(total, 1)
    # A borderline feature passes mostly when its misses are held out, so features differ widely.
    spread = ((by_feature[1::2] - rate[..., None] * by_feature[::2]) ** 2).sum(axis=2)
    inflation = (calls**2).sum(axis=2) + spread / np.where(spread > 0, rate * (1 - rate), 1)
    effective = total**2 / np.maximum(inflation, 1)
    rates = _rates(apparent[0], apparent[1], by_isolate.sum(axis=2), effective, alpha)
    rates["n_positive"], rates["n_negative"] = np.count_nonzero(calls, axis=2)
    counts = markers._counts(markers._depth)
    return pd.DataFrame({"rank": markers._rank_names, "n_markers": counts, **rates})


def _rates(
    tpr: Any, fpr: Any, counts: np.ndarray, effective: np.ndarray, alpha: float
) -> dict[str, Any]:
    columns: dict[str, Any] = {}
    for side, (name, group, apparent) in enumerate(
        [("tpr", "n_positive", tpr), ("fpr", "n_negative", fpr)]
    ):
        trials, called, n = counts[2 * side], counts[2 * side + 1], effective[side]
        rate = called / np.where(trials > 0, trials, np.nan)
        yes, no = n * rate, n * (1 - rate)
        columns |= {
            f"apparent_{name}": apparent,
            group: trials,
            name: rate,
            f"{name}_lower": np.where(yes > 0, special.betaincinv(yes, no + 1, alpha / 2), 0),
            f"{name}_upper": np.where(no > 0, special.betaincinv(yes + 1, no, 1 - alpha / 2), 1),
        }
    return columns
