"""What the figures show, and the simulator's promises."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from expect import refused
from msibook.colocalization import binarise, colocalize, simulate_maps


@pytest.fixture(scope="module")
def data():
    return simulate_maps(side=30, samples=3, seed=0)[:, [0, 3, 6, 1, 4, 7, 2, 5]].copy()


@pytest.fixture(scope="module")
def result(data):
    return colocalize(data, sample="sample")


def test_overlay_is_magenta_green_and_white(data, result):
    image = result.plot_overlay("A1", "B1", sample="S2", hot=True).images[0]
    hot = binarise(data, sample="sample")[900:1800]
    assert_allclose(image.to_rgba(image.get_array()).reshape(-1, 4)[:, :3], hot[["A1", "B1", "A1"]])


def test_heatmap_puts_each_module_in_one_run(result):
    ax = result.plot_heatmap()
    names = [label.get_text() for label in ax.get_yticklabels()]
    letters = "".join(name[0] for name in names)
    assert "AAA" in letters and "BBB" in letters
    assert_allclose(ax.images[0].get_array().filled(np.nan), result.matrix().loc[names, names])


def test_module_map_shows_the_named_section(result):
    modules = result.modules()
    image = modules.plot_map(2, sample="S3").images[0].get_array()
    assert_allclose(image.ravel(), modules.scores[2][1800:])


def test_hexagonal_spots_are_drawn_without_gaps():
    modules = colocalize(simulate_maps(layout="hexagonal", seed=0)).modules()
    image = modules.plot_map(1).images[0].get_array()
    assert image[15:-15, 15:-15].count() == image[15:-15, 15:-15].size
    assert set(image.compressed()) == set(modules.scores[1])


def test_scattered_spots_are_widened_to_cover_much_of_the_map():
    image = colocalize(simulate_maps(layout="scattered", seed=0)).modules().plot_map(1).images[0]
    assert image.get_array().count() > 0.15 * image.get_array().size  # their own cells are 4%


def test_pair_plot_shows_each_samples_effect(result):
    effects = result.sample_effects().query("feature_a == 'A1' and feature_b == 'A2'")
    ax = result.across_samples().plot_pair("A2", "A1")
    assert_allclose(ax.lines[-1].get_ydata(), effects["h_normalised"])


def test_plots_refuse_what_is_not_there(result):
    with refused("argument.choice", name="sample", choices=["S1", "S2", "S3"]):
        result.plot_overlay("A1", "A2")
    with refused("pixels.no_feature", wanted="Q"):
        result.plot_overlay("A1", "Q", sample="S1")
    with refused("argument.choice", name="column"):
        result.plot_heatmap("status")


@pytest.mark.parametrize("smoothing", [1, 4])
def test_simulated_fields_have_the_stated_moments(smoothing):
    data = simulate_maps(
        modules=[2] * 300, independent=0, correlation=0.4, smoothing=smoothing, noise=0, seed=0
    )
    fields = (data.X - 6).reshape(60, 60, -1)
    assert np.mean(fields**2) == pytest.approx(1, abs=0.04)
    assert np.mean(fields[..., ::2] * fields[..., 1::2]) == pytest.approx(0.4, abs=0.04)
    lag = 2 * smoothing
    assert np.mean(fields[lag:] * fields[:-lag]) == pytest.approx(np.exp(-1), abs=0.04)


def test_overlay_shows_missing_pixels_in_a_colour_of_no_mixture(result):
    colours = result.plot_overlay("A1", "B1", sample="S2").images[0].cmap
    distance = np.abs(colours(np.arange(colours.N)) - colours.get_bad()).max(axis=1)
    assert distance.min() > 0.08
