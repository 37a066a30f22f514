"""From cells to a layout: the header among titles and comments, and the rows under it."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ..._core.errors import InputError, check_count, warn
from ..._core.findings import Finding
from .cells import SAMPLE_ROWS, Cells, Layout, extent
from .labels import column_names, tidy
from .numbers import MISSING_WORDS, are_numbers

Rows = list[list[str]]
SOURCE = ("file", "layout", "sheet", "header_line", "id_column", "name_column")


def find_layout(cells: Cells) -> Layout:
    """The plain table among a file's cells."""
    cells = from_header_line(cells)
    return headed(cells, 0 if cells.reading.header_line else None)


def from_header_line(cells: Cells) -> Cells:
    """The cells from the line that the user names, less the empty lines that R fills with NA."""
    path, line = cells.path, cells.reading.header_line
    if len(cells.sheets) > 1 and cells.reading.sheet is None:
        sheets = {"count": len(cells.sheets), "sheets": cells.sheets, "sheet": cells.sheet}
        warn(Finding("workbook.sheets", path=path, setting={path.name: "NAME"}, **sheets))
    if line is not None:
        check_count("header_line", line)
        cells = cells[cells.rows.line >= line] if cells.stored is None else cells
    start = 0
    for at in range(min(len(cells), SAMPLE_ROWS)):
        row = cells[at:].head(1)[0]
        if len(row) > 1 and all(cell.strip() in MISSING_WORDS for cell in row):
            start = at + 1
        elif _filled(row) > 1:
            break
    if start == len(cells):
        raise InputError.of("header.past_end" if line else "header.empty", path=path)
    return cells[start:] if start else cells


def headed(cells: Cells, at: int | None, may_repeat: bool = False) -> Layout:
    """The table whose header is this row; by default the first that is no title or comment."""
    rows = cells.head(SAMPLE_ROWS)
    if at is None:
        at = _find_header(cells, rows)
    header, *below = rows[at:]
    header[0] = re.sub(r"^\s*#\s*(?=\S)", "", header[0])
    if cells.separator != "," and _has_row_names(header, below):
        warn(Finding("header.short", path=cells.path))
        header.insert(0, "")
    if len(header) == 1 and below and _is_unsplit(rows[at:]):
        raise InputError.of("header.unsplit", path=cells.path)
    names = list(map(tidy, header)) if may_repeat else column_names(cells.path, header)
    return replace(under(header, cells[at + 1 :], names), line=int(cells.rows.line[at]))


def source_of(layout: Layout, **columns: Any) -> dict[str, Any]:
    """What was read, for ``attrs["read"]``. What does not apply to the file is None."""
    cells = layout.cells
    line = layout.line if cells.stored is None else None
    found = {"file": cells.path.name, "sheet": cells.sheet, "header_line": line}
    return dict.fromkeys(SOURCE) | found | columns


def describe_source(source: dict[str, Any]) -> Finding:
    """The same as a sentence."""
    known = {key: value for key, value in source.items() if key != "file" and value is not None}
    parts = [Finding(f"read.{key}", value=value) for key, value in known.items()]
    return Finding("read.source" if parts else "read.whole", file=source["file"], parts=parts)


def under(header: list[str], cells: Cells, names: list[str] | None = None) -> Layout:
    """These rows as a table. One of another length would shift values, so it is refused."""
    path, width = cells.path, len(header)
    cells = _without_comments(header, cells)
    if not cells:
        raise InputError.of("header.no_rows", path=path)
    rows = cells.rows
    if len(wrong := rows[(rows.length < extent(header)) | (rows.extent > width)]):
        line, count = int(wrong.line[0]), int(wrong.length[0])
        raise InputError.of("header.ragged", path=path, line=line, count=count, width=width)
    layout = Layout(cells, names or header, cells.places(width))
    repeats = np.arange(len(rows))
    for column, name in enumerate(header):
        if len(repeats):
            repeats = repeats[layout.words(repeats, column) == name]
    if len(repeats) and width > 1:
        raise InputError.of("header.repeated", path=path, line=cells.lines[repeats[0]])
    return layout


def _without_comments(header: list[str], cells: Cells) -> Cells:
    """'#1' may be an id, so a comment is a short row, or a lone cell that starts with '# '."""
    firsts = cells.text.take(cells.rows.start)
    needed, comments, kept = extent(header), [], np.ones(len(cells), bool)
    for at in np.flatnonzero(pc.match_substring(firsts, "#")):
        first, row = firsts[at].as_py(), cells.rows[at]
        lone = first.startswith("# ") and row.extent == 1
        if len(header) > 1 and _is_comment(first) and (row.length < needed or lone):
            kept[at] = False
            comments.append(int(row.line))
    if comments:
        warn(Finding("header.comments", path=cells.path, count=len(comments), line=comments[0]))
    return cells[kept]


