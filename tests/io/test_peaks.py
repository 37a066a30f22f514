import numpy as np
import pytest

from expect import refused, warned
from msibook import read_image, read_study
from msibook.io import mean_spectrum, pick_peaks

pytestmark = pytest.mark.filterwarnings("error::msibook.InputWarning")

TRUTH = np.array([500.2, 501.2, 501.4, 503.9])
HEIGHTS = np.array([1000, 40, 300, 8])


def profiles(rng, shift=0.0, jitter=0.0, heights=HEIGHTS, count=30):
    """Peaks with a standard deviation of 30 ppm, on a sloping baseline with noise of 1."""
    for _ in range(count):
        mz = np.arange(499, 505, 0.004) + shift + jitter * rng.random()
        shapes = np.exp(-0.5 * ((mz / TRUTH[:, None] - 1) / 30e-6) ** 2)
        yield mz, heights @ shapes + 5 + 0.05 * (mz - 499) + rng.normal(size=len(mz))


def centroids(rng, masses=TRUTH, count=200):
    """Each ion in half of the pixels with 2 ppm of error, among peaks of noise."""
    for _ in range(count):
        seen = masses[rng.random(len(masses)) < 0.5]
        mz = np.concatenate([seen * rng.normal(1, 2e-6, len(seen)), rng.uniform(100, 900, 3)])
        yield mz, np.full(len(mz), 10.0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("jitter", [0, 0.004])
def test_profile_peaks_are_found_and_no_others(imzml, seed, jitter):
    path = imzml(list(profiles(np.random.default_rng(seed), jitter=jitter)), profile=True)
    peaks = pick_peaks(path)
    np.testing.assert_allclose(peaks["mz"], TRUTH, rtol=8e-6)
    np.testing.assert_allclose(peaks["half_width_ppm"], 30 * np.sqrt(2 * np.log(2)), rtol=0.1)
    np.testing.assert_allclose(peaks["height"], HEIGHTS + 5, rtol=0.1)
    np.testing.assert_array_equal(read_image(path).X, read_image(path, mz=peaks).X)


def test_noise_alone_has_no_peak(imzml):
    path = imzml(list(profiles(np.random.default_rng(0), heights=np.zeros(4))), profile=True)
    with refused("peak_picking.none"):
        read_image(path)


@pytest.mark.parametrize("seed", range(3))
def test_centroids_are_gathered_and_rare_ones_left(imzml, seed):
    path = imzml(list(centroids(np.random.default_rng(seed))))
    peaks = pick_peaks(path, min_frequency=0.05)
    np.testing.assert_allclose(peaks["mz"], TRUTH, rtol=1e-6)
    np.testing.assert_allclose(peaks["frequency"], 0.5, atol=0.15)
    np.testing.assert_allclose(peaks["height"], read_image(path, mz=peaks).X.mean(axis=0))


def test_neighbours_25_ppm_apart_stay_apart(imzml):
    masses = np.array([500, 500.0125])
    peaks = pick_peaks(imzml(list(centroids(np.random.default_rng(0), masses))), min_frequency=0.05)
    np.testing.assert_allclose(peaks["mz"], masses, rtol=1e-6)


def test_mean_spectrum_weighs_every_pixel_alike(imzml):
    rng = np.random.default_rng(0)
    a, b = list(profiles(rng, count=2)), list(profiles(rng, heights=2 * HEIGHTS, count=6))
    paths = [imzml(s, name=n, types=("f8", "f8"), profile=True) for n, s in (("a", a), ("b", b))]
    mean = mean_spectrum(paths)
    np.testing.assert_allclose(mean["intensity"], np.mean([y for _, y in a + b], axis=0))
    np.testing.assert_array_equal(mean["mz"], a[0][0])
    assert mean_spectrum(imzml())["intensity"].max() == pytest.approx(250, rel=0.05)


def test_an_ion_of_one_small_file_is_a_feature_of_the_study(imzml, write):
    rng = np.random.default_rng(0)
    imzml(list(centroids(rng, TRUTH[:3], 1000)), name="a")
    imzml([(TRUTH, HEIGHTS), (TRUTH[1:], HEIGHTS[1:])], name="b")
    study = read_study(write("file\na.imzML\nb.imzML\n"))
    np.testing.assert_allclose(study.var["mz"], TRUTH, rtol=1e-6)
    assert study.X[:1000, 3].sum() <= 10  # zeros, but for a stray peak of noise
    assert study.X[1000:, 3].tolist() == [8, 8]


def test_files_on_different_axes_share_their_peaks(imzml, write):
    rng = np.random.default_rng(0)
    for name, shift in (("a", 0), ("b", 0.002)):
        imzml(list(profiles(rng, shift)), name=name, profile=True, continuous=True)
    sheet = write("file\na.imzML\nb.imzML\n")
    means = read_study(sheet, ppm=100).to_df().groupby(np.arange(60) // 30).mean()
    np.testing.assert_allclose(means.columns.astype(float), TRUTH, rtol=20e-6)
    np.testing.assert_allclose(means.iloc[0], means.iloc[1], rtol=0.04)
    with warned("windows.narrow"):
        heights = read_study(sheet, mz=TRUTH, ppm=1).to_df().groupby(np.arange(60) // 30).mean()
    np.testing.assert_allclose(heights.iloc[0], heights.iloc[1], rtol=0.04)


def test_sums_over_profiles_of_different_density_draw_a_warning(imzml, write):
    spectra = list(profiles(np.random.default_rng(0), count=2))
    imzml(spectra, name="a", profile=True, continuous=True)
    imzml([(mz[::2], y[::2]) for mz, y in spectra], name="b", profile=True, continuous=True)
    with warned("windows.uneven"):
        read_study(write("file\na.imzML\nb.imzML\n"), mz=TRUTH, ppm=100)


def test_limit_on_peaks_keeps_the_tallest(imzml):
    with warned("peak_picking.too_many", count=3, most=2):
        np.testing.assert_allclose(pick_peaks(imzml(), max_peaks=2)["mz"], [200, 300])


def test_profile_and_centroid_files_do_not_mix(imzml):
    profile = imzml(list(profiles(np.random.default_rng(0), count=2)), name="a", profile=True)
    with refused("peak_picking.mixed", profile=profile):
        pick_peaks([profile, imzml()])
