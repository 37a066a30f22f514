import numpy as np
import pandas as pd
import pytest

from expect import found, refused
from msibook.io import simulate_files
from msibook.workflow import plot_sections, read_pixels, write_example

TABLE = "x,y,cell type,dose,PC a,PC b,SM\n1,1,u,1,1,3,4\n2,1,v,2,2,2,12\n3,1,,10,5,0,5\n"


@pytest.fixture
def write(tmp_path):
    def file(content=TABLE, name="pixels.csv"):
        (tmp_path / name).write_text(content)
        return tmp_path / name

    return file


@pytest.mark.parametrize(
    ("features", "expected"),
    [
        ("PC*", ["PC a", "PC b"]),
        (["SM", "PC a"], ["SM", "PC a"]),
        ("SM, PC b", ["SM", "PC b"]),
        ("PC b:SM", ["PC b", "SM"]),
    ],
)
def test_ways_to_name_features(write, features, expected):
    assert list(read_pixels(write(), features=features).var_names) == expected


def test_a_name_that_looks_like_a_pattern_is_itself(write):
    path = write('x,y,a,b,a:b,"a,b",a*\n1,1,1,2,3,4,5\n')
    assert read_pixels(path, features=["a:b", "a,b", "a*"]).X.tolist() == [[3, 4, 5]]


def test_a_covariate_is_no_feature_and_selection_follows_normalisation(write):
    data = read_pixels(write(), formula="~ dose", normalise="tic", features="PC a")
    assert list(data.obs["dose"]) == [1, 2, 10] and data.uns["columns"] == ["dose"]
    np.testing.assert_allclose(data.X[:, 0] / data.X[0, 0], np.array([1 / 8, 2 / 16, 5 / 10]) * 8)


def test_columns_match_in_any_case_but_molecules_do_not(write):
    path = write("x,y,ROI,Age,Co\n1,1,a,30,2\n")
    data = read_pixels(path, formula="~ age", columns=["roi"])
    assert data.obs[["roi", "age"]].values.tolist() == [["a", 30]] and data.X.tolist() == [[2]]
    with refused("roles.unknown", name="CO"):
        read_pixels(path, features="CO")


def test_unlabelled_pixels_are_dropped_only_when_asked(write):
    with refused("covariates.blank", count=1, of=3, x=3, y=1):
        read_pixels(write(), columns=["cell type"])
    data = read_pixels(write(), columns=["cell type"], drop_unlabelled=True)
    said = f"{data.uns['read']} 1 of 3 pixels were left out as unlabelled."
    assert data.n_obs == 2 and data.uns["history"] == said


def test_reference_comes_first_and_numbers_keep_their_order(write):
    data = read_pixels(write(), formula="~ dose", reference={"dose": "10"})
    assert list(data.obs["dose"].cat.categories) == [10, 1, 2]


def test_absent_columns_get_the_remedy_that_fits(write):
    with refused("covariates.use_backticks", name="cell-type"):
        read_pixels(write("x,y,cell-type,a\n1,1,u,2\n"), formula="~ cell-type")
    with refused("pixels.no_column", columns=["x", "y"]) as caught:
        read_pixels(write("x,y,a\n1,1,2\n"), formula="~ tissue", columns=["roi"])
    assert list(map(str, caught.value.options)) == ["annotations=", "roi=", "roi=None"]
    with refused("formula_text.space"):
        read_pixels(write(), formula="~ dose + cell type")


def test_both_files_of_a_scils_pair_in_either_order(write):
    values = write("m/z;Spot 1;Spot 2\n100.5;3;4\n", "values.csv")
    spots = write("# Exported\nSpot_index;X (um);Y (um)\n0;20;0\n1;40;0\n", "spots.csv")
    for files, named in [
        ([values, spots], None),
        ([spots, values], None),
        ([values, spots], spots),
    ]:
        data = read_pixels(files, spots=named)
        assert data.X.tolist() == [[3], [4]] and list(data.obs["x"]) == [20, 40]
    with refused("sheet.row", place="number 1") as caught:
        read_pixels([values, write(values.read_text(), "more.csv")])
    found(caught.value, "sheet.as_spots")


def test_tables_with_a_spot_index_are_still_two_images(write):
    first = write("Spot index,x,y,lipid\n0,1,1,5\n", "a.csv")
    assert read_pixels([first, write("x,y,lipid\n1,1,7\n", "b.csv")]).X.tolist() == [[5], [7]]


def test_several_files_a_sheet_and_a_table_of_mz(tmp_path, write):
    sheet = simulate_files(tmp_path, subjects=2, side=4, seed=0)
    listed = read_pixels(sorted(tmp_path.glob("mouse?.i*")), mz="734.569,760.585")
    tabled = read_pixels(sheet, mz=write("m/z\n734.569\n760.585\n", "mz.csv"))
    assert listed.shape == (32, 2) and list(listed.obs["sample"].unique()) == ["mouse1", "mouse2"]
    np.testing.assert_array_equal(listed.X, tabled.X)
    bare = read_pixels(sheet, mz=write("734.569\n760,585\n", "mz.txt"))
    np.testing.assert_array_equal(listed.X, bare.X)
    with refused("image.in_file", path=tmp_path / "wrong.csv") as caught:
        read_pixels(sheet, mz=write("mz\n-5\n", "wrong.csv"))
    found(caught.value, "windows.not_mz", wrong=[-5])
    with refused("header.only_numbers", path=tmp_path / "peaks.txt"):  # heights are not more m/z
        read_pixels(sheet, mz=write("734.569\t750\n760.585\t751\n", "peaks.txt"))
    assert list(read_pixels(sheet, mz="734,569").var["mz"]) == [734.569]


def test_sections_share_one_scale_and_are_named(tmp_path):
    data = read_pixels(write_example("fold-change", tmp_path))
    axes = plot_sections(data, by=["subject", "roi", None]).ravel()
    assert [ax.get_title() for ax in axes[:2]] == ["subject 1\nroi 1", "subject 1\nroi 2"]
    assert len({(ax.images or ax.collections)[0].get_clim() for ax in axes}) == 1 < len(axes)


def test_the_map_shows_background_that_normalisation_would_hide(write):
    data = read_pixels(write("x,y,a,b\n1,1,1,1\n2,1,50,150\n"), normalise="tic")
    ax = plot_sections(data).item()
    assert sorted((ax.images or ax.collections)[0].get_array().ravel()) == [2, 200]
    assert "summed over the features" in data.uns["history"]


def test_an_example_overwrites_nothing(tmp_path):
    (tmp_path / "taxonomy.csv").write_text("mine\n1\n")
    with refused("saving.example_exists", path=tmp_path / "taxonomy.csv"):
        write_example("markers", tmp_path)
    assert [list(pd.read_csv(path)) for path in tmp_path.iterdir()] == [["mine"]]


def test_data_that_are_already_read_are_not_taken_for_names_of_files():
    with refused("file.not_a_path", type="DataFrame"):
        read_pixels(pd.DataFrame({"x": [1], "y": [1], "500.1": [2.0]}))
