"""Each fault is found and measured, and what resembles it is left alone."""

import numpy as np
import pytest
from scipy import stats

import msibook as mb
from expect import found, kinds
from msibook import workflow
from msibook._core.findings import Option
from msibook.quality._checks.conditions import _shifts
from msibook.quality._study.layout import read_layout

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def check(table, formula="~ tissue", **options):
    return mb.check_quality(table, formula, **options)


def censored(table, limit):
    ions = table.filter(like=".0")
    return table.assign(**ions.where(ions > limit, 0))


def fold(finding):
    """The size of the change that it names, as it is rounded there."""
    size = finding.values.get("change", finding).values["fold"]
    assert f"{size:.1f}" in finding
    return round(size, 1)


def test_clean_studies_are_seldom_warned_of(study):
    designs = [{"subjects": 3}, {"subjects": 8, "paired": False}, {"ions": 8}] * 7
    studies = [censored(study(**d, side=8, seed=k), 80) for k, d in enumerate(designs)]
    assert sum(bool(check(table).findings) for table in studies) <= 2


def test_the_files_of_the_reading_chapter_are_caught_until_normalised(tmp_path):
    sheet = mb.io.simulate_files(tmp_path, subjects=4, seed=1)
    raw, ready = (
        check(workflow.read_pixels(sheet, formula="~ tissue", ppm=30, mask=True, normalise=how))
        for how in (None, "tic")
    )
    assert raw.failed == ["signal"] and fold(raw.findings[0]) == 1.5
    assert raw.findings[0].options == [Option("normalise", "tic"), Option("adjust", "median")]
    assert ready.findings == [] and found(ready.notes, "quality_note.before_normalising")
    assert np.allclose(ready.table["raw_signal"], raw.table["signal"], rtol=1e-4)


@pytest.mark.parametrize("paired", [True, False])
def test_one_feature_gives_the_usual_t_test(study, paired):
    layout = read_layout(study(paired=paired, side=2), "~ tissue", "roi", "subject", None)[0]
    values = np.random.default_rng(0).normal(size=len(layout.pixels))
    expected = (stats.ttest_rel if paired else stats.ttest_ind)(values[::2], values[1::2])
    (shift,) = _shifts(layout, "tissue", values[:, None])
    assert shift.p == pytest.approx(expected.pvalue)


def test_signal_is_compared_between_conditions_within_a_roi(study, scaled):
    table = study(paired=False)
    table["tissue"] = np.where(table["y"] + table["x"] % 3 > 6, "tumour", "stroma")
    result = check(scaled(table, np.where(table["tissue"] == "tumour", 2, 1)))
    assert result.failed == ["signal"] and fold(result.findings[0]) == 2.0
    assert set(result.table["condition"]) == {"stroma + tumour"}


def test_a_number_is_cut_at_its_median(study, scaled):
    table = study(subjects=12, paired=False, side=6)
    table["age"] = 40 + 5 * table["subject"] % 12
    result = check(scaled(table, np.exp((table["age"] - 45) / 5)), "~ age")
    found(result.findings[0], "quality_signal.raw", high="age > 45.5", low="age ≤ 45.5")


def test_real_changes_in_a_minority_are_no_fault_until_normalising_spreads_them(study):
    table = censored(study(), 50)
    table.loc[table["tissue"] == "tumour", "500.0":"505.0"] *= 8
    result = check(table)
    assert result.conditions["signal"][1] > 1.8 * result.conditions["signal"][0]
    assert result.findings == []
    (finding,) = check(mb.io.normalise(table)).findings
    assert finding.kind == "quality_signal.normalised"
    assert finding.options == [Option("adjust", "median")]


def test_normalising_removes_the_signal_but_not_the_zeros(study, scaled):
    table = study()
    table = censored(scaled(table, np.where(table["tissue"] == "stroma", 0.5, 1)), 100)
    assert check(table).failed == ["signal", "zeros"]
    result = check(mb.io.normalise(table))
    assert result.failed == ["zeros"] and result.findings[0].values["high"] == "stroma"


