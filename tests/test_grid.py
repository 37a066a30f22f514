import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from expect import refused
from msibook._core.grid import rescale_grid


def square(side):
    return np.indices((side, side)).reshape(2, -1).T


@given(st.integers(0, 10**6), st.integers(3, 20), st.floats(0.01, 500), st.floats(0, 0.1))
def test_cells_survive_scale_origin_jitter_gaps_and_order(seed, side, step, jitter):
    rng = np.random.default_rng(seed)
    keep = rng.random(side**2) < 0.7
    keep[[0, 1, side]] = True
    cells = rng.permutation(square(side)[keep])
    points = (cells + rng.uniform(-jitter, jitter, cells.shape)) * step + rng.uniform(-1e4, 1e4, 2)
    grid = rescale_grid(*points.T)
    np.testing.assert_array_equal(grid.cells, cells)
    np.testing.assert_allclose(grid.pitch, step, rtol=2 * jitter + 1e-6)


def test_each_group_has_its_own_origin():
    cells = square(3)
    points = np.vstack([cells * 20.0, cells * 20.0 + 1007.3])
    for groups in (["b"] * 9 + ["a"] * 9, np.array(["b"] * 9 + [None] * 9)):
        grid = rescale_grid(*points.T, groups=groups)
        np.testing.assert_array_equal(grid.cells, np.vstack([cells, cells]))
        assert grid.pitch == (20, 20)


def test_a_wide_gap_is_counted_right():
    x = np.r_[0:5, 1000:1005] * 20.0002
    assert rescale_grid(x, np.zeros(10)).cells[:, 0].tolist() == [*range(5), *range(1000, 1005)]


def test_scattered_pixel_numbers():
    x, y = np.array([22, 24, 29, 33, 34, 7, 8]), np.array([27, 26, 45, 41, 43, 53, 55])
    grid = rescale_grid(x, y)
    np.testing.assert_array_equal(grid.cells, np.column_stack([x - 7, y - 26]))
    assert grid.pitch == (1, 1)


def test_oblong_pixels_and_skipped_rows():
    assert rescale_grid(*(square(4) * [20, 30]).T).pitch == (20, 30)
    np.testing.assert_array_equal(rescale_grid(*(square(4) * [5, 10]).T).cells, square(4) * [1, 2])


def test_one_pixel():
    assert rescale_grid([3.7], [9]).cells.tolist() == [[0, 0]]


@pytest.mark.parametrize(
    ("stray", "kind", "values"),
    [
        (3.5, "off", {"value": 3.5, "row": 100}),
        (np.nan, "not_finite", {}),
        (5e6, "too_wide", {"value": 5e6}),
        (-1e12, "far", {"value": -1e12}),
        (1e300, "far", {"value": 1e300}),
        ("a", "not_numbers", {}),
    ],
)
def test_a_stray_coordinate_is_named(stray, kind, values):
    x, y = square(10).T
    with refused(f"grid.{kind}", **values):
        rescale_grid([*x, stray], [*y, 2])


def test_points_on_no_grid():
    with refused("grid.off"):
        rescale_grid(*np.random.default_rng(0).random((2, 300)))
    with refused("grid.groups"):
        rescale_grid([1, 2], [1, 2], groups=["a"])


@pytest.mark.parametrize("row", range(0, 300, 37))
@pytest.mark.parametrize("shift", [0.3, 0.5, -0.4])
def test_a_stray_is_named_in_whichever_section_it_lies(row, shift):
    x, y = np.tile(square(10), (3, 1)).T.astype(float)
    x[row] += shift
    with refused("grid.off", axis="x", value=x[row], row=row):
        rescale_grid(x, y, groups=np.arange(300) // 100)
