"""Images exported as text: pixel tables, SCiLS pairs, Waters HDI and METASPACE."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from .._errors import InputError, listing
from .._mz import mz_text, parse_mz
from .._pixels import is_identifier
from ._cells import Style, are_numbers, tabulate
from ._features import unique_names
from ._guard import warn
from ._labels import find_column, merge_labels
from ._table import fit_rows, is_parquet, load_table, open_rows, split_header
from ._text import SAMPLE_ROWS, Row

SPOT_COLUMNS = ("spot index", "spot_index", "spot.index", "spot", "index")
_SPOT = re.compile(r"(?:spot[\s_.]*)?(\d{1,15})(?:\.0)?", re.IGNORECASE)
_PIXEL = re.compile(r"x(\d{1,9})[_ ]y(\d{1,9})", re.IGNORECASE)


def read_export(path: Path, decimal: str | None) -> AnnData:
    """An image in one table, whose layout is told from its content."""
    if is_parquet(path):
        return _pixel_table(path, load_table(path, decimal))
    rows, style = open_rows(path, decimal=decimal)
    sample = list(islice(rows, SAMPLE_ROWS))
    rows = chain(sample, rows)
    for at, (_, cells) in enumerate(sample[:20]):
        if any(_PIXEL.fullmatch(cell) or _axis_name("y").fullmatch(cell.strip()) for cell in cells):
            break  # the header of a table, whose rows may count 1, 2, 3 by chance
        if count := _hdi_count(cells):
            return _waters(path, islice(rows, at + 1, None), count, style)
    names, body = split_header(path, rows, style)
    if "x" not in names and any(map(_PIXEL.fullmatch, names)):
        table = tabulate(
            path, names, body, style, numeric=lambda n: n == "mz" or bool(_PIXEL.fullmatch(n))
        )
        return _metaspace(path, merge_labels(path, table, case=False))  # CO is not Co
    table = tabulate(path, names, body, style, numeric=_is_quantity)
    return _pixel_table(path, merge_labels(path, table))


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
                f": {axis} is missing. Every pixel needs both coordinates."
            )
        if table[axis].dtype.kind not in "fiu":
            table = table.assign(**{axis: values})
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


def _pixel_table(path: Path, table: pd.DataFrame) -> AnnData:
    labels = [*table.columns[1:3], *table.iloc[:2, 0]]
    if "x" not in table.columns and any(re.match(r"(?i)spot\W*\d", str(n)) for n in labels):
        raise InputError(f"{path} is half of a SCiLS pair. Give its coordinate file as spots=.")
    table = with_coordinates(path, table)
    features = [name for name in table.columns if parse_mz(name) is not None] or [
        name
        for name in table.columns
        if table[name].dtype.kind in "fiu" and not is_identifier(name)
    ]
    if not features:
        raise InputError(
            f"{path} has no intensities, only {listing(table.columns)}. Give one numeric column "
            "for each m/z. If this is the coordinate file of a SCiLS pair, give it as spots=."
        )
    obs = table.drop(columns=features).reset_index(drop=True)
    numeric = [name for name in obs.columns if obs[name].dtype.kind in "fiu"]
    if doubtful := [name for name in numeric if re.search(r"\d[.,]\d|^column \d|^#", name)]:
        warn(
            f"{path}: {len(doubtful)} numeric column(s) are not named by an m/z alone, and were "
            f"put in obs, not among the features: {listing(doubtful)}."
        )
    return _image(path, numbers(path, table, features), obs, _named_features(features))


def _hdi_count(cells: list[str]) -> int:
    """The number of features, if this is the line of an HDI export that counts them."""
    counted = [cell.strip() for cell in cells[3:]]
    while counted and not counted[-1]:
        counted.pop()
    unplaced = not "".join(cells[1:3]).strip() or len({cell.strip() for cell in cells[:3]}) == 1
    in_order = all(cell == str(n) for n, cell in enumerate(counted, 1))
    return len(counted) if in_order and (unplaced or len(counted) > 2) else 0


def _waters(path: Path, rows: Iterator[Row], count: int, style: Style) -> AnnData:
    line, cells = next(rows, (0, []))
    labels = [cell.strip() for cell in cells[3:] if cell.strip()]
    if len(labels) != count or not all(map(parse_mz, labels)):
        raise InputError(
            f"{path} looks like a Waters HDI export of {count} features, but line {line} does not "
            "hold that many m/z values. Export it again."
        )
    following = list(islice(rows, 1))
    if following and not "".join((further := following[0][1])[count + 3 :]).strip():
        is_pixel = further[0].strip() == "1" and are_numbers(further[:3]).all()
        following = following if is_pixel else []  # a further header line, such as drift times
    keys = [f"feature {n + 1}" for n in range(count)]
    header = ["index", "x", "y", *keys, "extra 1", "extra 2"]
    if "," in "".join(labels) and style.decimal is None:
        style = Style(style.separator, ",")
    body = fit_rows(path, header, chain(following, rows))
    table = tabulate(path, header, body, style, numeric=lambda name: not name.startswith("extra"))
    obs = with_coordinates(path, table)[["x", "y"]].reset_index(drop=True)
    var = _named_features(labels)
    order = np.argsort(var["mz"].to_numpy(), kind="stable")
    return _image(path, numbers(path, table, keys)[:, order], obs, var.iloc[order])


def _masses(path: Path, column: pd.Series) -> np.ndarray:
    masses = np.array([parse_mz(value) or np.nan for value in column], float)
    if np.isnan(masses).any():
        at = int(np.argmax(np.isnan(masses)))
        raise InputError(
            f"{path}, line {column.index[at]}: {str(column.iloc[at])!r} is not an m/z. Correct it."
        )
    return masses


def _metaspace(path: Path, table: pd.DataFrame) -> AnnData:
    places = {name: found for name in table.columns if (found := _PIXEL.fullmatch(name))}
    column = find_column(table, "mz", "m/z")
    if column is None:
        raise InputError(f"{path} looks like a METASPACE export, but has no column 'mz'.")
    masses = _masses(path, table[column])
    var = table.drop(columns=[*places, column]).assign(mz=masses)
    var.index = pd.Index([str(mass) for mass in masses])
    points = [(int(found[1]), int(found[2])) for found in places.values()]
    obs = pd.DataFrame(points, columns=["x", "y"], index=list(places))
    return _image(path, numbers(path, table, list(places)).T, obs, var)


def read_scils(path: Path, spots: Path, decimal: str | None) -> AnnData:
    """A file of intensities, with spots across or down, and a file of the spots' coordinates."""
    table = load_table(path, decimal, lambda name: bool(_SPOT.fullmatch(name) or parse_mz(name)))
    if {"x", "y"} <= set(table.columns):
        raise InputError(
            f"{path} holds coordinates. Give the file of intensities first and the coordinates "
            "as spots=, or leave spots= out if this file holds both."
        )
    first = find_column(table, "m/z", "mz", "m.z", "spot index", "spot") or table.columns[0]
    rest = [name for name in table.columns if name != first]
    named = [name for name in rest if re.match(r"(?i)spot[\s_.]*\d", name)]
    if not named and table[first].dtype.kind == "f" and (table[first] % 1 > 0).any():
        named = [name for name in rest if _SPOT.fullmatch(name)]
    across = bool(named)
    if across:
        masses = _masses(path, table[first])
        var = table.drop(columns=[first, *named]).assign(mz=masses)
        var.index = pd.Index([str(mass) for mass in masses])
        ids, values = _spot_numbers(path, named), numbers(path, table, named).T
    elif rest:
        ids, var = _spot_numbers(path, list(table[first])), _named_features(rest)
        values = numbers(path, table, rest)
    else:
        raise InputError(f"{path} has one column. Expected 'm/z;Spot 1;Spot 2;…' or its transpose.")
    places = with_coordinates(spots, load_table(spots, decimal, _is_quantity))
    key = find_column(places, *SPOT_COLUMNS)
    if key is None:
        raise InputError(f"{spots} has no column 'Spot index', only {listing(places.columns)}.")
    obs = places.drop(columns=key).set_axis(_spot_numbers(spots, list(places[key])))
    same_name = not across and str(first).lower() == str(key).lower() == "spot index"
    offset = _offset(path, spots, ids, obs.index, (0,) if same_name else (1, 0))
    return _image(path, values, obs.loc[ids - offset], var)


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
