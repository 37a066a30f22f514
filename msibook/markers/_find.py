"""The search for taxon-specific markers, and its result."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import check_alpha, check_choice, warn
from .._core.findings import Finding
from .._core.pixels import find_feature
from .._core.result import Result, with_warnings
from ._isolates.library import build_library
from ._present import figures, sentences
from ._search.evidence import gather_evidence
from ._search.rules import Exceptions, Search, make_rules

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike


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
    warnings : list of Finding
        Why the result may be wrong, and what to do. `summary` ends with them.
    settings : dict
        The options used. ``missing`` is how blanks were read, ``"zero"`` or ``"omit"``.
    """

    def __init__(self, search: Search) -> None:
        self._search, self.settings, self.table = search, dict(search.settings), search.markers()
        self.warnings = list(search.library.warnings)

    @property
    def markers(self) -> pd.DataFrame:
        """The rows of ``table`` that mark a taxon."""
        return self.table[self.table["rank"].notna()].reset_index(drop=True)

    @cached_property
    def by_rank(self) -> pd.DataFrame:
        """One row for each feature and rank: ``feature`` and the columns of `explain`."""
        feature, depth = np.indices(self._search.evidence.p.shape).reshape(2, -1)
        rows = self._search.table(feature, depth)
        rows.insert(0, "feature", pd.Series(self._search.library.features).iloc[feature].to_numpy())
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
        return self._search.explain(self._locate(feature))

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
        search, old = self._search, self._search.settings
        limits: Any = {name: old[name] if value is None else value for name, value in new.items()}
        rules = make_rules(search.library.rank_names, **limits)
        return TaxonMarkers(replace(search, settings=old | rules))

    def summary(self, feature: Any = None) -> str:
        """The whole search in words or, given a feature, its verdict in one sentence."""
        if feature is not None:
            return sentences.verdict(self._search, self._locate(feature))
        return with_warnings([" ".join(self.findings)], self.warnings)

    @property
    def findings(self) -> list[Finding]:
        """What was found, in words."""
        return sentences.search_findings(self._search)

    def methods(self) -> str:
        """Sentences for the methods section of a paper."""
        return sentences.search_methods(self._search)

    def plot_markers(self, *, ax: Axes | None = None) -> Axes:
        """Draw the best marker of each marked taxon, with a dot for each isolate.

        The best has the highest AUC, then the lowest p. Of more than 100 taxa, those with the best
        markers are drawn.
        """
        return figures.draw_markers(self._search, self.table, ax)

    def plot_feature(self, feature: Any, *, ax: ArrayLike | None = None) -> np.ndarray:
        """Draw a feature's intensities and the winner's ROC curve at each rank.

        ``ax``, like the value returned, is an array of axes with one row a rank and two columns.
        """
        return figures.draw_feature(self._search, self._locate(feature), ax)

    def _locate(self, feature: Any) -> int:
        features = self._search.library.features
        return features.index(feature if feature in features else find_feature(features, feature))


