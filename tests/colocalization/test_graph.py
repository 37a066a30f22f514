"""Neighbour graphs, above all where distances tie."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from msibook.colocalization import neighbour_graph

places = st.lists(st.tuples(st.integers(0, 6), st.integers(0, 6)), min_size=10, unique=True)


def grid(size):
    return pd.DataFrame(np.argwhere(np.ones((size, size))), columns=["x", "y"])


def test_the_default_is_the_eight_surrounding_pixels():
    weights = neighbour_graph(grid(5)).toarray()[12].reshape(5, 5)
    assert_allclose(weights, np.pad([[1, 1, 1], [1, 0, 1], [1, 1, 1]], 1))


def test_tied_pixels_share_the_last_places():
    weights = neighbour_graph(grid(3), neighbours=5).toarray()[4]
    assert_allclose(weights, [0.25, 1, 0.25, 1, 0, 1, 0.25, 1, 0.25])


def test_gaussian_weights_by_hand():
    weights = neighbour_graph(grid(3), weighted=True).toarray()[4]
    side, corner = np.exp(-1), np.exp(-2)  # the third of eight neighbours is 1 away
    assert_allclose(weights[[1, 0]], np.array([side, corner]) / (4 * side + 4 * corner))


def test_radius_includes_its_own_distance_despite_rounding():
    assert neighbour_graph(grid(5) * 0.1 + 0.7, radius=0.1).sum() == 2 * 2 * 5 * 4


def test_no_edge_joins_two_samples():
    data = pd.concat([grid(4).assign(sample=name) for name in "ba"], ignore_index=True)
    weights = neighbour_graph(data, sample="sample").toarray()
    assert_allclose(weights, np.kron(np.eye(2), neighbour_graph(grid(4)).toarray()))


@pytest.mark.parametrize("weighted", [False, True])
@given(places, st.integers(1, 9), st.randoms())
def test_graph_ignores_row_order_units_and_orientation(weighted, points, k, random):
    data = pd.DataFrame(points, columns=["x", "y"])
    order = random.sample(range(len(data)), len(data))
    turned = pd.DataFrame({"x": 1e3 - 0.3 * data["y"], "y": 0.3 * data["x"]}).iloc[order]
    weights = neighbour_graph(data, neighbours=k, weighted=weighted).toarray()
    other = neighbour_graph(turned, neighbours=k, weighted=weighted).toarray()
    assert_allclose(other, weights[np.ix_(order, order)], atol=1e-9)
    assert_allclose(weights.sum(axis=1), 1 if weighted else k)
    assert not weights.diagonal().any()
