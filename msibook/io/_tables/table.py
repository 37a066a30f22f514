"""Tables as people save them, in any container and either way round.

A file becomes cells (files.py), the cells a layout (arranged.py), and the layout data (columns.py).
"""

from collections.abc import Callable
from pathlib import Path

import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from .._guard import FilePath, existing
from .arranged import arrange, by_rows
from .cells import PER_FILE, Reading
from .columns import tabulate
from .files import is_parquet, read_cells, read_parquet
from .header import SOURCE, find_layout, source_of
from .labels import merge_labels
from .transposed import by_columns


def read_table(
    path: FilePath,
    *,
    sheet: str | None = None,
    header_line: int | None = None,
    id_column: str | None = None,
    name_column: str | None = None,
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
    id_column : str, optional
        The column of ids, which stays text whatever it holds.
    name_column : str, optional
        The column that names the features. It implies ``features_in_rows``.
    decimal : {".", ","}, optional
        The decimal mark. The other one then separates thousands.
    encoding : str, optional
        The encoding of a text file that is not UTF-8, UTF-16 or Windows-1252.
    keep_case : bool
        Keep apart the labels that differ only by case.
    features_in_rows : bool
        The header names the samples, and each row is a feature, as from XCMS, MZmine or
        MetaboAnalyst. The table is turned to have a row for each sample, and the columns that
        describe the features are left out. An export with rows of its own above the header, as
        from MS-DIAL, Progenesis or Metabolon, is always read so.

    Returns
    -------
    DataFrame
        One row for each row of the file that holds anything. ``attrs["read"]`` says which
        ``layout``, ``sheet``, ``header_line``, ``id_column`` and ``name_column`` were used, and
        of a turned table, which columns were taken for ``samples``.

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
    file, reading = existing(path), Reading.among(locals())
    reading.check_files([file])
    reading = reading.of(file)
    if is_parquet(file) and not (features_in_rows or any(getattr(reading, o) for o in PER_FILE)):
        return load_table(file, reading).reset_index(drop=True)  # its types spare the text
    arranged = arrange(read_cells(file, reading))
    if features_in_rows or reading.name_column or arranged.above:
        table = by_columns(arranged)
        table.read["samples"] = samples = list(map(str, table.data[table.usual]))
        # No other table confirms the samples, whose names mostly hold a number.
        odd = [name for name in samples if not any(map(str.isdigit, name))]
        if 0 < len(odd) < len(samples) and not arranged.above:
            warn(Finding("turned.odd_samples", path=file, names=odd))
    else:
        table = by_rows(arranged)
    if reading.id_column and not table.given:
        raise InputError.of("ids.no_column", path=file, name=reading.id_column, names=table.data)
    data = table.data
    data.index = pd.RangeIndex(len(data))  # in place, since reset_index copies the values
    data.attrs["read"] = table.read
    return data


def load_table(
    path: Path, reading: Reading, numeric: Callable[[str], bool] = lambda name: False
) -> pd.DataFrame:
    """A table whose index tells a message where a row is."""
    if is_parquet(path):
        table, read = read_parquet(path), dict.fromkeys(SOURCE) | {"file": path.name}
    else:
        layout = find_layout(read_cells(path, reading.of(path)))
        table, read = tabulate(layout, numeric=numeric), source_of(layout)
    table.attrs["read"] = read
    return merge_labels(path, table, reading.keep_case)
