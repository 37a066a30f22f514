"""The files of a study as tables with a row for each sample, whichever way round they lie."""

from contextlib import suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import Any

from ..._core.errors import InputError
from ..._core.findings import Finding, Option
from ..._core.pixels import in_any_case
from .._guard import existing
from .arranged import Arranged, Table, arrange, blanked, by_rows
from .bruker import read_bruker
from .cells import Cells, Layout, Reading
from .files import read_cells
from .ids import LABEL_NAME
from .layouts import PLAIN
from .names import mentioned
from .numbers import are_numbers
from .transposed import by_columns, id_key

_ID_COLUMNS = 3  # ids are looked for in the first few columns, and in those of words or so named
_MARGIN = 40  # the rows and columns of a sheet in which ids are looked for


def read_tables(
    paths: list[Path],
    main: Path,
    reading: Reading,
    roles: list[Any],
    features_in_rows: bool,
    *,
    isolate: str | None = None,
    **bruker: Any,
) -> list[Table]:
    """A table for each path. Those whose ids are in a column are not yet indexed by them.

    ``main`` is the table of intensities, and ``roles`` are the options that name columns.
    """
    reading.check_files(paths)
    folders = [path for path in paths if path.is_dir()]
    if not folders and (given := [name for name in bruker if bruker[name] is not None]):
        raise InputError.of("bruker.no_folder", option=Option(given[0]))
    tables = {}
    for path in folders:
        ids = Finding("join.folders", file=path.name)
        tables[path] = Table(path, read_bruker(path, **bruker), {"file": path.name}, ids=ids)
    spectra = [set(map(id_key, table.data.index)) for table in tables.values()]
    files = _arranged([path for path in paths if path not in folders], main, reading, spectra)

    turned = {
        p for p, own in files.items() if (p == main and features_in_rows) or _says_so(own, roles)
    }
    columns = {path: _possible_ids(own.layout) for path, own in files.items() if path not in turned}
    for path, (layout, known, _) in files.items():
        if path not in turned and known is PLAIN and in_any_case(layout.names, isolate) is None:
            theirs = list(spectra)
            for other in files.keys() - {path}:
                theirs += [_header(files[other].layout)] if other in turned else columns[other]
            if _header_matches(_header(layout), columns[path], theirs):
                turned.add(path)

    for path, own in files.items():
        tables[path] = by_columns(own) if path in turned else by_rows(own, isolate)
    for path in files:
        wanted, table = reading.of(path).id_column, tables[path]
        is_own = isinstance(reading.id_column, dict)
        if wanted and not table.given and (is_own or not any(t.given for t in tables.values())):
            raise InputError.of("ids.no_column", path=path, name=wanted, names=table.data)
    return [tables[path] for path in paths]


def _arranged(
    paths: list[Path], main: Path, reading: Reading, spectra: list[set[str]]
) -> dict[Path, Arranged]:
    """Each file's table. A workbook whose sheet is in doubt comes last, to follow the others."""
    # Without a file's name, a sheet is the first workbook's, and a column of ids is any table's.
    books = [path for path in [main, *paths] if path.suffix.lower() in (".xlsx", ".xlsm")] + [main]
    cells = {}
    for path in paths:
        sheet, id_column = reading.of(path, path == books[0]).sheet, reading.of(path).id_column
        own = replace(reading.of(path, path == main), sheet=sheet, id_column=id_column)
        cells[path] = read_cells(existing(path), own)
    in_doubt = [p for p in paths if len(cells[p].sheets) > 1 and cells[p].reading.sheet is None]
    found = {path: arrange(cells[path]) for path in paths if path not in in_doubt}
    for path in in_doubt:
        theirs = [ids for own in found.values() for ids in _possible_ids(own.layout)]
        headers = [_header(own.layout) for own in found.values()]
        found[path] = arrange(_sheet(cells[path], spectra + theirs + headers))
    return {path: found[path] for path in paths}


def _sheet(cells: Cells, theirs: list[set[str]]) -> Cells:
    """The one sheet that holds the other tables' ids, or else the usual one."""
    holding = {}
    for name, read in cells.sheets.items() if theirs else ():
        with suppress(InputError):  # a sheet that is not needed may be of any kind
            page = read()
            near = page.text.take(page.places(_MARGIN).ravel()).unique().to_pylist()
            keys = set(map(id_key, set(chain(near, *page.head(_MARGIN)))))
            if any(len(keys & ids) > max(1, len(ids) / 2) for ids in theirs):
                holding[name] = replace(page, reading=replace(cells.reading, sheet=name))
    if len(holding) > 1 and cells.sheet not in holding:
        setting = {cells.path.name: next(iter(holding))}
        raise InputError.of("read.which_sheet", path=cells.path, sheets=holding, setting=setting)
    return next(iter(holding.values())) if len(holding) == 1 else cells


def _says_so(arranged: Arranged, roles: list[Any]) -> bool:
    """Whether the layout is known to lie so, or the options name rows, such as 'Label', only."""
    layout, known, _ = arranged
    if layout.cells.reading.name_column or known is not PLAIN:
        return bool(layout.cells.reading.name_column) or known.in_rows
    rows = [name for name in map(str.strip, layout.column(0)) if not name.isdecimal()]
    down, across = (mentioned(roles, names) for names in (rows, layout.names))
    return bool(down) and not across and len(set(down)) == len(down)


def _header(layout: Layout) -> set[str]:
    return set(map(id_key, layout.names))


def _possible_ids(layout: Layout) -> list[set[str]]:
    """The contents of each column that may hold ids."""
    last = [cell or "0" for cell in blanked(layout.words(-1, slice(None)))]
    is_number = zip(layout.names, are_numbers(last), strict=True)
    places = [
        j
        for j, (name, number) in enumerate(is_number)
        if j < _ID_COLUMNS or not number or LABEL_NAME.fullmatch(name)
    ]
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
