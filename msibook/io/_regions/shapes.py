"""Outlines of regions as shapely's polygons, whichever file they came from."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely

from ..._core.errors import InputError

FARTHEST = 1e15  # beyond this, a float cannot tell one pixel from the next


class Outlines(NamedTuple):
    shapes: np.ndarray  # a polygon or multipolygon for each outline
    labels: pd.DataFrame  # a row for each; its index tells a message where the outline is
    notes: list[str]  # what was repaired or left out
    rois: list[str] | None = None  # names, where the file has no column for them


def enclosed(vertices: np.ndarray, where: str) -> tuple[Any, bool]:
    """The area within a ring, which may be empty, and whether the ring had to be repaired."""
    if not (np.abs(vertices) < FARTHEST).all():
        raise InputError(f"{where}: a vertex is missing or far from all the others. Correct it.")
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


def repair_note(places: list[str]) -> list[str]:
    if not places:
        return []
    return [
        f"{len(places)} outline(s) cross themselves or have a ring without area, and were "
        f"repaired, first {places[0]}"
    ]
