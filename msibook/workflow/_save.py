"""Tables for spreadsheets, in which users' names stay text."""

import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from .._core.errors import InputError

# A spreadsheet may also split a line at a semicolon or a tab, so a cell can begin after one.
_FORMULA_START = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")
_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")


def save_tables(
    folder: str | os.PathLike, results: pd.DataFrame, others: Mapping[str, pd.DataFrame]
) -> None:
    """Write ``results.csv``, and ``results-NAME.csv`` for each of ``others``, overwriting nothing.

    The files are UTF-8, with the byte-order mark that Excel needs to show β or µ. Text that a
    spreadsheet would run as a formula gets a leading apostrophe, as in ``'=SUM(A1)``. Numbers,
    negative ones too, are written as they are.
    """
    root = Path(folder).expanduser()
    tables = {"results.csv": results} | {f"results-{k}.csv": table for k, table in others.items()}
    if taken := [name for name in tables if (root / name).exists()]:
        raise InputError.of("saving.taken", folder=root, names=taken)
    parts = {name: root / f".{name}.part" for name in tables}
    try:
        root.mkdir(parents=True, exist_ok=True)
        for name, table in tables.items():
            # With this line ending, a carriage return inside a name is quoted too.
            safe = _inert_table(table)
            safe.to_csv(parts[name], index=False, lineterminator="\r\n", encoding="utf-8-sig")
        for name, part in parts.items():
            part.replace(root / name)
    except OSError as error:
        raise InputError.of("saving.failed", folder=root, reason=error.strerror) from error
    finally:
        for part in filter(os.path.exists, parts.values()):
            part.unlink()


def _inert_table(table: pd.DataFrame) -> pd.DataFrame:
    safe = table.copy(deep=False)
    for name in table.columns[[dtype.kind == "O" for dtype in table.dtypes]]:
        if changes := {
            old: new for old in table[name].dropna().unique() if (new := _inert(old)) != old
        }:
            column = table[name].astype(object)
            safe[name] = column.where(~column.isin(changes), column.map(changes))
    return safe.rename(columns=_inert)


def _inert(value: Any) -> Any:
    if not isinstance(value, str) or _NUMBER.fullmatch(value):
        return value
    return _FORMULA_START.sub(r"\1'", value)
