"""Awkward input is handled or refused by name, and what should not matter does not."""

import pickle

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse

from expect import found, refused, warned
from msibook.colocalization import binarise, colocalize, screen_features, simulate_maps

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
NULLS = ["spatial", "conditional", "permutation"]
QUICK = {"permutations": 50, "seed": 0}


def frame(**options):
    data = simulate_maps(**{"modules": [2], "side": 14, "seed": 0} | options)
    return data.obs.join(data.to_df()).reset_index(drop=True)


@pytest.mark.parametrize("null", NULLS)
@pytest.mark.parametrize("layout", ["square", "hexagonal", "scattered"])
def test_row_order_changes_nothing(null, layout):
    data = frame(samples=2, layout=layout)
    options = {"sample": "sample", "neighbours": 5, "null": null, **QUICK}
    first, second = (colocalize(d, **options) for d in (data, data.sample(frac=1, random_state=0)))
    assert_frame_equal(first.table, second.table, check_exact=True)
    scores = [result.modules(alpha=0.5, min_size=2).scores for result in (first, second)]
    assert scores[0].shape[1] > 0
    assert_frame_equal(scores[0], scores[1].sort_index(), check_index_type=False)


def test_units_orientation_and_feature_order_change_nothing():
    data = frame(side=24)
    moved = data.assign(x=data["y"] * -0.05 + 3, y=data["x"] * 0.05, A1=data["A1"] * 1e6)
    first, second = colocalize(data), colocalize(moved, features=["solo2", "solo1", "A2", "A1"])
    for column in ("h", "z", "p", "q", "h_normalised", "cosine", "effective_pixels"):
        assert_allclose(first.matrix(column), second.matrix(column).iloc[::-1, ::-1], rtol=1e-7)


@pytest.mark.parametrize("null", NULLS)
@pytest.mark.parametrize("flat", [0.0, 0.1, np.nan, [0, 1] * 98, [0] + [1] * 195])
def test_a_feature_with_no_hot_pixel_is_untestable_and_harms_no_other(null, flat):
    data = frame()
    result = colocalize(data.assign(flat=flat), null=null, **QUICK)
    own = result.table["feature_b"] == "flat"
    assert result.untestable == ["flat"] and "'flat'" in result.summary()
    assert (result.table.loc[own, "status"] == "untestable").all()
    assert result.table.loc[own, ["h", "z", "p", "q", "h_normalised"]].isna().all(axis=None)
    others = result.table[~own].reset_index(drop=True)
    assert_frame_equal(others, colocalize(data, null=null, **QUICK).table)
    assert pd.isna(result.modules(alpha=1, min_size=2).table["module"].iloc[-1])
    assert screen_features(data.assign(flat=flat)).table["status"].iloc[-1] == "untestable"


def test_missing_values_touch_only_their_own_feature():
    data = frame()
    holed = data.assign(A1=data["A1"].mask(data.index % 5 == 0))
    table = colocalize(holed).table
    assert table.notna().all(axis=None)
    assert_allclose(table[["h", "p"]][3:], colocalize(data).table[["h", "p"]][3:])
    assert binarise(holed)["A1"].dropna().equals(binarise(holed.dropna())["A1"])


def test_a_pixel_with_no_values_is_an_unmeasured_pixel():
    data = frame()
    data.iloc[20:50, 3:] = np.nan
    with warned("coloc_maps.empty_pixels", count=30, rows=list(range(20, 50))):
        result = colocalize(data)
    assert_frame_equal(result.table, colocalize(data.dropna()).table)
    assert result.modules(alpha=1, min_size=2).scores[1].isna().sum() == 30


@pytest.mark.parametrize("weighted", [False, True])
def test_isolated_pixels_are_named_and_add_no_edges(weighted):
    data = frame()
    data.loc[0, "x"] = -1e4
    with warned("coloc_graph.isolated", count=1, x=-1e4, y=0):
        result = colocalize(data, radius=1.5, weighted=weighted)
    assert result.table.notna().all(axis=None)
    assert result.modules(alpha=1, min_size=2).scores.notna().all(axis=None)


def test_the_size_of_blocks_of_features_changes_nothing(monkeypatch):
    data = simulate_maps(independent=140, side=14, seed=0)
    data.X[:30, ::3] = np.nan
    whole = colocalize(data).table, screen_features(data).table
    monkeypatch.setattr("msibook.colocalization._maps.arrays._BLOCK", 1)
    assert_frame_equal(colocalize(data).table, whole[0])
    assert_frame_equal(screen_features(data).table, whole[1])


