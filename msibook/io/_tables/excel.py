"""The sheets of an Excel workbook as rows of cells. Formulas and macros are never run."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice, pairwise, product
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell.read_only import ReadOnlyCell
from openpyxl.utils import get_column_letter
from openpyxl.worksheet._reader import FORMULA_TAG, VALUE_TAG, WorkSheetParser

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from .. import _guard
from .._guard import check_size, parsing
from .cells import BETWEEN, Row

_FAR = 100  # empty columns; what lies beyond so many is no part of the table
_PENDING = "\0"  # the text of a formula that has no result


class _Sheet(WorkSheetParser):
    """openpyxl's own rows are padded to their last cell, and hide formulas and merged cells."""

    def __init__(self, page: Any, is_stale: bool) -> None:
        book = page.parent
        formats = book._date_formats, book._timedelta_formats
        super().__init__(page._get_source(), page._shared_strings, True, book.epoch, *formats)
        self.page, self.placeholders = page, ("", "0", "0.0") if is_stale else ("",)

    def parse_cell(self, element: Any) -> tuple[int, str]:
        cell = super().parse_cell(element)
        if element.find(FORMULA_TAG) is not None:
            result = element.findtext(VALUE_TAG)
            is_number = element.get("t", "n") == "n"
            if (result is None and not cell["value"]) or (
                is_number and result in self.placeholders
            ):
                return cell["column"], _PENDING
        return cell["column"], _as_text(ReadOnlyCell(self.page, **cell))

    def filled(self) -> Iterator[tuple[int, dict[int, str]]]:
        """Each row that holds anything, with its texts by column."""
        for line, cells in self.parse():
            if texts := {column: text for column, text in cells if text.strip()}:
                yield line, texts


def excel_sheets(path: Path) -> tuple[dict[str, Callable[[], list[Row]]], str | None]:
    """A reader for each sheet that holds anything, hidden ones last; and the first table's name."""
    with _parsing(path):
        is_stale = _inspect(path)
        content = io.BytesIO(path.read_bytes())
        book = openpyxl.load_workbook(content, read_only=True, keep_links=False)
        sheets: dict[str, Callable[[], list[Row]]] = {}
        tables = []
        for page in sorted(book.worksheets, key=lambda page: page.sheet_state != "visible"):
            if start := list(islice(_Sheet(page, is_stale).filled(), _FAR)):
                sheets[page.title] = partial(_rows, path, page, is_stale)
            if sum(len(texts) > 1 for _, texts in start) > 1:  # as a cover sheet seldom has
                tables.append(page.title)
    return sheets, next(iter(tables or sheets), None)


@contextmanager
def _parsing(path: Path) -> Iterator[None]:
    with parsing(path, "an Excel workbook (.xlsx)"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and drawings
        yield


def _inspect(path: Path) -> bool:
    """Refuse a workbook that is unsafe to parse; say whether it asks to be calculated again."""
    is_stale = False
    with zipfile.ZipFile(path) as archive:
        size = max(path.stat().st_size, sum(part.file_size for part in archive.infolist()))
        check_size("limit.bytes", path, size, _guard.MOST_BYTES)
        for name in filter(lambda name: name.endswith((".xml", ".rels")), archive.namelist()):
            with archive.open(name) as part:
                text = b""
                while piece := part.read(1 << 22):
                    text = text[-200:] + piece.replace(b"\0", b"")
                    if b"<!ENTITY" in text:
                        raise InputError.of("workbook.entities", path=path)
                    # openpyxl takes this for true wherever a workbook does not say.
                    is_stale |= bool(re.search(rb"""fullCalcOnLoad=["'](1|true)""", text))
    return is_stale


def _rows(path: Path, page: Any, is_stale: bool) -> list[Row]:
    """The rows that hold anything, all of one length."""
    with _parsing(path):
        sheet = _Sheet(page, is_stale)
        rows = dict(sheet.filled())
        for line, texts in rows.items():
            for column in (column for column in texts if texts[column] == _PENDING):
                cell = f"{get_column_letter(column)}{line}"
                raise InputError.of("workbook.no_result", path=path, cell=cell)
        used = sorted(set().union(*rows.values()))
        width = next((left for left, right in pairwise(used) if right - left > _FAR), used[-1])
        check_size("limit.cells", path, len(rows) * width, _guard.MOST_SHEET_CELLS)
        for merged in sheet.merged_cells.mergeCell if sheet.merged_cells else ():
            _spread(rows, merged, width)
        columns = range(1, width + 1)
        found = [(n, BETWEEN.join([own.get(j, "") for j in columns])) for n, own in rows.items()]
    if width < used[-1]:
        far = [f"{get_column_letter(j)}{n}" for n, own in rows.items() for j in own if j > width]
        warn(Finding("workbook.far", path=path, count=len(far), cells=far))
    return found


def _spread(rows: dict[int, dict[int, str]], merged: Any, width: int) -> None:
    """Give each of the merged cells their value, unless they are a title, alone in its row."""
    first = rows.get(merged.min_row, {})
    if merged.min_col in first and (len(first) > 1 or merged.min_col == merged.max_col):
        last = min(merged.max_row, next(reversed(rows)))
        lines = filter(rows.__contains__, range(merged.min_row, last + 1))
        for line, column in product(lines, range(merged.min_col, min(merged.max_col, width) + 1)):
            rows[line][column] = first[merged.min_col]


def _as_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if type(value) not in (int, float):
        return "" if value is None else str(value)
    if abs(value) >= 1e15 or value % 1:
        return repr(float(value))
    padded = re.fullmatch("00+", cell.number_format or "")  # an id shown as 007
    return str(int(value)).zfill(len(padded[0]) if padded else 0)
