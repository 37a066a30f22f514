"""Images exported as text: pixel tables, SCiLS pairs, Waters HDI and METASPACE."""

import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._core.errors import InputError, warn
from ..._core.mz import mz_text, parse_mz
from ..._core.numbers import listing
from ..._core.pixels import is_identifier
from .._tables.cells import SAMPLE_ROWS, Cells, Reading
from .._tables.columns import tabulate
from .._tables.files import is_parquet, read_cells
from .._tables.header import find_layout, under
from .._tables.ids import row_numbers
from .._tables.labels import find_column, merge_labels, unique_names
from .._tables.numbers import are_numbers
from .._tables.table import load_table
from .._tables.transposed import transpose
from .spots import position
from .units import named_unit, set_stage_unit, set_unit

SPOT_COLUMNS = ("spot index", "spot_index", "spot.index", "spot", "index")
_SPOT = re.compile(r"(?:spot[\s_.]*)?(\d{1,15})(?:\.0)?", re.IGNORECASE)


def read_export(path: Path, reading: Reading) -> AnnData:
    """An image in one table, whose layout is told from its content."""
    if is_parquet(path):
        table = load_table(path, reading)
        if _names_pixels(list(table.columns)):
            return _ions_in_rows(path, table)
        return _pixel_table(path, table, reading)
    rows = read_cells(path, reading)
    sample = rows.head(20)  # few, since a row may hold every pixel
    for at, cells in enumerate(sample):
        if any(position(cell) or _axis_name("y").fullmatch(cell.strip()) for cell in cells):
            break  # the header of a table, whose rows may count 1, 2, 3 by chance
        if count := _hdi_count(cells):
            return _waters(path, rows[at + 1 :], count)
    if {"x", "y"} <= {cells[0].strip().lower() for cells in sample[1:]}:
        first_line = [cell.strip().lower() for cell in sample[0]]
        if "y" not in first_line:  # the whole table is turned, with a pixel in each column
            table = transpose(find_layout(rows)).table.iloc[:, 1:]
            return _pixel_table(path, merge_labels(path, table, reading.keep_case), reading)
    layout = find_layout(rows)
    if _names_pixels(layout.names):
        table = tabulate(layout, numeric=lambda n: n == "mz" or bool(position(n)))
        return _ions_in_rows(path, merge_labels(path, table, keep_case=True))  # CO is not Co
    table = tabulate(layout, numeric=_is_quantity)
    return _pixel_table(path, merge_labels(path, table, reading.keep_case), reading)


def _names_pixels(names: list[str]) -> bool:
    return not any(map(_axis_name("x").fullmatch, names)) and any(map(position, names))


def _axis_name(axis: str) -> re.Pattern[str]:
    return re.compile(rf"{axis}\s*([(\[].*[)\]])?", re.IGNORECASE)


def _is_quantity(name: str) -> bool:
    return name in ("x", "y") or parse_mz(name) is not None


def numbers(path: object, table: pd.DataFrame, columns: list[Any]) -> np.ndarray:
    """These columns as a matrix."""
    chosen = table[columns]
    for name in chosen.columns[[dtype.kind not in "fiub" for dtype in chosen.dtypes]]:
        wrong = pd.to_numeric(chosen[name].astype(str), errors="coerce").isna()
        if (wrong := wrong & chosen[name].notna()).any():
            raise InputError(
                f"{path}, {table.index.name or 'row'} {wrong.idxmax()}, column {name!r}: "
                f"{str(chosen[name][wrong].iloc[0])[:40]!r} is not a number. Write a number or NA."
            )
    return chosen.to_numpy(dtype=float, na_value=np.nan, copy=True)


def with_coordinates(path: object, table: pd.DataFrame) -> pd.DataFrame:
    """The table with ``x`` and ``y`` checked. Headers such as ``X (µm)`` are renamed."""
    if not any(_axis_name("y").fullmatch(str(name)) for name in table.columns):
        table = _from_names(table)
    for axis in "xy":
        if axis not in table.columns:
            found = [name for name in table.columns if _axis_name(axis).fullmatch(str(name))]
            if len(found) != 1:
                raise InputError(
                    f"{path} has no column {axis!r}; it has {listing(table.columns)}. "
                    "Name the coordinates x and y."
                )
            table = table.rename(columns={found[0]: axis})
        values = numbers(path, table, [axis])[:, 0]
        if not np.isfinite(values).all():
            raise InputError(
                f"{path}, {table.index.name or 'row'} {table.index[np.argmin(np.isfinite(values))]}"
                f": {axis} is missing. Every row needs both coordinates."
            )
        if table[axis].dtype.kind not in "fiu":
            table = table.assign(**{axis: values})
    return table


def _from_names(table: pd.DataFrame) -> pd.DataFrame:
    """With ``x`` and ``y`` in place of a column that names each pixel by them, if there is one."""
    for name, column in table.items():
        if column.dtype.kind == "O" and len(column) and position(column.iloc[0]):
            points = [position(cell) for cell in column]
            if None not in points:
                places = pd.DataFrame(points, table.index, ["x", "y"])
                return pd.concat([places, table.drop(columns=[name, "x"], errors="ignore")], axis=1)
    return table


