"""What all regions share: outlines as shapely's polygons, and the labels that pixels get."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import cKDTree

from ..._core.errors import InputError
from ..._core.findings import Finding

FARTHEST = 1e15  # beyond this, a float cannot tell one pixel from the next
NESTED = 0.9  # of an outline's area: one drawn by hand inside another may stray over its edge
NEAR = 0.25  # of the step between pixels: a point this close to one is that pixel


class Outlines(NamedTuple):
    shapes: np.ndarray  # a polygon or multipolygon for each outline
    labels: pd.DataFrame  # a row for each; its index tells a message where the outline is
    notes: list[Finding]  # what was repaired or left out
    rois: list[str] | None = None  # names, where the file has no column for them


class Labels(NamedTuple):
    source: object  # what a message calls the annotations
    table: pd.DataFrame  # the new columns
    chosen: np.ndarray  # each pixel's row in it, or -1
    notes: list[Finding]  # for one warning
    joins: Finding  # what matched the rows to the pixels
    vertices: pd.DataFrame | None = None  # of any outlines, in the coordinates of the image
    fits: tuple[Any, ...] = ()  # the `Affine` maps that put them there
    read: dict[str, Any] | None = None  # the sheet and header line of a table


def check_new(source: object, new: pd.DataFrame, obs: pd.DataFrame) -> None:
    if new.empty:
        raise InputError.of("annotations.no_labels", source=source)
    if taken := [name for name in new.columns if name in obs.columns]:
        raise InputError.of("annotations.taken", columns=taken)


def enclosed(vertices: np.ndarray, source: object, place: str) -> tuple[Any, bool]:
    """The area within a ring, which may be empty, and whether the ring had to be repaired."""
    if not (np.abs(vertices) < FARTHEST).all():
        raise InputError.of("outlines.far_vertex", source=source, place=place)
    if len(np.unique(vertices, axis=0)) < 3:
        return shapely.Polygon(), True
    polygon = shapely.Polygon(vertices)
    if polygon.is_valid:
        return polygon, False
    return shapely.MultiPolygon(list(polygons(shapely.make_valid(polygon)))), True


def polygons(shape: Any) -> np.ndarray:
    """The parts of a shape that have an area. Repairs can leave lines, and nest collections."""
    parts = shapely.get_parts(shapely.get_parts(shape))
    return parts[shapely.area(parts) > 0]


def repair_note(places: list[Finding]) -> list[Finding]:
    return [Finding("outlines.repaired", count=len(places), first=places[0])] if places else []


def pixel_step(pixels: np.ndarray) -> float:
    """The usual distance from a pixel to the nearest other one."""
    if len(pixels) < 2:
        return 1.0
    some = pixels[:: 1 + len(pixels) // 1000]
    return float(np.median(cKDTree(pixels).query(some, k=2)[0][:, 1])) or 1.0
