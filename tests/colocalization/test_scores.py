"""Metabolite scores from transporter counts."""

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from expect import refused, warned
from msibook.colocalization import colocalize, metabolite_scores, neighbour_graph, simulate_counts


@pytest.fixture
def small():
    return simulate_counts(side=12, seed=0)


def expression(counts):
    table = counts.to_df()
    return np.log1p(1e4 * table.div(table.sum(axis=1), axis=0))


@pytest.mark.parametrize("weighted", [False, True])
def test_scores_equal_the_sum_over_edges_and_ordered_gene_pairs(small, weighted):
    counts, table = small
    scores = metabolite_scores(counts, table, alpha=None, weighted=weighted).to_df()
    weights, e = neighbour_graph(counts, weighted=weighted).toarray(), expression(counts)
    for name, genes in table.itertuples(index=False):
        own = e[genes.split(" / ")].to_numpy()
        assert_allclose(scores[name], np.einsum("ij,ia,jb->i", weights, own, own))


def test_gene_pairs_get_the_conditional_z_and_only_significant_ones_are_summed():
    counts, table = simulate_counts(seed=0)
    scores = metabolite_scores(counts, table, neighbours=6)
    w, e = neighbour_graph(counts, neighbours=6), expression(counts)
    s, x = w + w.T, (e - e.mean()) / e.std(ddof=0)
    tests = scores.uns["gene_pairs"].set_index(["gene_a", "gene_b"])
    a, b = x["Ta1"].to_numpy(), x["Ta2"].to_numpy()
    scale = max(np.linalg.norm(s @ a), np.linalg.norm(s @ b))
    assert tests.loc[("Ta1", "Ta2"), "z"] == pytest.approx(a @ s @ b / scale)
    assert tests.loc[("Ta1", "Ta1"), "z"] == pytest.approx(a @ s @ a / np.sqrt(2 * (s * s).sum()))
    assert scores.uns["unscored_metabolites"] == ["M7"]
    assert scores.var.loc["M6", "transporters"] == "Tc1"
    assert_allclose(scores.to_df()["M6"], e["Tc1"] * (w @ e["Tc1"]))


def test_pairs_that_share_transporters_are_flagged_even_after_saving(small, tmp_path):
    metabolite_scores(*small, alpha=None).write_h5ad(tmp_path / "scores.h5ad")
    result = colocalize(anndata.read_h5ad(tmp_path / "scores.h5ad"))
    table = result.table.set_index(result.table["feature_a"] + result.table["feature_b"])
    shared = table.loc[table["shared_transporters"] > 0, "shared_transporters"]
    assert shared.to_dict() == {"M3M4": 1, "M3M5": 1, "M4M5": 1, "M5M6": 1, "M6M7": 1}
    assert list(table.index[table["same_map"]]) == ["M3M4"]


def test_samples_are_scored_apart_and_flags_reach_the_test_across_them(small):
    counts, table = small
    other = simulate_counts(side=12, seed=1)[0]
    both = anndata.concat({"b": counts, "a": other}, label="sample", index_unique="-")
    scores = metabolite_scores(both, table, sample="sample", alpha=None)
    assert_allclose(scores.X[:144], metabolite_scores(counts, table, alpha=None).X)
    assert colocalize(scores, sample="sample").across_samples().table["same_map"].sum() == 1


def test_every_form_of_input_gives_the_same_scores(small):
    counts, table = small
    expected = metabolite_scores(counts, table).X
    thin, logged = counts.copy(), counts.copy()
    thin.X, logged.X = sparse.csc_matrix(counts.X), expression(counts).to_numpy()
    long = table.assign(gene=table["gene"].str.split(" / "))
    for data, transporters in [
        (thin, table),
        (counts.obs.join(counts.to_df()), table),
        (counts, long.explode("gene")),
        (counts, dict(long.to_numpy())),
        (counts, table.assign(gene=table["gene"].str.upper().str.replace(" /", ";"))),
        (counts, table.set_axis(["Metabolite", "Genes"], axis=1)),
    ]:
        assert_allclose(metabolite_scores(data, transporters).X, expected)
    assert_allclose(metabolite_scores(logged, table, normalise=False).X, expected)
    assert_allclose(metabolite_scores(counts[::-1], table).X[::-1], expected)
    with warned("transporters.fractions"):
        metabolite_scores(logged, table)


def test_absent_genes_rare_genes_and_empty_spots(small):
    counts, _ = small
    counts.X[5:, 1] = counts.X[0] = 0
    before = counts.X.copy()
    scores = metabolite_scores(counts, {"m": ["Ta1", "Ta2", "Zzz"], "n": "Zzz"}, alpha=None)
    assert scores.uns["absent_genes"] == ["Zzz"] and scores.uns["unscored_metabolites"] == ["n"]
    assert scores.var["transporters"].tolist() == ["Ta1"] and scores.X[0, 0] == 0
    assert np.isfinite(scores.X).all() and np.array_equal(counts.X, before)


def test_genes_that_differ_only_in_case_must_be_spelled_exactly(small):
    counts, _ = small
    counts.var_names = ["Ta1", "TA1", *counts.var_names[2:]]
    assert metabolite_scores(counts, {"m": "TA1"}).var["transporters"].tolist() == ["TA1"]
    with refused("transporters.ambiguous", gene="ta1", genes=["Ta1", "TA1"]):
        metabolite_scores(counts, {"m": "ta1"})


@pytest.mark.parametrize(
    ("table", "options", "kind", "values"),
    [
        ({"m": "ENSG01"}, {}, "absent", {"wanted": ["ENSG01"]}),
        ({"m": []}, {}, "blank", {"row": "m"}),
        ({}, {}, "empty", {}),
        ("table.csv", {}, "type", {"type": "str"}),
        (pd.DataFrame({"name": ["m"], "gene": ["Ta1"]}), {}, "columns", {}),
        (pd.DataFrame({"metabolite": ["m", "n"], "gene": ["Ta1", None]}), {}, "blank", {"row": 1}),
        ({"m": "Ta1"}, {"min_spots": 999}, "undetected", {"spots": 999}),
        ({"m": "Ta1"}, {"alpha": 0}, "no_pattern", {"alpha": 0}),
    ],
)
def test_bad_tables_are_refused(small, table, options, kind, values):
    with refused(f"transporters.{kind}", **values):
        metabolite_scores(small[0], table, **options)


@pytest.mark.parametrize("value", [-1, np.nan])
def test_bad_counts_are_refused_by_gene_and_row(small, value):
    counts, table = small
    counts.X = counts.X.astype(float)
    counts.X[7, 3] = value
    with refused("transporters.bad_count", gene="Tb1", row="7"):
        metabolite_scores(counts, table)
