"""Checked input, cut into sections whose pixels are in a fixed order."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from .._core.errors import InputError, InputWarning, check_choice
from .._core.frame import Frame, frame_of
from .._core.grid import rescale_grid
from .._core.numbers import listing
from .._core.pixels import describe_pixels, every_feature, in_any_case, split_pixels
from ._adjust import Adjustment, median_factors

_BLOCK = 1_000_000  # values handled at once, which bounds temporary memory
_SMALLEST_REGION = 10  # pixels; fewer give no threshold worth the name


@dataclass(frozen=True)
class Section:
    """One sample's pixels, sorted by position so that row order cannot change a result."""

    name: Any  # None when the data are one section
    rows: np.ndarray  # positions in the caller's data
    points: np.ndarray
    values: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    regions: Sequence[np.ndarray] = ()  # the positions, in this section, of each region's pixels

    def only(self, pixels: np.ndarray) -> "Section":
        """The pixels at these positions, which are in rising order."""
        if len(pixels) == len(self.rows):
            return self
        return Section(self.name, self.rows[pixels], self.points[pixels], self.values[pixels])

    @property
    def title(self) -> str:
        return "The image" if self.name is None else f"Sample {str(self.name)!r}"

    @cached_property
    def spacing(self) -> float:
        """The typical distance from a pixel to the nearest other."""
        return float(np.median(cKDTree(self.points).query(self.points, k=[2])[0]))

    def square_windows(self) -> np.ndarray | None:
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


@dataclass(frozen=True)
class Maps:
    """The features to analyse, and a private copy of their values in each section."""

    obs: pd.DataFrame
    features: list[Any]
    sections: list[Section]
    frame: Frame
    adjustment: Adjustment | None

    def section(self, name: Any) -> Section:
        """The section to draw."""
        names = [section.name for section in self.sections]
        if name is None and len(names) == 1:
            return self.sections[0]
        if names == [None]:
            raise InputError("The data were analysed as one section. Leave sample out.")
        if name not in names:
            raise InputError(f"sample must be one of {listing(names)}, not {name!r}.")
        return self.sections[names.index(name)]


def blocks(pixels: int, features: int, least: int = 16) -> Iterator[slice]:
    """Runs of features that are small enough to copy freely."""
    step = max(_BLOCK // pixels, least)
    return (slice(start, start + step) for start in range(0, features, step))


def split_sections(data: Any, sample: str | None) -> list[Section]:
    """The sections' positions alone."""
    obs = describe_pixels(data)
    # A stand-in feature lets the shared checks of coordinates run without reading intensities.
    stand_in = obs.assign(_stand_in=0.0)
    obs = split_pixels(stand_in, ["_stand_in"], columns=_needed(sample)).obs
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
    if (infinite := np.isinf(pixels.values)).any():
        row, column = np.argwhere(infinite)[0]
        raise InputError(
            f"Feature {str(pixels.features[column])!r} is infinite in row {pixels.obs.index[row]}. "
            "Use log1p in place of log, or mark the value as missing."
        )
    measured = ~np.isnan(pixels.values).all(axis=1)
    if not measured.any():
        raise InputError(f"Every value of {listing(pixels.features)} is missing.")
    if not measured.all():
        warnings.warn(
            f"{(~measured).sum()} pixel(s) with no value for any feature were left out: "
            f"row {listing(pixels.obs.index[~measured], 3)}.",
            InputWarning,
            stacklevel=3,
        )
    sections = [
        replace(section, values=np.ascontiguousarray(pixels.values[section.rows]))
        for section in _with_regions(_sections(pixels.obs, sample, measured), pixels.obs, within)
    ]
    adjustment = None
    if adjust is not None:
        # From all the features, so that choosing a few does not change what is removed. Regions
        # have their own typical levels, or anatomy would decide which feature is the median.
        groups = [section.rows[own] for section in sections for own in section.regions]
        titles = [section.title for section in sections for _ in section.regions]
        adjustment = median_factors(every_feature(data, columns), groups, titles)
        for section in sections:
            np.divide(section.values, adjustment.factors[section.rows, None], out=section.values)
    unused = in_any_case(pixels.obs.columns, "sample") if sample is None else None
    if unused and pixels.obs[unused].nunique() > 1:
        warnings.warn(
            f"The column {unused!r} names several samples, but they were analysed as one image, so "
            f"differences between them count as co-localization. Give sample={unused!r}.",
            InputWarning,
            stacklevel=3,
        )
    return Maps(pixels.obs.copy(), pixels.features, sections, frame_of(data), adjustment)


def _needed(column: str | None, option: str = "sample") -> list[str]:
    if column is not None and not pd.api.types.is_scalar(column):
        raise InputError(f"{option} must be the name of one column.")
    return [] if column is None else [column]


def _with_regions(sections: list[Section], obs: pd.DataFrame, within: str | None) -> list[Section]:
    """The sections with their regions. Without ``within``, each is one region."""
    if within is None:
        return [replace(section, regions=[np.arange(len(section.rows))]) for section in sections]
    codes = pd.factorize(obs[within], sort=True)[0]
    divided = []
    for section in sections:
        own = codes[section.rows]
        if (own < 0).any():
            raise InputError(
                f"Column {within!r} is empty in row {obs.index[section.rows[np.argmin(own)]]}. "
                "Give such pixels a label, or leave them out."
            )
        large = np.flatnonzero(np.bincount(own) >= _SMALLEST_REGION)
        if not len(large):
            raise InputError(
                f"{section.title} has no {within!r} of {_SMALLEST_REGION} pixels or more. "
                "within= takes a column that divides each section into regions."
            )
        divided.append(replace(section, regions=[np.flatnonzero(own == code) for code in large]))
    if left := sum(len(s.rows) - sum(map(len, s.regions)) for s in divided):
        warnings.warn(
            f"{left:,} pixel(s) were not tested, because their {within!r} has fewer than "
            f"{_SMALLEST_REGION} pixels in their section.",
            InputWarning,
            stacklevel=4,
        )
    return divided


def _sections(obs: pd.DataFrame, sample: str | None, keep: np.ndarray) -> list[Section]:
    points = obs[["x", "y"]].to_numpy(float)
    codes, names = np.zeros(len(obs), int), [None]
    if sample is not None:
        codes, levels = pd.factorize(obs[sample], sort=True)
        names = list(levels)
        if (codes < 0).any():
            raise InputError(f"Column {sample!r} is empty in row {obs.index[np.argmin(codes)]}.")
    order = np.lexsort((points[:, 0], points[:, 1], codes))
    order = order[keep[order]]
    sections = []
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        section = Section(names[codes[rows[0]]], rows, points[rows])
        if (same := (np.diff(section.points, axis=0) == 0).all(axis=1)).any():
            at = int(np.argmax(same))
            x, y = section.points[at]
            raise InputError(
                f"{section.title} has duplicate coordinates: rows {obs.index[rows[at]]} and "
                f"{obs.index[rows[at + 1]]} are both at x = {x:g}, y = {y:g}. Give sample= a "
                "column that tells the sections apart, or average the repeated pixels."
            )
        sections.append(section)
    return sections
