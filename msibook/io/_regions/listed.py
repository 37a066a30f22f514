"""Labels from a table that lists pixels or rectangles."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from .._images.coordinates import numbers, row_of, with_coordinates
from .._tables.ids import row_numbers
from .._tables.labels import find_column
from .._tables.text import text_lines
from .sections import match_sections
from .shapes import NEAR, Labels, check_new

_SPOT_LINE = re.compile(r"\s*-?[\d.]+\s+-?[\d.]+\s+R\d+X(\d{1,9})Y(\d{1,9})(?:\s+(.*\S))?\s*")

Pairs = tuple[np.ndarray, np.ndarray]  # pixels, and the row that holds each


def box_columns(table: pd.DataFrame) -> list[str]:
    """Those that bound rectangles, if the table has them all."""
    box = [find_column(table, name) for name in ("x_min", "x_max", "y_min", "y_max")]
    return [] if None in box else box


def match_rows(
    source: object, table: pd.DataFrame, obs: pd.DataFrame, points: np.ndarray, keep_case: bool
) -> Labels:
    """Each pixel's row, section by section. Two rows may share a pixel only if they agree."""
    box = box_columns(table)
    table, axes = (table, box) if box else (with_coordinates(source, table), ["x", "y"])
    places = numbers(source, table, axes)
    sections = match_sections(obs, table, keep_case)
    new = table.drop(columns=[*axes, *sections.keys.values()])
    if len(counters := {*row_numbers(new), "index"}.intersection(new.columns)) < new.shape[1]:
        new = new.drop(columns=list(counters))
    check_new(source, new, obs)
    content = new.astype(str).groupby(list(new.columns), dropna=False).ngroup().to_numpy()
    chosen, used = np.full(len(obs), -1), np.zeros(len(table), bool)
    for name in np.intersect1d(sections.pixels, sections.rows):
        pixels, rows = (np.flatnonzero(own == name) for own in (sections.pixels, sections.rows))
        if pd.DataFrame(points[pixels]).duplicated().any():
            raise InputError.of("annotations.shared_coordinates", source=source)
        pixel, row = (_in_boxes if box else _at_points)(source, points[pixels], places[rows])
        pixel, row = pixels[pixel], rows[row]
        chosen[pixel], used[row] = row, True
        if (differ := content[chosen[pixel]] != content[row]).any():
            at = differ.argmax()
            lines, (x, y) = table.index[[row[at], chosen[pixel[at]]]].tolist(), points[pixel[at]]
            unit = table.index.name or "row"
            raise InputError.of("annotations.clash", source=source, unit=unit, rows=lines, x=x, y=y)
    if not used.any():
        remedies = [Finding("annotations.use_coordinates")]
        for key in sections.keys:
            remedies.append(Finding("annotations.match_key", key=key, names=obs[key].unique()))
        low, high = points.min(axis=0).tolist(), points.max(axis=0).tolist()
        cause = Finding(
            "annotations.no_match", source=source, low=low, high=high, remedies=remedies
        )
        raise InputError(cause if box else Finding("annotations.maybe_vertices", cause=cause))
    notes = []
    if not used.all():
        first = row_of(table, used.argmin())
        notes.append(Finding("annotations.unused", count=(~used).sum(), first=first))
    joins = Finding("annotations.joins", columns=[*axes, *sections.keys.values()])
    return Labels(source, new, chosen, notes, joins)


def _at_points(source: object, pixels: np.ndarray, rows: np.ndarray) -> Pairs:
    """Coordinates rounded by a spreadsheet still find their pixel."""
    tree = cKDTree(pixels)
    reach = NEAR * tree.query(pixels, k=2)[0][:, 1].min() if len(pixels) > 1 else 1e-6
    distance, nearest = tree.query(rows)
    matched = distance <= reach
    if (count := (~matched).sum()) > 1 and len(rows) > 3:
        for fault, moved in (("low", rows + 1), ("high", rows - 1), ("exchanged", rows[:, ::-1])):
            if (tree.query(moved)[0] <= reach).all():
                fault = Finding(f"annotations.axes_{fault}")
                raise InputError.of("annotations.moved", source=source, count=count, fault=fault)
    return nearest[matched], np.flatnonzero(matched)


def _in_boxes(source: object, pixels: np.ndarray, boxes: np.ndarray) -> Pairs:
    if not (boxes[:, 1::2] >= boxes[:, ::2]).all():
        raise InputError.of("annotations.inside_out", source=source)
    tree = cKDTree(pixels)
    inside = [_in_box(tree, box[::2], box[1::2]) for box in boxes]
    return np.concatenate(inside), np.repeat(np.arange(len(boxes)), [len(i) for i in inside])


def _in_box(tree: cKDTree, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The tree's points from `low` to `high` in x and y, found without visiting the others."""
    start, end = np.clip([low, high], tree.mins, tree.maxes)
    reach = 0.6 * (end - start).max()  # over half, so that rounding loses no point on an edge
    near = np.array(tree.query_ball_point((start + end) / 2, reach, p=np.inf), int)
    return np.sort(near[((tree.data[near] >= low) & (tree.data[near] <= high)).all(axis=1)])


def is_spot_list(start: bytes) -> bool:
    """From the first bytes of a file."""
    lines = start.replace(b"\0", b"").decode("latin-1").lstrip("\xef\xbb\xbf\xff\xfe").splitlines()
    first = next((line for line in lines if line.strip() and not line.startswith("#")), "")
    return bool(_SPOT_LINE.fullmatch(first))


def read_spot_list(path: Path, points: np.ndarray) -> pd.DataFrame:
    """flexImaging's list of stage position, spot name and region, placed on these pixels.

    It is no table, since its cells are separated by spaces and a region's name may hold some.
    """
    rows = {}
    for number, line in enumerate(text_lines(path), 1):
        if found := _SPOT_LINE.fullmatch(line):
            rows[number] = int(found[1]), int(found[2]), found[3]
        elif line.strip() and not line.startswith("#"):
            raise InputError.of("annotations.not_a_spot", path=path, line=number)
    spots = pd.DataFrame.from_dict(rows, "index", columns=["x", "y", "region"]).rename_axis("line")
    # An exported image may count its pixels from the corner of what was measured.
    shift = points.min(axis=0) - spots[["x", "y"]].to_numpy().min(axis=0)
    moved = spots[["x", "y"]].to_numpy() + shift
    if shift.any() and np.array_equal(np.unique(moved, axis=0), np.unique(points, axis=0)):
        warn(Finding("annotations.spots_moved", path=path, x=shift[0], y=shift[1]))
        spots[["x", "y"]] = moved
    return spots
