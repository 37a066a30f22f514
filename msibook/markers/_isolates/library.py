"""Intensities and lineages of the same isolates, checked and aligned."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.errors import InputError
from ..._core.findings import Finding
from ..._core.lineage import as_ranks
from ..._core.pixels import in_any_case
from .blanks import Blanks, fillable, read_blanks
from .replicates import average, merge_lineages, replicate_warning
from .rows import find_rows, with_isolates
from .taxonomy import Rank, build_ranks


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
    replicates: Finding | None  # why the rows that pass for isolates look like replicates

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
        taxonomy = taxonomy.iloc[find_rows(table.index, taxonomy.index, labelled)]
    else:
        obs = getattr(intensities, "obs", table[[]])
        table, taxonomy, ids = with_isolates(table, obs, taxonomy, isolate, labelled)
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
    return Library(values, list(table.columns), ranks, len(table), blanks, replicates)


def _as_taxonomy(taxonomy: Any, intensities: Any) -> pd.DataFrame:
    if hasattr(intensities, "obs") and isinstance(taxonomy, list | tuple):
        columns = {name: in_any_case(intensities.obs.columns, name) for name in taxonomy}
        if absent := [name for name, own in columns.items() if own is None]:
            raise InputError.of("library.no_obs", absent=absent)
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
    if np.isinf(values).any():
        feature, row = np.argwhere(np.isinf(values))[0]
        raise InputError.of(
            "library.infinite", feature=table.columns[feature], row=table.index[row]
        )
    return values
