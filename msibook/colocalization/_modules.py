"""Groups of features that share a place, and each group's map."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from .._core.errors import InputError, check_count, check_fraction
from .._core.numbers import listing
from .._core.result import Result, with_warnings
from ._pairs import pair_matrix
from ._parts import Part
from ._present.plots import draw_scores, draw_section
from ._sections import Maps, blocks
from ._statistic import nonzero, z_scores

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._result import Colocalization

# Low enough to join the anatomy of real sections, high enough that unrelated patches seldom reach
# it. benchmarks/colocalization_hazards.py measures both.
_MIN_EFFECT = 0.6
# Dividing by a neighbour correlation below this would make a pattern out of noise.
_FAINTEST_PATTERN = 0.2
_SUPPORTED = 0.5  # the share of a module's pairs that must be significant for it to count as tested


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
    overview : DataFrame
        One row a module: ``module``; ``features``, their number; ``effect``, the mean pattern
        correlation of its pairs; ``significant``, the share of its pairs that co-localize at
        q < 0.05; and ``members``, by loading.
    correlations : DataFrame
        The pattern correlation of every two features, as `Colocalization.modules` defines it.
    settings : dict
        Those of the test, with ``min_size`` and where the tree was cut: ``min_effect``, or else
        ``alpha`` and ``z_cut``.
    warnings : list of str
        Reasons not to take the modules at face value.
    """

    table: pd.DataFrame
    scores: pd.DataFrame
    overview: pd.DataFrame
    correlations: pd.DataFrame
    settings: dict[str, Any]
    warnings: list[str]
    _maps: Maps

    def finding(self) -> str:
        """The number and sizes of the modules."""
        sizes = self.table["module"].value_counts().sort_index()
        if sizes.empty:
            text = f"No module has at least {self.settings['min_size']} co-localized features"
            if self.settings["min_effect"] is None:
                return f"{text}."
            return f"{text}, with a pattern correlation of {self.settings['min_effect']:g} or more."
        return (
            f"{len(sizes)} module(s), with {', '.join(map(str, sizes))} features; "
            f"{self.table['module'].isna().sum()} feature(s) are in none."
        )

    def summary(self) -> str:
        """The finding, and what to beware of."""
        return with_warnings([self.finding()], self.warnings)

    def methods(self) -> str:
        """A sentence for the methods section of a paper."""
        settings = self.settings
        if settings["min_effect"] is None:
            rule = f"Z, cut at the weakest pair with q < {settings['alpha']:g}"
        else:
            rule = (
                "the correlation between neighbouring pixels' intensities, relative to each "
                f"feature's own, cut at {settings['min_effect']:g}"
            )
        return (
            f"Modules of at least {settings['min_size']} features were found by average linkage "
            f"on {rule}."
        )

    def plot_map(self, module: int, *, sample: Any = None, ax: Axes | None = None) -> Axes:
        """Draw one module's score. ``sample`` names the section if there are several."""
        scores, section = self._score(module), self._maps.section(sample)
        score = scores[section.rows]
        top = np.nanquantile(score, 0.995)
        ax = draw_section(section, score, self._maps.frame, label="score (sd)", ax=ax, vmax=top)
        ax.set_title(f"Module {module} ({(self.table['module'] == module).sum()} features)")
        return ax

    def plot_sections(self, module: int) -> np.ndarray:
        """Draw one module's score in every section, on one colour scale, and return the axes."""
        return draw_scores(self._maps, self._score(module), f"module {module} (sd)")

    def _score(self, module: int) -> np.ndarray:
        if module not in self.scores.columns:
            known = listing(self.scores.columns) or "none"
            raise InputError(f"There is no module {module!r}. The modules are {known}.")
        return self.scores[module].to_numpy()


def find_modules(
    result: Colocalization, alpha: float | None, min_effect: float | None, min_size: int
) -> Modules:
    check_count("min_size", min_size, 2)
    alpha, min_effect = _choose_cut(result.settings, alpha, min_effect)
    maps, pairs = result._maps, result.table
    correlations = pattern_correlations(result._parts)
    z_cut = None
    if min_effect is not None:
        groups = _groups(correlations, min_effect, min_size)
    else:
        z = _evidence(pairs, result.settings)
        significant = z[(pairs["q"] < alpha).to_numpy() & (z > 0)]
        groups = []
        if len(significant):
            z_cut = float(significant.min())
            groups = _groups(pair_matrix(pairs, z, maps.features), z_cut, min_size)

    module, loading = np.full((2, len(maps.features)), np.nan)
    scores = np.full((len(maps.obs), len(groups)), np.nan)
    rows = np.concatenate([part.pixels.rows for part in result._parts])
    for number, members in enumerate(groups):
        module[members] = number + 1
        scores[rows, number], loading[members] = _first_component(result._parts, members)
    table = pd.DataFrame(
        {"feature": maps.features, "module": pd.array(module, "Int64"), "loading": loading}
    )
    overview = _overview(result, table, groups, correlations)
    cut = {"alpha": alpha, "min_effect": min_effect, "min_size": min_size, "z_cut": z_cut}
    return Modules(
        table,
        pd.DataFrame(scores, maps.obs.index, pd.RangeIndex(1, len(groups) + 1, name="module")),
        overview,
        pd.DataFrame(correlations, maps.features, maps.features),
        result.settings | cut,
        [*result._shared_pattern(), *(_untested(overview) if alpha is None else [])],
        maps,
    )


