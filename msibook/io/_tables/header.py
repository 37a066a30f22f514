"""Finding a table's header among titles and comments, and the rows that belong under it."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

import numpy as np
import pandas as pd

from ..._core.errors import InputError, warn
from .cells import MISSING_WORDS, Style, are_numbers
from .labels import column_names
from .text import SAMPLE_ROWS, Row


def split_header(
    path: Path, rows: Iterator[Row], style: Style, header_line: int | None = None
) -> tuple[list[str], Iterator[Row]]:
    """The column names, and the rows under them."""
    if header_line is not None:
        rows = (row for row in rows if row[0] >= header_line)
    sample = list(islice(rows, SAMPLE_ROWS))
    if not sample:
        raise InputError(f"{path} is empty{' from that line on' if header_line else ''}.")
    at = 0 if header_line else _find_header(path, sample)
    header, below = list(sample[at][1]), [cells for _, cells in sample[at + 1 :]]
    header[0] = re.sub(r"^\s*#\s*(?=\S)", "", header[0])
    if style.separator != "," and _has_row_names(header, below):
        warn(f"{path}: the header is one cell short, so the first column was named 'index'.")
        header.insert(0, "")
    if len(header) == 1 and below:
        pieces = [re.split(r"[\s|]+", cells[0].strip()) for cells in (header, *below)]
        if len({len(p) for p in pieces}) == 1 < len(pieces[0]) and sum(are_numbers(pieces[1])) > 1:
            raise InputError(
                f"{path} must separate its columns by one of commas, semicolons, tabs or spaces."
            )
    return column_names(path, header), fit_rows(path, header, chain(sample[at + 1 :], rows))


def fit_rows(path: Path, header: list[str], rows: Iterable[Row]) -> Iterator[Row]:
    """Rows as long as the header. One of another length would shift values, so it is refused."""
    width, needed, comments = len(header), _extent(header), []
    for line, cells in rows:
        if cells[0].startswith("#q2:"):  # QIIME 2 gives the columns' types in this line
            continue
        padded = cells[0].startswith("# ") and _extent(cells) == 1  # '#1' may be an id
        if width > 1 and _is_comment(cells) and (len(cells) < needed or padded):
            comments.append(line)
            continue
        if len(cells) != width:
            if len(cells) < needed or _extent(cells) > width:
                raise InputError(
                    f"{path}, line {line} has {len(cells)} cells, but the header has {width}. "
                    "Look for a lost value, an extra separator, a note or a file cut short."
                )
            cells = (cells + [""] * width)[:width]
        if cells == header and width > 1:
            raise InputError(f"{path}, line {line} repeats the header. Delete that line.")
        yield line, cells
    if comments:
        warn(
            f"{path}: {len(comments)} comment line(s) under the header were skipped, "
            f"first line {comments[0]}."
        )


def _extent(cells: list[str]) -> int:
    """The number of cells up to the last that holds anything."""
    return next((n for n in range(len(cells), 0, -1) if cells[n - 1].strip()), 0)


def _filled(cells: list[str]) -> int:
    return sum(map(bool, map(str.strip, cells)))


def _is_comment(cells: list[str]) -> bool:
    first = cells[0].strip()
    return first.startswith("#") and first not in MISSING_WORDS


def _has_row_names(header: list[str], below: list[list[str]]) -> bool:
    """R's write.table gives the row names no header cell."""
    longer = all(len(cells) == len(header) + 1 for cells in below)
    used = any(cells[-1].strip() for cells in below)
    return longer and used and len({cells[0] for cells in below}) == len(below)


def _is_data(cells: list[str], below: list[list[str]]) -> bool:
    """Whether a row has numbers wherever the next one has."""
    numbers = are_numbers(cells)
    if not below or len(below[0]) != len(cells):
        return bool(numbers.all())
    blank = np.array([cell.strip() in MISSING_WORDS for cell in cells])
    return bool(numbers.any() and (numbers | blank)[are_numbers(below[0])].all())


def _find_header(path: Path, sample: list[Row]) -> int:
    """The first row that is neither a comment nor a title, which is a row much narrower."""
    rows = [cells for _, cells in sample]
    plain = [at for at, cells in enumerate(rows) if not _is_comment(cells)] or [0]
    length = Counter(len(rows[at]) for at in reversed(plain)).most_common(1)[0][0]
    body = [rows[at] for at in plain if len(rows[at]) == length]
    widest, extent = max(map(_filled, body)), max(map(_extent, body))
    margin = min(_filled_from(cells) for cells in body)

    def is_title(at: int) -> bool:
        cells = rows[at]
        if len(cells) < extent and at + 1 < len(rows):
            return _filled(cells) == 1 or not _is_data(rows[at + 1], rows[at + 2 :])
        corner = _filled_from(cells) > margin and _extent(cells) == extent
        if corner or _filled(cells) >= widest:
            return False
        # Names for groups of columns, above the names themselves and then the numbers.
        numbers = [bool(are_numbers(row).any()) for row in rows[at + 1 : at + 3]]
        spanning = numbers == [False, True] and _filled(rows[at + 1]) == widest
        return spanning or _filled(cells) <= widest / 2

    at = next((at for at in plain if not is_title(at)), plain[0])
    line, cells = sample[at]
    above = rows[at - 1] if at else []
    if above and _is_comment(above) and _filled(above) == widest == _extent(above):
        tight = re.match(r"#(\w|$)", above[0].strip()) and widest > 1  # '#SampleID', or '#' alone
        heads_numbers = any(are_numbers(row).any() for row in rows[at + 1 : at + 2])
        if (tight and not heads_numbers) or _is_data(cells, rows[at + 1 :]):
            return at - 1
    words = [cell for cell in cells if cell.strip()]
    if len(words) == _extent(cells) - margin and are_numbers(words).all():
        masses = pd.to_numeric(pd.Series(words).str.replace(",", "."), errors="coerce")
        ordered = masses.is_monotonic_increasing or masses.is_monotonic_decreasing
        if len(words) < 3 or not (ordered and masses.is_unique):
            raise InputError(
                f"{path}, line {line} holds only numbers where the column names should be. Add a "
                "line of names. If these are the names, put a word such as 'mz' before each, or in "
                f"Python call read_table(path, header_line={line})."
            )
    titles = [rows[before] for before in plain if before < at]
    padded = any(len(title) == len(cells) for title in titles)
    if any(_filled(title) > 1 for title in titles) or (padded and _is_data(cells, rows[at + 1 :])):
        warn(
            f"{path}: the {line - 1} line(s) above line {line} were taken as a title. "
            "If the column names are elsewhere, delete the lines above them, or in Python call "
            "read_table(path, header_line=...)."
        )
    return at


def _filled_from(cells: list[str]) -> int:
    return next(n for n, cell in enumerate(cells) if cell.strip())
