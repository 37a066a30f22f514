import tracemalloc

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

from expect import refused, warned
from msibook._core.intensities import Intensities
from msibook._core.mz import parse_mz
from msibook._core.pixels import find_feature, split_pixels

VALUES = np.array([[1.0, 2.0], [3.0, np.nan]])
NAMES = ["734.569", "760.585"]


@pytest.fixture
def frame():
    return pd.DataFrame(VALUES, columns=NAMES).assign(x=[0, 1], y=5, roi=7, tissue=["a", "b"])


@pytest.mark.parametrize(
    "label", [734.569, " 734,569", "m/z 734.569", "MZ_734.569", "X734.569", "734.569 m/z"]
)
def test_names_of_an_mz(label):
    assert parse_mz(label) == 734.569


@pytest.mark.parametrize("label", ["x", "x1", "X.12", "PC 34:1", "-5", ".5", "1.2.3", "1E5", None])
def test_names_that_are_no_mz(label):
    assert parse_mz(label) is None


@pytest.mark.parametrize("kind", [np.array, sparse.csr_matrix])
@pytest.mark.parametrize("backed", [None, "r"])
def test_anndata_and_dataframe_agree(frame, tmp_path, kind, backed):
    image = anndata.AnnData(kind(VALUES), var=pd.DataFrame(index=NAMES))
    image.obsm["spatial"] = frame[["x", "y"]].to_numpy()
    image.write_h5ad(tmp_path / "a.h5ad")
    for data in (frame, anndata.read_h5ad(tmp_path / "a.h5ad", backed=backed)):
        pixels = split_pixels(data)
        np.testing.assert_equal(pixels.values, VALUES)
        assert pixels.features == NAMES
        assert pixels.obs[["x", "y"]].to_numpy().tolist() == [[0, 5], [1, 5]]
        np.testing.assert_equal(split_pixels(data, [760.585, "734.57"]).values, VALUES[:, ::-1])
        assert "x" not in image.obs


def test_which_columns_are_features(frame):
    named = frame.rename(columns={"734.569": "glucose", "760.585": "age"})
    named[["Patient ID", "tic", "Unnamed: 0"]] = 1
    assert split_pixels(named, columns=["age"]).features == ["glucose"]
    with warned("pixels.passed_over", columns=["age"]):
        assert split_pixels(frame.assign(age=3)).features == NAMES


def test_finding_a_feature_by_its_mz():
    names = ["734.5694", "734.5712", "734.46", "734.50", "glucose"]
    assert find_feature(names, 734.569) == find_feature(names, 734.569412) == "734.5694"
    assert find_feature(names, 734.5) == find_feature(names, "m/z 734.50") == "734.50"
    with refused("pixels.ambiguous_feature", features=["734.5694", "734.5712"]):
        find_feature(names, 734.57)
    for absent in (734.464, 800, "lactate"):
        with refused("pixels.no_feature", wanted=absent):
            find_feature(names, absent)


def test_refusals(frame):
    twice = frame.rename(columns={"760.585": "734.569"})
    for data, options, kind, values in [
        ("a.csv", {}, "type", {"type": "str"}),
        (frame.drop(columns="x"), {}, "no_column", {"absent": ["x"]}),
        (frame, {"columns": ["dose"]}, "no_column", {"absent": ["dose"]}),
        (frame[:0], {}, "empty", {}),
        (frame.drop(columns=NAMES), {}, "no_features", {}),
        (frame.assign(y=[1, None]), {}, "coordinate", {"axis": "y", "row": 1}),
        (frame, {"features": "tissue"}, "text", {"features": ["tissue"]}),
        (frame, {"features": "x"}, "feature_and_covariate", {"columns": ["x"]}),
        (twice, {}, "repeated_column", {"names": ["734.569"]}),
    ]:
        with refused(f"pixels.{kind}", **values):
            split_pixels(data, **options)


def test_a_huge_sparse_matrix_is_not_made_dense():
    image = anndata.AnnData(sparse.csr_matrix((50_000, 50_000)))
    image.obsm["spatial"] = np.zeros((50_000, 2))
    with refused("pixels.too_many", pixels=50_000, features=50_000):
        split_pixels(image)
    assert split_pixels(image, "7").values.shape == (50_000, 1)


LAYOUTS = {
    "array": lambda values: values,
    "csr": sparse.csr_matrix,
    "csc": sparse.csc_array,
    "unsorted": lambda values: sparse.csr_array(values[:, ::-1])[:, np.arange(9)[::-1]],
    "one block": pd.DataFrame,
    "columns": lambda values: pd.DataFrame(dict(enumerate(values.T.copy())), copy=False),
    "sparse columns": lambda values: pd.DataFrame(values).astype(pd.SparseDtype("float32", 0)),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("share", [0, 0.1, 0.7])
def test_every_layout_gives_the_same_parts_in_single_precision(layout, share):
    rng = np.random.default_rng(0)
    values = rng.random((30, 9), np.float32) * (rng.random((30, 9)) < share)
    for columns in (np.arange(9), np.arange(2, 7), np.array([8, 0, 3, 4])):
        intensities = Intensities(LAYOUTS[layout](values), columns)
        for rows in (slice(None), slice(7, 12), slice(29, 99), slice(1, None, 4)):
            for features in (slice(None), [1, 2], [3, 0], [2]):
                part = intensities.read(rows, features)
                np.testing.assert_array_equal(part, values[rows][:, columns[features]], strict=True)


def test_reading_a_few_rows_of_a_table_does_not_copy_the_rest():
    table = pd.DataFrame(np.ones((20_000, 50))).assign(roi="a")
    tracemalloc.start()
    Intensities(table, np.arange(50)).read(slice(5, 9))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < table.memory_usage().sum() / 10
