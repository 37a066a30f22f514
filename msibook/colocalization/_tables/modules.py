"""Groups of features that share a place, and each group's map."""

from functools import reduce
from operator import add
from typing import Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from ..._core.arrays import nonzero
from ..._core.errors import InputError, check_fraction
from ..._core.findings import Finding
from .._maps.arrays import z_scores
from .._maps.parts import Part
from .._maps.sections import Maps
from .._statistic.pairs import Pairs
from .._statistic.sums import pair_sums

# Low enough to join the anatomy of real sections, high enough that unrelated patches seldom reach
# it. benchmarks/colocalization_hazards.py measures both.
_MIN_EFFECT = 0.6
# Dividing by a neighbour correlation below this would make a pattern out of noise.
_FAINTEST_PATTERN = 0.2
_SUPPORTED = 0.5  # the share of a module's pairs that must be significant for it to count as tested


def with_cut(
    settings: dict[str, Any], alpha: float | None = None, min_effect: float | None = None
) -> dict[str, Any]:
    """The test's settings with ``alpha`` and ``min_effect``, of which exactly one is a number."""
    if alpha is not None and min_effect is not None:
        raise InputError.of("coloc_modules.two_cuts")
    if alpha is not None:
        check_fraction("alpha", alpha)
        if settings["alternative"] == "less":
            raise InputError.of("coloc_modules.exclusion")
    elif min_effect is not None:
        check_fraction("min_effect", min_effect)
    elif settings["null"] != "spatial" and settings["alternative"] == "greater":
        alpha = 0.05  # the published test keeps the published modules
    else:
        min_effect = _MIN_EFFECT
    return settings | {"alpha": alpha, "min_effect": min_effect}


def pattern_correlations(parts: list[Part]) -> np.ndarray:
    """Normalised H of the standardised intensities, over the root of each feature's own.

    Noise in single pixels lowers the top and the bottom of this ratio alike, and noise that the
    features of a pixel share enters neither.
    """
    sums = reduce(add, (pair_sums(z_scores(p.values), p.missing, p.graph) for p in parts))
    own = np.sqrt(nonzero(np.maximum(np.diag(sums.h), _FAINTEST_PATTERN * np.diag(sums.weight))))
    return np.clip(sums.h / np.outer(own, own), -1, 1)


def find_groups(
    tests: pd.DataFrame, pairs: Pairs, correlations: np.ndarray, settings: dict[str, Any]
) -> tuple[list[np.ndarray], float | None]:
    """The positions of each group's members, the largest group first; and the cut on Z, if any."""
    similarity, z_cut = correlations, None
    if settings["alpha"] is not None:
        z = _evidence(tests, settings["null"])
        significant = z[(tests["q"] < settings["alpha"]).to_numpy() & (z > 0)]
        if not len(significant):
            return [], None
        similarity, z_cut = pairs.matrix(z), float(significant.min())
    tree, top = _tree(similarity)
    height = top - (z_cut or settings["min_effect"])
    labels = hierarchy.fcluster(tree, height * (1 + 1e-12), "distance")
    groups = [np.flatnonzero(labels == label) for label in pd.unique(labels)]
    large = [group for group in groups if len(group) >= settings["min_size"]]
    return sorted(large, key=len, reverse=True), z_cut


def leaf_order(
    tests: pd.DataFrame, pairs: Pairs, parts: list[Part], settings: dict[str, Any]
) -> np.ndarray:
    """An order of the features in which each of the default modules is one run."""
    if with_cut(settings)["alpha"] is None:
        similarity = pattern_correlations(parts)
    else:
        similarity = pairs.matrix(_evidence(tests, settings["null"]))
    return hierarchy.leaves_list(_tree(similarity)[0])


def score_groups(
    maps: Maps, parts: list[Part], groups: list[np.ndarray]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Each feature's module and loading, and each pixel's score for each module."""
    module, loading = np.full((2, len(maps.features)), np.nan)
    scores = np.full((len(maps.obs), len(groups)), np.nan)
    rows = np.concatenate([part.rows for part in parts])
    for number, members in enumerate(groups):
        module[members] = number + 1
        scores[rows, number], loading[members] = _first_component(parts, members)
    table = {"feature": maps.features, "module": pd.array(module, "Int64"), "loading": loading}
    numbers = pd.RangeIndex(1, len(groups) + 1, name="module")
    return pd.DataFrame(table), pd.DataFrame(scores, maps.obs.index, numbers)


def overview(table: pd.DataFrame, correlations: np.ndarray, found: np.ndarray) -> pd.DataFrame:
    """A row for each module: how alike its pairs are, and the share that the test ``found``."""
    rows = []
    for number, (_, members) in enumerate(table.groupby("module"), 1):
        a, b = (members.index[side] for side in np.triu_indices(len(members), 1))
        names = members.sort_values("loading", ascending=False)["feature"]
        effect, share = correlations[a, b].mean(), found[a, b].mean()
        rows.append((number, len(members), effect, share, ", ".join(map(str, names))))
    return pd.DataFrame(rows, columns=["module", "features", "effect", "significant", "members"])


def hazards(overview: pd.DataFrame, settings: dict[str, Any], test: list[Finding]) -> list[Finding]:
    """A shared pattern, if the ``test`` warned of one, and modules that it does not support."""
    found = [warning for warning in test if warning.kind == "coloc_hazard.shared_pattern"]
    weak = overview.loc[~(overview["significant"] >= _SUPPORTED), "module"]
    if settings["alpha"] is None and len(weak):
        found.append(Finding("coloc_modules.untested", modules=weak))
    return found


def _evidence(tests: pd.DataFrame, null: str) -> np.ndarray:
    z, p = tests["z"].to_numpy(), tests["p"].clip(1e-300, 0.5).to_numpy()
    # Under the spatial null, two rare features can have a large z and yet a large p.
    return np.where(z > 0, -special.ndtri(p), z) if null == "spatial" else z


def _tree(similarity: np.ndarray) -> tuple[np.ndarray, float]:
    """Average linkage on the distance ``top`` - ``similarity``, and ``top``."""
    condensed = np.nan_to_num(squareform(similarity, checks=False))
    top = float(condensed.max(initial=0)) + 1
    return hierarchy.linkage(top - condensed, "average"), top


def _first_component(parts: list[Part], members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    pieces = []
    for part in parts:
        values, graph = z_scores(part.values[:, members]), part.graph
        # A pixel counts as much as one of its neighbours, whatever the scale of the weights.
        own = graph.data.max()
        pieces.append((own * values + graph @ values) / (own + graph.sum(axis=1))[:, None])
    smoothed = np.concatenate(pieces)
    smoothed -= smoothed.mean(axis=0)
    loading = np.linalg.eigh(smoothed.T @ smoothed)[1][:, -1]
    loading *= 1 if loading.sum() >= 0 else -1
    score = smoothed @ loading
    return score / nonzero(score.std()), loading
