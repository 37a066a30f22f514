"""Pixels that are named by their position, as in ``x3_y7`` or flexImaging's ``R00X003Y007``."""

import re
from pathlib import Path

import pandas as pd

from ..._core.errors import InputError
from .._tables.text import text_lines

_N = r"(-?\d{1,9}(?:\.\d+)?)"
_NAMES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?:[\w.]*[\s_.])?(?:R\d+)?x[\s_=:.]*{_N}[\s_,;.]*y[\s_=:.]*{_N}",
        rf"(?:xy|pixel|px|spot|pos)[\s_:]*{_N}[\s_,;x]+{_N}",
        rf"[(\[]\s*{_N}\s*[,;]\s*{_N}\s*[)\]]",
        r"X?(\d{1,9})[_x](\d{1,9})",
    )
]
_SPOT_LINE = re.compile(r"\s*-?[\d.]+\s+-?[\d.]+\s+R\d+X(\d{1,9})Y(\d{1,9})(?:\s+(.*\S))?\s*")


def position(name: object) -> tuple[float, float] | None:
    for pattern in _NAMES:
        if found := pattern.fullmatch(str(name).strip()):
            x, y = (float(text) if "." in text else int(text) for text in found.groups())
            return x, y
    return None


def read_spot_list(path: Path) -> pd.DataFrame:
    """flexImaging's list of stage position, spot name and region.

    It is no table, since its cells are separated by spaces and a region's name may hold some.
    """
    rows = {}
    for number, line in enumerate(text_lines(path), 1):
        if found := _SPOT_LINE.fullmatch(line):
            rows[number] = int(found[1]), int(found[2]), found[3]
        elif line.strip() and not line.startswith("#"):
            raise InputError(
                f"{path}, line {number} is not a spot, as '-19950 8950 R00X001Y001 01' is. "
                "Correct it."
            )
    table = pd.DataFrame.from_dict(rows, "index", columns=["x", "y", "region"])
    return table.rename_axis("line")


def is_spot_list(start: bytes) -> bool:
    """From the first bytes of a file."""
    lines = start.replace(b"\0", b"").decode("latin-1").lstrip("\xef\xbb\xbf\xff\xfe").splitlines()
    first = next((line for line in lines if line.strip() and not line.startswith("#")), "")
    return bool(_SPOT_LINE.fullmatch(first))
