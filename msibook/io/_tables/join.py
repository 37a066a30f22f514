"""Tables with a row for each sample, matched by their ids."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import chain, islice
from pathlib import Path
from typing import Any

import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.lineage import RANKS
from ..._core.mz import parse_mz
from ..._core.numbers import listing
from ..._core.pixels import in_any_case
from .._guard import existing
from .bruker import read_bruker
from .cells import ID_NAME, Reading
from .header import split_header
from .labels import row_numbers
from .names import mentioned
from .table import any_rows, load_table, load_transposed
from .text import SAMPLE_ROWS
from .transposed import id_key, is_peak_list, msdial_header

_ID_COLUMNS = 3  # a table's ids are looked for in its first few columns, and in those so named


@dataclass(frozen=True)
class Table:
    path: Path
    data: pd.DataFrame  # indexed by the ids
    ids: str  # where they were found, in words; empty if the table has none
    transposed: bool = False
    descriptions: list[str] = field(default_factory=list)  # columns that are not features


def read_joined(
    paths: list[Path],
    reading: Reading,
    *,
    id_column: str | None,
    shared_only: bool,
    roles: list[Any],
    in_rows: Path | None,
    experiment: int | str | None = None,
) -> list[Table]:
    """The tables, with the same ids in the same order.

    ``roles`` are the options that name columns. ``in_rows`` is known to have a feature in each row.
    """
    if experiment is not None and not any(path.is_dir() for path in paths):
        raise InputError("experiment= is for a folder of Bruker spectra, and none was given.")
    spectra = {path: read_bruker(path, experiment=experiment) for path in paths if path.is_dir()}
    files = [existing(path) for path in paths if path not in spectra]
    turned = _with_features_in_rows(files, [own.index for own in spectra.values()], roles, in_rows)
    tables: list[Table] = []
    for path in paths:
        if path in spectra:
            tables.append(
                Table(path, spectra[path].rename(index=str), "the names of the folders in")
            )
        elif path in turned:
            tables.append(_by_header(path, reading))
        else:
            earlier = next((t.data.index.name for t in tables if not t.transposed), None)
            data = load_table(path, replace(reading, ids=id_column))
            tables.append(_by_column(path, data, id_column, earlier, roles, len(paths) == 1))
    return _aligned(_spelt_alike(tables), shared_only)


def describe_join(tables: list[Table]) -> str:
    places = [f"{table.ids} {table.path.name}" for table in tables if table.ids]
    if len(tables) == 1:
        return f"The ids are {places[0]}." if places else "The rows have no ids."
    return f"Rows were matched by {', '.join(places[:-1])} and {places[-1]}."


def sounds_like_ids(name: Any) -> bool:
    text = str(name).lower()
    return text in ("id", "sample", "isolate") or text[-3:] in ("_id", " id")


@dataclass(frozen=True)
class _Outline:
    """The names along a table's two edges."""

    across: set[str]
    down: list[set[str]]  # for each column that may hold ids
    header: list[str]
    first_column: list[str]
    is_peak_list: bool


def _outline(path: Path) -> _Outline:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the reader that follows gives them
        rows, style = any_rows(path, Reading())
        start = list(islice(rows, SAMPLE_ROWS))
        if at := msdial_header(start):
            return _Outline(set(map(id_key, start[at][1])), [], [], [], True)
        names, body = split_header(path, chain(start, rows), style)
        chosen = [j for j, name in enumerate(names) if j < _ID_COLUMNS or ID_NAME.fullmatch(name)]
        columns = list(zip(*([cells[j].strip() for j in chosen] for _, cells in body), strict=True))
    return _Outline(
        across=set(map(id_key, names)),
        down=[set(map(id_key, own)) for own in columns if len(set(own)) > len(own) / 2],
        header=names,
        first_column=list(columns[0]) if columns else [],
        is_peak_list=is_peak_list(names),
    )


def _with_features_in_rows(
    files: list[Path], known: list[Iterable[str]], roles: list[Any], in_rows: Path | None
) -> set[Path]:
    """The files whose samples are in the header, as its names or the other tables' ids show."""
    outlines = {path: _outline(path) for path in files}
    turned = {
        path
        for path, own in outlines.items()
        if path == in_rows or own.is_peak_list or _names_rows(own, [*roles, RANKS])
    }
    for path, own in outlines.items():
        theirs = [set(map(id_key, ids)) for ids in known]
        for other in set(files) - {path}:
            theirs += [outlines[other].across] if other in turned else outlines[other].down
        across = max((len(own.across & ids) for ids in theirs), default=0)
        # Rows numbered 1, 2, 3 in two tables agree by chance.
        words = [ids for ids in own.down if not all(map(str.isdecimal, ids))]
        is_numbered = all(name.isdecimal() for ids in theirs for name in own.across & ids)
        down = [len(mine & ids) for mine in (own.down if is_numbered else words) for ids in theirs]
        if across > max([1, *down]):
            turned.add(path)
    return turned


def _names_rows(outline: _Outline, roles: list[Any]) -> bool:
    """Whether the options name its rows, such as MetaboAnalyst's 'Label', and no column."""
    rows = [name for name in outline.first_column if not name.isdecimal()]
    down, across = (mentioned(roles, names) for names in (rows, outline.header))
    return bool(down) and not across and len(set(down)) == len(down)


