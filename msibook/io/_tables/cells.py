"""Deciding which columns hold numbers, and what their points and commas mean."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..._core.errors import InputError, warn
from ..._core.mz import parse_mz
from ..._core.numbers import listing
from .. import _guard
from .._guard import check_size
from .text import Row

# What a cell can be. POINT and COMMA show their decimal mark; 1.234 and 1,234 do not.
MISSING, WHOLE, POINT, COMMA, MAYBE_POINT, MAYBE_COMMA, CODE, TEXT = range(8)

MISSING_WORDS = (
    "", "NA", "N/A", "n/a", "N/a", "#N/A", "#NA", "#NV", "<NA>", "n.a.", "N.A.", "NaN", "nan",
    "NAN", "NULL", "null",
)  # fmt: skip
_EXPONENT = r"([eE][+-]?\d{1,4})?"
_GROUPS = r"[1-9]\d{0,2}(%s\d{3})+"
# The first pattern that fits gives a cell its kind; then come the marks to drop and the decimal.
_FORMS = (
    (WHOLE, r"0|[1-9]\d{0,14}", "", "."),
    (CODE, r"\d+", "", "."),
    (MAYBE_POINT, r"[1-9]\d{0,2}\.\d{3}", "", "."),
    (POINT, rf"(\d+\.\d*|\.\d+){_EXPONENT}", "", "."),
    (MAYBE_COMMA, r"[1-9]\d{0,2},\d{3}", "", ","),
    (COMMA, rf"\d*,\d+{_EXPONENT}", "", ","),
    (WHOLE, rf"\d+{_EXPONENT}|[iI]nf", "", "."),
    (POINT, _GROUPS % "," + r"(\.\d*)?|[1-9]\d?(,\d\d)+,\d{3}(\.\d*)?", ",", "."),
    (COMMA, _GROUPS % r"\." + r"(,\d*)?", r"\.", ","),
    (WHOLE, _GROUPS % "[ '’\xa0\u202f\u2009]", r"[^\d+-]", "."),
    (POINT, _GROUPS % "[ '’\xa0\u202f\u2009]" + r"\.\d*", r"[^\d.+-]", "."),
    (COMMA, _GROUPS % "[ '’\xa0\u202f\u2009]" + r",\d*", r"[^\d,+-]", ","),
)
ID_NAME = re.compile(
    r"(.*[\s_.-]|molecule)?ids?|(sample|subject|patient|roi|section|slide|batch|isolate|well|file"
    r"|mouse|animal|donor|participant|individual|specimen|strain|cage|litter|plate|replicate)"
    r"[\s_.-]?(id|name|no|number)?",
    re.IGNORECASE,
)
_SUMMARY = re.compile(r"((grand )?totals?|sum|mean|average):?", re.IGNORECASE)
_LIKE_AN_ID = re.compile(r"\d+([.,][1-9]\d*)?")  # 1.1 and 1.10, but not 1.0 or 1.05
_GENOTYPE = re.compile(r"wt|wild.?type|het\w*|hom\w*|ko|mut\w*|.*[+-]/[+-]|.*(genotype|allele).*")
_CHUNK = 500_000  # cells held as Python strings at one time


@dataclass(frozen=True)
class Reading:
    """What the user has said about a file; `read_table` and `read_image` explain these."""

    decimal: str | None = None
    keep_case: bool = False
    named_features: bool = False
    sheet: str | None = None
    encoding: str | None = None
    ids: str | None = None  # a column that holds ids, whatever it looks like
    covariates: tuple[str, ...] = ()  # the columns that the analysis will use
    layer: str | None = None


@dataclass(frozen=True)
class Style:
    """What is known of a file's numbers before they are read."""

    separator: str  # empty for a workbook, whose own numbers arrive with a decimal point
    decimal: str | None = None
    ids: str | None = None


