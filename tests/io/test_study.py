from pathlib import Path

import anndata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

from expect import found, refused, warned
from msibook import read_study
from msibook.io import _guard, normalise, simulate_files, tissue_mask
from msibook.io._images.matching import match_masses

pytestmark = pytest.mark.filterwarnings("error::msibook.InputWarning")

A = "x,y,500.000,600.000\n1,1,1,2\n2,1,3,4\n"


def test_paths_follow_the_sheet_and_its_columns_reach_every_pixel(write, monkeypatch, tmp_path):
    write(A, "study/raw/a.csv")
    write("x;y;600,002;500,001\n1;1;6;5\n", "study/raw/b.csv")
    write("File;subject;dose\nraw/a.csv;007;1,5\nraw\\b.csv;012;0\n", "study/sheet.csv")
    monkeypatch.chdir(tmp_path)
    study = read_study("study/sheet.csv")
    assert study.X.tolist() == [[1, 2], [3, 4], [5, 6]]
    assert study.var["mz"].tolist() == pytest.approx([500.0005, 600.001], abs=1e-9)
    assert study.obs["subject"].tolist() == ["007", "007", "012"]
    assert study.obs["dose"].tolist() == [1.5, 1.5, 0]
    assert study.obs["sample"].tolist() == ["a", "a", "b"]
    assert study.obs_names.is_unique
    study.write_h5ad(tmp_path / "study.h5ad")


@pytest.mark.parametrize("mz", [None, [500, 600]])
def test_a_feature_that_a_file_lacks_is_missing_not_zero(write, mz):
    write(A, "a.csv")
    lacking = write("x,y,500.001\n1,1,5\n", "b.csv")
    with warned("windows.missing", path=lacking, count=1) as caught:
        study = read_study(write("file\na.csv\nb.csv\n"), mz=mz)
    np.testing.assert_equal(study.X, [[1, 2], [3, 4], [5, np.nan]])
    assert len(caught) == 1


def test_formats_mix(write, imzml):
    imzml([([500, 600], [7, 8])], continuous=True)
    write("m/z;Spot 1\n500.0001;5\n600.0001;6\n", "b.csv")
    write("Spot index;x;y\n0;9;9\n", "spots.csv")
    sheet = write("file,spots\nrun.imzML,\nb.csv,spots.csv\n")
    for mz in (None, [500, 600]):
        assert read_study(sheet, mz=mz).X.tolist() == [[7, 8], [5, 6]]


def test_named_sparse_features_are_matched_by_name(write, tmp_path):
    for name, genes in (("a", ["u", "v"]), ("b", ["v", "u"])):
        image = anndata.AnnData(sparse.csr_matrix([[1.0, 2.0]]), var=pd.DataFrame(index=genes))
        image.obsm["spatial"] = np.zeros((1, 2))
        image.write_h5ad(tmp_path / f"{name}.h5ad")
    assert read_study(write("file\na.h5ad\nb.h5ad\n")).X.toarray().tolist() == [[1, 2], [2, 1]]


def test_sections_of_one_file_and_files_of_one_name(write, imzml):
    imzml(places=[(1, 1, 0), (2, 1, 0), (1, 1, 1), (2, 1, 1)])
    study = read_study(write("file,z\nrun.imzML,1\nrun.imzML,0\n"))
    assert study.X[:, 0].tolist() == [3, 4, 1, 2]
    assert study.obs["sample"].nunique() == 2
    write(A, "1/a.csv"), write(A, "2/a.csv")
    assert read_study(write("file\n1/a.csv\n2/a.csv\n")).obs["sample"].nunique() == 2


def test_files_may_name_their_own_samples(write):
    write("x,y,sample,500.1\n1,1,007,1\n1,1,008,1\n", "a.csv")
    write("x,y,sample,500.1\n1,1,12,1\n", "b.csv")
    assert read_study(write("file\na.csv\nb.csv\n")).obs["sample"].tolist() == ["007", "008", "12"]


def test_labels_are_merged_across_files(write):
    write("x,y,tissue,500.1\n1,1,Tumor,1\n2,1,Tumor,1\n", "a.csv")
    write("x,y,tissue,500.1\n1,1,tumor,1\n", "b.csv")
    with warned("labels.merged"):
        assert set(read_study(write("file\na.csv\nb.csv\n")).obs["tissue"]) == {"Tumor"}


@pytest.mark.parametrize(
    ("sheet", "line", "kind", "values"),
    [
        ("name\na.csv\n", None, "sheet.no_files", {"columns": ["name"]}),
        ("file,n\na.csv,1\nlost.csv,2\n", 3, "file.missing", {"path": Path("lost.csv")}),
        ("file,n\na.csv,1\n,2\n", 3, "sheet.blank_file", {}),
        ("file\na.csv\n./a.csv\n", 3, "sheet.twice", {"file": Path("a.csv"), "place": "line 2"}),
        ("file,sample\na.csv,s\nfar.csv,s\n", 3, "sheet.sample", {}),
        ("file,x\na.csv,5\n", None, "sheet.contradicts", {"column": "x"}),
        ("file\na.csv\nfar.csv\n", None, "windows.nothing_shared", {}),
    ],
)
def test_refusals(write, monkeypatch, sheet, line, kind, values):
    monkeypatch.chdir(write(A, "a.csv").parent)
    write(A.replace(".000", ".100"), "far.csv")
    with refused(kind, **values) as caught:
        read_study(write(sheet).name)
    assert caught.value.values.get("place") == (line and f"line {line}")


def test_a_sheet_advises_its_columns_in_place_of_options(write, imzml):
    path = imzml(places=[(1, 1, 0), (2, 1, 0), (1, 1, 1), (2, 1, 1)])
    with refused("sheet.choose_z", first=0) as caught:
        read_study(write("file\nrun.imzML\n"))
    found(caught.value, "imzml.sections", path=path, found=[0, 1])
    assert not caught.value.options


def test_result_too_large_is_refused_before_reading(write, imzml, monkeypatch):
    imzml(name="a"), imzml(name="b")
    monkeypatch.setattr(_guard, "MOST_VALUES", 20)
    for mz in (None, [100, 200, 300]):
        with refused("limit.values", pixels=8, features=3):
            read_study(write("file\na.imzML\nb.imzML\n"), mz=mz)


@given(st.lists(st.lists(st.floats(500, 500.05), min_size=1, max_size=6), min_size=2, max_size=4))
def test_matching_keeps_every_column_close_to_its_feature(lists):
    centres, places = match_masses([np.array(own) for own in lists], 10)
    assert (np.diff(centres) >= 0).all()
    for own, place in zip(lists, places, strict=True):
        assert len(set(place)) == len(own)
        np.testing.assert_allclose(own, centres[place], rtol=10.001e-6)


def test_simulated_study_gives_back_its_truth(tmp_path):
    study = read_study(simulate_files(tmp_path, subjects=4, side=12, seed=1), ppm=30)
    mask = tissue_mask(study)
    assert mask.equals(np.hypot(study.obs["x"] - 6.5, study.obs["y"] - 6.5).lt(0.42 * 12))
    study = normalise(study[mask])
    means = np.log(study.to_df()).groupby(study.obs["tissue"]).mean()
    ratio = np.exp(means.loc["tumour"] - means.loc["stroma"]).to_numpy()
    # Doubling 400 of a total of 3,260 lowers everything's share by 3,260 / 3,660.
    np.testing.assert_allclose(ratio * 3660 / 3260, [1, 1, 1, 2, 1, 1, 1, 1], rtol=0.12)
    with refused("image.exists"):
        simulate_files(tmp_path)
