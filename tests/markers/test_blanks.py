"""Blanks that mean "not detected", and blanks that mean "not measured"."""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import expect
from expect import refused, warned
from msibook import datasets, taxon_markers
from msibook.markers import shuffle_markers, simulate_isolates, validate_markers
from msibook.markers._isolates.blanks import _follow_taxa


def right(found, truth):
    return len(found.markers.merge(truth, on=["feature", "rank", "taxon"])) / len(truth)


def only_in_the_taxon(values, taxonomy, truth):
    kept = pd.DataFrame(True, values.index, values.columns)
    for marker in truth.itertuples():
        kept[marker.feature] = taxonomy[marker.rank] == marker.taxon
    return kept


@pytest.mark.parametrize(
    ("detected", "options"),
    [
        (lambda values, *_: values > 3, {}),
        (lambda values, *_: values > 2 * values.quantile(0.25), {}),
        (only_in_the_taxon, {}),
        (only_in_the_taxon, {"markers_per_taxon": 25, "branching": {"Genus": 2, "Species": 2}}),
        (only_in_the_taxon, {"isolates": 3, "branching": {"Species": 4}}),
    ],
)
def test_blanks_for_not_detected_give_what_zeros_give(detected, options):
    values, taxonomy, truth = simulate_isolates(seed=0, **options)
    blanks = values.where(detected(values, taxonomy, truth))
    before = blanks.copy()
    with warned("library_blanks.risk_of_zero"):
        found = taxon_markers(blanks, taxonomy)
    zeros = taxon_markers(blanks.fillna(0), taxonomy)
    assert_frame_equal(found.by_rank, zeros.by_rank)
    assert_frame_equal(blanks, before)
    assert right(found, truth) >= 0.9 and found.settings["missing"] == "zero"
    expect.found(found.warnings, "library_blanks.follow_taxa")
    assert f"Warning: {found.warnings[0]}" in found.with_thresholds(min_obs=2).summary()
    assert expect.found(found.findings, "library_blanks.zeros") in found.methods()


def test_the_users_word_is_followed_and_reaches_folds_and_shuffles():
    values, taxonomy, truth = simulate_isolates(n_noise=20, seed=1)
    blanks = values.where(values > 3)
    found, zeros = (taxon_markers(x, taxonomy, missing="zero") for x in (blanks, blanks.fillna(0)))
    assert not found.warnings
    for check in (validate_markers, partial(shuffle_markers, permutations=3)):
        assert_frame_equal(check(found, seed=0).table, check(zeros, seed=0).table)
    for options in ({"missing": "omit"}, {"variant": "published"}):
        with warned("library_blanks.risk_of_omit") as caught:
            assert right(taxon_markers(blanks, taxonomy, **options), truth) < 0.3
        assert list(map(str, caught[0].message.options)) == ["missing='zero'"]
    with refused("argument.choice", name="missing"):
        taxon_markers(blanks, taxonomy, missing=0)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("share", [0.05, 0.45])
def test_random_blanks_are_left_out_without_a_warning(share, seed):
    values, taxonomy, _ = simulate_isolates(missing=share, seed=seed)
    found = taxon_markers(values, taxonomy)
    assert found.settings["missing"] == "omit" and not found.warnings
    assert expect.found(found.findings, "library_blanks.omitted") in found.summary()


@pytest.mark.parametrize(("share", "reading"), [(0.6, "omit"), (0.8, "zero")])
def test_a_mostly_blank_table_brings_a_warning_and_no_false_markers(share, reading):
    values, taxonomy, truth = simulate_isolates(missing=share, seed=0)
    with warned("library_blanks.over_half"):
        found = taxon_markers(values, taxonomy)
    assert found.settings["missing"] == reading
    assert found.markers["feature"].isin(truth["feature"]).all()
    assert not taxon_markers(values, taxonomy, missing="omit").warnings


@pytest.mark.parametrize("stray", [0, 0.1])
def test_features_measured_in_one_genus_batch_are_no_markers(stray):
    values, taxonomy, truth = simulate_isolates(missing=stray, seed=0)
    noise = values.columns.difference(truth["feature"])[:30]
    values.loc[taxonomy["Genus"] != "Genus 1.2", noise] = np.nan
    with warned("library_blanks.follow_taxa"):
        found = taxon_markers(values, taxonomy)
    assert not found.markers["feature"].isin(noise).any() and right(found, truth) > 0.9
    assert taxon_markers(values, taxonomy, missing="zero").markers["feature"].isin(noise).sum() > 15


@pytest.mark.filterwarnings("ignore::msibook.InputWarning")
def test_a_table_with_zeros_keeps_its_blanks_for_not_measured():
    values, taxonomy, truth = simulate_isolates(seed=0)
    values = values.where(values > 0.6, 0)
    noise = values[values.columns.difference(truth["feature"])].min().idxmax()
    values.loc[taxonomy["Genus"] != "Genus 1.2", noise] = np.nan
    found = taxon_markers(values, taxonomy)
    expect.found(found.findings, "library_blanks.since_zeros")
    assert noise not in set(found.markers["feature"])


@pytest.mark.filterwarnings("ignore::msibook.InputWarning")
def test_on_a_log_scale_a_blank_is_low_and_not_zero():
    values, taxonomy, truth = simulate_isolates(seed=0)
    found = taxon_markers(np.log(values.where(values > 2) / 1000), taxonomy)
    assert right(found, truth) >= 0.9
    expect.found(found.findings, "library_blanks.lowest", fill=pytest.approx(-6.2, abs=0.05))


def test_a_row_without_values_is_never_a_row_of_zeros():
    values, taxonomy, _ = simulate_isolates(n_noise=5, seed=0)
    values.iloc[0] = np.nan
    assert_frame_equal(
        taxon_markers(values, taxonomy, missing="zero").table,
        taxon_markers(values[1:], taxonomy[1:]).table,
    )
    assert taxon_markers(values * np.nan, taxonomy, missing="zero").markers.empty


def test_blanks_follow_a_taxon_when_fishers_test_says_so():
    codes = np.repeat([0, 1, 2], [10, 20, 30])
    verdicts = set()
    for inside in range(11):
        blank = np.zeros((1, 60), bool)
        blank[0, [*range(inside), 10, 11, 30, 31, 32]] = True
        p = stats.fisher_exact([[inside, 10 - inside], [5, 45]], alternative="greater").pvalue
        assert _follow_taxa(blank, [codes])[0] == (2 * 3 * p <= 0.001)
        verdicts.add(2 * 3 * p <= 0.001)
    assert verdicts == {True, False}


def test_the_real_isolates_with_their_zeros_left_blank(real_data):
    real_data("isolates")
    values, taxonomy = datasets.load_isolates()
    some = (values > 0).any(axis=1)
    values, taxonomy = values[some], taxonomy[some]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        zeros = taxon_markers(values, taxonomy, exceptions=[0, 0, 0, 0, 2, 2, 2])
    with warned("library_blanks.risk_of_zero"):
        found = taxon_markers(values.where(values > 0), taxonomy, exceptions=[0, 0, 0, 0, 2, 2, 2])
    assert_frame_equal(found.table, zeros.table)
    assert len(found.markers) >= 15