@pytest.mark.parametrize("slow", ["y", "x"])
def test_drift_follows_the_order_of_the_rows(study, scaled, slow):
    fast = "x" if slow == "y" else "y"
    table = study().sort_values(["roi", slow, fast])
    drifting = scaled(table, 0.5 ** (table[slow] / 12))
    result = check(drifting)
    assert result.failed == ["drift"] and found(result.findings, "quality.change", rises=False)
    assert result.table["drift"].median() == pytest.approx(0.5, abs=0.03)
    assert check(mb.io.normalise(drifting)).findings == []
    assert check(scaled(table, 0.5 ** (table[fast] / 12))).findings == []


def test_shuffled_rows_are_taken_line_by_line(study, scaled):
    table = study().sample(frac=1, random_state=0)
    result = check(scaled(table, 2 ** (table["y"] / 12)))
    assert result.failed == ["drift"] and "quality_note.unordered" in kinds(result.notes)


def test_a_gradient_in_a_few_ions_is_anatomy(study):
    table = study()
    for ion in table.filter(like=".0").columns[:6]:
        table[ion] *= 8 ** (table["y"] / 12)
    assert check(table).findings == []


def test_drift_in_one_section_is_worded_with_doubt(study, scaled):
    table = study(subjects=1, paired=False, side=30).drop(columns=["subject", "roi", "tissue"])
    assert mb.check_quality(table).findings == []
    (finding,) = mb.check_quality(scaled(table, 2 ** (table["y"] / 30))).findings
    assert finding.kind == "quality_drift.alone" and fold(finding) == pytest.approx(2, abs=0.1)


def test_drift_in_one_roi_of_many_names_it(study, scaled):
    table = study()
    result = check(scaled(table, np.where(table["roi"] == 5, 3 ** (table["y"] / 12 - 0.5), 1)))
    assert result.failed == ["drift"] and found(result.findings, "quality.in_rois", rois=["5"])


def test_drift_over_the_run(study, scaled):
    table = study(subjects=16, side=6)
    when = np.linspace(0, 1, len(table))
    drifting = scaled(table, 3**-when)
    slope = np.polyfit(when, np.log(drifting.filter(like=".0")).mean(axis=1), 1)[0]
    result = check(drifting)
    assert result.failed == ["drift"] and found(result.findings, "quality.change", rises=False)
    assert fold(result.findings[0]) == pytest.approx(np.exp(-slope), rel=0.05)


@pytest.mark.parametrize(("axis", "word"), [("y", "row"), ("x", "column")])
@pytest.mark.parametrize("lines", [[3, 7], [5, 6]])
def test_stripes_are_counted(study, scaled, axis, word, lines):
    table = study()
    striped = scaled(table, np.where(table[axis].isin(lines), 1.6, 1))
    result = check(striped)
    assert result.failed == ["stripes"]
    found(result.findings, "quality_stripes.found", count=24, line=word)
    assert (result.table["stripes"] == 2).all()
    assert check(mb.io.normalise(striped)).findings == []


def test_a_dead_line_is_a_stripe_but_an_edge_is_not(study, scaled):
    table = study()
    result = check(scaled(table, (table["roi"] != 3) | (table["y"] != 5)))
    assert result.table["stripes"].tolist() == [0, 0, 0, 1] + [0] * 8
    assert check(scaled(table, np.where(table["x"] > 5, 3, 1))).findings == []


@pytest.mark.parametrize("fault", ["lower", "higher", "spectrum", "zeros"])
def test_an_outlying_roi_is_named_with_its_reason(study, fault):
    table, rng = study(), np.random.default_rng(0)
    gains = {
        "lower": 0.15,
        "higher": 7,
        "spectrum": rng.lognormal(0, 0.8, 30),
        "zeros": rng.random((144, 30)) > 0.5,
    }
    table.loc[table["roi"] == 7, "500.0":] *= gains[fault]
    result = check(table)
    assert result.table.loc[result.table["outlying"], "roi"].tolist() == ["7"]
    assert result.failed == ["outliers"]
    reason = found(result.findings, "quality_outliers.roi", roi="7").values["reason"]
    if fault in ("lower", "higher"):
        found(reason, "quality_outliers.level", higher=fault == "higher")
    else:
        assert reason.kind == f"quality_outliers.{fault}"


