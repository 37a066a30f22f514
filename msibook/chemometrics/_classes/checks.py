"""Hazards of a PLS-DA that the data reveal. Each check yields its warning, if it has one."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.metrics.pairwise import euclidean_distances

from ..._core.findings import Finding
from ..._core.stats import benjamini_hochberg
from .._input.scaling import group_sums
from .._pls import nipals
from .._pls.resampling import LEVEL
from .discriminant import Recipe

_FEW_SAMPLES = 6  # with fewer, one sample moves a class's error by a fifth or more
_FEW_FEATURES = 10  # with fewer, unrelated samples are often close by chance
_NEIGHBOUR = 10  # the neighbour that stands for an unrelated sample; replicates are fewer
_NEAR = 0.5  # a replicate lies within this share of the distance to that neighbour
_MANY = 1 / 3  # the share of samples with such a twin that cannot be chance
_MANY_ERRORS, _GOOD_AUC = 0.35, 0.85  # an AUC this good allows errors of about a quarter
_DOMINANT, _UNRELATED = 0.5, 0.1  # a nuisance's least share of X, and the most that classes explain


def chance(p: float, permutations: int) -> Iterator[Finding]:
    if permutations and 1 / (permutations + 1) > LEVEL:
        yield Finding("plsda_warning.few_permutations", level=LEVEL)
    elif p > LEVEL:
        yield Finding("plsda_warning.chance")


def replicates(z: np.ndarray, classes: np.ndarray, groups: np.ndarray) -> Iterator[Finding]:
    """Samples that lie far closer to one sample of their class than to the next few."""
    if z.shape[1] < _FEW_FEATURES:
        return
    twins = 0
    for k in np.unique(classes):
        own = groups[classes == k]
        for group, distance in zip(own, euclidean_distances(z[classes == k]), strict=True):
            others = np.sort(distance[own != group])
            if len(others) > 1:
                twins += others[0] < _NEAR * others[min(_NEIGHBOUR, len(others) // 2)]
    if twins >= _MANY * len(z):
        yield Finding("plsda_warning.replicates", twins=twins, samples=len(z))


def nuisance(z: np.ndarray, found: nipals.Components, classes: np.ndarray) -> Iterator[Finding]:
    """A component that holds most of X and little of the classes. Later ones must undo it."""
    shares = nipals.explained(z, found.t, found.p)
    t = pd.Series(found.t[shares.argmax()])
    between = t.groupby(classes).transform("mean").var() / t.var()
    if z.shape[1] >= _FEW_FEATURES and shares.max() >= _DOMINANT and between <= _UNRELATED:
        yield Finding("plsda_warning.nuisance", share=shares.max())


def blanks(x: np.ndarray, classes: np.ndarray, features: pd.Index) -> Iterator[Finding]:
    """Features with too many blanks in some class, by Fisher's exact test of each class."""
    gappy = np.isnan(x).any(axis=0)
    counts, sizes = group_sums(np.isnan(x[:, gappy]), classes), np.bincount(classes)[:, None]
    tails = stats.hypergeom.sf(counts - 1, len(x), counts.sum(axis=0), sizes)
    p = np.minimum(tails.min(axis=0) * len(sizes), 1)
    if len(uneven := features[gappy][benjamini_hochberg(p) <= LEVEL]):
        yield Finding("plsda_warning.blanks", features=uneven)


def classes_at_risk(
    table: pd.DataFrame, independent: np.ndarray, unit: Finding, recipe: Recipe
) -> Iterator[Finding]:
    """Classes with few ``independent`` units, outnumbered ones, and too many for the components."""
    if len(few := table["class"][independent < _FEW_SAMPLES]):
        yield Finding("plsda_warning.small", classes=few, least=_FEW_SAMPLES, unit=unit)
    # A few samples are fitted so closely that new ones fall short of their class's centre.
    small = table["samples"] <= table["samples"].max() / 2
    missed = table["class"][small & (table["error"] > _MANY_ERRORS) & (table["auc"] > _GOOD_AUC)]
    if len(missed):
        yield Finding("plsda_warning.outnumbered", classes=missed)
    if (most := recipe.most) < (needed := len(table) - 1):
        yield Finding("plsda_warning.components", classes=len(table), needed=needed, fitted=most)
