"""Markers found by chance. `shuffle_markers` gives the equation."""

import numpy as np
import pandas as pd

from ..._core.progress import progress
from .._search.rules import Search


def shuffled_counts(search: Search, permutations: int, rng: np.random.Generator) -> pd.DataFrame:
    """The number of markers in each shuffle, at each rank."""
    values = search.library.values
    # Isolates without any value stay put, or the taxa would change size.
    measured = np.flatnonzero(~np.isnan(values).all(axis=0))
    order, counts = np.arange(values.shape[1]), []
    for _ in progress(range(permutations), total=permutations, label="shuffles"):
        order[measured] = rng.permutation(measured)
        counts.append(search.again(values[:, order]).counts)
    return pd.DataFrame(counts, columns=search.library.rank_names)


def compare_counts(observed: np.ndarray, null: np.ndarray) -> dict[str, np.ndarray]:
    """Observed counts beside those of the shuffles, which are the rows of ``null``."""
    expected = null.mean(axis=0)
    return {
        "observed": observed,
        "expected": expected,
        "most": null.max(axis=0),
        "false_share": np.minimum(expected / np.where(observed > 0, observed, np.nan), 1),
        "p": (1 + (null >= observed).sum(axis=0)) / (1 + len(null)),
    }
