"""The tables of a library in which an isolate may have several spectra."""

import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.lineage import RANKS
from ..._core.mz import parse_mz
from ..._core.numbers import listing
from ..._core.pixels import in_any_case
from .._guard import existing
from .cells import ID_NAME, Reading
from .join import Table, read_joined
from .labels import row_numbers
from .table import load_table

_COUNTS_REPLICATES = {"replicate", "rep", "repeat", "run", "spectrum"}


def read_spectra(
    paths: list[Path],
    reading: Reading,
    *,
    isolate: str | None,
    id_column: str | None,
    shared_only: bool,
    roles: list[Any],
    in_rows: Path | None,
) -> tuple[list[Table], pd.Series | None]:
    """The tables with a row for each spectrum, less the column of isolates; and that column."""
    if isolate is not None and in_rows is None:
        tables = _by_isolate(paths, reading, isolate, id_column, shared_only)
        if tables is not None:
            return _take_isolates(tables, isolate)
    try:
        tables = read_joined(
            paths,
            reading,
            id_column=id_column,
            shared_only=shared_only,
            roles=[*roles, isolate],
            in_rows=in_rows,
        )
    except InputError as error:
        if " repeats " not in str(error):
            raise
        raise InputError(
            f"{error} If the rows are replicates of isolates, name that column in isolate=."
        ) from error
    return (tables, None) if isolate is None else _take_isolates(tables, isolate)


def describe_spectra(table: pd.DataFrame, isolates: pd.Series) -> list[Any]:
    """The columns of labels, such as a well or a replicate's number, that differ within isolates.

    They cannot be ranks. One that differs in only a few isolates is a rank with a mistake in it.
    """
    replicated = isolates.duplicated(keep=False).to_numpy()
    names = [name for name, column in table.items() if _may_label_spectra(name, column)]
    labels = table.loc[replicated, names].groupby(isolates.to_numpy()[replicated]).nunique()
    return [name for name in names if (labels[name] > 1).mean() > 0.5]


def _may_label_spectra(name: Any, column: pd.Series) -> bool:
    if str(name).lower() in _COUNTS_REPLICATES or ID_NAME.fullmatch(str(name)):
        return True
    if column.dtype.kind != "O" or parse_mz(name) is not None or str(name).title() in RANKS:
        return False
    return bool(pd.to_numeric(column, errors="coerce").isna().all())  # not a mistyped feature


def _by_isolate(
    paths: list[Path], reading: Reading, isolate: str, id_column: str | None, shared_only: bool
) -> list[Table] | None:
    """Match the tables by isolate; None if they must be matched by the names of the spectra."""
    # If the tables are read again, that reading gives their warnings.
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            spectra = load_table(existing(paths[0]), replace(reading, ids=isolate))
        except InputError:  # a feature may be in each row, which only that reading knows
            return None
        column = in_any_case(spectra.columns, isolate)
        if column is None:
            return None
        spectra = spectra.drop(columns=[n for n in row_numbers(spectra) if n != column])
        if len(paths) == 2:
            lineages = load_table(existing(paths[1]), replace(reading, ids=isolate))
            key = _key(lineages, spectra[column], id_column)
            if key is None:
                return None
    for warning in caught:
        warnings.warn(warning.message, stacklevel=4)

    names = _names(paths[0], spectra[column])
    ids = None if id_column is None else in_any_case(spectra.columns, id_column)
    first = spectra.iloc[:, 0]
    if id_column is None and first.is_unique and _may_label_spectra(first.name, first):
        ids = first.name
    if ids not in (None, column):  # the spectra's own names are not needed
        spectra = spectra.drop(columns=ids)
    tables = [Table(paths[0], spectra.set_axis(names), f"column {column!r} of")]
    if len(paths) == 2:
        lineages = lineages.drop(columns=[n for n in row_numbers(lineages) if n != key])
        lineages = _one_row_each(paths[1], lineages, key)
        absent, unmeasured = names.difference(lineages.index), lineages.index.difference(names)
        for path, extra in zip(paths, [absent, unmeasured], strict=True):
            fault = f"{len(extra):,} isolate(s) of {path} are not in both tables"
            fault += f" ({listing(extra, 4)})"
            if len(extra) and (not shared_only or len(absent) == names.nunique()):
                raise InputError(
                    f"{fault}. Correct the names, or keep only the shared ones with "
                    "shared_only=True."
                )
            if len(extra):
                warn(f"{fault}, and were left out.")
        kept = tables[0].data[~names.isin(absent)]
        tables = [
            replace(tables[0], data=kept),
            Table(paths[1], lineages.loc[kept.index], f"column {key!r} of"),
        ]
    return tables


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
    theirs = lineages[key].astype(str)
    # Spectra numbered 1 to 90 include isolates numbered 1 to 30, but are mostly not among them.
    return key if theirs.isin(isolates.astype(str)).mean() > 0.5 else None


def _one_row_each(path: Path, lineages: pd.DataFrame, key: Any) -> pd.DataFrame:
    """The taxonomy indexed by isolate, whether it had a row an isolate or a row a spectrum."""
    names = _names(path, lineages[key])
    of_spectra = describe_spectra(lineages, names.to_series())
    lineages = lineages.drop(columns=[key, *of_spectra]).set_axis(names)
    groups = lineages.groupby(level=0, sort=False)
    for name, counts in groups.nunique().items():
        if (counts > 1).any() and lineages[name].dtype.kind == "O":
            mixed = counts.idxmax()
            raise InputError(
                f"{path}: isolate {mixed!r} has more than one {name}: "
                f"{listing(lineages.loc[mixed, name].dropna().unique(), 4)}. Correct the lineage, "
                "or give each isolate a name that no other taxon uses."
            )
        if (counts > 1).any():  # numbers that describe the spectra
            lineages = lineages.drop(columns=name)
    return lineages.groupby(level=0, sort=False).first()


def _names(path: Path, isolates: pd.Series) -> pd.Index:
    if isolates.isna().any():
        raise InputError(
            f"{path}: column {isolates.name!r} is blank in row {isolates.isna().argmax() + 1}. "
            "Name the isolate of every spectrum."
        )
    return pd.Index(isolates.astype(str), name=isolates.name)


def _take_isolates(tables: list[Table], isolate: str) -> tuple[list[Table], pd.Series]:
    found, rest = [], []
    for table in tables:
        column = in_any_case(table.data.columns, isolate)
        if column is not None:
            found.append(_names(table.path, table.data[column]))
        elif in_any_case([table.data.index.name], isolate) is not None:
            found.append(table.data.index)
        # An index named like a column would make that name ambiguous.
        data = table.data.drop(columns=[column], errors="ignore").rename_axis(None)
        rest.append(replace(table, data=data))
    if not found:
        raise InputError(
            f"isolate= names {isolate!r}, which no table has. {tables[-1].path} has "
            f"{listing(tables[-1].data.columns)}."
        )
    return rest, pd.Series(found[0])
