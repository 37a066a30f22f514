"""Tables with a row for each sample, matched by their ids."""

import re
from dataclasses import replace
from functools import reduce
from typing import Any

import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.mz import parse_mz
from ..._core.pixels import in_any_case
from .arranged import Table
from .header import describe_source
from .ids import ID_NAME, likely_ids, row_numbers
from .names import mentioned
from .transposed import id_key

_SHORT = r"\d{1,4}"  # such numbers, as of wells or runs, may agree with ids by chance


def join(tables: list[Table], roles: list[Any], shared_only: bool) -> list[Table]:
    """The tables, with the same ids in the same order. ``roles`` are options that name columns."""
    keys: list[Any] = []
    for table in tables:
        named = (key for key, own in zip(keys, tables, strict=False) if not own.transposed)
        keys.append(_usual_key(table, next(named, None), roles))
    for at in range(1, len(tables)):
        if not _ids(tables[0], keys[0]) & _ids(tables[at], keys[at]):
            if key := _holding(tables[at], _ids(tables[0], keys[0])):
                keys[at] = key
            elif at == 1:
                keys[0] = _holding(tables[0], _ids(tables[at], keys[at])) or keys[0]
    alone = len(tables) == 1
    done = [_indexed(own, key, roles, alone) for own, key in zip(tables, keys, strict=True)]
    usual = min(done, key=lambda table: table.transposed).data.index
    done = [_spelt_as(usual, own) if own.transposed else own for own in done]
    shared = reduce(pd.Index.intersection, (table.data.index for table in done))
    for table in done:
        ids = table.data.index
        # Quality controls repeat, and do no harm if they are left out.
        needed = ids[ids.isin(shared)] if shared_only and len(shared) else ids
        if len(repeats := needed[needed.duplicated()].unique()):
            key, setting = table.read["id_column"], {table.path.name: "COLUMN"}
            raise InputError.of(
                "ids.repeated", path=table.path, name=key, ids=repeats, setting=setting
            )
    return aligned(done, shared_only)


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
                sources=describe_sources(tables),
            )
    others = [replace(table, data=table.data.loc[first.index]) for table in tables[1:]]
    return [replace(tables[0], data=first), *others]


def describe_join(tables: list[Table]) -> Finding:
    *others, last = (table.ids for table in tables)
    if others:
        return Finding("join.matched", others=others, last=last)
    return Finding("join.one_table", ids=last) if last else Finding("join.no_ids")


def describe_sources(tables: list[Table]) -> list[Finding]:
    return [describe_source(table.read) for table in tables]


def with_ids(table: Table, key: str) -> Table:
    """The table, indexed by this column."""
    data, file = table.data, table.path.name
    data = data.drop(columns=key).set_axis(pd.Index(data[key].astype(str), name=key))
    if not (table.transposed and key == table.usual):
        ids = Finding("join.column", name=key, file=file)
        return replace(table, data=data, ids=ids, read=table.read | {"id_column": key})
    unused = Finding("join.left_out", names=table.left_out) if table.left_out else ""
    kind = "join.row" if table.read["id_column"] else "join.header"
    ids = Finding(kind, name=table.read["id_column"], file=file, unused=unused)
    return replace(table, data=data, ids=ids)


def _counters(table: Table, ids: Any, roles: list[Any]) -> list[Any]:
    found = [] if table.transposed else row_numbers(table.data, ids)
    return [name for name in found if not mentioned(roles, [name])]


def _usual_key(table: Table, earlier: Any, roles: list[Any]) -> Any:
    """The column that is given, or named as in an earlier table or by the layout, or likely."""
    if table.ids or table.given or table.transposed:
        return table.data.index.name if table.ids else table.given or table.usual
    counters = _counters(table, earlier, roles)
    free = table.data.drop(columns=counters)
    return in_any_case(free.columns, earlier) or table.usual or likely_ids(free, bool(counters))


def _ids(table: Table, key: Any) -> set[str]:
    cells = table.data.index if table.ids else table.data.get(key, pd.Series())
    return set(map(id_key, cells.dropna()))


def _holding(table: Table, ids: set[str]) -> Any:
    """The one column that holds most of another table's ids, unless the user has named one."""
    if table.ids or table.given or all(re.fullmatch(_SHORT, own) for own in ids):
        return None
    least = min(len(ids), len(table.data)) / 2
    labels = table.data.select_dtypes(exclude="floating")
    if len(names := [name for name in labels if len(_ids(table, name) & ids) > least]) > 1:
        setting = {table.path.name: names[0]}
        raise InputError.of("ids.several", path=table.path, names=names, setting=setting)
    return next(iter(names), None)


def _indexed(table: Table, key: Any, roles: list[Any], alone: bool) -> Table:
    """Index a table by this column, if that can name its rows."""
    if table.ids:
        return table
    path, counters = table.path, _counters(table, key, roles)
    if key is None and not alone:
        raise InputError.of("ids.row_numbers", path=path, name=counters[0])
    key = key or counters[0]
    data = table.data.drop(columns=[name for name in counters if name != key])
    ids, setting = data[key], {path.name: "COLUMN"}
    is_guess = key not in (table.given, table.usual) and not ID_NAME.fullmatch(key)
    measured = ids.dtype.kind == "f" or parse_mz(key) is not None
    if is_guess and alone and (measured or not ids.is_unique or mentioned(roles, [key])):
        return replace(table, data=data.set_axis(range(1, len(data) + 1)))  # one needs no ids
    if ids.isna().any():
        row = int(ids.isna().argmax()) + 1
        raise InputError.of("ids.blank", path=path, name=key, row=row, setting=setting)
    if is_guess and measured:
        raise InputError.of("ids.measured", path=path, name=key, setting=setting)
    if is_guess and not alone and key == "index" and ids.dtype.kind == "i":
        warn(Finding("ids.unnamed", path=path))
    return with_ids(replace(table, data=data), key)


def _spelt_as(usual: pd.Index, table: Table) -> Table:
    """Give the ids from a header, such as ``X007.mzML``, the spelling of the other tables."""
    spelling = pd.Series(usual, index=usual.map(id_key))
    spelling = spelling[~spelling.index.duplicated(keep=False)]
    spelt = pd.Index([spelling.get(id_key(own), own) for own in table.data.index], name=usual.name)
    return replace(table, data=table.data.set_axis(spelt)) if spelt.is_unique else table