def pattern_correlations(parts: list[Part]) -> np.ndarray:
    """Normalised H of the standardised intensities, over the root of each feature's own.

    Noise in single pixels lowers the top and the bottom of this ratio alike, and noise that the
    features of a pixel share enters neither.
    """
    count = parts[0].hot.shape[1]
    products, squares = np.zeros((count, count)), np.zeros(count)
    for part in parts:
        z, degree = z_scores(part.pixels.values), part.graph.sum(axis=1)
        for block in blocks(len(z), count, least=128):
            products[:, block] += z.T @ (part.graph @ z[:, block])
            squares[block] += degree @ z[:, block] ** 2
    own = np.sqrt(nonzero(np.maximum(np.diag(products), _FAINTEST_PATTERN * squares)))
    return np.clip((products + products.T) / 2 / np.outer(own, own), -1, 1)


def leaf_order(result: Colocalization) -> np.ndarray:
    """An order of the features in which each of the default modules is one run."""
    if _choose_cut(result.settings, None, None)[0] is None:
        similarity = pattern_correlations(result._parts)
    else:
        z = _evidence(result.table, result.settings)
        similarity = pair_matrix(result.table, z, result._maps.features)
    return hierarchy.leaves_list(_tree(similarity)[0])


def _choose_cut(
    settings: dict[str, Any], alpha: float | None, min_effect: float | None
) -> tuple[float | None, float | None]:
    """``alpha`` and ``min_effect``, of which exactly one is a number."""
    if alpha is not None and min_effect is not None:
        raise InputError("Modules are cut on significance or on effect size. Give only one.")
    if alpha is not None:
        check_fraction("alpha", alpha)
        if settings["alternative"] == "less":
            raise InputError("A test of exclusion cannot join modules. Cut them on min_effect=.")
    elif min_effect is not None:
        check_fraction("min_effect", min_effect)
    elif settings["null"] != "spatial" and settings["alternative"] == "greater":
        alpha = 0.05  # the published test keeps the published modules
    else:
        min_effect = _MIN_EFFECT
    return alpha, min_effect


def _overview(
    result: Colocalization, table: pd.DataFrame, groups: list[np.ndarray], correlations: np.ndarray
) -> pd.DataFrame:
    pairs = result.table
    found = pair_matrix(pairs, (pairs["q"] < 0.05) & (pairs["h"] > 0), result._maps.features)
    if result.settings["alternative"] == "less":
        found[:] = np.nan  # co-localization was not tested
    rows = []
    for number, members in enumerate(groups, 1):
        a, b = (members[side] for side in np.triu_indices(len(members), 1))
        names = table.iloc[members].sort_values("loading", ascending=False)["feature"]
        effect, share = correlations[a, b].mean(), found[a, b].mean()
        rows.append((number, len(members), effect, share, ", ".join(map(str, names))))
    return pd.DataFrame(rows, columns=["module", "features", "effect", "significant", "members"])


def _untested(overview: pd.DataFrame) -> list[str]:
    weak = overview.loc[~(overview["significant"] >= _SUPPORTED), "module"]
    if weak.empty:
        return []
    return [
        f"Module(s) {', '.join(map(str, weak))} describe this tissue, but most of their pairs are "
        "not significant. Unrelated features with large patches also form such modules by chance, "
        "so look for them in further sections."
    ]


def _groups(similarity: np.ndarray, cut: float, min_size: int) -> list[np.ndarray]:
    """The positions of each group's members, the largest group first."""
    tree, top = _tree(similarity)
    labels = hierarchy.fcluster(tree, (top - cut) * (1 + 1e-12), "distance")
    groups = [np.flatnonzero(labels == label) for label in pd.unique(labels)]
    return sorted((group for group in groups if len(group) >= min_size), key=len, reverse=True)


def _evidence(pairs: pd.DataFrame, settings: dict[str, Any]) -> np.ndarray:
    z = pairs["z"].to_numpy()
    if settings["null"] == "spatial":
        # Two rare features can have a large z and yet a large p.
        z = np.where(z > 0, -special.ndtri(pairs["p"].clip(1e-300, 0.5).to_numpy()), z)
    return np.nan_to_num(z)


def _tree(similarity: np.ndarray) -> tuple[np.ndarray, float]:
    """Average linkage on the distance ``top`` - ``similarity``, and ``top``."""
    condensed = np.nan_to_num(squareform(similarity, checks=False))
    top = float(condensed.max(initial=0)) + 1
    return hierarchy.linkage(top - condensed, "average"), top


def _first_component(parts: list[Part], members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    pieces = []
    for part in parts:
        values, graph = z_scores(part.pixels.values[:, members]), part.graph
        # A pixel counts as much as one of its neighbours, whatever the scale of the weights.
        own = graph.data.max()
        pieces.append((own * values + graph @ values) / (own + graph.sum(axis=1))[:, None])
    smoothed = np.concatenate(pieces)
    smoothed -= smoothed.mean(axis=0)
    loading = np.linalg.eigh(smoothed.T @ smoothed)[1][:, -1]
    loading *= 1 if loading.sum() >= 0 else -1
    score = smoothed @ loading
    return score / nonzero(score.std()), loading
