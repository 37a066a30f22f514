"""What can make a table of pairs mislead, measured in the data.

benchmarks/colocalization_hazards.py measures how often the warnings are right.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import average
from ..._core.findings import Finding
from .._maps.arrays import blocks, z_scores
from .._maps.parts import Part, hot_pixels
from .._maps.sections import Maps
from .._statistic.sums import own_tests

_FEWEST_PAIRS = 28  # those of eight features; fewer may well have been chosen for being alike
_EVEN = 0.2  # lower over upper quartile; reached when every Z is shifted by 1
_SHIFTED_Z = 1.0  # a median Z at which a quarter of pairs have p < 0.05
_NO_GAP = 0.25  # median over upper quartile; two modules and nothing else stay below it
_ENOUGH = 20  # references; with fewer, the median's own noise shows in the error rates
_MANY_LOST = 0.01  # share of pixels
_MIRRORED = -0.45  # correlation with the factor; two such features correlate at about 0.2

_STRONG = 0.3  # normalised H
_FEW_PIXELS = 100  # a correlation of 0.3 needs about this many to reach p = 0.001

_BROAD = 0.55  # share of pixels above the mean; a symmetric image has a half
_PATTERN = 0.2  # neighbour correlation that noise does not reach, even in a small image
_SAME_PIXELS, _NO_NEIGHBOURS = 0.5, 0.1  # Dice and Pearson; normalised H


def one_pattern_dominates(effect: np.ndarray, z: np.ndarray) -> bool:
    """Whether three pairs in four are positive, and not merely those within modules.

    A pattern that is equally strong in all features makes the effects even. That sign needs no
    significance, which a large smooth pattern never has in one section. Among noisy features
    the effects are uneven, and the sign is that the median pair is clearly positive.
    """
    tested = ~np.isnan(z)
    if tested.sum() < _FEWEST_PAIRS:
        return False
    lower, median, upper = np.quantile(effect[tested], [0.25, 0.5, 0.75])
    even = lower > _EVEN * upper
    shifted = np.median(z[tested]) > _SHIFTED_Z and median > _NO_GAP * upper
    return bool(lower > 0 and (even or shifted))


def shared_pattern(settings: dict[str, Any], groups: Sequence[Any] = ()) -> Finding:
    """The warning, with the remedies that have not been tried. It may hold in some groups only."""
    adjusted, regions = settings["adjust"] is not None, settings["within"] is not None
    return Finding(
        "coloc_hazard.shared_pattern",
        where=Finding("coloc_hazard.in_groups", groups=groups) if groups else "",
        artefact=Finding("coloc_hazard.bare_slide" if adjusted else "coloc_hazard.try_adjusting"),
        anatomy=Finding("coloc_hazard.borders" if regions else "coloc_hazard.try_regions"),
    )


def weak_adjustment(maps: Maps) -> list[Finding]:
    """Where dividing by the median cannot be relied on."""
    if maps.factors is None:
        return []
    factors, count, found = maps.factors, maps.references, []
    if count < _ENOUGH:
        found.append(Finding("coloc_adjustment.few_references", count=count, enough=_ENOUGH))
    if (lost := np.isnan(factors).mean()) > _MANY_LOST:
        found.append(Finding("coloc_adjustment.lost_pixels", share=lost))
    if len(names := _mirrored(maps, factors)) >= 2:
        found.append(Finding("coloc_adjustment.mirrored", count=len(names), examples=names[:2]))
    zeros = sum((section.values == 0).sum(axis=0) for section in maps.sections)
    sparse = zeros > sum((section.values > 0).sum(axis=0) for section in maps.sections)
    if len(names := pd.Index(maps.features)[sparse]) >= 2:
        found.append(Finding("coloc_adjustment.sparse", count=len(names), examples=names[:2]))
    return found


def _mirrored(maps: Maps, factors: np.ndarray) -> pd.Index:
    """The features whose adjusted values are low wherever the factor was high."""
    products, pixels = np.zeros(len(maps.features)), 0
    for section in maps.sections:
        for own in section.regions:
            factor = z_scores(np.log(factors[section.rows[own], None]))[:, 0]
            for block in blocks(len(own), len(products)):
                products[block] += factor @ z_scores(section.values[own, block])
            pixels += len(own)
    return pd.Index(maps.features)[products / pixels < _MIRRORED]


def broad_features(parts: list[Part], features: list[Any]) -> list[Finding]:
    """Name the features whose pattern the published threshold misses, but Otsu's sees."""
    blind = np.zeros(len(features))
    for part in parts:
        for block in blocks(*part.hot.shape):
            values = part.values[:, block]
            above = (values > average(values.astype(float), axis=0)).sum(axis=0)
            broad = block.start + np.flatnonzero(above > _BROAD * (~np.isnan(values)).sum(axis=0))
            own = part.only(broad)
            otsu = replace(own, hot=hot_pixels(own.values, "otsu"))
            usual, better = (np.nan_to_num(own_tests([p])[2]) for p in (own, otsu))
            blind[broad] += len(values) * ((better > _PATTERN) & (usual < better / 2))
    names = pd.Index(features)[blind >= sum(len(part.hot) for part in parts) / 2]
    return [Finding("coloc_hazard.broad", count=len(names), features=names)] if len(names) else []


def too_small(table: pd.DataFrame, alternative: str) -> list[Finding]:
    """Strong pairs that are not significant because their patterns are large."""
    effect = strength(table, alternative)
    open_ = (effect >= _STRONG) & (table["q"] >= 0.05) & (table["effective_pixels"] < _FEW_PIXELS)
    if not open_.any():
        return []
    pixels = table["effective_pixels"][open_].median()
    return [Finding("coloc_hazard.too_small", count=open_.sum(), strong=_STRONG, pixels=pixels)]


def single_pixels(table: pd.DataFrame) -> list[Finding]:
    """Pairs that share their pixels, but not their neighbourhoods."""
    same = (table["dice"] >= _SAME_PIXELS) & (table["pearson"] >= _SAME_PIXELS)
    pairs = table[same & (table["h_normalised"] < _NO_NEIGHBOURS)]
    if pairs.empty:
        return []
    a, b, dice = pairs.loc[pairs["dice"].idxmax()][["feature_a", "feature_b", "dice"]]
    return [Finding("coloc_hazard.single_pixels", count=len(pairs), a=a, b=b, dice=dice)]


def strength(table: pd.DataFrame, alternative: str) -> pd.Series:
    """Normalised H, signed so that larger is further in the direction that is tested."""
    effect = table["h_normalised"]
    if alternative == "two-sided":
        return effect.abs()
    return effect if alternative == "greater" else -effect


def ranking(table: pd.DataFrame, alternative: str) -> np.ndarray:
    """The positions of the rows, the strongest first."""
    return np.argsort(-strength(table, alternative).to_numpy(), kind="stable")
