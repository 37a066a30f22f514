"""A file's cells as text, and where a table lies among them."""

from array import array
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._core.errors import InputError
from ..._core.findings import Finding, Option
from .. import _guard
from .numbers import classify, packed, unpacked

Row = tuple[int, str]  # a line number, and its cells with BETWEEN between them
BETWEEN = "\0"  # no text holds it
_BLANKS = BETWEEN + "".join(filter(str.isspace, map(chr, range(0x3001))))

# Each of these options is one setting, or a dict of settings by the name of the file.
PER_FILE = ("sheet", "header_line", "id_column", "name_column")
SAMPLE_ROWS = 100  # the separator and the header are judged on these
_CHUNK = 30_000  # cells handled at one time, which bounds the memory for their copies


@dataclass(frozen=True)
class Reading:
    """What the user has said about a file; `read_table` explains these."""

    decimal: str | None = None
    keep_case: bool = False
    sheet: Any = None
    encoding: str | None = None
    header_line: Any = None
    id_column: Any = None
    name_column: Any = None

    @classmethod
    def among(cls, arguments: dict[str, Any], **more: Any) -> Self:
        """Those of a public call's arguments that have the name of a field."""
        names = {own.name for own in fields(cls)} & arguments.keys()
        return cls(**{name: arguments[name] for name in names} | more)

    def of(self, path: Path, main: bool = True) -> Self:
        """The settings for one file. One that names no file is for the ``main`` files only."""
        own: dict[str, Any] = {}
        for option in PER_FILE:
            given = getattr(self, option)
            if isinstance(given, dict):
                own[option] = next((given[key] for key in given if _is_named(path, key)), None)
            elif not main:
                own[option] = None
        return replace(self, **own)

    def check_files(self, paths: list[Path]) -> None:
        """Refuse a setting for a file that is not among these."""
        for option in PER_FILE:
            for key in given if isinstance(given := getattr(self, option), dict) else ():
                if not any(_is_named(path, key) for path in paths):
                    names = [path.name for path in paths]
                    raise InputError.of("read.no_file", option=Option(option), key=key, names=names)


def _is_named(path: Path, key: Any) -> bool:
    """Whether this is the file's path, or the end of it."""
    parts = Path(key).parts
    return path.absolute().parts[-len(parts) :] == parts or path.resolve() == Path(key).resolve()


@dataclass(frozen=True)
class Cells:
    """The rows that hold anything. They may differ in length."""

    path: Path
    reading: Reading
    separator: str  # empty for a workbook, whose own numbers arrive with a decimal point
    text: pa.Array  # one blank, and then every cell
    rows: np.recarray  # each one's line, start in the text, length and `extent`
    stored: pd.DataFrame | None = None  # the table, if the file gives its types, as Parquet does
    sheet: str | None = None
    sheets: dict[str, Callable[[], "Cells"]] = field(default_factory=dict)  # all that hold anything

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Any) -> Self:
        return replace(self, rows=self.rows[chosen])

    @property
    def lines(self) -> list[int]:
        return self.rows.line.tolist()

    def head(self, count: int) -> list[list[str]]:
        rows = (self.text.slice(row.start, row.length) for row in self.rows[:count])
        return [row.to_numpy(zero_copy_only=False).tolist() for row in rows]

    def places(self, width: int) -> np.ndarray:
        """Where in the text each row's first cells are. Those that it lacks are the blank."""
        _guard.check_size("limit.cells", self.path, len(self) * width, _guard.MOST_VALUES)
        columns = np.arange(width, dtype=np.int32 if len(self.text) < 2**30 else np.int64)
        places = self.rows.start.astype(columns.dtype)[:, None] + columns
        short = self.rows.length < width
        places[short] *= columns < self.rows.length[short, None]
        return places


@dataclass(frozen=True)
class Layout:
    """A table of text: its column names, and the cells under them."""

    cells: Cells
    names: list[str]  # blank for a column that has none
    places: np.ndarray  # in the cells' text; rows by columns
    line: int = 0  # of the header
    turned: "Layout | None" = None  # of the same cells in the file, if its rows are columns here

    @property
    def index(self) -> pd.Index:
        if self.turned:
            return pd.RangeIndex(1, len(self.places) + 1, name="sample number")
        return pd.Index(self.cells.rows.line, name="line")

    def cell(self, row: int, column: int) -> Finding:
        """A cell for a message, with its place in the file."""
        if self.turned:
            return self.turned.cell(column, row)
        text, line = self.words(row, [column])[0].strip()[:40], int(self.cells.rows.line[row])
        return Finding("cell.place", line=line, column=self.names[column], text=text)

    def words(self, rows: Any, columns: Any) -> np.ndarray:
        """The text of one row or one column, or of a part of it."""
        return self.cells.text.take(self.places[rows, columns]).to_numpy(zero_copy_only=False)

    def column(self, column: int) -> np.ndarray:
        return self.words(slice(None), column)

    @cached_property
    def numbers(self) -> tuple[np.ndarray, np.ndarray]:
        """Each cell's kind and value, as `classify` gives them."""
        places = self.places.ravel()
        kinds, values = np.empty(len(places), np.uint8), np.empty(len(places))
        for start in range(0, len(places), _CHUNK):
            part = slice(start, start + _CHUNK)
            own, text = places[part], self.cells.text
            in_line = (np.diff(own) == 1).all()  # as in most files, which spares a copy
            text = text.slice(own[0], len(own)) if in_line else text.take(own)
            kinds[part], values[part] = classify(text)
        return kinds.reshape(self.places.shape), values.reshape(self.places.shape)


def gather(path: Path, reading: Reading, separator: str, rows: Iterable[Row]) -> Cells:
    """Hold the rows in Arrow, which takes a quarter of the memory of Python's strings."""
    lines, lengths, blanks = array("q"), array("q"), array("q")
    content, offsets = bytearray(), array("q", [0, 0])  # these grow in place, unlike Arrow's arrays
    for batch in _batches(rows):
        lines.extend([line for line, _ in batch])
        blanks.extend([row.count(BETWEEN, len(row.rstrip(_BLANKS))) for _, row in batch])
        split = pc.split_pattern(pa.array([row for _, row in batch], pa.large_string()), BETWEEN)
        lengths.extend(split.value_lengths().to_pylist())
        ends, text = unpacked(split.values)
        offsets.frombytes((ends[1:] + len(content)).tobytes())
        content.extend(text)
    length = np.array(lengths)
    columns = [lines, 1 + length.cumsum() - length, length, length - blanks]
    records = np.rec.fromarrays(columns, formats="i8,i8,i8,i8", names="line,start,length,extent")
    return Cells(path, reading, separator, packed(offsets, content), records)


def _batches(rows: Iterable[Row]) -> Iterator[list[Row]]:
    """The rows that hold anything, a few at a time."""
    filled = (row for row in rows if row[1].strip(_BLANKS))
    count = 1
    while batch := list(islice(filled, count)):
        yield batch
        count = min(2 * count, 1 + 8 * _CHUNK // len(batch[-1][1]))


def extent(cells: list[str]) -> int:
    """The number of cells up to the last that holds anything."""
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return count
