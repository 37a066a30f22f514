"""Lineages written as one string, as by QIIME, GTDB, SILVA, MetaPhlAn, mothur or SINTAX."""

import re
from typing import Any

import pandas as pd

from .errors import InputError, warn
from .findings import Finding

RANKS = [
    "Domain", "Kingdom", "Phylum", "Class", "Order", "Family", "Genus", "Species", "Subspecies",
    "Strain",
]  # fmt: skip
_BY_PREFIX = {rank[0].lower(): rank for rank in RANKS[:8]} | {"sk": "Domain", "t": "Strain"}
_BY_PLACE = ["Domain", *RANKS[2:8]]
_DOMAINS = {"bacteria", "archaea", "eukaryota", "eukarya", "viruses"}
_ABOVE_DOMAINS = {"root", "cellular organisms"}

_BETWEEN = re.compile(r"[;|>]|,(?=\s*[a-z]{1,2}(?:__|:))|[\s.](?=[a-z]__)")
_PREFIX = re.compile(r"(?:tax=)?([a-z]{1,2})(?:__|:)|D_\d+__")
_CONFIDENCE = re.compile(r"\([\d.]+\)$")
# Databases put these under many parents, so they name no taxon.
_PLACEHOLDER = re.compile(r"_*|other|uncultured.*|.*metagenome|incertae.sedis", re.IGNORECASE)


def is_lineage(text: Any) -> bool:
    return isinstance(text, str) and sum(map(bool, _parts(text))) > 1


def lineage_column(table: pd.DataFrame) -> Any:
    """The first column in which most cells are lineages, or None."""
    for name, column in table.items():
        if column.dtype.kind == "O":
            texts = column.dropna().astype(object)
            if sum(map(is_lineage, texts)) > len(texts) / 2:
                return name
    return None


def as_ranks(taxonomy: pd.DataFrame) -> pd.DataFrame:
    """A column for each rank, whether the taxonomy has those or a column of lineages."""
    name = lineage_column(taxonomy)
    if name is None or taxonomy.columns.has_duplicates:
        return taxonomy
    ranks, rest = split_lineages(taxonomy[name]), taxonomy.drop(columns=name)
    given = {str(own).strip().title(): own for own in rest if str(own).strip().title() in RANKS}
    # A column of numbers is the classifier's confidence.
    if unused := [n for n in rest if n not in given.values() and rest[n].dtype.kind == "O"]:
        warn(Finding("lineage.unused", column=name, unused=unused))
    ranks = ranks.assign(**{rank: rest[own] for rank, own in given.items()})
    return ranks[sorted(ranks, key=lambda rank: RANKS.index(rank) if rank in RANKS else -1)]


def split_lineages(column: pd.Series) -> pd.DataFrame:
    lineages = [_parts(text) if isinstance(text, str) else [] for text in column]
    if any(_rank(part) for parts in lineages for part in parts):
        rows = [{rank: part for part in parts if (rank := _rank(part))} for parts in lineages]
        names = [rank for rank in RANKS if any(rank in row for row in rows)]
    else:
        names = _names_by_place(column, lineages)
        rows = [dict(zip(names, parts, strict=False)) for parts in lineages]
    taxa = [{rank: _taxon(part) for rank, part in row.items()} for row in rows]
    for row in taxa:
        genus, species = row.get("Genus"), row.get("Species")
        if genus and species and species[0].islower() and not species.startswith(genus):
            row["Species"] = f"{genus} {species}"  # Greengenes gives the epithet alone
    return pd.DataFrame(taxa, column.index, names, dtype=object).dropna(axis=1, how="all")


def _parts(text: str) -> list[str]:
    parts = [part.strip() for part in _BETWEEN.split(text.strip().rstrip(";|"))]
    return [part for part in parts if part.lower() not in _ABOVE_DOMAINS]


def _rank(part: str) -> str | None:
    prefix = _PREFIX.match(part)
    return _BY_PREFIX.get(prefix[1]) if prefix else None


def _taxon(part: str) -> str | None:
    prefix = _PREFIX.match(part)
    name = _CONFIDENCE.sub("", part[prefix.end() if prefix else 0 :]).strip(' "')
    return None if _PLACEHOLDER.fullmatch(name) else name


def _names_by_place(column: pd.Series, lineages: list[list[str]]) -> list[str]:
    depth, header = max(map(len, lineages)), _parts(str(column.name))
    if len(set(header)) == len(header) == depth:  # as in 'Phylum;Genus;Species'
        return header
    if depth > len(_BY_PLACE) and len({len(parts) for parts in lineages if len(parts) > 1}) > 1:
        raise InputError.of("lineage.no_ranks", column=column.name, depth=depth)
    first = {(_taxon(parts[0]) or "").lower() for parts in lineages if len(parts) > 1}
    if first <= _DOMAINS and depth <= len(_BY_PLACE):
        return _BY_PLACE[:depth]
    return [f"Rank {place + 1}" for place in range(depth)]
