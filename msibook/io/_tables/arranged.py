"""A table in a known layout or a plain one, and its reading when each row is a sample."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import compress
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..._core.errors import warn
from ..._core.findings import Finding
from ..._core.pixels import in_any_case
from .cells import Cells, Layout
from .columns import tabulate
from .header import from_header_line, headed, source_of, warn_of_title
from .ids import ID_NAME
from .labels import column_names, merge_labels
from .layouts import NOTES, PLAIN, Known, fits, places, recognise
from .numbers import MISSING_WORDS, NUMBER, TEXT

_MOST_ABOVE = 40  # rows above a known header, or of notes under any


class Arranged(NamedTuple):
    layout: Layout
    known: Known = PLAIN
    above: Cells | None = None  # the rows above the header that describe the samples

    @property
    def is_turned(self) -> bool:
        """Whether the layout, or the choice of a column of names, puts a feature in each row."""
        return self.known.in_rows or bool(self.layout.cells.reading.name_column)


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
        warn_of_title(cells.path, layout.line)
    return Arranged(layout, known)


def blanked(row: Iterable[str]) -> list[str]:
    return ["" if cell.strip() in MISSING_WORDS else cell.strip() for cell in row]


def by_rows(arranged: Arranged, isolate: str | None = None) -> Table:
    """The table as it lies. The columns of ids and of isolates stay text."""
    layout, known = arranged.layout, PLAIN if arranged.known.in_rows else arranged.known
    path, reading = layout.cells.path, layout.cells.reading
    if known.repeats:
        once = ~pd.Index(layout.names).duplicated(keep=False)
        layout = replace(
            layout, names=[*compress(layout.names, once)], places=layout.places[:, once]
        )
    names = column_names(path, layout.names)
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


def _without_notes(layout: Layout, id_column: str | None) -> Layout:
    """Leave out the lines under the header that have no id, and give units, classes or limits."""
    names = layout.names
    named = in_any_case(names, id_column) or next(filter(ID_NAME.fullmatch, names), None)
    ids = blanked(layout.words(slice(_MOST_ABOVE), names.index(named) if named else 0))
    if not (count := next((n for n, own in enumerate(ids) if own and not fits(NOTES, own)), 0)):
        return layout
    kinds = replace(layout, places=layout.places[: count + 1]).numbers[0]
    words, numeric = kinds[:-1] == TEXT, (kinds[-1] & NUMBER) > 0
    is_labelled = any(places(NOTES, blanked(row)) for row in layout.cells.head(count))
    is_bare = named in (names[0], id_column or "") and not words.any()  # numbers, with no id
    if not (is_labelled or is_bare or words[:, numeric].any()):
        return layout
    warn(Finding("header.notes", path=layout.cells.path, lines=layout.cells.lines[:count]))
    return replace(layout, cells=layout.cells[count:], places=layout.places[count:])
