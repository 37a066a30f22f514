"""Telling what the user's files are: an image, a SCiLS pair or a sample sheet."""

import re
from dataclasses import replace
from pathlib import Path

from anndata import AnnData

from ..._core.errors import InputError
from .._images.image import is_table, load_image
from .._images.reading import ImageReading, without_shadows
from .._images.scils import SPOT_COLUMNS
from .._regions.placement import Placement
from .._tables.labels import FILE_COLUMNS
from .sheet import list_of_files, read_sheet
from .study import load_study


def load_files(paths: list[Path], reading: ImageReading, placement: Placement) -> AnnData:
    """One image or a study. The ``placement`` is for any outlines that a sample sheet names."""
    paths = without_shadows(paths)
    # A pattern such as run.* also names the .ibd, which its .imzML brings along.
    spectra = {path.with_suffix("") for path in paths if path.suffix.lower() == ".imzml"}
    paths = [p for p in paths if p.suffix.lower() != ".ibd" or p.with_suffix("") not in spectra]
    if pair := _scils_pair(paths, reading):
        paths, reading = [pair[0]], replace(reading, spots=reading.spots or pair[1])
    if len(paths) == 1 and not _is_sheet(paths[0], reading):
        if placement:
            raise InputError.of("sheet.nothing_to_place")
        return load_image(paths[0], reading)
    if reading.spots is not None or reading.z is not None:
        raise InputError.of("sheet.for_one_image")
    sheet = read_sheet(paths[0], reading) if len(paths) == 1 else list_of_files(paths)
    if placement and "annotations" not in sheet.table.columns:
        raise InputError.of("sheet.nothing_to_place")
    return load_study(sheet, reading, placement, mark_outside=True)


def _header(path: Path, reading: ImageReading) -> set[str]:
    """The column names in lower case without units, or none if the file is not a table."""
    names = reading.header(path) if is_table(path) else []
    return {re.sub(r"\s*[(\[].*", "", name.lower()) for name in names}


def _scils_pair(paths: list[Path], reading: ImageReading) -> list[Path]:
    """The intensities and then the coordinates, if that is what these files are."""
    if len(paths) == 2:
        names = {path: _header(path, reading) for path in paths}
        for values, places in (paths, paths[::-1]):
            ids = {*SPOT_COLUMNS, str(reading.of(places).id_column).lower()}
            if is_table(values) and names[places] & ids and "x" in names[places] - names[values]:
                return [values, places]
    return []


def _is_sheet(path: Path, reading: ImageReading) -> bool:
    names = _header(path, reading)
    return bool(names.intersection(FILE_COLUMNS)) and not {"x", "y"} <= names
