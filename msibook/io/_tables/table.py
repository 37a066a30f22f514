"""Tables as people save them, in any container and either way round.

A file becomes cells (files.py), the cells a layout (header.py), and the layout data (columns.py).
"""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from .._guard import FilePath, existing
from .cells import Reading
from .columns import tabulate
from .files import is_parquet, read_cells, read_parquet
from .header import find_layout, source_of
from .labels import merge_labels
from .transposed import msdial_layout, transpose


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
    file = existing(path)
    reading = Reading.among(locals()).of(file)
    if is_parquet(file) and not features_in_rows:
        return load_table(file, reading).reset_index(drop=True)
    cells = read_cells(file, reading)
    msdial = None if header_line else msdial_layout(cells)
    layout = msdial or find_layout(cells)
    table = transpose(layout).table if features_in_rows or msdial else tabulate(layout)
    return merge_labels(file, table, keep_case).reset_index(drop=True)


def load_table(
    path: Path, reading: Reading, numeric: Callable[[str], bool] = lambda name: False
) -> pd.DataFrame:
    """A table whose index tells a message where a row is."""
    if is_parquet(path):
        return merge_labels(path, read_parquet(path), reading.keep_case)
    layout = find_layout(read_cells(path, reading.of(path)))
    table = tabulate(layout, numeric=numeric)
    table.attrs["read"] = source_of(layout)
    return merge_labels(path, table, reading.keep_case)
