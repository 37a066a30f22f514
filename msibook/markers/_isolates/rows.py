"""Which row of the taxonomy, and which isolate, belongs to each spectrum.

``labelled`` says whether the spectra have row labels. An array's rows are matched by position.
"""

from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError
from ..._core.findings import Finding, Option
from ..._core.pixels import in_any_case


def find_rows(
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


def with_isolates(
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
        rows = find_rows(table.index, isolate.index, labelled, Option("isolate"))
        ids = isolate.to_numpy(object)[rows]
    else:
        ids = np.asarray(isolate, object)
        if ids.shape != (len(table),):
            raise InputError.of("library_isolates.length", rows=len(table))

    if ids is None:
        if listed is None:
            raise InputError.of(
                "library_isolates.no_column", name=isolate, columns=taxonomy.columns
            )
        rows = find_rows(table.index, taxonomy.index, labelled)
        return table, taxonomy.iloc[rows], _named(listed[rows], table.index)
    spectra = _named(ids, table.index)
    keys = _texts(taxonomy.index if listed is None else listed)
    same_labels = not labelled or set(keys) == set(_texts(table.index))
    if listed is None and same_labels and len(taxonomy) == len(table):  # a row a spectrum
        rows = find_rows(table.index, taxonomy.index, labelled)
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
