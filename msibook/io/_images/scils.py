"""A SCiLS pair: a file of intensities, and a file of the spots' coordinates."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import pandas as pd
from anndata import AnnData

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.mz import MZ_COLUMNS, parse_mz
from .._tables.ids import row_numbers
from .._tables.labels import find_column
from .columns import as_image, features_in_rows, named_features, set_aside
from .coordinates import numbers, with_coordinates
from .exports import is_quantity
from .features import chosen_column
from .reading import SOURCE, ImageReading
from .units import named_unit, set_stage_unit

SPOT_COLUMNS = ("spot index", "spot_index", "spot.index", "spot", "index")
_SPOT = re.compile(r"(?:spot[\s_.]*)?(\d{1,15})(?:\.0)?", re.IGNORECASE)


def read_scils(path: Path, spots: Path, reading: ImageReading) -> AnnData:
    """The intensities may have their spots across or down."""
    own = reading.of(path)
    table, counter = _load(path, own, lambda name: bool(_SPOT.fullmatch(name) or parse_mz(name)))
    if {"x", "y"} <= set(table.columns):
        raise InputError.of("scils.swapped", path=path, remedy=Finding("scils.as_spots"))
    free = list(table.columns.drop(counter))
    # A bare id_column is for the coordinates, and for the intensities only if they have it too.
    first = chosen_column(path, table, own.name_column)
    first = first or find_column(table, str(own.id_column).lower(), *MZ_COLUMNS, *SPOT_COLUMNS[:4])
    first = first or (free or list(table.columns))[0]
    rest = [name for name in free if name != first]
    named = [name for name in rest if re.match(r"(?i)spot[\s_.]*\d", name)]
    if not named and table[first].dtype.kind == "f" and (table[first] % 1 > 0).any():
        named = [name for name in rest if _SPOT.fullmatch(name)]
    if named:
        var = features_in_rows(path, table[free].drop(columns=named), first)
        ids, values = _spot_numbers(path, named), numbers(path, table, named).T
    elif rest:
        ids, var = _spot_numbers(path, list(table[first])), named_features(rest)
        values = numbers(path, table, rest)
    else:
        raise InputError.of("scils.one_column", path=path)
    places, counter = _load(spots, reading.aside(), is_quantity)
    unit = named_unit(places.columns)
    places = with_coordinates(spots, places).drop(columns=counter)
    key = chosen_column(spots, places, reading.of(spots).id_column)
    key = key or find_column(places, *SPOT_COLUMNS)
    if key is None:
        raise InputError.of("scils.no_index", path=spots, columns=places.columns)
    obs = places.drop(columns=key).set_axis(_spot_numbers(spots, list(places[key])))
    same_name = not named and str(first).lower() == str(key).lower() == "spot index"
    offset = _offset(path, spots, ids, obs.index, (0,) if same_name else (1, 0))
    image = as_image(path, values, obs.loc[ids - offset], var)
    kind = "scils.joins_across" if named else "scils.joins_down"
    image.uns["joins"] = str(Finding(kind, path=path, column=first, spots=spots, key=key))
    used = {"id_column": key, "name_column": first} if named else {"id_column": first}
    image.uns[SOURCE] = table.attrs["read"] | used
    return set_aside(path, set_stage_unit(image, unit), reading)


def _load(
    path: Path, reading: ImageReading, numeric: Callable[[str], bool]
) -> tuple[pd.DataFrame, list[str]]:
    """The table, and its first column if that has no name in the file and holds row numbers."""
    is_named = "index" in reading.header(path)
    table = reading.table(path, numeric)
    counts = table.columns[0] == "index" and "index" in row_numbers(table.iloc[:, :3])
    return table, ["index"] if counts and not is_named else []


def _spot_numbers(path: Path, labels: list[Any]) -> pd.Index:
    found = [_SPOT.fullmatch(str(label)) for label in labels]
    if None in found:
        wrong = [label for label, match in zip(labels, found, strict=True) if match is None]
        raise InputError.of("scils.not_spots", path=path, names=wrong)
    ids = pd.Index([int(match[1]) for match in found if match])
    if ids.has_duplicates:
        raise InputError.of("scils.repeated", path=path, ids=ids[ids.duplicated()])
    return ids


def _offset(path: Path, spots: Path, ids: pd.Index, known: pd.Index, tried: tuple[int, ...]) -> int:
    """How far the spot names run ahead of the spot index, judged from both sets of numbers."""
    lost = {offset: ids[~(ids - offset).isin(known)] for offset in tried}
    fitting = [offset for offset in tried if lost[offset].empty]
    if not fitting:
        fewest = min(lost.values(), key=len)
        raise InputError.of("scils.unplaced", path=path, spots=spots, count=len(fewest), ids=fewest)
    if len(fitting) > 1:
        raise InputError.of("scils.ambiguous", path=path, spots=spots, count=len(known) - len(ids))
    if len(known) > len(ids):
        warn(Finding("scils.unmeasured", spots=spots, count=len(known) - len(ids)))
    return fitting[0]
