"""Measures of overlap within single pixels, which H leaves out by design.

As for H, a part in which either feature is flat adds nothing to their pair.
"""

from typing import Any

import numpy as np

from ..._core.arrays import nonzero, ratio, runs
from ..._core.stats import row_medians
from .._maps.arrays import blocks, z_scores
from .._maps.parts import Part
from .._maps.sections import Section


def pearson(parts: list[Part]) -> np.ndarray:
    """The correlation of intensities that are standardised within each part.

    Each pair uses the pixels at which both were measured.
    """
    count = parts[0].hot.shape[1]
    products, squares = np.zeros((2, count, count))
    for part in parts:
        z = np.empty(part.hot.shape)
        for block in blocks(len(z), count):
            z[:, block] = z_scores(part.values[:, block])
        products += z.T @ z
        missing, varies = part.missing, z.any(axis=0)
        if missing.any():
            seen = (~missing).astype(float)
            both, total = nonzero(seen.T @ seen), z.T @ seen
            products -= total * total.T / both
            squares += (np.square(z, out=z).T @ seen - total**2 / both) * varies
        else:
            squares += len(z) * np.outer(varies, varies)
    squares[squares < 1e-9] = 0  # constant over the shared pixels, but for rounding
    return np.clip(ratio(products, np.sqrt(squares * squares.T)), -1, 1)


def dice(parts: list[Part]) -> np.ndarray:
    """Twice the pixels that are hot for both, over the sum of those that are hot for each."""
    count = parts[0].hot.shape[1]
    both, each = np.zeros((2, count, count))
    for part in parts:
        hot, missing = part.hot.astype(np.float32), part.missing  # counts exactly to 16 million
        both += hot.T @ hot
        counted = hot.T @ (~missing).astype(np.float32) if missing.any() else hot.sum(0)[:, None]
        each += counted * part.hot.any(axis=0)
    return ratio(2 * both, each + each.T)


def manders(parts: list[Part]) -> np.ndarray:
    """The share of the row's summed intensity that lies in the column's hot pixels."""
    count = parts[0].hot.shape[1]
    inside, total = np.zeros((2, count, count))
    negative = np.zeros(count, bool)
    for part in parts:
        values = np.nan_to_num(part.values.astype(float))
        inside += values.T @ part.hot.astype(float)
        total += (values.T @ (~part.missing).astype(float)) * part.hot.any(axis=0)
        negative |= (values < 0).any(axis=0)
    total[negative] = 0  # a share of such a sum means nothing
    return ratio(inside, total)


def mean_cosine(sections: list[Section], features: Any) -> np.ndarray:
    """The median-thresholded cosine of ColocML and METASPACE.

    It is the mean over the sections in which the filter leaves something of both images, or 0.
    """
    total: Any = 0
    images: Any = 0
    for section in sections:
        cosine = _median_cosine(section.values[:, features], section.windows)
        total, images = total + np.nan_to_num(cosine), images + ~np.isnan(cosine)
    return total / nonzero(images)


def _median_cosine(intensities: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """Cosines between all features; NaN for an image that the filter leaves empty."""
    n, count = intensities.shape
    filtered = np.empty((n, count))
    for block in blocks(n, count):
        values = intensities[:, block].astype(float)
        image = np.zeros((n + 1, values.shape[1]))  # the last row is any unmeasured pixel
        image[:n] = np.where(values >= row_medians(values.T), values, 0)
        for rows in runs(n, 256):  # few enough to stay in the processor's cache
            filtered[rows, block] = _median_of_nine(image[windows[:, rows]])
    products = filtered.T @ filtered
    scale = np.sqrt(np.outer(np.diag(products), np.diag(products)))
    return np.clip(ratio(products, scale), -1, 1)


def _median_of_nine(nine: np.ndarray) -> np.ndarray:
    """The median along the first axis. Sorting in threes is several times faster than np.median."""
    low, middle, high = _sort_three(nine[:3], nine[3:6], nine[6:])
    return _sort_three(low.max(axis=0), _sort_three(*middle)[1], high.min(axis=0))[1]


def _sort_three(a: np.ndarray, b: np.ndarray, c: np.ndarray) -> tuple[np.ndarray, ...]:
    low, high = np.minimum(a, b), np.maximum(a, b)
    return np.minimum(low, c), np.maximum(low, np.minimum(high, c)), np.maximum(high, c)