def _by_header(path: Path, reading: Reading) -> Table:
    data, descriptions, left_out = load_transposed(path, reading)
    key = data.columns[0]
    if not data[key].is_unique:
        repeats = listing(data[key][data[key].duplicated()].unique(), 4)
        raise InputError(f"{path} has more than one column for sample {repeats}. Keep one.")
    unused = f"; {listing(left_out, 4)} describe its features" if left_out else ""
    ids = f"the names in the header (a feature is in each row{unused}) of"
    return Table(path, _indexed(data, key), ids, True, descriptions)


def _by_column(
    path: Path, data: pd.DataFrame, id_column: str | None, earlier: Any, roles: list, alone: bool
) -> Table:
    counters = [name for name in row_numbers(data, earlier) if not mentioned(roles, [name])]
    if id_column is not None:
        key = in_any_case(data.columns, id_column)
        if key is None:
            raise InputError(
                f"{path} has no column {id_column!r} of ids; it has {listing(data.columns)}."
            )
    else:
        # Without a name, follow the first table's column of ids wherever it is found.
        free = data.drop(columns=counters)
        key = in_any_case(free.columns, earlier) or _likely_ids(free, bool(counters))
    if key is None and not alone:
        raise InputError(
            f"{path} has no column of ids. Its column {counters[0]!r} holds row numbers, as R and "
            "pandas write them, and those need not be the same samples in another table. Add "
            f"the ids, or if these numbers are ids, give id_column={counters[0]!r}."
        )
    key = key or counters[0]
    data = data.drop(columns=[name for name in counters if name != key])
    measured = data[key].dtype.kind == "f" or parse_mz(key) is not None
    named = id_column is not None or sounds_like_ids(key)
    if alone and not named and (measured or not data[key].is_unique or mentioned(roles, [key])):
        return Table(path, data.set_axis(range(1, len(data) + 1)), "")  # one table needs no ids
    _check_ids(path, data[key], doubtful=measured and not named)
    if key == "index" and data[key].dtype.kind == "i" and not (alone or named):
        warn(f"{path}: the numbers in its unnamed first column were taken as ids, not row numbers.")
    return Table(path, _indexed(data, key), f"column {key!r} of")


def _likely_ids(table: pd.DataFrame, had_row_numbers: bool) -> Any:
    """The first column, unless that cannot name the rows and another says that it does."""
    unique = [n for n in table if table[n].dtype.kind in "iO" and parse_mz(n) is None]
    unique = [name for name in unique if table[name].is_unique]
    named = [name for name in unique if sounds_like_ids(name)]
    if had_row_numbers:  # they came first, so the ids may be anywhere
        plausible = [name for name in unique if ID_NAME.fullmatch(name)]
        texts = [name for name in unique if table[name].dtype.kind == "O"]
        return next(iter(named + plausible + texts), None)
    return named[0] if table.columns[0] not in unique and len(named) == 1 else table.columns[0]


def _check_ids(path: Path, ids: pd.Series, doubtful: bool) -> None:
    remedy = "Give each row its own id, or name the column of ids in id_column=."
    if ids.isna().any():
        row = ids.isna().argmax() + 1
        raise InputError(f"{path}: column {ids.name!r} is blank in row {row}. {remedy}")
    if doubtful:
        raise InputError(
            f"{path}: the first column, {ids.name!r}, holds measurements. {remedy} If each row is "
            "a feature, give features_in_rows=True."
        )
    if not ids.is_unique:
        repeats = listing(ids[ids.duplicated()].unique(), 4)
        raise InputError(f"{path}: column {ids.name!r} repeats {repeats}. {remedy}")


def _indexed(data: pd.DataFrame, key: str) -> pd.DataFrame:
    return data.drop(columns=key).set_axis(pd.Index(data[key].astype(str), name=key))


def _spelt_alike(tables: list[Table]) -> list[Table]:
    """Give the ids in a header, such as ``X007.mzML``, the spelling of the other tables."""
    usual = min(tables, key=lambda table: table.transposed).data.index
    keys = pd.Index(map(id_key, usual))
    spelling = {
        key: name
        for key, name, twice in zip(keys, usual, keys.duplicated(keep=False), strict=True)
        if not twice
    }
    found = []
    for table in tables:
        if table.transposed:
            ids = table.data.index
            spelt = pd.Index([spelling.get(id_key(name), name) for name in ids], name=usual.name)
            table = replace(table, data=table.data.set_axis(spelt if spelt.is_unique else ids))
        found.append(table)
    return found


def _aligned(tables: list[Table], shared_only: bool) -> list[Table]:
    shared = tables[0].data.index
    for table in tables[1:]:
        shared = shared.intersection(table.data.index, sort=False)
    for table in tables:
        if extra := list(table.data.index.difference(shared, sort=False)):
            lacking = next(other.path for other in tables if extra[0] not in other.data.index)
            fault = f"{len(extra):,} id(s) of {table.path} are not in every table"
            fault += f" ({listing(extra, 4)})"
            if shared.empty or not shared_only:
                remedy = "keep only the shared ones with shared_only=True"
                if shared.empty:
                    remedy = "name their column in id_column="
                raise InputError(
                    f"{fault}: {lacking} lacks {extra[0]!r}. {describe_join(tables)} Correct the "
                    f"ids, or {remedy}."
                )
            warn(f"{fault}, and were left out.")
    shared = shared.rename(tables[0].data.index.name)
    return [replace(table, data=table.data.loc[shared]) for table in tables]
