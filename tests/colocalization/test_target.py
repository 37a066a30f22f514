"""Ranking against a target, exclusion, Otsu's threshold, and overlap within pixels."""

from itertools import permutations

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from scipy.spatial import distance

from expect import found, refused
from msibook import Finding
from msibook.colocalization import (
    binarise,
    colocalize,
    metabolite_scores,
    neighbour_graph,
    screen_features,
    simulate_counts,
    simulate_maps,
)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def frame(**options):
    data = simulate_maps(**{"side": 20, "seed": 0} | options)
    return data.obs.join(data.to_df())


@pytest.mark.parametrize("null", ["spatial", "conditional", "permutation"])
def test_a_targets_rows_are_those_of_all_pairs_in_order_of_effect(null, monkeypatch):
    monkeypatch.setattr("msibook.colocalization._statistic.pairs._BATCH", 3)
    data = frame(samples=3, side=12)
    data.loc[data.index[::9], "B1"] = np.nan
    options = {"sample": "sample", "null": null, "permutations": 30, "seed": 0}
    whole, one = colocalize(data, **options), colocalize(data, target="B2", **options)
    table = one.table
    assert len(table) == 7 and (table["feature_a"] == "B2").all()
    assert table["h_normalised"].is_monotonic_decreasing
    for column in ("h_normalised", "pearson", "dice", "cosine", "h", "z", "p"):
        assert_allclose(table[column], whole.matrix(column).loc["B2", table["feature_b"]])
    assert_allclose(table["q"], stats.false_discovery_control(table["p"]))
    across = one.across_samples().table.set_index("feature_b")
    everyone = whole.across_samples().table.set_index(["feature_a", "feature_b"])
    assert across.loc["B3", "p"] == pytest.approx(everyone.loc[("B2", "B3"), "p"])
    own = one.sample_effects().query("feature_b == 'B3'")["h_normalised"]
    assert_allclose(one.across_samples().plot_pair("B3", "B2").lines[-1].get_ydata(), own)


def test_a_target_takes_more_features_than_could_be_paired(monkeypatch):
    monkeypatch.setattr("msibook.colocalization._statistic.pairs._MOST_FEATURES", 4)
    assert len(colocalize(frame(), target="A1").table) == 7
    table = colocalize(frame(), target="A1", features=["B1", "A2"]).table
    assert table["feature_b"].tolist() == ["A2", "B1"]


def test_pearson_dice_and_manders_equal_their_definitions():
    data = frame()
    data.loc[data.index[::5], "A1"] = np.nan
    data.loc[data.index[::7], "A2"] = np.nan
    hot = binarise(data)
    for row in colocalize(data, target="A1").table.itertuples():
        both = data[["A1", row.feature_b]].dropna()
        a, b = both.to_numpy().T
        hot_a, hot_b = hot.loc[both.index, both.columns].to_numpy(bool).T
        assert row.pearson == pytest.approx(stats.pearsonr(a, b)[0])
        assert row.dice == pytest.approx(1 - distance.dice(hot_a, hot_b))
        assert row.manders_a == pytest.approx(a[hot_b].sum() / a.sum())
        assert row.manders_b == pytest.approx(b[hot_a].sum() / b.sum())
    table = colocalize(data.assign(A1=data["A1"] - 6), target="A1").table
    assert table["manders_a"].isna().all() and table["manders_b"].notna().all()


def test_differences_between_sections_are_no_correlation():
    data = frame(samples=2)
    shifted = data.copy()
    shifted.loc[data["sample"] == "S2", "A1":] += 100
    first, second = (colocalize(d, sample="sample").table["pearson"] for d in (data, shifted))
    assert_allclose(first, second)


