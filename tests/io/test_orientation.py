"""Which way up each format is drawn, and how long its scale bar is, judged on the canvas."""

import json

import anndata
import numpy as np
import pandas as pd
import pytest

from expect import refused
from msibook import plot_image, read_image, read_study
from msibook._core.frame import frame_of
from msibook._draw.maps import draw_map
from msibook.io import normalise, read_pixels
from msibook.io._images.units import set_visium_unit


def sized(**values):
    codes = {"count": 42, "width": 44, "x": 46, "y": 47}
    params = "".join(
        f'<cvParam accession="IMS:10000{codes[key]}" value="{value}"/>'
        for key, value in values.items()
    )
    return [("<!--more-->", f"<scanSettings>{params}</scanSettings>")]


def y_points_down(ax):
    ax.figure.canvas.draw()
    (_, first), (_, second) = ax.transData.transform([(0, 0), (0, 1)])
    return second < first


def bar(ax):
    """The bar's words, and its length on the canvas in units of x; None if there is no bar."""
    ax.figure.canvas.draw()
    if not ax.artists:
        return None
    (box,) = ax.artists
    text, width = box.txt_label, box.size_bar.get_children()[0].get_window_extent().width
    assert box.get_window_extent().y1 <= ax.bbox.y0 + 1e-6 and box.get_window_extent().y0 >= 0
    return text.get_text(), pytest.approx(width / ax.bbox.width * np.ptp(ax.get_xlim()), rel=1e-3)


def test_imzml_has_its_first_row_at_the_top_and_a_true_bar(imzml):
    ax = plot_image(read_image(imzml(edits=sized(x=50, y=25))), 100, log=True)
    assert y_points_down(ax) and bar(ax) == ("20 µm", 0.4)
    assert ax.bbox.width / ax.bbox.height == pytest.approx(2)
    assert not len(ax.get_xticks()) and not ax.get_xlabel()


@pytest.mark.parametrize("size", [{}, {"x": 1, "y": 1}])
def test_without_a_size_or_with_a_placeholder_the_axes_stay(imzml, size):
    ax = plot_image(read_image(imzml(edits=sized(**size))), 100)
    assert y_points_down(ax) and bar(ax) is None and ax.get_xlabel() == "x (pixels)"


@pytest.mark.parametrize("declared", [50, 2500])
def test_a_pixel_size_that_is_an_area_is_told_by_the_width(imzml, declared):
    image = read_image(imzml(edits=sized(x=declared, width=100, count=2)))
    assert image.uns["pixel_size_um"] == [50, 50]


@pytest.mark.parametrize(
    ("header", "expected"),
    [("x (µm),y (µm)", (1, 1)), ("X [mm],Y [mm]", (1000, 1000)), ("x (px),y (px)", None)],
)
def test_a_table_may_name_its_unit(write, header, expected):
    path = write(f"{header},100.5\n0,0,1\n20,0,2\n0,20,3\n")
    for image in (read_image(path), read_image(path, mz=[100.5])):
        assert frame_of(image).um_per_unit == expected


def test_waters_is_in_millimetres(write):
    rows = "".join(f"{n}\t{n % 2 / 20}\t{n // 2 / 20}\t5\t6\t7\t1\t1\n" for n in range(1, 5))
    image = read_image(write("\t\t\t1\t2\t3\n\t\t\t100.1\t200.2\t300.3\n" + rows, "hdi.txt"))
    assert frame_of(image).um_per_unit == (1000, 1000)


@pytest.mark.parametrize(("step", "expected"), [(20, (1, -1)), (1, None)])
def test_scils_stage_points_up_unless_it_holds_pixel_numbers(write, step, expected):
    values = write("m/z;Spot 1;Spot 2;Spot 3\n100.5;3;4;5\n", "values.csv")
    spots = write(f"Spot index;x;y\n0;0;{step}\n1;{step};{step}\n2;0;0\n", "spots.csv")
    image = read_image(values, spots=spots)
    assert frame_of(image).um_per_unit == expected
    assert y_points_down(plot_image(image, 100.5)) == (expected is None)


def test_a_real_scils_export_has_its_first_spot_in_the_top_row(real_data):
    folder = real_data("tumours")
    image = read_image(folder / "ExampleTumor5-colData.csv", spots=folder / "ExampleTumor5-Reg.csv")
    ax = plot_image(image, image.var_names[0])
    assert bar(ax) == ("1 mm", 1000)
    heights = ax.transData.transform(image.obs[["x", "y"]].to_numpy())[:, 1]
    assert heights[image.obs_names.astype(int).argmin()] == heights.max()


def test_visium_pitch_agrees_with_the_spot_diameter_of_space_ranger(real_data):
    folder = real_data("muscle")
    image = read_image(folder)
    factors = json.loads((folder / "spatial/scalefactors_json.json").read_text())
    diameter = frame_of(image).um_per_unit[0] * factors["spot_diameter_fullres"]
    assert diameter == pytest.approx(65, rel=0.01)  # what Space Ranger 1 draws
    ax = plot_image(image, "Myh4")
    assert y_points_down(ax) and bar(ax)[0] == "500 µm"
    assert np.isfinite(ax.images[0].get_array().filled(np.nan)).sum() == 2 * image.n_obs


def test_visium_hd_names_its_bin_size():
    column, row = np.indices((3, 3)).reshape(2, -1)
    obs = pd.DataFrame(
        {"array_col": column, "array_row": row, "x": 32.0 * row, "y": -32.0 * column}
    )
    obs.index = [f"s_008um_{r:05}_{c:05}-1" for r, c in zip(row, column, strict=True)]
    assert frame_of(set_visium_unit(anndata.AnnData(obs=obs))).um_per_unit == (0.25, 0.25)


def test_sections_of_a_sheet_keep_their_own_sizes(imzml, write, tmp_path):
    imzml(name="a", edits=sized(x=10))
    imzml(name="b", edits=sized(x=50))
    imzml(name="c")
    sheet = write("file\na.imzML\nb.imzML\nc.imzML\n")
    normalise(read_study(sheet)).write_h5ad(tmp_path / "study.h5ad")
    for data in (read_pixels(sheet, normalise="tic"), read_image(tmp_path / "study.h5ad")):
        frame = frame_of(data[::-1])
        sizes = [frame[data.obs["sample"][::-1] == name].um_per_unit for name in "abc"]
        assert sizes == [(10, 10), (50, 50), None] and frame.um_per_unit is None


def test_the_unit_follows_rescaled_coordinates_and_is_lost_with_rearranged_ones(imzml):
    image = read_image(imzml(edits=sized(x=50)))
    image.obs["x"] = image.obs["x"] * 10 + 3
    assert frame_of(image).um_per_unit == (5, 50)
    assert frame_of(image[:2]).um_per_unit == (5, 5)  # a single row
    image.obs["y"] = [1, 2, 2, 1]
    assert frame_of(image).um_per_unit is None


def test_a_size_may_be_given_by_hand():
    pixels = pd.DataFrame({"x": [100, 120, 100], "y": [0, 0, 20], "a": 1.0})
    pixels.attrs["pixel_size_um"] = 2000
    assert bar(plot_image(pixels, "a")) == ("1 mm", 10)
    pixels.attrs["pixel_size_um"] = "wide"
    with refused("pixels.size", size="wide"):
        plot_image(pixels, "a")


def test_scattered_points_and_small_panels_point_down_too():
    x, y = np.random.default_rng(0).random((2, 50))
    ax = draw_map(x, y, x, label=None, small=True)
    assert y_points_down(ax) and not len(ax.get_xticks())
