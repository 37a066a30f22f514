import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from expect import refused, warned
from msibook import colocalize, fold_change, read_image
from msibook._core.factors import recorded_factors
from msibook._core.pixels import split_pixels
from msibook.convolution import simulate_study
from msibook.io import annotate, normalise, tissue_mask

pytestmark = pytest.mark.filterwarnings("error::msibook.InputWarning")

COUNTS = np.array([[3, 4, 0], [6, 8, 2], [0, 0, 24]])
NAMES = ["500.1", "600.2", "700.3"]


def as_image(values, **columns):
    obs = pd.DataFrame({"x": [0, 1, 2], "y": 0, **columns}, index=list("abc"))
    return anndata.AnnData(values, obs=obs, var=pd.DataFrame(index=NAMES))


@pytest.mark.parametrize(
    ("method", "sizes"),
    [("tic", [7, 16, 24]), ("rms", np.sqrt([25, 104, 576])), ("median", [3.5, 6, 24])],
)
def test_normalisation_by_hand(method, sizes):
    expected = COUNTS * sizes[1] / np.array(sizes)[:, None]
    frame = pd.DataFrame(COUNTS, columns=NAMES).assign(x=[0, 1, 2], y=0)
    result = normalise(frame, method=method)
    assert list(result) == [*frame, "normalisation_factor"]
    np.testing.assert_allclose(result[NAMES], expected)
    np.testing.assert_array_equal(frame[NAMES], COUNTS)
    for kind in (np.array, sparse.csr_matrix):
        image = as_image(kind(COUNTS))
        np.testing.assert_allclose(normalise(image, method=method).to_df(), expected)
        np.testing.assert_array_equal(image.to_df(), COUNTS)


def test_tic_is_that_of_the_whole_spectrum_and_applies_once():
    once = normalise(as_image(COUNTS, tic=[50, 100, 200]))
    np.testing.assert_allclose(once.X, COUNTS * [[2], [1], [0.5]])
    np.testing.assert_allclose(normalise(once).X, once.X)


def test_an_unmeasured_feature_does_not_shrink_a_pixel():
    values = np.array([[1, 1, np.nan], [1, 1, 50], [2, 2, 8]])
    with warned("normalise.left_out", count=1, method="tic"):
        np.testing.assert_equal(
            normalise(as_image(values)).X, [[1, 1, np.nan], [1, 1, 50], [1, 1, 4]]
        )


def test_what_cannot_be_normalised():
    with refused("normalise.no_signal"):
        normalise(as_image(-COUNTS))
    with refused("normalise.one_feature"):
        normalise(as_image(COUNTS)[:, :1])


@pytest.mark.parametrize("kind", [np.array, sparse.csr_matrix])
def test_float32_stays_float32(kind):
    image = as_image(kind(COUNTS.astype(np.float32)))
    result = normalise(image)
    assert result.X.dtype == np.float32
    np.testing.assert_allclose(result.to_df(), normalise(as_image(COUNTS)).X, rtol=1e-6)
    assert set(normalise(image.obs.join(image.to_df()))[NAMES].dtypes) == {np.dtype("float32")}


def test_factors_multiply_up_in_every_form():
    image = as_image(COUNTS)
    assert recorded_factors(image) is None
    once = normalise(image)
    np.testing.assert_allclose(once.obs["normalisation_factor"], [16 / 7, 1, 16 / 24])
    with_column = once.obs.join(once.to_df())
    for data in (once, with_column, normalise(image.obs.join(image.to_df()))):
        twice = normalise(data, method="rms")
        expected = COUNTS * recorded_factors(twice)[:, None]
        np.testing.assert_allclose(split_pixels(twice).values, expected)
    assert "normalisation_factor" not in image.obs


@pytest.mark.parametrize("bad", [0, -1, np.nan, np.inf, "high"])
def test_an_impossible_factor_gives_none(bad):
    assert recorded_factors(as_image(COUNTS, normalisation_factor=[1, bad, 2])) is None


def test_an_exported_factor_is_not_read_as_a_feature(tmp_path):
    once = normalise(as_image(COUNTS))
    table = once.obs.join(once.to_df().set_axis(list("pqr"), axis=1))
    table.to_csv(tmp_path / "pixels.csv", index=False)
    image = read_image(tmp_path / "pixels.csv")
    assert list(image.var_names) == split_pixels(table).features == list("pqr")
    np.testing.assert_allclose(recorded_factors(image), recorded_factors(once))


