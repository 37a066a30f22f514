"""Patterns that all ions share: the warning, the median adjustment and tests within regions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

from expect import found, kinds, refused, warned
from msibook._core.findings import Finding, Option
from msibook.colocalization import colocalize, screen_features, simulate_maps

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
SHARED = "coloc_hazard.shared_pattern"


def ions(**options):
    data = simulate_maps(**{"modules": [], "independent": 50, "side": 40, "seed": 0} | options)
    data.X = np.exp(0.3 * (data.X - 6))
    return data


def field(smoothing=2):
    return ions(independent=1, smoothing=smoothing, noise=0, seed=1).X


def rate(result):
    return (result.table["p"] < 0.05).mean()


@pytest.mark.parametrize("fault", ["matrix", "stripes"])
def test_a_shared_factor_is_warned_of_and_removed(fault):
    data = ions()
    stripes = np.random.default_rng(0).lognormal(0, 0.5, 40).repeat(40)[:, None]
    data.X *= field() if fault == "matrix" else stripes
    before = data.X.copy()
    plain, adjusted = colocalize(data), colocalize(data, adjust="median")
    assert rate(plain) > 0.5 and found(plain.warnings, SHARED) in plain.summary()
    assert Option("adjust", "median") in found(plain.warnings, SHARED).options
    assert SHARED in kinds(plain.modules().warnings)
    assert 0.02 < rate(adjusted) <= 0.07 and not adjusted.warnings
    assert np.array_equal(data.X, before)


def test_drift_is_warned_of_and_removed_across_samples():
    data = ions(side=24, samples=8, independent=30)
    assert not colocalize(data, sample="sample").across_samples().warnings
    data.X *= 0.5 ** (data.obs[["y"]].to_numpy() / 23)
    plain = colocalize(data, sample="sample").across_samples()
    adjusted = colocalize(data, sample="sample", adjust="median").across_samples()
    assert rate(plain) > 0.5 and SHARED in kinds(plain.warnings)
    assert rate(adjusted) <= 0.07 and not adjusted.warnings


def test_a_comparison_names_the_one_group_that_drifts():
    data = ions(side=20, samples=8, independent=20)
    late = (data.obs["sample"] > "S4").to_numpy()
    data.obs["day"] = np.where(late, "late", "early")
    data.X[late] *= 0.3 ** (data.obs[["y"]].to_numpy()[late] / 19)
    test = colocalize(data, sample="sample").compare_groups("day")
    assert found(test.warnings, "coloc_hazard.in_groups", groups=["late"]) in test.summary()


@pytest.mark.parametrize("modules", [[], [3, 3], [10, 10]])
def test_modules_alone_raise_no_warning(modules):
    for seed in range(3):
        assert SHARED not in kinds(
            colocalize(ions(modules=modules, independent=10, seed=seed)).warnings
        )


def test_the_adjustment_is_the_median_of_ratios_over_all_features():
    data = ions(modules=[2], independent=23, samples=2, side=16)
    data.X[::7, 3] = np.nan
    ratios = data.to_df() / data.to_df().groupby(data.obs["sample"]).transform("median")
    by_hand = data.copy()
    by_hand.X = data.X / ratios.median(axis=1).to_numpy()[:, None]
    options = {"sample": "sample", "features": ["A1", "A2", "solo2"]}
    for test in (colocalize, screen_features):
        expected = test(by_hand, **options).table
        assert_frame_equal(test(data, adjust="median", **options).table, expected)


def test_the_adjustment_keeps_a_true_pair_and_takes_any_container():
    data = ions(modules=[2], independent=28)
    data.X = np.rint(20 * data.X * field())
    data.X[data.X < 12] = 0
    data.X[5] = 0
    table = colocalize(data, adjust="median").table
    assert table["p"].idxmin() == 0 and table["q"][0] < 0.001
    frame = data.obs.join(data.to_df().astype(int))
    assert_frame_equal(colocalize(frame, adjust="median").table, table)
    data.X = sparse.csr_array(data.X)
    assert_frame_equal(colocalize(data, adjust="median").table, table)


def test_the_adjustment_says_where_it_is_weak():
    def warnings(data):
        return colocalize(data, adjust="median").warnings

    found(warnings(ions(independent=8)), "coloc_adjustment.few_references", count=8)
    data = ions(side=20)
    data.X[:, :3] *= data.X[:, :3] > 1.2
    found(warnings(data), "coloc_adjustment.sparse", count=3)
    data.X[:40, 10:] = 0
    found(warnings(data), "coloc_adjustment.lost_pixels", share=0.1)
    data = ions(modules=[30], independent=4)
    found(warnings(data), "coloc_adjustment.mirrored", count=4, examples=["solo1", "solo2"])


@pytest.fixture(scope="module")
def anatomy():
    data = ions(modules=[2], independent=38)
    data.obs["region"] = np.where(field(3)[:, 0] > 1, "cortex", "medulla")
    data.X[data.obs["region"] == "cortex"] *= 2
    return data


def test_within_regions_only_the_true_pair_stands_out(anatomy):
    plain, inside = colocalize(anatomy), colocalize(anatomy, within="region")
    assert rate(plain) > 0.25 and SHARED in kinds(plain.warnings)
    assert rate(inside) <= 0.07 and SHARED not in kinds(inside.warnings)
    assert inside.ranked().index[0] == 0 and inside.table["p"][0] < 0.01
    assert Finding("coloc_summary.within", column="region") in inside.summary()
    found(inside.methods(), "coloc_methods.within", within="region")
    assert inside.modules(min_size=2).overview["features"].tolist() == [2]


@pytest.mark.parametrize("null", ["spatial", "conditional", "permutation"])
def test_regions_are_tested_as_if_they_were_sections(anatomy, null):
    options = {"radius": 1.5, "null": null, "permutations": 20, "seed": 0}
    data = anatomy[:, :5].copy()
    data.obs = data.obs.drop(columns="sample")
    inside = colocalize(data, within="region", **options).table.drop(columns="cosine")
    apart = colocalize(data, sample="region", **options).table.drop(columns="cosine")
    assert_frame_equal(inside, apart)


def test_each_sections_effect_sums_its_own_regions():
    data = ions(independent=3, samples=3, side=14)
    data.obs["region"] = (data.obs["x"] < 5) & (data.obs["sample"] != "S2")
    effects = colocalize(data, sample="sample", within="region").sample_effects()
    for name, own in effects.groupby("sample"):
        alone = colocalize(data[data.obs["sample"] == name], within="region").table
        assert_allclose(own["h_normalised"], alone["h_normalised"])


def test_a_tiny_region_is_left_out_with_a_warning():
    data = ions(modules=[3], independent=0, side=20)
    data.obs["region"] = (np.arange(400) < 4).astype(int)
    with warned("coloc_maps.small_regions", count=4):
        result = colocalize(data, within="region")
    modules = result.modules(min_effect=0.3)
    assert modules.scores[1].isna().sum() == 4
    assert np.isfinite(modules.plot_map(1).images[0].get_clim()).all()


@pytest.mark.parametrize(
    ("change", "options", "kind", "values"),
    [
        (None, {"adjust": "factors"}, "argument.choice", {"name": "adjust"}),
        (lambda d: d.assign(solo1=-1), {"adjust": "median"}, "coloc_maps.negative", {}),
        (
            lambda d: d.iloc[:, :6],
            {"adjust": "median"},
            "coloc_maps.few_references",
            {"count": 3, "least": 5},
        ),
        (None, {"within": "layer"}, "pixels.no_column", {"absent": ["layer"]}),
        (None, {"within": ["x"]}, "coloc_maps.one_column", {"option": "within"}),
        (
            lambda d: d.assign(r=range(100)),
            {"within": "r"},
            "coloc_maps.no_region",
            {"column": "r", "least": 10},
        ),
        (
            lambda d: d.assign(r=["a"] * 99 + [None]),
            {"within": "r"},
            "unusable.blank",
            {"row": "99"},
        ),
        (
            lambda d: d.assign(r=(d.x + d.y) % 2),
            {"within": "r", "radius": 1},
            "coloc_maps.no_edges",
            {},
        ),
    ],
)
def test_refusals(change, options, kind, values):
    data = ions(independent=8, side=10)
    frame = pd.concat([data.obs, data.to_df()], axis=1)
    with refused(kind, **values):
        colocalize(change(frame) if change else frame, **options)
