"""by=, test and beyond, against limma and least squares, and in sections of several tissues."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from pandas.testing import assert_frame_equal
from scipy import stats

import msibook as mb
from expect import refused
from msibook.convolution import FoldChange, load_fold_change
from msibook.convolution._fast.subjects.mixture import describe, from_draws, joint_test

TISSUES, GROUPS = np.array(["cortex", "medulla", "pelvis"]), np.array(["control", "treated"])


def fit(table, formula="~ group * tissue", **options):
    return mb.fold_change(table, formula, **{"seed": 0, "draws": 10, "workers": 1} | options)


def as_features(obs, logs):
    names = [f"{500.0 + k}" for k in range(logs.shape[1])]
    return obs.join(pd.DataFrame(np.exp(logs), columns=names))


def factorial(levels):
    """24 ROIs, two groups by three tissues by four, whose log means are just these levels."""
    noise = np.random.default_rng(0).normal(0, 0.2, (24, 25, levels.shape[1]))
    logs = levels[:, None] + noise - np.log(np.exp(noise).mean(axis=1, keepdims=True))
    roi, y, x = np.indices((24, 5, 5)).reshape(3, -1)
    obs = {"roi": roi, "group": GROUPS[roi // 12], "tissue": TISSUES[roi // 4 % 3], "x": x, "y": y}
    return as_features(pd.DataFrame(obs), logs.reshape(600, -1))


def animals(ions, sections=1, seed=0):
    """Sections of 80% cortex, 15% medulla and 5% pelvis; the groups do not differ."""
    rng = np.random.default_rng(seed)
    section, y, x = np.indices((8 * sections, 4, 20)).reshape(3, -1)
    animal, tissue = section // sections, np.digitize(x, [16, 19])
    logs = 5 + rng.normal(0, 0.7, (3, ions))[tissue] + rng.normal(0, 0.1, (len(x), ions))
    logs += rng.normal(0, 0.4, (8, 3, ions))[animal, tissue]
    logs += rng.normal(0, 0.1, (8 * sections, ions))[section]
    obs = {"subject": animal, "roi": section, "group": GROUPS[animal // 4]}
    return as_features(pd.DataFrame(obs | {"tissue": TISSUES[tissue], "x": x, "y": y}), logs)


@pytest.fixture(scope="module")
def small():
    return factorial(np.random.default_rng(1).normal(5, 0.5, (24, 3)))


@pytest.fixture(scope="module")
def result(small):
    return fit(small, subject=None)


def test_they_agree_with_limmas_contrasts_f_test_and_treat(reference):
    limma = reference("limma")
    found = fit(factorial(limma.filter(like="roi.").to_numpy().T), subject=None, sites="none")
    within = found.pairwise("group", by="tissue")
    np.testing.assert_allclose(within.log_fc, np.ravel(limma.filter(like="log_fc")), atol=0.01)
    ours = {
        "by": within,
        "beyond": found.pairwise("group", by="tissue", beyond=1.5),
        "group": found.test("group"),
        "interaction": found.test("group:tissue"),
    }
    for name, table in ours.items():
        theirs = np.ravel(limma.filter(regex=f"^{name}"))
        # As normal scores, so that every size of p counts alike.
        assert np.abs(stats.norm.isf(table.p / 2) - stats.norm.isf(theirs / 2)).mean() < 0.05, name


def test_with_one_variance_a_feature_gets_the_f_tests_of_least_squares(small):
    own = fit(small, subject=None)
    scan = replace(own._scan, design=replace(own._scan.design, classes={}))
    result = FoldChange(scan, own._experiment)
    means = np.log(small.groupby(["group", "tissue", "roi"])["500.0"].mean())
    means = means.reset_index(name="level")
    full = smf.ols("level ~ group * tissue", means).fit()
    for term, rest in [("group", "tissue"), ("tissue", "group"), ("group:tissue", "group+tissue")]:
        statistic, p, df = full.compare_f_test(smf.ols(f"level ~ {rest}", means).fit())
        row = result.test(term).iloc[0]
        assert [row.F, row.p, row.df] == pytest.approx([statistic, p, df], rel=0.03)


def test_no_answer_depends_on_the_reference_or_the_coding(small, result):
    for formula in ["~ C(tissue, Sum) * group", "~ C(group, Treatment('treated')) * tissue"]:
        other = fit(small, formula, subject=None)
        for ask in [lambda r: r.pairwise("group", by="tissue"), lambda r: r.test("Group")]:
            np.testing.assert_allclose(ask(other).p, ask(result).p, rtol=1e-5)
    nested = fit(small, "~ tissue + tissue:group", subject=None).pairwise("group", by="tissue")
    np.testing.assert_allclose(nested.log_fc, result.pairwise("group", by="tissue").log_fc)


def test_the_table_within_levels(small, result):
    within = result.pairwise("group", by="tissue")
    assert list(within.columns) == [*result.table.columns, "by"]
    cortex, first = within.query("by == 'cortex'"), result.table.query("term == 'group[T.treated]'")
    for column in ["log_fc", "lower", "p", "q", "ratio_of_means"]:
        np.testing.assert_allclose(cortex[column], first[column], rtol=1e-6)
    row, means = within.iloc[2], small.groupby(["tissue", "group"])["500.0"].mean()["pelvis"]
    assert result.comparisons[row.term] == "treated against control in tissue pelvis"
    assert row.ratio_of_means == pytest.approx(means["treated"] / means["control"])
    assert len(result.pairwise("tissue", by="group")) == 3 * 3 * 2


def test_a_tissue_without_signal_gives_a_bound_or_no_test(small):
    data = small.assign(**{"503.0": 0.0})
    data.loc[data.tissue == "pelvis", "500.0"] = 0
    data.loc[(data.tissue == "medulla") & (data.group == "control"), "500.0"] = 0
    found = fit(data, subject=None, features=["500.0", "503.0"])
    within = found.pairwise("group", by="tissue", beyond=1.2)
    assert within.status.tolist() == ["ok", "bound only"] + 4 * ["nearly all zero"]
    assert within.p.notna().tolist() == [True, True] + 4 * [False]
    assert found.test("group").p.isna().tolist() == [False, True]
    assert fit(data, subject=None, features="503.0").test("group").p.isna().all()


def test_beyond_starts_at_the_table_and_grows_with_the_threshold(result):
    assert_frame_equal(result.beyond(1), result.table, rtol=1e-6)
    p = np.array([result.beyond(least).p for least in (1, 1.2, 2, 10)])
    assert (np.diff(p, axis=0) >= 0).all() and (p[-1] > 0.9).all()
    pairs = result.pairwise("group", beyond=1.2)
    np.testing.assert_allclose(pairs.p, result.beyond(1.2).query("term == 'group[T.treated]'").p)


@pytest.mark.parametrize("sections", [1, 2])
def test_sections_of_unequal_tissues_give_the_animals_own_error(sections):
    """Each tissue's difference has sd sqrt(2 * 0.4**2 / 4), however large or often cut it is."""
    found = fit(animals(40, sections), sites="none")
    within = found.pairwise("group", by="tissue")
    assert within.groupby("by").sd.mean().to_numpy() == pytest.approx(0.29, rel=0.12)
    assert stats.kstest(found.test("group:tissue").p, "uniform").pvalue > 0.001