def classify(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's kind and number. 1.234 and 1,234 are given as decimals."""
    text = pc.replace_substring(pc.utf8_trim_whitespace(cells), "\u2212", "-")
    kinds, values = np.full(len(text), TEXT, np.uint8), np.full(len(text), np.nan)
    places = np.arange(len(text))
    for kind, pattern, marks, decimal in _FORMS:
        fits = pc.match_substring_regex(text, f"^[+-]?({pattern})$")
        chosen = fits.to_numpy(zero_copy_only=False)
        if chosen.any():
            numbers = text.filter(fits)
            if marks:
                numbers = pc.replace_substring_regex(numbers, marks, "")
            if decimal == ",":
                numbers = pc.replace_substring(numbers, ",", ".")
            kinds[places[chosen]] = kind
            values[places[chosen]] = pc.cast(numbers, pa.float64()).to_numpy()
            text, places = text.filter(pc.invert(fits)), places[~chosen]
    blank = pc.is_in(text, pa.array(MISSING_WORDS, text.type))
    kinds[places[blank.to_numpy(zero_copy_only=False)]] = MISSING
    return kinds, values


def are_numbers(cells: list[str]) -> np.ndarray:
    return ~np.isin(classify(pa.array(cells, pa.large_string()))[0], (MISSING, TEXT))


def tabulate(
    path: Path,
    names: list[str],
    rows: Iterable[Row],
    style: Style,
    *,
    numeric: Callable[[str], bool] = lambda name: False,
    where: Callable[[int, int], str] | None = None,
) -> pd.DataFrame:
    """Type rows of equal length; the index is the line number. ``numeric`` columns must be so.

    ``where`` says where a cell is in the file, if that is not its row's line.
    """
    lines, text, kinds, values = _gather(path, len(names), rows)
    has = np.array([(kinds == kind).any(axis=0) for kind in range(TEXT + 1)])

    def cell(row: Any, column: int) -> str:
        content = text[int(row) * len(names) + column].as_py().strip()
        place = where(row, column) if where else f"line {lines[row]}, column {names[column]!r}"
        return f"{place}: {content[:40]!r}"

    def words(column: int) -> np.ndarray:
        return text.take(np.arange(column, len(text), len(names))).to_numpy(zero_copy_only=False)

    said = str(style.ids).casefold()
    is_id = np.array([bool(ID_NAME.fullmatch(n)) or n.casefold() == said for n in names])
    is_number = ~has[TEXT] & ~is_id
    may_label = np.array([not _is_quantity(name, numeric) for name in names])
    twins = {}
    for j in np.flatnonzero(is_number & may_label).tolist():
        if not has[WHOLE:, j].any():  # every pixel of a section may have the genotype 'null'
            is_number[j] = not any(map(_is_null, words(j)))
        elif has[POINT : MAYBE_COMMA + 1, j].any() and (pair := _twins(values[:, j], words, j)):
            twins[names[j]], is_number[j], is_id[j] = pair, False, True
    for j in np.flatnonzero(has[TEXT] | has[CODE]).tolist():
        if numeric(names[j]) and has[TEXT, j]:
            raise InputError(
                f"{path}, {cell(np.argmax(kinds[:, j] == TEXT), j)} is not a number. Write a "
                "number, 0 for an ion that was not detected, or NA for a missing value."
            )
        if may_label[j]:
            is_number[j] &= has[POINT : MAYBE_COMMA + 1, j].any()
    shown = {mark for mark, kind in ((".", POINT), (",", COMMA)) if has[kind, is_number].any()}
    if not shown:
        shown = _weak_signs(names, has[:, is_number], style)

    if found := find_summary(text, kinds, values):
        raise InputError(f"{path}, {cell(*found)} sums up the rows above. Delete it.")

    columns: dict[str, Any] = {}
    strays, guessed, nulls = [], [], []
    for j, name in enumerate(names):
        if not name and not has[WHOLE:, j].any():
            continue
        name = name or ("index" if not columns and "index" not in names else f"column {j + 1}")
        if is_number[j]:
            column, kind = values[:, j], kinds[:, j]
            mark, sure = _decimal_mark(has[:, j], shown, style)
            wrong, grouped = (COMMA, MAYBE_COMMA) if mark == "." else (POINT, MAYBE_POINT)
            if mark is None:
                row = np.argmax((kind == MAYBE_POINT) | (kind == MAYBE_COMMA))
                raise InputError(
                    f"{path}, {cell(row, j)} could be a decimal or thousands. Give decimal='.' "
                    "or decimal=',', or save the file without thousands separators."
                )
            if has[wrong, j]:
                raise InputError(
                    f"{path}, {cell(np.argmax(kind == wrong), j)} does not use the decimal mark "
                    f"{mark!r}, as other numbers do. Write all numbers one way."
                )
            if not sure:
                guessed.append(name)
            if has[grouped, j]:
                column = np.where(kind == grouped, np.rint(column * 1000), column)
            fractions = (
                has[MAYBE_POINT + MAYBE_COMMA - grouped, j] or has[POINT : COMMA + 1, j].any()
            )
            whole = not (fractions or has[MISSING, j]) and (np.abs(column) < 1e15).all()
            columns[name] = column.astype(np.int64) if whole else column
            continue
        columns[name] = _words(words(j), kinds[:, j], is_id[j])
        if _has_doubtful_null(name, columns[name]):
            nulls.append(name)
        texts = kinds[:, j] == TEXT
        if not is_id[j] and 0 < texts.sum() <= 0.5 * (kinds[:, j] != MISSING).sum():
            strays.append((int(np.argmax(texts)), j))
    if len(strays) > max(1, len(names) / 2) and not where and {row for row, _ in strays} == {0}:
        warn(
            f"{path}: {len(strays)} column(s) of numbers were kept as text, because of the words "
            f"in line {lines[0]}. If the samples are in the header, with a feature in each row, "
            "give features_in_rows=True. If those words are units, delete the line."
        )
    elif strays:
        warn(
            f"{path}: {len(strays)} column(s) of numbers were kept as text, because of cells such "
            f"as {cell(*strays[0])}. Write a number or NA there."
        )
    if twins:
        warn(
            f"{path}: {listing(twins)} was kept as text, so that labels such as "
            f"{listing(next(iter(twins.values())))} stay apart. If they are numbers, write each "
            "one way."
        )
    if nulls:
        warn(f"{path}: 'null' in {listing(nulls)} was kept as a label. Write NA if it is missing.")
    if guessed:
        warn(
            f"{path}: in {len(guessed)} column(s) ({listing(guessed)}) the point in numbers such "
            "as 1.234 was read as a decimal mark. If it marks thousands, give decimal=','."
        )
    return pd.DataFrame(columns, index=pd.Index(lines, name="line"))


def _is_quantity(name: str, numeric: Callable[[str], bool]) -> bool:
    return numeric(name) or name in ("x", "y") or parse_mz(name) is not None


def _twins(values: np.ndarray, words: Callable[[int], np.ndarray], column: int) -> list[str]:
    """Two labels, such as 1.1 and 1.10, that would become one number."""
    fraction = np.modf(values)[0]
    if ((fraction != 0) & (fraction < 0.09)).any():  # most columns of measurements end here
        return []
    spellings: dict[float, set[str]] = {}
    for word, value in dict(zip(words(column), values.tolist(), strict=True)).items():
        if not np.isnan(value):
            if not _LIKE_AN_ID.fullmatch(word.strip()):
                return []
            spellings.setdefault(value, set()).add(word.strip())
    return next((sorted(own) for own in spellings.values() if len(own) > 1), [])


def _is_null(word: Any) -> bool:
    return isinstance(word, str) and word.strip().lower() == "null"


def _has_doubtful_null(name: str, labels: np.ndarray) -> bool:
    """Databases write it for a missing value, and geneticists for a knock-out."""
    distinct = [word for word in set(labels.tolist()) if isinstance(word, str)]
    is_genotype = (_GENOTYPE.fullmatch(word.strip().lower()) for word in [name, *distinct])
    return any(map(_is_null, distinct)) and not any(is_genotype)


def _gather(
    path: Path, width: int, rows: Iterable[Row]
) -> tuple[list[int], pa.Array, np.ndarray, np.ndarray]:
    lines: list[int] = []
    waiting: list[str] = []
    chunks = []
    for line, cells in rows:
        lines.append(line)
        waiting += cells
        if len(waiting) > _CHUNK:
            check_size("limit.cells", path, len(lines) * width, _guard.MOST_VALUES)
            chunks.append(pa.array(waiting, pa.large_string()))
            waiting = []
    if not lines:
        raise InputError(f"{path} has a header but no rows.")
    chunks.append(pa.array(waiting, pa.large_string()))
    kinds, values = (np.concatenate(part) for part in zip(*map(classify, chunks), strict=True))
    return lines, pa.concat_arrays(chunks), kinds.reshape(-1, width), values.reshape(-1, width)


def find_summary(text: pa.Array, kinds: np.ndarray, values: np.ndarray) -> tuple[int, int] | None:
    """The row and column of a label such as 'Total', if one of the last rows is a sum or mean."""
    rows, width = kinds.shape
    for row in range(max(rows - 3, 1), rows):
        for column in np.flatnonzero(kinds[row] == TEXT).tolist():
            label = text[row * width + column].as_py().strip()
            if _SUMMARY.fullmatch(label) and _ends_in_summary(values[: row + 1]):
                return row, column
    return None


def _ends_in_summary(values: np.ndarray) -> bool:
    """Whether the last row holds a column's sum or mean."""
    with np.errstate(all="ignore"):
        total = np.nansum(values[:-1], axis=0)
        mean = total / np.isfinite(values[:-1]).sum(axis=0)
        return bool((np.isclose(values[-1], [total, mean], rtol=1e-3) & (total != 0)).any())


def _weak_signs(names: list[str], has: np.ndarray, style: Style) -> set[str]:
    """The decimal mark that the headers and the separator suggest, where no number shows it."""
    masses = "".join(name for name in names if parse_mz(name) is not None)
    if "," in masses:
        return {","}
    if style.separator == "," and ("." in masses or has[MAYBE_POINT].any()):
        return {"."}
    return set()


def _decimal_mark(has: np.ndarray, shown: set[str], style: Style) -> tuple[str | None, bool]:
    """A column's decimal mark (None if it cannot be told), and whether that is certain."""
    if not style.separator and has[MAYBE_POINT] and not has[COMMA] and not has[MAYBE_COMMA]:
        return ".", True
    if style.decimal and (style.separator or not has[POINT]):
        return style.decimal, True
    if has[POINT] or has[COMMA]:
        return "." if has[POINT] else ",", True
    if not (has[MAYBE_POINT] or has[MAYBE_COMMA]):
        return ".", True
    if len(shown) == 1 and style.separator:
        return next(iter(shown)), True
    if has[MAYBE_COMMA]:
        return "," if style.separator == ";" and not has[MAYBE_POINT] else None, True
    if style.separator != ";":
        return ".", True
    # Semicolons go with either mark; 987 beside 1.234 is what thousands look like.
    return None if has[WHOLE] else ".", False


def _words(words: np.ndarray, kinds: np.ndarray, is_id: bool) -> np.ndarray:
    """A column that is not a quantity: labels, ids or truth values."""
    distinct = {word.strip().lower() for word in set(words)}
    if distinct <= {"true", "false"}:
        return np.array([word.strip().lower() == "true" for word in words])
    if is_id and (kinds == WHOLE).all() and all(word.isdigit() for word in distinct):
        return np.array([int(word.strip()) for word in words])
    missing = kinds == MISSING
    if "null" in distinct and np.isin(kinds, (MISSING, TEXT)).all():
        missing &= ~np.array([_is_null(word) for word in words])
    return np.where(missing, np.nan, words)
