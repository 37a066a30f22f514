"""A profile is told from a list of peaks by its points, and summed whichever way they fall."""

import numpy as np
import pytest
from scipy.special import erf

from expect import warned
from msibook import read_image

PEAK, SD_PPM, STEP_PPM = 734.569, 60, 40


@pytest.mark.parametrize("kind", ["scattered", "peptides", "lipids"])
@pytest.mark.parametrize("continuous", [True, False])
def test_a_peak_list_declared_as_profile_keeps_its_peaks(imzml, kind, continuous):
    rng = np.random.default_rng(0)
    mz = {
        "scattered": np.sort(rng.choice(np.arange(300, 900, 0.1), 150, replace=False)),
        "peptides": 800 + 1.0005 * np.arange(150) + rng.normal(0, 0.01, 150),
        "lipids": np.add.outer(600 + 14.016 * np.arange(25), 2.016 * np.arange(6)).ravel(),
    }[kind]
    values = rng.lognormal(5, 1, (4, 150)).astype("f4")
    image = read_image(imzml([(mz, own) for own in values], profile=True, continuous=continuous))
    np.testing.assert_allclose(image.X, values)


def shifted_profiles(imzml, trimmed=False):
    """One peak of height 1000 in twelve pixels, each with its points in other places."""
    spectra = []
    for shift in np.arange(12) / 12:
        ppm = (np.arange(-200, 200) + shift) * STEP_PPM
        values = 1000 * np.exp(-0.5 * (ppm / SD_PPM) ** 2)
        kept = abs(ppm) < 500 if trimmed else slice(None)
        spectra.append(((PEAK * (1 + ppm * 1e-6))[kept], values[kept]))
    return imzml(spectra, profile=True)


@pytest.mark.parametrize("trimmed", [False, True])
@pytest.mark.parametrize("ppm", [1, 10])
def test_a_window_narrower_than_a_step_gives_the_height(imzml, ppm, trimmed):
    with warned("windows.narrow", count=1, ppm=ppm):
        values = read_image(shifted_profiles(imzml, trimmed), mz=[PEAK], ppm=ppm).X
    # Linear interpolation is at worst half a step from the top.
    assert values.min() >= 999 * np.exp(-0.5 * (STEP_PPM / 2 / SD_PPM) ** 2)
    assert values.max() <= 1000.01


@pytest.mark.parametrize("ppm", [25, 30, 50, 70, 110, 150, 400])
def test_a_wider_window_gives_the_area_in_every_pixel(imzml, ppm):
    values = read_image(shifted_profiles(imzml), mz=[PEAK], ppm=ppm).X
    area = 1000 * SD_PPM * np.sqrt(2 * np.pi) * erf(ppm / SD_PPM / np.sqrt(2))
    np.testing.assert_allclose(values, area / STEP_PPM, rtol=0.05)


def test_picked_peaks_narrower_than_a_step_are_alike_in_every_pixel(imzml):
    with warned("windows.narrow"):
        values = read_image(shifted_profiles(imzml)).X
    assert values.shape == (12, 1) and values.max() < 1.1 * values.min()


def test_8_bit_integers(imzml):
    assert read_image(imzml([([100, 200], [3, 127])], types=("f8", "i1"))).X.tolist() == [[3, 127]]


def test_a_pixel_size_for_x_alone(imzml):
    size = '<cvParam accession="IMS:1000046" name="pixel size (x)" value="25"/>'
    settings = f"<scanSettingsList><scanSettings>{size}</scanSettings></scanSettingsList>"
    image = read_image(imzml(edits=[("<!--more-->", settings)]))
    assert list(image.uns["pixel_size_um"]) == [25, 25]
