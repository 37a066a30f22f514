"""Metabolite scores from the expression of transporter genes, and what two scores share."""

import re
from collections.abc import Mapping
from functools import reduce
from itertools import combinations_with_replacement
from operator import add
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse, special

from ..._core.arrays import nonzero
from ..._core.errors import InputError, check_count, check_fraction, warn
from ..._core.findings import Finding
from ..._core.frame import MICRONS, frame_of
from ..._core.pixels import describe_pixels, split_pixels
from ..._core.stats import benjamini_hochberg
from .._maps.arrays import z_scores
from .._maps.graph import graph_settings, section_graph, warn_of_isolated
from .._maps.sections import split_sections
from .._statistic.sums import pair_sums

_DEPTH = 10_000  # counts that each spot is scaled to
_SEPARATOR = " / "  # between the genes in var["transporters"]


def metabolite_scores(
    data: Any,
    transporters: Any,
    *,
    sample: str | None = None,
    neighbours: int | None = None,
    radius: float | None = None,
    weighted: bool = False,
    normalise: bool = True,
    min_spots: int = 10,
    alpha: float | None = 0.05,
) -> AnnData:
    r"""Score each spot's capacity to exchange each metabolite with its neighbours.

    With :math:`e_{ai}` the log-normalised expression of gene :math:`a` in spot :math:`i` and
    :math:`w_{ij}` the weights of `neighbour_graph`, a pair of genes scores

    .. math:: H_i(ab) = \sum_j w_{ij} (e_{ai} e_{bj} + e_{bi} e_{aj}),

    or half of that if :math:`a = b`. A metabolite's score is the sum over the pairs of its
    transporters. It measures expression, not the metabolite's abundance or flux.

    Parameters
    ----------
    data : AnnData or DataFrame
        Counts of all genes, with ``x`` and ``y``, such as a Visium folder from `read_image`.
    transporters : DataFrame or dict
        The columns ``metabolite`` and ``gene``, or a dictionary from metabolite to genes. A cell
        may list genes separated by ``/``, ``,`` or ``;``. Letter case need not match the data.
    sample, neighbours, radius, weighted
        The graph, as in `neighbour_graph`.
    normalise : bool
        Use log(1 + counts per 10,000). Give False if the data are already log-normalised.
    min_spots : int
        Genes detected in fewer spots are left out.
    alpha : float or None
        Keep only gene pairs that are neighbours more than by chance, at this false discovery
        rate, by the published conditional test on standardised expression. None keeps all.

    Returns
    -------
    AnnData
        Spots by metabolites, ready for `colocalize`. Metabolites with no gene pair are left
        out. ``var`` has ``transporters``, the genes used; ``gene_pairs``, their number of pairs;
        and ``map``, the first metabolite that has the very same score. ``uns`` has the table
        ``gene_pairs`` (``gene_a``, ``gene_b``, ``z``, ``p``, ``q``, ``kept``) and the lists
        ``absent_genes`` and ``unscored_metabolites``.

    Examples
    --------
    >>> spots = pd.DataFrame({"x": [0, 1, 3], "y": 0, "Slc2a1": [1.0, 2.0, 3.0]})
    >>> scores = metabolite_scores(
    ...     spots, {"glucose": ["SLC2A1"]}, neighbours=1, normalise=False, min_spots=1, alpha=None
    ... )
    >>> scores.X.ravel().tolist()
    [2.0, 2.0, 6.0]
    """
    options = graph_settings(neighbours, radius, weighted)
    check_count("min_spots", min_spots)
    if alpha is not None:
        check_fraction("alpha", alpha)
    table = _read_transporters(transporters)
    sections = split_sections(data, sample)
    obs, counts, measured = _read_counts(data, sample, normalise)
    wanted = list(dict.fromkeys(gene for genes in table.values() for gene in genes))
    matches = _match_genes(wanted, measured)
    genes = sorted(set(matches.values()), key=str)
    expression = counts[:, pd.Index(measured).get_indexer(genes)].toarray().astype(float)
    if normalise:
        totals = nonzero(counts.sum(axis=1, dtype=float))
        expression = np.log1p(_DEPTH * expression / totals[:, None])

    detected = np.flatnonzero((expression > 0).sum(axis=0) >= min_spots)
    column = {genes[index]: int(index) for index in detected}
    candidates = {}
    for metabolite, names in table.items():
        own = sorted({column[matches[name]] for name in names if matches.get(name) in column})
        candidates[metabolite] = list(combinations_with_replacement(own, 2))
    pairs = sorted({pair for own_pairs in candidates.values() for pair in own_pairs})
    if not pairs:
        raise InputError.of("transporters.undetected", spots=min_spots)

    around, sums = np.empty_like(expression), []
    for section in sections:
        weights, values = section_graph(section, **options), expression[section.rows]
        warn_of_isolated(section, weights)
        around[section.rows] = weights @ values
        sums.append(pair_sums(z_scores(values), np.isnan(values), weights + weights.T))
    a, b = np.array(pairs).T
    z = reduce(add, sums).z()[a, b]
    tests = pd.DataFrame({"gene_a": pd.Index(genes)[a], "gene_b": pd.Index(genes)[b], "z": z})
    tests["p"] = special.ndtr(-z)
    tests["q"] = benjamini_hochberg(tests["p"])
    tests["kept"] = True if alpha is None else tests["q"] < alpha
    kept = {pair for pair, keep in zip(pairs, tests["kept"], strict=True) if keep}
    used = {name: sorted(both) for name, all_ in candidates.items() if (both := kept & set(all_))}
    if not used:
        raise InputError.of("transporters.no_pattern", pairs=len(pairs), alpha=alpha)

    scores, var = np.zeros((len(obs), len(used))), []
    first: dict[tuple, str] = {}  # the metabolite that first has each set of pairs
    for score, (name, own_pairs) in zip(scores.T, used.items(), strict=True):
        for i, j in own_pairs:
            term = expression[:, i] * around[:, j] + expression[:, j] * around[:, i]
            score += term / 2 if i == j else term
        text = _SEPARATOR.join(str(genes[i]) for i in np.unique(own_pairs))
        var.append((text, len(own_pairs), first.setdefault(tuple(own_pairs), name)))
    microns = frame_of(data).microns
    return AnnData(
        scores,
        obsm={} if microns is None else {MICRONS: microns},
        obs=obs.set_axis(obs.index.astype(str)).copy(),
        var=pd.DataFrame(var, list(used), ["transporters", "gene_pairs", "map"]),
        uns={
            "gene_pairs": tests,
            "absent_genes": [name for name in wanted if name not in matches],
            "unscored_metabolites": [name for name in table if name not in used],
        },
    )


def transporter_flags(data: Any, features: pd.Index) -> dict[str, np.ndarray]:
    """Features-by-features flags, if ``data`` are metabolite scores. A mask shares nothing."""
    var = getattr(data, "var", None)
    if not isinstance(var, pd.DataFrame) or not {"transporters", "map"} <= set(var.columns):
        return {}
    own = var[["transporters", "map"]].astype(str).reindex(features)
    uses = own["transporters"].str.get_dummies(_SEPARATOR).to_numpy(int)
    same = pd.factorize(own["map"])[0]
    return {"shared_transporters": uses @ uses.T, "same_map": same[:, None] == same}


def _read_transporters(table: Any) -> dict[str, list[str]]:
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


def _match_genes(wanted: list[str], measured: list[Any]) -> dict[str, Any]:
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


def _read_counts(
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
