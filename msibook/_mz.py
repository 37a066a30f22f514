"""Reading an m/z value from a feature's name."""

import re

_LABEL = re.compile(r"(?:m/?\.?z|x)?[\s_:=.]*?(\d+(?:[.,]\d+)?)", re.IGNORECASE)


def parse_mz(label: object) -> float | None:
    """The m/z in a name such as ``734.569``, ``m/z 734,569`` or ``X734.569``, else None."""
    text = str(label).strip()
    match = _LABEL.fullmatch(text)
    # x1 and X2 are variable names far more often than they are masses.
    if match is None or re.fullmatch(r"[xX]_?\d{1,2}", text):
        return None
    return float(match[1].replace(",", "."))