def _image(path: Path, values: np.ndarray, obs: pd.DataFrame, var: pd.DataFrame) -> AnnData:
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"{path}: feature {var.index[column]!r} is infinite at x = {obs['x'].iloc[row]}, "
            f"y = {obs['y'].iloc[row]}. Write NA for a value that could not be computed."
        )
    if var.index.has_duplicates:
        repeats = var.index[var.index.duplicated()]
        warn(f"{path}: {len(repeats)} repeated m/z were kept and numbered: {listing(repeats)}.")
        var = var.set_axis(unique_names(list(var.index)))
    obs = obs.set_axis(obs.index.astype(str)).rename_axis(None)
    return AnnData(np.ascontiguousarray(values), obs=obs, var=var)


def _named_features(labels: list[Any]) -> pd.DataFrame:
    """Features named without the ``m/z`` or ``X`` that a program put before the number."""
    names = [mz_text(label) or str(label) for label in labels]
    masses = np.array([parse_mz(label) for label in labels], float)
    return pd.DataFrame({} if np.isnan(masses).all() else {"mz": masses}, index=names)


def _pixel_table(path: Path, table: pd.DataFrame, reading: Reading) -> AnnData:
    labels = [*table.columns[1:3], *table.iloc[:2, 0]]
    if "x" not in table.columns and any(re.fullmatch(r"(?i)spot\W*\d+", str(n)) for n in labels):
        raise InputError(f"{path} is half of a SCiLS pair. Give its coordinate file as spots=.")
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
        raise InputError(
            f"{path} has no intensities, only {listing(table.columns)}. Give one numeric column "
            "for each m/z. If this is the coordinate file of a SCiLS pair, give it as spots=."
        )
    obs = table.drop(columns=features).reset_index(drop=True)
    used = {name.casefold() for name in reading.covariates}
    left = [name for name in named if name not in chosen and name.casefold() not in used]
    if doubtful := _may_be_ions(obs, left):
        warn(
            f"{path}: {len(doubtful)} numeric column(s) are not named by an m/z alone, and were "
            f"put in obs, not among the features: {listing(doubtful)}. If they are ions, give "
            "named_features=True."
        )
    image = _image(path, numbers(path, table, features), obs, _named_features(features))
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
    counted = [cell.strip() for cell in cells[3:]]
    while counted and not counted[-1]:
        counted.pop()
    unplaced = not "".join(cells[1:3]).strip() or len({cell.strip() for cell in cells[:3]}) == 1
    in_order = all(cell == str(n) for n, cell in enumerate(counted, 1))
    return len(counted) if in_order and (unplaced or len(counted) > 2) else 0


def _waters(path: Path, rows: Cells, count: int) -> AnnData:
    line, cells = (rows.lines[0], rows.head(1)[0]) if rows else (0, [])
    labels = [cell.strip() for cell in cells[3:] if cell.strip()]
    if len(labels) != count or not all(map(parse_mz, labels)):
        raise InputError(
            f"{path} looks like a Waters HDI export of {count} features, but line {line} does not "
            "hold that many m/z values. Export it again."
        )
    following = rows[1:].head(1)
    if following and not "".join((further := following[0])[count + 3 :]).strip():
        is_pixel = further[0].strip() == "1" and are_numbers(further[:3]).all()
        following = following if is_pixel else []  # a further header line, such as drift times
    keys = [f"feature {n + 1}" for n in range(count)]
    header = ["index", "x", "y", *keys, "extra 1", "extra 2"]
    if "," in "".join(labels) and rows.reading.decimal is None:
        rows = replace(rows, reading=Reading(decimal=","))
    body = under(header, rows[1 if following else 2 :])
    table = tabulate(body, numeric=lambda name: not name.startswith("extra"))
    obs = with_coordinates(path, table)[["x", "y"]].reset_index(drop=True)
    var = _named_features(labels)
    order = np.argsort(var["mz"].to_numpy(), kind="stable")
    image = _image(path, numbers(path, table, keys)[:, order], obs, var.iloc[order])
    return set_unit(image, 1000, 1000)  # millimetres


def _masses(path: Path, column: pd.Series) -> np.ndarray:
    masses = np.array([parse_mz(value) or np.nan for value in column], float)
    if np.isnan(masses).any():
        at = int(np.argmax(np.isnan(masses)))
        raise InputError(
            f"{path}, line {column.index[at]}: {str(column.iloc[at])!r} is not an m/z. Correct it."
        )
    return masses


def _ions_in_rows(path: Path, table: pd.DataFrame) -> AnnData:
    """As from METASPACE: the header names each pixel by its position."""
    places = {name: found for name in table.columns if (found := position(name))}
    var = table.drop(columns=list(places))
    var = var.drop(columns=row_numbers(var))
    if var.columns.empty:
        raise InputError(f"{path} names pixels in its header, but no ions. Add a column 'mz'.")
    column = find_column(var, "mz", "m/z", "m.z", "mass")
    if column is None and not all(map(parse_mz, var.iloc[:, 0])):
        var = var.iloc[:, 1:].set_axis(pd.Index([str(name) for name in var.iloc[:, 0]]))
    else:
        column = column or var.columns[0]
        masses = _masses(path, var[column])
        var = var.drop(columns=column).assign(mz=masses)
        var.index = pd.Index([str(mass) for mass in masses])
    obs = pd.DataFrame(list(places.values()), columns=["x", "y"], index=list(places))
    return _image(path, numbers(path, table, list(places)).T, obs, var)


