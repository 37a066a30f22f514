"""A search as tables, whose columns `TaxonMarkers` describes."""

import numpy as np
import pandas as pd

from .rules import Search

_COLUMNS = ["rank", "taxon", "n_obs", "n_siblings", "differences", "auc", "fpr", "tpr", "p"]


def marker_table(search: Search) -> pd.DataFrame:
    """A row for each feature, at the rank that it marks."""
    marked = np.flatnonzero(search.depth >= 0)
    rows = evidence_table(search, marked, search.depth[marked]).set_axis(marked)
    table = rows[_COLUMNS].reindex(pd.RangeIndex(len(search.depth)))
    table.insert(0, "feature", search.library.features)
    return table


def feature_table(search: Search, feature: int) -> pd.DataFrame:
    """A row for each rank."""
    depth = np.arange(len(search.library.ranks))
    return evidence_table(search, np.full(len(depth), feature), depth)


def evidence_table(search: Search, feature: np.ndarray, depth: np.ndarray) -> pd.DataFrame:
    """A row for each pair of a feature's position and a rank's."""
    evidence, at = search.evidence, (feature, depth)
    taxon = np.full(len(feature), None, object)
    for position, rank in enumerate(search.library.ranks):
        here = (depth == position) & (evidence.winner[at] >= 0)
        taxon[here] = rank.taxa[evidence.winner[at][here]]
    names = np.array(list(search.failures))
    broken = np.column_stack([where[at] for where in search.failures.values()])
    # Few patterns of failure occur, and each is spelt out once.
    patterns, pattern = np.unique(broken, axis=0, return_inverse=True)
    failed = np.array([", ".join(names[chosen]) for chosen in patterns], object)
    return pd.DataFrame(
        {
            "rank": np.array(search.library.rank_names, object)[depth],
            "taxon": taxon,
            "n_groups": evidence.n_groups[at],
            "n_obs": pd.array(evidence.n_obs[at], "Int64"),
            "n_siblings": pd.array(evidence.n_siblings[at], "Int64"),
            "differences": pd.array(evidence.differences[at], "Int64"),
            "needed": search.needed[at],
            "auc": evidence.auc[at],
            "fpr": evidence.fpr[at],
            "tpr": evidence.tpr[at],
            "threshold": evidence.threshold[at],
            "p": evidence.p[at],
            "consistent": evidence.consistent[at],
            "failed": failed[pattern.ravel()],
        }
    )
