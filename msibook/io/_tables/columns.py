"""From a layout to data: which columns hold numbers, and what their points and commas mean."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.mz import parse_mz
from .cells import Cells, Layout
from .ids import LABEL_NAME
from .numbers import (
    CODE,
    COMMA,
    FRACTION,
    MAYBE_COMMA,
    MAYBE_POINT,
    MISSING,
    NUMBER,
    POINT,
    TEXT,
    WHOLE,
)

_FEW = 20  # columns, since pandas is slow to replace many
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)
_LIKE_AN_ID = re.compile(r"\d+([.,][1-9]\d*)?")  # 1.1 and 1.10, but not 1.0 or 1.05
_GENOTYPE = re.compile(r"wt|wild.?type|het\w*|hom\w*|ko|mut\w*|.*[+-]/[+-]|.*(genotype|allele).*")


@dataclass
class _Column:
    layout: Layout
    at: int
    name: str
    is_id: bool
    kinds: np.ndarray
    values: np.ndarray
    found: int  # the bits of all its kinds

    def has(self, kinds: int) -> bool:
        return bool(self.found & kinds)

    def first(self, kinds: int) -> Finding:
        """Its first cell of these kinds."""
        return self.layout.cell(int(np.argmax((self.kinds & kinds) > 0)), self.at)

    @cached_property
    def words(self) -> np.ndarray:
        return self.layout.column(self.at)

    @cached_property
    def distinct(self) -> set[str]:
        return {word.strip().lower() for word in set(self.words)}

    @property
    def null_is_label(self) -> bool:
        """Databases write 'null' for a missing value, and geneticists for a knock-out."""
        return not self.has(NUMBER) and "null" in self.distinct


def tabulate(
    layout: Layout, *, numeric: Callable[[str], bool] = lambda name: False, ids: Iterable[Any] = ()
) -> pd.DataFrame:
    """Give each column its type. The index is the line number.

    The ``numeric`` columns must hold numbers, and those in ``ids`` are labels whatever they hold.
    """
    path, (kinds, values) = layout.cells.path, layout.numbers
    found = np.bitwise_or.reduce(kinds, axis=0).tolist()
    given = {str(name).casefold() for name in ids if name is not None}
    columns: dict[str, _Column] = {}
    for at, name in enumerate(layout.names):
        if name or found[at] != MISSING:
            is_id = bool(LABEL_NAME.fullmatch(name)) or name.casefold() in given
            column = _Column(layout, at, name, is_id, kinds[:, at], values[:, at], found[at])
            if column.has(TEXT) and numeric(name):
                raise InputError.of("cell.not_number", path=path, cell=column.first(TEXT))
            is_first = not columns and "index" not in layout.names
            columns[name or ("index" if is_first else f"column {at + 1}")] = column
    refuse_summary(layout)

    numbers = {name: own for name, own in columns.items() if _holds_numbers(own, numeric)}
    labels = {name: own for name, own in columns.items() if name not in numbers}
    shown = _shown_marks(layout, list(numbers.values()))
    marks = {name: _decimal_mark(own, shown, layout.cells) for name, own in numbers.items()}
    data = {
        name: _as_numbers(own, marks[name] or ".") if name in numbers else _as_labels(own)
        for name, own in columns.items()
    }
    _point_out_labels(layout, labels)
    if guessed := [name for name, mark in marks.items() if mark is None]:
        warn(Finding("cell.guessed_point", path=path, count=len(guessed), names=guessed))
    changed = {name: own for name, own in data.items() if own is not columns[name].values}
    if len(data) < len(layout.names) or len(changed) > _FEW:
        return pd.DataFrame(data, index=layout.index)
    table = pd.DataFrame(values, layout.index, list(data), copy=False)  # spares a copy of them all
    for name, own in changed.items():
        table[name] = own
    return table


def refuse_summary(layout: Layout) -> None:
    """Refuse a row near the end that is labelled, say, 'Total' and holds a column's sum or mean."""
    kinds, values = layout.numbers
    for row in range(max(len(kinds) - 3, 1), len(kinds)):
        texts = np.flatnonzero(kinds[row] == TEXT)
        for column, word in zip(texts, layout.words(row, texts), strict=True):
            if _SUMMARY.fullmatch(word.strip()) and _sums_up(values[row], values[:row]):
                cell = layout.cell(row, int(column))
                raise InputError.of("cell.summary", path=layout.cells.path, cell=cell)


def _sums_up(row: np.ndarray, above: np.ndarray) -> bool:
    with np.errstate(all="ignore"):
        total = np.nansum(above, axis=0)
        mean = total / np.isfinite(above).sum(axis=0)
        return bool((np.isclose(row, [total, mean], rtol=1e-3) & (total != 0)).any())


def _holds_numbers(column: _Column, numeric: Callable[[str], bool]) -> bool:
    if column.is_id or column.has(TEXT):
        return False
    if numeric(column.name) or column.name in ("x", "y") or parse_mz(column.name) is not None:
        return True
    if column.has(FRACTION):
        return not _twins(column)
    if column.has(NUMBER):
        return not column.has(CODE)
    return not column.null_is_label  # every pixel of a section may have the genotype 'null'


