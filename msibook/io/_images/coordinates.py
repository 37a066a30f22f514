"""Finding each pixel's x and y: in columns of numbers, or in a name such as ``x3_y7``."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError
from ..._core.findings import Finding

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
AXES = {axis: re.compile(rf"{axis}\s*([(\[].*[)\]])?", re.IGNORECASE) for axis in "xy"}
_BLOCK = 500_000  # values


def position(name: object) -> tuple[float, float] | None:
    """The x and y in a name such as ``(3, 7)`` or flexImaging's ``R00X003Y007``."""
    for pattern in _NAMES:
        if found := pattern.fullmatch(str(name).strip()):
            x, y = (float(text) if "." in text else int(text) for text in found.groups())
            return x, y
    return None


def row_of(table: pd.DataFrame, at: Any) -> Finding:
    """Where a message says that a row is, such as "line 3"."""
    return Finding("image.row", unit=table.index.name or "row", number=table.index[at])


def numbers(source: object, table: pd.DataFrame, columns: list[Any]) -> np.ndarray:
    """These columns as a matrix."""
    places = [table.columns.get_loc(name) for name in columns]
    for name, dtype in table.dtypes.iloc[places].items():
        if dtype.kind not in "fiub":
            texts = table[name].astype(str)
            if (wrong := pd.to_numeric(texts, errors="coerce").isna() & table[name].notna()).any():
                cell = {"place": row_of(table, wrong.argmax()), "text": texts[wrong].iloc[0][:40]}
                raise InputError.of("image.word", source=source, column=name, **cell)
    # In blocks of rows, since pandas would copy the whole twice on the way.
    values, step = np.empty((len(table), len(places))), 1 + _BLOCK // (1 + len(places))
    for start in range(0, len(table), step):
        block = table.iloc[start : start + step].iloc[:, places]
        values[start : start + step] = block.to_numpy(dtype=float, na_value=np.nan)
    return values


def with_coordinates(source: object, table: pd.DataFrame) -> pd.DataFrame:
    """The table with ``x`` and ``y`` checked. Headers such as ``X (µm)`` are renamed."""
    if not any(AXES["y"].fullmatch(str(name)) for name in table.columns):
        table = _from_names(table)
    for axis in "xy":
        if axis not in table.columns:
            found = [name for name in table.columns if AXES[axis].fullmatch(str(name))]
            if len(found) != 1:
                raise InputError.of(
                    "image.no_axis", source=source, axis=axis, columns=table.columns
                )
            table = table.rename(columns={found[0]: axis})
        values = numbers(source, table, [axis])[:, 0]
        if not np.isfinite(values).all():
            place = row_of(table, np.isfinite(values).argmin())
            raise InputError.of("image.blank_axis", source=source, place=place, axis=axis)
        if table[axis].dtype.kind not in "fiu":
            table = table.assign(**{axis: values})
    return table


def _from_names(table: pd.DataFrame) -> pd.DataFrame:
    """With ``x`` and ``y`` in place of a column that names each pixel by them, if there is one."""
    for name, column in table.items():
        if column.dtype.kind == "O" and len(column) and position(column.iloc[0]):
            points = [position(cell) for cell in column]
            if None not in points:
                places = pd.DataFrame(points, table.index, ["x", "y"])
                return pd.concat([places, table.drop(columns=[name, "x"], errors="ignore")], axis=1)
    return table
