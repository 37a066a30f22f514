"""The result of a search for markers."""

from __future__ import annotations

from dataclasses import asdict
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import InputError
from .._core.pixels import find_feature
from .._core.result import Result, with_warnings
from ._evidence import Evidence, Tests
from ._library import Library
from ._present.figures import draw_feature, draw_markers
from ._rules import Exceptions, Rules, make_rules

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

_COLUMNS = ["rank", "taxon", "n_obs", "n_siblings", "differences", "auc", "fpr", "tpr", "p"]
_REASONS = {
    "low": "is not higher than the other isolates",
    "differences": "differs from {differences} taxa where {needed} are needed",
    "tpr": "has a TPR of only {tpr:.2f}",
    "fpr": "has an FPR of {fpr:.3f}",
    "n_obs": "has too few isolates ({n_obs})",
    "siblings": "has no sibling to be told from",
    "consistency": "is excluded by conflicting winners at this rank or above",
}


class TaxonMarkers(Result):
    """What `taxon_markers` found.

    Attributes
    ----------
    table : DataFrame
        One row a feature; all but ``feature`` is missing if it marks nothing.

        - ``feature``, ``rank``, ``taxon``: the feature and what it marks.
        - ``n_obs``: the taxon's isolates that have a value.
        - ``n_siblings``: its parent's other named children; 1 by convention at the top rank.
        - ``differences``: the taxa of that rank from which it differs significantly.
        - ``auc``: the area under the ROC curve of the taxon against the other isolates.
        - ``fpr``, ``tpr``: the false and true positive rates at the threshold with the fewest
          errors. They are measured on the isolates that chose the marker: see `validate_markers`.
        - ``p``: that of the ANOVA or Kruskal-Wallis test at that rank.
    warnings : list of str
        Why the result may be wrong, and what to do. `summary` ends with them.
    settings : dict
        The options used. ``missing`` is how blanks were read, ``"zero"`` or ``"omit"``.
    """

    def __init__(self, library: Library, tests: Tests, evidence: Evidence, rules: Rules) -> None:
        self._library, self._tests, self._evidence, self._rules = library, tests, evidence, rules
        self._depth = rules.marked_rank(evidence, tests.alpha)
        self._rank_names = [rank.name for rank in library.ranks]
        self.settings = asdict(tests) | asdict(rules) | {"ranks": tuple(self._rank_names)}
        self.settings["missing"] = library.blanks.missing
        self.table = self._tabulate()
        self.warnings = list(library.warnings)

    @property
    def markers(self) -> pd.DataFrame:
        """The rows of ``table`` that mark a taxon."""
        return self.table[self.table["rank"].notna()].reset_index(drop=True)

    @cached_property
    def by_rank(self) -> pd.DataFrame:
        """One row for each feature and rank: ``feature`` and the columns of `explain`."""
        feature, depth = np.indices(self._evidence.p.shape).reshape(2, -1)
        rows = self._rows(feature, depth)
        rows.insert(0, "feature", pd.Series(self._library.features).iloc[feature].to_numpy())
        return rows

    def explain(self, feature: Any) -> pd.DataFrame:
        """One feature's evidence rank by rank, with the rules that failed.

        Parameters
        ----------
        feature : str or float
            A feature's name, or its m/z to as many decimals as tell it apart.

        Returns
        -------
        DataFrame
            The columns of ``table`` for the winner at each rank, and ``n_groups`` (taxa with a
            value), ``needed`` (differences required), ``threshold`` (an isolate above it is called
            positive; midway between two observed intensities), ``consistent`` and ``failed``.
            ``failed`` is empty where the rank passes, and otherwise lists some of:

            - ``untestable``: one taxon, only single isolates, or a constant feature.
            - ``p``: the taxa do not differ.
            - ``unnamed``: the winner is a "sp." or "spp.".
            - ``low``: the winner's mean is not above that of the other isolates.
            - ``differences``, ``tpr``, ``fpr``, ``n_obs``, ``siblings``: that limit is missed.
            - ``consistency``: here or higher, a winner is not a child of the winner above it.
        """
        depth = np.arange(len(self._rank_names))
        return self._rows(np.full(len(depth), self._locate(feature)), depth)

    def with_thresholds(
        self,
        *,
        min_tpr: float | None = None,
        max_fpr: float | None = None,
        exceptions: Exceptions = None,
        min_obs: int | None = None,
    ) -> TaxonMarkers:
        """A new result under other limits, from the tests already made.

        Limits that are not given stay as they are; ``exceptions=0`` removes all exceptions.
        ``alpha`` decides the Tukey-Kramer comparisons, so changing it needs a new search.
        """
        new = dict(min_tpr=min_tpr, max_fpr=max_fpr, exceptions=exceptions, min_obs=min_obs)
        limits: dict[str, Any] = asdict(self._rules)
        limits |= {name: value for name, value in new.items() if value is not None}
        rules = make_rules(self._rank_names, **limits)
        return TaxonMarkers(self._library, self._tests, self._evidence, rules)

    def summary(self, feature: Any = None) -> str:
        """The whole search in words or, given a feature, its verdict in one sentence."""
        if feature is not None:
            return self._verdict(self._locate(feature))
        return with_warnings([" ".join(self.findings)], self.warnings)

    @property
    def findings(self) -> list[str]:
        """What was found, in words."""
        library, counts = self._library, self._counts(self._depth)
        n_features, n_isolates = library.values.shape
        each = ", ".join(f"{n} {name}" for name, n in zip(self._rank_names, counts, strict=True))
        sentences = [
            f"{counts.sum():,} of {n_features:,} features mark a taxon among {n_isolates:,} "
            f"isolates ({self._tests.variant} variant): {each}."
        ]
        if library.n_spectra > n_isolates:
            sentences.append(f"The {library.n_spectra:,} spectra were averaged by isolate.")
        if library.blanks.share:
            sentences.append(library.blanks.describe())
        untested = np.isnan(self._evidence.p)
        if ranks := [str(self._rank_names[d]) for d in np.flatnonzero(untested.all(axis=0))]:
            sentences.append(f"Nothing could be tested at {', '.join(ranks)}.")
        if idle := untested.all(axis=1).sum():
            sentences.append(
                f"Features that are constant or have too few values to test: {idle:,}."
            )
        if counts.sum():
            sentences.append("TPR and FPR come from the isolates that chose the markers.")
        elif not untested.all():
            sentences.append(self._verdict(self._nearest_miss()))
        return sentences

    def methods(self) -> str:
        """Sentences for the methods section of a paper."""
        library, rules = self._library, self._rules
        n_features, n_isolates = library.values.shape
        sentences = [
            f"Taxon-specific markers were sought among {n_features:,} features of {n_isolates:,} "
            f"isolates by the method of Chen et al. (2024; {self._tests.variant} variant of "
            f"msibook), at the ranks {', '.join(map(str, self._rank_names))}."
        ]
        if library.blanks.share:
            sentences.append(library.blanks.describe())
        if library.n_spectra > n_isolates:
            sentences.append(f"The {library.n_spectra:,} spectra were averaged by isolate.")
        first = "one-way analysis of variance"
        if self._tests.test == "kruskal":
            first = "the Kruskal-Wallis test"
        allowed = zip(self._rank_names, rules.exceptions, strict=True)
        exceptions = ", ".join(f"{count} at {rank}" for rank, count in allowed if count) or "none"
        sentences += [
            f"Taxa were compared by {first} and Tukey-Kramer tests at a level of "
            f"{self._tests.alpha:g}, without correction for the number of features.",
            "A marker's taxon had to differ from every other at its rank (exceptions: "
            f"{exceptions}), and to have at least {rules.min_obs} isolates, a true positive rate "
            f"of at least {rules.min_tpr:g} and a false positive rate of at most "
            f"{rules.max_fpr:g}.",
        ]
        return " ".join(sentences)

    def plot_markers(self, *, ax: Axes | None = None) -> Axes:
        """Draw the best marker of each marked taxon, with a dot for each isolate.

        The best has the highest AUC, then the lowest p. Of more than 100 taxa, those with the best
        markers are drawn.
        """
        marked = self.table.dropna(subset="rank")
        if marked.empty:
            raise InputError("No feature marks a taxon. Use plot_feature to see why one fails.")
        best_first = marked.sort_values(["auc", "p"], ascending=[False, True], kind="stable")
        rows = best_first.drop_duplicates(["rank", "taxon"]).index.to_numpy()
        return draw_markers(self._library, self._evidence, rows, self._depth[rows], ax)

    def plot_feature(self, feature: Any, *, ax: ArrayLike | None = None) -> np.ndarray:
        """Draw a feature's intensities and the winner's ROC curve at each rank.

        ``ax``, like the value returned, is an array of axes with one row a rank and two columns.
        """
        row = self._locate(feature)
        return draw_feature(
            self._library, row, self._evidence.winner[row], self.explain(feature), ax
        )

    def _tabulate(self) -> pd.DataFrame:
        marked = np.flatnonzero(self._depth >= 0)
        rows = self._rows(marked, self._depth[marked]).set_axis(marked)
        table = rows[_COLUMNS].reindex(pd.RangeIndex(len(self._depth)))
        table.insert(0, "feature", self._library.features)
        return table

    def _counts(self, depth: np.ndarray) -> np.ndarray:
        return np.bincount(depth[depth >= 0], minlength=len(self._rank_names))

    def _nearest_miss(self) -> int:
        """The feature that breaks the fewest rules at some rank, and then has the lowest p."""
        broken = np.sum(list(self._rules.failures(self._evidence, self._tests.alpha).values()), 0)
        broken = np.where(self._evidence.winner >= 0, broken, np.inf)
        best = np.lexsort([self._evidence.p.ravel(), broken.ravel()])[0]
        return int(best // len(self._rank_names))

    def _locate(self, feature: Any) -> int:
        features = self._library.features
        return features.index(feature if feature in features else find_feature(features, feature))

    def _rows(self, feature: np.ndarray, depth: np.ndarray) -> pd.DataFrame:
        evidence, at = self._evidence, (feature, depth)
        taxon = np.full(len(feature), None, object)
        for position, rank in enumerate(self._library.ranks):
            here = (depth == position) & (evidence.winner[at] >= 0)
            taxon[here] = rank.taxa[evidence.winner[at][here]]
        failures = self._rules.failures(evidence, self._tests.alpha)
        names = np.array(list(failures))
        broken = np.column_stack([where[at] for where in failures.values()])
        patterns, pattern = np.unique(broken, axis=0, return_inverse=True)
        failed = np.array([", ".join(names[chosen]) for chosen in patterns], object)
        return pd.DataFrame(
            {
                "rank": np.array(self._rank_names, object)[depth],
                "taxon": taxon,
                "n_groups": evidence.n_groups[at],
                "n_obs": pd.array(evidence.n_obs[at], "Int64"),
                "n_siblings": pd.array(evidence.n_siblings[at], "Int64"),
                "differences": pd.array(evidence.differences[at], "Int64"),
                "needed": self._rules.needed(evidence)[at],
                "auc": evidence.auc[at],
                "fpr": evidence.fpr[at],
                "tpr": evidence.tpr[at],
                "threshold": evidence.threshold[at],
                "p": evidence.p[at],
                "consistent": evidence.consistent[at],
                "failed": failed[pattern.ravel()],
            }
        )

    def _verdict(self, row: int) -> str:
        name = self._library.features[row]
        ranks = self.explain(name)
        if self._depth[row] >= 0:
            best = ranks.iloc[self._depth[row]]
            return (
                f"{name} marks {best['taxon']} (rank {best['rank']}, {best['n_obs']} isolates): "
                f"it differs from {best['differences']} of {best['n_groups'] - 1} other taxa, "
                f"with TPR {best['tpr']:.2f}, FPR {best['fpr']:.3f} and AUC {best['auc']:.3f}."
            )
        if ranks["p"].isna().all():
            return f"{name} marks nothing: it is constant, or has too few values to test."
        candidates = ranks[ranks["taxon"].notna()][::-1]
        if candidates.empty:
            return f"{name} marks nothing: no named taxon stands out at any rank."
        best = candidates.loc[candidates["failed"].str.count(",").idxmin()]
        reasons = [_REASONS[rule].format(**best) for rule in best["failed"].split(", ")]
        return (
            f"{name} marks nothing: the nearest candidate, {best['taxon']} (rank {best['rank']}), "
            f"{' and '.join(reasons)}."
        )


def check_search(markers: Any) -> None:
    if not isinstance(markers, TaxonMarkers):
        raise InputError(
            f"markers must be the result of taxon_markers, not {type(markers).__name__}: "
            "the search is repeated, which needs the isolates."
        )