@pytest.mark.parametrize("share", [0.2, 0.85])
def test_a_region_is_the_same_target_however_it_is_given(share):
    data = frame(side=30)
    inside = data["B1"] > data["B1"].quantile(1 - share)
    labelled = data.assign(tissue=np.where(inside, "Tumour", None), inside=inside)
    targets = [inside, inside[::-1], list(inside.astype(int)), "inside", "tissue=tumour"]
    tables = [colocalize(labelled, target=t).table.drop(columns="feature_a") for t in targets]
    tables.append(colocalize(data.assign(n=1 * inside), target="n").table.iloc[:, 1:])
    for table in tables[1:]:
        assert_frame_equal(table, tables[0])
    best = tables[0].set_index("feature_b").iloc[:3]
    assert set(best.index) == {"B1", "B2", "B3"}
    assert best.loc["B2", "manders_b"] == pytest.approx(data["B2"][inside].sum() / data["B2"].sum())


def test_metabolite_scores_take_a_mask():
    scores = metabolite_scores(*simulate_counts(side=14, seed=0), neighbours=6)
    table = colocalize(scores, target=scores.obs["x"] < 5, neighbours=6).table
    assert not table["same_map"].any() and not table["shared_transporters"].any()


@pytest.mark.parametrize(
    ("options", "kind", "values"),
    [
        ({"target": "C9"}, "pixels.no_feature", {"wanted": "C9"}),
        ({"target": "sample"}, "coloc_target.needs_label", {"column": "sample", "label": "S1"}),
        ({"target": "sample=S9"}, "coloc_target.no_label", {"label": "S9"}),
        ({"target": "sample=S1"}, "coloc_target.one_sided", {}),
        ({"target": ["A1", "A2"]}, "coloc_target.shape", {"pixels": 400}),
        ({"target": np.arange(400)}, "coloc_target.not_binary", {}),
        ({"target": pd.Series(np.arange(400) < 9)}, "coloc_target.row_labels", {}),
        ({"target": "A1", "features": ["A1"]}, "coloc_pairs.one_feature", {}),
        ({"alternative": "fewer"}, "argument.choice", {"name": "alternative"}),
        ({"threshold": 2}, "argument.choice", {"name": "threshold"}),
    ],
)
def test_refusals(options, kind, values):
    with refused(kind, **values):
        colocalize(frame(), **options)


def test_what_needs_all_pairs_says_so():
    result = colocalize(frame(samples=2), sample="sample", target="A1")
    for method in (result.matrix, result.plot_heatmap):
        with refused("coloc_target.no_matrix"):
            method()
    with refused("coloc_target.no_matrix"):
        result.modules()
    with refused("coloc_pairs.not_paired", a="B1", b="B2"):
        result.across_samples().plot_pair("B1", "B2")


@pytest.mark.parametrize("null", ["spatial", "conditional", "permutation"])
def test_exclusion_is_found_only_when_it_is_asked_for(null):
    data = frame(modules=[2], independent=1, side=30, samples=4)
    data["A2"] = 12 - data["A2"]
    options = {"sample": "sample", "null": null, "permutations": 199, "seed": 0}
    greater, less, both = (
        colocalize(data, alternative=side, **options) for side in ("greater", "less", "two-sided")
    )
    assert less.table["p"][0] < 0.01 and greater.table["p"][0] > 0.99
    smaller = np.minimum(greater.table["p"], less.table["p"])
    assert_allclose(both.table["p"], np.minimum(2 * smaller, 1))
    assert Finding("coloc_relation.less") in less.summary() and less.ranked().index[0] == 0
    effects = less.sample_effects()["h_normalised"][::3]
    for result, side in [(less, "less"), (both, "two-sided")]:
        expected = stats.ttest_1samp(effects, 0, alternative=side).pvalue
        assert result.across_samples().table["p"][0] == pytest.approx(expected)


def test_shuffling_gives_the_exact_lower_tail():
    line = pd.DataFrame({"x": range(6), "y": 0, "a": [9, 9, 0, 0, 0, 0], "b": [0, 0, 0, 0, 9, 9]})
    weights = neighbour_graph(line, radius=1).toarray()
    a, b = binarise(line, standardise=True).to_numpy().T
    every = np.array(list(permutations(a))) @ (weights + weights.T) @ b
    exact = (every <= every[0] + 1e-9).mean()
    options = {"radius": 1, "null": "permutation", "permutations": 2000, "seed": 0}
    p = colocalize(line, alternative="less", **options).table["p"][0]
    assert abs(p - exact) < 3.5 * np.sqrt(exact * (1 - exact) / 2000)


