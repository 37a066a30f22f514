"""What can make a table of pairs mislead, found in the data and put in words.

benchmarks/colocalization_hazards.py measures how often the warnings are right.
"""

from typing import Any

import numpy as np
import pandas as pd

from .._core.numbers import listing
from ._hot import hot_pixels, standardised
from ._parts import Part
from ._sections import Maps, blocks
from ._statistic import neighbour_correlation, z_scores

_FEWEST_PAIRS = 28  # those of eight features; fewer may well have been chosen for being alike
_EVEN = 0.2  # lower over upper quartile; reached when every Z is shifted by 1
_SHIFTED_Z = 1.0  # a median Z at which a quarter of pairs have p < 0.05
_NO_GAP = 0.25  # median over upper quartile; two modules and nothing else stay below it
_ENOUGH_REFERENCES = 20  # below this, the median's own noise shows in the error rates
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


def shared_pattern(settings: dict[str, Any], where: str = "") -> str:
    """The warning, with the remedies that have not been tried."""
    sentences = [
        f"One shared pattern dominates{where}: most pairs of features rise and fall together, so "
        "a small q says little about any one pair."
    ]
    if settings["adjust"] is None:
        sentences.append(
            "Uneven matrix, drift, stripes and bare slide all do this. Mask any bare slide, and "
            "use adjust='median' to remove what the features share."
        )
    else:
        sentences.append("It survived the median adjustment, as bare slide does: mask any.")
    if settings["within"] is None:
        sentences.append("If it is known anatomy, name the column of regions in within=.")
    else:
        sentences.append(
            "A border that is one pixel out does it too: leave out pixels near borders."
        )
    return " ".join(sentences)


def weak_adjustment(maps: Maps) -> list[str]:
    """Where dividing by the median cannot be relied on."""
    if maps.adjustment is None:
        return []
    factors, references = maps.adjustment
    found = []
    if references < _ENOUGH_REFERENCES:
        found.append(
            f"The median adjustment rests on only {references} features that are above zero in "
            "most pixels, so it can itself make features seem to meet or to avoid each other. "
            f"It needs about {_ENOUGH_REFERENCES}."
        )
    if (lost := np.isnan(factors).mean()) > _MANY_LOST:
        found.append(
            f"{lost:.0%} of the pixels count as unmeasured, because most features are zero there "
            "and the median adjustment has nothing to divide by."
        )
    if len(mirrored := _mirrored(maps, factors)) >= 2:
        found.append(
            f"{len(mirrored):,} features, such as {listing(mirrored[:2])}, did not follow the "
            "pattern that the median adjustment removed. They carry its negative, and may "
            "co-localize for that reason alone. If the pattern is anatomy, use within= instead."
        )
    zeros = sum((section.values == 0).sum(axis=0) for section in maps.sections)
    sparse = zeros > sum((section.values > 0).sum(axis=0) for section in maps.sections)
    if np.sum(sparse) >= 2:
        found.append(
            f"{np.sum(sparse):,} features are zero in most pixels, such as "
            f"{listing(pd.Index(maps.features)[sparse][:2])}. The median adjustment cannot bring "
            "back what fell below the detection limit, so pairs of these may still only share the "
            "places where the signal is strong."
        )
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


def broad_features(parts: list[Part], features: list[Any]) -> list[str]:
    """Name the features whose pattern the published threshold misses, but Otsu's sees."""
    blind = np.zeros(len(features))
    for part in parts:
        for block in blocks(*part.hot.shape):
            values = part.pixels.values[:, block]
            seen = (~np.isnan(values)).sum(axis=0)
            mean = np.nansum(values, axis=0, dtype=float) / np.maximum(seen, 1)
            broad = block.start + np.flatnonzero((values > mean).sum(axis=0) > _BROAD * seen)
            own = part.only(broad)
            otsu = standardised(hot_pixels(own.pixels.values, "otsu"), own.missing)
            better = neighbour_correlation(otsu, part.graph)
            usual = neighbour_correlation(own.standardised(), part.graph)
            blind[broad] += len(values) * ((better > _PATTERN) & (usual < better / 2))
    most = blind >= sum(len(part.hot) for part in parts) / 2
    if not most.any():
        return []
    return [
        f"{most.sum():,} feature(s) are high in most of the tissue, and a threshold of one "
        f"standard deviation above the mean misses their pattern: "
        f"{listing(pd.Index(features)[most], 4)}. Use threshold='otsu' for these."
    ]


def too_small(table: pd.DataFrame, alternative: str) -> list[str]:
    """Strong pairs that are not significant because their patterns are large."""
    if "effective_pixels" not in table:
        return []
    effect = strength(table["h_normalised"], alternative)
    open_ = (effect >= _STRONG) & (table["q"] >= 0.05) & (table["effective_pixels"] < _FEW_PIXELS)
    if not open_.any():
        return []
    return [
        f"The tissue is too small to test {open_.sum():,} strong pair(s), whose normalised H is at "
        f"least {_STRONG:g} in size but not significant. Their patterns are so large that they "
        f"are worth about {table['effective_pixels'][open_].median():.0f} independent pixels, "
        "among which such an overlap can be luck. More sections would settle it."
    ]


def single_pixels(table: pd.DataFrame) -> list[str]:
    """Pairs that share their pixels, but not their neighbourhoods."""
    same = (table["dice"] >= _SAME_PIXELS) & (table["pearson"] >= _SAME_PIXELS)
    pairs = table[same & (table["h_normalised"] < _NO_NEIGHBOURS)]
    if pairs.empty:
        return []
    first = pairs.loc[pairs["dice"].idxmax()]
    return [
        f"{len(pairs):,} pair(s) are high in the same scattered pixels, such as "
        f"{str(first['feature_a'])!r} and {str(first['feature_b'])!r} (Dice {first['dice']:.2f}). "
        "H compares a pixel only with its neighbours, so read 'dice' and 'pearson' for these. "
        "They may mark single cells, or matrix crystals and strong laser shots."
    ]


def strength(effect: pd.Series, alternative: str) -> pd.Series:
    """An effect, signed so that larger is further in the direction that is tested."""
    if alternative == "two-sided":
        return effect.abs()
    return effect if alternative == "greater" else -effect
