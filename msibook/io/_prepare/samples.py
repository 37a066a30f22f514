"""A library of isolates or a cohort, from tables whose columns are given their roles."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.lineage import as_ranks, is_lineage, lineage_column, split_lineages
from ..._core.mz import mz_text, parse_mz
from ..._core.numbers import listing
from ..._core.pixels import is_identifier
from .._tables.cells import Reading
from .._tables.join import describe_join, read_joined, sounds_like_ids
from .._tables.names import as_paths, choose
from .._tables.replicates import describe_spectra, read_spectra


def read_isolates(
    files: Any,
    *,
    isolate: str | None = None,
    id_column: str | None = None,
    ranks: Any = None,
    features: Any = None,
    shared_only: bool = False,
    decimal: str | None = None,
    keep_case: bool = False,
    features_in_rows: bool = False,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read the intensities and the taxonomy that `msibook.taxon_markers` takes.

    Parameters
    ----------
    files : path or list of paths
        A table of intensities and a table of lineages, or one table that holds both.
    isolate : str, optional
        The column of either table that names each spectrum's isolate, if there are replicates. If
        it is in the intensities, the taxonomy may have one row for each isolate.
    id_column : str, optional
        The column that names the rows. By default the first that is not row numbers.
    ranks : list of str, optional
        Broadest first. By default every column of the second table or, with one table, its
        columns of text. A column of lineages, as from QIIME or GTDB, is split into its ranks.
    features : list, optional
        As in `read_pixels`. By default the other columns of the first table or, if some are named
        by an m/z, only those.
    shared_only : bool
        Leave out the isolates that a table lacks, with a warning, instead of refusing them.
    decimal, keep_case
        As in `msibook.read_table`.
    features_in_rows : bool
        The intensities have a feature in each row. This is needed only if neither their header
        nor the other table's ids show it.

    Returns
    -------
    intensities, taxonomy : DataFrame
        Both have a row for each spectrum. With ``isolate``, the taxonomy also has that column, for
        the option of the same name in `msibook.taxon_markers`. ``intensities.attrs["joins"]`` says
        in words which columns matched the tables.
    """
    paths = as_paths(files)
    if len(paths) > 2:
        raise InputError(f"Give the intensities and the taxonomy, not {len(paths)} files.")
    tables, isolates = read_spectra(
        paths,
        Reading(decimal=decimal, keep_case=keep_case),
        isolate=isolate,
        id_column=id_column,
        shared_only=shared_only,
        roles=[ranks, features],
        in_rows=paths[0] if features_in_rows else None,
    )
    first, last = tables[0].data, tables[-1].data
    if len(paths) == 2 and not len(first.select_dtypes("number").columns):
        raise InputError(f"{paths[0]} has no intensities. Give them first, then the taxonomy.")
    of_spectra = []
    if isolates is not None:
        of_spectra = describe_spectra(first, isolates)
    if isolates is not None and ranks is None:
        last = last.drop(columns=describe_spectra(last, isolates))
    taxonomy, sources = _taxonomy(paths[-1], last, ranks, alone=len(paths) == 1)
    if isolates is not None:
        taxonomy = taxonomy.assign(**{str(isolate): isolates.to_numpy()})
    taken = {*sources, *of_spectra, *tables[0].descriptions}
    free = [name for name in first.columns if name not in taken]
    if features is not None:
        features = choose(free, features, "features")
    elif tables[0].transposed:
        features = free
    else:
        features = [name for name in free if parse_mz(name) is not None]
        features = features or [name for name in free if not _is_label(name)]
        used = set(features)
        if others := [name for name in free if name not in used]:
            warn(
                f"{len(others)} column(s) were not taken as features: {listing(others)}. "
                "List the features you want in features=."
            )
    intensities = _numeric(first[features], "features")
    plain = pd.Index([mz_text(name) or name for name in features])  # as the image readers have them
    intensities = intensities.set_axis(plain if plain.is_unique else features, axis=1)
    intensities.attrs["joins"] = describe_join(tables)
    return intensities, taxonomy


