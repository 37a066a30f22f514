"""Giving pixels the labels and ROIs of an annotation table, or of outlines."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError, check_choice, warn
from ..._core.findings import Finding
from ..._core.frame import frame_of
from ..._core.pixels import describe_pixels
from .._guard import existing, first_bytes
from .._images.columns import allow_slashes
from .._images.coordinates import numbers, with_coordinates
from .._images.reading import ImageReading
from .._tables.cells import Reading
from .._tables.header import describe_source
from .._tables.labels import column_names, merge_labels
from .._tables.table import load_table
from .geojson import is_geojson, load_json, read_geojson
from .listed import box_columns, is_spot_list, match_rows, read_spot_list
from .outlines import fill_outlines
from .placement import Placement, describe_fits
from .shapes import Labels, Outlines
from .stored import BACKDROP, store_outlines, whole_image
from .vertices import as_outlines, vertex_axes


def annotate(
    data: Any,
    annotations: Any,
    *,
    keep: str = "all",
    keep_case: bool = False,
    sheet: Any = None,
    header_line: Any = None,
    outline_scale: Any = None,
    outline_offset: Any = None,
    landmarks: Any = None,
) -> Any:
    """Add the labels of an annotation table, or of outlines, to the pixels.

    A table has a row for each pixel (``x``, ``y``), for each rectangle (``x_min``, ``x_max``,
    ``y_min``, ``y_max``) or for each vertex of an outline (``x``, ``y``, ``vertex``, and ``part``
    or ``hole`` if need be), and any other columns: a ROI, a tissue type. Where the data and the
    table both have a column ``sample`` or ``z``, that must match too. GeoJSON, as from QuPath,
    gives the columns ``classification``, ``name``, ``parent`` and ``roi``, and those of its
    ``metadata``. QuPath's ignored classes, such as ``Ignore*``, and missing cores give no labels.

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
    sheet, header_line : optional
        As in `msibook.read_table`. For the file of ``landmarks``, give a dict by its name.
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
    describe_pixels(data)  # refuses what is no table of pixels
    reading, result = ImageReading.among(locals()), data.copy()
    reading.check_named([])
    found = add_labels(result, annotations, reading, placement)
    report(found, unlabelled=keep == "all")
    facts = result.attrs if isinstance(result, pd.DataFrame) else result.uns
    if found.read and not isinstance(result, pd.DataFrame):
        facts["read"] = f"{facts.get('read', '')} {describe_source(found.read)}".strip()
    if found.vertices is not None:
        said = [facts.get("joins", ""), found.joins, *describe_fits(found.fits)]
        facts["joins"] = " ".join(said).strip()
        if keep == "annotated" and not isinstance(result, pd.DataFrame):
            result.uns[BACKDROP] = whole_image(data)
    return result if keep == "all" else only(result, found.chosen >= 0, found.table.columns)


def add_labels(data: Any, annotations: Any, reading: Reading, placement: Placement) -> Labels:
    """Add the columns and any outlines to data of our own, and say how they were found."""
    obs, image = describe_pixels(data), Finding("annotations.the_image")
    placed = with_coordinates(image, obs)
    points = numbers(image, placed, ["x", "y"])
    source, content = _read(annotations, reading, points)
    is_file = isinstance(source, Path) and isinstance(content, pd.DataFrame)
    read = content.attrs.pop("read", None) if is_file else None  # type: ignore[union-attr]
    if isinstance(content, pd.DataFrame) and not (box_columns(content) or content.empty):
        content = as_outlines(source, content, points, placed=bool(placement)) or content
    if isinstance(content, Outlines):
        frame = frame_of(placed if data is obs else data)
        found = fill_outlines(source, content, obs, frame, placement, reading)
        store_outlines(data, found.vertices)
    elif placement:
        raise InputError.of("annotations.not_outlines", source=source)
    else:
        found = match_rows(source, content, obs, points, reading.keep_case)
    kinds = {"i": "Int64", "u": "Int64", "b": "boolean"}  # which have room for a missing value
    for name, column in found.table.reset_index(drop=True).items():
        labels = column.astype(kinds.get(column.dtype.kind, column.dtype)).reindex(found.chosen)
        (data if data is obs else data.obs)[name] = _plain(labels).set_axis(obs.index)
    allow_slashes(found.table.columns)
    return found._replace(read=read)


def report(found: Labels, *, unlabelled: bool) -> None:
    """One warning for the file. It counts the ``unlabelled`` pixels, if those will stay."""
    notes = list(found.notes)
    if unlabelled and (count := (found.chosen < 0).sum()):
        kind = "annotations.unlabelled" if found.vertices is None else "outlines.unlabelled"
        notes.append(Finding(kind, count=count, of=len(found.chosen)))
    if notes:
        warn(Finding("annotations.notes", source=found.source, notes=notes))


def only(data: Any, labelled: np.ndarray, columns: pd.Index) -> Any:
    """A copy of the labelled pixels, in which these columns may have nothing missing."""
    result = data[labelled].copy()
    obs = result if isinstance(result, pd.DataFrame) else result.obs
    for name in columns:
        obs[name] = _plain(obs[name])
    return result


def _plain(column: pd.Series) -> pd.Series:
    """NumPy's own types where nothing is missing, as formulas and file writers expect."""
    if isinstance(column.dtype, pd.Int64Dtype | pd.BooleanDtype) and column.notna().all():
        return column.astype(column.dtype.numpy_dtype)
    return column


def _read(
    annotations: Any, reading: Reading, points: np.ndarray
) -> tuple[object, pd.DataFrame | Outlines]:
    """What to call the annotations in a message, and what they hold."""
    if isinstance(annotations, pd.DataFrame):
        source = Finding("annotations.the_table")
        table = annotations.set_axis(column_names(source, annotations.columns), axis=1)
        return source, vertex_axes(merge_labels(source, table, reading.keep_case))
    if isinstance(annotations, dict | list):
        source = Finding("annotations.the_geojson")
        return source, read_geojson(source, annotations, reading.keep_case)
    path = existing(annotations)
    if path.suffix.lower() == ".zip":
        raise InputError.of("annotations.archive", path=path)
    if is_geojson(path):
        return path, read_geojson(path, load_json(path), reading.keep_case)
    if is_spot_list(first_bytes(path, 4000)):
        return path, merge_labels(path, read_spot_list(path, points), reading.keep_case)
    return path, vertex_axes(load_table(path, reading))
