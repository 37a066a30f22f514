"""A sheet of an Excel workbook as rows of cells. Formulas and macros are never run."""

import datetime
import io
import re
import warnings
import zipfile
from itertools import islice
from pathlib import Path
from typing import Any

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from .. import _guard
from .._guard import check_size, parsing
from .cells import Row, extent


def excel_rows(path: Path, sheet: str | None) -> list[Row]:
    """The rows that hold anything, all of one length."""
    with parsing(path, "an Excel workbook (.xlsx)"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and drawings that are not read
        content = io.BytesIO(path.read_bytes())
        has_formulas = _inspect(path, content)
        pages = _pages(content, results=True)
        if sheet is not None and sheet not in pages:
            raise InputError.of("workbook.no_sheet", path=path, sheet=sheet, sheets=pages)
        filled = [name for name, page in pages.items() if any(map(any, page.values))]
        tables = [name for name in filled if _holds_table(pages[name])]
        title = sheet or [*tables, *filled, *pages][0]
        rows, width = [], 0
        for line, cells in enumerate(pages[title].iter_rows(), 1):
            texts = [_as_text(cell) for cell in cells]
            if used := extent(texts):
                rows.append((line, texts[:used]))
                width = max(width, used)
                check_size("limit.sheet", path, len(rows) * width, _guard.MOST_VALUES // 10)
        if has_formulas:
            _require_results(path, _pages(content, results=False)[title], pages[title])
    if sheet is None and len(filled) > 1:
        warn(Finding("workbook.sheets", path=path, count=len(filled), sheets=filled, sheet=title))
    return [(line, texts + [""] * (width - len(texts))) for line, texts in rows]


def _pages(content: io.BytesIO, results: bool) -> dict[str, Any]:
    """The sheets, hidden ones last, with the stored results of their formulas or the formulas."""
    import openpyxl

    book = openpyxl.load_workbook(content, read_only=True, data_only=results, keep_links=False)
    pages = sorted(book.worksheets, key=lambda page: page.sheet_state != "visible")
    for page in pages:
        page.reset_dimensions()  # some programs declare them wrongly
    return {page.title: page for page in pages}


def _holds_table(page: Any) -> bool:
    """Two rows of two cells, which a cover sheet seldom has."""
    wide = (row for row in page.values if sum(cell is not None for cell in row) > 1)
    return len(list(islice(wide, 2))) == 2


def _inspect(path: Path, content: io.BytesIO) -> bool:
    """Refuse a workbook that is unsafe to parse; say whether it has formulas."""
    has_formulas = False
    with zipfile.ZipFile(content) as archive:
        size = sum(part.file_size for part in archive.infolist())
        check_size("limit.workbook", path, size, _guard.MOST_BYTES)
        for name in archive.namelist():
            with archive.open(name) as part:
                text = b""
                while piece := part.read(1 << 22):
                    text = text[-16:] + piece.replace(b"\0", b"")
                    if b"<!ENTITY" in text and name.endswith((".xml", ".rels")):
                        raise InputError.of("workbook.entities", path=path)
                    has_formulas = has_formulas or bool(re.search(rb"[<:]f[ >]", text))
    return has_formulas


def _require_results(path: Path, formulas: Any, results: Any) -> None:
    for written, stored in zip(formulas.iter_rows(), results.iter_rows(), strict=True):
        for cell, result in zip(written, stored, strict=True):
            if cell.data_type == "f" and result.value is None and result.data_type == "n":
                raise InputError.of("workbook.no_result", path=path, cell=cell.coordinate)


def _as_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        return value.date().isoformat()
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        value = int(value)
    if type(value) is int and abs(value) >= 1e15:
        return repr(float(value))
    if type(value) is int and re.fullmatch("00+", cell.number_format or ""):
        return str(value).zfill(len(cell.number_format))  # an id shown as 007
    return str(value)
