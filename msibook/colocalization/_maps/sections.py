"""Checked input, cut into sections whose pixels are in a fixed order."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ..._core.arrays import runs
from ..._core.errors import InputError, check_choice, warn
from ..._core.findings import Finding
from ..._core.frame import Frame, frame_of
from ..._core.grid import rescale_grid
from ..._core.intensities import Intensities
from ..._core.pixels import (
    Pixels,
    describe_pixels,
    every_feature,
    in_any_case,
    open_pixels,
    split_pixels,
)
from ..._core.refusals import refuse_blanks, refuse_infinite
from ..._core.stats import median_quotients, members, row_medians

_SMALLEST_REGION = 10  # pixels; fewer give no threshold worth the name

_FEWEST_REFERENCES = 5  # with fewer, the median is little more than one of the features
_BLOCK = 4_000_000  # values read at once


@dataclass(frozen=True)
class Section:
    """One sample's pixels, sorted by position so that row order cannot change a result."""

    name: Any  # None when the data are one section
    rows: np.ndarray  # positions in the caller's data
    points: np.ndarray
    values: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    regions: Sequence[np.ndarray] = ()  # the positions, in this section, of each region's pixels

    @property
    def title(self) -> Finding:
        kind = "coloc_maps.image" if self.name is None else "coloc_maps.sample"
        return Finding(kind, name=self.name)

    @cached_property
    def squares(self) -> np.ndarray | None:
        """The nine rows of each pixel's 3 x 3 square, or None off a square grid.

        An unmeasured place has the row after the last.
        """
        try:
            cells = rescale_grid(*self.points.T).cells
        except InputError:
            return None
        offsets = np.argwhere(np.ones((3, 3)))[:, None] - 1
        # Clipping repeats the border, as SciPy's median filter does.
        wanted = np.clip(cells + offsets, 0, cells.max(axis=0))
        windows = cKDTree(cells).query(wanted, distance_upper_bound=0.5)[1]
        # A hexagonal grid is a raster too, but one whose pixels share no sides.
        return windows if (windows[[1, 3, 5, 7]] < len(cells)).mean() > 0.4 else None

    @cached_property
    def windows(self) -> np.ndarray:
        """Each pixel's square; off a square grid, its nine nearest spots."""
        if self.squares is None:
            return cKDTree(self.points).query(self.points, k=9)[1].T
        return self.squares


@dataclass(frozen=True)
class Maps:
    """The features to analyse, and a private copy of their values in each section."""

    obs: pd.DataFrame
    features: list[Any]
    sections: list[Section]
    frame: Frame
    factors: np.ndarray | None  # that divided each pixel; NaN where most references are zero
    references: int  # the fewest features behind those factors, in any region

    def section(self, name: Any) -> Section:
        """The section to draw."""
        names = [section.name for section in self.sections]
        if name is None and len(names) == 1:
            return self.sections[0]
        if names == [None]:
            raise InputError.of("coloc_maps.one_section")
        if name not in names:
            raise InputError.of("argument.choice", name="sample", value=name, choices=names)
        return self.sections[names.index(name)]


def split_sections(data: Any, sample: str | None) -> list[Section]:
    """The sections' positions alone."""
    # A stand-in feature lets the shared checks of coordinates run without reading intensities.
    stand_in = describe_pixels(data).assign(_stand_in=0.0)
    obs = open_pixels(stand_in, ["_stand_in"], _needed(sample))[0]
    return _sections(obs, sample, np.ones(len(obs), bool))


def read_maps(
    data: Any,
    features: Any,
    sample: str | None,
    *,
    within: str | None = None,
    adjust: str | None = None,
    labels: Sequence[Any] = (),
) -> Maps:
    """Check ``data`` and copy its features section by section.

    ``labels`` are further columns that describe the pixels, and so are not features.
    """
    if adjust is not None:
        check_choice("adjust", adjust, ["median"])
    columns = [*_needed(sample), *_needed(within, "within"), *labels]
    pixels = split_pixels(data, features, columns=columns)
    obs, sections = pixels.obs, []
    for section in _sections(obs, sample, _measured(pixels)):
        values = np.ascontiguousarray(pixels.values[section.rows])
        sections.append(replace(section, values=values, regions=_regions(section, obs, within)))
    if left := sum(len(s.rows) - sum(map(len, s.regions)) for s in sections):
        warn(Finding("coloc_maps.small_regions", count=left, column=within, least=_SMALLEST_REGION))
    factors, references = None, 0
    if adjust is not None:
        # From all the features, so that choosing a few does not change what is removed.
        factors, references = _median_factors(every_feature(data, columns), sections)
        for section in sections:
            np.divide(section.values, factors[section.rows, None], out=section.values)
    unused = in_any_case(obs.columns, "sample") if sample is None else None
    if unused and obs[unused].nunique() > 1:
        warn(Finding("coloc_maps.pooled", column=unused))
    return Maps(obs.copy(), pixels.features, sections, frame_of(data), factors, references)


