"""The files of a study as tables with a row for each sample, whichever way round they lie."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from ..._core.errors import InputError
from ..._core.findings import Finding
from ..._core.lineage import RANKS
from ..._core.pixels import in_any_case
from .._guard import existing
from .bruker import read_bruker
from .cells import Layout, Reading
from .columns import tabulate
from .files import read_cells
from .header import find_layout
from .ids import LABEL_NAME
from .labels import merge_labels
from .names import mentioned
from .transposed import id_key, is_peak_list, msdial_layout, transpose

_ID_COLUMNS = 3  # a table's ids are looked for in its first few columns, and in those so named


@dataclass(frozen=True)
class Table:
    path: Path
    data: pd.DataFrame
    ids: Finding | None = None  # where the ids were found, once they are the index
    transposed: bool = False
    descriptions: list[str] = field(default_factory=list)  # columns that are not features


def read_tables(
    paths: list[Path],
    reading: Reading,
    roles: list[Any],
    in_rows: Path | None,
    id_column: str | None,
    *,
    isolate: str | None = None,
    experiment: int | str | None = None,
) -> list[Table]:
    """A table for each path. Those whose ids are in a column are not yet indexed by them.

    ``roles`` are the options that name columns. ``in_rows`` is known to have a feature in each row.
    """
    folders = [path for path in paths if path.is_dir()]
    if experiment is not None and not folders:
        raise InputError.of("bruker.no_folder")
    tables = {}
    for path in folders:
        spectra = read_bruker(path, experiment=experiment)
        tables[path] = Table(path, spectra, Finding("join.folders", file=path.name))
    layouts = {}
    for path in paths:
        if path not in folders:
            cells = read_cells(existing(path), reading)
            layouts[path] = msdial_layout(cells) or find_layout(cells)

    turned = {path for path, own in layouts.items() if path == in_rows or _says_so(own, roles)}
    columns = {path: _possible_ids(own) for path, own in layouts.items() if path not in turned}
    for path, layout in layouts.items():
        if path not in turned and in_any_case(layout.names, isolate) is None:
            theirs = [set(map(id_key, table.data.index)) for table in tables.values()]
            for other in layouts.keys() - {path}:
                theirs += [_header(layouts[other])] if other in turned else columns[other]
            if _header_matches(_header(layout), columns[path], theirs):
                turned.add(path)

    for path, layout in layouts.items():
        if path in turned:
            tables[path] = _by_header(layout)
        else:
            stored = layout.cells.stored
            data = tabulate(layout, ids=[id_column, isolate]) if stored is None else stored
            tables[path] = Table(path, merge_labels(path, data, reading.keep_case))
    return [tables[path] for path in paths]


def indexed(data: pd.DataFrame, key: str) -> pd.DataFrame:
    return data.drop(columns=key).set_axis(pd.Index(data[key].astype(str), name=key))


def _says_so(layout: Layout, roles: list[Any]) -> bool:
    """Whether the header is a peak list's, or the options name rows, such as 'Label', only."""
    if layout.above or is_peak_list(layout.names):
        return True
    rows = [name for name in map(str.strip, layout.column(0)) if not name.isdecimal()]
    down, across = (mentioned([*roles, RANKS], names) for names in (rows, layout.names))
    return bool(down) and not across and len(set(down)) == len(down)


def _header(layout: Layout) -> set[str]:
    return set(map(id_key, layout.names))


def _possible_ids(layout: Layout) -> list[set[str]]:
    """The contents of each column that may hold ids."""
    places = [j for j, n in enumerate(layout.names) if j < _ID_COLUMNS or LABEL_NAME.fullmatch(n)]
    distinct = [set(map(str.strip, layout.column(j))) for j in places]
    return [set(map(id_key, own)) for own in distinct if len(own) > len(layout.places) / 2]


def _header_matches(header: set[str], columns: list[set[str]], theirs: list[set[str]]) -> bool:
    """Whether the header holds more of another table's ids than any of the columns does."""
    across = [header & ids for ids in theirs]
    if not all(name.isdecimal() for names in across for name in names):
        # Rows numbered 1, 2, 3 in two tables agree by chance.
        columns = [own for own in columns if not all(map(str.isdecimal, own))]
    down = [len(own & ids) for own in columns for ids in theirs]
    return max(map(len, across), default=0) > max([1, *down])


def _by_header(layout: Layout) -> Table:
    path = layout.cells.path
    data, descriptions, left_out = transpose(layout)
    data = merge_labels(path, data, layout.cells.reading.keep_case)
    samples = data.iloc[:, 0]
    if len(repeats := samples[samples.duplicated()].unique()):
        raise InputError.of("turned.repeated_sample", path=path, names=repeats)
    unused = Finding("join.left_out", names=left_out) if left_out else ""
    ids = Finding("join.header", file=path.name, unused=unused)
    return Table(path, indexed(data, data.columns[0]), ids, True, descriptions)
