"""Images exported as one table: a row for each pixel, Waters HDI text, or a row for each ion."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.mz import MZ_COLUMNS, parse_mz
from ..._core.pixels import LONG_NUMBERS, VALUE_COLUMN, repeats_pixels
from .._tables.arranged import Arranged
from .._tables.cells import Cells, extent
from .._tables.columns import tabulate
from .._tables.files import is_parquet, read_parquet
from .._tables.header import from_header_line, headed, source_of, under
from .._tables.ids import row_numbers
from .._tables.labels import find_column, merge_labels
from .._tables.numbers import are_numbers
from .._tables.transposed import by_columns
from .columns import as_image, ions_in, is_label, named_features, of_regions, set_aside
from .coordinates import AXES, numbers, position, with_coordinates
from .features import chosen_column
from .long import ion_column, read_long
from .reading import SOURCE, ImageReading
from .units import named_unit, set_unit


def read_export(path: Path, reading: ImageReading) -> AnnData:
    """An image in one table, whose layout is told from its content."""
    reading = reading.of(path)
    if is_parquet(path):
        return _from_table(path, read_parquet(path), reading, {"file": path.name})
    rows = from_header_line(reading.cells(path))
    sample = rows.head(20)  # few, since a row may hold every pixel
    for at, cells in enumerate(sample):
        if any(position(cell) or AXES["y"].fullmatch(cell.strip()) for cell in cells):
            break  # the header of a table, whose rows may count 1, 2, 3 by chance
        if count := _hdi_count(cells):
            return _waters(path, rows[at + 1 :], count)
    layout = headed(rows, 0 if reading.header_line else None)
    starts = {cells[0].strip().lower() for cells in sample[1:]}
    if {"x", "y"} <= starts and "y" not in (cell.strip().lower() for cell in sample[0]):
        turned = by_columns(Arranged(layout))  # it has a pixel in each column
        table, reading = turned.data.iloc[:, 1:], replace(reading, name_column=None)
        return _from_table(path, table, reading, turned.read)
    if _names_pixels(layout.names):
        table = tabulate(layout, numeric=lambda n: n == "mz" or bool(position(n)))
    else:
        table = tabulate(layout, numeric=is_quantity, ids=[reading.id_column])
    return _from_table(path, table, reading, source_of(layout))


def _from_table(
    path: Path, table: pd.DataFrame, reading: ImageReading, source: dict[str, Any]
) -> AnnData:
    in_rows = _names_pixels(list(table.columns))
    ids = None if in_rows else chosen_column(path, table, reading.id_column)
    names = chosen_column(path, table, reading.name_column)
    if in_rows:  # among the names of ions case matters: CO is not Co
        image, names = _ions_in_rows(path, merge_labels(path, table, keep_case=True), names)
    else:
        _refuse_half_a_pair(path, table)
        unit, table = named_unit(table.columns), with_coordinates(path, table)
        if names := names or ion_column(table):
            labels = merge_labels(path, table.drop(columns=names), reading.keep_case)
            image = read_long(path, labels.assign(**{names: table[names]}), names, reading)
        else:
            image = _pixel_table(path, merge_labels(path, table, reading.keep_case), ids, reading)
        image = set_unit(image, *unit) if unit else image
    image.uns[SOURCE] = source | {"id_column": ids} | ({"name_column": names} if names else {})
    return set_aside(path, image, reading)


def _names_pixels(names: list[str]) -> bool:
    return not any(map(AXES["x"].fullmatch, names)) and any(map(position, names))


def is_quantity(name: str) -> bool:
    return name in ("x", "y") or parse_mz(name) is not None


def _refuse_half_a_pair(path: Path, table: pd.DataFrame) -> None:
    labels = [*table.columns[1:3], *table.iloc[:2, 0]]
    if "x" not in table.columns and any(re.fullmatch(r"(?i)spot\W*\d+", str(n)) for n in labels):
        raise InputError.of("scils.half", path=path, remedy=Finding("scils.as_spots"))


def _pixel_table(path: Path, table: pd.DataFrame, ids: Any, reading: ImageReading) -> AnnData:
    masses = {name for name in table.columns if parse_mz(name) is not None} - {ids}
    others = [name for name in table.columns if name not in masses]
    counters = [ids, *row_numbers(table[others])]
    labels = [name for name in others if is_label(name) and name not in counters]
    named = [n for n in others if table[n].dtype.kind in "fiu" and n not in labels + counters]
    chosen = masses | set(named if reading.named_features or not masses else [])
    features = [name for name in table.columns if name in chosen]
    if not features:
        remedy = Finding("scils.as_spots")
        raise InputError.of("export.no_features", path=path, columns=table.columns, remedy=remedy)
    obs = table.drop(columns=features).reset_index(drop=True)
    left = reading.unasked([name for name in named if name not in chosen])
    regional = of_regions(obs, obs[left])
    if doubtful := [name for name in left if name not in regional]:
        warn(Finding("export.maybe_ions", path=path, count=len(doubtful), columns=doubtful))
    if not masses and len(features) <= LONG_NUMBERS and repeats_pixels(obs, labels):
        doubt = Finding("export.maybe_long", path=path, features=features)
        if any(map(VALUE_COLUMN.fullmatch, features)):
            raise InputError(doubt)
        warn(doubt)
    return as_image(path, numbers(path, table, features), obs, named_features(features))


def _hdi_count(cells: list[str]) -> int:
    """The number of features, if this is the line of an HDI export that counts them."""
    counted = [cell.strip() for cell in cells[3 : extent(cells)]]
    unplaced = not "".join(cells[1:3]).strip() or len({cell.strip() for cell in cells[:3]}) == 1
    in_order = all(cell == str(n) for n, cell in enumerate(counted, 1))
    return len(counted) if in_order and (unplaced or len(counted) > 2) else 0


def _waters(path: Path, rows: Cells, count: int) -> AnnData:
    line, cells = (rows.lines[0], rows.head(1)[0]) if rows else (0, [])
    labels = [cell.strip() for cell in cells[3:] if cell.strip()]
    if len(labels) != count or not all(map(parse_mz, labels)):
        raise InputError.of("export.waters", path=path, count=count, line=line)
    rows = rows[1:]
    for cells in rows.head(1):
        is_pixel = cells[0].strip() == "1" and are_numbers(cells[:3]).all()
        if not is_pixel and extent(cells) <= count + 3:  # more of the header, such as drift times
            rows = rows[1:]
    keys = [f"feature {n + 1}" for n in range(count)]
    header = ["index", "x", "y", *keys, "extra 1", "extra 2"]
    if "," in "".join(labels) and rows.reading.decimal is None:
        rows = replace(rows, reading=replace(rows.reading, decimal=","))
    layout = replace(under(header, rows), line=line)
    table = tabulate(layout, numeric=lambda name: not name.startswith("extra"))
    obs = with_coordinates(path, table)[["x", "y"]].reset_index(drop=True)
    var = named_features(labels)
    order = np.argsort(var["mz"].to_numpy(), kind="stable")
    image = as_image(path, numbers(path, table, keys)[:, order], obs, var.iloc[order])
    image.uns[SOURCE] = source_of(layout) | {"layout": "Waters HDI"}
    return set_unit(image, 1000, 1000)  # millimetres


def _ions_in_rows(path: Path, table: pd.DataFrame, names: Any) -> tuple[AnnData, Any]:
    """As from METASPACE: the header names each pixel by its position. Also the column of names."""
    places = {name: found for name in table.columns if (found := position(name))}
    var = table.drop(columns=list(places))
    var = var.drop(columns=[name for name in row_numbers(var) if name != names])
    if var.columns.empty:
        raise InputError.of("export.no_ions", path=path)
    names = names or find_column(var, *MZ_COLUMNS, "mass") or var.columns[0]
    obs = pd.DataFrame(list(places.values()), columns=["x", "y"], index=list(places))
    return as_image(
        path, numbers(path, table, list(places)).T, obs, ions_in(path, var, names)
    ), names
