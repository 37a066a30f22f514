"""Modules cut on effect size."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score

import msibook as mb
from expect import found, refused
from msibook.colocalization import colocalize, neighbour_graph, simulate_maps


def labels(modules):
    return modules.table["module"].fillna(0).tolist()


@pytest.fixture(scope="module")
def banded():
    """Four of twenty ions fill the same third of the section."""
    data = simulate_maps(modules=[], independent=20, side=45, seed=0)
    data.X[:, :4] += 5 * (data.obs[["x"]].to_numpy() < 15)
    return colocalize(data)


def test_one_large_pattern_is_a_module_although_no_pair_is_significant(banded):
    modules = banded.modules()
    assert labels(modules) == [1] * 4 + [0] * 16
    assert labels(banded.modules(alpha=0.05)) == [0] * 20
    assert found(banded.warnings, "coloc_hazard.too_small", count=6) in banded.summary()
    assert found(modules.warnings, "coloc_modules.untested", modules=[1]) in modules.summary()
    row = modules.overview.iloc[0]
    assert (row["features"], row["significant"]) == (4, 0)
    assert row["effect"] == pytest.approx((modules.correlations.iloc[:4, :4].sum().sum() - 4) / 12)


def test_pattern_correlation_is_the_correlation_along_edges_over_each_features_own():
    data = simulate_maps(side=20, seed=0)
    i, j = neighbour_graph(data, radius=1.5).nonzero()
    z = (data.X - data.X.mean(axis=0)) / data.X.std(axis=0)
    edges = z[i].T @ z[j]
    expected = edges / np.sqrt(np.outer(np.diag(edges), np.diag(edges)))
    assert_allclose(colocalize(data, radius=1.5).modules().correlations, expected)


@pytest.mark.parametrize(("smoothing", "noise"), [(1, 0.3), (2, 1)])
def test_fine_and_noisy_patterns_are_modules_too(smoothing, noise):
    data = simulate_maps(modules=[4, 3], smoothing=smoothing, noise=noise, correlation=0.9, seed=0)
    modules = colocalize(data).modules()
    assert labels(modules) == [1] * 4 + [2] * 3 + [0] * 2 and not modules.warnings


@pytest.mark.parametrize(("smoothing", "side"), [(0, 10), (0, 40), (2, 40)])
def test_noise_has_no_module(smoothing, side):
    data = simulate_maps(modules=[], independent=60, smoothing=smoothing, side=side, seed=0)
    assert colocalize(data).modules().overview.empty


def test_a_flickering_laser_makes_no_module():
    data = simulate_maps(modules=[], independent=20, smoothing=0, side=40, seed=0)
    data.X *= np.random.default_rng(0).lognormal(0, 0.5, (data.n_obs, 1))
    result = colocalize(data)
    assert result.table["pearson"].min() > 0.7 and result.modules().overview.empty


def test_the_published_tests_keep_the_published_cut():
    result = colocalize(simulate_maps(side=30, seed=0), null="conditional")
    assert result.modules().table.equals(result.modules(alpha=0.05).table)
    assert result.modules().settings["z_cut"] > 0
    found(result.modules().methods(), "coloc_modules.by_z", alpha=0.05)
    assert result.modules(min_effect=0.5).settings["z_cut"] is None


def test_refusals(banded):
    with refused("coloc_modules.two_cuts"):
        banded.modules(alpha=0.05, min_effect=0.5)
    with refused("argument.fraction", name="min_effect"):
        banded.modules(min_effect=60)
    with refused("coloc_modules.exclusion"):
        colocalize(simulate_maps(side=10, seed=0), alternative="less").modules(alpha=0.05)


@pytest.mark.parametrize(("number", "strong"), [(2, 51), (5, 25)])
def test_a_tumours_correlated_ions_share_modules(real_data, number, strong):
    real_data("tumours")
    data = mb.datasets.load_tumour(number)
    a, b = np.nonzero(np.triu(np.corrcoef(data.X.T) > 0.7, 1))
    module = colocalize(data).modules().table["module"].to_numpy(float, na_value=np.nan)
    assert len(a) == strong and (module[a] == module[b]).mean() >= 0.85


def test_the_bladders_lining_and_wall_are_its_largest_modules(real_data):
    real_data("bladder")
    data = mb.datasets.load_bladder()
    data = data[data.obs["segment"].isin([2, 5, 6])]
    scores = colocalize(data).modules().scores
    assert roc_auc_score(data.obs["segment"] == 6, scores[1]) > 0.99
    assert roc_auc_score(data.obs["segment"] == 2, scores[2]) > 0.95
