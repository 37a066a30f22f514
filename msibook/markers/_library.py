"""Intensities and lineages of the same isolates, checked and aligned."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .._core.errors import InputError
from .._core.lineage import as_ranks
from .._core.numbers import listing
from .._core.pixels import in_any_case
from ._blanks import Blanks, fillable, read_blanks
from ._replicates import average, merge_lineages, replicate_warning
from ._taxonomy import Rank, build_ranks


@dataclass(frozen=True)
class Library:
    """A library of isolates. ``values`` is our own copy, features by isolates.

    Replicates are already averaged, so every fold and shuffle moves whole isolates.
    """

    values: np.ndarray
    features: list[Any]
    ranks: list[Rank]
    n_spectra: int
    blanks: Blanks
    warnings: tuple[str, ...]


def build_library(
    intensities: Any, taxonomy: Any, *, isolate: Any, missing: str, variant: str
) -> Library:
    table = _as_table(intensities)
    labelled = hasattr(intensities, "obs") or isinstance(intensities, pd.DataFrame | pd.Series)
    taxonomy = _as_taxonomy(taxonomy, intensities)
    if isolate is None:
        taxonomy = _align(table.index, taxonomy, labelled)
    else:
        obs = getattr(intensities, "obs", table[[]])
        table, taxonomy, ids = _with_isolates(table, obs, taxonomy, isolate, labelled)
    values = spectra = _numbers(table)
    ranks = build_ranks(as_ranks(taxonomy))
    names = table.index if labelled else taxonomy.index
    if isolate is not None:
        codes, names = pd.factorize(ids)
        ranks = build_ranks(merge_lineages(ranks, codes, names))
        values = average(spectra, codes)

    blanks = read_blanks(spectra, values, ranks, missing, variant)
    # Once isolates are named the user has spoken, and close ones are relatives, not replicates.
    replicates = replicate_warning(values, ranks, names) if isolate is None else None
    if blanks.missing == "zero":
        spectra[fillable(spectra)] = blanks.fill
        values = spectra if isolate is None else average(spectra, codes)
    warnings = tuple(text for text in (replicates, blanks.warning()) if text)
    return Library(values, list(table.columns), ranks, len(table), blanks, warnings)


def _as_taxonomy(taxonomy: Any, intensities: Any) -> pd.DataFrame:
    if hasattr(intensities, "obs") and isinstance(taxonomy, list | tuple):
        columns = {name: in_any_case(intensities.obs.columns, name) for name in taxonomy}
        if absent := [name for name, own in columns.items() if own is None]:
            raise InputError(f"The AnnData has no column {listing(absent)} in .obs.")
        return intensities.obs[[columns[name] for name in taxonomy]]
    if isinstance(taxonomy, pd.Series):
        return taxonomy.to_frame()
    if not isinstance(taxonomy, pd.DataFrame):
        raise InputError(
            f"taxonomy must be a DataFrame with one column a rank, not {type(taxonomy).__name__}."
        )
    return taxonomy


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
        if ids is None and listed is None:
            raise InputError(
                f"isolate= names {isolate!r}, which is no column of the intensities or of the "
                f"taxonomy. The taxonomy has {listing(taxonomy.columns)}."
            )
    else:
        ids = _given_ids(isolate, table.index, labelled)

    if ids is None:
        rows = _rows(table.index, taxonomy.index, labelled)
        ids = np.asarray(listed)[rows]
        return table, taxonomy.iloc[rows], _checked(ids, table.index)
    spectra = _checked(ids, table.index)
    keys = _texts(taxonomy.index if listed is None else listed)
    same_labels = not labelled or set(keys) == set(_texts(table.index))
    if listed is None and same_labels and len(taxonomy) == len(table):  # a row a spectrum
        return table, _align(table.index, taxonomy, labelled), spectra
    if keys.is_unique:  # a row an isolate
        if len(absent := spectra.difference(keys, sort=False)):
            raise InputError(
                f"The taxonomy has no row for isolate {listing(absent, 4)}. Give it one row for "
                "each isolate, or one for each spectrum, indexed by their names."
            )
        return table, taxonomy.iloc[keys.get_indexer(spectra)], spectra
    if sorted(keys) != sorted(spectra):
        raise InputError(
            "The intensities and the taxonomy do not name the same isolates equally often. "
            "Give the taxonomy one row for each isolate, or one for each spectrum."
        )
    # Isolates repeat in both tables, and any of an isolate's lineages will do for any spectrum.
    rows = np.argsort(keys)[np.argsort(np.argsort(spectra))]
    return table, taxonomy.iloc[rows], spectra


def _take_column(table: pd.DataFrame, name: str) -> tuple[np.ndarray | None, pd.DataFrame]:
    """A column or a level of the index, if there is one of that name, and the other columns."""
    if (column := in_any_case(table.columns, name)) is not None:
        return table[column].to_numpy(object), table.drop(columns=column)
    if (level := in_any_case(filter(None, table.index.names), name)) is not None:
        return table.index.get_level_values(level).to_numpy(object), table
    return None, table


def _given_ids(isolate: Any, spectra: pd.Index, labelled: bool) -> np.ndarray:
    if isinstance(isolate, pd.Series) and labelled:
        return isolate.to_numpy(object)[_rows(spectra, isolate.index, True, "isolate=")]
    ids = np.asarray(isolate, object)
    if ids.shape != (len(spectra),):
        raise InputError(
            "isolate= must be the name of a column, or give an isolate for each of the "
            f"{len(spectra):,} rows of the intensities."
        )
    return ids


def _checked(ids: np.ndarray, spectra: pd.Index) -> pd.Index:
    names = _texts(ids)
    if (blank := pd.isna(ids) | (names == "")).any():
        raise InputError(f"Row {spectra[blank.argmax()]} has no isolate. Name one for every row.")
    return names


def _texts(labels: Any) -> pd.Index:
    return pd.Index([str(label).strip() for label in labels], dtype=object)


def _as_table(intensities: Any) -> pd.DataFrame:
    if hasattr(intensities, "obs") and hasattr(intensities, "var_names"):
        if intensities.X is None:
            raise InputError("The AnnData has no intensities in .X.")
        table = intensities.to_df()
    elif isinstance(intensities, pd.DataFrame | pd.Series):
        table = pd.DataFrame(intensities)
    else:
        try:
            table = pd.DataFrame(
                intensities.toarray() if sparse.issparse(intensities) else intensities
            )
        except (TypeError, ValueError) as error:
            raise InputError(
                "intensities must be a DataFrame, an AnnData or a matrix of isolates by features, "
                f"not {type(intensities).__name__}. Open a file with msibook.read_table first."
            ) from error
    if table.empty:
        raise InputError(f"The intensities have {len(table)} rows and {table.shape[1]} features.")
    if repeats := list(table.columns[table.columns.duplicated()]):
        raise InputError(f"More than one feature is named {listing(repeats)}. Rename them.")
    return table


def _align(spectra: pd.Index, taxonomy: pd.DataFrame, labelled: bool) -> pd.DataFrame:
    """The lineages in the order of the intensities."""
    return taxonomy.iloc[_rows(spectra, taxonomy.index, labelled)]


def _rows(
    spectra: pd.Index, labels: pd.Index, labelled: bool, other: str = "the taxonomy"
) -> np.ndarray:
    """Where each spectrum is in another table: by row label, or by position for an array."""
    if not labelled and len(spectra) != len(labels):
        raise InputError(
            f"The rows do not align: the intensities have {len(spectra)} and {other} has "
            f"{len(labels)}. Give both one row for each isolate."
        )
    ours, theirs = (pd.Index([str(label) for label in i]) for i in (spectra, labels))
    if not labelled or ours.equals(theirs):
        return np.arange(len(spectra))
    faults = [
        f"{listing(names, 4)} {fault}"
        for names, fault in [
            (ours.difference(theirs, sort=False), "only in the intensities"),
            (theirs.difference(ours, sort=False), f"only in {other}"),
            (ours[ours.duplicated()], "repeated in the intensities"),
            (theirs[theirs.duplicated()], f"repeated in {other}"),
        ]
        if len(names)
    ]
    if faults:
        replicates = " If rows are replicates, give isolate=intensities.index."
        raise InputError(
            f"The rows of the intensities ({len(ours)}) and {other} ({len(theirs)}) do not "
            f"align: {'; '.join(faults)}. Index both tables by the same isolate names."
            + (replicates if ours.has_duplicates and other == "the taxonomy" else "")
        )
    return theirs.get_indexer(ours)


def _numbers(table: pd.DataFrame) -> np.ndarray:
    converted = {}
    for name in table.columns[[dtype.kind not in "fiub" for dtype in table.dtypes]]:
        column = table[name].astype(object)
        converted[name] = pd.to_numeric(column, errors="coerce")
        text = column[converted[name].isna() & column.notna()]
        if len(text):
            raise InputError(
                f"Feature {name!r} holds {text.iloc[0]!r} in row {text.index[0]}. Intensities "
                "must be numbers or missing; if the column names the isolates, make it the index."
            )
    if converted:
        table = table.copy()
        for name, column in converted.items():
            table[name] = column
    values = np.array(table.astype(float).to_numpy().T, order="C")
    if np.isinf(values).any():
        feature, row = np.argwhere(np.isinf(values))[0]
        raise InputError(
            f"Feature {table.columns[feature]!r} is infinite in row {table.index[row]}. "
            "If it is the log of zero, take log(1 + intensity) instead."
        )
    return values
