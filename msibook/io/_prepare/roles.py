"""Giving the columns of joined tables their roles."""

from collections.abc import Iterable
from itertools import combinations
from typing import Any

import pandas as pd

from ..._core.errors import InputError
from ..._core.findings import Option
from ..._core.pixels import is_identifier
from .._tables.ids import ID_NAME
from .._tables.names import choose
from .._tables.sources import Table


def side_by_side(tables: list[Table]) -> pd.DataFrame:
    """All the columns. One that two tables share must be the same in both."""
    for one, other in combinations(tables, 2):
        for name in other.data.columns.intersection(one.data.columns):
            if not one.data[name].equals(other.data[name]):
                raise InputError.of("roles.differs", name=name, one=one.path, other=other.path)
    joined = pd.concat([table.data for table in tables], axis=1)
    return joined.loc[:, ~joined.columns.duplicated()]


def one_column(table: pd.DataFrame, wanted: Any, option: str) -> Any:
    names = choose(table.columns, wanted or "", option)
    if len(names) != 1:
        raise InputError.of("roles.not_one", option=Option(option), names=names)
    return names[0]


def check_one_role(names: list[Any]) -> None:
    if len(twice := pd.Index(names)[pd.Index(names).duplicated()]):
        raise InputError.of("roles.two", names=twice)


def measurements(names: Iterable[Any], taken: Iterable[Any] = ()) -> list[Any]:
    """The names that are not taken, less those such as ``batch``, whose numbers are labels."""
    others = set(taken)
    free = [name for name in names if name not in others and not ID_NAME.fullmatch(str(name))]
    return [name for name in free if not (is_identifier(name) and len(name) > 1)]


def without_words(table: pd.DataFrame) -> list[Any]:
    """The columns, less those of text with no number in it, such as remarks."""
    words = {name for name, cells in _texts(table) if not cells.str.match(r"-?[\d.,]").any()}
    return [name for name in table.columns if name not in words]


def as_numbers(table: pd.DataFrame, role: str) -> pd.DataFrame:
    if table.columns.empty:
        raise InputError.of("roles.none_left", option=Option(role))
    for name, cells in _texts(table):
        numbers = pd.to_numeric(cells, errors="coerce")
        if len(wrong := cells[numbers.isna()]):
            cell = {"name": name, "text": wrong.iloc[0][:40], "row": wrong.index[0]}
            raise InputError.of("roles.not_number", option=Option(role), **cell)
        table = table.assign(**{name: numbers})  # it had looked like ids
    return table


def _texts(table: pd.DataFrame) -> list[tuple[Any, pd.Series]]:
    """Each column that is not of numbers, without its blanks."""
    names = table.columns[[dtype.kind not in "fiub" for dtype in table.dtypes]]
    return [(name, table[name].dropna().astype(str)) for name in names]
