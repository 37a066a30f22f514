import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage, optimize, stats
from scipy.spatial.distance import cdist

from expect import refused
from msibook.convolution import (
    choose_support,
    kernel_matrix,
    label_rois,
    simulate_study,
    support_sites,
    variogram,
)

X, Y = np.mgrid[:10, :10].reshape(2, -1)


def test_variogram_equals_gstat(reference):
    pixels, expected = reference("pixels"), reference("variogram")
    table = variogram(pixels.x, pixels.y, np.log(pixels.intensity), roi=pixels.roi).table
    assert table["pairs"].tolist() == expected["pairs"].tolist()
    np.testing.assert_allclose(table[["distance", "semivariance"]], expected.iloc[:, [0, 2]], 1e-9)


def test_fit_equals_a_general_optimiser(reference):
    pixels = reference("pixels")
    fit = variogram(pixels.x, pixels.y, np.log(pixels.intensity), roi=pixels.roi)
    expected, _ = optimize.curve_fit(
        lambda h, nugget, sill, phi: nugget + sill * (1 - np.exp(-((h / phi) ** 2))),
        fit.table.distance,
        fit.table.semivariance,
        [0.1, 0.5, 2],
        sigma=fit.table.pairs**-0.5,
    )
    np.testing.assert_allclose([fit.nugget, fit.sill, fit.range], expected, rtol=1e-3)


@pytest.mark.parametrize(("side", "sampled"), [(24, False), (70, True)])
def test_range_is_twice_the_kernel_sd(side, sampled):
    table = simulate_study(side=side, kernel_sd=1.5, seed=0)
    fit = variogram(table.x, table.y, np.log(table.intensity), roi=table.roi)
    assert fit.sampled is sampled
    assert fit.range == pytest.approx(3, rel=0.12)


def test_noise_has_no_structure_and_zeros_are_left_out():
    table = simulate_study(side=16, latent_sd=0, seed=0)
    values = np.log(table.intensity).mask(table.x == 3, -np.inf)
    fit = variogram(table.x, table.y, values, roi=table.roi, max_lag=6)
    assert not fit.structured
    assert fit.table.pairs[0] == 10 * (15 * 15 + 13 * 16)
    assert fit.table.distance.max() == 6


@pytest.mark.parametrize(
    ("name", "count", "distance"),
    [
        ("5x", 5, 4.0713), ("8alt", 8, 2.6748), ("9x", 9, 2.5495), ("10x", 10, 2.7313),
        ("12x", 12, 2.2361), ("14alt", 14, 1.8429), ("23alt", 23, 1.3289),
        ("33alt", 33, 1.0730), ("46alt", 46, 0.9189),
    ],
)  # fmt: skip
def test_structures_equal_those_of_imagingpc(name, count, distance):
    sites = support_sites(name, 4.5)
    assert len(sites) == count
    assert cdist(np.c_[X, Y] - 4.5, sites).min(axis=1).max() == pytest.approx(distance, abs=5e-5)


@pytest.mark.parametrize("name", ["8x", "15alt", "2alt", "", 9])
def test_unknown_structure(name):
    with refused("geometry.structure", name=name) as caught:
        support_sites(name, 4.5)
    assert "14alt" in caught.value.values["alternating"]


@pytest.mark.parametrize(
    ("asked", "structure", "used"),
    [
        (5, "5x", 5),
        (2.7, "8alt", 2.7),
        (2.3, "12x", 2.3),
        (1.0, "46alt", 1),
        (0.3, "46alt", 0.9189),
    ],
)
def test_rule(asked, structure, used):
    support = choose_support(X, Y, asked)
    assert (support.structure, support.kernel_sd) == (structure, pytest.approx(used, abs=5e-5))


@given(st.integers(0, 10**6), st.floats(0.2, 6))
def test_any_shape_is_covered_by_at_most_half_as_many_sites(seed, kernel_sd):
    field = ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=(14, 14)), 2)
    x, y = np.nonzero(field > np.median(field))
    support = choose_support(x, y, kernel_sd)
    distance = cdist(support.pixels[0], support.sites[0])
    assert 2 * len(support.sites[0]) <= len(x)
    assert distance.min(axis=1).max() <= support.kernel_sd + 1e-12
    assert distance.min(axis=0).max() <= 2 * max(support.kernel_sd, 0.5)


def test_kernel_is_the_normal_density():
    pixels, sites = np.c_[X, Y], support_sites("9x", 4.5)
    expected = stats.norm.pdf(cdist(pixels, sites), scale=1.7)
    np.testing.assert_allclose(kernel_matrix(pixels, sites, 1.7), expected, atol=1e-15)


@given(st.integers(0, 10**6), st.booleans())
def test_labels_equal_scipy_in_any_row_order(seed, diagonal):
    rng = np.random.default_rng(seed)
    mask = rng.random((12, 12)) < 0.45
    expected = ndimage.label(mask, np.ones((3, 3)) if diagonal else None)[0]
    y, x = rng.permutation(np.nonzero(mask), axis=1)
    assert np.array_equal(label_rois(20.0 * x, 20.0 * y, diagonal=diagonal) + 1, expected[y, x])


def test_groups_are_never_joined():
    assert label_rois([0, 1, 0, 1], [0] * 4, groups=list("aabb")).tolist() == [0, 0, 1, 1]