def _twins(column: _Column) -> list[str]:
    """Two labels, such as 1.1 and 1.10, that would become one number."""
    fraction = np.modf(column.values)[0]
    if ((fraction != 0) & (fraction < 0.09)).any():  # most columns of measurements end here
        return []
    spellings: dict[float, set[str]] = {}
    words = column.layout.column(column.at)  # not kept, as most such columns are numbers
    for word, value in dict(zip(words, column.values.tolist(), strict=True)).items():
        if not np.isnan(value):
            if not _LIKE_AN_ID.fullmatch(word.strip()):
                return []
            spellings.setdefault(value, set()).add(word.strip())
    return next((sorted(own) for own in spellings.values() if len(own) > 1), [])


def _shown_marks(layout: Layout, numbers: list[_Column]) -> set[str]:
    """The decimal marks that the file's numbers show, or else that its header suggests."""
    shown = {m for m, kind in ((".", POINT), (",", COMMA)) if any(c.has(kind) for c in numbers)}
    if shown:
        return shown
    masses = "".join(name for name in layout.names if parse_mz(name) is not None)
    if "," in masses:
        return {","}
    has_points = "." in masses or any(column.has(MAYBE_POINT) for column in numbers)
    return {"."} if layout.cells.separator == "," and has_points else set()


def _decimal_mark(column: _Column, shown: set[str], cells: Cells) -> str | None:
    """From the user, the column, the rest of the file or the separator. None if it is a guess."""
    has, separator, given = column.has, cells.separator, cells.reading.decimal
    if not separator and has(MAYBE_POINT) and not has(COMMA | MAYBE_COMMA):
        return "."
    if given and (separator or not has(POINT)):
        return given
    if has(POINT) or not has(FRACTION):
        return "."
    if has(COMMA):
        return ","
    if len(shown) == 1 and separator:
        return next(iter(shown))
    if not has(MAYBE_COMMA) and separator != ";":
        return "."
    if not has(MAYBE_POINT) and separator == ";":
        return ","
    # Semicolons go with either mark; 987 beside 1.234 is what thousands look like.
    if not has(MAYBE_COMMA | WHOLE):
        return None
    raise InputError.of("cell.doubtful_mark", path=cells.path, cell=column.first(FRACTION))


def _as_numbers(column: _Column, mark: str) -> np.ndarray:
    wrong, thousands = (COMMA, MAYBE_COMMA) if mark == "." else (POINT, MAYBE_POINT)
    if column.has(wrong):
        path = column.layout.cells.path
        raise InputError.of("cell.other_mark", path=path, cell=column.first(wrong), mark=mark)
    values = column.values
    if column.has(thousands):
        values = np.where(column.kinds == thousands, np.rint(values * 1000), values)
    is_whole = not column.has(MISSING | (FRACTION & ~thousands)) and (np.abs(values) < 1e15).all()
    return values.astype(np.int64) if is_whole else values


def _as_labels(column: _Column) -> np.ndarray:
    """A column that is not a quantity: labels, ids or truth values."""
    if column.distinct <= {"true", "false"}:
        return np.array([word.strip().lower() == "true" for word in column.words])
    if column.is_id and column.found == WHOLE and all(map(str.isdigit, column.distinct)):
        return column.values.astype(np.int64)
    missing = column.kinds == MISSING
    if column.null_is_label:
        missing &= np.array([word.strip().lower() != "null" for word in column.words])
    return np.where(missing, np.nan, column.words)


def _point_out_labels(layout: Layout, labels: dict[str, _Column]) -> None:
    """Warn of the columns that were kept as text, but may be meant as numbers or as missing."""
    path = layout.cells.path
    free = {name: column for name, column in labels.items() if not column.is_id}
    strays = [
        column
        for column in free.values()
        if column.has(TEXT)
        and (column.kinds == TEXT).sum() <= np.count_nonzero(column.kinds & NUMBER)
    ]
    most = len(strays) > max(1, len(layout.names) / 2)
    if most and not layout.turned and all(column.kinds[0] == TEXT for column in strays):
        warn(Finding("cell.row_of_words", path=path, count=len(strays), line=layout.cells.lines[0]))
    elif strays:
        warn(Finding("cell.strays", path=path, count=len(strays), cell=strays[0].first(TEXT)))
    if twins := [name for name, own in free.items() if own.has(FRACTION) and not own.has(TEXT)]:
        warn(Finding("cell.twins", path=path, names=twins, labels=_twins(free[twins[0]])))
    if nulls := [
        name for name, own in labels.items() if own.null_is_label and not _is_genotype(own)
    ]:
        warn(Finding("cell.null", path=path, names=nulls))


def _is_genotype(column: _Column) -> bool:
    return any(map(_GENOTYPE.fullmatch, [column.name.lower(), *column.distinct]))
