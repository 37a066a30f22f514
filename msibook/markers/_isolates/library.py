"""Intensities and lineages of the same isolates, checked and aligned.

``labelled`` says whether the spectra have row labels. An array's rows are matched by position.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.errors import InputError
from ..._core.findings import Finding, Option
from ..._core.lineage import as_ranks
from ..._core.pixels import in_any_case
from ..._core.refusals import refuse_infinite
from .blanks import fillable, read_blanks
from .replicates import merge_lineages, replicate_warning
from .taxonomy import Rank, build_ranks, group_means


@dataclass(frozen=True)
class Library:
    """A library of isolates. ``values`` is our own copy, features by isolates.

    Replicates are already averaged, so every fold and shuffle moves whole isolates.
    """

    values: np.ndarray
    features: list[Any]
    ranks: list[Rank]
    missing: str  # how blanks were read
    notes: list[Finding]  # on replicates and blanks
    warnings: list[Finding]

    @property
    def rank_names(self) -> list[Any]:
        return [rank.name for rank in self.ranks]


def build_library(
    intensities: Any, taxonomy: Any, *, isolate: Any, missing: str, variant: str
) -> Library:
    table = _as_table(intensities)
    labelled = hasattr(intensities, "obs") or isinstance(intensities, pd.DataFrame | pd.Series)
    taxonomy = _as_taxonomy(taxonomy, intensities)
    if isolate is None:
        taxonomy = taxonomy.iloc[_find_rows(table.index, taxonomy.index, labelled)]
    else:
        obs = getattr(intensities, "obs", table[[]])
        table, taxonomy, ids = _with_isolates(table, obs, taxonomy, isolate, labelled)
    values = spectra = _numbers(table)
    ranks = build_ranks(as_ranks(taxonomy))
    names = table.index if labelled else taxonomy.index
    if isolate is not None:
        codes, names = pd.factorize(ids)
        ranks = build_ranks(merge_lineages(ranks, codes, names))
        values = group_means(spectra, codes, len(names))[0]

    missing, fill, notes, warnings = read_blanks(spectra, values, ranks, missing, variant)
    if isolate is None:  # once isolates are named, close ones are relatives, not replicates
        warnings = replicate_warning(values, ranks, names) + warnings
    elif len(table) > len(names):
        notes = [Finding("markers.averaged", spectra=len(table)), *notes]
    if missing == "zero":
        spectra[fillable(spectra)] = fill
        values = spectra if isolate is None else group_means(spectra, codes, len(names))[0]
    return Library(values, list(table.columns), ranks, missing, notes, warnings)


def _as_taxonomy(taxonomy: Any, intensities: Any) -> pd.DataFrame:
    if hasattr(intensities, "obs") and isinstance(taxonomy, list | tuple):
        columns = {name: in_any_case(intensities.obs.columns, name) for name in taxonomy}
        if absent := [name for name, own in columns.items() if own is None]:
            raise InputError.of("pixels.no_column", absent=absent, columns=intensities.obs.columns)
        return intensities.obs[[columns[name] for name in taxonomy]]
    if isinstance(taxonomy, pd.Series):
        return taxonomy.to_frame()
    if not isinstance(taxonomy, pd.DataFrame):
        raise InputError.of("library.taxonomy_type", type=type(taxonomy).__name__)
    return taxonomy


def _as_table(intensities: Any) -> pd.DataFrame:
    if hasattr(intensities, "obs") and hasattr(intensities, "var_names"):
        if intensities.X is None:
            raise InputError.of("pixels.no_matrix")
        intensities = intensities.to_df()
    try:
        table = pd.DataFrame(intensities.toarray() if sparse.issparse(intensities) else intensities)
    except (TypeError, ValueError) as error:
        raise InputError.of("library.type", type=type(intensities).__name__) from error
    if table.empty:
        raise InputError.of("library.empty", rows=len(table), features=table.shape[1])
    if repeats := list(table.columns[table.columns.duplicated()]):
        raise InputError.of("pixels.repeated_feature", names=repeats)
    return table


def _numbers(table: pd.DataFrame) -> np.ndarray:
    table = table.copy(deep=False)
    for name in table.columns[[dtype.kind not in "fiub" for dtype in table.dtypes]]:
        cells = table[name].astype(object)
        table[name] = pd.to_numeric(cells, errors="coerce")
        if len(text := cells[table[name].isna() & cells.notna()]):
            raise InputError.of("library.text", feature=name, text=text.iloc[0], row=text.index[0])
    values = np.array(table.astype(float).to_numpy().T, order="C")
    refuse_infinite(values.T, table.index, table.columns)
    return values


def _find_rows(
    spectra: pd.Index, labels: pd.Index, labelled: bool, option: Option | None = None
) -> np.ndarray:
    """Where each spectrum is among the ``labels`` of the taxonomy, or of an ``option``."""
    own, other = Finding("library.intensities"), option or Finding("library.taxonomy")
    sizes = {"rows": len(spectra), "other": other, "other_rows": len(labels)}
    if not labelled and len(spectra) != len(labels):
        raise InputError.of("library.lengths", **sizes)
    ours, theirs = (pd.Index([str(label) for label in i]) for i in (spectra, labels))
    if not labelled or ours.equals(theirs):
        return np.arange(len(spectra))
    faults = [
        Finding("library.only_in", names=ours.difference(theirs, sort=False), table=own),
        Finding("library.only_in", names=theirs.difference(ours, sort=False), table=other),
        Finding("library.repeated_in", names=ours[ours.duplicated()], table=own),
        Finding("library.repeated_in", names=theirs[theirs.duplicated()], table=other),
    ]
    if faults := [fault for fault in faults if fault.values["names"]]:
        advice = Finding("library.if_replicates") if ours.has_duplicates and not option else ""
        raise InputError.of("library.unaligned", faults=faults, advice=advice, **sizes)
    return theirs.get_indexer(ours)


def _with_isolates(
    table: pd.DataFrame, obs: pd.DataFrame, taxonomy: pd.DataFrame, isolate: Any, labelled: bool
) -> tuple[pd.DataFrame, pd.DataFrame, pd.Index]:
    """The features, and each spectrum's lineage and isolate, wherever the isolates are named."""
    listed = None  # the isolate of each row of the taxonomy
    if isinstance(isolate, str):
        ids, table = _take_column(table, isolate)
        listed, taxonomy = _take_column(taxonomy, isolate)
        if ids is None:
            ids = _take_column(obs, isolate)[0]
    elif isinstance(isolate, pd.Series) and labelled:
        rows = _find_rows(table.index, isolate.index, labelled, Option("isolate"))
        ids = isolate.to_numpy(object)[rows]
    else:
        ids = np.asarray(isolate, object)
        if ids.shape != (len(table),):
            raise InputError.of("library_isolates.length", rows=len(table))

    if ids is None:
        if listed is None:
            raise InputError.of("library_isolates.no_column", name=isolate, ranks=taxonomy.columns)
        rows = _find_rows(table.index, taxonomy.index, labelled)
        return table, taxonomy.iloc[rows], _named(listed[rows], table.index)
    spectra = _named(ids, table.index)
    keys = _texts(taxonomy.index if listed is None else listed)
    same_labels = not labelled or set(keys) == set(_texts(table.index))
    if listed is None and same_labels and len(taxonomy) == len(table):  # a row a spectrum
        rows = _find_rows(table.index, taxonomy.index, labelled)
    elif keys.is_unique:  # a row an isolate
        if len(absent := spectra.difference(keys, sort=False)):
            raise InputError.of("library_isolates.no_lineage", names=absent)
        rows = keys.get_indexer(spectra)
    elif sorted(keys) == sorted(spectra):  # any of an isolate's rows will do for any spectrum
        rows = np.argsort(keys)[np.argsort(np.argsort(spectra))]
    else:
        raise InputError.of("library_isolates.unequal")
    return table, taxonomy.iloc[rows], spectra


def _take_column(table: pd.DataFrame, name: str) -> tuple[np.ndarray | None, pd.DataFrame]:
    """A column or a level of the index, if there is one of that name, and the other columns."""
    if (column := in_any_case(table.columns, name)) is not None:
        return table[column].to_numpy(object), table.drop(columns=column)
    if (level := in_any_case(filter(None, table.index.names), name)) is not None:
        return table.index.get_level_values(level).to_numpy(object), table
    return None, table


def _named(ids: np.ndarray, spectra: pd.Index) -> pd.Index:
    names = _texts(ids)
    if (blank := pd.isna(ids) | (names == "")).any():
        raise InputError.of("library_isolates.blank", row=spectra[blank.argmax()])
    return names


def _texts(labels: Any) -> pd.Index:
    return pd.Index([str(label).strip() for label in labels], dtype=object)
