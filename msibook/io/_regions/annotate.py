"""Giving pixels the labels and ROIs of an annotation table, or of outlines."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ..._core.errors import InputError, check_choice, warn
from ..._core.frame import Frame, frame_of
from ..._core.numbers import listing
from ..._core.pixels import describe_pixels
from .._guard import existing, first_bytes
from .._images.exports import numbers, with_coordinates
from .._images.spots import is_spot_list, read_spot_list
from .._tables.cells import Reading
from .._tables.ids import row_numbers
from .._tables.labels import column_names, find_column, merge_labels, section_keys, shared_keys
from .._tables.table import load_table
from .geojson import is_geojson, load_json, read_geojson
from .outlines import fill_outlines
from .placement import OPTIONS, Affine, Placement, describe_fits
from .shapes import Outlines
from .stored import BACKDROP, backdrop, store_outlines
from .vertices import are_vertices, find_rings, go_round, read_vertices, vertex_axes

_BOX = ["x_min", "x_max", "y_min", "y_max"]


class Labels(NamedTuple):
    labels: pd.DataFrame  # the new columns, with a row for each pixel
    found: np.ndarray  # which pixels have them
    joins: str  # what matched them, in words
    vertices: pd.DataFrame | None = None  # of the outlines, in the coordinates of the image
    fits: tuple[Affine, ...] = ()  # which put them there


def annotate(
    data: Any,
    annotations: Any,
    *,
    keep: str = "all",
    keep_case: bool = False,
    outline_scale: Any = None,
    outline_offset: Any = None,
    landmarks: Any = None,
) -> Any:
    """Add the labels of an annotation table, or of outlines, to the pixels.

    A table has a row for each pixel (``x``, ``y``), for each rectangle (``x_min``, ``x_max``,
    ``y_min``, ``y_max``) or for each vertex of an outline (``x``, ``y``, ``vertex``, and ``part``
    or ``hole`` if need be), and any other columns: a ROI, a tissue type. Where the data and the
    table both have a column ``sample`` or ``z``, that must match too. GeoJSON, as from QuPath,
    gives the columns ``classification``, ``name`` and ``roi``.

    A pixel belongs to a rectangle or an outline if its centre is inside or on the edge. Of nested
    outlines, the inner one counts. Where outlines with different labels cross, pixels get none.

    Parameters
    ----------
    data : AnnData or DataFrame
        Pixels with ``x`` and ``y``.
    annotations : path, DataFrame, dict or list
        Anything that `read_table` reads, a spot list from flexImaging, or GeoJSON.
    keep : {"all", "annotated"}
        Keep every pixel, with missing labels and a warning where none apply; or only the
        pixels that have labels.
    keep_case : bool
        Keep apart the labels that differ only by case.
    outline_scale : float or pair of float, optional
    outline_offset : pair of float, optional
        For outlines drawn on a slide: image = scale * slide + offset, for x and for y. A negative
        scale mirrors. By default, outlines are in the coordinates of the data.
    landmarks : path or DataFrame, optional
        Instead of those two, three or more points matched between the slide and the image, in
        the columns ``slide_x``, ``slide_y``, ``image_x`` and ``image_y``. They give an affine map,
        which can also turn and shear. It takes four to estimate its error.

    Returns
    -------
    AnnData or DataFrame
        A copy of ``data`` with the new columns. Outlines stay with it, for `plot_outlines`, and
        ``uns["joins"]`` (a DataFrame's ``attrs["joins"]``) states the error of their landmarks.

    Examples
    --------
    >>> import pandas as pd
    >>> pixels = pd.DataFrame({"x": [1, 2, 3], "y": 1, "734.57": [5.0, 7.0, 6.0]})
    >>> labels = pd.DataFrame({"x": [3, 1], "y": 1, "tissue": ["stroma", "tumour"]})
    >>> annotate(pixels, labels, keep="annotated")
       x  y  734.57  tissue
    0  1  1     5.0  tumour
    2  3  1     6.0  stroma

    An outline drawn on a photograph that has 100 pixels to each of the image's:

    >>> corners = {"x": [150, 350, 350, 150], "y": [50, 50, 150, 150], "tissue": "tumour"}
    >>> annotate(pixels, pd.DataFrame(corners), outline_scale=0.01, keep="annotated")
       x  y  734.57  tissue
    1  2  1     7.0  tumour
    2  3  1     6.0  tumour
    """
    check_choice("keep", keep, ("all", "annotated"))
    placement = Placement(outline_scale, outline_offset, landmarks)
    result, found = add_labels(data, annotations, Reading(keep_case=keep_case), keep, placement)
    if found.vertices is not None:
        facts = result.attrs if isinstance(result, pd.DataFrame) else result.uns
        facts["joins"] = f"{facts.get('joins', '')} {describe_labels(found)}".strip()
        if keep == "annotated" and not isinstance(data, pd.DataFrame) and BACKDROP not in data.uns:
            result.uns[BACKDROP] = backdrop(data)
    return result


def describe_labels(found: Labels) -> str:
    return f"{found.joins} {describe_fits(list(found.fits))}".strip()


def add_labels(
    data: Any, annotations: Any, reading: Reading, keep: str, placement: Placement
) -> tuple[Any, Labels]:
    """The labelled copy, and how the labels were found."""
    found = find_labels(data, annotations, reading, placement, quiet=keep == "annotated")
    if isinstance(data, pd.DataFrame):
        result = pd.concat([data, found.labels], axis=1)
        result.attrs = data.attrs  # concat drops them, and they hold the factors of normalising
    else:
        result = data.copy()
        result.obs = pd.concat([result.obs, found.labels], axis=1)
    if found.vertices is not None:
        store_outlines(result, found.vertices)
    if keep == "annotated":
        result = result[found.found].copy()
        obs = result if isinstance(result, pd.DataFrame) else result.obs
        for name in found.labels.columns:
            obs[name] = plain_type(obs[name])
    return result, found


def plain_type(column: pd.Series) -> pd.Series:
    """NumPy's own types where nothing is missing, as formulas and file writers expect."""
    nullable = isinstance(column.dtype, pd.Int64Dtype | pd.BooleanDtype)
    return column.astype(column.dtype.numpy_dtype) if nullable and column.notna().all() else column  # type: ignore[union-attr]


def find_labels(
    data: Any,
    annotations: Any,
    reading: Reading,
    placement: Placement,
    *,
    quiet: bool = False,
    outlined: bool = False,
) -> Labels:
    """Pixels without labels get no warning if ``quiet``; nor, outside outlines, if ``outlined``."""
    obs = describe_pixels(data)
    points = numbers("The image", with_coordinates("The image", obs), ["x", "y"])
    source, content = _read(annotations, reading, points)
    if isinstance(content, pd.DataFrame):
        content = _as_outlines(source, content, points, placement) or content
    if isinstance(content, pd.DataFrame):
        return _from_table(source, content, obs, points, reading, quiet)
    frame = frame_of(with_coordinates("The image", data) if data is obs else data)
    return _from_outlines(source, content, obs, frame, placement, reading, quiet or outlined)


def _read(
    annotations: Any, reading: Reading, points: np.ndarray
) -> tuple[object, pd.DataFrame | Outlines]:
    """What to call the annotations in a message, and what they hold."""
    if isinstance(annotations, pd.DataFrame):
        source = "The annotation table"
        table = annotations.set_axis(column_names(source, annotations.columns), axis=1)
        return source, vertex_axes(merge_labels(source, table, reading.keep_case))
    if isinstance(annotations, dict | list):
        return "The GeoJSON", read_geojson("The GeoJSON", annotations, reading.keep_case)
    path = existing(annotations)
    if path.suffix.lower() == ".zip":
        raise InputError(f"{path} is an archive. Unpack it, and give the file inside.")
    if is_geojson(path):
        return path, read_geojson(path, load_json(path), reading.keep_case)
    if is_spot_list(first_bytes(path, 4000)):
        spots = merge_labels(path, read_spot_list(path), reading.keep_case)
        return path, _placed_spots(path, spots, points)
    return path, vertex_axes(load_table(path, reading))


def _as_outlines(
    source: object, table: pd.DataFrame, points: np.ndarray, placement: Placement
) -> Outlines | None:
    """The outlines, if the table's rows are their vertices."""
    boxes = None not in [find_column(table, name) for name in _BOX]
    rings = None if boxes or table.empty else find_rings(source, table)
    if rings is not None and (rings.declared or (placement and go_round(rings))):
        return read_vertices(source, rings)
    if placement:
        raise InputError(
            f"{source} seems to list pixels or rectangles, but {OPTIONS} place outlines. Leave "
            "them out or, if the rows are vertices, number them in a column 'vertex'."
        )
    if rings is None:
        return None
    vertices, doubtful = are_vertices(rings, points)
    if not vertices:
        return None
    outlines = read_vertices(source, rings)
    if doubtful:
        outlines.notes.append(
            "its rows go round areas, so they were taken for the vertices of outlines, and those "
            "were filled (to confirm this, number them in a column 'vertex'; if they are single "
            "pixels, write them as rectangles)"
        )
    return outlines


def _from_outlines(
    source: object,
    outlines: Outlines,
    obs: pd.DataFrame,
    frame: Frame,
    placement: Placement,
    reading: Reading,
    quiet: bool,
) -> Labels:
    filled = fill_outlines(source, outlines, obs, frame, placement, reading)
    _check_columns(source, filled.labels, obs)
    found, notes = filled.chosen >= 0, filled.notes
    if not found.all() and not quiet:
        notes.append(f"{(~found).sum()} of {len(found)} pixels have no outline and so no labels")
    if notes:
        warn(f"{source}: {'; '.join(notes)}.")
    joins = "Each pixel got the labels of the outline that holds its centre"
    joins += ", the inner one where they are nested." if filled.nested else "."
    labels = _for_pixels(filled.labels, filled.chosen, obs)
    return Labels(labels, found, joins, filled.vertices, tuple(filled.fits))


def _check_columns(source: object, new: pd.DataFrame, obs: pd.DataFrame) -> None:
    if new.empty:
        raise InputError(f"{source} has no labels. Add a column such as 'roi' or 'tissue'.")
    if clash := [name for name in new.columns if name in obs.columns]:
        raise InputError(f"The data already have the column {listing(clash)}. Rename or drop it.")


def _for_pixels(new: pd.DataFrame, chosen: np.ndarray, obs: pd.DataFrame) -> pd.DataFrame:
    """The ``chosen`` row for each pixel, and missing values for -1."""
    kinds = {"i": "Int64", "u": "Int64", "b": "boolean"}
    new = new.astype({n: kinds[t.kind] for n, t in new.dtypes.items() if t.kind in kinds})
    labels = new.reset_index(drop=True).reindex(chosen).set_axis(obs.index)
    return pd.DataFrame({name: plain_type(labels[name]) for name in labels.columns})


def _from_table(
    source: object,
    table: pd.DataFrame,
    obs: pd.DataFrame,
    points: np.ndarray,
    reading: Reading,
    quiet: bool,
) -> Labels:
    box = [find_column(table, name) for name in _BOX]
    if None in box:
        table, box = with_coordinates(source, table), []
    places = numbers(source, table, box or ["x", "y"])
    keys = shared_keys(obs, table)
    new = table.drop(columns=[*(box or ["x", "y"]), *(theirs for _, theirs in keys)])
    if len(counters := {*row_numbers(new), "index"}.intersection(new.columns)) < new.shape[1]:
        new = new.drop(columns=list(counters))
    _check_columns(source, new, obs)
    content = new.astype(str).groupby(list(new.columns), dropna=False).ngroup().to_numpy()
    ours, theirs = section_keys(obs, table, keys, reading.keep_case)
    chosen, used = np.full(len(obs), -1), np.zeros(len(table), bool)
    for key in np.unique(theirs):
        pixels, rows = np.flatnonzero(ours == key), np.flatnonzero(theirs == key)
        if not len(pixels):
            continue
        if pd.DataFrame(points[pixels]).duplicated().any():
            raise InputError(
                f"Some pixels share their coordinates, so {source} cannot tell them apart. "
                "Give it, and the data, a column 'sample' or 'z'."
            )
        pixel, row = (_in_boxes if box else _at_points)(source, points[pixels], places[rows])
        pixel, row = pixels[pixel], rows[row]
        chosen[pixel], used[row] = row, True
        if (differ := content[chosen[pixel]] != content[row]).any():
            at, unit = differ.argmax(), table.index.name or "row"
            raise InputError(
                f"{source}: {unit}s {table.index[row[at]]} and {table.index[chosen[pixel[at]]]} "
                f"give different labels to the pixel at x = {points[pixel[at], 0]:g}, "
                f"y = {points[pixel[at], 1]:g}. Delete or correct one."
            )
    found = chosen >= 0
    if not found.any():
        (left, bottom), (right, top) = points.min(axis=0), points.max(axis=0)
        raise InputError(
            f"No row of {source} matches a pixel. The image spans x {left:g} to {right:g} and y "
            f"{bottom:g} to {top:g}. Use those coordinates"
            + "".join(
                f"; match {key!r} to {listing(obs[key].unique(), 3)} or rename that column"
                for key, _ in keys
            )
            + ("." if box else ". If the rows are vertices, number them in a column 'vertex'.")
        )
    notes = []
    if not used.all():
        first = f"{table.index.name or 'row'} {table.index[used.argmin()]}"
        notes.append(f"{(~used).sum()} row(s) match no pixel, first {first}")
    if not found.all() and not quiet:
        notes.append(f"{(~found).sum()} of {len(found)} pixels have no row and so no labels")
    if notes:
        warn(f"{source}: {'; '.join(notes)}.")
    labels = _for_pixels(new, chosen, obs)
    by = listing([*(box or "xy"), *(name for _, name in keys)])
    return Labels(labels, found, f"Pixels were matched to their annotations by {by}.")


def _placed_spots(path: object, spots: pd.DataFrame, points: np.ndarray) -> pd.DataFrame:
    """An exported image may count its pixels from the corner of what was measured."""
    own = spots[["x", "y"]].to_numpy()
    shift = points.min(axis=0) - own.min(axis=0)
    if not shift.any():
        return spots
    if not np.array_equal(np.unique(own + shift, axis=0), np.unique(points, axis=0)):
        return spots
    warn(
        f"{path}: its spots were moved by x {shift[0]:+g}, y {shift[1]:+g}, where they fit exactly."
    )
    return spots.assign(x=own[:, 0] + shift[0], y=own[:, 1] + shift[1])


def _in_box(tree: cKDTree, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The tree's points from `low` to `high` in x and y, found without visiting the others."""
    start, end = np.clip([low, high], tree.mins, tree.maxes)
    reach = 0.6 * (end - start).max()  # over half, so that rounding loses no point on an edge
    near = np.array(tree.query_ball_point((start + end) / 2, reach, p=np.inf), int)
    return np.sort(near[((tree.data[near] >= low) & (tree.data[near] <= high)).all(axis=1)])


def _at_points(source: object, pixels: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, ...]:
    """Pairs of pixel and row. Coordinates rounded by a spreadsheet still find their pixel."""
    tree = cKDTree(pixels)
    reach = 0.25 * tree.query(pixels, k=2)[0][:, 1].min() if len(pixels) > 1 else 1e-6
    distance, nearest = tree.query(rows)
    matched = distance <= reach
    if not matched.all() and len(rows) > 3:
        moves = {"x and y are one too low": rows + 1, "x and y are one too high": rows - 1}
        for fault, moved in (moves | {"x and y are exchanged": rows[:, ::-1]}).items():
            if (tree.query(moved)[0] <= reach).all() and (~matched).sum() > 1:
                raise InputError(
                    f"{source}: {(~matched).sum()} row(s) match no pixel, and it seems that "
                    f"{fault}. Correct the coordinates, or delete the rows outside the image."
                )
    return nearest[matched], np.flatnonzero(matched)


def _in_boxes(source: object, pixels: np.ndarray, boxes: np.ndarray) -> tuple[np.ndarray, ...]:
    if not (boxes[:, 1::2] >= boxes[:, ::2]).all():
        raise InputError(f"{source}: every rectangle needs x_min ≤ x_max and y_min ≤ y_max.")
    tree = cKDTree(pixels)
    inside = [_in_box(tree, box[::2], box[1::2]) for box in boxes]
    return np.concatenate(inside), np.repeat(np.arange(len(boxes)), [len(i) for i in inside])
