"""A library of isolates or a cohort, from tables whose columns are given their roles."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.lineage import RANKS, as_ranks, is_lineage, lineage_column, split_lineages
from ..._core.mz import mz_text, parse_mz
from .._tables.cells import Reading
from .._tables.join import describe_join, describe_sources, join
from .._tables.layouts import fits
from .._tables.names import as_paths, choose, mentioned
from .._tables.replicates import describe_spectra, join_spectra
from .._tables.sources import read_tables
from .roles import (
    as_indicators,
    as_numbers,
    check_one_role,
    measurements,
    one_column,
    point_out_descriptions,
    side_by_side,
    without_words,
)

_REMARKS = "*remark*|*comment*|note|notes|description"


def read_isolates(
    files: Any,
    *,
    isolate: str | None = None,
    id_column: Any = None,
    sheet: Any = None,
    header_line: Any = None,
    name_column: Any = None,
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
    id_column : str or dict, optional
        The column that names the rows, in each table that has it. By default it is found.
    sheet, header_line, name_column : optional
        As in `msibook.read_table`, for the intensities. These three and ``id_column`` also take a
        setting for each file, as in ``header_line={"taxonomy.csv": 3}``.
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
        in words which columns matched the tables. ``attrs["read"]`` has an entry for each file, as
        in `msibook.read_table`, and ``attrs["sources"]`` has the same in sentences.
    """
    paths = as_paths(files)
    if len(paths) > 2:
        raise InputError.of("isolates.files", count=len(paths))
    reading, roles = Reading.among(locals()), [ranks, features, isolate]
    tables = read_tables(
        paths, paths[0], reading, ranks or RANKS, features_in_rows, isolate=isolate
    )
    tables, isolates = join_spectra(tables, isolate, ranks, roles, shared_only)
    first, last = tables[0].data, tables[-1].data
    if len(tables) == 2 and not len(first.select_dtypes("number").columns):
        raise InputError.of("isolates.no_intensities", path=paths[0])
    if isolates is not None and ranks is None:
        last = last.drop(columns=describe_spectra(last, isolates))
    taxonomy, sources = _taxonomy(paths[-1], last, ranks, alone=len(tables) == 1)
    taken = {*sources, *tables[0].descriptions}
    if isolates is not None:
        taxonomy = taxonomy.assign(**{str(isolate): isolates.to_numpy()})
        taken.update(describe_spectra(first, isolates))
    free = [name for name in first.columns if name not in taken]
    if is_chosen := features is not None:
        features = choose(free, features, "features")
    elif tables[0].transposed:
        features = free
    else:
        features = [name for name in free if parse_mz(name) is not None] or measurements(free)
        if len(others := pd.Index(free).drop(features)):
            warn(Finding("isolates.not_features", count=len(others), names=others))
    intensities = as_numbers(first[features], "features")
    if not is_chosen:
        point_out_descriptions(intensities, "features")
    plain = pd.Index([mz_text(name) or name for name in features])  # as the image readers have them
    intensities = intensities.set_axis(plain if plain.is_unique else features, axis=1)
    intensities.attrs = {
        "joins": str(describe_join(tables)),
        "read": [table.read for table in tables],
        "sources": list(map(str, describe_sources(tables))),
    }
    return intensities, taxonomy


def _taxonomy(
    path: Path, table: pd.DataFrame, ranks: Any, alone: bool
) -> tuple[pd.DataFrame, list[Any]]:
    """The ranks, and the table's columns from which they came."""
    if any(is_lineage(name) and "__" in name for name in table.columns):
        raise InputError.of("isolates.no_header", path=path)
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
        raise InputError.of("isolates.no_taxa", path=path)
    if lineage is None and (remarks := _remarks(table[names])):
        warn(Finding("isolates.remarks", path=path, names=remarks))
        return table[names].drop(columns=remarks), names
    return as_ranks(table[names]), names


def _remarks(table: pd.DataFrame) -> list[Any]:
    """The columns that are no ranks: named as remarks, or cutting across ranks of known names."""
    known = [name for name in table if str(name).title() in RANKS]

    def nests(narrow: Any, broad: Any) -> bool:
        return bool((table.groupby(narrow)[broad].nunique() <= 1).all())

    def is_rank(name: Any) -> bool:
        at = table.columns.get_loc(name)
        pairs = [(name, own) if own in table.columns[:at] else (own, name) for own in known]
        return not fits(_REMARKS, str(name)) and all(nests(*pair) for pair in pairs)

    found = [name for name in table if name not in known and not is_rank(name)]
    return found if len(found) < table.shape[1] else []


