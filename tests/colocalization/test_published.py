"""The published tests against harreman 0.1.4 and against their definitions."""

from itertools import permutations
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_limits

from msibook.colocalization import (
    binarise,
    colocalize,
    neighbour_graph,
    screen_features,
    simulate_maps,
)
from msibook.colocalization._maps.parts import Part
from msibook.colocalization._maps.sections import read_maps
from msibook.colocalization._nulls.permutation import Shuffler

DATA = Path(__file__).parent / "data"
GRAPHS = {"knn5_binary": {"neighbours": 5}, "radius1.5_binary": {"radius": 1.5}}
OTHER_GRAPHS = {
    "knn8_weighted": {"neighbours": 8, "weighted": True},
    "radius_weighted": {"radius": 1.5, "weighted": True},
    "knn5_two_samples": {"neighbours": 5, "sample": "half"},
}


@pytest.fixture(scope="module")
def spots():
    table = pd.read_csv(DATA / "coords.csv").merge(pd.read_csv(DATA / "scores.csv"))
    return table.assign(half=np.where(table["x"] < 8.5, "left", "right"))


def reference(name, graph):
    table = pd.read_csv(DATA / f"{name}.csv")
    return table[table["graph"] == graph]


@pytest.mark.parametrize("graph", GRAPHS)
def test_weights_equal_harremans(spots, graph):
    edges = pd.read_csv(DATA / f"weights_{graph}.csv")
    expected = np.zeros((400, 400))
    expected[edges["i"], edges["j"]] = edges["w"]
    assert_allclose(neighbour_graph(spots, **GRAPHS[graph]).toarray(), expected)


@pytest.mark.parametrize("graph", GRAPHS)
def test_conditional_test_equals_harremans(spots, graph):
    table = colocalize(spots, null="conditional", **GRAPHS[graph]).table
    expected = reference("pairs", graph)
    assert list(table["feature_a"] + table["feature_b"]) == list(expected["a"] + expected["b"])
    assert_allclose(table[["h", "z", "p", "q"]], expected[["H", "Z", "p", "q"]], rtol=1e-10)


@pytest.mark.parametrize("graph", OTHER_GRAPHS)
def test_weighted_graphs_and_samples_equal_harremans(spots, graph):
    table = colocalize(spots, null="conditional", **OTHER_GRAPHS[graph]).table
    assert_allclose(table["z"], reference("pairs_other_graphs", graph)["Z"], rtol=1e-10)


@pytest.mark.parametrize("graph", GRAPHS)
def test_screen_equals_harremans(spots, graph):
    table = screen_features(spots, **GRAPHS[graph]).table
    expected = reference("autocorrelation", graph)[["C", "Z", "Z_Pval", "Z_FDR"]]
    assert_allclose(table[["h_normalised", "z", "p", "q"]], expected, rtol=1e-10)


@pytest.mark.parametrize("graph", GRAPHS)
def test_permutations_agree_with_harremans_within_monte_carlo_error(spots, graph):
    result = colocalize(spots, null="permutation", permutations=10_000, seed=0, **GRAPHS[graph])
    p = result.table["p"].to_numpy()
    error = np.sqrt(p * (1 - p) * (1 / 1000 + 1 / 10_000))
    assert (np.abs(p - reference("pairs", graph)["p_perm"]) <= 3.5 * error + 1 / 1001).all()
    assert p.min() == 1 / 10_001


@pytest.mark.parametrize("case", ["plain", "weighted", "missing", "samples"])
def test_permutations_approach_complete_enumeration_with_ties_counted(case):
    data = pd.DataFrame(
        {"x": range(6), "y": 0, "a": [9.0, 0, 0, 9, 0, 0], "b": [0.0, 9, 0, 0, 0, 9], "sample": 0}
    )
    if case == "missing":
        data.loc[4, "a"] = np.nan
    if case == "samples":
        data["sample"] = [0, 0, 0, 1, 1, 1]
    graph = {"sample": "sample", "radius": 2 if case == "weighted" else 1}
    graph["weighted"] = case == "weighted"
    w = neighbour_graph(data, **graph).toarray()
    x = binarise(data, sample="sample", standardise=True)
    tails = []
    for moved, fixed in ("ab", "ba"):
        strata = np.where(x[moved].isna(), -1, data["sample"])
        orders = np.array([o for o in permutations(range(6)) if (strata[list(o)] == strata).all()])
        h = x[moved].fillna(0).to_numpy()[orders] @ (w + w.T) @ x[fixed].fillna(0).to_numpy()
        tails.append(np.mean(h >= h[0] - 1e-9))
    p = colocalize(data, null="permutation", permutations=6000, seed=0, **graph).table["p"][0]
    assert p == pytest.approx(max(tails), abs=3.5 * np.sqrt(0.25 / 6000))


@pytest.mark.parametrize("graph", [{}, {"neighbours": 5}, {"radius": 7}, {"weighted": True}])
def test_sums_of_counts_equal_shuffling_the_standardised_maps(graph):
    data = simulate_maps(independent=3, layout="outline", side=90, seed=0)
    data.X[::3, 4] = np.nan
    data.X[:, 7] = 1
    weights = neighbour_graph(data, **graph)
    symmetric = weights + weights.T
    x = binarise(data, standardise=True).fillna(0).to_numpy()
    order = np.random.default_rng(0).permutation(data.n_obs)
    moved, seen = x[order], ~np.isnan(data.X[:, 4])
    moved[:, 4] = 0
    moved[seen, 4] = x[order[seen[order]], 4]
    section = read_maps(data, None, None).sections[0]
    shuffler = Shuffler(Part(0, section.rows, section.points, section.values, symmetric, x > 0))
    change = shuffler.statistic(order) - shuffler.statistic(np.arange(data.n_obs))
    expected = (moved - x).T @ symmetric @ x
    assert_allclose(change, expected, atol=1e-6 * np.abs(expected).max())


def test_the_seed_fixes_the_permutations(spots):
    first, again, other = (
        colocalize(spots, null="permutation", permutations=99, seed=seed).table["p"]
        for seed in (1, 1, 2)
    )
    assert first.equals(again) and not first.equals(other)


def test_threads_and_blocks_of_rows_do_not_change_the_permutations(spots, monkeypatch):
    holed = spots.assign(m1=spots["m1"].mask(spots.index % 7 == 0))
    with threadpool_limits(1):
        alone = colocalize(holed, null="permutation", permutations=99, seed=0)
    monkeypatch.setattr("msibook.colocalization._nulls.permutation._ROWS", 64)
    with threadpool_limits(2):
        shared = colocalize(holed, null="permutation", permutations=99, seed=0)
    assert alone.table.equals(shared.table)


def test_modules_are_the_simulated_ones(spots):
    modules = colocalize(spots, neighbours=5, null="conditional").modules(min_size=2)
    assert modules.table["module"].fillna(0).tolist() == [1, 1, 1, 2, 2, 0, 0, 0]


@pytest.mark.parametrize("missing", [0, 0.3])
def test_published_tests_hold_for_unstructured_maps(missing):
    data = simulate_maps(modules=[], independent=600, smoothing=0, side=25, seed=0)
    data.X[: int(missing * data.n_obs)] = np.nan
    data.X[:, -1] = 1  # keeps those pixels in the graph
    assert 0.9 < screen_features(data).table["z"].std() < 1.1
    table = colocalize(data[:, -150:], null="conditional").table
    assert 0.04 < (table["p"].dropna() < 0.05).mean() < 0.06
