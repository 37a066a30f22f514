"""Tables of metabolites and their transporter genes, and what two metabolites share."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import InputError
from .._core.numbers import listing

_SEPARATOR = " / "


def read_transporters(table: Any) -> dict[str, list[str]]:
    """Each metabolite's genes, from a table or a dictionary."""
    if isinstance(table, Mapping):
        rows = [(name, name, genes) for name, genes in table.items()]
    elif isinstance(table, pd.DataFrame):
        columns = {str(name).strip().lower().removesuffix("s"): name for name in table.columns}
        if not {"metabolite", "gene"} <= columns.keys():
            raise InputError(
                "The transporter table needs the columns 'metabolite' and 'gene'. "
                f"It has {listing(table.columns)}."
            )
        rows = list(table[[columns["metabolite"], columns["gene"]]].itertuples(name=None))
    else:
        raise InputError(
            f"transporters must be a DataFrame or a dict, not {type(table).__name__}. "
            "Open a file with msibook.read_table, or use msibook.datasets.load_transporters."
        )
    genes: dict[str, list[str]] = {}
    for row, metabolite, cell in rows:
        entries = [cell] if pd.api.types.is_scalar(cell) else list(cell)
        text = " ".join(str(entry) for entry in entries if not pd.isna(entry))
        names = re.findall(r"[^\s/,;|]+", text)
        if pd.isna(metabolite) or not str(metabolite).strip() or not names:
            raise InputError(f"Row {row} of the transporter table lacks a metabolite or a gene.")
        genes.setdefault(str(metabolite).strip(), []).extend(names)
    if not genes:
        raise InputError("The transporter table is empty.")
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
            raise InputError(f"Gene {name!r} could be any of {listing(found)}. Spell it exactly.")
        if found:
            matches[name] = name if name in found else found[0]
    if not matches:
        raise InputError(
            f"No transporter gene is in the data. The table has {listing(wanted, 3)}; the data "
            f"have {listing(measured, 3)}. Both must use gene symbols, or both the same ids."
        )
    return matches


def describe_scores(pairs: Mapping[str, list[tuple[Any, Any]]]) -> pd.DataFrame:
    """The ``var`` table of metabolite scores, from the gene pairs that each is built on."""
    first: dict[frozenset, str] = {}
    rows = [
        {
            "transporters": _SEPARATOR.join(sorted({str(gene) for pair in own for gene in pair})),
            "gene_pairs": len(own),
            "map": first.setdefault(frozenset(own), name),
        }
        for name, own in pairs.items()
    ]
    return pd.DataFrame(rows, index=list(pairs))


def transporter_flags(data: Any, features: list[Any]) -> dict[str, np.ndarray]:
    """Features-by-features flags, if ``data`` are metabolite scores. A mask shares nothing."""
    var = getattr(data, "var", None)
    if not isinstance(var, pd.DataFrame) or not {"transporters", "map"} <= set(var.columns):
        return {}
    own = var[["transporters", "map"]].astype(str).reindex(features)
    uses = own["transporters"].str.get_dummies(_SEPARATOR).to_numpy(int)
    same = pd.factorize(own["map"])[0]
    return {"shared_transporters": uses @ uses.T, "same_map": same[:, None] == same}