def test_containers_agree_and_are_neither_changed_nor_kept():
    data = frame()
    values = data.iloc[:, 3:].astype(np.float32)
    data[values.columns] = values
    thin = anndata.AnnData(sparse.csr_matrix(values), var=pd.DataFrame(index=values.columns))
    thin.obsm["spatial"] = data[["x", "y"]].to_numpy()
    before = data.copy()
    result = colocalize(data)
    assert_frame_equal(data, before)
    assert_frame_equal(result.table, colocalize(thin).table)
    effects = result.sample_effects()
    data.iloc[:, 3:] = 0
    assert_frame_equal(pickle.loads(pickle.dumps(result)).sample_effects(), effects)


@pytest.mark.parametrize(
    ("options", "kind", "values"),
    [
        ({"features": ["A1"]}, "coloc_pairs.one_feature", {"features": ["A1"]}),
        ({"features": ["A1", "B7"]}, "pixels.no_feature", {"wanted": "B7"}),
        ({"sample": "slide"}, "pixels.no_column", {"absent": ["slide"]}),
        ({"sample": ["sample"]}, "coloc_maps.one_column", {"option": "sample"}),
        ({"radius": 0.5}, "coloc_graph.short_radius", {"spacing": 1}),
        ({"radius": 2, "neighbours": 4}, "coloc_graph.two_rules", {}),
        ({"neighbours": 2.5}, "argument.count", {"name": "neighbours"}),
        ({"weighted": "no"}, "coloc_graph.weighted", {"value": "no"}),
        ({"null": "Spatial"}, "argument.choice", {"name": "null"}),
        ({"permutations": 0}, "argument.count", {"name": "permutations"}),
        ({"seed": -1}, "argument.count", {"name": "seed"}),
    ],
)
def test_bad_options_are_refused(options, kind, values):
    with refused(kind, **values):
        colocalize(frame(), **options)


def test_bad_pixels_are_refused_by_row():
    data = frame()
    with refused("coloc_maps.duplicates", first=3, second=196, x=3, y=0):
        colocalize(pd.concat([data, data[3:4]], ignore_index=True))
    with refused("coloc_graph.few_pixels", pixels=8) as caught:
        colocalize(data.assign(sample=["tiny"] * 8 + ["S1"] * 188), sample="sample")
    found(caught.value, "coloc_maps.sample", name="tiny")
    with refused("unusable.blank", column="sample", row=0):
        colocalize(data.assign(sample=[None] + ["S1"] * 195), sample="sample")
    with refused("unusable.infinite", feature="A2", row=4):
        colocalize(data.assign(A2=data["A2"].mask(data.index == 4, np.inf)))
    with refused("pixels.coordinate", axis="x", row=9):
        colocalize(data.assign(x=data["x"].mask(data.index == 9)))
    with refused("coloc_maps.all_missing", features=["a", "b"]):
        colocalize(data[["x", "y"]].assign(a=np.nan, b=np.nan))


def test_too_many_features_are_refused():
    with refused("coloc_pairs.too_many", count=5001, most=5000):
        colocalize(simulate_maps(modules=[], independent=5001, side=4, smoothing=0))


@pytest.mark.filterwarnings("ignore::msibook.InputWarning")
@given(
    st.lists(
        st.tuples(st.integers(0, 9), st.integers(0, 4)), min_size=14, max_size=14, unique=True
    ),
    arrays(float, (14, 3), elements=st.sampled_from([0, 0, 1, 7, -2, np.nan]), fill=st.nothing()),
    st.sampled_from(NULLS),
)
def test_any_small_table_gives_numbers_in_range(points, values, null):
    data = pd.DataFrame(np.column_stack([points, values, range(14)]), columns=list("xyabcd"))
    table = colocalize(data, neighbours=3, null=null, **QUICK).table
    ok = table[table["status"] == "ok"]
    assert np.isfinite(ok.select_dtypes("number").to_numpy()).all()
    assert ok["p"].between(0, 1).all() and (ok["q"] >= ok["p"] - 1e-15).all()
    assert (ok[["h_normalised", "cosine"]].abs() <= 1 + 1e-12).all(axis=None)
