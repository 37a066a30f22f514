"""Unequal variances, subjects' slopes, slides and noisy features make no false findings."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import msibook as mb
from msibook.convolution import load_fold_change

IONS = 200


def study(levels, subject, **columns):
    """ROIs of four pixels with these log means, which are ROI by ion."""
    roi, y, x = np.indices((len(levels), 2, 2)).reshape(3, -1)
    noise = np.random.default_rng(0).normal(0, 0.05, (len(roi), levels.shape[1]))
    labels = {name: np.asarray(own)[roi] for name, own in (columns | {"subject": subject}).items()}
    names = [f"{500.0 + k}" for k in range(levels.shape[1])]
    values = pd.DataFrame(np.exp(5 + levels[roi] + noise), columns=names)
    return pd.DataFrame({"roi": roi, "x": x, "y": y} | labels).join(values)


def fit(table, formula="~ group", **options):
    options = {"sites": "none", "seed": 0, "draws": 10, "workers": 1} | options
    return mb.fold_change(table, formula, **options)


def effects(rng, unit, sd, ions=IONS):
    """ROI by ion: a normal effect for each unit."""
    unit = np.asarray(unit)
    return rng.normal(size=(unit.max() + 1, ions))[unit] * np.reshape(sd, (-1, 1))


def named(codes):
    return np.array(list("abcdefgh"))[codes]


def assert_calibrated(p):
    """Neither too many small p-values, nor too few moderate ones."""
    assert (p < 0.05).sum() <= stats.binom.isf(0.005, len(p), 0.05)
    assert (p < 0.3).sum() >= stats.binom.ppf(0.001, len(p), 0.3)


def strata(result):
    return [term.name for term in result._scan.design.random]


@pytest.mark.parametrize(("sizes", "rois"), [([12, 4], 1), ([12, 4], 2), ([8, 4, 8], 1)])
def test_a_small_group_that_varies_more(sizes, rois):
    rng, subject = np.random.default_rng(1), np.arange(sum(sizes)).repeat(rois)
    group = np.repeat(range(len(sizes)), sizes)[subject]
    levels = effects(rng, subject, 0.2 * 3 ** (group == 1)) + effects(rng, range(len(group)), 0.1)
    result = fit(study(levels, subject, group=named(group)))
    assert_calibrated(result.table.query("term == 'group[T.b]'").p)
    name = "roi" if rois == 1 else "subject"
    sds = [outcome.draws[f"{name}_sd_group_b"] for outcome in result._scan.outcomes]
    assert np.median(sds) == pytest.approx(0.6, rel=0.15)


def test_one_feature_gets_about_welchs_interval():
    group = np.repeat([0, 1], [20, 6])
    levels = effects(np.random.default_rng(2), range(26), 0.2 * 4**group, ions=1)
    row = fit(study(levels, range(26), group=named(group))).table.iloc[0]
    welch = stats.ttest_ind(levels[20:, 0], levels[:20, 0], equal_var=False).confidence_interval()
    assert [row.lower, row.upper] == pytest.approx(welch, abs=0.06 * np.ptp(welch))


def test_noisy_features_are_not_shrunk_into_findings():
    noisy = np.arange(1500) < 300
    levels = effects(np.random.default_rng(3), range(6), 0.1, 1500) * np.where(noisy, 4, 1)
    p = fit(study(levels, range(6), group=list("aaabbb"))).table.p
    assert (p[noisy] < 0.05).mean() <= 0.09
    assert (p[~noisy] < 0.05).mean() > 0.02


def test_equal_variances_cost_no_power():
    """The yardstick knows the variance, as limma all but does with so many equal ones."""
    group, changed = np.repeat([0, 1], 3), np.arange(500) < 100
    levels = effects(np.random.default_rng(4), range(6), 0.2, 500) + 0.65 * np.outer(group, changed)
    table = fit(study(levels, range(6), group=named(group))).table
    known = 2 * stats.norm.sf(abs(table.log_fc) / np.sqrt((0.2**2 + 0.05**2 / 4) * 2 / 3))
    found = stats.false_discovery_control(known) < 0.05
    assert (table.q < 0.05)[changed].sum() >= 0.95 * found[changed].sum()


@pytest.mark.parametrize("slope_sd", [0, 0.1])
def test_subjects_have_slopes_of_their_own(slope_sd):
    rng, (subject, time) = np.random.default_rng(5), np.divmod(np.arange(40), 5)
    levels = effects(rng, subject, 0.3) + effects(rng, subject, slope_sd * (time - 2))
    result = fit(study(levels + effects(rng, range(40), 0.1), subject, time=time), "~ time")
    assert strata(result) == ["roi", "time_slope", "subject"]
    assert_calibrated(result.table.p)


def test_one_time_course_gets_the_t_test_of_its_subjects_slopes():
    rng, (subject, time) = np.random.default_rng(6), np.divmod(np.arange(40), 5)
    levels = effects(rng, subject, 0.3, 1) + effects(rng, subject, 0.2 * (time - 2), 1)
    levels += effects(rng, range(40), 0.1, 1)
    row = fit(study(levels, subject, time=time), "~ time").table.iloc[0]
    slopes = np.polyfit(range(5), levels.reshape(8, 5).T, 1)[0]
    interval = stats.ttest_1samp(slopes, 0).confidence_interval()
    assert [row.lower, row.upper] == pytest.approx(interval, abs=0.04 * np.ptp(interval))


ROI = np.arange(24)
SLIDES = {  # each ROI's subject, group and slide
    "unbalanced": (ROI, (ROI % 4 == 0) ^ (ROI < 12), ROI // 12),
    "own slides": (ROI, ROI // 12, ROI // 3),
    "pairs on different slides": (ROI // 2, ROI % 2, ROI // 6 * 2 + ROI % 2),
    "crossed": (ROI // 2, ROI % 2, np.where(ROI % 2, 3 + ROI // 2 % 3, ROI // 8)),
}


@pytest.mark.parametrize("layout", SLIDES)
def test_slides_are_a_random_effect(layout):
    rng, (subject, group, slide) = np.random.default_rng(7), SLIDES[layout]
    levels = effects(rng, ROI, 0.15) + effects(rng, subject, 0.1) + effects(rng, slide, 0.3)
    result = fit(study(levels, subject, group=named(group * 1), slide=slide))
    assert "slide" in strata(result)
    assert_calibrated(result.table.p)


@pytest.mark.parametrize(
    ("slide", "formula", "confounded"),
    [
        (ROI * 0, "~ group", []),
        (ROI, "~ group", []),
        (ROI // 2, "~ group", []),
        (ROI // 12, "~ group", ["group"]),
        (ROI // 2 % 3, "~ group + C(slide)", ["slide"]),
    ],
)
def test_slides_that_add_nothing_are_left_out(slide, formula, confounded):
    levels = effects(np.random.default_rng(8), ROI, 0.2, 1)
    result = fit(study(levels, ROI // 2, group=named(ROI // 12), slide=slide), formula)
    assert strata(result) == ["roi", "subject"]
    assert result._scan.design.confounded_with_slides == confounded


@pytest.mark.parametrize(
    ("formula", "names", "classes"),
    [
        ("~ tissue", "roi response subject", {}),
        ("~ tissue * group", "roi response subject", {"response": "group", "subject": "group"}),
        ("~ C(time)", "roi response subject", {"response": "time"}),
        ("~ time * group", "roi time_slope subject", {"subject": "group", "time_slope": "group"}),
        ("~ age", "roi subject", {}),
    ],
)
def test_a_factor_has_variances_where_its_effects_are_tested(survey, formula, names, classes):
    roi = np.arange(36)
    columns = {"tissue": named(roi % 2), "time": roi // 2 % 3, "age": 30 + roi // 6}
    levels = effects(np.random.default_rng(9), roi, 0.2, 1)
    used = {name: own for name, own in columns.items() if name in formula}
    design = survey(study(levels, roi // 6, group=named(roi // 18), **used), formula)[0].design
    assert [term.name for term in design.random] == names.split()
    assert {name: " ".join(own) for name, own in design.classes.items()} == classes


def test_many_pairs_are_compared_on_demand_and_after_saving(tmp_path):
    rng, time = np.random.default_rng(10), np.tile([0, 1, 3], 24)
    subject = np.arange(72) // 3
    levels = effects(rng, subject, 0.3, 20) + effects(rng, range(72), 0.2, 20)
    table = study(levels, subject, time=time, group=named(subject // 4), slide=subject % 2)
    result = fit(table, "~ group + time")
    assert len(result._scan.outcomes[0].statistics) == 6
    pairs, columns = result.pairwise("group"), ["log_fc", "lower", "upper", "p"]
    first = pairs.query("term == 'group[b - a]'")[columns]
    np.testing.assert_allclose(first, result.table.query("term == 'group[T.b]'")[columns], 1e-3)
    assert len(pairs) == 20 * 15 and pairs.p.notna().all()
    result.save(tmp_path / "result.zip")
    assert_frame_equal(load_fold_change(tmp_path / "result.zip").pairwise("group"), pairs)
