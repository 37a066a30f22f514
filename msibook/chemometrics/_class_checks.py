"""Hazards of a PLS-DA that the data reveal. Each check returns its warning in a list, or none."""

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.metrics.pairwise import euclidean_distances

from .._core.numbers import listing
from .._core.stats import benjamini_hochberg
from . import _nipals
from ._discriminant import Recipe

_FEW_SAMPLES = 6  # with fewer, one sample moves a class's error by a fifth or more
_FEW_FEATURES = 10  # with fewer, unrelated samples are often close by chance
_NEIGHBOUR = 10  # the neighbour that stands for an unrelated sample; replicates are fewer
_NEAR = 0.5  # a replicate lies within this share of the distance to that neighbour
_MANY = 1 / 3  # the share of samples with such a twin that cannot be chance
_MANY_ERRORS, _GOOD_AUC = 0.35, 0.85  # an AUC this good allows errors of about a quarter
_DOMINANT, _UNRELATED = 0.5, 0.1  # a nuisance's least share of X, and the most that classes explain


def chance(p: float, permutations: int, level: float) -> list[str]:
    if not permutations or p <= level:
        return []
    if 1 / (permutations + 1) > level:
        return [f"With so few permutations p cannot reach {level}. Give permutations=199."]
    return [
        "The classes were not told apart better than chance. Fitted scores separate even random "
        "classes, so neither the score plot nor the ranking of features is evidence."
    ]


def replicates(z: np.ndarray, classes: np.ndarray, groups: np.ndarray) -> list[str]:
    """Samples that lie far closer to one sample of their class than to the next few."""
    if z.shape[1] < _FEW_FEATURES:
        return []
    twins = 0
    for k in np.unique(classes):
        own = groups[classes == k]
        for group, distance in zip(own, euclidean_distances(z[classes == k]), strict=True):
            others = np.sort(distance[own != group])
            if len(others) > 1:
                twins += others[0] < _NEAR * others[min(_NEIGHBOUR, len(others) // 2)]
    if twins < _MANY * len(z):
        return []
    return [
        f"{twins} of {len(z)} samples have a near copy in their class that is not held out with "
        "them. If they are replicates, the error and p are far too small: name each sample's "
        "subject in groups=."
    ]


def nuisance(z: np.ndarray, found: _nipals.Components, classes: np.ndarray) -> list[str]:
    """A component that holds most of X and little of the classes. Later ones must undo it."""
    shares = _nipals.explained(z, found.t, found.p)
    t = pd.Series(found.t[shares.argmax()])
    between = t.groupby(classes).transform("mean").var() / t.var()
    if z.shape[1] < _FEW_FEATURES or shares.max() < _DOMINANT or between > _UNRELATED:
        return []
    return [
        f"One pattern that has little to do with the classes holds {shares.max():.0%} of the "
        "variation, as dilution or a batch would. It distorts VIP: normalise the samples, or rank "
        "the features by influence."
    ]


def blanks(x: np.ndarray, classes: np.ndarray, features: pd.Index) -> list[str]:
    """Features with too many blanks in some class, by Fisher's exact test of each class."""
    gappy = np.isnan(x).any(axis=0)
    if not gappy.any():
        return []
    counts = pd.DataFrame(np.isnan(x[:, gappy])).groupby(classes).sum().to_numpy()
    sizes = np.bincount(classes)[:, None]
    tails = stats.hypergeom.sf(counts - 1, len(x), counts.sum(axis=0), sizes)
    p = np.minimum(tails.min(axis=0) * len(sizes), 1)
    uneven = features[gappy][benjamini_hochberg(p) <= 0.05]
    if not len(uneven):
        return []
    return [
        f"Values of {listing(uneven, 3)} are missing more often in some classes, and filling them "
        "with the mean hides that. If a blank means 'not detected', replace it by a low value, "
        "as missing='low' does when the files are read."
    ]


def small_classes(sizes: np.ndarray, names: np.ndarray, unit: str) -> list[str]:
    if sizes.min() >= _FEW_SAMPLES:
        return []
    return [
        f"The classes {listing(names[sizes < _FEW_SAMPLES], 4)} have fewer than {_FEW_SAMPLES} "
        f"{unit}, so their errors are very uncertain. Add {unit}, or merge classes."
    ]


def outnumbered(table: pd.DataFrame) -> list[str]:
    """A few samples are fitted so closely that new ones fall short of their class's centre."""
    small = table["samples"] <= table["samples"].max() / 2
    missed = table["class"][small & (table["error"] > _MANY_ERRORS) & (table["auc"] > _GOOD_AUC)]
    if missed.empty:
        return []
    return [
        f"The small classes {listing(missed, 4)} often lose samples to larger ones, although their "
        "AUC is high. Judge them by the AUC, or add samples to them."
    ]


def too_few_components(recipe: Recipe) -> list[str]:
    if recipe.most >= recipe.n_classes - 1:
        return []
    return [
        f"{recipe.n_classes} classes may need {recipe.n_classes - 1} components or more, and the "
        f"model has {recipe.most}. Try n_components='auto'."
    ]