@pytest.mark.parametrize("fault", ["level", "spectrum"])
def test_a_roi_unlike_its_own_subject_stands_out_though_subjects_differ_more(study, fault):
    table, rng = study(), np.random.default_rng(0)
    of_subject = rng.lognormal(0, 0.8, (7, 1 if fault == "level" else 30))[table["subject"]]
    table.loc[:, "500.0":] *= of_subject
    assert check(table).failed == []
    table.loc[table["roi"] == 7, "500.0":] *= 0.2 if fault == "level" else rng.lognormal(0, 1.3, 30)
    result = check(table)
    assert result.failed == ["outliers"]
    found(result.findings, f"quality_outliers.subject_{fault}")
    assert set(result.table.loc[result.table["outlying"], "roi"]) in ({"6"}, {"7"}, {"8"})


@pytest.mark.parametrize("column", ["slide", "Batch", "slide_id", "MALDI run", "plate"])
def test_a_slide_column_is_found_by_its_name(study, column):
    table = study(subjects=8, paired=False, side=4)
    result = check(table.assign(**{column: table["subject"] % 4}))
    assert result.failed == ["slides"]
    found(result.findings, "quality_slides.confounded", column=column)
    assert check(table.assign(**{column: table["subject"] // 4})).findings == []


def test_a_slide_for_each_replicate_is_harmless(study):
    for table in (study(side=4), study(paired=False, side=4)):
        assert check(table.assign(slide=table["roi"])).findings == []


def test_a_named_slide_and_a_second_column_are_checked(study):
    table = study(side=4)
    assert check(table.assign(glass=table["tissue"])).findings == []
    assert check(table.assign(glass=table["tissue"]), slide="glass").failed == ["slides"]
    both = table.assign(slide=table["roi"], batch=table["tissue"])
    found(check(both).findings[0], "quality_slides.confounded", column="batch")


def test_partial_confounding_is_cured_by_the_formula(study):
    table = study(subjects=20, paired=False, side=3)
    table["slide"] = (table["subject"] % 2) ^ (table["subject"] < 2)
    found(check(table).findings[0], "quality_slides.partly", term="slide")
    assert check(table, "~ tissue + C(slide)").findings == []


def test_a_file_is_a_batch_only_if_it_holds_several_subjects(study):
    table = study(paired=False, side=4)
    assert check(table.assign(file=table["tissue"])).failed == ["slides"]
    found(check(table.assign(file=table["subject"])).notes, "quality_note.no_slides")
    assert "slide" not in check(table.assign(TMA=table["500.0"])).table


def test_real_tissue_gets_no_warning_until_a_fault_is_planted(real_data):
    real_data("tumours"), real_data("urothelial")
    for number in (2, 5):
        assert mb.check_quality(mb.datasets.load_tumour(number)).findings == []
    image = mb.datasets.load_tumour(5)
    row = image.obs["y"].round().rank(method="dense").to_numpy()[:, None]
    for name, gain in {
        "stripes": np.where(row % 6, 1, 1.3),
        "drift": 3 ** (row / row.max()),
    }.items():
        faulty = image.copy()
        faulty.X = image.X * gain
        assert mb.check_quality(faulty).failed == [name]
    cores = mb.datasets.load_urothelial()
    result = check(cores, roi="tissue", subject="core")
    assert result.findings == [] and found(result.notes, "quality_note.composition")
    apart = cores[(cores.obs["slide"] == "TMA1") == (cores.obs["tissue"] == "tumour")]
    assert "slides" in check(apart, roi="tissue", subject="core").failed


def test_many_outliers_are_counted_beyond_the_first_four(study, scaled):
    table = study(subjects=16, side=6)
    result = check(scaled(table, np.where(table["roi"] % 7 == 0, 9, 1)))
    found(result.findings, "quality_outliers.found", count=5)
    found(result.findings, "quality_outliers.more", count=1)
    assert mb.Finding("quality.warned", count=1) in result.summary()


def test_stripes_that_survive_normalising_are_not_sent_back_to_it(study, scaled):
    table = study()
    striped = scaled(table, np.where(table["y"] == 5, 1.6, 1)).assign(normalisation_factor=1.0)
    result = check(striped)
    assert found(result.findings, "quality_stripes.normalised") and not result.findings[0].options
    marks = result.plot_stripes().lines
    assert [mark.get_ydata()[0] for mark in marks] == [5]
