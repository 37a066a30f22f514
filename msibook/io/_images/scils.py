"""A SCiLS pair: a file of intensities, and a file of the spots' coordinates."""

import re
import warnings
from pathlib import Path
from typing import Any

import pandas as pd
from anndata import AnnData

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.mz import parse_mz
from .._tables.cells import SAMPLE_ROWS, Reading
from .._tables.files import read_cells
from .._tables.header import find_layout
from .._tables.ids import row_numbers
from .._tables.labels import find_column
from .._tables.table import load_table
from .coordinates import numbers, with_coordinates
from .exports import as_image, features_in_rows, is_quantity, named_features
from .units import named_unit, set_stage_unit

SPOT_COLUMNS = ("spot index", "spot_index", "spot.index", "spot", "index")
SMALL_BYTES = 2_000_000  # a larger table is an image, and no sample sheet or list of m/z
_SPOT = re.compile(r"(?:spot[\s_.]*)?(\d{1,15})(?:\.0)?", re.IGNORECASE)


def read_scils(path: Path, spots: Path, reading: Reading) -> AnnData:
    """The intensities may have their spots across or down."""
    table = load_table(path, reading, lambda name: bool(_SPOT.fullmatch(name) or parse_mz(name)))
    if {"x", "y"} <= set(table.columns):
        raise InputError.of("scils.swapped", path=path, remedy=Finding("scils.as_spots"))
    free = list(table.columns.drop(_unnamed_counter(path, table)))
    first = find_column(table, "m/z", "mz", "m.z", "spot index", "spot.index", "spot")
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
    places = load_table(spots, reading, is_quantity)
    unit = named_unit(places.columns)
    places = with_coordinates(spots, places)
    places = places.drop(columns=_unnamed_counter(spots, places))
    key = find_column(places, *SPOT_COLUMNS)
    if key is None:
        raise InputError.of("scils.no_index", path=spots, columns=places.columns)
    obs = places.drop(columns=key).set_axis(_spot_numbers(spots, list(places[key])))
    same_name = not named and str(first).lower() == str(key).lower() == "spot index"
    offset = _offset(path, spots, ids, obs.index, (0,) if same_name else (1, 0))
    image = as_image(path, values, obs.loc[ids - offset], var)
    kind = "scils.joins_across" if named else "scils.joins_down"
    image.uns["joins"] = str(Finding(kind, path=path, column=first, spots=spots, key=key))
    return set_stage_unit(image, unit)


def _unnamed_counter(path: Path, table: pd.DataFrame) -> list[str]:
    """The first column, if it has no name in the file and holds row numbers."""
    if table.columns[0] != "index" or "index" not in row_numbers(table.iloc[:, :3]):
        return []
    return [] if "index" in header_names(path) else ["index"]


def header_names(path: Path) -> list[str]:
    """A table's column names as its file has them; none if it is no table."""
    # In a large file each row may hold every spot, so fewer rows are looked at.
    most = SAMPLE_ROWS if path.stat().st_size <= SMALL_BYTES else SAMPLE_ROWS // 4
    try:
        with warnings.catch_warnings(action="ignore"):  # the reader of the table gives them
            return find_layout(read_cells(path, Reading(), most)).names
    except InputError:
        return []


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