def taxon_markers(
    intensities: Any,
    taxonomy: Any,
    *,
    isolate: Any = None,
    missing: str = "auto",
    alpha: float = 0.05,
    min_tpr: float = 0.8,
    max_fpr: float = 0.1,
    exceptions: Exceptions = None,
    min_obs: int = 3,
    variant: str = "exact",
    test: str = "anova",
) -> TaxonMarkers:
    r"""Find the features that are high in one taxon and in no other (Chen et al. 2024).

    Each feature is tested at each rank. If the taxa differ (:math:`p \le \alpha`), Tukey-Kramer
    compares every pair, and the *winner* is the taxon with the most significant differences, then
    the highest mean. With :math:`k` taxa and :math:`e` exceptions, the winner's :math:`D`
    differences must reach

    .. math:: D \ge k - 1 - e.

    It must also be higher than the other isolates, meet ``min_tpr``, ``max_fpr`` and ``min_obs``,
    have a sibling, and descend from the winners above it. The lowest rank that passes is reported.

    Parameters
    ----------
    intensities : DataFrame, AnnData or array
        Spectra in rows, features in columns.
    taxonomy : DataFrame
        One column a rank, broadest first. Rows are matched to the intensities by label (by
        position for an array). With an AnnData it may be a list of columns of ``obs``. An isolate
        that is blank or "unclassified" at a rank is left out of that rank's tests, but counts as a
        negative for the taxa that its higher ranks rule out. "Genus sp." and "Genus spp." are
        compared as groups, but are never markers or siblings.
    isolate : str or array_like, optional
        The isolate of each row, if some rows are replicate spectra: a name for each row, or the
        name of a column (or of the index) of either table or of ``obs``. Each isolate's spectra
        are averaged, so the tests, ``min_obs``, `validate_markers` and `shuffle_markers` all count
        isolates. The taxonomy may then have one row an isolate. Without it every row counts as an
        isolate, with a warning if rows look like replicates.
    missing : {"auto", "zero", "omit"}
        What a blank means. ``"zero"``: not detected; it counts as 0, or as the table's lowest
        value if that is negative. ``"omit"``: not measured; the isolate is left out of that
        feature's tests. ``"auto"`` takes the first of these that applies to the table:

        1. ``"zero"`` if blanks occur where intensities are low;
        2. ``"omit"`` if the table also has zeros;
        3. if blanks do not follow the taxonomy, ``"omit"``, unless they fill two thirds of it;
        4. ``"omit"`` if many features are blank in the same isolates, as when batches are merged;
        5. ``"zero"`` otherwise.

        With ``variant="published"``, ``"auto"`` is ``"omit"``. A row without any value is always
        left out. Blanks that follow the taxonomy bring a warning, unless you give ``"zero"``. So
        does a table that is over half blank, unless you choose a reading.
    alpha : float
        The significance level of both tests. It is not corrected for the number of features:
        see `shuffle_markers`.
    min_tpr, max_fpr : float
        Limits on the true and false positive rates, at the threshold with the fewest errors.
    exceptions : sequence of int, dict or int, optional
        How many taxa the winner may fail to differ from: one count a rank, counts by rank name,
        or one count for all. By default there are none. Chen et al. allow 2 at family, genus and
        species.
    min_obs : int
        The fewest isolates with a value that a marked taxon may have.
    variant : {"exact", "published"}
        ``"exact"`` uses the true degrees of freedom in Tukey-Kramer, and the highest TPR among
        equally good thresholds. ``"published"`` reproduces the authors' table: infinite degrees of
        freedom, and ties between thresholds settled by floating-point rounding.
    test : {"anova", "kruskal"}
        The test that gives :math:`p`. Tukey-Kramer compares mean intensities after either.

    Returns
    -------
    TaxonMarkers
        Its ``table`` has one row a feature.

    Examples
    --------
    >>> from msibook.markers import simulate_isolates
    >>> intensities, taxonomy, truth = simulate_isolates(seed=0)
    >>> found = taxon_markers(intensities, taxonomy)
    >>> found.table.columns.tolist()
    ['feature', 'rank', 'taxon', 'n_obs', 'n_siblings', 'differences', 'auc', 'fpr', 'tpr', 'p']
    >>> set(found.markers["feature"]) == set(truth["feature"])
    True
    """
    check_alpha(alpha)
    check_choice("variant", variant, ["exact", "published"])
    check_choice("test", test, ["anova", "kruskal"])
    check_choice("missing", missing, ["auto", "zero", "omit"])
    library = build_library(
        intensities, taxonomy, isolate=isolate, missing=missing, variant=variant
    )
    rules = make_rules(library.rank_names, min_tpr, max_fpr, exceptions, min_obs)
    for warning in library.warnings:
        warn(warning)
    settings = {"alpha": float(alpha), "test": test, "variant": variant, **rules}
    settings |= {"ranks": tuple(library.rank_names), "missing": library.missing}
    evidence = gather_evidence(library.values, library.ranks, settings, show_progress=True)
    return TaxonMarkers(Search(library, evidence, settings))
