"""Zeros of every kind with no option, on made-up and on real data, and what is said of them."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import msibook as mb
from expect import found
from msibook.convolution import load_fold_change, simulate_study

ESTIMATES = ["log_fc", "lower", "upper", "p"]


def fit(table, formula="~ tissue", **options):
    return mb.fold_change(table, formula, **{"seed": 0, "draws": 10, "workers": 1} | options)


def called(result):
    return (result.table.q < 0.05).sum() / result.table.p.notna().sum()


@pytest.fixture(scope="module")
def censored():
    return simulate_study(fold_change=[2] * 24, roi_sd=0.1, subject_sd=0.1, zeros=0.3, seed=0)


def test_blanks_in_a_table_without_zeros_are_zeros(censored):
    blank = censored.assign(**censored.iloc[:, 5:].replace(0, np.nan))
    result = fit(blank)
    assert_frame_equal(result.table, fit(censored).table)
    reading = found(result.zeros, "zeros_read.read", blanks=True)
    assert reading.values["how"].kind == "zeros_read.dim"
    assert result.zeros in result.summary()


def test_blanks_beside_zeros_or_in_whole_rois_were_not_measured(censored):
    beside = censored.assign(**{"500.0": censored["500.0"].mask(censored.index % 3 == 0)})
    whole = simulate_study(fold_change=[2] * 24, seed=0)
    whole.loc[whole.subject == 1, "500.0"] = np.nan
    assert [fit(table).details.missing[0] for table in (beside, whole)] == [334, 200]


@pytest.mark.parametrize("features", [None, "500.0"])
def test_holes_are_left_out_and_counted(features, tmp_path):
    table = simulate_study(fold_change=[2] * 24, seed=0)
    hole = (table.tissue == "tumour") & (table.x < 4)
    holed = table.assign(**table.iloc[:, 5:].mask(hole, 0, axis=0))
    result, without = fit(holed, features=features), fit(table[~hole], features=features)
    np.testing.assert_allclose(result.table.log_fc, without.table.log_fc, atol=0.01)
    np.testing.assert_allclose(result.table.ratio_of_means, without.table.ratio_of_means)
    assert (result.details.missing == 0).all()
    result.save(tmp_path / "result.zip")
    summary = load_fold_change(tmp_path / "result.zip").summary()
    assert "in 850 pixels" in summary and "150 pixels with no signal at all were left" in summary


def test_a_few_ions_that_are_absent_together_make_no_holes():
    table = simulate_study(fold_change=[1] * 3, latent_sd=0, subject_sd=0.1, seed=0)
    table.iloc[:, 5:] = table.iloc[:, 5:].mask(
        (table.tissue == "tumour") & (table.x > 5), 0, axis=0
    )
    np.testing.assert_allclose(fit(table).table.fold_change, 0.5, rtol=0.15)


@pytest.mark.parametrize("signal", [1.0, 7.5])
def test_an_ion_of_one_value_and_zero_is_not_constant(signal):
    table = simulate_study(subjects=8, seed=0)
    present = np.random.default_rng(0).random(1600) < np.where(table.tissue == "tumour", 0.6, 0.2)
    row = fit(table.assign(intensity=signal * present)).table.iloc[0]
    assert row.fold_change_lower < 3 < row.fold_change_upper < 2 * row.fold_change_lower


def test_counts_that_rise_along_a_covariate_give_its_slope():
    rng, table = np.random.default_rng(0), simulate_study(fold_change=[1] * 30, seed=0)
    table["depth"] = table.y / 10
    table.iloc[:, 5:35] = rng.poisson(0.3 * np.exp(table.depth.to_numpy())[:, None], (1000, 30))
    result = fit(table, "~ depth")
    assert result.table.log_fc.mean() == pytest.approx(1, abs=0.07)
    assert found(result.zeros, "zeros_read.counts") in result.summary()


@pytest.mark.parametrize("factors", [[1], [2], [1] * 6])
def test_copies_of_an_ion_are_not_counts(factors):
    table = simulate_study(fold_change=2, zeros=0.5, seed=0)
    copies = {f"copy {k}": factor * table.intensity for k, factor in enumerate(factors)}
    assert (fit(table.assign(**copies)).details.zeros_as == "learned").all()


def test_intensities_rounded_to_whole_numbers_are_not_counts(censored):
    assert "counts" not in fit(censored.round()).summary()


@pytest.mark.parametrize(
    "noise", [[], [20, 30, 25, 40], [120, 130, 125, 140], [3e3, 3.1e3, 3.3e3, 4e3]]
)
def test_an_empty_group_with_stray_pixels_is_a_bound(noise):
    table = simulate_study(side=30, subject_sd=0.1, seed=0)
    tumour = np.flatnonzero(table.tissue == "tumour")
    table.loc[tumour, "intensity"] = 0
    table.loc[tumour[::1000][: len(noise)], "intensity"] = noise
    row = fit(table).table.iloc[0]
    assert (row.status, row.upper < 0) == ("bound only", True)


def test_an_ion_that_is_much_brighter_in_half_the_area_has_no_raised_limit():
    table = simulate_study(fold_change=20, subject_sd=0.1, latent_sd=0.2, seed=0)
    table["intensity"] *= (table.tissue == "margin") | (table.x > 5)
    row = fit(table).table.iloc[0]
    assert 7 < row.fold_change_lower < row.fold_change_upper < 15


def test_a_limit_that_leaves_each_ion_a_few_signals_is_still_found():
    table = simulate_study(fold_change=[1] * 30, subject_sd=0.1, zeros=0.1, seed=0)
    values, tumour = table.iloc[:, 5:], (table.tissue == "tumour").to_numpy()[:, None]
    result = fit(table.assign(**values.mask((values < values.quantile(0.995)) & tumour, 0)))
    assert (result.table.q < 0.05).sum() <= 1


def test_empty_rois_are_holes_and_an_empty_condition_is_not():
    table = simulate_study(fold_change=[1] * 8, subject_sd=0.1, seed=0)
    holed = table.assign(**table.iloc[:, 5:].mask(table.roi.isin([2, 4]), 0, axis=0))
    assert abs(fit(holed).table.log_fc.median()) < 0.1
    blank = table.assign(**table.iloc[:, 5:].mask(table.tissue == "tumour", 0, axis=0))
    assert (fit(blank).table.status == "bound only").all()


def test_a_stray_zero_or_stray_blanks_change_no_reading(censored):
    blank = censored.assign(**censored.iloc[:, 5:].replace(0, np.nan))
    blank.iloc[3, 7] = blank.iloc[4, 5:] = 0
    found(fit(blank).zeros, "zeros_read.read", blanks=True)
    table = simulate_study(fold_change=[1] * 24, seed=0)
    table.iloc[:, 5:] = table.iloc[:, 5:].mask(np.random.default_rng(0).random((1000, 24)) < 0.005)
    table.loc[table.tissue == "tumour", "500.0"] = np.nan
    assert fit(table).table.status[0] == "too many missing"


def test_a_real_change_survives_unequal_limits():
    table = simulate_study(fold_change=[3] * 24, roi_sd=0.1, subject_sd=0.1, seed=0)
    values, limit = table.iloc[:, 5:], np.exp(np.where(table.tissue == "tumour", 5.6, 4))
    result = fit(table.assign(**values.where(values.gt(limit, axis=0), 0)))
    assert result.details.unequal_limits.all() and called(result) > 0.9
    assert result.table.fold_change.median() == pytest.approx(3, rel=0.1)


def thinned_counts(spots, kept, rng):
    """Half the spots, at random, keep only a share of their counts, and are normalised again."""
    values = spots.iloc[:, 4:]
    counts = values.div(values[values > 0].min(axis=1), axis=0).fillna(0).round().to_numpy(int)
    thinned = rng.random(len(spots)) < 0.5
    left = np.where(thinned[:, None], rng.binomial(counts, kept) / counts.clip(1) / kept, 1)
    return fit(spots.assign(thinned=thinned, **values * left), "~ thinned", roi="thinned")


def with_losses(study, every, rise, holes, rng):
    """Half of each ROI's pixels, at random, lose what is below ``rise`` times the usual limit in
    ``every`` so many ions, and a share ``holes`` of them lose everything."""
    data = study.copy()
    values, changed = data.to_df(), rng.random(data.n_obs) < 0.5
    lost = (values < rise * values[values > 0].quantile(0.02)) & (np.arange(593) % every == 0)
    lost = lost.to_numpy() | (rng.random(data.n_obs) < holes)[:, None]
    data.X = np.where(lost & changed[:, None], 0, values)
    piece = data.obs["core"].astype(str) + data.obs["tissue"].astype(str)
    data.obs = data.obs.assign(changed=changed, piece=piece)
    return fit(data, "~ changed", roi="changed", subject="piece")


@pytest.mark.parametrize("kept", [0.5, 0.2])
def test_thinned_real_counts_are_not_called(outside_files, kept):
    spots = pd.read_csv(outside_files / "reference" / "counts" / "spots.csv.gz")
    result = thinned_counts(spots, kept, np.random.default_rng(0))
    assert called(result) <= 0.05 and abs(result.table.log_fc.median()) < 0.05


@pytest.mark.parametrize("loss", [(1, 4, 0), (1, 1.3, 0), (3, 4, 0), (3, 1.3, 0), (1, 0, 0.2)])
def test_urothelial_pixels_with_a_raised_limit_or_holes_are_not_called(real_data, loss):
    real_data("urothelial")
    data = mb.datasets.load_urothelial()
    result = with_losses(data[data.obs["slide"] == "TMA1"], *loss, np.random.default_rng(1))
    assert called(result) <= 0.05


def test_one_slide_for_each_group_brings_a_warning(censored):
    (warning,) = fit(censored.assign(slide=censored.tissue), features="500.0").warnings()
    found(warning, "scan_warning.slides", columns=["tissue"])
    assert not fit(censored.assign(slide=censored.subject % 2), features="500.0").warnings()
