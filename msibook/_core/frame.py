"""What a map needs beyond coordinates: their unit, the direction of y, and outlines of regions.

The readers store each pixel's position in micrometres, and not one factor for the image. Positions
follow their pixels through subsetting and joining, and stay true if x and y are later rescaled.
"""

from __future__ import annotations

import json
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .errors import InputError
from .grid import rescale_grid
from .pixels import describe_pixels, in_any_case

MICRONS = "spatial_um"  # in obsm: x to the right and y downwards; NaN where unknown
OUTLINES = "outlines"  # in uns: a row for each vertex, in the coordinates of the image
SECTION_KEYS = ("sample", "z")

_MOST_MISFIT = 1e-4  # of the image's width: more than rounding, less than a moved pixel


@dataclass(frozen=True, eq=False)
class Frame:
    """The place of each pixel on its slide. ``frame[rows]`` is the frame of some of the pixels."""

    points: np.ndarray  # x and y
    microns: np.ndarray | None
    sections: pd.DataFrame  # the columns that tie each pixel to its section's outlines
    outlines: pd.DataFrame | None  # of all sections, so that a label keeps its colour

    def __getitem__(self, rows: Any) -> Frame:
        rows = rows if isinstance(rows, slice) else np.asarray(rows)
        microns = None if self.microns is None else self.microns[rows]
        return Frame(self.points[rows], microns, self.sections.iloc[rows], self.outlines)

    @property
    def um_per_unit(self) -> tuple[float, float] | None:
        """Micrometres for one unit of x and of y; negative for an axis that points left or up."""
        if self.microns is None or not len(self.points) or not np.isfinite(self.microns).all():
            return None
        points = self.points - self.points.mean(axis=0)
        microns = self.microns - self.microns.mean(axis=0)
        varies = np.ptp(self.points, axis=0) > 0
        if not varies.any():
            return None
        slopes = np.empty(2)
        slopes[varies] = (points * microns).sum(axis=0)[varies] / (points**2).sum(axis=0)[varies]
        slopes[~varies] = np.abs(slopes[varies][0])  # a single line of pixels
        misfit = np.abs(microns - slopes * points).max()
        if not slopes.all() or misfit > _MOST_MISFIT * np.abs(microns).max():
            return None  # the pixels were rearranged, or are of sections with different units
        return float(f"{slopes[0]:.9g}"), float(f"{slopes[1]:.9g}")

    def own_outlines(self) -> pd.DataFrame | None:
        """The vertices of the outlines that were drawn on these pixels' sections."""
        if self.outlines is None:
            return None
        return self.outlines[in_sections(self.outlines, self.sections)]


def in_sections(table: pd.DataFrame, sections: pd.DataFrame) -> np.ndarray:
    """Which rows of a stored table belong to these sections. A blank stands for any section."""
    own = np.zeros(len(table), bool)
    keys = [key for key in sections.columns if key in table.columns]
    if not keys:
        return ~own
    for section in sections[keys].drop_duplicates().itertuples(index=False):
        matches = [table[k].isin([section_text(v), ""]) for k, v in zip(keys, section, strict=True)]
        own |= np.logical_and.reduce(matches)
    return own


def section_text(value: Any) -> str:
    """A section's name as it is stored, which is the same for 2 and 2.0."""
    if pd.isna(value):
        return ""
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def section_columns(obs: pd.DataFrame) -> pd.DataFrame:
    """The columns ``sample`` and ``z``, however the data spell them."""
    spelt = {key: in_any_case(obs.columns, key) for key in SECTION_KEYS}
    return pd.DataFrame({key: obs[own] for key, own in spelt.items() if own}, index=obs.index)


def frame_of(data: Any) -> Frame:
    """The frame of an AnnData or a DataFrame with ``x`` and ``y``."""
    obs = describe_pixels(data)
    axes = [obs[in_any_case(obs.columns, axis)] for axis in "xy"]
    points = np.column_stack([pd.to_numeric(axis, errors="coerce") for axis in axes]).astype(float)
    if isinstance(data, pd.DataFrame):
        facts, microns = data.attrs, None
    else:
        facts, microns = data.uns, data.obsm.get(MICRONS)
    sections = section_columns(obs)
    if microns is not None and np.shape(microns) == points.shape:
        microns = np.array(microns, float)
    else:
        microns = np.full(points.shape, np.nan)
    if "pixel_size_um" in facts and (unknown := np.isnan(microns).any(axis=1)).any():
        microns[unknown] = _from_size(points[unknown], sections[unknown], facts["pixel_size_um"])
    known = np.isfinite(microns).any()
    return Frame(points, microns if known else None, sections, stored_outlines(data))


def stored_outlines(data: Any) -> pd.DataFrame | None:
    if isinstance(data, pd.DataFrame):
        text = data.attrs.get(OUTLINES)  # text, since pandas compares attrs with ==
        table = pd.DataFrame(json.loads(text)) if isinstance(text, str) else None
    else:
        table = data.uns.get(OUTLINES)
    ours = isinstance(table, pd.DataFrame) and {"label", "ring", "x", "y"} <= set(table.columns)
    return table if ours else None


def _from_size(points: np.ndarray, sections: pd.DataFrame, size: Any) -> np.ndarray:
    """Positions from the distance between neighbouring pixels; NaN if they are on no grid."""
    try:
        sides = np.broadcast_to(np.asarray(size, float), 2)
    except (TypeError, ValueError):
        sides = np.zeros(2)
    if not (np.isfinite(sides) & (sides > 0)).all():
        raise InputError.of("pixels.size", size=size)
    keys = list(sections.columns)
    groups = sections.groupby(keys, observed=True, dropna=False).ngroup() if keys else None
    try:
        return points * sides / rescale_grid(*points.T, groups=groups).pitch
    except InputError:
        return np.full(points.shape, np.nan)
