"""Columns of labels, and matching the sections of the data to those that a table names."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.frame import SECTION_KEYS
from .._tables.labels import find_column, tidy


class Match(NamedTuple):
    keys: dict[Any, Any]  # the columns that name a section: the pixels' spelling, and the table's
    pixels: np.ndarray  # each one's section, as text
    rows: np.ndarray  # the same for the table


def shared_keys(obs: pd.DataFrame, table: pd.DataFrame) -> dict[Any, Any]:
    pairs = [(find_column(obs, key), find_column(table, key)) for key in SECTION_KEYS]
    return dict(pair for pair in pairs if None not in pair)


def match_sections(obs: pd.DataFrame, table: pd.DataFrame, keep_case: bool) -> Match:
    def text(value: Any) -> str:
        plain = f"{value:.15g}" if isinstance(value, float) else tidy(str(value))
        return plain if keep_case else plain.casefold()

    def joined(rows: pd.DataFrame) -> np.ndarray:
        codes = same_rows(rows)
        distinct = rows.iloc[np.unique(codes, return_index=True)[1]].to_numpy(object)
        return np.array(["\t".join(map(text, row)) for row in distinct], str)[codes]

    keys = shared_keys(obs, table)
    return Match(keys, joined(obs[list(keys)]), joined(table[list(keys.values())]))


def same_rows(table: pd.DataFrame) -> np.ndarray:
    """A number that the rows with the same values share."""
    if table.columns.empty:
        return np.zeros(len(table), int)
    groups = table.groupby(list(table.columns), dropna=False, observed=True, sort=False)
    return groups.ngroup().to_numpy()


def unmixed(table: pd.DataFrame) -> pd.DataFrame:
    """With text for each column that mixes types, as with 12 in one file and 007 in another."""
    table = table.copy()
    for name, column in table.items():
        if pd.api.types.infer_dtype(column).startswith("mixed"):
            table[name] = column.map(str, na_action="ignore")
    return table
