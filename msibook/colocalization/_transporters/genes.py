"""Reading a table of metabolites and their transporter genes, and those genes' counts."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.pixels import describe_pixels, split_pixels


def read_transporters(table: Any) -> dict[str, list[str]]:
    """Each metabolite's genes, from a table or a dictionary."""
    if isinstance(table, Mapping):
        rows = [(name, name, genes) for name, genes in table.items()]
    elif isinstance(table, pd.DataFrame):
        columns = {str(name).strip().lower().removesuffix("s"): name for name in table.columns}
        if not {"metabolite", "gene"} <= columns.keys():
            raise InputError.of("transporters.columns", columns=table.columns)
        rows = list(table[[columns["metabolite"], columns["gene"]]].itertuples(name=None))
    else:
        raise InputError.of("transporters.type", type=type(table).__name__)
    genes: dict[str, list[str]] = {}
    for row, metabolite, cell in rows:
        entries = [cell] if pd.api.types.is_scalar(cell) else list(cell)
        text = " ".join(str(entry) for entry in entries if not pd.isna(entry))
        names = re.findall(r"[^\s/,;|]+", text)
        if pd.isna(metabolite) or not str(metabolite).strip() or not names:
            raise InputError.of("transporters.blank", row=row)
        genes.setdefault(str(metabolite).strip(), []).extend(names)
    if not genes:
        raise InputError.of("transporters.empty")
    return genes


def match_genes(wanted: list[str], measured: list[Any]) -> dict[str, Any]:
    """The measured gene that each name means, if any. Letter case matters only to break a tie."""
    spellings: dict[str, list[Any]] = {}
    for name in measured:
        spellings.setdefault(str(name).casefold(), []).append(name)
    matches = {}
    for name in wanted:
        found = spellings.get(name.casefold(), [])
        if len(found) > 1 and name not in found:
            raise InputError.of("transporters.ambiguous", gene=name, genes=found)
        if found:
            matches[name] = name if name in found else found[0]
    if not matches:
        raise InputError.of("transporters.absent", wanted=wanted, measured=measured)
    return matches


def read_counts(
    data: Any, sample: str | None, normalise: bool
) -> tuple[pd.DataFrame, sparse.csr_array, list[Any]]:
    """The spots, their checked counts and the genes, without making sparse counts dense."""
    if isinstance(data, pd.DataFrame):
        pixels = split_pixels(data, columns=[] if sample is None else [sample])
        obs, matrix, genes = pixels.obs, pixels.values, pixels.features
    else:
        split_pixels(data, data.var_names[:1])  # refuses repeated genes and an empty .X
        obs, matrix, genes = describe_pixels(data), data.X, list(data.var_names)
    counts = sparse.csr_array(matrix.to_memory() if hasattr(matrix, "to_memory") else matrix)
    if (bad := ~np.isfinite(counts.data) | (counts.data < 0)).any():
        entry = int(np.argmax(bad))
        gene = genes[counts.indices[entry]]
        row = obs.index[np.searchsorted(counts.indptr, entry, side="right") - 1]
        raise InputError.of("transporters.bad_count", gene=gene, value=counts.data[entry], row=row)
    if normalise and (counts.data % 1 != 0).any():
        warn(Finding("transporters.fractions"))
    return obs, counts, genes
