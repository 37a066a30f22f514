"""Labels, separators and pixel names as other programs write them."""

import numpy as np
import pandas as pd
import pytest

from expect import refused, warned
from msibook import read_image, read_table
from msibook.io import annotate, normalise, read_pixels, tissue_mask

pytestmark = pytest.mark.filterwarnings("error::msibook.InputWarning", "ignore:.*stay apart")


@pytest.mark.parametrize("column", ["mouse", "Animal No", "core", "tissue", "Maus"])
@pytest.mark.parametrize("ids", [["1.1", "1.10", "1.2"], ["2,1", "2,10", "2,2"]])
def test_ids_that_are_one_number_stay_apart_in_any_column(write, column, ids):
    rows = "".join(f"{x};1;{name};5\n" for x, name in enumerate(ids))
    assert read_image(write(f"x;y;{column};500\n{rows}")).obs[column].tolist() == ids


def test_measurements_with_a_trailing_zero_stay_numbers(write):
    table = read_table(write("weight,500.1\n1.5,1.1\n1.50,1.10\n2.05,3\n"))
    assert table.to_numpy().tolist() == [[1.5, 1.1], [1.5, 1.1], [2.05, 3]]


@pytest.mark.parametrize("labels", [["AA", "Aa", "aa"], ["B/B", "B/b", "b/b"], ["AaBb", "aabb"]])
def test_alleles_stay_apart_unasked(write, labels):
    assert read_table(write("\n".join(["group", *labels])))["group"].tolist() == labels


def test_case_is_kept_when_asked(write):
    path = write("x,y,line,500.1\n1,1,Shh,5\n2,1,SHH,6\n3,1,Shh,7\n")
    with warned("labels.keep_case"):
        assert set(read_pixels(path).obs["line"]) == {"Shh"}
    assert set(read_pixels(path, keep_case=True).obs["line"]) == {"Shh", "SHH"}


def test_null_is_a_label_among_words_and_missing_among_numbers(write):
    table = read_table(write("group,age\nWT,3\nnull,null\nNULL,5\n"), keep_case=True)
    assert table["group"].tolist() == ["WT", "null", "NULL"]
    assert table["age"].isna().tolist() == [False, True, False]
    with warned("cell.null", names=["city"]):
        read_table(write("city,age\nOslo,3\nnull,4\n"))


def test_a_covariate_is_not_mistaken_for_a_dropped_ion(write):
    rows = "".join(f"{x},1,m{x // 4},{30 + x // 4},{x + 1}\n" for x in range(8))
    assert list(read_image(write(f"x,y,mouse,age,500.1\n{rows}")).var_names) == ["500.1"]


def test_roles_match_in_any_case_in_a_dataframe():
    level = np.tile([1.0, 1, 1, 1, 90, 100, 110, 100], 2)
    table = pd.DataFrame({"SAMPLE": np.repeat(["a", "b"], 8), "X": [*range(8)] * 2, "Y": 1})
    table = table.assign(Tic=4 * level, **{"500.1": level, "600.1": level[::-1] / 100})
    assert np.ptp(normalise(table)["500.1"]) < 1e-9
    assert tissue_mask(table).tolist() == (level > 1).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "x y tissue 500.1\n1 2 a 5.5\n2 2 b 6\n",
        "  x    y  tissue   500.1\n  1    2  a          5.5\n  2    2  b            6\n",
        '"x" "y" "tissue" "500.1"\r\n1 2 "a" 5.5\r\n2 2 "b" 6\r\n',
        "# x y tissue 500.1\n1 2 a 5.5\n2 2 b 6\n",
    ],
)
def test_spaces_separate_columns(write, text):
    image = read_image(write(text, "pixels.txt"))
    assert image.obs.to_numpy().tolist() == [[1, 2, "a"], [2, 2, "b"]]
    assert image.X.tolist() == [[5.5], [6]]


def test_one_column_of_names_with_spaces_stays_one(write):
    assert read_table(write("the name\nmouse 1\nmouse 2\n")).shape == (2, 1)


NAMES = ["x{}_y{}", "X{}Y{}", "R00X00{}Y00{}", "0_R01X{}Y{}", "({}; {})", "{}_{}", "x={} y={}"]


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("across", [True, False])
def test_pixels_named_by_their_position(write, name, across):
    pixels = [name.format(3, 7), name.format(4, 7)]
    table = pd.DataFrame([[1.5, 2], [3, 4]], pd.Index(["500.1", "600.1"], name="m/z"), pixels)
    image = read_image(write((table if across else table.T.rename_axis("spot")).to_csv()))
    assert image.obs[["x", "y"]].to_numpy().tolist() == [[3, 7], [4, 7]]
    assert list(image.var_names) == ["500.1", "600.1"] and image.X.tolist() == [[1.5, 3], [2, 4]]


def test_a_row_of_totals_is_no_feature(write):
    text = "name,P1,P2\nalanine,1.5,2\nserine,3,4\nTotal,{},{}\n"
    with refused("cell.place", line=4, text="Total"):
        read_table(write(text.format(4.5, 6)), features_in_rows=True)
    assert read_table(write(text.format(7, 9)), features_in_rows=True)["Total"].tolist() == [7, 9]


def test_a_spot_list_labels_the_pixels(write):
    text = "# X-pos Y-pos spot-name region\n-50 90 R00X011Y021 left lobe\n-25 90 R01X012Y021 b\n"
    path, pixels = write(text, "spots.txt"), pd.DataFrame({"x": [12, 11], "y": 21})
    assert annotate(pixels, path)["region"].tolist() == ["b", "left lobe"]
    with warned("annotations.spots_moved", x=-10, y=-20):
        assert annotate(pixels - [10, 20], path)["region"].tolist() == ["b", "left lobe"]


@pytest.mark.parametrize("step", [1, 0.1, 37.3])
def test_a_rectangle_holds_the_pixels_between_its_edges(step):
    rng = np.random.default_rng(0)
    axis = 1000 + step * np.arange(12)
    pixels = pd.DataFrame([(x, y) for x in axis for y in axis], columns=["x", "y"])
    for _ in range(15):
        (left, right), (bottom, top) = np.sort(rng.choice(axis, (2, 2)))
        right = rng.choice([right, 1e9])
        box = {"x_min": [left], "x_max": right, "y_min": bottom, "y_max": top, "roi": "a"}
        found = annotate(pixels, pd.DataFrame(box), keep="annotated")
        expected = pixels[pixels["x"].between(left, right) & pixels["y"].between(bottom, top)]
        assert found[["x", "y"]].to_numpy().tolist() == expected.to_numpy().tolist()


def test_corners_are_filled_but_scattered_pixels_are_not():
    pixels = pd.DataFrame([(x, y) for x in range(9) for y in range(9)], columns=["x", "y"])
    corners = pd.DataFrame({"x": [0, 8, 8, 4, 0], "y": [0, 0, 6, 8, 6], "roi": "a"})
    with warned("vertices.assumed"):
        assert len(annotate(pixels, corners, keep="annotated")) == 7 * 9 + 5 + 1
    scattered = pixels.sample(20, random_state=0).assign(roi="a")
    assert len(annotate(pixels, scattered, keep="annotated")) == 20