def test_a_subjects_rois_are_no_replicates_of_its_gradient():
    rng = np.random.default_rng(2)
    roi, y, x = np.indices((20, 5, 5)).reshape(3, -1)
    slopes = rng.normal(0.05, 0.1, 5)
    logs = slopes[roi // 4] * (x - 2) + rng.normal(0, 0.05, len(x))
    obs = pd.DataFrame({"subject": roi // 4, "roi": roi, "x": x, "y": y})
    row = fit(as_features(obs, logs[:, None]), "~ x", sites="none").table.iloc[0]
    interval = stats.ttest_1samp(slopes, 0).confidence_interval()
    assert [row.lower, row.upper] == pytest.approx(interval, abs=0.06 * np.ptp(interval))


def test_the_joint_model_answers_from_its_draws():
    data = animals(1, sections=2)
    fast, joint = fit(data, sites="none"), fit(data, sites="none", exact=True, draws=500)
    ours, theirs = (found.pairwise("group", by="tissue") for found in (fast, joint))
    assert (abs(ours.log_fc - theirs.log_fc) < 0.3 * ours.sd).all()
    np.testing.assert_allclose(theirs.sd, ours.sd, rtol=0.25)
    assert (joint.beyond(1.5).p >= joint.table.p).all()


def test_a_t_fitted_to_draws_has_the_tails_of_theirs():
    truth = stats.multivariate_t([4.0, 1.0], [[1, 0.5], [0.5, 1]], df=6, seed=0)
    mixture = from_draws(truth.rvs(20_000))
    assert describe(mixture, np.eye(2))[0, 0, -1] == pytest.approx(2 * stats.t.sf(4, 6), rel=0.2)
    wald = truth.loc @ np.linalg.solve(truth.shape, truth.loc)
    assert joint_test(mixture, np.eye(2))[0, 1] == pytest.approx(stats.f.sf(wald / 2, 2, 6), 0.2)


def test_a_saved_result_answers_without_the_pixels(result, tmp_path):
    result.save(tmp_path / "result.zip")
    loaded = load_fold_change(tmp_path / "result.zip")
    assert loaded.comparisons == result.comparisons
    for ask in [lambda r: r.pairwise("group", by="tissue", beyond=2), lambda r: r.test("tissue")]:
        assert_frame_equal(ask(loaded), ask(result))


def test_a_result_of_format_1_answers_from_its_draws():
    folder = Path(__file__).parent / "stored" / "released"
    old = load_fold_change(folder / "result.zip")
    assert (old.beyond(1.5).p > old.table.p).all()
    with refused("stored.needs_pixels"):
        old.test("tissue")
    old = load_fold_change(folder / "result.zip", data=pd.read_csv(folder / "pixels.csv"))
    assert (old.test("tissue").p < 0.05).tolist() == (old.table.p < 0.05).tolist()


def test_a_question_that_the_formula_cannot_answer_is_refused(small):
    formulas = ["~ group + tissue", "~ group * tissue", "~ tissue + tissue:group"]
    added, crossed, nested = (fit(small, own, subject=None, features="500.0") for own in formulas)
    with refused("contrast.no_interaction", factor="group", by="tissue"):
        added.pairwise("group", by="tissue")
    with refused("contrast.no_term", term="group:tissue"):
        added.test("group:tissue")
    with refused("contrast.same_factor", factor="group"):
        crossed.pairwise("group", by="group")
    with refused("contrast.no_factor", name="sex"):
        crossed.pairwise("group", by="sex")
    with refused("contrast.unknown", name="sex"):
        crossed.test("sex")
    with refused("contrast.not_text"):
        crossed.test(["group"])
    with refused("contrast.lower_terms"):
        nested.test("group:tissue")
    with refused("fold_change.below_one", inverse=2):
        added.beyond(0.5)
    with refused("argument.positive", name="fold_change"):
        added.beyond(np.nan)


def test_a_columns_name_may_hold_a_colon(small, result):
    other = fit(
        small.rename(columns={"group": "diet:dose"}), "~ `diet:dose` * tissue", subject=None
    )
    np.testing.assert_allclose(other.test("diet:dose:tissue").p, result.test("group:tissue").p)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("error_sd", [1e-3, 0.3])
def test_shared_slopes_survive_the_far_nodes_and_a_section_that_lacks_a_tissue(error_sd):
    rng = np.random.default_rng(0)
    roi, y, x = np.indices((6, 9, 9)).reshape(3, -1)
    tissue = np.where(roi == 0, np.minimum(x // 3, 1), x // 3)
    logs = rng.normal(0, [0.01, 0.3, 2], (6, 3, 3))[roi, tissue] + np.array([0, 1, 2])[tissue, None]
    obs = pd.DataFrame({"subject": roi // 2, "roi": roi, "tissue": TISSUES[tissue], "x": x, "y": y})
    table = fit(as_features(obs, logs + rng.normal(0, error_sd, logs.shape)), "~ tissue").table
    assert (table.status == "ok").all()
    assert table.log_fc[:2].tolist() == pytest.approx([1, 2], abs=0.15)
