"""The median-thresholded cosine of ColocML and METASPACE."""

from typing import Any

import numpy as np
from scipy.spatial import cKDTree

from ..._core.stats import row_medians
from .._maps.arrays import blocks, nonzero, ratio
from .._maps.sections import Section


def filter_windows(section: Section) -> np.ndarray:
    """Each pixel's 3 x 3 window; off a square grid, its nine nearest spots."""
    windows = section.square_windows()
    if windows is None:
        windows = cKDTree(section.points).query(section.points, k=9)[1].T
    return windows


def mean_cosine(sections: list[Section], windows: list[np.ndarray], features: Any) -> np.ndarray:
    """The mean over the sections in which the filter leaves something of both images, or 0."""
    total: Any = 0
    images: Any = 0
    for section, own in zip(sections, windows, strict=True):
        cosine = _median_cosine(section.values[:, features], own)
        total, images = total + np.nan_to_num(cosine), images + ~np.isnan(cosine)
    return np.asarray(total / nonzero(images))


def _median_cosine(intensities: np.ndarray, windows: np.ndarray) -> np.ndarray:
    """Cosines between all features; NaN for an image that the filter leaves empty."""
    n, count = intensities.shape
    filtered = np.empty((n, count))
    for block in blocks(n, count):
        values = intensities[:, block].astype(float)
        image = np.zeros((n + 1, values.shape[1]))  # the last row is any unmeasured pixel
        image[:n] = np.where(values >= row_medians(values.T), values, 0)
        for start in range(0, n, 256):  # few enough rows to stay in the processor's cache
            rows = slice(start, start + 256)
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
