"""Effect sizes and modules."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import ndimage
from scipy.spatial.distance import cdist
from sklearn.decomposition import PCA
from sklearn.metrics.pairwise import cosine_similarity

from expect import found, refused
from msibook.colocalization import binarise, colocalize, neighbour_graph, simulate_maps

UPPER = np.triu_indices(8, 1)


@pytest.mark.parametrize("layout", ["square", "outline"])
def test_cosine_equals_scipys_filter_and_scikit_learns_cosine(layout):
    data = simulate_maps(side=23, layout=layout, seed=0)
    cells = tuple((data.obs[axis] - data.obs[axis].min()).astype(int) for axis in "xy")
    filtered = []
    for values in data.X.T:
        image = np.zeros([axis.max() + 1 for axis in cells])
        image[cells] = np.where(values < np.median(values), 0, values)
        filtered.append(ndimage.median_filter(image, size=3)[cells])
    assert_allclose(colocalize(data).table["cosine"], cosine_similarity(filtered)[UPPER])


def test_off_a_grid_the_cosine_filters_over_the_nine_nearest_spots():
    data = simulate_maps(side=15, layout="hexagonal", seed=0)
    data.obs[["x", "y"]] += np.random.default_rng(0).normal(0, 0.01, (data.n_obs, 2))
    points = data.obs[["x", "y"]]
    nearest = np.argsort(cdist(points, points), axis=1)[:, :9]
    filtered = np.median(np.where(np.median(data.X, axis=0) > data.X, 0, data.X)[nearest], axis=1)
    assert_allclose(colocalize(data).table["cosine"], cosine_similarity(filtered.T)[UPPER])


def test_normalised_h_is_the_correlation_along_edges():
    data = simulate_maps(side=20, seed=0)
    i, j = neighbour_graph(data, radius=1.5).nonzero()
    x = binarise(data, standardise=True).to_numpy()
    expected = cosine_similarity(x[i].T, x[j].T)[UPPER]
    assert_allclose(colocalize(data, radius=1.5).table["h_normalised"], expected)


@pytest.fixture(scope="module")
def planted():
    data = simulate_maps(modules=[3, 5, 2], independent=4, side=50, seed=0)
    return data, colocalize(data)


def test_modules_recover_the_truth_largest_first(planted):
    _, result = planted
    labels = result.modules().table["module"].fillna(0).tolist()
    assert labels == [2] * 3 + [1] * 5 + [0] * 6
    assert result.modules(min_size=2).table["module"].iloc[8:10].tolist() == [3, 3]
    found(result.modules().finding(), "coloc_modules.found", count=2, sizes=[5, 3], left=6)


def test_a_modules_score_is_the_first_component_of_its_smoothed_members(planted):
    data, _ = planted
    modules = colocalize(data, radius=1.5).modules()
    values = data.X[:, 3:8]
    images = ((values - values.mean(axis=0)) / values.std(axis=0)).reshape(50, 50, 5)
    total, count = (
        ndimage.uniform_filter(a, (3, 3, 1), mode="constant")
        for a in (images, np.ones((50, 50, 1)))
    )
    pca = PCA(1)
    score = pca.fit_transform((total / count).reshape(-1, 5)).ravel()
    assert_allclose(modules.scores[1], score / score.std(), atol=1e-9)
    assert_allclose(modules.table["loading"].iloc[3:8], pca.components_[0])
    assert modules.scores.index.equals(data.obs_names)


def test_no_significant_pair_means_no_module(planted):
    modules = planted[1].modules(alpha=0)
    assert modules.table["module"].isna().all() and modules.scores.shape == (2500, 0)
    assert found(modules.finding(), "coloc_modules.none_by_z") == modules.summary()
    with refused("coloc_modules.unknown", module=1, count=0):
        modules.plot_map(1)


def test_rare_features_with_a_large_z_but_a_large_p_form_no_module():
    data = simulate_maps(modules=[3], independent=30, smoothing=1, seed=0)
    data.X[:, 3:6] = 0
    data.X[[1830, 1831, 1890], [3, 4, 5]] = 1
    result = colocalize(data)
    pair = result.table.set_index(["feature_a", "feature_b"]).loc["solo1", "solo2"]
    modules = result.modules(alpha=0.01)
    assert pair["z"] > modules.settings["z_cut"] and pair["q"] > 0.01
    assert modules.table["module"].iloc[3:6].isna().all()
