"""Which cells hold numbers, in any country's spelling."""

import re
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

# What a cell can be, each a bit. POINT and COMMA show their decimal mark; 1.234 and 1,234 do not.
# A CODE, such as 007, would lose digits as a number.
MISSING, WHOLE, POINT, COMMA, MAYBE_POINT, MAYBE_COMMA, CODE, TEXT = (1 << n for n in range(8))
FRACTION = POINT | COMMA | MAYBE_POINT | MAYBE_COMMA
NUMBER = WHOLE | FRACTION | CODE

MISSING_WORDS = (
    "", "NA", "N/A", "n/a", "N/a", "#N/A", "#NA", "#NV", "<NA>", "n.a.", "N.A.", "NaN", "nan",
    "NAN", "NULL", "null",
)  # fmt: skip
_EXPONENT = r"([eE][+-]?\d{1,4})?"
_GROUPS = r"[1-9]\d{0,2}(%s\d{3})+"
_GAP = "[ '’\xa0\u202f\u2009]"
# The first pattern that fits gives a cell its kind, and the mark between its thousands.
_FORMS = (
    (WHOLE, r"0|[1-9]\d{0,14}", ""),
    (MAYBE_POINT, r"[1-9]\d{0,2}\.\d{3}", ""),
    (POINT, rf"(\d+\.\d*|\.\d+){_EXPONENT}", ""),
    (MAYBE_COMMA, r"[1-9]\d{0,2},\d{3}", ""),
    (COMMA, rf"\d*,\d+{_EXPONENT}", ""),
    (CODE, r"\d+", ""),
    (WHOLE, rf"\d+{_EXPONENT}|[iI]nf", ""),
    (POINT, _GROUPS % "," + r"(\.\d*)?|[1-9]\d?(,\d\d)+,\d{3}(\.\d*)?", ","),
    (COMMA, _GROUPS % r"\." + r"(,\d*)?", r"\."),
    (WHOLE, _GROUPS % _GAP, _GAP),
    (POINT, _GROUPS % _GAP + r"\.\d*", _GAP),
    (COMMA, _GROUPS % _GAP + r",\d*", _GAP),
)
_FORM = re.compile("|".join(f"(?P<_{n}>[+-]?({form[1]}))" for n, form in enumerate(_FORMS)), re.A)


def classify(cells: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """Each cell's kind and number. 1.234 and 1,234 are given as decimals.

    A million numbers have only a few shapes, such as 99.9 and 0.999, so those are what is judged.
    """
    offsets, content = unpacked(cells)
    shapes = packed(offsets, _shapes(offsets, content)).dictionary_encode()
    forms = [_form(shape) for shape in shapes.dictionary.to_pylist()]
    which = shapes.indices.to_numpy().astype(np.intp)
    kinds = np.array([kind for kind, _ in forms], np.uint8).take(which)

    def needing(marks: str | None) -> np.ndarray:
        return np.array([own == marks for _, own in forms], bool).take(which)

    plain = packed(offsets, content.replace(b",", b"."), valid=needing(""))
    values = np.array(plain.cast(pa.float64()))
    for marks in filter(None, {own for _, own in forms}):
        chosen = needing(marks)
        text = pc.replace_substring_regex(pc.utf8_trim_whitespace(cells.filter(chosen)), marks, "")
        text = pc.replace_substring(pc.replace_substring(text, "−", "-"), ",", ".")
        values[chosen] = text.cast(pa.float64())
    return kinds, values


def are_numbers(cells: list[str]) -> np.ndarray:
    return (classify(pa.array(cells, pa.large_string()))[0] & NUMBER) > 0


def _shapes(offsets: np.ndarray, content: bytes) -> np.ndarray:
    """The content with a 9 for each digit, but for a leading 0."""
    letters = np.frombuffer(content, np.uint8)
    is_digit = letters - ord("0") < 10
    leads = np.append(True, ~is_digit)
    leads[offsets] = True
    changed = is_digit & ~(leads[:-1] & (letters == ord("0")))
    return letters + changed * (ord("9") - letters)


@lru_cache(4096)
def _form(shape: str) -> tuple[int, str | None]:
    """The kind, and a pattern of what to drop before Arrow can read it; None if it is no number."""
    bare = shape.strip().replace("−", "-")
    if not (found := _FORM.fullmatch(bare)):
        return MISSING if bare in MISSING_WORDS else TEXT, None
    kind, _, marks = _FORMS[int(str(found.lastgroup)[1:])]
    return kind, marks or ("" if bare == shape and bare.isascii() else _GAP)


def unpacked(cells: pa.Array) -> tuple[np.ndarray, bytes]:
    """Where each cell starts and the last one ends, and all their bytes."""
    offsets = np.frombuffer(cells.buffers()[1], np.int64, len(cells) + 1, 8 * cells.offset)
    return offsets - offsets[0], cells.buffers()[2][offsets[0] : offsets[-1]].to_pybytes()


def packed(offsets: Any, content: Any, valid: np.ndarray | None = None) -> pa.Array:
    """The reverse of `unpacked`, with no copy."""
    mask = None if valid is None else pa.py_buffer(np.packbits(valid, bitorder="little"))
    buffers = [mask, pa.py_buffer(offsets), pa.py_buffer(content)]
    return pa.Array.from_buffers(pa.large_string(), len(offsets) - 1, buffers)
