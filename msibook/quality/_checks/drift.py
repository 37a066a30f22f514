"""Whether the signal rises or falls along the acquisition order.

Pixels are measured line by line, so within one ROI drift is a gradient in space. It differs from
most anatomy in three ways: it moves nearly all features alike, it runs from line to line and not
along the lines, and it has the same direction in every section.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._core.arrays import average, ratio
from ..._core.findings import Finding
from ..._core.stats import members, row_medians
from .._study.layout import Layout
from .._study.measure import Measures
from .shared import LEAST_FEATURES, MOST, agreement, by_normalising, fold, place, t_test

_ALPHA = 0.003  # for each of the three kinds of drift
_LEAST_PIXELS = 25  # five lines of five
_LEAST_SHARED = np.log(1.2)  # from a ROI's first pixel to its last, on average
_LEAST_ALONE = np.log(1.5)  # in a lone image, or over the run, where the evidence is weaker
_LEAST_AMONG_MANY = np.log(2)  # the steepest of many anatomical gradients often reaches 1.5
_TILES = 4  # each way
_STEADY = 0.65  # of the variance between a ROI's tiles, which the order must explain


class Trends(NamedTuple):
    """For each ROI, in logs from one end to the other; NaN if it is too small."""

    with_order: np.ndarray  # of the pixels' brightness
    sideways: np.ndarray  # along the lines, where drift has no time to act
    steadiness: np.ndarray
    features: np.ndarray  # ROIs by common features: the change with the order

    @property
    def typical(self) -> np.ndarray:
        return row_medians(self.features)


def find_trends(layout: Layout, measures: Measures) -> Trends:
    count = len(layout.roi.names)
    with_order, sideways, steadiness = np.full((3, count), np.nan)
    features = np.full((count, len(measures.common)), np.nan)
    for roi, rows in enumerate(members(layout.roi.code)):
        rows = rows[~np.isnan(measures.brightness[rows])]
        if len(rows) < _LEAST_PIXELS:
            continue
        parts, part = np.unique(layout.part[rows], return_inverse=True)
        when = _positions(layout.turn[rows])
        axes = [_positions(layout.frame.points[rows, axis]) for axis in (0, 1)]
        side = min(axes, key=lambda axis: abs((axis - 0.5) @ (when - 0.5)))
        # Each part has its own level, so that a step between conditions is no trend.
        columns = np.column_stack([when, side, measures.brightness[rows]])
        centred = columns - _means(columns, part)[part]
        slopes = np.linalg.lstsq(centred[:, :2], centred[:, 2], rcond=0.1)[0]
        with_order[roi], sideways[roi] = slopes
        tile = (when * _TILES).astype(int) * _TILES + (side * _TILES).astype(int)
        time, _, smooth = _means(centred, tile)[tile].T
        steadiness[roi] = ratio((time @ smooth) ** 2, (time @ time) * (smooth @ smooth))
        halves = _means(when[:, None], 2 * part + measures.late[rows], 2 * len(parts))[:, 0]
        gap, rise = np.nan_to_num(halves[1::2] - halves[::2]), measures.rise[parts]
        weight = layout.pixels[parts] * gap
        features[roi] = ratio(weight @ np.nan_to_num(rise), (weight * gap) @ ~np.isnan(rise))
    return Trends(with_order, sideways, steadiness, features)


def check_drift(layout: Layout, measures: Measures, trends: Trends) -> Iterator[Finding]:
    if len(measures.common) < LEAST_FEATURES:
        yield Finding("quality_note.few_for_drift", least=LEAST_FEATURES)
        return
    if not layout.as_listed:
        yield Finding("quality_note.unordered")
    if np.isnan(trends.with_order).all():
        yield Finding("quality_note.small_rois", least=_LEAST_PIXELS)
    remedy = by_normalising(measures, "quality_drift.raw", "quality_drift.normalised")
    if within := _shared(layout, trends, remedy) or _alone(layout, trends, remedy):
        yield within
    if layout.as_listed and (between := _over_the_run(layout, measures, remedy)):
        yield between


def _positions(values: np.ndarray) -> np.ndarray:
    """Ranks, between 0 and 1."""
    return (pd.Series(values).rank().to_numpy() - 0.5) / len(values)


def _means(columns: np.ndarray, group: np.ndarray, groups: int = 0) -> np.ndarray:
    sums = np.column_stack([np.bincount(group, column, groups) for column in columns.T])
    return ratio(sums, np.bincount(group, minlength=groups)[:, None])


def _change(log_ratio: float) -> Finding:
    return Finding("quality.change", rises=log_ratio > 0, fold=fold(log_ratio))


def _shared(layout: Layout, trends: Trends, remedy: Finding) -> Finding | None:
    """A t-test of the replicates' mean trend. Sideways trends add to its degrees of freedom."""
    owner = np.zeros(len(layout.roi.names), int)
    owner[layout.part_roi] = layout.replicate
    slopes = pd.DataFrame({"order": trends.with_order, "sideways": trends.sideways})
    slopes = slopes.groupby(owner).mean().dropna()
    if len(slopes) < 2:
        return None
    variance = max(slopes.var().mean(), slopes["order"].var())
    change = slopes["order"].mean()
    features = average(pd.DataFrame(trends.features).groupby(owner).mean().to_numpy(), axis=0)
    size = float(row_medians(features))
    significant = t_test(change, variance / len(slopes), 2 * len(slopes) - 2) < _ALPHA
    if not (significant and abs(size) >= _LEAST_SHARED and agreement(features, change) >= MOST):
        return None
    alike = (slopes["order"] * change > 0).sum()
    counts = {"alike": alike, "count": len(slopes), "replicates": layout.replicates}
    return Finding("quality_drift.shared", change=_change(size), remedy=remedy, **counts)


