"""Groups of features that share a place, and each group's map."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import sparse, special
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from .._errors import InputError, check_count, check_fraction, listing
from .._result import Result
from ._pairs import pair_matrix
from ._plots import draw_section
from ._sections import Maps
from ._statistic import z_scores

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(repr=False, eq=False)
class Modules(Result):
    """Groups of co-localized features.

    Attributes
    ----------
    table : DataFrame
        One row a feature: ``feature``; ``module``, numbered from 1 by size, or missing if the
        feature is in none; and ``loading``, its weight in the module's score.
    scores : DataFrame
        Pixels by modules, labelled as in the data. A score is the first principal component of
        the members, each standardised within its sample and averaged with its neighbours. It
        has variance 1 and is high where the members are.
    settings : dict
        Those of the test, with ``alpha``, ``min_size`` and ``z_cut``, where the tree was cut.
    """

    table: pd.DataFrame
    scores: pd.DataFrame
    settings: dict[str, Any]
    _maps: Maps

    def summary(self) -> str:
        """The number and sizes of the modules."""
        sizes = self.table["module"].value_counts().sort_index()
        if sizes.empty:
            return f"No module has at least {self.settings['min_size']} co-localized features."
        return (
            f"{len(sizes)} module(s), with {', '.join(map(str, sizes))} features; "
            f"{self.table['module'].isna().sum()} feature(s) are in none."
        )

    def plot_map(self, module: int, *, sample: Any = None, ax: Axes | None = None) -> Axes:
        """Draw one module's score. ``sample`` names the section if there are several."""
        if module not in self.scores.columns:
            known = listing(self.scores.columns) or "none"
            raise InputError(f"There is no module {module!r}. The modules are {known}.")
        section = self._maps.section(sample)
        score = self.scores[module].to_numpy()[section.rows]
        ax = draw_section(section, score, label="score (sd)", ax=ax, vmax=np.quantile(score, 0.995))
        ax.set_title(f"Module {module} ({(self.table['module'] == module).sum()} features)")
        return ax


def find_modules(
    pairs: pd.DataFrame,
    settings: dict[str, Any],
    maps: Maps,
    graphs: list[sparse.csr_array],
    alpha: float,
    min_size: int,
) -> Modules:
    check_fraction("alpha", alpha)
    check_count("min_size", min_size, 2)
    z = _evidence(pairs, settings)
    significant = z[(pairs["q"] < alpha).to_numpy() & (z > 0)]
    groups, cut = [], None
    if len(significant):
        cut = float(significant.min())
        tree, top = _tree(pairs, z, maps.features)
        labels = hierarchy.fcluster(tree, (top - cut) * (1 + 1e-12), "distance")
        groups = [np.flatnonzero(labels == label) for label in pd.unique(labels)]
        groups = sorted((g for g in groups if len(g) >= min_size), key=len, reverse=True)

    module, loading = np.full((2, len(maps.features)), np.nan)
    scores = np.full((len(maps.obs), len(groups)), np.nan)
    rows = np.concatenate([section.rows for section in maps.sections])
    for number, members in enumerate(groups):
        module[members] = number + 1
        scores[rows, number], loading[members] = _first_component(maps, graphs, members)
    return Modules(
        pd.DataFrame(
            {"feature": maps.features, "module": pd.array(module, "Int64"), "loading": loading}
        ),
        pd.DataFrame(scores, maps.obs.index, pd.RangeIndex(1, len(groups) + 1, name="module")),
        settings | {"alpha": alpha, "min_size": min_size, "z_cut": cut},
        maps,
    )


def leaf_order(pairs: pd.DataFrame, settings: dict[str, Any], features: list[Any]) -> np.ndarray:
    """An order of the features in which each module is one run."""
    return hierarchy.leaves_list(_tree(pairs, _evidence(pairs, settings), features)[0])


def _evidence(pairs: pd.DataFrame, settings: dict[str, Any]) -> np.ndarray:
    z = pairs["z"].to_numpy()
    if settings["null"] == "spatial":
        # Two rare features can have a large z and yet a large p.
        z = np.where(z > 0, -special.ndtri(pairs["p"].clip(1e-300, 0.5).to_numpy()), z)
    return np.nan_to_num(z)


def _tree(pairs: pd.DataFrame, z: np.ndarray, features: list[Any]) -> tuple[np.ndarray, float]:
    """Average linkage on the distance ``top`` - Z, and ``top``."""
    top = float(z.max(initial=0)) + 1
    distance = top - np.nan_to_num(pair_matrix(pairs, z, features))
    return hierarchy.linkage(squareform(distance, checks=False), "average"), top


def _first_component(
    maps: Maps, graphs: list[sparse.csr_array], members: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    parts = []
    for section, graph in zip(maps.sections, graphs, strict=True):
        values = z_scores(section.values[:, members])
        # A pixel counts as much as one of its neighbours, whatever the scale of the weights.
        own = graph.data.max()
        parts.append((own * values + graph @ values) / (own + graph.sum(axis=1))[:, None])
    smoothed = np.concatenate(parts)
    smoothed -= smoothed.mean(axis=0)
    loading = np.linalg.eigh(smoothed.T @ smoothed)[1][:, -1]
    loading *= 1 if loading.sum() >= 0 else -1
    score = smoothed @ loading
    return score / score.std(), loading