@pytest.fixture
def two_rois():
    """A normalised table whose two ROIs have the same coordinates, and its true factors."""
    roi, x, y = np.indices((2, 4, 4)).reshape(3, -1)
    raw = pd.DataFrame({"subject": 1, "roi": np.array(["a", "b"])[roi], "x": x, "y": y})
    raw[NAMES] = np.random.default_rng(0).lognormal(size=(32, 3))
    table = normalise(raw)
    return table, table[NAMES[0]] / raw[NAMES[0]]


@pytest.mark.parametrize(
    "edit",
    [
        lambda t: t[t["roi"] == "b"],
        lambda t: t.sort_values(NAMES[1]),
        lambda t: t.drop(columns=NAMES[:2]),
        lambda t: t.assign(grade=3),
        lambda t: annotate(t[:16], t[:16][["x", "y"]].assign(grade=3)),
        lambda t: t.astype({"roi": "category", "subject": "category", "x": float}),
        lambda t: t.astype({"roi": "string", "subject": "Int64", NAMES[0]: "float32"}),
        lambda t: pd.concat([t[20:], t[:5]]),
        lambda t: t.assign(x=3 - t["x"]).drop(columns="roi"),
    ],
)
def test_factors_follow_the_rows_of_a_table(two_rois, edit):
    table, factors = two_rois
    edited = edit(table)
    found = recorded_factors(edited.reset_index(drop=True))
    np.testing.assert_allclose(found, factors[edited.index])


def test_lost_factors_stay_unknown(two_rois):
    table = two_rois[0]
    bare = table.drop(columns="normalisation_factor")
    assert recorded_factors(bare) is None
    assert recorded_factors(normalise(pd.concat([table, bare]))) is None
    image = normalise(as_image(COUNTS))
    del image.obs["normalisation_factor"]
    assert recorded_factors(normalise(image)) is None


def test_no_method_takes_the_factor_for_a_feature():
    table = simulate_study(fold_change=[1] * 3, subjects=3, seed=0)
    table = normalise(table.set_axis([*table.columns[:5], *"pqr"], axis=1))
    assert list(fold_change(table, "~ tissue", seed=0).table["feature"]) == list("pqr")
    assert len(colocalize(table, sample="roi", permutations=19, seed=0).table) == 3
    assert split_pixels(normalise(table, method="rms")).features == list("pqr")


def test_a_table_keeps_its_attrs(two_rois):
    two_rois[0].attrs["pixel_size_um"] = 20
    assert normalise(two_rois[0]).attrs == {"pixel_size_um": 20}


def section(inside, outside, radius=8, seed=0):
    x, y = np.indices((24, 24)).reshape(2, -1)
    truth = np.hypot(x - 11, y - 12) < radius
    noise = np.random.default_rng(seed).lognormal(0, 0.25, len(x))
    return pd.DataFrame({"x": x, "y": y, "500.1": np.where(truth, inside, outside) * noise}), truth


@pytest.mark.parametrize("radius", [4, 8, 13])
@pytest.mark.parametrize(("inside", "outside"), [(100, 5), (5, 100), (100, 0)])
def test_mask_finds_bright_or_dark_tissue(inside, outside, radius):
    pixels, truth = section(inside, outside, radius)
    assert tissue_mask(pixels).tolist() == truth.tolist()


def test_mask_by_one_ion_and_by_section():
    (a, small), (b, large) = section(100, 5, 5), section(5000, 200, 9)
    both = pd.concat([a.assign(slide=1), b.assign(slide=2)], ignore_index=True)
    both["600.2"] = 1e6
    mask = tissue_mask(both, feature=500.1, sample="slide")
    assert mask.tolist() == [*small, *large]
    with refused("mask.shared_coordinates"):
        tissue_mask(both)


def test_without_background_everything_is_kept():
    with warned("mask.unclear", count=1):
        assert tissue_mask(section(100, 100)[0]).all()


@pytest.fixture
def grid():
    y, x = np.indices((3, 3)).reshape(2, -1) + 1
    return pd.DataFrame({"x": x, "y": y, "500.1": np.arange(9.0)})


