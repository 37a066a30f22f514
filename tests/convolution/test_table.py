"""The table's columns, and the summary's words and warnings."""

import numpy as np
import pandas as pd
import pytest

import msibook as mb
from expect import found
from msibook.convolution import simulate_study


def fit(table, formula="~ tissue", **options):
    return mb.fold_change(table, formula, **{"seed": 0, "draws": 10} | options)


def test_a_fold_change_is_shown_beside_its_own_interval(scan, scan_data):
    table = scan.table[:3]
    np.testing.assert_allclose(2**table.log2_fc, table.fold_change)
    limits = table[["fold_change_lower", "fold_change_upper"]]
    np.testing.assert_allclose(np.log(limits), table[["lower", "upper"]])
    means = scan_data.groupby("tissue")[table.feature.tolist()].mean()
    np.testing.assert_allclose(table.ratio_of_means, means.loc["tumour"] / means.loc["margin"])
    shown = scan._repr_html_()
    assert "<th>fold_change_lower</th>" in shown and "<th>lower</th>" not in shown
    assert "tumour against margin" in shown and "[T." not in shown
    assert scan.plot_forest().get_title() == "tumour against margin"


@pytest.fixture(scope="module")
def trial():
    table = simulate_study(subjects=12, side=4, seed=0)
    dose = np.array(["none", "1 - 5 mg", "10: high"])[table.subject % 3]
    table["dose"] = pd.Categorical(dose, ["none", "1 - 5 mg", "10: high"])
    table["intensity"] = table.intensity.mask(table.index == 5)
    return table.assign(
        sex=np.where(table.subject > 6, "m", "f"), age=table.subject**2, batch=table.subject % 2
    )


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("~ dose", ["1 - 5 mg against none", "10: high against none"]),
        ("~ C(batch) + age", ["batch 1 against 0", "one unit more of age"]),
        ("~ C(tissue, contr.treatment(base='tumour'))", ["margin against tumour"]),
        (
            "~ tissue * sex",
            [
                "tissue tumour against margin in sex f",
                "sex m against f in tissue margin",
                "interaction of (tissue tumour against margin) and (sex m against f)",
            ],
        ),
        (
            "~ age * tissue",
            [
                "one unit more of age",
                "tumour against margin",
                "interaction of (age) and (tumour against margin)",
            ],
        ),
        (
            "~ tissue + tissue:sex",
            [
                "tumour against margin in sex f",
                "sex m against f in tissue margin",
                "sex m against f in tissue tumour",
            ],
        ),
    ],
)
def test_terms_in_words(trial, formula, words):
    result = fit(trial, formula, features="intensity")
    assert result.table.term.map(result.comparisons).tolist() == words


def test_pairs_are_named_by_their_levels_whatever_the_coding(trial):
    result = fit(trial, "~ C(dose, contr.sum)", features="intensity")
    words = ["1 - 5 mg against none", "10: high against none", "10: high against 1 - 5 mg"]
    assert result.pairwise("dose").term.map(result.comparisons).tolist() == words


def test_ratio_of_means_compares_the_groups_that_the_term_does(trial):
    def ratio(high, low):
        return trial.query(high).intensity.mean() / trial.query(low).intensity.mean()

    table = fit(trial, "~ tissue * sex + age + batch", features="intensity").table
    expected = [
        ratio("tissue == 'tumour' and sex == 'f'", "tissue == 'margin' and sex == 'f'"),
        ratio("tissue == 'margin' and sex == 'm'", "tissue == 'margin' and sex == 'f'"),
        np.nan,
        ratio("batch == 1", "batch == 0"),
        np.nan,
    ]
    np.testing.assert_allclose(table.ratio_of_means, expected)
    result = fit(trial, "~ dose", features="intensity")
    last = result.pairwise("dose").iloc[-1]
    assert result.comparisons[last.term] == "10: high against 1 - 5 mg"
    assert last.ratio_of_means == pytest.approx(ratio("dose == '10: high'", "dose == '1 - 5 mg'"))


def test_a_few_very_bright_pixels_count_as_they_do_in_a_mean():
    table = simulate_study(fold_change=[2, 2], subjects=8, subject_sd=0.1, seed=2)
    hot = (table.tissue == "margin") & (table.index % 100 == 0)
    table["501.0"] *= np.where(hot, 500, 1)
    result = fit(table)
    np.testing.assert_allclose(result.table.fold_change, result.table.ratio_of_means, rtol=0.25)
    assert result.table.fold_change[1] < 1 and not result.warnings()


def test_a_change_in_presence_needs_no_option():
    rng = np.random.default_rng(3)
    table = simulate_study(fold_change=[1] * 15, subject_sd=1, seed=rng)
    chance = np.where(table.tissue == "tumour", 0.8, 0.4)[:, None]
    table.iloc[:, 5:] *= rng.random((1000, 15)) < chance
    result = fit(table)
    assert result.table.fold_change.median() == pytest.approx(2, rel=0.15)
    how = found(result.zeros, "zeros_read.read").values["how"]
    assert how.kind in ("zeros_read.absent", "zeros_read.dim_or_absent")
    assert result.zeros in result.summary() and "two-part" not in result.summary()


@pytest.mark.parametrize(
    ("options", "zeros"),
    [
        ({}, "learned"),
        ({"exact": True}, "learned"),
        ({"variant": "published"}, "censored"),
        ({"variances": "overall"}, "learned"),
    ],
)
def test_the_default_model_for_zeros(survey, pixels, options, zeros):
    chosen = survey(pixels, **options)[0].options
    assert (chosen.zeros, chosen.engine) == (zeros, "fast")
