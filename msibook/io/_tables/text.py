"""Delimited text as rows of cells: its packing, encoding and separator."""

import csv
import gzip
import io
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain, islice, tee
from pathlib import Path

import numpy as np

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from .. import _guard
from .._guard import check_size, parsing
from .cells import BETWEEN, SAMPLE_ROWS, Row

# Other code pages cannot be told from Windows-1252 by the few words in a table of numbers.
_ENCODINGS = "ascii utf-8 utf-8-sig utf-16 utf-16-le utf-16-be utf-32 cp1252"
_MARKS = b"\n\r,;\t "  # the ends of lines, and then the separators


def text_rows(path: Path, encoding: str | None) -> tuple[str, Iterator[Row]]:
    """The separator and the rows."""
    lines, ahead = tee(text_lines(path, encoding))
    separator = _separator(list(islice(filter(str.strip, ahead), SAMPLE_ROWS)))
    return separator, _split(path, lines, separator)


def text_lines(path: Path, encoding: str | None = None) -> Iterator[str]:
    raw = _unpack(path)
    codec = encoding or text_encoding(raw)
    tried = encoding or "UTF-8, UTF-16 or Windows-1252"
    not_text = InputError.of("text.not_text", path=path, encoding=tried)
    if codec is None:
        raise not_text
    if codec == "cp1252" and not encoding and (accent := re.search(rb"[\x80-\xff]", raw)):
        line = raw.count(b"\n", 0, accent.start()) + 1
        text = raw[max(0, accent.start() - 8) : accent.end() + 8].decode(codec)
        warn(Finding("text.windows", path=path, line=line, text=text))
    try:
        for text in io.TextIOWrapper(io.BytesIO(raw), codec):
            if BETWEEN in text:
                raise not_text
            yield text.strip("\ufeff\x1a")
    except LookupError:
        raise InputError.of("text.no_encoding", encoding=encoding) from None
    except UnicodeError:
        raise not_text from None


def text_encoding(raw: bytes) -> str | None:
    """The name of the codec, or None if the bytes are not text."""
    import chardet

    return chardet.detect(
        raw.removesuffix(b"\x1a"),  # the end of a file in DOS
        max_bytes=len(raw) + 1,  # the only accent may be in the last row
        include_encodings=_ENCODINGS.split(),
        no_match_encoding=None,
        compat_names=False,
    )["encoding"]


def _unpack(path: Path) -> bytes:
    """The file's bytes, which are measured against the limits before they are held."""
    check_size("limit.bytes", path, path.stat().st_size, _guard.MOST_BYTES)
    counts = np.zeros(len(_MARKS), np.int64)
    with parsing(path, "a table"), path.open("rb") as file:
        source = gzip.GzipFile(fileobj=file) if file.peek().startswith(b"\x1f\x8b") else file
        while piece := source.read(1 << 18):
            counts += [np.count_nonzero(np.frombuffer(piece, np.uint8) == mark) for mark in _MARKS]
            check_size("limit.bytes", path, source.tell(), _guard.MOST_BYTES)
            check_size("limit.rows", path, lines := max(counts[:2]), _guard.MOST_PIXELS)
            check_size("limit.cells", path, lines + max(counts[2:]), _guard.MOST_VALUES)
        source.seek(0)
        return source.read()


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
    # Beside a tab or a semicolon, a comma inside a number is its decimal mark.
    body = [re.sub(r"\d,(?=\d)", "0", own) if re.search("[\t;]", own) else own for own in body]
    return max("\t;,", key=lambda separator: _regularity(body, separator))


def _regularity(lines: list[str], separator: str) -> float:
    """The lines that split at all, for an export's header may be shorter; then those alike."""
    widths: Counter[int] = Counter()
    with suppress(csv.Error):  # reported with its line if this separator is chosen
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        widths.update(len(cells) for cells in rows if len(cells) > 1)
    return widths.total() + 0.5 * max(widths.values(), default=0)


def _is_spaced(lines: list[str]) -> bool:
    """Whether spaces separate the columns. One column of names such as 'mouse 1' has them too."""
    bare = [re.sub(r'"[^"]*"', '""', line) for line in lines]
    rows = [line.split() for line in bare]
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0] if rows else 0
    usual = [cells for cells in rows if len(cells) == width]
    if width < 2 or len(usual) < len(rows) / 2:
        return False
    if any(re.search(r"[\t;]|\D,|,\D", line.strip()) for line in bare):
        return False
    numbers = sum(bool(re.fullmatch(r"[+-]?[\d.,]+(e[+-]?\d+)?|NA", cell)) for cell in usual[-1])
    return any('""' in cells for cells in rows) or numbers > 1 or (numbers == 1 and width > 2)


def _split(path: Path, lines: Iterator[str], separator: str) -> Iterator[Row]:
    """The csv module splits a line with quotes or padding; Arrow the others, twice as fast."""
    padding = re.compile(rf'(?<=[^"]") +(?=[{separator}]|$)')
    if separator == " ":  # '# x y' must have as many cells as the rows under it
        lines = (re.sub(r"^# +", "#", line.strip(" \n")) + "\n" for line in lines)
    number = 1
    for line in lines:
        row, taken = line.removesuffix("\n").replace(separator, BETWEEN), 1
        # A lone quotation mark in a comment must not swallow the table.
        is_quoted = '"' in line and not (line.startswith("#") and line.count('"') % 2)
        if is_quoted or (" " in line and '"' not in line and f"{separator} " in separator + line):
            ahead = chain([line], lines)  # a quoted cell may go on in the next lines
            tidy = (padding.sub("", own) if '" ' in own else own for own in ahead)
            reader = csv.reader(tidy, delimiter=separator, skipinitialspace=True, strict=True)
            try:
                row, taken = BETWEEN.join(next(reader)), reader.line_num
            except csv.Error as error:
                place = {"path": path, "line": number}
                raise InputError.of("text.open_quote", cause=str(error), **place) from None
        if not (number == 1 and row.startswith("sep=")):
            yield number, row
        number += taken