def test_labels_follow_coordinates_not_row_order(grid, write):
    table = write("Y;X;roi;grade\n3;1;007;2\n1;2;012;3\n")
    with warned("annotations.unlabelled", count=7, of=9):
        result = annotate(grid, table)
    assert result["roi"].dropna().to_dict() == {1: "012", 6: "007"}
    kept = annotate(grid, table, keep="annotated")
    assert kept["grade"].tolist() == [3, 2]
    assert kept["grade"].dtype == np.int64
    assert list(grid) == ["x", "y", "500.1"]


def test_rectangles_and_rounded_coordinates(grid):
    boxes = pd.DataFrame(
        {"x_min": [1, 3], "x_max": [2, 3], "y_min": 1, "y_max": 3, "roi": ["a", "b"]}
    )
    assert "".join(annotate(grid, boxes)["roi"]) == "aab" * 3
    stage = grid.assign(x=grid["x"] * 20.0002 + 0.3, y=grid["y"] * -20.0002)
    labels = stage[["x", "y"]].round().assign(n=range(9))[::-1]
    assert annotate(stage, labels)["n"].tolist() == list(range(9))


def test_sample_tells_sections_apart(grid):
    both = pd.concat([grid.assign(sample="a"), grid.assign(sample="b")])
    labels = pd.DataFrame({"Sample": ["B", "a"], "x": 1, "y": 1, "roi": ["second", "first"]})
    assert annotate(both, labels, keep="annotated")["roi"].tolist() == ["first", "second"]
    with refused("annotations.shared_coordinates"):
        annotate(both, labels.drop(columns="Sample"))


def test_annotation_faults(grid):
    labels = grid[["x", "y"]].assign(roi="a")
    wide = grid.assign(x=grid["x"] + 10)
    for data, table, kind, values in [
        (grid, labels.assign(x=labels["x"] - 1, y=labels["y"] - 1), "annotations.axes_low", {}),
        (wide, labels.assign(x=wide["y"], y=wide["x"]), "annotations.axes_exchanged", {}),
        (
            grid,
            labels.assign(x=labels["x"] * 100),
            "annotations.no_match",
            {"low": [1, 1], "high": [3, 3]},
        ),
        (
            grid,
            pd.concat([labels, labels[:1].assign(roi="b")]),
            "annotations.clash",
            {"x": 1, "y": 1},
        ),
        (grid.assign(roi=1), labels, "annotations.taken", {"columns": ["roi"]}),
        (grid, labels[["x", "y"]], "annotations.no_labels", {}),
    ]:
        with refused(kind, **values):
            annotate(data, table)
    with warned("annotations.unused", count=1):
        annotate(grid, pd.concat([labels, labels[:1].assign(x=9)]))


@pytest.fixture
def microarray(outside_files):
    folder = outside_files / "imzml/galaxy"
    image = read_image(folder / "Combat_40pixel.imzML")
    return annotate(image, folder / "annotation_40pixel_groupcomparison.tabular")


def test_public_annotation_table(microarray):
    assert microarray.obs["Tissue"].value_counts().to_dict() == {"Stroma": 23, "Tumor": 17}
    assert microarray.obs.query("x == 23 and y == 7")["Sample"].tolist() == ["TMA_402"]


def test_public_microarray_runs_through_fold_change(microarray):
    obs = microarray.obs
    obs["roi"] = obs["Sample"] + " " + obs["Tissue"]
    features = ["1111.6337", "1112.5989"]
    result = fold_change(
        microarray, "~ Tissue", roi="roi", subject="Sample", features=features, seed=0
    )
    table = result.table.set_index("feature").loc[features]
    assert table["status"].tolist() == ["ok", "ok"]
    # With five pairs of ROIs, the model must be close to the paired differences of their means.
    means = np.log(microarray.to_df()[features]).groupby([obs["Tissue"], obs["Sample"]]).mean()
    paired = means.loc["Tumor"] - means.loc["Stroma"]
    assert ((table["log_fc"] - paired.mean()).abs() < 0.5 * paired.sem()).all()
    np.testing.assert_allclose(table["sd"], paired.sem(), rtol=0.3)
