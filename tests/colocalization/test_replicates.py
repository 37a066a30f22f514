"""Several samples: each one's effect, and t-tests with samples as the replicates."""

import anndata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from expect import found, kinds, refused
from msibook.colocalization import colocalize, simulate_maps

NUMBERS = ["t", "df", "p", "lower", "upper"]


def study(**columns):
    data = simulate_maps(modules=[2], independent=2, side=16, samples=8, seed=0)
    for name, values in columns.items():
        data.obs[name] = np.repeat(list(values), 256)
    return data


def effects(result):
    return result.sample_effects()["h_normalised"].to_numpy().reshape(8, -1)


def numbers(test):
    return np.column_stack([test.statistic, test.df, test.pvalue, *test.confidence_interval()])


def test_a_samples_effects_are_those_of_analysing_it_alone():
    data = study()
    pooled = colocalize(data, sample="sample")
    alone = pd.concat(colocalize(data[data.obs["sample"] == f"S{n}"]).table for n in range(1, 9))
    columns = ["h_normalised", "cosine"]
    assert_allclose(pooled.sample_effects()[columns], alone[columns])
    assert_allclose(pooled.table["h"], alone["h"].groupby(level=0).sum())
    assert_allclose(pooled.table["cosine"], alone["cosine"].groupby(level=0).mean())


def test_across_samples_is_a_one_sided_t_test_on_subject_means():
    result = colocalize(study(mouse="aabbccdd"), sample="sample")
    by_mouse = effects(result).reshape(4, 2, -1).mean(axis=1)
    for subject, values in [(None, effects(result)), ("mouse", by_mouse)]:
        expected = numbers(stats.ttest_1samp(values, 0))
        expected[:, 2] = stats.ttest_1samp(values, 0, alternative="greater").pvalue
        assert_allclose(result.across_samples(subject=subject).table[NUMBERS], expected)


def test_groups_are_compared_with_the_first_by_welchs_test():
    result = colocalize(study(diet="ccbbbaaa"), sample="sample")
    values, table = effects(result), result.compare_groups("diet").table
    for group, rows in [("b", values[2:5]), ("c", values[:2])]:
        expected = numbers(stats.ttest_ind(rows, values[5:], equal_var=False))
        assert_allclose(table.loc[table["group"] == group, NUMBERS], expected)
    assert_allclose(table["q"], stats.false_discovery_control(table["p"]))


def test_subjects_in_both_groups_are_paired_and_categorical_order_sets_the_reference():
    data = study(site="ttttnnnn", mouse="abcddcba")
    data.obs["site"] = pd.Categorical(data.obs["site"], ["unused", "t", "n"])
    result = colocalize(data, sample="sample")
    test, values = result.compare_groups("site", subject="mouse"), effects(result)
    assert_allclose(test.table[NUMBERS], numbers(stats.ttest_rel(values[:3:-1], values[:4])))
    sizes = found(test.finding(), "coloc_samples.differ", test="paired t-test").values["replicates"]
    assert [(size.values["group"], size.values["count"]) for size in sizes] == [("t", 4), ("n", 4)]


def test_a_sample_where_a_feature_is_flat_drops_out_of_that_features_pairs_only():
    data = study()
    data.X[:256, 0] = 1
    data.X[256:, 3] = 1
    table = colocalize(data, sample="sample").across_samples().table
    assert table["n"].tolist() == [7, 7, 0, 8, 1, 1]
    assert (table["status"] == "ok").tolist() == [True, True, False, True, False, False]
    pooled = colocalize(data, sample="sample").table.iloc[0, 2:5].astype(float)
    without = colocalize(data[256:], sample="sample").table.iloc[0, 2:5].astype(float)
    assert_allclose(pooled, without)


def test_copies_of_one_section_are_not_evidence():
    data = study()
    data.X = np.tile(data.X[:256], (8, 1))
    assert colocalize(data, sample="sample").across_samples().table["p"].isna().all()


def test_error_rates_and_power():
    groups = {
        name: simulate_maps(modules=[2] * 40, correlation=r, side=30, samples=6, seed=seed)
        for seed, (name, r) in enumerate({"a": 0, "b": 0.8}.items())
    }
    data = anndata.concat(groups, label="group", index_unique="-")
    data.obs["sample"] += data.obs["group"].astype(str)
    result = colocalize(data, sample="sample", null="conditional")
    for test in (result.across_samples(), result.compare_groups("group")):
        module = groups["a"].var["module"]
        a, b = (test.table[column].map(module) for column in ("feature_a", "feature_b"))
        related = (a == b) & (a != "")
        assert 0.02 < (test.table.loc[~related, "p"] < 0.05).mean() < 0.065
        assert (test.table.loc[related, "p"] < 0.05).mean() > 0.8


@pytest.mark.parametrize(
    ("columns", "kind", "values"),
    [
        ({"group": "aaaaaaaa"}, "coloc_samples.one_group", {"groups": ["a"]}),
        ({"group": "aaaaaaab"}, "coloc_samples.one_replicate", {"groups": ["b"]}),
        (
            {"group": "aaaabbbb", "mouse": "11112233"},
            "coloc_samples.one_replicate",
            {"groups": ["a"]},
        ),
        (
            {"group": "aaaabbbb", "mouse": "12341235"},
            "coloc_samples.partly_paired",
            {"subjects": ["4", "5"]},
        ),
        (
            {"group": [*"aaaabbb", None]},
            "unusable.blank",
            {"column": "group", "row": "1792"},
        ),
        ({}, "pixels.no_column", {"absent": ["group"]}),
    ],
)
def test_bad_designs_are_refused(columns, kind, values):
    result = colocalize(study(**columns), sample="sample", null="conditional")
    with refused(kind, **values):
        result.compare_groups("group", subject="mouse" if "mouse" in columns else None)


def test_one_section_one_subject_and_a_group_within_a_section_are_refused():
    data = study(mouse="aaaaaaaa")
    with refused("coloc_samples.one_section"):
        colocalize(data[:256]).across_samples()
    result = colocalize(data, sample="sample")
    with refused("coloc_samples.one_subject", column="mouse"):
        result.across_samples(subject="mouse")
    with refused("coloc_samples.mixed", column="x") as caught:
        result.compare_groups("x")
    found(caught.value, "coloc_maps.sample", name="S1")
    with refused("coloc_maps.one_column", option="group"):
        result.compare_groups(None)


def test_only_warnings_about_h_itself_reach_the_test_across_samples():
    result = colocalize(study(), sample="sample", null="conditional")
    assert kinds(result.warnings) == ["coloc_hazard.published_null"]
    assert not result.across_samples().warnings
    data = simulate_maps(side=16, samples=3, seed=0)
    test = colocalize(data, sample="sample", adjust="median").across_samples()
    found(test.warnings, "coloc_adjustment.few_references", count=8)
