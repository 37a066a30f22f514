import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from expect import refused
from msibook import plot_image, use_style
from msibook._draw.maps import draw_map
from msibook._draw.style import PALETTE, ratio_axis

PIXELS = pd.DataFrame({"x": [100, 120, 100], "y": [0, 0, 20], "734.569": [1.0, 0.0, np.e]})


def shown(ax, layer=-1):
    return ax.images[layer].get_array().filled(np.nan)


def test_pixels_lie_where_they_were_measured_and_the_rest_is_blank():
    own = plt.subplots()[1]
    ax = plot_image(PIXELS, 734.57, ax=own)
    assert ax is own
    np.testing.assert_equal(shown(ax), [[1, 0], [np.e, np.nan]])
    assert list(ax.images[0].get_extent()) == [90, 130, -10, 30]
    assert ax.images[0].origin == "lower"
    assert (ax.get_title(), ax.figure.axes[1].get_ylabel()) == ("734.569", "intensity")


def test_on_a_log_scale_zeros_differ_from_unmeasured_pixels():
    ax = plot_image(PIXELS, "734.569", log=True)
    np.testing.assert_allclose(shown(ax), [[0, np.nan], [1, np.nan]])
    assert np.isfinite(shown(ax, 0)).tolist() == [[False, True], [False, False]]


@pytest.mark.parametrize("value", [0.0, np.nan])
@pytest.mark.parametrize("log", [False, True])
def test_an_image_without_signal_and_with_an_awkward_name_draws(value, log):
    ax = plot_image(PIXELS.assign(**{r"$\bad{$": value}), r"$\bad{$", log=log)
    ax.figure.canvas.draw()
    assert ax.get_title() == r"\$\bad{\$"


def test_points_replace_a_raster_that_cannot_be_made():
    scattered = np.random.default_rng(0).random((2, 50))
    for x, y in (scattered, ([0, 1, 0, 90_000], [0, 0, 1, 90_000])):
        ax = draw_map(x, y, x, label=None)
        assert not ax.images
        np.testing.assert_array_equal(ax.collections[0].get_offsets(), np.column_stack([x, y]))


def test_axes_are_called_pixels_only_when_one_apart():
    assert plot_image(PIXELS, 734.569).get_xlabel() == "x"
    assert plot_image(PIXELS.assign(x=[5, 6, 5], y=[0, 0, 1]), 734.569).get_xlabel() == "x (pixels)"


@pytest.mark.parametrize("ends", [(0.999, 1.002), (0.5, 2.2), (0.2, 1.2), (0.1, 1), (1e-3, 1e4)])
def test_a_ratio_axis_has_several_distinct_true_labels(ends):
    ax = plt.subplots()[1]
    ax.plot(ends, [0, 1])
    ratio_axis(ax, "ratio")
    ax.figure.canvas.draw()
    low, high = ax.get_xlim()
    ticks = [(t.get_position()[0], t.get_text()) for t in ax.get_xticklabels()]
    places, texts = zip(*[tick for tick in ticks if low <= tick[0] <= high], strict=True)
    assert ax.get_xscale() == "log" and len(set(texts)) == len(texts) >= 3
    np.testing.assert_allclose([float(text) for text in texts], places, rtol=0.005)


def test_overlapping_sections_are_refused():
    with refused("pixels.shared_coordinates"):
        plot_image(pd.concat([PIXELS, PIXELS]), 734.569)


def test_style_sets_the_palette():
    with mpl.rc_context():
        use_style()
        assert tuple(mpl.rcParams["axes.prop_cycle"].by_key()["color"]) == PALETTE
