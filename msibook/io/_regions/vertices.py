"""Outlines as a table with a row for each vertex, and telling that from a table of pixels."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import cKDTree

from ..._core.errors import InputError
from ..._core.findings import Finding
from ..._core.stats import members
from .._images.coordinates import numbers, row_of, with_coordinates
from .._tables.ids import row_numbers
from .sections import same_rows
from .shapes import FARTHEST, NEAR, Outlines, enclosed, pixel_step, polygons, repair_note

_NUMBER = r"([\s_.]?(id|index|no|number|order))?"
_VERTEX = re.compile(rf"vertex{_NUMBER}", re.IGNORECASE)
_ORDER = re.compile(rf"(vertex|point|node|corner|order){_NUMBER}", re.IGNORECASE)
_RING = re.compile(rf"(part|ring|piece){_NUMBER}", re.IGNORECASE)
_HOLE = re.compile(rf"(is[\s_.]?)?hole{_NUMBER}", re.IGNORECASE)
_YES, _NO = ("true", "yes", "t", "y"), ("false", "no", "f", "n", "0")

_NESTED = 0.99  # of a ring's area; rounding may push a hole that touches the edge over it
_LONGEST = 3  # times the way round its hull: a longer path goes to and fro, as a raster does


class Rings(NamedTuple):
    points: np.ndarray  # x and y of each row
    rows: list[np.ndarray]  # of each ring, in the order of its vertices
    labels: pd.DataFrame  # for each row
    holes: np.ndarray | None  # for each row, if a column marks them
    declared: bool  # a column numbers the vertices
    structured: bool  # a column numbers the rings


def as_outlines(
    source: object, table: pd.DataFrame, pixels: np.ndarray, *, placed: bool
) -> Outlines | None:
    """The outlines, if the table's rows are their vertices and not a list of pixels."""
    rings = _find_rings(source, table)
    if not (rings.declared or _go_round(rings)):
        return None
    if rings.declared or placed:
        return _read_rings(source, rings)
    pixels = np.unique(pixels, axis=0)  # sections may share coordinates
    if (cKDTree(pixels).query(rings.points)[0] <= NEAR * pixel_step(pixels)).mean() < 0.5:
        return _read_rings(source, rings)  # these are not the places of pixels
    areas = [enclosed(rings.points[rows], source, "")[0] for rows in rings.rows]
    inside = shapely.STRtree(shapely.points(pixels)).query(areas, predicate="intersects")[1]
    held, listed = len(np.unique(inside)), len(np.unique(rings.points, axis=0))
    if rings.structured or all(_is_closed(rings.points[rows]) for rows in rings.rows):
        return _read_rings(source, rings) if held > listed else None
    if held < 2 * listed:
        return None
    outlines = _read_rings(source, rings)
    outlines.notes.append(Finding("vertices.assumed"))
    return outlines


def vertex_axes(table: pd.DataFrame) -> pd.DataFrame:
    """A table with ``vertex_x`` and ``vertex_y``, as one with ``x``, ``y`` and ``vertex``."""
    names = {
        name: found[1].lower()
        for name in table.columns
        if (found := re.fullmatch(r"vertex[\s_.]?([xy])", name, re.IGNORECASE))
    }
    if sorted(names.values()) != ["x", "y"] or {"x", "y"} & set(table.columns):
        return table
    table = table.rename(columns=names)
    return table if _named(table, _ORDER) else table.assign(vertex=np.nan)


def _named(table: pd.DataFrame, pattern: re.Pattern[str]) -> list[str]:
    return [name for name in table.columns if pattern.fullmatch(name)]


def _find_rings(source: object, table: pd.DataFrame) -> Rings:
    """The rings that the table's rows make if they are vertices."""
    table = with_coordinates(source, table)
    points = numbers(source, table, ["x", "y"])
    declared = _named(table, _VERTEX)
    counts = table[_named(table, _ORDER)].select_dtypes("number").dropna(axis=1)
    order = declared or list(counts.columns)
    parts, marks = _named(table, _RING), _named(table, _HOLE)
    labels = table.drop(columns=["x", "y", *order, *parts, *marks])
    labels = labels.drop(columns=list({*row_numbers(labels), "index"} & set(labels.columns)))
    group = same_rows(table[[*labels.columns, *parts, *marks]])
    if order and table[order[0]].notna().any():
        runs = _in_order(source, table, order[0], group)
    else:
        runs = np.split(np.arange(len(table)), np.flatnonzero(np.diff(group)) + 1)
    rows = [ring for run in runs for ring in _split_closed(run, points)]
    holes = _hole_marks(table[marks[0]]) if marks else None
    return Rings(points, rows, labels, holes, bool(declared), bool(parts or marks))