def spacing(points: np.ndarray) -> float:
    """The typical distance from a pixel to the nearest other."""
    return float(np.median(cKDTree(points).query(points, k=[2])[0]))


def labels_in(obs: pd.DataFrame, column: str, rows: Any = slice(None)) -> pd.Series:
    """A column at these positions, of which none may be missing."""
    refuse_blanks(labels := obs[column].iloc[rows], also=())
    return labels


def _needed(column: str | None, option: str = "sample") -> list[str]:
    if not pd.api.types.is_scalar(column):
        raise InputError.of("coloc_maps.one_column", option=option)
    return [] if column is None else [column]


def _measured(pixels: Pixels) -> np.ndarray:
    """Which pixels have a value for some feature."""
    rows = pixels.obs.index
    refuse_infinite(pixels.values, rows, pixels.features)
    empty = np.isnan(pixels.values).all(axis=1)
    if empty.all():
        raise InputError.of("coloc_maps.all_missing", features=pixels.features)
    if empty.any():
        warn(Finding("coloc_maps.empty_pixels", count=empty.sum(), rows=rows[empty]))
    return ~empty


def _regions(section: Section, obs: pd.DataFrame, within: str | None) -> list[np.ndarray]:
    """The regions that are large enough to test. Without ``within``, the section is one."""
    if within is None:
        return [np.arange(len(section.rows))]
    codes = pd.factorize(labels_in(obs, within, section.rows), sort=True)[0]
    regions = [own for own in members(codes) if len(own) >= _SMALLEST_REGION]
    if not regions:
        raise InputError.of(
            "coloc_maps.no_region", section=section.title, column=within, least=_SMALLEST_REGION
        )
    return regions


def _sections(obs: pd.DataFrame, sample: str | None, keep: np.ndarray) -> list[Section]:
    points = obs[["x", "y"]].to_numpy(float)
    codes, names = np.zeros(len(obs), int), [None]
    if sample is not None:
        codes, levels = pd.factorize(labels_in(obs, sample), sort=True)
        names = list(levels)
    order = np.lexsort(points.T)  # by y, and then by x
    order = order[keep[order]]
    sections = []
    for own in members(codes[order]):
        rows = order[own]
        section = Section(names[codes[rows[0]]], rows, points[rows])
        if (same := (np.diff(section.points, axis=0) == 0).all(axis=1)).any():
            at = int(np.argmax(same))
            (x, y), (first, second) = section.points[at], obs.index[rows[at : at + 2]]
            raise InputError.of(
                "coloc_maps.duplicates", section=section.title, first=first, second=second, x=x, y=y
            )
        sections.append(section)
    return sections


def _median_factors(intensities: Intensities, sections: list[Section]) -> tuple[np.ndarray, int]:
    """Each pixel's median ratio of a feature to that feature's median in the pixel's region.

    Regions have their own levels, or anatomy would decide which feature is the median. A region's
    references are the features that are above zero in most of it; their least number is returned.
    """
    pixels, count = intensities.shape
    regions = [(section, section.rows[own]) for section in sections for own in section.regions]
    typical = np.empty((len(regions), count))
    for block in runs(count, _BLOCK // pixels):
        values = intensities.read(features=block)
        if (values < 0).any() or np.isinf(values).any():
            raise InputError.of("coloc_maps.negative")
        typical[:, block] = [row_medians(values[rows].T) for _, rows in regions]
    typical[typical == 0] = np.nan
    references = np.isfinite(typical).sum(axis=1)
    if (fewest := int(references.min())) < _FEWEST_REFERENCES:
        title, least = regions[references.argmin()][0].title, _FEWEST_REFERENCES
        raise InputError.of("coloc_maps.few_references", section=title, count=fewest, least=least)

    region, factors = np.zeros(pixels, int), np.empty(pixels)
    for number, (_, rows) in enumerate(regions):
        region[rows] = number
    for chunk in intensities.row_chunks():
        # A zero counts as a low ratio, since dropping it would make weak pixels look stronger.
        factors[chunk] = median_quotients(intensities.read(chunk), typical[region[chunk]])
    return np.where(factors > 0, factors, np.nan), fewest