def _find_header(cells: Cells, rows: Rows) -> int:
    """The first row that is neither a comment nor a title, unless the comment above it is."""
    plain = [at for at, row in enumerate(rows) if not _is_comment(row[0])] or [0]
    length = Counter(len(rows[at]) for at in reversed(plain)).most_common(1)[0][0]
    body = [rows[at] for at in plain if len(rows[at]) == length]
    at = next(_not_titles(rows, plain, body), plain[0])
    if at and _is_commented_header(rows, at - 1, max(map(_filled, body))):
        return at - 1
    line = cells.lines[at]
    if _lacks_names(rows[at], min(map(_margin, body))):
        setting = {cells.path.name: line}
        raise InputError.of("header.only_numbers", path=cells.path, line=line, setting=setting)
    titles = [rows[before] for before in plain if before < at]
    padded = any(len(title) == len(rows[at]) for title in titles)
    if any(_filled(title) > 1 for title in titles) or (padded and _is_data(rows, at)):
        warn_of_title(cells.path, line)
    return at


def warn_of_title(path: Path, line: int) -> None:
    warn(Finding("header.title", path=path, count=line - 1, line=line, setting={path.name: "N"}))


def _not_titles(rows: Rows, places: list[int], body: Rows) -> Iterator[int]:
    """Those of the places whose rows are not much narrower than the rows of the ``body``."""
    left, right = min(map(_margin, body)), max(map(extent, body))
    full = max(map(_filled, body))
    for at in places:
        row = rows[at]
        if len(row) < right and at + 1 < len(rows):  # as R's header, which is one cell short
            is_title = _filled(row) == 1 or not _is_data(rows, at + 1)
        else:
            is_full = _filled(row) >= full or (_margin(row) > left and extent(row) == right)
            is_merged = any(one == other != "" for one, other in pairwise(row))
            # It may name groups of columns, above the names themselves and then the numbers.
            numbers = [are_numbers(below).any() for below in rows[at + 1 : at + 3]]
            spanning = numbers == [False, True] and _filled(rows[at + 1]) == full
            is_title = spanning and is_merged if is_full else spanning or _filled(row) <= full / 2
        if not is_title:
            yield at


def _is_commented_header(rows: Rows, at: int, full: int) -> bool:
    """Whether a comment names the columns: it is as wide as they, and no other header follows."""
    row = rows[at]
    if not (_is_comment(row[0]) and _filled(row) == full == extent(row)):
        return False
    tight = re.match(r"#(\w|$)", row[0].strip()) and full > 1  # '#SampleID', or '#' alone
    next_heads_numbers = at + 2 < len(rows) and are_numbers(rows[at + 2]).any()
    return bool(tight and not next_heads_numbers) or _is_data(rows, at + 1)


def _lacks_names(row: list[str], margin: int) -> bool:
    """Whether a row is all numbers, and they are not in order as the axis of spectra is."""
    words = [cell for cell in row if cell.strip()]
    if len(words) != extent(row) - margin or not are_numbers(words).all():
        return False
    axis = pd.to_numeric(pd.Series(words).str.replace(",", "."), errors="coerce")
    ordered = axis.is_monotonic_increasing or axis.is_monotonic_decreasing
    return len(words) < 3 or not (ordered and axis.is_unique)


def _is_data(rows: Rows, at: int) -> bool:
    """Whether a row has numbers wherever the next one has."""
    numbers = are_numbers(rows[at])
    if at + 1 == len(rows) or len(rows[at + 1]) != len(rows[at]):
        return bool(numbers.all())
    blank = np.array([cell.strip() in MISSING_WORDS for cell in rows[at]])
    return bool(numbers.any() and (numbers | blank)[are_numbers(rows[at + 1])].all())


def _has_row_names(header: list[str], below: Rows) -> bool:
    """R's write.table gives the row names no header cell."""
    longer = all(len(row) == len(header) + 1 for row in below)
    used = any(row[-1].strip() for row in below)
    return longer and used and len({row[0] for row in below}) == len(below)


def _is_unsplit(rows: Rows) -> bool:
    """Whether one column is really several, with numbers between spaces or bars."""
    pieces = [re.split(r"[\s|]+", row[0].strip()) for row in rows]
    return len(set(map(len, pieces))) == 1 and are_numbers(pieces[1]).sum() > 1


def _is_comment(first_cell: str) -> bool:
    return first_cell.strip().startswith("#") and first_cell.strip() not in MISSING_WORDS


def _filled(row: list[str]) -> int:
    return sum(map(bool, map(str.strip, row)))


def _margin(row: list[str]) -> int:
    """The number of blank cells at the start."""
    return next(n for n, cell in enumerate(row) if cell.strip())
