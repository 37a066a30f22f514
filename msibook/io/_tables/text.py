"""Delimited text as rows of cells: its packing, encoding and separator."""

import codecs
import csv
import gzip
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import dropwhile, islice
from pathlib import Path

from ..._core.errors import InputError, warn
from .. import _guard
from .._guard import check_size, parsing

Row = tuple[int, list[str]]  # a line number and its cells

SAMPLE_ROWS = 100  # the separator and the header are judged on these
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def marked_encoding(start: bytes) -> str | None:
    """The encoding that a file's first bytes show, if they show one."""
    for mark, name in _MARKS:
        if start.startswith(mark):
            return name
    half = len(start[:200]) // 2
    for name, high in (("utf-16-le", start[1:200:2]), ("utf-16-be", start[0:200:2])):
        if half and high.count(0) > 0.8 * half:
            return name
    return None


def text_rows(path: Path, encoding: str | None = None) -> tuple[Iterator[Row], str]:
    """The rows that hold anything, and the separator."""
    raw = _unpack(path)
    encoding = _encoding(path, raw, encoding)

    def lines() -> Iterator[str]:
        above = True
        for line in io.TextIOWrapper(io.BytesIO(raw), encoding):
            line = line.strip("\ufeff\x1a")
            above = above and (line.startswith("#") or not line.strip())
            # A lone quotation mark in a comment must not swallow the table.
            yield line.replace('"', "") if above and line.count('"') % 2 else line

    sample = list(islice((line for line in lines() if line.strip()), SAMPLE_ROWS))
    separator = _separator(sample)
    return _split(path, lines(), separator), separator


def text_lines(path: Path) -> Iterator[str]:
    raw = _unpack(path)
    return (
        line.lstrip("\ufeff")
        for line in io.TextIOWrapper(io.BytesIO(raw), _encoding(path, raw, None))
    )


def _unpack(path: Path) -> bytes:
    check_size("limit.bytes", path, path.stat().st_size, _guard.MOST_BYTES)
    with parsing(path, "a table"):
        raw = path.read_bytes()
        if raw.startswith(b"\x1f\x8b"):
            size = 0
            with gzip.open(io.BytesIO(raw)) as packed:  # measured before it is held
                while piece := packed.read(1 << 24):
                    size += len(piece)
                    check_size("limit.bytes", path, size, _guard.MOST_BYTES)
            raw = gzip.decompress(raw)
    return raw


def _encoding(path: Path, raw: bytes, given: str | None) -> str:
    known = given or marked_encoding(raw[:200])
    if known is None and (raw.isascii() and b"\0" not in raw):
        return "ascii"
    for name in [known] if known else ["utf-8", "cp1252"]:
        try:
            text = raw.decode(name)
        except LookupError:
            raise InputError(f"There is no text encoding named {given!r}.") from None
        except UnicodeError:
            continue
        if "\0" in text:
            break
        if not known and name == "cp1252":
            _check_western(path, raw)
        return name
    raise InputError(
        f"{path} is not text in {known or 'UTF-8, UTF-16 or Windows-1252'}. "
        "Save it as CSV UTF-8, Excel (.xlsx) or Parquet."
    )


def _check_western(path: Path, raw: bytes) -> None:
    """Almost any bytes are Windows-1252. Pieces of UTF-8, or whole words of accents, are not."""
    foreign = re.search(rb"[\xc2\xc3][\x80-\xbf]|\xe2\x80[\x80-\xbf]|[\x80-\xff]{4}", raw)
    found = foreign or re.search(rb"[\x80-\xff]", raw)
    assert found is not None
    line = raw.count(b"\n", 0, found.start()) + 1
    text = raw[max(0, found.start() - 8) : found.end() + 8].decode("cp1252")
    remedy = "save it as CSV UTF-8, or in Python call read_table(path, encoding=...)."
    if foreign:
        raise InputError(
            f"{path} mixes encodings, or is in one that cannot be told (line {line}: {text!r}); "
            + remedy
        )
    warn(
        f"{path} is not UTF-8 and was read as Windows-1252 (line {line}: {text!r}). "
        f"If letters look wrong, {remedy}"
    )


def _separator(sample: list[str]) -> str:
    """The separator that gives most lines the same number of cells."""
    if sample and (declared := re.fullmatch(r'"?sep=([,;\t|])"?\s*', sample[0])):
        return declared[1]
    body = [line for line in sample if not line.startswith("#")] or sample
    if _is_spaced(body):
        return " "
    # A list of numbers with decimal commas is one column, not two.
    if body and "," not in body[0] and len(body) > 1:
        numbers = all(re.fullmatch(r"\s*-?\d+(,\d+)?\s*", line) for line in body[1:])
        if numbers and not any("," in line for line in sample if line.startswith("#")):
            return ";"
    for separator in "\t;":
        split_lines = list(dropwhile(lambda line: separator not in line, body))  # noqa: B023
        # If every comma is inside a number, a title with a comma must not outvote this separator.
        if len(split_lines) > 1 and all(
            separator in line and not re.search(r"\D,|,\D", line) for line in split_lines
        ):
            return separator
    scores = {}
    for separator in "\t;,":
        widths: Counter[int] = Counter()
        try:
            for cells in csv.reader(body, delimiter=separator, skipinitialspace=True):
                widths[len(cells)] += 1
        except csv.Error:
            pass  # reported with its line if this separator is chosen
        split = {width: count for width, count in widths.items() if width > 1}
        # Lines that split at all count too: an export's header lines may be the shorter.
        scores[separator] = sum(split.values()) + 0.5 * max(split.values(), default=0)
    return max(scores, key=lambda separator: scores[separator])


def _is_spaced(lines: list[str]) -> bool:
    """Whether spaces separate the columns. One column of names such as 'mouse 1' has them too."""
    bare = [re.sub(r'"[^"]*"', '""', line) for line in lines]
    if any(re.search(r"[\t;]|\D,|,\D", line.strip()) for line in bare):
        return False
    rows = [line.split() for line in bare]
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0] if rows else 0
    usual = [cells for cells in rows if len(cells) == width]
    if width < 2 or len(usual) < len(rows) / 2:
        return False
    numbers = sum(bool(re.fullmatch(r"[+-]?[\d.,]+(e[+-]?\d+)?|NA", cell)) for cell in usual[-1])
    return any('""' in cells for cells in rows) or numbers > 1 or (numbers == 1 and width > 2)


def _split(path: Path, lines: Iterable[str], separator: str) -> Iterator[Row]:
    padding = re.compile(rf'(?<=[^"]") +(?=[{separator}]|$)')
    tidy = (padding.sub("", line) if '" ' in line else line for line in lines)
    if separator == " ":  # '# x y' must have as many cells as the rows under it
        tidy = (re.sub(r"^# +", "#", line.strip(" \r\n")) + "\n" for line in lines)
    reader = csv.reader(tidy, delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if any(map(str.strip, cells)) and not (line == 1 and cells[0].startswith("sep=")):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{path}, line {line}: a quotation mark is not closed, or a cell is too long "
            f"({error}). Correct that line."
        ) from None
