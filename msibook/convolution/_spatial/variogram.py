"""The robust variogram within ROIs, and its Gaussian fit."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

MOST_PAIRS = 2_000_000  # beyond this, pairs are sampled
SAMPLED_LAG = 24.0
_PAIRS_AN_OFFSET = 600
_SEARCH = np.linspace(0, 1, 50)  # the ranges tried in each round, on a log scale
_LEAST_RISE = 0.05  # of the fitted curve over the distances seen; less is no structure


class Pairs:
    """The pairs of pixels within ROIs, found once and used for every feature."""

    def __init__(
        self,
        cells: np.ndarray,
        rois: list[np.ndarray],
        max_lag: float | None = None,
        most: int | None = None,
    ) -> None:
        self.sampled = sum(len(rows) * (len(rows) - 1) // 2 for rows in rois) > MOST_PAIRS
        if self.sampled:
            max_lag = max_lag or SAMPLED_LAG
            pairs = _sample_pairs(cells, rois, max_lag)
        else:
            pairs = np.hstack([rows[np.array(np.triu_indices(len(rows), 1))] for rows in rois])
        self.is_local = self.sampled  # whether only near pairs are seen
        if most is not None and pairs.shape[1] > most:
            chosen = np.random.default_rng(0).choice(pairs.shape[1], most, replace=False)
            pairs, self.sampled = pairs[:, np.sort(chosen)], True
        self.max_lag = max_lag
        squares = ((cells[pairs[0]] - cells[pairs[1]]).astype(np.int64) ** 2).sum(axis=1)
        near = (squares > 0) & (squares <= (max_lag or np.inf) ** 2)
        self.first, self.second = pairs[:, near]
        distinct, self.bin = np.unique(squares[near], return_inverse=True)
        self.distance = np.sqrt(distinct)

    def estimate(self, values: np.ndarray, used: np.ndarray) -> Estimate:
        known = np.flatnonzero(used[self.first] & used[self.second])
        roots = np.sqrt(np.abs(values[self.first[known]] - values[self.second[known]]))
        bins = self.bin[known]
        count = np.bincount(bins, minlength=len(self.distance))
        total = np.bincount(bins, roots, minlength=len(self.distance))
        distance, total, count = self.distance[count > 0], total[count > 0], count[count > 0]
        gamma = (total / count) ** 4 / (0.457 + 0.494 / count) / 2
        if len(gamma) < 3:
            level = float(gamma.mean()) if len(gamma) else 0.0
            return Estimate(self, distance, count, gamma, level, 0.0, 1.0, False)
        nugget, sill, reach = _fit(distance, gamma, count / count.sum())
        near, far = nugget - sill * np.expm1(-((distance[[0, -1]] / reach) ** 2))
        structured = bool(far - near > _LEAST_RISE * far)
        return Estimate(self, distance, count, gamma, nugget, sill, reach, structured)


class Estimate(NamedTuple):
    """A variogram as arrays. A scan makes one for each feature, and tables are slow to make."""

    pairs: Pairs
    distance: np.ndarray
    counts: np.ndarray
    semivariance: np.ndarray
    nugget: float
    sill: float
    range: float
    structured: bool


def _sample_pairs(cells: np.ndarray, rois: list[np.ndarray], max_lag: float) -> np.ndarray:
    """For each offset, its pairs that start at a fixed-size sample of the pixels."""
    lag = int(min(max_lag, cells.max()))
    roi = np.repeat(np.arange(len(rois)), [len(rows) for rows in rois])
    rows = np.concatenate(rois)
    width, height = cells.max(axis=0).astype(np.int64) + 1 + lag
    keys = (roi * height + cells[rows, 1]) * width + cells[rows, 0]
    order = np.argsort(keys)
    keys, rows = keys[order], rows[order]
    dx, dy = np.mgrid[-lag : lag + 1, : lag + 1].reshape(2, -1)
    offsets = (dy * width + dx)[((dy > 0) | (dx > 0)) & (dx**2 + dy**2 <= max_lag**2)]
    each = max(_PAIRS_AN_OFFSET * 900 // max(len(offsets), 1), 20)
    # The seed is fixed: the sample belongs to the geometry, not to a run.
    start = np.random.default_rng(0).integers(len(keys), size=(len(offsets), min(each, len(keys))))
    wanted = keys[start] + offsets[:, None]
    end = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    found = keys[end] == wanted
    return np.array([rows[start[found]], rows[end[found]]])


def _fit(distance: np.ndarray, gamma: np.ndarray, weight: np.ndarray) -> tuple[float, float, float]:
    """Weighted least squares. Given the range the fit is linear, so only that is searched."""
    low, high = 0.3, 10 * distance[-1]
    level = weight @ gamma
    for _ in range(3):
        ranges = low * (high / low) ** _SEARCH
        shape = -np.expm1(-((distance / ranges[:, None]) ** 2))
        centred = shape - (shape @ weight)[:, None]
        sill = np.maximum(centred @ (weight * gamma), 0) / (centred**2 @ weight + 1e-300)
        nugget = level - sill * (shape @ weight)
        sill = np.where(nugget < 0, shape @ (weight * gamma) / (shape**2 @ weight), sill)
        nugget = np.maximum(nugget, 0)
        best = int(np.argmin((nugget[:, None] + sill[:, None] * shape - gamma) ** 2 @ weight))
        low, high = ranges[max(best - 1, 0)], ranges[min(best + 1, len(ranges) - 1)]
    return float(nugget[best]), float(sill[best]), float(ranges[best])
