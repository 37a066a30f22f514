"""Tables with a row for each sample, matched by their ids."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.mz import parse_mz
from ..._core.pixels import in_any_case
from .ids import ID_NAME, likely_ids, row_numbers
from .names import mentioned
from .sources import Table, indexed
from .transposed import id_key


def join(
    tables: list[Table], id_column: str | None, roles: list[Any], shared_only: bool
) -> list[Table]:
    """The tables, with the same ids in the same order. ``roles`` are options that name columns."""
    done: list[Table] = []
    for table in tables:
        earlier = next((own.data.index.name for own in done if not own.transposed), None)
        if table.ids is None:
            table = _by_column(table, id_column, earlier, roles, alone=len(tables) == 1)
        done.append(table)
    usual = min(done, key=lambda table: table.transposed).data.index
    return aligned([_spelt_as(usual, own) if own.transposed else own for own in done], shared_only)


def aligned(tables: list[Table], shared_only: bool) -> list[Table]:
    """The rows whose ids every table has, in the order of the first. Only its ids may repeat."""
    first = tables[0].data
    for table in tables[1:]:
        first = first[first.index.isin(table.data.index)]
    for table in tables:
        if extra := list(table.data.index.difference(first.index, sort=False)):
            fault = Finding("join.extra", path=table.path, count=len(extra), ids=extra)
            if len(first) and shared_only:
                warn(Finding("join.dropped", fault=fault))
                continue
            raise InputError.of(
                "join.unmatched" if len(first) else "join.none_shared",
                fault=fault,
                lacking=next(own.path for own in tables if extra[0] not in own.data.index),
                id=extra[0],
                joins=describe_join(tables),
            )
    others = [replace(table, data=table.data.loc[first.index]) for table in tables[1:]]
    return [replace(tables[0], data=first), *others]


def describe_join(tables: list[Table]) -> Finding:
    *others, last = (table.ids for table in tables)
    if others:
        return Finding("join.matched", others=others, last=last)
    return Finding("join.one_table", ids=last) if last else Finding("join.no_ids")


def with_ids(path: Path, data: pd.DataFrame, key: str) -> Table:
    return Table(path, indexed(data, key), Finding("join.column", name=key, file=path.name))


def _by_column(table: Table, given: str | None, earlier: Any, roles: list, alone: bool) -> Table:
    """Index by the column that is given, or else named as in an earlier table, or else likely."""
    path, data = table.path, table.data
    counters = [name for name in row_numbers(data, earlier) if not mentioned(roles, [name])]
    if given is None:
        free = data.drop(columns=counters)
        key = in_any_case(free.columns, earlier) or likely_ids(free, bool(counters))
    elif (key := in_any_case(data.columns, given)) is None:
        raise InputError.of("ids.no_column", path=path, name=given, names=data.columns)
    if key is None and not alone:
        raise InputError.of("ids.row_numbers", path=path, name=counters[0])
    key = key or counters[0]
    data = data.drop(columns=[name for name in counters if name != key])
    ids = data[key]
    is_guess = given is None and not ID_NAME.fullmatch(key)
    measured = ids.dtype.kind == "f" or parse_mz(key) is not None
    if is_guess and alone and (measured or not ids.is_unique or mentioned(roles, [key])):
        return Table(path, data.set_axis(range(1, len(data) + 1)))  # one table needs no ids
    if ids.isna().any():
        raise InputError.of("ids.blank", path=path, name=key, row=int(ids.isna().argmax()) + 1)
    if is_guess and measured:
        raise InputError.of("ids.measured", path=path, name=key)
    if len(repeats := ids[ids.duplicated()].unique()):
        raise InputError.of("ids.repeated", path=path, name=key, ids=repeats)
    if is_guess and not alone and key == "index" and ids.dtype.kind == "i":
        warn(Finding("ids.unnamed", path=path))
    return with_ids(path, data, key)


def _spelt_as(usual: pd.Index, table: Table) -> Table:
    """Give the ids from a header, such as ``X007.mzML``, the spelling of the other tables."""
    spelling = pd.Series(usual, index=usual.map(id_key))
    spelling = spelling[~spelling.index.duplicated(keep=False)]
    spelt = pd.Index([spelling.get(id_key(own), own) for own in table.data.index], name=usual.name)
    return replace(table, data=table.data.set_axis(spelt)) if spelt.is_unique else table
