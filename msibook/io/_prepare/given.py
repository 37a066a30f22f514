"""Telling what the user's files are: an image, a SCiLS pair, a sample sheet or a list of m/z."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from anndata import AnnData

from ..._core.errors import InputError
from ..._core.mz import parse_mz
from .._images.features import listed_masses
from .._images.image import load_image
from .._images.reading import ImageReading
from .._images.scils import SMALL_BYTES, SPOT_COLUMNS, header_names
from .._regions.placement import Placement
from .._tables.labels import FILE_COLUMNS
from .._tables.names import as_list
from .._tables.table import read_table
from .sheet import list_of_files, read_sheet
from .study import load_study


def load_files(paths: list[Path], reading: ImageReading, placement: Placement) -> AnnData:
    """One image or a study. The ``placement`` is for any outlines that a sample sheet names."""
    # A pattern such as run.* also names the .ibd, which its .imzML brings along.
    spectra = {path.with_suffix("") for path in paths if path.suffix.lower() == ".imzml"}
    paths = [p for p in paths if p.suffix.lower() != ".ibd" or p.with_suffix("") not in spectra]
    if pair := _scils_pair(paths):
        paths, reading = [pair[0]], replace(reading, spots=reading.spots or pair[1])
    if len(paths) == 1 and not _is_sheet(paths[0]):
        if placement:
            raise InputError.of("sheet.nothing_to_place")
        return load_image(paths[0], reading)
    if reading.spots is not None or reading.z is not None:
        raise InputError.of("sheet.for_one_image")
    sheet = read_sheet(paths[0], reading) if len(paths) == 1 else list_of_files(paths)
    if placement and "annotations" not in sheet.table.columns:
        raise InputError.of("sheet.nothing_to_place")
    return load_study(sheet, reading, placement, mark_outside=True)


def _header(path: Path) -> set[str]:
    """The column names in lower case without units, or none if the file is not a table."""
    names = header_names(path) if path.is_file() else []
    return {re.sub(r"\s*[(\[].*", "", name.lower()) for name in names}


def _scils_pair(paths: list[Path]) -> list[Path]:
    """The intensities and then the coordinates, if that is what these files are."""
    if len(paths) == 2 and all(p.suffix.lower() in (".csv", ".tsv", ".txt") for p in paths):
        names = {path: _header(path) for path in paths}
        for values, places in (paths, paths[::-1]):
            if names[places].intersection(SPOT_COLUMNS) and "x" in names[places] - names[values]:
                return [values, places]
    return []


def _is_sheet(path: Path) -> bool:
    names = _header(path) if path.is_file() and path.stat().st_size <= SMALL_BYTES else set()
    return bool(names.intersection(FILE_COLUMNS)) and not {"x", "y"} <= names


def given_masses(mz: Any) -> Any:
    """The option ``mz``, which may also be text or the path of a file."""
    if mz is None or isinstance(mz, pd.DataFrame):
        return mz
    items = as_list(mz)
    if len(items) == 1 and isinstance(items[0], str | os.PathLike) and os.path.isfile(items[0]):
        return _mass_list(Path(items[0]))
    # 734,569 is one m/z with a decimal comma; 734.569,760.585 is two.
    return [m for item in items for m in ([item] if parse_mz(item) else str(item).split(","))]


def _mass_list(path: Path) -> Any:
    """A table with a column ``mz``, or bare values, one on each line."""
    text = path.read_text("utf-8-sig", "replace") if path.stat().st_size <= SMALL_BYTES else ""
    bare = [parse_mz(line) for line in text.splitlines() if line.strip()]
    if bare and all(bare):
        return bare
    table = read_table(path)
    table = table.rename(columns=lambda name: "mz" if name.lower() in ("mz", "m/z") else name)
    try:
        listed_masses(table)
    except InputError as error:
        raise InputError.of("image.in_file", path=path, cause=error.finding) from error
    return table
