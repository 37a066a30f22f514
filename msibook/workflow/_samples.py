"""Tables with a row for each sample, matched by id and given their roles."""

import warnings
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from .._errors import InputError, InputWarning, listing
from .._mz import mz_text, parse_mz
from .._pixels import is_identifier
from ._names import as_paths, choose, mentions


def read_isolates(
    files: Any,
    *,
    id_column: str | None = None,
    ranks: Any = None,
    features: Any = None,
    shared_only: bool = False,
    decimal: str | None = None,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read the intensities and the taxonomy that `msibook.taxon_markers` takes.

    Parameters
    ----------
    files : path or list of paths
        A table of intensities and a table of lineages, or one table that holds both.
    id_column : str, optional
        The column that names the isolates. By default the first.
    ranks : list of str, optional
        Broadest first. By default every column of the second table or, with one table, its
        columns of text.
    features : list, optional
        As in `read_pixels`. By default the other columns of the first table or, if some are named
        by an m/z, only those.
    shared_only : bool
        Leave out the isolates that a table lacks, with a warning, instead of refusing them.
    decimal : {".", ","}, optional
        As in `msibook.read_table`.
    """
    paths = as_paths(files)
    if len(paths) > 2:
        raise InputError(f"Give the intensities and the taxonomy, not {len(paths)} files.")
    tables = _read_aligned(paths, id_column, shared_only, decimal, [ranks, features])
    first, last = tables[0], tables[-1]
    if len(paths) == 2 and not len(first.select_dtypes("number").columns):
        raise InputError(f"{paths[0]} has no intensities. Give them first, then the taxonomy.")
    if ranks is not None:
        ranks = choose(last.columns, ranks, "ranks")
    elif len(paths) == 2:
        ranks = list(last.columns)
    else:
        ranks = [n for n in last if last[n].dtype.kind == "O" and parse_mz(n) is None]
    if not ranks:
        raise InputError(
            f"{paths[-1]} has no column of taxa. Give the taxonomy as a second file, or name its "
            "columns in ranks=."
        )
    free = [name for name in first.columns if name not in ranks]
    if features is not None:
        features = choose(free, features, "features")
    else:
        features = [name for name in free if parse_mz(name) is not None]
        features = features or [name for name in free if not _is_label(name)]
        used = set(features)
        if others := [name for name in free if name not in used]:
            _warn(f"{len(others)} column(s) were not taken as features: {listing(others)}.")
    intensities = _numeric(first[features], "features")
    plain = pd.Index([mz_text(name) or name for name in features])  # as the image readers have them
    return intensities.set_axis(plain if plain.is_unique else features, axis=1), last[ranks]


@dataclass(frozen=True)
class Cohort:
    exposures: pd.DataFrame
    metabolites: pd.DataFrame
    outcome: pd.Series
    strata: pd.Series | None
    confounders: pd.DataFrame | None
    unused: list[str]


def read_cohort(
    files: Any,
    *,
    outcome: str,
    case: str | None = None,
    id_column: str | None = None,
    exposures: Any = None,
    metabolites: Any = None,
    strata: str | None = None,
    confounders: Any = None,
    categorical: Any = None,
    shared_only: bool = False,
    decimal: str | None = None,
) -> Cohort:
    """Read a case-control study or a cohort from one or more tables.

    Parameters
    ----------
    files : path or list of paths
        The exposures, the metabolites, then any other tables. A folder is read by
        `msibook.io.read_bruker`.
    outcome, strata, confounders
        Columns of any of the tables.
    case : str, optional
        The outcome's value for a case, if that is not 1.
    exposures : list, optional
        Names, ranges ``"first:last"`` or patterns such as ``"diet*"``; required with one table.
        By default the first table's columns with no other role, except such as ``batch``.
    metabolites : list, optional
        Likewise for the second table, or the only one. By default, columns of words are left out.
    categorical : list of str, optional
        Confounders whose numbers are labels, such as batches 1, 2 and 3.
    id_column, shared_only, decimal
        As in `read_isolates`.

    Returns
    -------
    Cohort
        Its ``exposures``, ``metabolites``, ``outcome``, ``strata`` and ``confounders`` are the
        arguments of `msibook.meet_in_the_middle`, aligned by id. ``unused`` lists the columns that
        were given no role.
    """
    paths = as_paths(files)
    options = [outcome, strata, confounders, exposures, metabolites]
    tables = _read_aligned(paths, id_column, shared_only, decimal, options)
    table = _joined(paths, tables)

    def named(wanted: Any, option: str, single: bool = False) -> list[Any]:
        names = choose(table.columns, wanted, option)
        if single and wanted is not None and len(names) != 1:
            raise InputError(f"{option}= must name one column, not {listing(names)}.")
        return names

    roles = {
        "outcome": named(outcome or "", "outcome", single=True),
        "strata": named(strata, "strata", single=True),
        "confounders": named(confounders, "confounders"),
        "exposures": named(exposures, "exposures"),
        "metabolites": named(metabolites, "metabolites"),
    }
    if len(tables) == 1 and not roles["exposures"]:
        raise InputError(
            f"Say which columns of {paths[0]} are exposures with exposures=, or give the exposures "
            "and the metabolites as two files."
        )
    given = pd.Index([name for names in roles.values() for name in names])
    if given.has_duplicates:
        raise InputError(f"Column {listing(given[given.duplicated()])} has two roles. Give it one.")
    first, second = (
        [n for n in t if n not in given and not _is_label(n)] for t in (tables * 2)[:2]
    )
    roles["exposures"] = roles["exposures"] or first
    roles["metabolites"] = roles["metabolites"] or _without_words(table[second])
    used = {name for names in roles.values() for name in names}
    labels = dict.fromkeys(choose(roles["confounders"], categorical, "categorical"), "category")
    return Cohort(
        exposures=_numeric(table[roles["exposures"]], "exposures"),
        metabolites=_numeric(table[roles["metabolites"]], "metabolites"),
        outcome=_cases(table[roles["outcome"][0]], case),
        strata=table[roles["strata"][0]] if roles["strata"] else None,
        confounders=table[roles["confounders"]].astype(labels) if roles["confounders"] else None,
        unused=[name for name in table.columns if name not in used],
    )


def _warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


def _read_aligned(
    paths: list[Path], id_column: str | None, shared_only: bool, decimal: str | None, roles: list
) -> list[pd.DataFrame]:
    """The tables with the same ids in the same order. ``roles`` are the options naming columns."""
    from ..io import read_bruker, read_table

    tables: list[pd.DataFrame] = []
    for path in paths:
        if path.is_dir():
            tables.append(read_bruker(path).rename(index=str))
            continue
        table = read_table(path, decimal=decimal)
        if id_column is not None and id_column not in table.columns:
            raise InputError(
                f"{path} has no column {id_column!r} of ids; it has {listing(table.columns)}."
            )
        # Without a name, follow the first table's column of ids wherever it is found.
        key: Any = id_column or (tables[0].index.name if tables else None)
        key = key if key in table.columns else _likely_ids(table)
        measured = table[key].dtype.kind == "f" or parse_mz(key) is not None
        named = id_column is not None or _sounds_like_ids(key)
        is_data = measured or not table[key].is_unique or mentions(roles, key)
        if len(paths) == 1 and not named and is_data:
            tables.append(table.set_axis(range(1, len(table) + 1)))  # one table needs no ids
        else:
            tables.append(_indexed(path, table, key, doubtful=measured and not named))
    shared = tables[0].index
    for table in tables[1:]:
        shared = shared.intersection(table.index, sort=False)
    for path, table in zip(paths, tables, strict=True):
        if len(extra := table.index.difference(shared, sort=False)):
            lacking = next(p for p, t in zip(paths, tables, strict=True) if extra[0] not in t.index)
            fault = f"{len(extra):,} id(s) of {path} are not in every table ({listing(extra, 4)})"
            if shared.empty or not shared_only:
                remedy = (
                    "name their column in id_column="
                    if shared.empty
                    else "keep only the shared ones with shared_only=True"
                )
                raise InputError(
                    f"{fault}: {lacking} lacks {extra[0]!r}. Correct the ids, or {remedy}."
                )
            _warn(f"{fault}, and were left out.")
    return [table.loc[shared.rename(tables[0].index.name)] for table in tables]


def _sounds_like_ids(name: str) -> bool:
    return name.lower() in ("id", "sample", "isolate") or name.lower()[-3:] in ("_id", " id")


def _is_label(name: Any) -> bool:
    """Whether a column's numbers, as in ``batch``, would be no measurements."""
    return _sounds_like_ids(str(name)) or (is_identifier(name) and len(name) > 1)


def _without_words(table: pd.DataFrame) -> list[Any]:
    """The columns, less those of text with no number in it, such as remarks."""
    texts = table.columns[[dtype.kind not in "fiub" for dtype in table.dtypes]]
    words = {n for n in texts if not table[n].dropna().astype(str).str.match(r"-?[\d.,]").any()}
    return [name for name in table.columns if name not in words]


def _likely_ids(table: pd.DataFrame) -> str:
    """The first column, unless that cannot name the rows and one other column says it does."""
    first = table.iloc[:, 0]
    others = [name for name in table if _sounds_like_ids(name) and table[name].is_unique]
    unfit = first.dtype.kind == "f" or parse_mz(first.name) is not None or not first.is_unique
    return others[0] if unfit and len(others) == 1 else table.columns[0]


def _indexed(path: Path, table: pd.DataFrame, key: str, doubtful: bool) -> pd.DataFrame:
    ids = table[key]
    remedy = "Give each row its own id, or name the column of ids in id_column=."
    if ids.isna().any():
        raise InputError(
            f"{path}: column {key!r} is blank in row {ids.isna().argmax() + 1}. {remedy}"
        )
    if doubtful:
        raise InputError(f"{path}: the first column, {key!r}, holds measurements. {remedy}")
    if not ids.is_unique:
        repeats = listing(ids[ids.duplicated()].unique(), 4)
        raise InputError(f"{path}: column {key!r} repeats {repeats}. {remedy}")
    return table.drop(columns=key).set_axis(pd.Index(ids.astype(str), name=key))


def _joined(paths: list[Path], tables: list[pd.DataFrame]) -> pd.DataFrame:
    """All the columns. One that two tables share must be the same in both."""
    for later, table in enumerate(tables):
        for path, earlier in zip(paths[:later], tables[:later], strict=True):
            for name in table.columns.intersection(earlier.columns):
                if not table[name].equals(earlier[name]):
                    raise InputError(
                        f"Column {name!r} differs between {path} and {paths[later]}. Make them "
                        "agree, or rename one."
                    )
    joined = pd.concat(tables, axis=1)
    return joined.loc[:, ~joined.columns.duplicated()]


def _numeric(table: pd.DataFrame, role: str) -> pd.DataFrame:
    if table.columns.empty:
        raise InputError(f"No column is left for the {role}. Name them in {role}=.")
    for name in table.columns[[dtype.kind not in "fiub" for dtype in table.dtypes]]:
        column = table[name].dropna().astype(str)
        if (wrong := pd.to_numeric(column, errors="coerce").isna()).any():
            raise InputError(
                f"Column {name!r} was taken as one of the {role}, but holds "
                f"{column[wrong].iloc[0][:40]!r} in row {str(wrong.idxmax())!r}. Write a number or "
                f"NA there, or name the right columns in {role}=."
            )
    return table


def _cases(column: pd.Series, case: Any) -> pd.Series:
    if column.isna().any():
        raise InputError(
            f"The outcome {column.name!r} is blank for {listing(column.index[column.isna()])}. "
            "Fill it in, or remove those rows."
        )
    values = column.astype(str).str.removesuffix(".0")
    levels = sorted(values.unique())
    if len(levels) != 2:
        raise InputError(
            f"The outcome {column.name!r} must have two values, for cases and controls, but it "
            f"has {listing(levels)}."
        )
    folded = [level.casefold() for level in levels]
    if case is None and folded in (["0", "1"], ["false", "true"]):
        case = levels[1]
    if case is None or str(case).casefold() not in folded:
        raise InputError(
            f"The outcome {column.name!r} has the values {listing(levels)}. Say which marks a "
            "case with case=."
        )
    return (values.str.casefold() == str(case).casefold()).astype(int)
