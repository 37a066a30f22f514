"""The tables of a library in which an isolate may have several spectra."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..._core.errors import InputError
from ..._core.lineage import RANKS
from ..._core.mz import parse_mz
from ..._core.pixels import in_any_case
from .ids import LABEL_NAME, row_numbers
from .join import aligned, join, with_ids
from .sources import Table

_COUNTS_REPLICATES = {"replicate", "rep", "repeat", "run", "spectrum"}


def join_spectra(
    tables: list[Table], isolate: str | None, id_column: str | None, roles: list, shared_only: bool
) -> tuple[list[Table], pd.Index | None]:
    """The tables with a row for each spectrum, less the column of isolates; and that column."""
    if isolate is not None and (matched := _by_isolate(tables, isolate, id_column)):
        return _take_isolates(aligned(matched, shared_only), isolate)
    try:
        tables = join(tables, id_column, roles, shared_only)
    except InputError as error:
        if error.kind == "ids.repeated":
            raise InputError.of("isolates.replicates", cause=error.finding) from error
        raise
    return (tables, None) if isolate is None else _take_isolates(tables, isolate)


def describe_spectra(table: pd.DataFrame, isolates: pd.Index) -> list[Any]:
    """The columns of labels, such as a well or a replicate's number, that differ within isolates.

    They cannot be ranks. One that differs in only a few isolates is a rank with a mistake in it.
    """
    replicated = isolates.duplicated(keep=False)
    names = [name for name, column in table.items() if _may_label_spectra(name, column)]
    labels = table.loc[replicated, names].groupby(isolates.to_numpy()[replicated]).nunique()
    return [name for name in names if (labels[name] > 1).mean() > 0.5]


def _may_label_spectra(name: Any, column: pd.Series) -> bool:
    if str(name).lower() in _COUNTS_REPLICATES or LABEL_NAME.fullmatch(str(name)):
        return True
    if column.dtype.kind != "O" or parse_mz(name) is not None or str(name).title() in RANKS:
        return False
    return bool(pd.to_numeric(column, errors="coerce").isna().all())  # not a mistyped feature


def _by_isolate(tables: list[Table], isolate: str, id_column: str | None) -> list[Table]:
    """The tables indexed by isolate; none if they must be matched by the names of the spectra."""
    path, spectra = tables[0].path, tables[0].data
    column = in_any_case(spectra.columns, isolate)
    if column is None or any(table.ids for table in tables):
        return []
    taxonomy = []
    if len(tables) == 2:
        if (key := _key(tables[1].data, spectra[column], id_column)) is None:
            return []
        taxonomy = [_one_row_each(_by_names(tables[1].path, tables[1].data, key))]
    # The spectra's own names are not needed.
    names = in_any_case(spectra.columns, id_column) if id_column else None
    first = spectra.columns.drop([name for name in row_numbers(spectra) if name != column])[0]
    if not id_column and spectra[first].is_unique and _may_label_spectra(first, spectra[first]):
        names = first
    table = _by_names(path, spectra, column)
    return [replace(table, data=table.data.drop(columns=[names], errors="ignore")), *taxonomy]


def _key(lineages: pd.DataFrame, isolates: pd.Series, id_column: str | None) -> Any:
    """The taxonomy's column of isolates: one of the same name, or its ids if they are isolates."""
    if (key := in_any_case(lineages.columns, isolates.name)) is not None:
        return key
    if id_column is None:
        key = next(iter(lineages.columns.drop(row_numbers(lineages))), None)
    else:
        key = in_any_case(lineages.columns, id_column)
    if key is None:
        return None
    # Spectra numbered 1 to 90 include isolates numbered 1 to 30, but are mostly not among them.
    return key if lineages[key].astype(str).isin(isolates.astype(str)).mean() > 0.5 else None


def _by_names(path: Path, data: pd.DataFrame, key: str) -> Table:
    _check_named(path, data[key])
    return with_ids(path, data.drop(columns=[n for n in row_numbers(data) if n != key]), key)


def _one_row_each(table: Table) -> Table:
    """The taxonomy, whether it had a row for each isolate or for each spectrum."""
    lineages = table.data.drop(columns=describe_spectra(table.data, table.data.index))
    groups = lineages.groupby(level=0, sort=False)
    counts = groups.nunique()
    varying = counts.columns[(counts > 1).any()]
    for name in varying:
        if lineages[name].dtype.kind == "O":  # numbers that vary only describe the spectra
            isolate = counts[name].idxmax()
            taxa = lineages.loc[isolate, name].dropna().unique()
            raise InputError.of(
                "isolates.mixed", path=table.path, name=isolate, rank=name, taxa=taxa
            )
    return replace(table, data=groups.first().drop(columns=varying))


def _check_named(path: Path, isolates: pd.Series) -> None:
    if isolates.isna().any():
        row = int(isolates.isna().argmax()) + 1
        raise InputError.of("isolates.blank", path=path, name=isolates.name, row=row)


def _take_isolates(tables: list[Table], isolate: str) -> tuple[list[Table], pd.Index]:
    found, rest = [], []
    for table in tables:
        column = in_any_case(table.data.columns, isolate)
        if column is not None:
            _check_named(table.path, table.data[column])
            found.append(pd.Index(table.data[column].astype(str)))
        elif in_any_case([table.data.index.name], isolate) is not None:
            found.append(table.data.index)
        # An index named like a column would make that name ambiguous.
        data = table.data.drop(columns=[column], errors="ignore").rename_axis(None)
        rest.append(replace(table, data=data))
    if not found:
        last = tables[-1]
        raise InputError.of("isolates.no_column", name=isolate, path=last.path, names=last.data)
    return rest, found[0]
