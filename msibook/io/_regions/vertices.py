"""Outlines as a table with a row for each vertex, and telling that from a table of pixels."""

import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import shapely
from scipy.spatial import cKDTree

from ..._core.errors import InputError
from .._images.exports import numbers, with_coordinates
from .._tables.ids import row_numbers
from .shapes import FARTHEST, Outlines, enclosed, polygons, repair_note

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


def _is_count(column: pd.Series) -> bool:
    return column.dtype.kind in "fiu" and bool(column.notna().all())


def find_rings(source: object, table: pd.DataFrame) -> Rings:
    """The rings that the table's rows make if they are vertices."""
    table = with_coordinates(source, table)
    points = numbers(source, table, ["x", "y"])
    declared = _named(table, _VERTEX)
    order = declared or [n for n in _named(table, _ORDER) if _is_count(table[n])]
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


def same_rows(table: pd.DataFrame) -> np.ndarray:
    """A number that the rows with the same values share."""
    if table.columns.empty:
        return np.zeros(len(table), int)
    groups = table.groupby(list(table.columns), dropna=False, observed=True, sort=False)
    return groups.ngroup().to_numpy()


def _in_order(source: object, table: pd.DataFrame, name: str, group: np.ndarray) -> list[Any]:
    """Each group's rows by their numbers; where those start again, another ring begins."""
    order = numbers(source, table, [name])[:, 0]
    if np.isnan(order).any():
        raise InputError(
            f"{source}, {_place(table, int(np.isnan(order).argmax()))}: {name!r} is blank. "
            "Number every vertex."
        )
    runs = []
    for rows in pd.Series(group).groupby(group).indices.values():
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


def _place(table: pd.DataFrame, row: int) -> str:
    return f"{table.index.name or 'row'} {table.index[row]}"


def go_round(rings: Rings) -> bool:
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


def are_vertices(rings: Rings, pixels: np.ndarray) -> tuple[bool, bool]:
    """Whether a table that does not say so lists vertices, and whether that is in doubt."""
    if not go_round(rings):
        return False, False
    pixels = np.unique(pixels, axis=0)  # sections may share coordinates
    tree = cKDTree(pixels)
    reach = 0.25 * pixel_step(pixels)
    if (tree.query(rings.points)[0] <= reach).mean() < 0.5:
        return True, False  # these are not the places of pixels
    areas = [enclosed(rings.points[rows], "")[0] for rows in rings.rows]
    inside = shapely.STRtree(shapely.points(pixels)).query(areas, predicate="intersects")[1]
    unlisted = len(np.unique(inside)) / len(np.unique(rings.points, axis=0)) - 1
    if rings.structured or all(_is_closed(rings.points[rows]) for rows in rings.rows):
        return unlisted > 0, False
    return unlisted >= 1, True


def pixel_step(pixels: np.ndarray) -> float:
    """The usual distance from a pixel to the nearest other one."""
    if len(pixels) < 2:
        return 1.0
    some = pixels[:: 1 + len(pixels) // 1000]
    return float(np.median(cKDTree(pixels).query(some, k=2)[0][:, 1])) or 1.0


def read_vertices(source: object, rings: Rings) -> Outlines:
    """An outline for each set of labels, made of all the rings that have them."""
    table, region = rings.labels, same_rows(rings.labels)
    if rings.holes is not None and np.isnan(rings.holes).any():
        raise InputError(
            f"{source}, {_place(table, int(np.isnan(rings.holes).argmax()))}: mark the vertices "
            "of a hole with true, yes or a number above 0, and the others with false, no or 0."
        )
    members: dict[int, list[tuple[int, Any]]] = {}
    repaired = {}
    for rows in rings.rows:
        first = int(rows.min())
        area, was_invalid = enclosed(rings.points[rows], f"{source}, {_place(table, first)}")
        if area.is_empty:
            raise InputError(
                f"{source}: the ring that starts at {_place(table, first)} has {len(rows)} "
                "row(s) and no area. List three or more vertices in order, with the same labels "
                "in each row, and number any separate rings in a column 'part'."
            )
        if was_invalid:
            repaired[region[first]] = _place(table, first)
        members.setdefault(region[first], []).append((first, area))
    shapes = [_assemble(source, rings, own) for own in members.values()]
    labels = table.iloc[[own[0][0] for own in members.values()]]
    return Outlines(np.array(shapes), labels, repair_note(list(repaired.values())))


def _assemble(source: object, rings: Rings, members: list[tuple[int, Any]]) -> Any:
    """Add or cut each ring, largest first, so that an island in a hole is kept."""
    shape = shapely.Polygon()
    for row, area in sorted(members, key=lambda member: -member[1].area):
        shared = shape.intersection(area).area
        if rings.holes is None:
            is_hole = shared >= _NESTED * area.area and area.area < _NESTED * shape.area
        else:
            is_hole = rings.holes[row]
        if is_hole and not shared:
            raise InputError(
                f"{source}: the hole that starts at {_place(rings.labels, row)} lies in no outline "
                "with the same labels. Give a hole the labels of the outline around it."
            )
        shape = shape.difference(area) if is_hole else shape.union(area)
    return shapely.MultiPolygon(list(polygons(shape)))
