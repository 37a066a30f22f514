"""Features as m/z values: the user's list, their names and their windows."""

import os
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.frame import MICRONS
from ..._core.mz import MZ_COLUMNS, parse_mz
from .._guard import existing
from .._tables.files import is_parquet
from .._tables.labels import find_column, unique_names
from .._tables.names import as_list
from .reading import WIDEST_PPM, ImageReading

# SCiLS writes 'Interval Width (+/- Da)', or the same in ppm.
_WIDTH = re.compile(r"interval[\W_]*width[\W_]*(.*?)[\W_]*", re.IGNORECASE)
_DALTONS = {"da": 1.0, "mda": 1e-3}


def requested(reading: ImageReading) -> pd.DataFrame | None:
    """The option ``mz`` as features, with the ``name`` and ``ppm`` of each if a table has them."""
    if reading.mz is None:
        return None
    items = as_list(reading.mz)
    if isinstance(reading.mz, pd.DataFrame):
        var = _listed(reading.mz, reading.ppm)
    elif len(items) == 1 and _is_file(items[0]):
        var = _from_file(items[0], replace(reading.aside(), keep_case=True))  # CO is not Co
    else:  # 734,569 is one m/z with a decimal comma; 734.569,760.585 is two.
        items = [m for i in items for m in ([i] if parse_mz(i) else str(i).split(","))]
        var = _listed(pd.DataFrame({"mz": items}, dtype=object), reading.ppm)
    var = _without_repeats(var)
    order = np.argsort(var["mz"].to_numpy())
    masses = var["mz"].to_numpy()[order]
    ppm = tolerances(var, reading.ppm)[order]
    edges = window_edges(masses, ppm)
    if (close := edges[2::2] < edges[1:-1:2]).any():
        (low, high), widest = masses[close.argmax() :][:2], ppm[close.argmax() :][:2].max()
        warn(Finding("windows.overlap", count=close.sum(), ppm=widest, low=low, high=high))
    return var.set_axis(mz_names(var["mz"].to_numpy(), decimals=8))


def _is_file(item: Any) -> bool:
    return isinstance(item, os.PathLike) or os.path.isfile(os.path.expanduser(str(item)))


def _from_file(file: Any, reading: ImageReading) -> pd.DataFrame:
    """A table with a column ``mz``, or bare values, one on each line."""
    path, lines = existing(file), []
    if not is_parquet(path):
        cells = reading.waiting[path] = reading.cells(path)
        lines = [cells.separator.join(row).strip() for row in cells.head(len(cells))]
    if lines and all(map(parse_mz, lines)):
        table = pd.DataFrame({"mz": lines})
    else:
        table = reading.table(path, lambda name: False)
    try:
        return _listed(table, reading.ppm, reading.of(path).name_column)
    except InputError as error:
        raise InputError.of("image.in_file", path=path, cause=error.finding) from error


def _listed(table: pd.DataFrame, ppm: float, name_column: str | None = None) -> pd.DataFrame:
    column = find_column(table, *MZ_COLUMNS)
    if column is None:
        raise InputError.of("windows.no_mz_column", columns=table.columns)
    if table.empty:
        raise InputError.of("windows.no_mz")
    masses = list(map(parse_mz, table[column]))
    if wrong := [item for item, mass in zip(table[column], masses, strict=True) if not mass]:
        raise InputError.of("windows.not_mz", wrong=wrong)
    var = pd.DataFrame({"mz": masses})
    named = chosen_column("mz", table, name_column) or find_column(table, "name")
    if named is not None and table[named].notna().any():
        var["name"] = table[named].astype(object).fillna("").astype(str).to_numpy()
    widths = {name: found[1].lower() for name in table if (found := _WIDTH.fullmatch(str(name)))}
    if not widths:
        return var
    column = next((name for name, unit in widths.items() if unit in (*_DALTONS, "ppm")), None)
    if column is None:
        raise InputError.of("windows.width_unit", columns=widths)
    own = pd.to_numeric(table[column], errors="coerce")
    if widths[column] in _DALTONS:
        own = own * _DALTONS[widths[column]] / masses * 1e6
    if (bad := table[column].notna() & ~((own > 0) & (own <= WIDEST_PPM))).any():
        raise InputError.of("windows.width", column=column, wrong=table[column][bad])
    return var.assign(ppm=own.fillna(ppm).to_numpy())


def _without_repeats(var: pd.DataFrame) -> pd.DataFrame:
    """Two molecules can give one ion, which then has both their names."""
    keys = [name for name in ("mz", "ppm") if name in var]
    if not (repeated := var.duplicated(keys)).any():
        return var
    warn(Finding("windows.repeated_mz", count=repeated.sum(), mz=var["mz"][repeated].tolist()))
    if "name" in var:
        names = var.groupby(keys)["name"]
        var = var.assign(name=names.transform(lambda own: "; ".join(own[own != ""].unique())))
    return var[~repeated]


def chosen_column(source: object, table: pd.DataFrame, name: str | None) -> Any:
    """The column that an option names, if it names one."""
    column = None if name is None else find_column(table, name, str(name).lower())
    if name is not None and column is None:
        raise InputError.of("image.no_column", source=source, name=name, columns=table.columns)
    return column


def tolerances(var: pd.DataFrame, ppm: float) -> np.ndarray:
    """Half the width of each feature's window, in ppm."""
    return var["ppm"].to_numpy() if "ppm" in var else np.full(len(var), ppm)


def own_widths(var: pd.DataFrame) -> Finding | str:
    """Added to advice on ``ppm``, which a list with widths overrules."""
    return Finding("windows.own_widths") if "ppm" in var else ""


def mz_names(masses: np.ndarray, decimals: int = 4) -> pd.Index:
    """Each m/z as text, with more decimals wherever two would share a name."""
    names = np.empty(len(masses), object)
    clash = np.ones(len(masses), bool)
    for digits in range(decimals, max(decimals, 8) + 1):
        names[clash] = [np.format_float_positional(m, digits, trim="0") for m in masses[clash]]
        clash = pd.Index(names).duplicated(keep=False)
    return unique_names(list(names))


def window_edges(masses: np.ndarray, ppm: float | np.ndarray) -> np.ndarray:
    """Lower and upper limits in turn, such that one search on the left includes both ends."""
    upper = np.nextafter(masses * (1 + ppm * 1e-6), np.inf)
    return np.column_stack([masses * (1 - ppm * 1e-6), upper]).ravel()


def feature_masses(image: AnnData) -> np.ndarray:
    """The m/z of each feature; NaN where it has none."""
    if "mz" in image.var.columns:
        return pd.to_numeric(image.var["mz"], errors="coerce").to_numpy(float, na_value=np.nan)
    return np.full(image.n_vars, np.nan)


def with_features(image: AnnData, values: np.ndarray, var: pd.DataFrame) -> AnnData:
    """The same pixels with other features."""
    places = {MICRONS: image.obsm[MICRONS]} if MICRONS in image.obsm else None
    return AnnData(values, obs=image.obs.copy(), var=var, uns=dict(image.uns), obsm=places)
