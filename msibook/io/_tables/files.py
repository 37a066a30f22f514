"""From a file to its cells, whatever the container."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from itertools import chain
from pathlib import Path

import pandas as pd

from ..._core.errors import InputError, check_choice
from .. import _guard
from .._guard import check_size, first_bytes, parsing
from .cells import BETWEEN, Cells, Reading, gather
from .labels import column_names
from .text import text_rows

# Files that get given as tables: the refusal, their ending, and a pattern in their first bytes.
_NO_TABLES = (
    ("table.old_workbook", None, rb"\A\xd0\xcf\x11\xe0"),
    ("table.outlines", ".geojson", rb'"type":\s*"(Feature|Polygon|MultiPolygon)'),
    ("table.sequence", ".mis", rb"<ImagingSequence"),
    ("table.hdf5", None, rb"\A\x89HDF"),
    ("table.markup", None, rb'(?i)\A\s*(<\?xml|<!doctype|<html|\{\s*"|\[\s*\{)'),
)


def read_cells(path: Path, reading: Reading) -> Cells:
    """The file's rows. Parquet's values are written out as text."""
    if reading.decimal is not None:
        check_choice("decimal", reading.decimal, ".,")
    start = first_bytes(path)
    if start.startswith(b"PK\x03\x04"):
        return _workbook(path, reading)
    if reading.sheet is not None:
        raise InputError.of("workbook.not_one", path=path, sheet=reading.sheet)
    if is_parquet(path):
        table = read_parquet(path)
        values = chain([table.columns], table.astype(object).to_numpy(na_value=""))
        rows = (BETWEEN.join(str(cell).replace(BETWEEN, "") for cell in row) for row in values)
        return replace(gather(path, reading, "", enumerate(rows)), stored=table)
    for kind, ending, pattern in _NO_TABLES:
        if path.suffix.lower() == ending or re.search(pattern, start):
            raise InputError.of(kind, path=path)
    return gather(path, reading, *text_rows(path, reading.encoding))


def _workbook(path: Path, reading: Reading) -> Cells:
    from .excel import excel_sheets

    readers, first = excel_sheets(path)
    sheets: dict[str, Callable[[], Cells]] = {}

    def read(name: str) -> Cells:
        return replace(gather(path, reading, "", readers[name]()), sheet=name, sheets=sheets)

    sheets |= {name: cache(partial(read, name)) for name in readers}
    if first is None:
        raise InputError.of("header.empty", path=path)
    if reading.sheet is not None and reading.sheet not in sheets:
        raise InputError.of("workbook.no_sheet", path=path, sheet=reading.sheet, sheets=sheets)
    return sheets[reading.sheet or first]()


def is_parquet(path: Path) -> bool:
    return path.suffix.lower() in (".parquet", ".pq") or first_bytes(path).startswith(b"PAR1\x15")


def read_parquet(path: Path) -> pd.DataFrame:
    from pyarrow import parquet

    with parsing(path, "Parquet"), parquet.ParquetFile(path) as file:
        about = file.metadata
        check_size("limit.rows", path, about.num_rows, _guard.MOST_PIXELS)
        groups = map(about.row_group, range(about.num_row_groups))
        # A column of lists has more values than rows.
        count = sum(own.column(j).num_values for own in groups for j in range(own.num_columns))
        check_size("limit.cells", path, count, _guard.MOST_VALUES)
        table = file.read().to_pandas()
        named = any(table.index.names) or table.index.dtype.kind == "O"
        table = table.reset_index(drop=not named)
    if table.empty:
        raise InputError.of("table.no_rows", path=path)
    table.columns = pd.Index(column_names(path, table.columns))
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))
