"""Long tables, which have a row for each pixel and ion."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.mz import parse_mz
from .._guard import check_shape
from .._tables.ids import row_numbers
from .._tables.labels import find_column, tidy
from .columns import as_image, features_in_rows, is_label, named_features
from .coordinates import numbers, row_of
from .features import MZ_COLUMNS

# The column of ions, if none holds m/z values. R's and pandas' melt call it 'variable'.
_IONS = (
    "mass", "ion", "feature", "peak", "variable", "metabolite", "lipid", "compound", "analyte",
    "molecule", "gene", "name",
)  # fmt: skip
_VALUE = re.compile(
    r"(peak[\W_]?)?(int|intensity|intensities|value|abundance|signal|area|height|counts?)"
    r"(\s*[(\[].*)?",
    re.IGNORECASE,
)


def ion_column(table: pd.DataFrame) -> Any:
    """The column that names each row's ion, if the header is that of a long table."""
    has_values = any(map(_VALUE.fullmatch, table.columns))
    return find_column(table, *MZ_COLUMNS, *(_IONS if has_values else ()))


def read_long(path: Path, table: pd.DataFrame, ion: str) -> AnnData:
    """The other columns go to ``obs`` or to ``var``, by what they describe."""
    table = table.drop(columns=[name for name in row_numbers(table) if name != ion])
    value = _value_column(path, table, ion)
    ions, labels = pd.factorize(table[ion])
    if (ions < 0).any():
        raise InputError.of("long.no_ion", path=path, place=row_of(table, ions.argmin()), ion=ion)
    # One m/z may be spelt in several ways.
    same, _ = pd.factorize(np.array([parse_mz(own) or tidy(str(own)) for own in labels], object))
    ions, labels = same[ions], labels[_firsts(same)]
    others = [name for name in table.columns if name not in ("x", "y", ion, value)]
    pixels = _pixels(path, table, ions, others)
    shape = pixels.max() + 1, len(labels)
    check_shape(path, *shape)
    if shape[0] > 1 and np.median(np.bincount(ions)) == 1:
        raise InputError.of("long.unaligned", path=path, ion=ion, count=len(labels))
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
    if ion.lower() in MZ_COLUMNS:
        return as_image(path, values, obs, features_in_rows(path, var, ion))
    named = named_features(list(labels))
    var = var[of_ions].set_axis(named.index).rename(columns={find_column(var, *MZ_COLUMNS): "mz"})
    return as_image(path, values, obs, named.assign(**var))


def _value_column(path: Path, table: pd.DataFrame, ion: str) -> str:
    """The one called intensity; else the only one with such a name, or the only one of numbers."""
    free = [name for name in table.columns if name != ion and not is_label(name)]
    found = (
        [name for name in free if name.lower() == "intensity"]
        or [name for name in free if _VALUE.fullmatch(name)]
        or [name for name in free if table[name].dtype.kind in "fiu"]
    )
    if len(found) != 1:
        raise InputError.of("long.no_value", path=path, ion=ion, columns=table.columns)
    return found[0]


def _pixels(path: Path, table: pd.DataFrame, ions: np.ndarray, others: list[str]) -> np.ndarray:
    """Each row's pixel: its position, and the labels that tell apart the sections that share it."""
    pixels = _pairs(pd.factorize(table["x"])[0], table["y"])
    for name in sorted(others, key=lambda name: not is_label(name)):
        column = table[name]
        if column.dtype.kind == "f" and not is_label(name):
            continue
        levels = pd.factorize(column, use_na_sentinel=False)[0]
        of_ions = name.lower() in _IONS or (ions.any() and _follows(ions, levels))
        if of_ions or levels.max() + 1 == len(table):
            continue  # it names rows or ions, as 'formula' does for two isomers
        split = _pairs(pixels, levels)
        if is_label(name) or _pairs(split, ions).max() > _pairs(pixels, ions).max():
            pixels = split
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
