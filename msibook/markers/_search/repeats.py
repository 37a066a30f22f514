"""The search again, without some isolates or with shuffled lineages.

`validate_markers` and `shuffle_markers` give the equations. Counts of calls have a first axis of
four: positives, true positives, negatives, false positives.
"""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from ..._core.arrays import ratio
from ..._core.errors import InputError
from ..._core.progress import progress
from .._isolates.library import Library
from .rules import Search


def cross_validate(
    search: Search, folds: int, alpha: float, rng: np.random.Generator
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The rates of each marker, and those of each rank."""
    library = search.library
    n_features, n_isolates = library.values.shape
    if folds > n_isolates:
        raise InputError.of("marker_folds.too_many", folds=folds, isolates=n_isolates)
    fold_of = assign_folds(library, folds, rng)

    own = np.zeros((4, n_features), int)
    by_feature = np.zeros((4, len(library.ranks), n_features), int)
    by_isolate = np.zeros((4, len(library.ranks), n_isolates), int)
    chosen = np.zeros(n_features, int)
    for fold in progress(range(folds), total=folds, label="folds"):
        held = fold_of == fold
        inner = search.again(library.values, held)
        for depth in range(len(library.ranks)):
            marks = inner.depth == depth
            calls = _calls(inner, depth, marks, held)
            by_isolate[:, depth, held] = calls.sum(axis=1)
            by_feature[:, depth, marks] += calls.sum(axis=2)
            wins = search.evidence.winner[:, depth] == inner.evidence.winner[:, depth]
            wins &= search.depth == depth
            own[:, wins] += _calls(inner, depth, wins, held).sum(axis=2)
            chosen += wins & marks

    kept = search.depth >= 0
    found = search.markers()[kept].reset_index(drop=True)
    rates = _rates(found[["tpr", "fpr"]].to_numpy().T, own[:, kept], own[::2, kept], alpha)
    table = found[["feature", "rank", "taxon", "n_obs"]]
    table = table.assign(stability=chosen[kept] / folds, **rates)
    return table, _pool(search, by_feature, by_isolate, alpha)


def assign_folds(library: Library, folds: int, rng: np.random.Generator) -> np.ndarray:
    """Deal the isolates out in taxonomic order, which balances the folds at every rank."""
    n = library.values.shape[1]
    shuffled = [rng.permutation(len(rank.taxa) + 1)[rank.codes] for rank in library.ranks]
    order = np.lexsort([rng.random(n), *shuffled[::-1]])
    return np.argsort(order) % folds


def _calls(search: Search, depth: int, rows: np.ndarray, held: np.ndarray) -> np.ndarray:
    """For some features and the held-out isolates: in the winner, and called; out, and called."""
    library, evidence = search.library, search.evidence
    rank, winner = library.ranks[depth], evidence.winner[rows, depth]
    values = library.values[np.ix_(rows, held)]
    called = values > evidence.threshold[rows, depth, None]
    inside = (rank.codes[held] == winner[:, None]) & ~np.isnan(values)
    outside = rank.outside[np.ix_(winner, held)] & ~np.isnan(values)
    return np.array([inside, inside & called, outside, outside & called])


def _pool(
    search: Search, by_feature: np.ndarray, by_isolate: np.ndarray, alpha: float
) -> pd.DataFrame:
    evidence, apparent = search.evidence, np.full((2, by_isolate.shape[1]), np.nan)
    for depth in np.unique(search.depth[search.depth >= 0]):
        at = (search.depth == depth, depth)
        tpr = np.average(evidence.tpr[at], weights=evidence.n_obs[at])
        apparent[:, depth] = tpr, evidence.fpr[at].mean()
    calls = by_isolate[::2]
    total = calls.sum(axis=2)
    rate = by_isolate[1::2].sum(axis=2) / np.maximum(total, 1)
    # A borderline feature passes mostly when its misses are held out, so features differ widely.
    spread = ((by_feature[1::2] - rate[..., None] * by_feature[::2]) ** 2).sum(axis=2)
    inflation = (calls**2).sum(axis=2) + spread / np.where(spread > 0, rate * (1 - rate), 1)
    effective = total**2 / np.maximum(inflation, 1)
    rates = _rates(apparent, by_isolate.sum(axis=2), effective, alpha)
    rates["n_positive"], rates["n_negative"] = np.count_nonzero(calls, axis=2)
    return pd.DataFrame({"rank": search.library.rank_names, "n_markers": search.counts, **rates})


def _rates(apparent: Any, counts: np.ndarray, effective: np.ndarray, alpha: float) -> dict:
    """The columns of the TPR and then of the FPR, with Clopper-Pearson intervals."""
    columns: dict[str, Any] = {}
    for side, (name, group) in enumerate([("tpr", "n_positive"), ("fpr", "n_negative")]):
        trials, called, n = counts[2 * side], counts[2 * side + 1], effective[side]
        rate = ratio(called, trials)
        yes, no = n * rate, n * (1 - rate)
        columns |= {
            f"apparent_{name}": apparent[side],
            group: trials,
            name: rate,
            f"{name}_lower": np.where(yes > 0, special.betaincinv(yes, no + 1, alpha / 2), 0),
            f"{name}_upper": np.where(no > 0, special.betaincinv(yes + 1, no, 1 - alpha / 2), 1),
        }
    return columns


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
        "false_share": np.minimum(ratio(expected, observed), 1),
        "p": (1 + (null >= observed).sum(axis=0)) / (1 + len(null)),
    }