def _alone(layout: Layout, trends: Trends, remedy: Finding) -> Finding | None:
    """ROIs with a steady trend that is far steeper than the others'."""
    typical, known = trends.typical, ~np.isnan(trends.with_order)
    lone = known.sum() <= 2  # so few ROIs cannot show what gradients are usual
    least = _LEAST_ALONE if lone else _LEAST_AMONG_MANY
    steady = known & (np.abs(typical) >= least) & (trends.steadiness >= _STEADY)
    usual = np.concatenate([trends.with_order[known & ~steady], trends.sideways[known]])
    found = []
    for roi in np.flatnonzero(steady):
        change = trends.with_order[roi]
        stands_out = t_test(change, np.mean(usual**2), len(usual)) * known.sum() < _ALPHA
        if (stands_out or lone) and agreement(trends.features[roi], change) >= MOST:
            found.append(roi)
    if not found:
        return None
    found.sort(key=lambda roi: -abs(typical[roi]))
    where, worst = place(layout.roi.names, found), _change(typical[found[0]])
    return Finding(
        "quality_drift.alone", place=where, count=len(found), change=worst, remedy=remedy
    )


def _over_the_run(layout: Layout, measures: Measures, remedy: Finding) -> Finding | None:
    """Regress the replicates' levels on their place in the run, beside conditions and slides."""
    when = np.bincount(layout.part, layout.turn) / layout.pixels / len(layout.turn)
    terms = [np.ones((len(when), 1))]
    terms += [np.eye(len(names))[code] for code, names in layout.factors.values()]
    batch = layout.section if layout.slide is None else layout.slide.code
    if batch.max() + 1 <= (layout.replicate.max() + 1) / 2:  # else it is the replicate itself
        terms.append(np.eye(batch.max() + 1)[batch])

    def by_replicate(values: np.ndarray) -> np.ndarray:
        return pd.DataFrame(values).groupby(layout.replicate).mean().to_numpy()

    logs, design = by_replicate(measures.logs), by_replicate(np.hstack(terms))
    level = row_medians(logs)
    known = ~np.isnan(level)
    # A feature that a replicate lacks is taken to follow that replicate's level.
    logs = np.where(np.isnan(logs), level[:, None], logs)[known]
    columns = np.column_stack([by_replicate(when)[known], level[known], logs])
    fit, _, rank, _ = np.linalg.lstsq(design[known], columns, rcond=1e-8)
    residuals = columns - design[known] @ fit
    time, freedom = residuals[:, 0], known.sum() - rank - 1
    if freedom < 2 or time.std() < 0.01:  # all were measured together, or condition by condition
        return None
    slopes = time @ residuals[:, 1:] / (time @ time)
    variance = np.sum((residuals[:, 1] - slopes[0] * time) ** 2) / freedom / (time @ time)
    significant = t_test(slopes[0], variance, freedom) < _ALPHA
    size = float(np.median(slopes[1:]))
    if not (significant and abs(size) >= _LEAST_ALONE and agreement(slopes[1:], size) >= MOST):
        return None
    span = np.sqrt(12) * time.std()  # of the run, that is left within a slide and a condition
    change = _change(size * min(span, 1))
    return Finding("quality_drift.run", replicates=layout.replicates, change=change, remedy=remedy)
