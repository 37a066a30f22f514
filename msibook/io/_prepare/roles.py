"""Giving the columns of joined tables their roles."""

from collections.abc import Iterable
from itertools import combinations
from typing import Any

import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.findings import Finding, Option
from ..._core.pixels import in_any_case, is_identifier
from .._tables.arranged import Table
from .._tables.ids import ID_NAME
from .._tables.layouts import ABOUT_SAMPLES, fits
from .._tables.names import choose

_UNEXPOSED = {"no", "n", "never", "none", "control", "false", "absent", "unexposed", "0"}
_TRAITS = f"{ABOUT_SAMPLES}|age|age *|sex|BMI|weight|* weight|dose|dilution*|* volume|* amount"
_SMALL = 1000  # codes, days and places in a run are below this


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


def point_out_descriptions(features: pd.DataFrame, option: str) -> None:
    """Warn of features that no one chose, and that are named or numbered as descriptions are."""
    values = features.select_dtypes("number")
    whole = (values.fillna(0) % 1 == 0).all()
    # Among counts, small whole numbers are nothing unusual.
    codes = whole & values.max().between(1, _SMALL) & (whole.mean() < 0.5)
    if names := [name for name in values if codes[name] or fits(_TRAITS, str(name))]:
        warn(Finding("roles.descriptions", names=names, option=Option(option)))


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


def as_indicators(
    table: pd.DataFrame, categorical: list[Any], reference: dict[str, Any]
) -> tuple[pd.DataFrame, list[Finding]]:
    """The table with a 0/1 column for each level of a column of labels, but for its reference."""
    if not isinstance(reference, dict):
        raise InputError.of("cohort.reference", level=reference, setting={"EXPOSURE": reference})
    chosen = {one_column(table, name, "reference"): level for name, level in reference.items()}
    labels = {*categorical, *chosen, *table.columns.difference(without_words(table))}
    parts, said = [], []
    for name, column in table.items():
        if name not in labels:
            parts.append(column)
            continue
        texts = column.dropna().astype(str).str.removesuffix(".0")
        levels = sorted(texts.unique())
        if not 1 < len(levels) <= len(texts) / 2:
            raise InputError.of(
                "cohort.not_levels", name=name, count=len(levels), samples=len(texts)
            )
        usual = next((level for level in levels if level.casefold() in _UNEXPOSED), texts.mode()[0])
        if (base := in_any_case(levels, chosen.get(name, usual))) is None:
            raise InputError.of("cohort.no_level", name=name, level=chosen[name], levels=levels)
        others = [level for level in levels if level != base]
        parts += [(texts == own).astype(float).rename(f"{name}[{own}]") for own in others]
        said.append(Finding("cohort.coded", name=name, levels=others, reference=base))
    return pd.concat(parts, axis=1).reindex(table.index) if said else table, said
