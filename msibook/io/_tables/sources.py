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

Ids = list[set[str]]  # the contents of each row or column that may hold ids
_ID_COLUMNS = 3  # ids are looked for in the first few columns, and in those of words or so named
_MARGIN = 40  # the rows and columns of a sheet in which ids are looked for


def read_tables(
    paths: list[Path],
    main: Path,
    reading: Reading,
    role: Any,
    features_in_rows: bool,
    *,
    isolate: str | None = None,
    **bruker: Any,
) -> list[Table]:
    """A table for each path. Those whose ids are in a column are not yet indexed by them.

    ``main`` is the table of intensities, and ``role`` names a column that describes the samples.
    If a workbook is the only file, its sheet with that column may follow as a second table.
    """
    reading.check_files(paths)
    folders = [path for path in paths if path.is_dir()]
    if not folders and (given := [name for name in bruker if bruker[name] is not None]):
        raise InputError.of("bruker.no_folder", option=Option(given[0]))
    tables = []
    for path in folders:
        ids = Finding("join.folders", file=path.name)
        tables.append(Table(path, read_bruker(path, **bruker), {"file": path.name}, ids=ids))
    spectra = [set(map(id_key, table.data.index)) for table in tables]
    files = _arranged([path for path in paths if path not in folders], main, reading, spectra)
    if len(paths) == 1 and files:
        files += _sheet_of_samples(files[0].layout, role)

    asked = features_in_rows and next((f for f in files if f.layout.cells.path == main), None)
    told = [own is asked or own.is_turned or _is_a_row(role, own.layout) for own in files]
    possible = [_possible_ids(own.layout, turned) for own, turned in zip(files, told, strict=True)]
    for at, own in enumerate(files):
        is_turned = told[at]
        if not is_turned and own.known is PLAIN and not in_any_case(own.layout.names, isolate):
            is_turned = _header_matches(possible[at], possible[:at] + possible[at + 1 :], spectra)
        tables.append(by_columns(own) if is_turned else by_rows(own, isolate))

    for table in tables[len(folders) :]:
        sharing = [t for t in tables if t.path == table.path or isinstance(reading.id_column, str)]
        if (wanted := reading.of(table.path).id_column) and not any(t.given for t in sharing):
            raise InputError.of("ids.no_column", path=table.path, name=wanted, names=table.data)
    return sorted(tables, key=lambda table: paths.index(table.path))


def _is_a_row(role: Any, layout: Layout) -> bool:
    """Whether the role names a row, as it may MetaboAnalyst's row of classes, and no column."""
    rows = [name for name in map(str.strip, layout.column(0)) if not name.isdecimal()]
    down = mentioned([role], rows)
    return 0 < len(down) == len(set(down)) and not mentioned([role], layout.names)


def _arranged(paths: list[Path], main: Path, reading: Reading, spectra: Ids) -> list[Arranged]:
    """Each file's table. A workbook whose sheet is in doubt is read last, to follow the others."""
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
        theirs = spectra + [ids for own in found.values() for ids in _possible_ids(own.layout)]
        holding = _holding(cells[path], theirs) if theirs else {}
        if len(holding) > 1 and cells[path].sheet not in holding:
            setting = {path.name: next(iter(holding))}
            raise InputError.of("read.which_sheet", path=path, sheets=holding, setting=setting)
        found[path] = arrange(next(iter(holding.values())) if len(holding) == 1 else cells[path])
    return [found[path] for path in paths]


def _sheet_of_samples(layout: Layout, role: Any) -> list[Arranged]:
    """The sheet with this table's ids and the column of a role, if the table's own lacks that."""
    cells = layout.cells
    if len(cells.sheets) < 2 or mentioned([role], _margins(cells.sheets[str(cells.sheet)]())):
        return []
    plain = replace(cells, reading=replace(cells.reading, header_line=None, name_column=None))
    is_chosen = cells.reading.sheet is not None  # otherwise this may be a cover, which has no ids
    pages = _holding(plain, _possible_ids(layout) if is_chosen else None).values()
    found = [page for page in pages if mentioned([role], _margins(page))]
    if found and not is_chosen:
        raise InputError.of("read.which_features", path=cells.path, sheets=cells.sheets)
    return list(map(arrange, found[:1]))


def _holding(cells: Cells, theirs: Ids | None) -> dict[str, Cells]:
    """The workbook's sheets that hold most of one of these sets of ids; or else all of them."""
    found = {}
    for name, read in cells.sheets.items():
        with suppress(InputError):  # a sheet that is not needed may be of any kind
            keys = set(map(id_key, _margins(read())))
            if theirs is None or any(len(keys & ids) > max(1, len(ids) / 2) for ids in theirs):
                found[name] = replace(read(), reading=replace(cells.reading, sheet=name))
    return found


def _margins(page: Cells) -> set[str]:
    near = page.text.take(page.places(_MARGIN).ravel()).unique().to_pylist()
    return set(map(str.strip, chain(near, *page.head(_MARGIN))))


def _possible_ids(layout: Layout, is_turned: bool = False) -> Ids:
    """The header's names, and then the contents of each column that may hold ids."""
    header = set(map(id_key, layout.names))
    if is_turned:
        return [set(), header]
    last = [cell or "0" for cell in blanked(layout.words(-1, slice(None)))]
    is_number = zip(layout.names, are_numbers(last), strict=True)
    places = [
        j
        for j, (name, number) in enumerate(is_number)
        if j < _ID_COLUMNS or not number or LABEL_NAME.fullmatch(name)
    ]
    distinct = [set(map(str.strip, layout.column(j))) for j in places]
    columns = [own for own in distinct if len(own) > len(layout.places) / 2]
    return [header, *(set(map(id_key, own)) for own in columns)]


def _header_matches(own: Ids, others: list[Ids], spectra: Ids) -> bool:
    """Whether the header holds more of another table's ids than any of the columns does."""
    header, *columns = own
    across = [header & ids for ids in chain(spectra, *(each[1:] for each in others))]
    if not all(name.isdecimal() for names in across for name in names):
        # Rows numbered 1, 2, 3 in two tables agree by chance.
        columns = [cells for cells in columns if not all(map(str.isdecimal, cells))]
    down = [len(cells & ids) for cells in columns for ids in chain(spectra, *others)]
    return max(map(len, across), default=0) > max([1, *down])
