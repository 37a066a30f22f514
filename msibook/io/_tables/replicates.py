"""The tables of a library in which an isolate may have several spectra."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.lineage import RANKS, lineage_column
from ..._core.mz import parse_mz
from ..._core.pixels import in_any_case
from .arranged import Table
from .ids import LABEL_NAME, row_numbers
from .join import aligned, join, with_ids
from .names import mentioned

_COUNTS_REPLICATES = {"replicate", "rep", "repeat", "run", "spectrum"}


def join_spectra(
    tables: list[Table], isolate: str | None, ranks: Any, roles: list, shared_only: bool
) -> tuple[list[Table], pd.Index | None]:
    """The tables with a row for each spectrum, less the column of isolates; and that column."""
    if isolate is not None and (matched := _by_isolate(tables, isolate, ranks)):
        return _take_isolates(aligned(matched, shared_only), isolate)
    try:
        tables = join(tables, roles, shared_only)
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


def _by_isolate(tables: list[Table], isolate: str, ranks: Any) -> list[Table]:
    """The tables indexed by isolate; none if they must be matched by the names of the spectra."""
    spectra, names = tables[0].data, tables[0].given
    column = in_any_case(spectra.columns, isolate)
    if column is None or any(table.ids or table.transposed for table in tables):
        return []
    taxonomy = []
    if len(tables) == 2:
        if (key := _key(tables[1].data, spectra[column], tables[1].given)) is None:
            return []
        taxonomy = [_one_row_each(_by_names(tables[1], key), ranks)]
    # The spectra's own names are not needed.
    first = spectra.columns.drop([name for name in row_numbers(spectra) if name != column])[0]
    if not names and spectra[first].is_unique and _may_label_spectra(first, spectra[first]):
        names = first
    table = _by_names(tables[0], column)
    return [replace(table, data=table.data.drop(columns=[names], errors="ignore")), *taxonomy]


def _key(lineages: pd.DataFrame, isolates: pd.Series, id_column: str | None) -> Any:
    """The taxonomy's column of isolates: one of the same name, or its ids if they are isolates."""
    if (key := in_any_case(lineages.columns, isolates.name)) is not None:
        return key
    key = id_column or next(iter(lineages.columns.drop(row_numbers(lineages))), None)
    if key is None:
        return None
    # Spectra numbered 1 to 90 include isolates numbered 1 to 30, but are mostly not among them.
    return key if lineages[key].astype(str).isin(isolates.astype(str)).mean() > 0.5 else None


def _by_names(table: Table, key: str) -> Table:
    _check_named(table.path, table.data[key])
    counters = [name for name in row_numbers(table.data) if name != key]
    return with_ids(replace(table, data=table.data.drop(columns=counters)), key)


def _one_row_each(table: Table, ranks: Any) -> Table:
    """The taxonomy, whether it had a row for each isolate or for each spectrum."""
    lineages = table.data.drop(columns=describe_spectra(table.data, table.data.index))
    groups = lineages.groupby(level=0, sort=False)
    counts = groups.nunique()
    varying = counts.columns[(counts > 1).any()]
    known = mentioned([ranks, RANKS], lineages.columns) or list(lineages.columns)
    # Numbers that vary only describe the spectra.
    words = [name for name in varying if lineages[name].dtype.kind == "O"]
    for name in words:
        if name in known or name == lineage_column(lineages):
            isolate = counts[name].idxmax()
            taxa = lineages.loc[isolate, name].dropna().unique()
            raise InputError.of(
                "isolates.mixed", path=table.path, name=isolate, rank=name, taxa=taxa
            )
    if words:
        warn(Finding("isolates.varying", path=table.path, names=words))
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
