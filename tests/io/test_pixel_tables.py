"""Long tables, numbers that are not intensities, and saying which part of a file was read."""

import numpy as np
import pandas as pd
import pytest

from expect import refused, warned
from msibook import check_quality, colocalize, fold_change, read_image, read_study
from msibook.io import annotate, read_pixels

pytestmark = pytest.mark.filterwarnings("error::msibook.InputWarning")

VALUES = np.arange(16).reshape(8, 2) + 0.5
WIDE = pd.DataFrame({"x": [0, 1] * 4, "y": [0, 0, 1, 1] * 2, "animal": list("aaaabbbb")})
WIDE[["700.5", "710.5"]] = VALUES
LONG = WIDE.melt(["x", "y", "animal"], var_name="mz", value_name="intensity").astype({"mz": float})


@pytest.fixture
def save(tmp_path):
    def file(table, name="pixels.csv", **options):
        writer = {"csv": table.to_csv, "xlsx": table.to_excel, "parquet": table.to_parquet}
        writer[name.split(".")[1]](tmp_path / name, **{"index": False} | options)
        return tmp_path / name

    return file


@pytest.mark.parametrize("ending", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize(
    "names",
    [
        {},
        {"mz": "M/Z", "intensity": "Intensity (a.u.)", "animal": "Sample", "x": "X", "y": "Y"},
        {"mz": "variable", "intensity": "value"},
        {"intensity": "I"},
    ],
)
def test_a_long_table_equals_the_wide_one(save, names, ending):
    table = LONG.assign(adduct=np.repeat(["M+H", "M+Na"], 8)).sort_values(["animal", "y", "x"])
    image = read_image(save(table.rename(columns=names).iloc[:, ::-1], f"pixels.{ending}"))
    assert image.X.tolist() == VALUES.tolist()
    assert image.obs.to_numpy().tolist() == WIDE.iloc[:, :3].to_numpy().tolist()
    assert image.var.to_dict("index") == {
        "700.5": {"adduct": "M+H", "mz": 700.5},
        "710.5": {"adduct": "M+Na", "mz": 710.5},
    }


def test_a_long_table_with_unknown_names_asks_for_its_column(save):
    table = LONG.assign(mz=np.repeat(["CO", "Co"], 8)).set_axis([*WIDE][:3] + ["what", "n"], axis=1)
    with pytest.warns() as caught:
        read_image(path := save(table, index=True))
    assert "export.maybe_long" in [warning.message.kind for warning in caught]
    image = read_image(path, name_column="What")
    assert image.X.tolist() == VALUES.tolist() and list(image.var_names) == ["CO", "Co"]
    assert "'what'" in image.uns["read"]


def test_a_long_table_with_unknown_names_and_missing_rows(save):
    table = LONG[:-1].rename(columns={"mz": "channel", "intensity": "amount"})
    with warned("export.maybe_long", features=["channel", "amount"]):
        read_image(save(table))
    with refused("export.maybe_long", features=["channel", "Peak Area"]):
        read_image(save(table.rename(columns={"amount": "Peak Area"})))


def test_only_a_known_or_used_column_tells_sections_apart(save):
    path = save(LONG.rename(columns={"animal": "diet"}))
    with refused("long.repeated", count=8):  # it might as well be the adduct
        read_image(path)
    assert read_pixels(path, formula="~ diet").X.tolist() == VALUES.tolist()


def test_a_wide_table_may_have_the_names_of_a_long_one(save):
    table = WIDE[:4].set_axis(["x", "y", "name", "signal", "glucose"], axis=1)
    assert read_image(save(table)).X.tolist() == VALUES[:4].tolist()


@pytest.mark.parametrize("method", [lambda d: fold_change(d, "~ group"), colocalize, check_quality])
@pytest.mark.parametrize(
    ("table", "features"),
    [
        (LONG.rename(columns={"mz": "M/Z", "intensity": "I"}), ["M/Z", "I"]),
        (LONG.astype({"mz": str}).rename(columns={"mz": "what"}), ["intensity"]),
    ],
)
def test_the_methods_refuse_a_long_frame(method, table, features):
    table = table.assign(**dict.fromkeys(["roi", "subject", "group"], LONG["animal"]))
    with refused("pixels.long", features=features):
        method(table)


def test_an_ion_is_one_however_it_is_spelt(save):
    table = LONG.assign(mz=["m/z 700.5"] * 7 + ["X700.50"] + ["m/z 710.5"] * 8)
    assert read_image(save(table)).X.tolist() == VALUES.tolist()


def test_what_a_long_table_lacks_or_has_besides(save):
    with warned("long.absent", count=1, of=16):
        assert np.isnan(read_image(save(LONG[:-1])).X[-1]).tolist() == [False, True]
    with warned("long.left_out", columns=["snr", "good"]):
        table = LONG.assign(snr=np.arange(16) / 4, good=np.arange(16) % 3 == 0)
        assert read_image(save(table)).X.tolist() == VALUES.tolist()


@pytest.mark.parametrize(
    ("table", "kind", "values"),
    [
        (LONG.drop(columns="animal"), "long.repeated", {"count": 8, "second": "line 6"}),
        (LONG.assign(mz=700.5, name=np.repeat(["a", "b"], 8)), "long.repeated", {"count": 8}),
        (LONG.assign(mz=LONG["mz"] + np.arange(16) / 1e4), "long.unaligned", {"count": 16}),
        (LONG.rename(columns={"intensity": "area"}).assign(height=1), "long.no_value", {}),
        (LONG.assign(mz=LONG["mz"].where(LONG.index != 3)), "long.no_ion", {"place": "line 5"}),
    ],
)
def test_long_tables_that_are_refused(save, table, kind, values):
    with refused(kind, **values):
        read_image(save(table))


def test_a_long_table_past_the_limit_is_refused_before_it_is_widened(save):
    n = np.arange(45_000)
    with refused("limit.values", pixels=45_000, features=45_000):
        read_image(save(pd.DataFrame({"x": n, "y": 1, "mz": 100 + n / 8, "intensity": 1})))


@pytest.mark.parametrize(
    ("name", "numbers"), [("Group", [1, 2] * 4), ("bmi", [20.5] * 4 + [31.5] * 4)]
)
def test_numbers_that_may_describe_pixels_draw_a_warning(save, name, numbers):
    table = WIDE.rename(columns={"700.5": "glucose", "710.5": "lactate"}).assign(**{name: numbers})
    with warned("export.maybe_descriptions", names=[name]):
        assert read_image(path := save(table)).n_vars == 3
    data = read_pixels(path, formula=f"~ {name}")
    assert data.X.tolist() == VALUES.tolist() and data.obs[name].tolist() == numbers
    assert read_image(path, named_features=True).n_vars == 3


def test_labels_that_single_out_each_pixel_make_no_regions(save):
    x, y = np.indices((4, 4)).reshape(2, -1)
    table = pd.DataFrame({"x": x, "y": y, "slide": x, "batch": y, "glucose": np.arange(16.0)})
    assert list(read_image(save(table)).var_names) == ["glucose"]


def test_rows_and_scils_columns_that_are_no_ions(write):
    rows = "name,x1_y1,x2_y1\n700.5,1,2\nTIC,8,9\ncluster,1,2\n"
    with warned("export.maybe_descriptions", names=["cluster"]):
        image = read_image(write(rows))
    assert image.X.tolist() == [[1, 1], [2, 2]] and image.obs["TIC"].tolist() == [8, 9]
    spots = write("Spot index;x;y\n0;0;0\n1;20;0\n", "spots.csv")
    with warned("export.maybe_descriptions", names=["score"]):
        read_image(write("m/z;700.5;score\nSpot 1;1;5\nSpot 2;2;6\n"), spots=spots)


def test_the_names_of_ions_in_rows(write):
    image = read_image(write("m/z,lipid,x1_y1\n700.5,PC,1\n710.5,PE,2\n"), name_column="lipid")
    assert image.var["mz"].to_dict() == {"PC": 700.5, "PE": 710.5}


def test_a_column_of_ids(write):
    assert read_image(write("x,y,scan,PC\n1,1,70,2\n"), id_column="scan").X.tolist() == [[2]]
    values = write("m/z;Spot 1;Spot 2\n700.5;1;2\n")
    spots = write("scan;x;y\n1;20;0\n0;0;0\n", "spots.csv")
    with refused("scils.no_index"):
        read_image(values, spots=spots)
    for ids in ("scan", {"spots.csv": "scan"}):
        assert read_pixels([spots, values], id_column=ids).obs["x"].tolist() == [0, 20]
    with refused("image.no_column", name="shot"):
        read_image(values, spots=spots, id_column="shot")


def test_the_sheet_and_header_line_of_every_file_can_be_set(tmp_path):
    def workbook(name, table):
        with pd.ExcelWriter(tmp_path / name) as book:
            table.iloc[:1, :2].to_excel(book, sheet_name="Old", index=False)
            table[:1].to_excel(book, sheet_name="New", index=False)
            table.to_excel(book, sheet_name="New", index=False, startrow=3)
        return tmp_path / name

    image = workbook("image.xlsx", WIDE[:4])
    labels = workbook("labels.xlsx", WIDE[["x", "y"]][:4].assign(roi=list("ppqq")))
    study = workbook("study.xlsx", pd.DataFrame({"file": ["image.xlsx"], "code": ["s1"]}))
    listed = workbook("list.xlsx", pd.DataFrame({"mz": [710.5], "name": "PC"}))
    own = {"sheet": "New", "header_line": 4}
    assert read_image(image, **own).X.tolist() == VALUES[:4].tolist()
    assert annotate(WIDE[:4], labels, **own)["roi"].tolist() == list("ppqq")
    names = [path.name for path in (image, labels, study, listed)]
    every = {option: dict.fromkeys(names, setting) for option, setting in own.items()}
    data = read_pixels(study, annotations=labels, mz=listed, id_column="code", **every)
    assert data.X.ravel().tolist() == VALUES[:4, 1].tolist() and set(data.obs["sample"]) == {"s1"}
    for name in names[:3]:
        assert f"{name}: sheet 'New', the header in line 4" in data.uns["history"]
    WIDE[:4].to_csv(tmp_path / "plain.csv", index=False)
    workbook("study.xlsx", pd.DataFrame({"file": ["plain.csv"], "code": ["s1"]}))
    assert "plain.csv: the header in line 1" in read_study(study, **own).uns["read"]
