"""A table of lineages, checked to be a tree and turned into numbers."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.arrays import ratio
from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.lineage import RANKS

_UNCLASSIFIED = re.compile(
    r"|-+|\?|#?n/?a|nan|none|null|[a-z]__"
    r"|(.*[\W_])?(unclassified|unassigned|unidentified|unknown)([\W_].*)?",
    re.IGNORECASE,
)
_UNNAMED = re.compile(r"(.*[ _])?spp?\.?", re.IGNORECASE)


@dataclass(frozen=True)
class Rank:
    """One rank's taxa, and how they relate to the isolates and to each other."""

    name: Any
    taxa: np.ndarray  # names
    codes: np.ndarray  # each isolate's taxon, or -1 if it is unclassified here
    unnamed: np.ndarray  # which taxa are "Genus sp" or "Genus spp"
    outside: np.ndarray  # taxa by isolates: the isolate is known not to belong
    siblings: np.ndarray  # taxa by taxa: the second is a named sibling of the first
    example: np.ndarray  # one isolate of each taxon


def build_ranks(taxonomy: pd.DataFrame) -> list[Rank]:
    """Check the lineages, which run from the broadest rank to the narrowest, and encode them."""
    names = list(taxonomy.columns)
    if not names:
        raise InputError.of("library_ranks.none")
    if repeats := list(taxonomy.columns[taxonomy.columns.duplicated()]):
        raise InputError.of("pixels.repeated_column", names=repeats)
    standard = {n: RANKS.index(own) for n in names if (own := str(n).strip().title()) in RANKS}
    for upper, lower in combinations(standard, 2):
        if standard[upper] > standard[lower]:
            raise InputError.of("library_ranks.order", upper=upper, lower=lower)
    labels = pd.DataFrame(index=taxonomy.index)
    for name in names:
        labels[name] = _tidy(taxonomy[name], labels)
    _check_tree(labels, set(standard))

    encoded = [pd.factorize(labels[name], sort=True) for name in names]
    codes = np.array([column for column, _ in encoded])
    _fill_ancestors(codes)
    if all(len(taxa) < 2 for _, taxa in encoded):
        raise InputError.of("library_ranks.one_taxon", ranks=names)
    return [_rank(name, encoded[k][1], codes[: k + 1]) for k, name in enumerate(names)]


def lineage_codes(ranks: list[Rank]) -> np.ndarray:
    """A number for each isolate, which it shares with those of the same whole lineage."""
    return np.unique([rank.codes for rank in ranks], axis=1, return_inverse=True)[1].ravel()


def group_sums(values: np.ndarray, codes: np.ndarray, size: int) -> np.ndarray:
    """Add up each row within each group, leaving out the columns whose code is -1."""
    known = np.flatnonzero(codes >= 0)
    members = sparse.csr_array((np.ones(len(known)), (codes[known], known)), (size, len(codes)))
    return np.ascontiguousarray((members @ values.T).T)


def group_means(values: np.ndarray, codes: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Each row's mean in each group, over the values that it has there, and their number."""
    counts = group_sums(~np.isnan(values), codes, size)
    return ratio(group_sums(np.where(np.isnan(values), 0, values), codes, size), counts), counts


def _tidy(column: pd.Series, above: pd.DataFrame) -> pd.Series:
    """One spelling for each taxon, and None for every way of writing "unclassified"."""
    labels: list[str | None] = []
    for row, value in enumerate(column.astype(object)):
        if not pd.api.types.is_scalar(value):
            raise InputError.of("library_ranks.cell", rank=column.name, row=column.index[row])
        text = "" if pd.isna(value) else " ".join(str(value).split())
        if match := _UNNAMED.fullmatch(text):
            text = text.rstrip(".")
            if match[1] is None:  # a bare "sp." means something different in every genus
                text = " ".join([*above.iloc[row].dropna().iloc[-1:], text])
        labels.append(None if _UNCLASSIFIED.fullmatch(text) else text)

    commonest: dict[str, str] = {}
    for text, _ in Counter(filter(None, labels)).most_common():
        commonest.setdefault(text.casefold(), text)
    spelling = {text: commonest[text.casefold()] for text in filter(None, labels)}
    if merged := [text for text, kept in spelling.items() if text != kept]:
        kept = [spelling[text] for text in merged]
        warn(Finding("library_ranks.case", rank=column.name, merged=merged, kept=kept))
    return pd.Series([text and spelling[text] for text in labels], column.index, object)


def _check_tree(labels: pd.DataFrame, standard: set[Any]) -> None:
    """``standard`` are the ranks whose order is known from their names."""
    # Near ranks first, so that the message names the parents rather than the grandparents.
    for i, j in sorted(combinations(range(labels.shape[1]), 2), key=lambda p: p[1] - p[0]):
        upper, lower = labels.columns[i], labels.columns[j]
        links = labels[[upper, lower]].dropna().drop_duplicates()
        if len(split := links[lower][links[lower].duplicated()]):
            parents = links[upper][links[lower] == split.iloc[0]]
            where = {"upper": upper, "lower": lower, "taxon": split.iloc[0], "rows": parents.index}
            fault = Finding("library_ranks.two_parents", parents=list(parents), **where)
            if links[upper].is_unique and not {upper, lower} <= standard:
                raise InputError.of("library_ranks.narrower", fault=fault, **where)
            raise InputError.of("library_ranks.no_tree", fault=fault)


def _fill_ancestors(codes: np.ndarray) -> None:
    """Complete a gap in one isolate's lineage from another isolate of the same lower taxon."""
    for _ in codes:  # a gap that is filled may fill another
        for upper, lower in combinations(codes, 2):
            both = (upper >= 0) & (lower >= 0)
            parent = np.full(lower.max() + 2, -1)  # the spare last entry serves code -1
            parent[lower[both]] = upper[both]
            upper[upper < 0] = parent[lower[upper < 0]]


def _rank(name: Any, taxa: pd.Index, lineages: np.ndarray) -> Rank:
    codes = lineages[-1]
    present, first = np.unique(codes, return_index=True)
    example = first[present >= 0]
    unnamed = np.array([_UNNAMED.fullmatch(taxon) is not None for taxon in taxa], bool)

    outside = np.zeros((len(taxa), len(codes)), bool)
    for level in lineages:
        own = level[example, None]
        outside |= (own >= 0) & (level >= 0) & (own != level)

    siblings = np.ones((len(taxa), len(taxa)), bool)
    for level in lineages[:-1]:  # the nearest classified ancestor has the last word
        own = level[example]
        siblings[own >= 0] = own[own >= 0, None] == own
    siblings &= ~np.eye(len(taxa), dtype=bool) & ~unnamed
    return Rank(name, taxa.to_numpy(object), codes, unnamed, outside, siblings, example)
