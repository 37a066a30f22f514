"""The spatial null: its parts against direct sums, and its error rates by simulation."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from expect import warned
from msibook.colocalization import colocalize, simulate_maps
from msibook.colocalization._maps.sections import split_sections
from msibook.colocalization._nulls.spatial import Lags, _beta_tail
from msibook.datasets import load_tumour


def independent(**options):
    return simulate_maps(**{"modules": [], "independent": 150, "seed": 0} | options)


def assert_holds(p, least=0.03):
    assert least < (p < 0.05).mean() <= 0.07
    assert (p < 0.001).mean() <= 0.005


@pytest.mark.parametrize("shape", [(9, 6), (7, 1), (1, 8)])
def test_lag_sums_equal_a_loop_over_pairs(shape):
    rng = np.random.default_rng(0)
    cells = np.argwhere(np.ones(shape))
    cells = np.delete(cells, 3, axis=0)
    (section,) = split_sections(pd.DataFrame(cells * 20.0, columns=["x", "y"]), None)
    values = rng.normal(size=len(cells))
    direct = {}
    for i, first in enumerate(section.points):
        for j, second in enumerate(section.points):
            offset = max(tuple(first - second), tuple(second - first))
            direct[offset] = direct.get(offset, 0) + values[i] * values[j]
    sums = Lags(section.points).sums(values[:, None]).ravel()
    assert_allclose(np.sort(sums[np.abs(sums) > 1e-9]), sorted(direct.values()))


@pytest.mark.parametrize("layout", ["outline", "hexagonal", "scattered"])
def test_every_pair_of_pixels_is_in_one_class(layout):
    (section,) = split_sections(independent(independent=1, layout=layout), None)
    n = len(section.points)
    counts = Lags(section.points).sums(np.ones((n, 1), bool)).ravel()
    assert_allclose(counts, np.abs(np.rint(counts)), atol=1e-6)
    assert counts[0] == n and counts.sum() == pytest.approx(n**2)


def test_without_skew_the_tail_is_that_of_a_correlation():
    n, r = 12, np.array([-0.5, 0.1, 0.6, 0.95])
    expected = stats.t.sf(r * np.sqrt((n - 2) / (1 - r**2)), n - 2)
    assert_allclose(_beta_tail(r * np.sqrt(n - 1), np.zeros(4), np.sqrt(n - 1)), expected)


def test_the_tail_has_the_moments_asked_for():
    edges = np.linspace(-6, 6, 24_001)
    mass, z = -np.diff(_beta_tail(edges, 0.7, 6.0)), (edges[1:] + edges[:-1]) / 2
    assert_allclose([mass @ z**k for k in range(4)], [1, 0, 1, 0.7], atol=1e-5)


@pytest.mark.parametrize("smoothing", [0, 2, 4, 8])
@pytest.mark.parametrize("layout", ["square", "outline", "hexagonal", "scattered"])
def test_false_positives_between_independent_maps(layout, smoothing):
    data = independent(layout=layout, smoothing=smoothing, independent=120)
    assert_holds(colocalize(data, neighbours=6 if layout == "hexagonal" else 8).table["p"])


def test_the_variance_matches_the_spread_of_h_where_the_published_one_does_not():
    data = independent(smoothing=3)
    assert 0.9 < colocalize(data).table["z"].std() < 1.1
    assert colocalize(data, null="conditional").table["z"].std() > 3


def test_false_positives_with_rare_hot_pixels():
    data = independent()
    data.X = np.exp(2 * data.X)
    assert_holds(colocalize(data).table["p"])


def test_two_single_hot_pixels_side_by_side_get_about_the_chance_of_that():
    data = independent(independent=2, side=40)
    data.X[:] = 0
    data.X[820, 0] = data.X[821, 1] = 1
    assert 0.5 < colocalize(data).table["p"][0] / (8 / 1600) < 2


def test_false_positives_with_scattered_missing_values():
    data = independent(side=40)
    data.X[np.random.default_rng(0).random(data.shape) < 0.2] = np.nan
    assert_holds(colocalize(data).table["p"], least=0.02)


def test_false_positives_when_features_miss_the_same_half():
    data = independent()
    data.X[:1800, 1:] = np.nan
    assert_holds(colocalize(data).table["p"])


def test_false_positives_over_many_small_sections():
    assert_holds(colocalize(independent(side=14, samples=12), sample="sample").table["p"])


def test_false_positives_in_pieces_of_tissue_far_apart():
    data = independent(side=30, samples=3)
    data.obs[["x", "y"]] += 1e5 * pd.factorize(data.obs["sample"])[0][:, None]
    with warned("coloc_maps.pooled", column="sample"):
        assert_holds(colocalize(data).table["p"])


def test_false_positives_between_two_tumours(real_data):
    real_data("tumours")
    windows = []
    for number in (2, 5):
        tumour = load_tumour(number)
        cells = np.rint((tumour.obs[["x", "y"]] - tumour.obs[["x", "y"]].median()) / 20)
        inside = (cells.ge(-20) & cells.lt(20)).all(axis=1)
        windows.append(tumour.to_df().add_prefix(f"{number} ").join(cells)[inside])
    table = colocalize(windows[0].merge(windows[1], on=["x", "y"])).table
    p = table.loc[table["feature_a"].str[0] != table["feature_b"].str[0], "p"].dropna()
    assert len(p) > 5000 and (p < 0.05).mean() <= 0.10 and (p < 0.001).mean() <= 0.005


def test_power():
    data = simulate_maps(modules=[2] * 100, independent=0, correlation=0.4, seed=0)
    assert (np.diag(colocalize(data).matrix("p"), 1)[::2] < 0.05).mean() >= 0.9


def test_effective_pixels_fall_from_the_pixel_count_as_maps_get_smoother():
    rough, smooth = (
        colocalize(independent(independent=12, smoothing=sd)).table["effective_pixels"].median()
        for sd in (0, 4)
    )
    assert rough > 3000 and smooth < 150
