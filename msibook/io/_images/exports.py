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
from ..._core.mz import mz_text, parse_mz
from ..._core.pixels import is_identifier
from .._tables.arranged import Arranged
from .._tables.cells import Cells, Reading, extent
from .._tables.columns import tabulate
from .._tables.files import is_parquet, read_cells
from .._tables.header import find_layout, under
from .._tables.ids import row_numbers
from .._tables.labels import find_column, merge_labels, unique_names
from .._tables.numbers import are_numbers
from .._tables.table import load_table
from .._tables.transposed import by_columns
from .coordinates import AXES, numbers, position, with_coordinates
from .reading import ImageReading
from .units import named_unit, set_unit


def read_export(path: Path, reading: ImageReading) -> AnnData:
    """An image in one table, whose layout is told from its content."""
    if is_parquet(path):
        table = load_table(path, reading)
        if _names_pixels(list(table.columns)):
            return _ions_in_rows(path, table)
        return _pixel_table(path, table, reading)
    rows = read_cells(path, reading)
    sample = rows.head(20)  # few, since a row may hold every pixel
    for at, cells in enumerate(sample):
        if any(position(cell) or AXES["y"].fullmatch(cell.strip()) for cell in cells):
            break  # the header of a table, whose rows may count 1, 2, 3 by chance
        if count := _hdi_count(cells):
            return _waters(path, rows[at + 1 :], count)
    if {"x", "y"} <= {cells[0].strip().lower() for cells in sample[1:]}:
        first_line = [cell.strip().lower() for cell in sample[0]]
        if "y" not in first_line:  # the whole table is turned, with a pixel in each column
            table = by_columns(Arranged(find_layout(rows))).data.iloc[:, 1:]
            return _pixel_table(path, merge_labels(path, table, reading.keep_case), reading)
    layout = find_layout(rows)
    if _names_pixels(layout.names):
        table = tabulate(layout, numeric=lambda n: n == "mz" or bool(position(n)))
        return _ions_in_rows(path, merge_labels(path, table, keep_case=True))  # CO is not Co
    table = tabulate(layout, numeric=is_quantity)
    return _pixel_table(path, merge_labels(path, table, reading.keep_case), reading)


def _names_pixels(names: list[str]) -> bool:
    return not any(map(AXES["x"].fullmatch, names)) and any(map(position, names))


def is_quantity(name: str) -> bool:
    return name in ("x", "y") or parse_mz(name) is not None


def as_image(path: Path, values: np.ndarray, obs: pd.DataFrame, var: pd.DataFrame) -> AnnData:
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        x, y = obs["x"].iloc[row], obs["y"].iloc[row]
        raise InputError.of("export.infinite", path=path, feature=var.index[column], x=x, y=y)
    if var.index.has_duplicates:
        repeats = var.index[var.index.duplicated()]
        warn(Finding("export.repeated_mz", path=path, count=len(repeats), mz=repeats))
        var = var.set_axis(unique_names(list(var.index)))
    obs = obs.set_axis(obs.index.astype(str)).rename_axis(None)
    return AnnData(np.ascontiguousarray(values), obs=obs, var=var)


def named_features(labels: list[Any]) -> pd.DataFrame:
    """Features named without the ``m/z`` or ``X`` that a program put before the number."""
    names = [mz_text(label) or str(label) for label in labels]
    masses = np.array([parse_mz(label) for label in labels], float)
    return pd.DataFrame({} if np.isnan(masses).all() else {"mz": masses}, index=names)


def _pixel_table(path: Path, table: pd.DataFrame, reading: ImageReading) -> AnnData:
    labels = [*table.columns[1:3], *table.iloc[:2, 0]]
    if "x" not in table.columns and any(re.fullmatch(r"(?i)spot\W*\d+", str(n)) for n in labels):
        raise InputError.of("scils.half", path=path, remedy=Finding("scils.as_spots"))
    unit = named_unit(table.columns)
    table = with_coordinates(path, table)
    masses = {name for name in table.columns if parse_mz(name) is not None}
    others = [name for name in table.columns if name not in masses]
    counters = row_numbers(table[others])
    named = [n for n in others if table[n].dtype.kind in "fiu" and not is_identifier(n)]
    named = [name for name in named if name not in counters]
    chosen = masses | set(named if reading.named_features or not masses else [])
    features = [name for name in table.columns if name in chosen]
    if not features:
        remedy = Finding("scils.as_spots")
        raise InputError.of("export.no_features", path=path, columns=table.columns, remedy=remedy)
    obs = table.drop(columns=features).reset_index(drop=True)
    used = {name.casefold() for name in reading.covariates}
    left = [name for name in named if name not in chosen and name.casefold() not in used]
    if doubtful := _may_be_ions(obs, left):
        warn(Finding("export.maybe_ions", path=path, count=len(doubtful), columns=doubtful))
    image = as_image(path, numbers(path, table, features), obs, named_features(features))
    return set_unit(image, *unit) if unit else image


def _may_be_ions(obs: pd.DataFrame, names: list[str]) -> list[str]:
    """All but those, such as an age, that have one value in each subject or region."""
    labels = [
        name
        for name, column in obs.items()
        if (column.dtype.kind not in "fiu" or is_identifier(name))
        and name not in ("x", "y")
        and 1 < column.nunique() <= len(obs) / 4
    ]
    if not (names and labels):
        return names
    varies = obs.groupby(labels, dropna=False, observed=True)[names].nunique().max() > 1
    return [name for name in names if varies[name] or obs[name].nunique() < 2]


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
        rows = replace(rows, reading=Reading(decimal=","))
    table = tabulate(under(header, rows), numeric=lambda name: not name.startswith("extra"))
    obs = with_coordinates(path, table)[["x", "y"]].reset_index(drop=True)
    var = named_features(labels)
    order = np.argsort(var["mz"].to_numpy(), kind="stable")
    image = as_image(path, numbers(path, table, keys)[:, order], obs, var.iloc[order])
    return set_unit(image, 1000, 1000)  # millimetres


def features_in_rows(path: Path, table: pd.DataFrame, column: str) -> pd.DataFrame:
    """Features named by the m/z in this column, and described by the others."""
    masses = [parse_mz(value) or 0.0 for value in table[column]]
    if not all(masses):
        line, text = table.index[masses.index(0)], table[column].iloc[masses.index(0)]
        raise InputError.of("export.not_mz", path=path, line=line, text=text)
    return table.drop(columns=column).assign(mz=masses).set_axis(list(map(str, masses)))


def _ions_in_rows(path: Path, table: pd.DataFrame) -> AnnData:
    """As from METASPACE: the header names each pixel by its position."""
    places = {name: found for name in table.columns if (found := position(name))}
    var = table.drop(columns=list(places))
    var = var.drop(columns=row_numbers(var))
    if var.columns.empty:
        raise InputError.of("export.no_ions", path=path)
    column = find_column(var, "mz", "m/z", "m.z", "mass")
    if column is None and not all(map(parse_mz, var.iloc[:, 0])):
        var = var.iloc[:, 1:].set_axis(pd.Index([str(name) for name in var.iloc[:, 0]]))
    else:
        var = features_in_rows(path, var, column or var.columns[0])
    obs = pd.DataFrame(list(places.values()), columns=["x", "y"], index=list(places))
    return as_image(path, numbers(path, table, list(places)).T, obs, var)
