"""Several ROIs of one condition in one subject are not independent replicates of its effect."""

import numpy as np
import pytest
from scipy import stats

import msibook as mb
from msibook.convolution import load_fold_change, simulate_study


def repeated(changes, *, subjects, rois, response_sd, subject_sd=1.2, seed):
    rng = np.random.default_rng(seed)
    table = simulate_study(
        fold_change=changes, subjects=subjects * rois, side=5, subject_sd=0, roi_sd=0.2,
        latent_sd=0, seed=rng,
    )  # fmt: skip
    table["subject"] = (table.subject - 1) // rois
    levels = rng.normal(0, response_sd, (subjects, 2, len(changes)))
    levels += rng.normal(0, subject_sd, (subjects, 1, len(changes)))
    table.iloc[:, 5:] *= np.exp(levels[table.subject, (table.tissue == "tumour").astype(int)])
    return table


def fit(table, formula="~ tissue", **options):
    return mb.fold_change(table, formula, **{"sites": "none", "draws": 200, "seed": 0} | options)


@pytest.mark.parametrize("exact", [False, True])
def test_balanced_design_gives_the_t_test_on_each_subjects_means(exact):
    table = repeated([2], subjects=8, rois=3, response_sd=0.4, seed=0)
    means = np.log(table.iloc[:, 5]).groupby([table.subject, table.tissue]).mean().to_numpy()
    low, high = stats.ttest_rel(means[1::2], means[::2]).confidence_interval()
    row = fit(table, draws=2000, exact=exact).table.iloc[0]
    assert [row.lower, row.upper] == pytest.approx([low, high], abs=0.06 * (high - low))


@pytest.mark.parametrize("moderate", [False, True])
def test_false_positives_and_power_when_subjects_respond_differently(moderate, tmp_path):
    table = repeated([1] * 60 + [6] * 10, subjects=5, rois=4, response_sd=0.4, seed=1)
    result = fit(table, moderate=moderate)
    assert (result.table.p[:60] < 0.05).sum() <= stats.binom.isf(0.005, 60, 0.05)
    assert (result.table.p[60:] < 0.05).sum() >= 9
    result.save(tmp_path / "scan.zip")
    loaded = load_fold_change(tmp_path / "scan.zip")
    assert loaded.priors.stratum.tolist() == ["roi", "response", "subject"] * moderate
    sds = [loaded.posterior(name).posterior["response_sd"].median() for name in table.columns[5:]]
    assert np.median(sds) == pytest.approx(0.4, rel=0.25)


@pytest.mark.parametrize(
    ("formula", "rois", "subjects", "levels"),
    [
        ("~ tissue", 1, 4, ["roi", "subject"]),
        ("~ tissue", 2, 4, ["roi", "response", "subject"]),
        ("~ tissue + inner", 2, 4, ["roi", "response", "subject", "slope"]),
        ("~ tissue * group", 2, 4, ["roi", "response", "subject"]),
        ("~ tissue", 3, 1, ["roi"]),
        ("~ group", 2, 4, ["roi", "subject"]),
        ("~ inner", 2, 4, ["roi", "subject", "slope"]),
    ],
)
def test_only_designs_that_can_measure_a_response_have_one(
    prepare, formula, rois, subjects, levels
):
    table = repeated([1], subjects=subjects, rois=rois, response_sd=0.4, seed=2)
    table = table.assign(inner=table.x > 2, group=np.where(table.subject % 2, "a", "b"))
    assert prepare(table, formula)[2].names == levels
