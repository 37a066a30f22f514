"""The search for taxon-specific markers."""

from typing import Any

from .._errors import check_alpha, check_choice
from ._evidence import Tests, gather_evidence
from ._library import build_library
from ._markers import TaxonMarkers
from ._rules import Exceptions, make_rules


def taxon_markers(
    intensities: Any,
    taxonomy: Any,
    *,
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
        Isolates in rows, features in columns. Missing values are left out feature by feature.
    taxonomy : DataFrame
        One column a rank, broadest first. Rows are matched to the intensities by label (by
        position for an array). With an AnnData it may be a list of columns of ``obs``. An isolate
        that is blank or "unclassified" at a rank is left out of that rank's tests, but counts as a
        negative for the taxa that its higher ranks rule out. "Genus sp." and "Genus spp." are
        compared as groups, but are never markers or siblings.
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
    library = build_library(intensities, taxonomy)
    names = [rank.name for rank in library.ranks]
    rules = make_rules(names, min_tpr, max_fpr, exceptions, min_obs)
    tests = Tests(float(alpha), test, variant)
    evidence = gather_evidence(library.values, library.ranks, tests, show_progress=True)
    return TaxonMarkers(library, tests, evidence, rules)