def _in_order(source: object, table: pd.DataFrame, name: str, group: np.ndarray) -> list[Any]:
    """Each group's rows by their numbers; where those start again, another ring begins."""
    order = numbers(source, table, [name])[:, 0]
    if np.isnan(order).any():
        place = row_of(table, np.isnan(order).argmax())
        raise InputError.of("vertices.unnumbered", source=source, place=place, column=name)
    runs = []
    for rows in members(group):
        if len(np.unique(order[rows])) == len(rows):
            runs.append(rows[np.argsort(order[rows])])
        else:
            runs += np.split(rows, np.flatnonzero(np.diff(order[rows]) <= 0) + 1)
    return runs


def _split_closed(rows: np.ndarray, points: np.ndarray) -> list[np.ndarray]:
    """A ring ends where it returns to its first vertex, if three or more rows follow."""
    rings = []
    while len(rows) > 6:
        back = np.flatnonzero((points[rows[3:-3]] == points[rows[0]]).all(axis=1))
        if not len(back):
            break
        rings.append(rows[: back[0] + 4])
        rows = rows[back[0] + 4 :]
    return [*rings, rows]


def _hole_marks(column: pd.Series) -> np.ndarray:
    """1 for a hole, 0 for an outer ring, and NaN for a mark that is not understood."""
    words = column.astype(object).where(column.notna(), "no").astype(str).str.lower()
    counts = pd.to_numeric(words, errors="coerce").to_numpy(float, na_value=np.nan)
    return np.select(
        [words.isin(_YES) | (counts > 0), words.isin(_NO) | (counts == 0)], [1, 0], np.nan
    )


def _go_round(rings: Rings) -> bool:
    """Whether each ring's rows go round an area in order, as a list of pixels would not."""
    if not (np.abs(rings.points) < FARTHEST).all():
        return False
    for rows in rings.rows:
        if len(np.unique(rings.points[rows], axis=0)) < 3:
            return False
        if _is_closed(rings.points[rows]):
            continue
        ring = shapely.Polygon(rings.points[rows])
        hull = ring.convex_hull
        if not hull.area or ring.length > _LONGEST * hull.length:
            return False
        if ring.area <= hull.area / 2 and not ring.is_valid:
            return False
    return True


def _is_closed(vertices: np.ndarray) -> bool:
    """Whether the first row, and no other, is repeated at the end."""
    repeats = len(vertices) - len(np.unique(vertices, axis=0))
    return bool((vertices[0] == vertices[-1]).all() and repeats < len(vertices) / 3)


def _read_rings(source: object, rings: Rings) -> Outlines:
    """An outline for each set of labels, made of all the rings that have them."""
    table, region = rings.labels, same_rows(rings.labels)
    if rings.holes is not None and np.isnan(rings.holes).any():
        place = row_of(table, np.isnan(rings.holes).argmax())
        raise InputError.of("vertices.unknown_mark", source=source, place=place)
    areas: dict[int, list[tuple[int, Any]]] = {}
    repaired = {}
    for rows in rings.rows:
        first = int(rows.min())
        place = row_of(table, first)
        area, was_invalid = enclosed(rings.points[rows], source, place)
        if area.is_empty:
            raise InputError.of("vertices.no_area", source=source, place=place, count=len(rows))
        if was_invalid:
            repaired[region[first]] = place
        areas.setdefault(region[first], []).append((first, area))
    shapes = [_assemble(source, rings, own) for own in areas.values()]
    labels = table.iloc[[own[0][0] for own in areas.values()]]
    return Outlines(np.array(shapes), labels, repair_note(list(repaired.values())))


def _assemble(source: object, rings: Rings, areas: list[tuple[int, Any]]) -> Any:
    """Add or cut each ring, largest first, so that an island in a hole is kept."""
    shape = shapely.Polygon()
    for row, area in sorted(areas, key=lambda own: -own[1].area):
        shared = shape.intersection(area).area
        if rings.holes is None:
            is_hole = shared >= _NESTED * area.area and area.area < _NESTED * shape.area
        else:
            is_hole = rings.holes[row]
        if is_hole and not shared:
            raise InputError.of(
                "vertices.lone_hole", source=source, place=row_of(rings.labels, row)
            )
        shape = shape.difference(area) if is_hole else shape.union(area)
    return shapely.MultiPolygon(list(polygons(shape)))
