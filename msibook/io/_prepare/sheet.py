"""A sample sheet: the files that each row names, and where it places their outlines."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..._core.errors import InputError
from ..._core.findings import Finding
from .._guard import existing
from .._images.coordinates import row_of
from .._images.features import chosen_column
from .._images.reading import POLARITIES, ImageReading
from .._regions.placement import Placement
from .._tables.labels import FILE_COLUMNS, find_column

_PLACING = (
    "outline_scale", "outline_scale_x", "outline_scale_y", "outline_offset_x", "outline_offset_y",
    "landmarks",
)  # fmt: skip
_POLARITIES = {"pos": "positive", "+": "positive", "neg": "negative", "-": "negative"}
_POLARITIES |= {name: name for name in POLARITIES}
# With several images, what is an option for one goes in a column. So these remedies change.
_REMEDIES = {
    "scils.as_spots": "sheet.as_spots",
    "imzml.choose_z": "sheet.choose_z",
    "outlines.place": "sheet.place",
}


class Entry(NamedTuple):
    """One row's image, and how to read it."""

    file: Path
    spots: Path | None
    z: Any
    polarity: str | None
    annotations: Path | None
    placement: Placement


class Sheet(NamedTuple):
    source: object  # what a message calls it
    folder: Path  # where its paths start
    table: pd.DataFrame
    read: dict[str, Any]  # the sheet and header line that were used; empty for a list of files

    @contextmanager
    def row(self, at: int) -> Iterator[None]:
        """Say in which row any fault lies."""
        try:
            yield
        except InputError as error:
            place, cause = row_of(self.table, at), _for_a_sheet(error.finding)
            raise InputError.of(
                "sheet.row", source=self.source, place=place, cause=cause
            ) from error


def _for_a_sheet(finding: Finding) -> Finding:
    inner = {k: _for_a_sheet(v) for k, v in finding.values.items() if isinstance(v, Finding)}
    return Finding(_REMEDIES.get(finding.kind, finding.kind), **finding.values | inner)


def read_sheet(path: Path, reading: ImageReading) -> Sheet:
    table = reading.table(path, lambda name: False)
    file = find_column(table, *FILE_COLUMNS)
    if file is None:
        raise InputError.of("sheet.no_files", path=path, columns=table.columns)
    names = {find_column(table, name): name for name in ("sample", "spots", "annotations", "z")}
    if ids := chosen_column(path, table, reading.of(path).id_column):
        table = table.assign(sample=table[ids])
        names.pop(find_column(table.drop(columns="sample"), "sample"), None)
    if find_column(table, "annotations"):
        spelt = {re.sub(r"[\s.-]", "_", name.lower()): name for name in table.columns}
        names |= {spelt[name]: name for name in _PLACING if name in spelt}
        placing = [name for name in spelt if name.startswith(("outline_scale", "outline_offset"))]
        if wrong := [spelt[name] for name in placing if name not in _PLACING]:
            raise InputError.of("sheet.placing", path=path, wrong=wrong, columns=_PLACING)
    read = table.attrs.pop("read") | {"id_column": ids}
    return Sheet(path, path.parent, table.rename(columns=names | {file: "file"}), read)


def list_of_files(files: list[Path]) -> Sheet:
    numbers = pd.RangeIndex(1, len(files) + 1, name="number")
    table = pd.DataFrame({"file": [str(file.absolute()) for file in files]}, numbers)
    return Sheet(Finding("sheet.the_list"), Path(), table, {})


def entries(sheet: Sheet, usual: Placement) -> list[Entry]:
    """Every row's entry. The ``usual`` placement is for outlines whose row gives none."""
    found, seen = [], dict[tuple[Path, Any, Any], int]()
    for at, row in enumerate(sheet.table.to_dict("records")):
        given = {name: cell for name, cell in row.items() if not pd.isna(cell)}
        with sheet.row(at):
            file, spots, labels = (
                _locate(sheet, given, k) for k in ("file", "spots", "annotations")
            )
            if file is None:
                raise InputError.of("sheet.blank_file")
            z = _section(given["z"]) if "z" in given else None
            polarity = _POLARITIES.get(str(given.get(find_column(sheet.table, "polarity"))).lower())
            if (earlier := seen.setdefault((file.resolve(), z, polarity), at)) != at:
                raise InputError.of("sheet.twice", file=file, place=row_of(sheet.table, earlier))
            placement = _placement(sheet, given, usual) if labels else Placement()
        found.append(Entry(file, spots, z, polarity, labels, placement))
    return found


def _locate(sheet: Sheet, row: dict[Any, Any], column: str) -> Path | None:
    if column not in row:
        return None
    text = str(row[column]).replace("\\", "/")  # a sheet written on Windows
    return existing(sheet.folder / os.path.expanduser(text), folder=True)


def _section(cell: Any) -> Any:
    text = str(cell).removesuffix(".0").lower()
    return int(text) if text.lstrip("-").isdecimal() else text


def _placement(sheet: Sheet, row: dict[Any, Any], usual: Placement) -> Placement:
    if not row.keys() & set(_PLACING):
        return usual
    scale, offset = _pair(row, "outline_scale"), _pair(row, "outline_offset")
    if "landmarks" in row:
        return Placement(scale, offset, _locate(sheet, row, "landmarks"))
    return Placement(scale or usual.scale, offset or usual.offset)


def _pair(row: dict[Any, Any], name: str) -> list[Any] | None:
    pair = [row.get(f"{name}_{axis}", row.get(name)) for axis in "xy"]
    if pair.count(None) == 1:
        raise InputError.of("sheet.half_a_pair", name=name)
    return None if None in pair else pair


def descriptions(sheet: Sheet, images: list[Entry]) -> pd.DataFrame:
    """The columns that go to every pixel of each image, with a name for each as ``sample``."""
    table = sheet.table
    if "sample" not in table.columns:
        names = [image.file.stem for image in images]
        if len({name.casefold() for name in names}) < len(names):
            names = [str(file) for file in table["file"]]
        if len(set(names)) < len(names):
            modes = [(i.file.stem, "" if i.z is None else f"z={i.z}", i.polarity) for i in images]
            names = [" ".join(filter(None, own)) for own in modes]
        table = table.assign(sample=names)
    elif (repeated := table["sample"].duplicated() | table["sample"].isna()).any():
        with sheet.row(int(repeated.argmax())):
            raise InputError.of("sheet.sample")
    placing = _PLACING if "annotations" in table.columns else ()
    return table.drop(columns=["spots", "annotations", "z", "index", *placing], errors="ignore")
