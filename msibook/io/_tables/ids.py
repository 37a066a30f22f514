"""Which column names the rows of a table, and which only number them."""

import re
from typing import Any

import pandas as pd

from ..._core.mz import parse_mz

# The cells of such a column are labels, even if they look like numbers. They may repeat.
LABEL_NAME = re.compile(
    r"(.*[\s_.-]|molecule)?ids?|(sample|subject|patient|roi|section|slide|batch|isolate|well|file"
    r"|mouse|animal|donor|participant|individual|specimen|strain|cage|litter|plate|replicate)"
    r"[\s_.-]?(id|name|no|number)?",
    re.IGNORECASE,
)
# Such a column must hold an id for each row.
ID_NAME = re.compile(r"(.*[_ ])?id|sample|isolate", re.IGNORECASE)
# Such a one does if its cells all differ.
_MAYBE_ID = re.compile(
    r"(?i)(.*[\s_.-])?id|(sample|subject|patient|isolate|spot)\W?(id|name|index)?"
)
# What R, pandas, readr and this package call a column that had no name.
_UNNAMED = re.compile(r"index|unnamed: \d+(\.\d+)?|\.\.\.\d+|level_0|column \d+", re.IGNORECASE)
_COUNTER = re.compile(r"X(\.?\d)?|V1|#|(?i:row([ ._]?(names?|number|id))?|n[or]\.?)")


def row_numbers(table: pd.DataFrame, ids: Any = None) -> list[Any]:
    """The columns that only number the rows, or did before they were sorted or some dropped.

    ``ids`` is a name that the true column of ids may have.
    """
    names = [name for name in table.columns if _UNNAMED.fullmatch(name) or _COUNTER.fullmatch(name)]
    others = [name for name in table.columns if name not in names]
    named = [n for n in others if _MAYBE_ID.fullmatch(n) or n.casefold() == str(ids).casefold()]
    has_ids = any(table[name].is_unique for name in named)
    found = []
    for name in names:
        column = table[name]
        if column.dtype.kind != "i" or not column.is_unique or column.min() < 0:
            continue
        # Larger numbers in an unnamed column may be the ids themselves.
        if column.max() <= 2 * len(column) or (has_ids and _UNNAMED.fullmatch(name)):
            found.append(name)
    return found


def likely_ids(table: pd.DataFrame, had_row_numbers: bool) -> Any:
    """The first column, unless that cannot name the rows and another says that it does."""
    unique = [n for n in table if table[n].dtype.kind in "iO" and parse_mz(n) is None]
    unique = [name for name in unique if table[name].is_unique]
    named = [name for name in unique if ID_NAME.fullmatch(name)]
    if had_row_numbers:  # they came first, so the ids may be anywhere
        plausible = [name for name in unique if LABEL_NAME.fullmatch(name)]
        texts = [name for name in unique if table[name].dtype.kind == "O"]
        return next(iter(named + plausible + texts), None)
    return named[0] if table.columns[0] not in unique and len(named) == 1 else table.columns[0]
