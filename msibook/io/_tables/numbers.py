"""Which cells hold numbers, in any country's spelling."""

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
# The first pattern that fits gives a cell its kind; then come the marks to drop and the decimal.
_FORMS = (
    (WHOLE, r"0|[1-9]\d{0,14}", "", "."),
    (MAYBE_POINT, r"[1-9]\d{0,2}\.\d{3}", "", "."),
    (POINT, rf"(\d+\.\d*|\.\d+){_EXPONENT}", "", "."),
    (MAYBE_COMMA, r"[1-9]\d{0,2},\d{3}", "", ","),
    (COMMA, rf"\d*,\d+{_EXPONENT}", "", ","),
    (CODE, r"\d+", "", "."),
    (WHOLE, rf"\d+{_EXPONENT}|[iI]nf", "", "."),
    (POINT, _GROUPS % "," + r"(\.\d*)?|[1-9]\d?(,\d\d)+,\d{3}(\.\d*)?", ",", "."),
    (COMMA, _GROUPS % r"\." + r"(,\d*)?", r"\.", ","),
    (WHOLE, _GROUPS % "[ '’\xa0\u202f\u2009]", r"[^\d+-]", "."),
    (POINT, _GROUPS % "[ '’\xa0\u202f\u2009]" + r"\.\d*", r"[^\d.+-]", "."),
    (COMMA, _GROUPS % "[ '’\xa0\u202f\u2009]" + r",\d*", r"[^\d,+-]", ","),
)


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
    return (classify(pa.array(cells, pa.large_string()))[0] & NUMBER) > 0
