"""Posteriors, fitted surfaces, figures and files."""

import json
import zipfile

import numpy as np
import pytest
from pandas.testing import assert_frame_equal

import msibook as mb
from expect import refused
from msibook.convolution import load_fold_change, simulate_study
from msibook.convolution._model.sampler import arviz

WAYS = [{}, {"exact": True}, {"variant": "published"}]


def test_posterior_is_for_arviz(scan):
    posterior = scan.posterior(500)
    assert posterior.posterior["log_fc"].shape == (2, 200, 1)
    summary = arviz.summary(posterior, var_names=["log_fc"])
    assert float(summary["mean"].iloc[0]) == pytest.approx(scan.table.log_fc[0], abs=0.06)
    with refused("fold_change.which_feature"):
        scan.posterior()
    with refused("fold_change.not_fitted", status="nearly all zero"):
        scan.posterior(503)
    with refused("pixels.no_feature", wanted=7):
        scan.posterior(7)


@pytest.mark.parametrize("options", WAYS)
def test_surface_recovers_the_noiseless_field_in_the_users_row_order(options):
    truth = simulate_study(kernel_sd=2, latent_sd=2, error_sd=0, seed=1).sample(
        frac=1, random_state=0
    )
    noise = np.random.default_rng(2).normal(0, 0.3, 1000)
    table = truth.assign(intensity=truth.intensity * np.exp(noise))
    options = options | {"sites": "46alt", "kernel_sd": 2}
    fit = mb.fold_change(table, "~ tissue", draws=100, seed=0, **options).fit()
    assert fit.surface.index.equals(table.index)
    error = fit.surface.fitted - np.log(truth.intensity)
    assert error.std() < 0.16  # the best possible, with the true covariance, is 0.139
    assert 0.8 < (error / fit.surface.sd).std() < 1.5
    assert fit.check(60).inside[["mean", "sd"]].all()


@pytest.mark.parametrize("options", [*WAYS[:2], {"zeros": "censored"}, {"zeros": "two-part"}])
def test_replicates_have_the_datas_zeros(options):
    table = simulate_study(side=7, zeros=0.4, seed=3)
    fit = mb.fold_change(table, "~ tissue", draws=50, seed=0, **options).fit()
    assert (fit.replicate(40) == 0).mean() == pytest.approx(0.4, abs=0.03)
    assert np.array_equal(fit.replicate(2, seed=1), fit.replicate(2, seed=1))


def test_check_says_what_each_statistic_is():
    table = simulate_study(side=6, roi_sd=1, zeros=0.1, seed=0)
    fit = mb.fold_change(table, "~ tissue", seed=0).fit()
    check = fit.check(10)
    logs = np.log(table.intensity.where(table.intensity > 0))
    within = logs - logs.groupby(table.roi).transform("mean")
    steps = logs.groupby([table.roi, table.y]).diff()
    expected = {
        "share of zeros": (logs.isna().mean(), "all measured pixels"),
        "mean": (logs.mean(), "logs, over all ROIs"),
        "sd": (within.std(), "logs, within ROIs"),
        "skewness": (within.skew(), "logs, within ROIs"),
        "neighbour semivariance": ((steps**2).mean() / 2, "logs, along x"),
    }
    assert list(check.index) == list(expected)
    assert list(check.columns) == ["observed", "lower", "upper", "inside", "meaning"]
    for name, (value, words) in expected.items():
        assert check.observed[name] == pytest.approx(value, rel=1e-4)
        assert words in check.meaning[name]
    ax = fit.plot_check(2)
    assert "all ROIs" in ax.get_xlabel()
    assert "with a signal" in ax.get_ylabel()


def test_check_notices_too_few_sites():
    table = simulate_study(kernel_sd=2, latent_sd=2, seed=1)
    check = mb.fold_change(table, "~ tissue", sites="8alt", draws=50, seed=0).fit().check(60)
    assert not check.inside["neighbour semivariance"]


def test_check_notices_skewed_noise(pixels):
    pixels["intensity"] *= np.exp(np.random.default_rng(4).exponential(1.5, 1000))
    check = mb.fold_change(pixels, "~ tissue", draws=50, seed=0).fit().check(60)
    assert not check.inside["skewness"]


def test_figures_show_the_result(scan):
    points = scan.plot_forest().collections[1].get_offsets()[:, 0]
    np.testing.assert_allclose(sorted(points), sorted(scan.table.fold_change[:3]))
    assert [len(c.get_offsets()) for c in scan.plot_volcano().collections] == [1, 2]
    fit = scan.fit(502)
    shown = fit.plot_surface("2", "residual").images[0].get_array()
    np.testing.assert_allclose(shown.filled(np.nan).ravel(), fit.surface.residual[100:200])
    assert len(fit.support().plot().collections[1].get_offsets()) == len(fit.support().sites[0])
    assert fit.variogram().plot().get_ylabel() == "semivariance"
    assert len(fit.plot_check(5).patches) == 6
    assert fit.plot_residuals().get_ylabel() == "residual"


def test_saved_result_opens_whole(scan, scan_data, tmp_path):
    scan.save(tmp_path / "scan.zip")
    loaded = load_fold_change(tmp_path / "scan.zip")
    for name in ("table", "details", "priors"):
        assert_frame_equal(getattr(loaded, name), getattr(scan, name), check_exact=True)
    assert_frame_equal(loaded.pairwise("tissue"), scan.pairwise("tissue"))
    assert (loaded.settings, loaded.summary()) == (scan.settings, scan.summary())
    assert loaded.posterior(502).posterior.equals(scan.posterior(502).posterior)
    with refused("stored.needs_pixels"):
        loaded.fit(500)
    again = load_fold_change(tmp_path / "scan.zip", data=scan_data)
    assert_frame_equal(again.fit(502).surface, scan.fit(502).surface)
    with refused("stored.other_data"):
        load_fold_change(tmp_path / "scan.zip", data=scan_data.assign(**{"501.0": 1.0}))
    with refused("fold_change.exists"):
        scan.save(tmp_path / "scan.zip")


def test_damaged_foreign_and_newer_files_are_refused(scan, tmp_path):
    scan.save(good := tmp_path / "good.zip")
    (tmp_path / "cut.zip").write_bytes(good.read_bytes()[:-200])
    with zipfile.ZipFile(good) as archive:
        content = json.loads(archive.read("content.json"))
    for name, change in [("newer", {"version": 99}), ("other", {"format": "x"}), ("bare", {})]:
        with zipfile.ZipFile(tmp_path / f"{name}.zip", "w") as archive:
            archive.writestr("content.json", json.dumps(content | change))
    kinds = dict.fromkeys(["cut", "other", "bare"], "damaged") | {"newer": "newer", "no": "no_file"}
    for name, kind in kinds.items():
        with refused(f"stored.{kind}"):
            load_fold_change(tmp_path / f"{name}.zip")
