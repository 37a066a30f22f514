"""The search for taxon-specific markers."""

import warnings
from typing import Any

from .._core.errors import InputWarning, check_alpha, check_choice
from ._evidence import Tests, gather_evidence
from ._library import build_library
from ._markers import TaxonMarkers
from ._rules import Exceptions, make_rules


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
    names = [rank.name for rank in library.ranks]
    rules = make_rules(names, min_tpr, max_fpr, exceptions, min_obs)
    for text in library.warnings:
        warnings.warn(text, InputWarning, stacklevel=2)
    tests = Tests(float(alpha), test, variant)
    evidence = gather_evidence(library.values, library.ranks, tests, show_progress=True)
    return TaxonMarkers(library, tests, evidence, rules)
