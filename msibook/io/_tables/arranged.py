"""A table in a known layout or a plain one, and its reading when each row is a sample."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.errors import warn
from ..._core.findings import Finding
from ..._core.pixels import in_any_case
from .cells import Cells, Layout
from .columns import tabulate
from .header import from_header_line, headed, source_of, warn_of_title
from .ids import ID_NAME
from .labels import column_names, merge_labels, unique_names
from .layouts import NOTES, PLAIN, Known, fits, places, recognise
from .numbers import MISSING_WORDS, are_numbers

_MOST_ABOVE = 40  # rows above a known header, or of notes under any


class Arranged(NamedTuple):
    layout: Layout
    known: Known = PLAIN
    above: Cells | None = None  # the rows above the header that describe the samples


@dataclass(frozen=True)
class Table:
    """A row for each sample."""

    path: Path
    data: pd.DataFrame
    read: dict[str, Any]  # as `source_of` gives it
    given: str | None = None  # the column of ids that the user names, if this table has it
    usual: str | None = None  # the one that its layout names
    ids: Finding | None = None  # where the ids were found, once they are the index
    transposed: bool = False
    descriptions: list[str] = field(default_factory=list)  # columns that are not features
    left_out: list[str] = field(default_factory=list)  # the file's columns about the features
    doubtful: bool = False  # only their numbers say that the file's columns are samples


def arrange(cells: Cells) -> Arranged:
    """The table in the first known layout that fits it, or else as a plain one."""
    given, rest = cells.reading.header_line, from_header_line(cells)
    rows, start = list(map(blanked, cells.head(_MOST_ABOVE))), len(cells) - len(rest)
    is_fixed = given or cells.stored is not None
    known, at = recognise(rows, list(range(start, len(rows)))[: 1 if is_fixed else None])
    if at is None:
        return Arranged(headed(rest, 0 if is_fixed else None))
    layout = headed(cells[at:], 0, may_repeat=True)
    wide = [n for n, row in enumerate(rows[:at]) if any(row[1:]) and row[0][:1] != "#"]
    if (known.labelled or known.blocks) and wide:
        return Arranged(layout, known, cells[wide])
    if wide and not given:
        named = [name for name in layout.names if name]
        if len(set(named)) < len(named) and not known.repeats:  # groups, under a line of ids
            return Arranged(headed(rest, None))
        warn_of_title(cells.path, layout.line)
    return Arranged(layout, known)


def blanked(row: Iterable[str]) -> list[str]:
    return ["" if cell.strip() in MISSING_WORDS else cell.strip() for cell in row]


def by_rows(arranged: Arranged, isolate: str | None = None) -> Table:
    """The table as it lies. The columns of ids and of isolates stay text."""
    layout, known = arranged.layout, PLAIN if arranged.known.in_rows else arranged.known
    path, reading = layout.cells.path, layout.cells.reading
    names = column_names(path, _qualified(layout.names) if known.repeats else layout.names)
    usual = next((names[j] for j in places(known.ids, names)), None)
    if (data := layout.cells.stored) is None:
        layout = _without_notes(replace(layout, names=names), reading.id_column or usual)
        data = tabulate(layout, ids=[reading.id_column, isolate, usual])
    start = max(places(known.after, names), default=-1) + 1
    given = in_any_case(data.columns, reading.id_column) if reading.id_column else None
    return Table(
        path,
        merge_labels(path, data, reading.keep_case),
        source_of(layout, id_column=given or usual) | {"layout": known.program or None},
        given=given,
        usual=usual,
        descriptions=[
            name for j, name in enumerate(names) if j < start or fits(known.others, name)
        ],
    )


def _qualified(names: list[str]) -> list[str]:
    """Each name that repeats, after that of the column which it follows."""
    found, owner = [], ""
    for name, repeats in zip(names, pd.Index(names).duplicated(keep=False), strict=True):
        owner = owner if repeats else name
        found.append(f"{owner} {name}" if repeats and name else name)
    return [own if name else "" for name, own in zip(names, unique_names(found), strict=True)]


def _without_notes(layout: Layout, id_column: str | None) -> Layout:
    """Leave out the lines under the header that have no id, and give units, classes or limits."""
    rows = [blanked(row) for row in layout.cells.head(_MOST_ABOVE)]
    key = next((j for j, name in enumerate(layout.names) if ID_NAME.fullmatch(name)), 0)
    if given := in_any_case(layout.names, id_column):
        key = layout.names.index(given)
    firsts = ["".join(row[key : key + 1]) for row in rows]
    count = next(
        (n for n, cell in enumerate(firsts) if cell and not fits(f"{NOTES}|class", cell)), 0
    )
    if not count:
        return layout
    numeric = are_numbers(list(layout.words(count, slice(None))))

    def is_note(row: int) -> bool:
        cells = blanked(layout.words(row, numeric))
        words = np.array(list(map(bool, cells)), bool) & ~are_numbers(cells)
        # A row 'Class' alone may give the samples' classes, in a table that lies the other way.
        return (not firsts[row] and words.sum() > len(cells) / 2) or bool(places(NOTES, rows[row]))

    if not any(map(is_note, range(count))):
        return layout
    warn(Finding("header.notes", path=layout.cells.path, lines=layout.cells.lines[:count]))
    return replace(layout, cells=layout.cells[count:], places=layout.places[count:])