@pytest.mark.parametrize("alternative", ["greater", "less", "two-sided"])
def test_every_tail_holds_for_rare_and_broad_features(alternative):
    data = simulate_maps(modules=[], independent=90, side=40, seed=0)
    data.X = 1.0 * (np.quantile(data.X, [0.15, 0.5, 0.85], axis=0)[np.arange(90) % 3, 0] < data.X)
    p = colocalize(data, threshold="otsu", alternative=alternative).table["p"]
    assert 0.02 < (p < 0.05).mean() <= 0.07 and (p < 0.001).mean() <= 0.005


def test_otsus_split_leaves_the_least_variance_within_the_classes():
    data = frame(side=8).assign(flat=1.0, ties=np.arange(64) % 4 * 2.5 + (np.arange(64) > 50))
    data.loc[data.index[::6], "A1"] = np.nan
    hot = binarise(data, threshold="otsu")
    assert not hot["flat"].any()
    for name in ["A1", "B1", "ties"]:
        values = data[name].dropna()
        cuts = np.unique(values)[:-1]
        inside = [(values - values.groupby(values > c).transform("mean")).var() for c in cuts]
        assert hot[name].dropna().astype(bool).equals(values > cuts[np.argmin(inside)])


def test_otsu_sees_ions_that_fill_most_of_a_section():
    data = frame(modules=[], independent=4, side=40)
    filled = data["solo1"] > data["solo1"].quantile(0.15)
    noise = np.random.default_rng(0).normal(0, 0.1, (1600, 2))
    data[["solo1", "solo2"]] = 1 + filled.to_numpy()[:, None] + noise
    usual, otsu = colocalize(data), colocalize(data, threshold="otsu")
    assert usual.table["h_normalised"][0] < 0.1
    warning = found(usual.warnings, "coloc_hazard.broad", features=["solo1", "solo2"])
    assert [(option.name, option.setting) for option in warning.options] == [("threshold", "otsu")]
    assert otsu.table["q"][0] < 0.01 and otsu.table["dice"][0] == 1 and not otsu.warnings
    assert screen_features(data, threshold="otsu").table["hot_pixels"][0] == filled.sum()
    drawn = otsu.plot_overlay("solo1", "solo2", hot=True).images[0].get_array()
    assert (drawn > 0).sum() == filled.sum()


def test_ions_in_the_same_scattered_pixels_show_their_overlap():
    data = frame(side=40)
    cells = np.random.default_rng(0).random(1600) < 0.02
    data[["solo1", "solo2"]] += 50 * cells[:, None]
    result = colocalize(data)
    pair = result.table.iloc[-1]
    assert pair["p"] > 0.05 and pair["dice"] == 1 and pair["pearson"] > 0.9
    found(result.warnings, "coloc_hazard.single_pixels", count=1, a="solo1", b="solo2")


def test_isotope_peaks_are_marked():
    masses = {"A1": "760.5851", "A2": "761.5885", "A3": "762.5918", "B1": "762.6200"}
    result = colocalize(frame(side=40).rename(columns=masses), features=list(masses.values()))
    assert result.table["isotopes"].tolist() == [True, False, False, True, False, False]
    assert Finding("coloc_summary.isotopes", count=2) in result.summary()
    assert "isotopes" not in colocalize(frame()).table


def test_long_names_on_a_heat_map_keep_what_tells_them_apart():
    data = frame()
    names = {
        name: f"a very long class of lipid {name} potassium adduct" for name in data.columns[3:]
    }
    ax = colocalize(data.rename(columns=names)).plot_heatmap()
    assert {label.get_text() for label in ax.get_yticklabels()} == {f"…{n}…" for n in names}


def test_every_section_is_drawn():
    result = colocalize(frame(samples=11, side=8), sample="sample")
    for axes in (result.plot_sections("A1", "A2"), result.modules(min_effect=0).plot_sections(1)):
        titles = [ax.get_title() for ax in axes.flat if ax.images]
        assert sorted(titles) == sorted(f"S{n}" for n in range(1, 12))
