"""Cells that no method can use, refused by their row."""

from typing import Any

import numpy as np
import pandas as pd

from .errors import InputError


def refuse_blanks(column: pd.Series, *, also: tuple[str, ...] = ("",)) -> None:
    """Missing values are blank, and ``also`` these texts."""
    if len(rows := column.index[column.isna() | column.isin(also)]):
        raise InputError.of("unusable.blank", column=column.name, count=len(rows), row=rows[0])


def refuse_infinite(values: np.ndarray, rows: pd.Index, features: Any) -> None:
    if (infinite := np.isinf(values)).any():
        row, column = np.argwhere(infinite)[0]
        raise InputError.of("unusable.infinite", feature=features[column], row=rows[row])
