"""A file's cells as text, and where a table lies among them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from ..._core.findings import Finding
from .. import _guard
from .numbers import classify

Row = tuple[int, list[str]]  # a line number and its cells

SAMPLE_ROWS = 100  # the separator and the header are judged on these
_CHUNK = 100_000  # cells handled at one time, which bounds the memory for their copies
_ROW = np.dtype([(name, np.int64) for name in ("line", "start", "length", "extent")])


@dataclass(frozen=True)
class Reading:
    """What the user has said about a file; `read_table` explains these."""

    decimal: str | None = None
    keep_case: bool = False
    sheet: str | None = None
    encoding: str | None = None


@dataclass(frozen=True)
class Cells:
    """The rows that hold anything. They may differ in length."""

    path: Path
    reading: Reading
    separator: str  # empty for a workbook, whose own numbers arrive with a decimal point
    text: pa.Array  # one blank, and then every cell
    rows: np.recarray  # each is a _ROW, whose start is a place in the text
    stored: pd.DataFrame | None = None  # the table, if the file gives its types, as Parquet does

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Any) -> Self:
        return replace(self, rows=self.rows[chosen])

    @property
    def lines(self) -> list[int]:
        return self.rows.line.tolist()

    def head(self, count: int) -> list[list[str]]:
        return [self.text.slice(row.start, row.length).to_pylist() for row in self.rows[:count]]

    def places(self, width: int) -> np.ndarray:
        """Where in the text each row's first cells are. Those that it lacks are the blank."""
        columns = np.arange(width)
        places = self.rows.start[:, None] + columns
        places[columns >= self.rows.length[:, None]] = 0
        return places


@dataclass(frozen=True)
class Layout:
    """A table of text: its column names, and the cells under them."""

    cells: Cells
    names: list[str]  # blank for a column that has none
    places: np.ndarray  # in the cells' text; rows by columns
    above: int = 0  # this many of the rows lie above the header, and describe the columns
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
            kinds[part], values[part] = classify(self.cells.text.take(places[part]))
        return kinds.reshape(self.places.shape), values.reshape(self.places.shape)


def gather(path: Path, reading: Reading, separator: str, rows: Iterable[Row]) -> Cells:
    """Hold the rows in Arrow, which takes a quarter of the memory of Python's strings."""
    found: list[int] = []
    chunks, waiting, start = [], [""], 1
    for line, cells in rows:
        if used := extent(cells):
            found += line, start, len(cells), used
            waiting += cells
            start += len(cells)
        if len(waiting) > _CHUNK:
            _guard.check_size("limit.cells", path, start - 1, _guard.MOST_VALUES)
            chunks.append(pa.array(waiting, pa.large_string()))
            waiting = []
    text = pa.concat_arrays([*chunks, pa.array(waiting, pa.large_string())])
    records = np.array(found, np.int64).view(_ROW, np.recarray)
    return Cells(path, reading, separator, text, records)


def extent(cells: list[str]) -> int:
    """The number of cells up to the last that holds anything."""
    count = len(cells)
    while count and not cells[count - 1].strip():
        count -= 1
    return count
