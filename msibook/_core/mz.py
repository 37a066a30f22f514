"""Reading an m/z value from a feature's name, and the spacing of its isotope peaks."""

import re

CARBON_13 = 1.003355  # Da heavier than carbon-12
ISOTOPE_PPM = 15  # a peak that overlaps another is moved this far even at high resolution

MZ_COLUMNS = ("mz", "m/z", "m.z", "m_z")  # what a column of m/z values is called
NARROW = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # full-width letters and digits
_LABEL = re.compile(
    r"(?:(?:m[/._]?z|x)[\s_:=.-]*)?([0-9]{1,9}(?:[.,][0-9]+(?:e\+?0?[0-5])?)?)"
    r"(?:\s*(?:m/?z|da))?(?:\s*(?:±|\+/?-)\s*[0-9.,]+\s*(?:m?da|ppm|%)?)?",
    re.IGNORECASE,
)


def mz_text(label: object) -> str | None:
    """The digits of the m/z in a name, with a decimal point, or None if it has none."""
    text = str(label).translate(NARROW).strip()
    match = _LABEL.fullmatch(text)
    # x1 and X2 are variable names far more often than they are masses.
    if match is None or re.fullmatch(r"[xX][_.-]?\d{1,2}", text):
        return None
    digits = match[1].replace(",", ".")
    return str(float(digits)) if "e" in digits.lower() else digits


def parse_mz(label: object) -> float | None:
    """The m/z in a name such as ``734.569``, ``m/z 734,569`` or ``X734.569``, else None."""
    text = mz_text(label)
    return None if text is None else float(text)
