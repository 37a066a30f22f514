"""Metabolite scores from the expression of transporter genes, and what two scores share."""

from collections.abc import Mapping
from functools import reduce
from itertools import combinations_with_replacement
from operator import add
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse, special

from ..._core.errors import InputError, check_count, check_fraction
from ..._core.frame import MICRONS, frame_of
from ..._core.stats import benjamini_hochberg
from .._maps.arrays import nonzero, ratio, z_scores
from .._maps.graph import graph_settings, section_graph, warn_of_isolated
from .._maps.sections import split_sections
from .._statistic.sums import own_sums, pair_sums
from .genes import match_genes, read_counts, read_transporters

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
    table = read_transporters(transporters)
    sections = split_sections(data, sample)
    obs, counts, measured = read_counts(data, sample, normalise)
    wanted = list(dict.fromkeys(gene for genes in table.values() for gene in genes))
    matches = match_genes(wanted, measured)
    genes = sorted(set(matches.values()), key=str)
    expression = counts[:, pd.Index(measured).get_indexer(genes)].toarray().astype(float)
    if normalise:
        expression = np.log1p(
            _DEPTH * expression / nonzero(counts.sum(axis=1, dtype=float))[:, None]
        )

    detected = np.flatnonzero((expression > 0).sum(axis=0) >= min_spots)
    column = {genes[index]: int(index) for index in detected}
    candidates = {}
    for metabolite, names in table.items():
        own = sorted({column[matches[name]] for name in names if matches.get(name) in column})
        candidates[metabolite] = list(combinations_with_replacement(own, 2))
    pairs = sorted({pair for own_pairs in candidates.values() for pair in own_pairs})
    if not pairs:
        raise InputError.of("transporters.undetected", spots=min_spots)

    graphs = [section_graph(section, **options) for section in sections]
    for section, graph in zip(sections, graphs, strict=True):
        warn_of_isolated(section, graph)
    a, b = np.array(pairs).T
    z = _gene_z([expression[section.rows] for section in sections], graphs)[a, b]
    tests = pd.DataFrame({"gene_a": pd.Index(genes)[a], "gene_b": pd.Index(genes)[b], "z": z})
    tests["p"] = special.ndtr(-z)
    tests["q"] = benjamini_hochberg(tests["p"])
    tests["kept"] = True if alpha is None else tests["q"] < alpha
    kept = {pair for pair, keep in zip(pairs, tests["kept"], strict=True) if keep}
    used = {name: sorted(both) for name, all_ in candidates.items() if (both := kept & set(all_))}
    if not used:
        raise InputError.of("transporters.no_pattern", pairs=len(pairs), alpha=alpha)

    around = np.empty_like(expression)
    for section, graph in zip(sections, graphs, strict=True):
        around[section.rows] = graph @ expression[section.rows]
    scores = np.zeros((len(obs), len(used)))
    for index, own_pairs in enumerate(used.values()):
        for i, j in own_pairs:
            term = expression[:, i] * around[:, j] + expression[:, j] * around[:, i]
            scores[:, index] += term / 2 if i == j else term
    microns = frame_of(data).microns
    return AnnData(
        scores,
        obsm={} if microns is None else {MICRONS: microns},
        obs=obs.set_axis(obs.index.astype(str)).copy(),
        var=_describe({m: [(genes[i], genes[j]) for i, j in own] for m, own in used.items()}),
        uns={
            "gene_pairs": tests,
            "absent_genes": [name for name in wanted if name not in matches],
            "unscored_metabolites": [name for name in table if name not in used],
        },
    )


def _gene_z(sections: list[np.ndarray], graphs: list[sparse.csr_array]) -> np.ndarray:
    """The conditional Z of each pair of genes, and on the diagonal each gene's own Z."""
    pairs, own = [], []
    for expression, weights in zip(sections, graphs, strict=True):
        x, graph = z_scores(expression), sparse.csr_array(weights + weights.T)
        missing = np.zeros(x.shape, bool)
        pairs.append(pair_sums(x, missing, graph))
        own.append(own_sums(x, missing, graph))
    z = reduce(add, pairs).z()
    h, variance, _ = np.sum(own, axis=0)
    np.fill_diagonal(z, ratio(h, np.sqrt(variance)))
    return z


def _describe(pairs: Mapping[str, list[tuple[Any, Any]]]) -> pd.DataFrame:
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
