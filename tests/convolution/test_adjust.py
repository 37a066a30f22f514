"""adjust=, and the warning that asks for it."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import msibook as mb
from expect import found, kinds, refused
from msibook.convolution import load_fold_change, simulate_study, spike_in

DESIGN = ["subject", "roi", "tissue", "x", "y"]


def fit(table, formula="~ tissue", **options):
    return mb.fold_change(table, formula, **{"seed": 0, "draws": 10, "workers": 1} | options)


def times(table, factor):
    return table[DESIGN].join(table.drop(columns=DESIGN) * factor)


def called(result):
    return result.table.feature[result.table.q < 0.05].tolist()


@pytest.fixture(scope="module")
def plain():
    return simulate_study(fold_change=[4] + 23 * [1], side=6, latent_sd=0.1, roi_sd=0.1, seed=0)


@pytest.fixture(scope="module")
def brighter(plain):
    """Every ROI has its own brightness, and the tumours are twice as bright."""
    own = np.random.default_rng(0).lognormal(0, 0.1, 11)[plain.roi]
    return times(plain, (own * np.where(plain.tissue == "tumour", 2, 1))[:, None])


def test_a_shift_of_all_features_is_warned_of(plain, brighter):
    (warning,) = fit(brighter).warnings()
    found(warning, "scan_warning.same_way", count=24, tested=24, higher=True)
    assert list(map(str, warning.options)) == ["normalise='tic'", "adjust='median'"]
    assert fit(plain).warnings() == []
    both_ways = simulate_study(fold_change=6 * [3, 1 / 3], side=5, roi_sd=0.1, seed=0)
    assert fit(both_ways).warnings() == []


@pytest.mark.parametrize("adjust", ["median", "factors"])
def test_a_rois_brightness_changes_nothing_and_is_reported(plain, brighter, adjust):
    result = fit(brighter, adjust=adjust)
    assert called(result) == ["500.0"]
    np.testing.assert_allclose(
        result.table.log_fc, fit(plain, adjust=adjust).table.log_fc, atol=0.01
    )
    np.testing.assert_allclose(
        result.table.log_fc + result.table.removed, fit(brighter).table.log_fc, atol=0.01
    )
    constant = result.adjustment.iloc[0]
    assert constant.fold_change_lower < 2 < constant.fold_change_upper and constant.p < 0.01
    removed = found(result.warnings()[0], "scan_warning.removed")
    assert kinds(removed.values["components"]) == ["scan_warning.constant"]
    assert "% of the typical feature's variance" in result.summary()
    assert fit(plain, adjust=adjust).warnings() == []


def test_the_median_is_that_of_the_log_fold_changes(brighter):
    removed = fit(brighter, adjust="median").table.removed
    assert removed.to_numpy() == pytest.approx(fit(brighter).table.log_fc.median(), abs=0.01)


def test_a_shift_between_tissues_of_one_section_is_removed_too(brighter):
    sections = brighter.assign(roi=1, x=brighter.x + 6 * (brighter.tissue == "tumour"))
    result = fit(sections, adjust="median", sites="none")
    assert called(result) == ["500.0"]
    pixels = result._pixels
    tumour = pixels.groups.tissue.to_numpy()[pixels.group] == "tumour"
    removed = np.log(pixels.intensities(1) / pixels.adjusted(1))
    assert removed[tumour].mean() - removed[~tumour].mean() == pytest.approx(np.log(2), abs=0.15)


def test_factors_remove_a_pattern_that_features_follow_unequally():
    rng = np.random.default_rng(3)
    table = simulate_study(fold_change=[2] * 4 + [1] * 56, latent_sd=0.1, roi_sd=0.05, seed=rng)
    pattern = np.sin(table.x / 2 + table.roi) + rng.normal(0, 1.5, 11)[table.roi]
    table = times(table, np.exp(np.outer(pattern, rng.normal(0, 0.5, 60))))
    result, median = fit(table, adjust="factors"), fit(table, adjust="median")
    assert set(called(result)) >= set(table.columns[5:9]) and len(called(result)) <= 5
    assert result.table.sd.median() < median.table.sd.median() / 3
    assert result.details.variance_removed.median() > 0.3


def test_on_real_patches_factors_find_more(real_data):
    real_data("tumours")
    image, rng = mb.datasets.load_tumour(5), np.random.default_rng(0)
    found = []
    for _ in range(4):
        changed = rng.permutation(99) < 10
        table = spike_in(image, fold_change=np.where(changed, 2, 1), subjects=4, seed=rng)
        for adjust in (None, "factors"):
            rows = fit(table, adjust=adjust).table
            found.append(
                (str(adjust), sum(rows.q[changed] < 0.05), np.mean(rows.p[~changed] < 0.05))
            )
    found = pd.DataFrame(found, columns=["adjust", "true", "level"]).groupby("adjust").mean()
    assert found.true["factors"] > max(found.true["None"], 5) and found.level["factors"] < 0.1


@pytest.mark.parametrize("adjust", ["median", "factors"])
def test_features_that_are_left_out_still_show_what_is_shared(brighter, adjust, tmp_path):
    options = {"adjust": adjust, "moderate": False, "features": ["500.0", "510.0"]}
    two = fit(brighter, checkpoint=tmp_path, **options)
    every = fit(brighter, adjust=adjust, moderate=False).table
    np.testing.assert_allclose(two.table.log_fc, every.log_fc[[0, 10]], atol=1e-6)
    assert_frame_equal(fit(brighter, checkpoint=tmp_path, **options).table, two.table)
    with refused("checkpoint.other_data"):
        fit(brighter.assign(**{"520.0": brighter["521.0"]}), checkpoint=tmp_path, **options)
    with refused("checkpoint.other_settings", settings=["adjust"]):
        fit(brighter, checkpoint=tmp_path, **options | {"adjust": None})


def test_an_adjusted_result_is_saved_whole(brighter, tmp_path):
    result = fit(brighter.assign(**{"600.0": 0.0}), adjust="factors")
    result.save(tmp_path / "result.zip")
    loaded = load_fold_change(tmp_path / "result.zip")
    for name in ("table", "details", "adjustment"):
        assert_frame_equal(getattr(loaded, name), getattr(result, name))
    assert loaded.summary() == result.summary()
    assert_frame_equal(loaded.beyond(1), result.table, rtol=1e-6)


@pytest.mark.parametrize(
    ("features", "options", "kind", "values"),
    [
        (4, {"adjust": "median"}, "adjust.too_few", {"least": 5, "count": 4}),
        (19, {"adjust": "factors"}, "adjust.too_few", {"least": 20, "other": "adjust='median'"}),
        (24, {"adjust": "mean"}, "argument.choice", {"name": "adjust"}),
        (24, {"adjust": "median", "variant": "published"}, "adjust.not_default", {}),
        (24, {"adjust": "median", "engine": "pymc"}, "adjust.not_default", {}),
    ],
)
def test_what_cannot_be_adjusted_is_refused(plain, features, options, kind, values):
    with refused(kind, **values):
        fit(plain.iloc[:, : 5 + features], **options)
