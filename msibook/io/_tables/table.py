"""Tables as people save them, in any container and either way round."""

import re
from collections.abc import Callable, Iterator
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from ..._core.errors import InputError, check_choice, check_count
from .. import _guard
from .._guard import FilePath, check_size, existing, first_bytes, parsing
from .cells import Reading, Style, tabulate
from .excel import excel_rows
from .header import split_header
from .labels import column_names, merge_labels
from .text import SAMPLE_ROWS, Row, text_rows
from .transposed import Transposed, msdial_header, transpose

_OUTLINE_FILE = rb'"type":\s*"(Feature|Polygon|MultiPolygon)'


def read_table(
    path: FilePath,
    *,
    sheet: str | None = None,
    header_line: int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    keep_case: bool = False,
    features_in_rows: bool = False,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel or Parquet table.

    The separator, decimal mark, encoding and header line are found from the content; the options
    are for files that leave them in doubt. Ids such as ``007`` stay text. ``NA``, ``n/a``,
    ``#N/A`` and blanks are missing values, never zeros. Labels that differ only by case or outer
    spaces are merged, with a warning.

    Parameters
    ----------
    path : path
        The file. Text may be packed with gzip.
    sheet : str, optional
        The sheet of a workbook; by default the first that holds a table.
    header_line : int, optional
        The line that holds the column names, counted from 1.
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    encoding : str, optional
        The encoding of a text file that is not UTF-8, UTF-16 or Windows-1252.
    keep_case : bool
        Keep apart the labels that differ only by case.
    features_in_rows : bool
        The header names the samples, and each row is a feature, as from XCMS, MZmine or
        MetaboAnalyst. The table is turned to have a row for each sample, and the columns that
        describe the features are left out. An export of MS-DIAL is always read so.

    Returns
    -------
    DataFrame
        One row for each row of the file that holds anything.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "cohort.csv")
    ...     _ = path.write_text("My cohort\\nid;weight\\n007;71,5\\n012;n/a\\n")
    ...     read_table(path)
        id  weight
    0  007    71.5
    1  012     NaN
    """
    if header_line is not None:
        check_count("header_line", header_line)
    file = existing(path)
    reading = Reading(decimal=decimal, keep_case=keep_case, sheet=sheet, encoding=encoding)
    if is_parquet(file) and not features_in_rows:
        return load_table(file, reading).reset_index(drop=True)
    rows, style = any_rows(file, reading)
    start = list(islice(rows, SAMPLE_ROWS))
    if features_in_rows or (header_line is None and msdial_header(start)):
        table = transpose(file, chain(start, rows), style, header_line).table
    else:
        table = tabulate(file, *split_header(file, chain(start, rows), style, header_line), style)
    return merge_labels(file, table, keep_case).reset_index(drop=True)


def load_table(
    path: Path, reading: Reading, numeric: Callable[[str], bool] = lambda name: False
) -> pd.DataFrame:
    """A table whose index tells a message where a row is."""
    if is_parquet(path):
        return merge_labels(path, read_parquet(path), reading.keep_case)
    rows, style = open_rows(path, reading)
    names, body = split_header(path, rows, style)
    return merge_labels(
        path, tabulate(path, names, body, style, numeric=numeric), reading.keep_case
    )


def load_transposed(path: Path, reading: Reading) -> Transposed:
    found = transpose(path, *any_rows(path, reading))
    return found._replace(table=merge_labels(path, found.table, reading.keep_case))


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
        raise InputError(f"{path} has no rows.")
    table.columns = pd.Index(column_names(path, table.columns))
    return table.set_axis(pd.RangeIndex(1, len(table) + 1, name="row"))


def any_rows(path: Path, reading: Reading) -> tuple[Iterator[Row], Style]:
    """As `open_rows`, but Parquet too, whose cells are written out as text."""
    if not is_parquet(path):
        return open_rows(path, reading)
    table = read_parquet(path)
    cells = ([str(cell) for cell in row] for row in table.astype(object).fillna("").to_numpy())
    return enumerate(chain([list(table.columns)], cells)), Style("")


def open_rows(path: Path, reading: Reading) -> tuple[Iterator[Row], Style]:
    decimal, sheet = reading.decimal, reading.sheet
    if decimal is not None:
        check_choice("decimal", decimal, ".,")
    start = first_bytes(path)
    if start.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(
            f"{path} is an old (.xls) or password-protected workbook. Save it as .xlsx or CSV."
        )
    if start.startswith(b"PK\x03\x04"):
        return iter(excel_rows(path, sheet)), Style("", decimal, reading.ids)
    if sheet is not None:
        raise InputError(f"{path} is not a workbook, so it has no sheet {sheet!r}.")
    if path.suffix.lower() == ".geojson" or re.search(_OUTLINE_FILE, start):
        raise InputError(f"{path} holds outlines of regions, not a table. Give it as annotations=.")
    if path.suffix.lower() == ".mis" or b"<ImagingSequence" in start:
        raise InputError(
            f"{path} is a sequence of flexImaging, which is not read. Export its spot list, "
            "which names the region of each pixel."
        )
    if start.startswith(b"\x89HDF"):
        raise InputError(f"{path} is an HDF5 file, not a table. Export CSV from its program.")
    if re.match(rb"\s*(<\?xml|<!doctype|<html|\{\s*\"|\[\s*\{)", start.lower()):
        raise InputError(f"{path} holds a web page, XML or JSON, not a table. Save it as CSV.")
    rows, separator = text_rows(path, reading.encoding)
    return rows, Style(separator, decimal, reading.ids)