def _taxonomy(
    path: Path, table: pd.DataFrame, ranks: Any, alone: bool
) -> tuple[pd.DataFrame, list[Any]]:
    """The ranks, and the table's columns from which they came."""
    if any(is_lineage(name) and "__" in name for name in table.columns):
        raise InputError(f"{path} has no header. Add a first line such as 'id,lineage'.")
    lineage = lineage_column(table)
    if ranks is not None:
        split = {} if lineage is None else split_lineages(table[lineage])
        whole = table.assign(**{rank: split[rank] for rank in split if rank not in table})
        names = choose(whole.columns, ranks, "ranks")
        return as_ranks(whole[names]), [*names, lineage]
    if alone:
        names = [n for n in table if table[n].dtype.kind == "O" and parse_mz(n) is None]
    else:
        # Fractions are a classifier's confidence, and no taxa.
        names = [n for n in table if table[n].dtype.kind != "f" or not (table[n] % 1 > 0).any()]
    if not names:
        raise InputError(
            f"{path} has no column of taxa. Give the taxonomy as a second file, or name its "
            "columns in ranks=."
        )
    return as_ranks(table[names]), names


@dataclass(frozen=True)
class Cohort:
    exposures: pd.DataFrame
    metabolites: pd.DataFrame
    outcome: pd.Series
    strata: pd.Series | None
    confounders: pd.DataFrame | None
    unused: list[str]
    joins: str = ""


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
    keep_case: bool = False,
    features_in_rows: bool = False,
    experiment: int | str | None = None,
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
    id_column, shared_only, decimal, keep_case, features_in_rows
        As in `read_isolates`. The last is about the table of metabolites.
    experiment : int or str, optional
        As in `read_bruker`.

    Returns
    -------
    Cohort
        Its ``exposures``, ``metabolites``, ``outcome``, ``strata`` and ``confounders`` are the
        arguments of `msibook.meet_in_the_middle`, aligned by id. ``unused`` lists the columns that
        were given no role, and ``joins`` says in words which columns matched the tables.
    """
    paths = as_paths(files)
    options = [outcome, strata, confounders, exposures, metabolites]
    joined = read_joined(
        paths,
        Reading(decimal=decimal, keep_case=keep_case),
        id_column=id_column,
        shared_only=shared_only,
        roles=options,
        in_rows=paths[:2][-1] if features_in_rows else None,
        experiment=experiment,
    )
    tables = [own.data for own in joined]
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
    taken = {*given, *(name for own in joined for name in own.descriptions)}
    first, second = (
        [name for name in own if name not in taken and not _is_label(name)]
        for own in (tables[0], tables[:2][-1])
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
        joins=describe_join(joined),
    )


def _is_label(name: Any) -> bool:
    """Whether a column's numbers, as in ``batch``, would be no measurements."""
    return sounds_like_ids(name) or (is_identifier(name) and len(name) > 1)


def _without_words(table: pd.DataFrame) -> list[Any]:
    """The columns, less those of text with no number in it, such as remarks."""
    texts = table.columns[[dtype.kind not in "fiub" for dtype in table.dtypes]]
    words = {n for n in texts if not table[n].dropna().astype(str).str.match(r"-?[\d.,]").any()}
    return [name for name in table.columns if name not in words]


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
        numbers = pd.to_numeric(column, errors="coerce")
        if (wrong := numbers.isna()).any():
            raise InputError(
                f"Column {name!r} was taken as one of the {role}, but holds "
                f"{column[wrong].iloc[0][:40]!r} in row {str(wrong.idxmax())!r}. Write a number or "
                f"NA there, or name the right columns in {role}=."
            )
        table = table.assign(**{name: numbers})  # it had looked like ids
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
