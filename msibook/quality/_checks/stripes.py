"""Lines of pixels that are brighter, or dimmer, than the lines on both sides of them.

A gradient or the edge of a tissue is brighter on one side and dimmer on the other, and a curved
structure holds less than half of a line. Neither counts.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from ..._core.arrays import ratio
from ..._core.findings import Finding
from .._study.layout import Layout
from .._study.measure import Measures
from .shared import by_normalising, fold, place, robust_sd

_GAPS = (1, 2)  # to the lines that are compared; together they find stripes up to three wide
_LEAST_LENGTH = 6  # pixels
_LEAST_HEIGHT = np.log(1.15)
_SURE = 6.0  # standard errors, at which one line is enough
_SUSPECT = 2.5  # at which a line counts, if there are too many such lines for chance
_SUSPECT_BY_CHANCE = 0.01  # of lines; normal noise gives 0.002, and tissue has longer tails
_ALPHA = 0.001
_MEDIAN_ERROR = 1.2533  # the standard error of a median, over that of a mean


class _Contrasts(NamedTuple):
    """Each line against the lines on its two sides; NaN if it is too short."""

    height: np.ndarray  # the smaller of the two differences; 0 if they differ in sign
    z: np.ndarray
    bend: np.ndarray  # the mean of the two differences, in its standard errors


def find_stripes(layout: Layout, measures: Measures) -> pd.DataFrame:
    """A row for each line that is long enough to test.

    It has its ``roi``; its ``axis``, 0 for a column of pixels and 1 for a row; its ``cell``, which
    says which one; its ``height``, a log ratio; and whether it is ``striped``.
    """
    if layout.cells is None:
        return pd.DataFrame({"roi": np.zeros(0, int), "axis": 0, "cell": 0, "striped": False})
    span, lines, contrasts = layout.cells.max() + 1, [], []
    for cell, along in (layout.cells.T, layout.cells.T[::-1]):
        keys, line = np.unique(layout.roi.code * span + cell, return_inverse=True)
        # A track crosses the lines within one part, so no pixel is compared across conditions.
        track = np.unique(layout.part * span + along, return_inverse=True)[1]
        pixels = measures.brightness, track * (span + max(_GAPS)) + cell, line
        lines.append(keys)
        contrasts.append([_contrasts(*pixels, keys // span, gap) for gap in _GAPS])
    tables = []
    for axis, keys in enumerate(lines):
        z, height = np.full(len(keys), -1.0), np.zeros(len(keys))
        for gap, own, other in zip(_GAPS, contrasts[axis], contrasts[1 - axis], strict=True):
            # Neighbours along a line are alike, which widens z. The other direction shows how much.
            score = own.z / np.fmax(robust_sd(other.bend), 1)
            score[np.abs(own.height) < _LEAST_HEIGHT] = 0
            narrower = keys[z >= _SUSPECT]  # what lies between two stripes is not a third
            score[np.isin(keys - gap, narrower) & np.isin(keys + gap, narrower)] = 0
            z, height = np.fmax(z, score), np.where(score > z, own.height, height)
        (roi, cell), height, z = np.divmod(keys[z >= 0], span), height[z >= 0], z[z >= 0]
        crowded = _crowded(z >= _SUSPECT, roi) | _crowded(z >= _SUSPECT, np.zeros_like(roi))
        table = pd.DataFrame({"roi": roi, "axis": axis, "cell": cell, "height": height})
        tables.append(table.assign(striped=(z >= _SURE) | crowded))
    return pd.concat(tables, ignore_index=True)


def check_stripes(layout: Layout, measures: Measures, lines: pd.DataFrame) -> Iterator[Finding]:
    if lines.empty:
        on_grid = layout.cells is not None
        yield Finding("quality_note.short_lines" if on_grid else "quality_note.no_grid")
    elif len(stripes := lines[lines["striped"]]):
        rois, each = np.unique(stripes["roi"], return_counts=True)
        yield Finding(
            "quality_stripes.found",
            place=place(layout.roi.names, rois[np.argsort(-each, kind="stable")]),
            count=len(stripes),
            line="row" if stripes["axis"].all() else "line" if stripes["axis"].any() else "column",
            fold=fold(stripes["height"].abs().median()),
            remedy=by_normalising(measures, "quality_stripes.raw", "quality_stripes.normalised"),
        )


def _contrasts(
    brightness: np.ndarray, position: np.ndarray, line: np.ndarray, roi: np.ndarray, gap: int
) -> _Contrasts:
    """``position`` and ``line`` are each pixel's; ``roi`` is each line's."""
    order = np.argsort(position)
    position, brightness, line = position[order], brightness[order], line[order]
    sides = np.empty((2, len(order)))
    for side, step in enumerate((-gap, gap)):
        other = np.minimum(np.searchsorted(position, position + step), len(order) - 1)
        beside = np.where(position[other] == position + step, brightness[other], np.nan)
        sides[side] = brightness - beside
    both = ~np.isnan(sides).any(axis=0)
    both &= np.bincount(line[both], minlength=len(roi))[line] >= _LEAST_LENGTH
    sides, line = sides[:, both], line[both]
    length = np.bincount(line, minlength=len(roi))
    before, after = pd.DataFrame(sides.T).groupby(line).median().reindex(range(len(roi))).values.T
    # A ROI's noise is the spread of the differences along its lines.
    squares = sum(
        (side - ratio(np.bincount(line, side, len(roi)), length)[line]) ** 2 for side in sides
    )
    freedom = np.bincount(roi, 2 * np.maximum(length - 1, 0))
    variance = ratio(np.bincount(roi[line], squares, len(freedom)), freedom)[roi]
    error = _MEDIAN_ERROR * np.sqrt(ratio(np.maximum(variance, 1e-12), length))
    height = np.sign(before) * np.minimum(np.abs(before), np.abs(after)) * (before * after > 0)
    # The two differences share the line itself, so their mean has 3/4 of their variance.
    return _Contrasts(height, np.abs(height) / error, (before + after) / 2 / error / np.sqrt(0.75))


def _crowded(suspect: np.ndarray, group: np.ndarray) -> np.ndarray:
    """The suspect lines of each group that has more of them than a binomial test allows."""
    count, size = np.bincount(group[suspect], minlength=len(np.bincount(group))), np.bincount(group)
    p = special.bdtrc(count - 1, size, _SUSPECT_BY_CHANCE)
    return suspect & (p * np.count_nonzero(size) < _ALPHA)[group]
