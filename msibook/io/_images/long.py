"""Long tables, which have a row for each pixel and ion."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.mz import MZ_COLUMNS, parse_mz
from ..._core.pixels import VALUE_COLUMN, repeats_pixels
from .._guard import check_shape
from .._tables.ids import row_numbers
from .._tables.labels import find_column, tidy
from .columns import as_image, ions_in, is_label
from .coordinates import numbers, row_of
from .reading import ImageReading

# The column of ions, if none holds m/z values. R's and pandas' melt call it 'variable'.
_IONS = ("mass", "ion", "feature", "peak", "variable", "metabolite", "lipid", "compound", "name")


def ion_column(table: pd.DataFrame) -> Any:
    """The column that names each row's ion, if this is known to be a long table."""
    if any(map(parse_mz, table.columns)):
        return None
    is_long = any(map(VALUE_COLUMN.fullmatch, table.columns)) and repeats_pixels(table, [])
    return find_column(table, *MZ_COLUMNS, *(_IONS if is_long else ()))


def read_long(path: Path, table: pd.DataFrame, ion: str, reading: ImageReading) -> AnnData:
    """The other columns go to ``obs`` or to ``var``, by what they describe."""
    table = table.drop(columns=[name for name in row_numbers(table) if name != ion])
    value = _value_column(path, table, ion)
    ions, labels = pd.factorize(table[ion])
    if (ions < 0).any():
        raise InputError.of("long.no_ion", path=path, place=row_of(table, ions.argmin()), ion=ion)
    # One m/z may be spelt in several ways.
    same, _ = pd.factorize(np.array([parse_mz(own) or tidy(str(own)) for own in labels], object))
    ions = same[ions]
    others = [name for name in table.columns if name not in ("x", "y", ion, value)]
    unknown = reading.unasked([name for name in others if not is_label(name)])
    pixels = _pixels(path, table, ions, [name for name in others if name not in unknown])
    shape = pixels.max() + 1, ions.max() + 1
    check_shape(path, *shape)
    if shape[0] > 1 and np.median(np.bincount(ions)) == 1:
        raise InputError.of("long.unaligned", path=path, ion=ion, count=shape[1])
    values = np.full(shape, np.nan)
    values[pixels, ions] = numbers(path, table, [value])[:, 0]
    if absent := values.size - len(table):
        warn(Finding("long.absent", path=path, count=absent, of=values.size))

    of_pixels = [name for name in others if _follows(table[name], pixels)]
    of_ions = [name for name in others if name not in of_pixels and _follows(table[name], ions)]
    if left := [name for name in others if name not in of_pixels + of_ions]:
        warn(Finding("long.left_out", path=path, value=value, columns=left))
    obs = table[["x", "y", *of_pixels]].iloc[_firsts(pixels)].reset_index(drop=True)
    var = table[[ion, *of_ions]].iloc[_firsts(ions)]
    return as_image(path, values, obs, ions_in(path, var, ion))


def _value_column(path: Path, table: pd.DataFrame, ion: str) -> str:
    """The one called intensity; else the only one with such a name, or the only one of numbers."""
    free = [name for name in table.columns if name != ion and not is_label(name)]
    found = (
        [name for name in free if name.lower() == "intensity"]
        or [name for name in free if VALUE_COLUMN.fullmatch(name)]
        or [name for name in free if table[name].dtype.kind in "fiu"]
    )
    if len(found) != 1:
        raise InputError.of("long.no_value", path=path, ion=ion, columns=free or table.columns)
    return found[0]


def _pixels(path: Path, table: pd.DataFrame, ions: np.ndarray, labels: list[str]) -> np.ndarray:
    """Each row's pixel: its position, and the labels that tell apart the sections that share it."""
    pixels = _pairs(pd.factorize(table["x"])[0], table["y"])
    for name in labels:
        levels = pd.factorize(table[name], use_na_sentinel=False)[0]
        names_ions = ions.any() and _follows(ions, levels)
        if not (names_ions or table[name].is_unique):
            pixels = _pairs(pixels, levels)
    cells = _pairs(pixels, ions)
    if (again := pd.Index(cells).duplicated()).any():
        first, second = np.flatnonzero(cells == cells[again.argmax()])[:2]
        places = {"first": row_of(table, first), "second": row_of(table, second)}
        raise InputError.of("long.repeated", path=path, count=again.sum(), **places)
    return pixels


def _pairs(codes: np.ndarray, other: Any) -> np.ndarray:
    """A number for each distinct pair, in the order of the rows."""
    return pd.factorize(codes * len(codes) + pd.factorize(other, use_na_sentinel=False)[0])[0]


def _follows(column: Any, codes: np.ndarray) -> bool:
    """Whether the column has one value for each code."""
    return _pairs(codes, column).max() == codes.max()


def _firsts(codes: np.ndarray) -> np.ndarray:
    return np.unique(codes, return_index=True)[1]
