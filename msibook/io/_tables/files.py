"""From a file to its cells, whatever the container."""

import re
from dataclasses import replace
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from ..._core.errors import InputError, check_choice
from .. import _guard
from .._guard import check_size, first_bytes, parsing
from .cells import Cells, Reading, gather
from .excel import excel_rows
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


def read_cells(path: Path, reading: Reading, most: int | None = None) -> Cells:
    """The file's rows, or only the first ``most``. Parquet's values are written out as text."""
    if reading.decimal is not None:
        check_choice("decimal", reading.decimal, ".,")
    if is_parquet(path):
        table = read_parquet(path)
        values = table.iloc[:most].astype(object).to_numpy(na_value="")
        texts = (list(map(str, row)) for row in chain([table.columns], values))
        return replace(gather(path, reading, "", enumerate(texts)), stored=table)
    start = first_bytes(path)
    if start.startswith(b"PK\x03\x04"):
        return gather(path, reading, "", excel_rows(path, reading.sheet)[:most])
    for kind, ending, pattern in _NO_TABLES:
        if path.suffix.lower() == ending or re.search(pattern, start):
            raise InputError.of(kind, path=path)
    if reading.sheet is not None:
        raise InputError.of("workbook.not_one", path=path, sheet=reading.sheet)
    rows, separator = text_rows(path, reading.encoding)
    return gather(path, reading, separator, islice(rows, most))


def is_parquet(path: Path) -> bool:
    return path.suffix.lower() in (".parquet", ".pq") or first_bytes(path).startswith(b"PAR1\x15")


def read_parquet(path: Path) -> pd.DataFrame:
    from pyarrow import parquet

    with parsing(path, "Parquet"), parquet.ParquetFile(path) as file:
        about = file.metadata
        check_size("limit.cells", path, about.num_rows * about.num_columns, _guard.MOST_VALUES)
        table = file.read().to_pandas()
        named = any(table.index.names) or table.index.dtype.kind == "O"
        table = table.reset_index(drop=not named)
    if table.empty:
        raise InputError.of("table.no_rows", path=path)
    table.columns = pd.Index(column_names(path, table.columns))
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))