def read_scils(path: Path, spots: Path, reading: Reading) -> AnnData:
    """A file of intensities, with spots across or down, and a file of the spots' coordinates."""
    table = load_table(path, reading, lambda name: bool(_SPOT.fullmatch(name) or parse_mz(name)))
    if {"x", "y"} <= set(table.columns):
        raise InputError(
            f"{path} holds coordinates. Give the file of intensities first and the coordinates "
            "as spots=, or leave spots= out if this file holds both."
        )
    free = [name for name in table.columns if name not in _unnamed_counter(path, table)]
    first = find_column(table, "m/z", "mz", "m.z", "spot index", "spot.index", "spot")
    first = first or (free or list(table.columns))[0]
    rest = [name for name in free if name != first]
    named = [name for name in rest if re.match(r"(?i)spot[\s_.]*\d", name)]
    if not named and table[first].dtype.kind == "f" and (table[first] % 1 > 0).any():
        named = [name for name in rest if _SPOT.fullmatch(name)]
    across = bool(named)
    if across:
        masses = _masses(path, table[first])
        var = table[free].drop(columns=[first, *named]).assign(mz=masses)
        var.index = pd.Index([str(mass) for mass in masses])
        ids, values = _spot_numbers(path, named), numbers(path, table, named).T
    elif rest:
        ids, var = _spot_numbers(path, list(table[first])), _named_features(rest)
        values = numbers(path, table, rest)
    else:
        raise InputError(f"{path} has one column. Expected 'm/z;Spot 1;Spot 2;…' or its transpose.")
    places = load_table(spots, reading, _is_quantity)
    unit = named_unit(places.columns)
    places = with_coordinates(spots, places)
    places = places.drop(columns=_unnamed_counter(spots, places))
    key = find_column(places, *SPOT_COLUMNS)
    if key is None:
        raise InputError(
            f"{spots} has no column 'Spot index', only {listing(places.columns)}. Row numbers "
            "are not taken for it: add that column."
        )
    obs = places.drop(columns=key).set_axis(_spot_numbers(spots, list(places[key])))
    same_name = not across and str(first).lower() == str(key).lower() == "spot index"
    offset = _offset(path, spots, ids, obs.index, (0,) if same_name else (1, 0))
    image = _image(path, values, obs.loc[ids - offset], var)
    own = "the names in the header" if across else f"column {first!r}"
    image.uns["joins"] = (
        f"Spots were matched by {own} of {path.name} and column {key!r} of {spots.name}."
    )
    return set_stage_unit(image, unit)


def _unnamed_counter(path: Path, table: pd.DataFrame) -> list[str]:
    """The first column, if it has no name in the file and holds row numbers."""
    if table.columns[0] != "index" or "index" not in row_numbers(table.iloc[:, :3]):
        return []
    return [] if "index" in header_names(path) else ["index"]


def header_names(path: Path) -> list[str]:
    """A table's column names as its file has them; none if it is no table."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # the reader that follows gives them
            return find_layout(read_cells(path, Reading(), SAMPLE_ROWS)).names
    except InputError:
        return []


def _spot_numbers(path: Path, labels: list[Any]) -> pd.Index:
    found = [_SPOT.fullmatch(str(label)) for label in labels]
    if None in found:
        wrong = [label for label, match in zip(labels, found, strict=True) if match is None]
        raise InputError(
            f"{path}: {listing(wrong, 3)} should name a spot, as 'Spot 12' or 12 does."
        )
    ids = pd.Index([int(match[1]) for match in found if match])
    if ids.has_duplicates:
        raise InputError(f"{path} lists spot {listing(ids[ids.duplicated()])} more than once.")
    return ids


def _offset(path: Path, spots: Path, ids: pd.Index, known: pd.Index, tried: tuple[int, ...]) -> int:
    """How far the spot names run ahead of the spot index, judged from both sets of numbers."""
    lost = {offset: ids[~(ids - offset).isin(known)] for offset in tried}
    fitting = [offset for offset in tried if lost[offset].empty]
    if not fitting:
        fewest = min(lost.values(), key=len)
        raise InputError(
            f"{len(fewest)} spot(s) of {path} have no coordinates in {spots}: "
            f"{listing(fewest, 3)}. Export both files from the same region."
        )
    if len(fitting) > 1:
        raise InputError(
            f"{spots} has {len(known) - len(ids)} more spot(s) than {path}, and 'Spot N' could be "
            "spot index N or N - 1. Export both files from the same region."
        )
    if len(known) > len(ids):
        warn(f"{len(known) - len(ids)} spot(s) of {spots} have no intensities and were left out.")
    return fitting[0]