@dataclass(frozen=True)
class Cohort:
    exposures: pd.DataFrame
    metabolites: pd.DataFrame
    outcome: pd.Series
    strata: pd.Series | None
    confounders: pd.DataFrame | None
    unused: list[str]
    joins: str
    read: list[dict[str, Any]]
    sources: list[Finding]
    coding: list[Finding]


def read_cohort(
    files: Any,
    *,
    outcome: str,
    case: str | None = None,
    id_column: Any = None,
    sheet: Any = None,
    header_line: Any = None,
    name_column: Any = None,
    exposures: Any = None,
    metabolites: Any = None,
    strata: str | None = None,
    confounders: Any = None,
    categorical: Any = None,
    reference: dict[str, Any] | None = None,
    shared_only: bool = False,
    decimal: str | None = None,
    keep_case: bool = False,
    features_in_rows: bool = False,
    experiment: int | str | None = None,
    processing: int | None = None,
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
        Confounders or exposures whose numbers are labels, such as batches 1, 2 and 3.
    reference : dict, optional
        An exposure of labels becomes a 0/1 column, such as ``smoking[former]``, for each level but
        its reference. That is given here, as in ``{"smoking": "never"}``. By default it is a level
        such as no, never or none, or else the commonest.
    id_column, sheet, header_line, name_column, shared_only, decimal, keep_case, features_in_rows
        As in `read_isolates`, with the metabolites in the place of the intensities.
    experiment, processing : optional
        As in `read_bruker`.

    Returns
    -------
    Cohort
        Its ``exposures``, ``metabolites``, ``outcome``, ``strata`` and ``confounders`` are the
        arguments of `msibook.meet_in_the_middle`, aligned by id. ``unused`` lists the columns that
        were given no role, and ``joins`` says in words which columns matched the tables.
        ``read`` and ``sources`` are as in `read_isolates`, and ``coding`` states each reference.
    """
    paths = as_paths(files)
    roles = [outcome, strata, confounders, exposures, metabolites]
    reading = Reading.among(locals())
    bruker: dict[str, Any] = {"experiment": experiment, "processing": processing}
    tables = read_tables(paths, paths[:2][-1], reading, outcome, features_in_rows, **bruker)
    # In a workbook, the sheet that describes the samples holds the exposures.
    tables = join(tables[::-1] if len(paths) == 1 else tables, roles, shared_only)
    table = side_by_side(tables)

    outcome = one_column(table, outcome, "outcome")
    strata = None if strata is None else one_column(table, strata, "strata")
    confounders = choose(table.columns, confounders, "confounders")
    exposures = choose(table.columns, exposures, "exposures")
    metabolites = choose(table.columns, metabolites, "metabolites")
    if len(paths) == 1 and not exposures:
        raise InputError.of("cohort.no_exposures", path=paths[0])
    given = [outcome, strata, *confounders, *exposures, *metabolites]
    check_one_role(given)
    taken = [*given, *(name for own in tables for name in own.descriptions)]
    exposures = exposures or measurements(tables[0].data, taken)
    if not metabolites:
        metabolites = without_words(table[measurements(tables[:2][-1].data, taken)])
        point_out_descriptions(table[metabolites], "metabolites")
    used = {*given, *exposures, *metabolites}
    if idle := mentioned([categorical], table.columns.drop([*confounders, *exposures])):
        raise InputError.of("cohort.not_categorical", names=idle)
    categorical = choose([*confounders, *exposures], categorical, "categorical")
    labels = {name: "category" for name in categorical if name in confounders}
    coded, coding = as_indicators(table[exposures], categorical, reference or {})
    return Cohort(
        exposures=as_numbers(coded, "exposures"),
        metabolites=as_numbers(table[metabolites], "metabolites"),
        outcome=_cases(table[outcome], case),
        strata=None if strata is None else table[strata],
        confounders=table[confounders].astype(labels) if confounders else None,
        unused=[name for name in table.columns if name not in used],
        joins=describe_join(tables),
        read=[own.read for own in tables],
        sources=describe_sources(tables),
        coding=coding,
    )


def _cases(column: pd.Series, case: Any) -> pd.Series:
    if len(blank := column.index[column.isna()]):
        raise InputError.of("cohort.blank", name=column.name, ids=blank)
    values = column.astype(str).str.removesuffix(".0")
    levels = sorted(values.unique())
    if len(levels) != 2:
        raise InputError.of("cohort.not_two", name=column.name, levels=levels)
    folded = [level.casefold() for level in levels]
    if case is None and folded in (["0", "1"], ["false", "true"]):
        case = levels[1]
    if case is None or str(case).casefold() not in folded:
        raise InputError.of("cohort.which_case", name=column.name, levels=levels)
    return (values.str.casefold() == str(case).casefold()).astype(int)
