"""Workbooks, quoted and spaced text, and the limits on each container."""

import csv
import gzip
import io
import re
import tracemalloc
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pyarrow import parquet

from expect import refused, warned
from msibook import read_image, read_table
from msibook.io import _guard, read_pixels
from msibook.io._tables import cells, text
from msibook.io._tables.files import read_cells

pytestmark = pytest.mark.filterwarnings("error::msibook.InputWarning")


@pytest.fixture
def workbook(tmp_path):
    """Writes a sheet, and then edits the XML, to give what other programs write."""

    def file(rows, *, merged=(), more=None, formats=None, edits=()):
        book, content = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        for place, value in (more or {}).items():
            book.active[place] = value
        for place, form in (formats or {}).items():
            book.active[place].number_format = form
        for places in merged:
            book.active.merge_cells(places)
        book.save(content)
        with zipfile.ZipFile(content) as old, zipfile.ZipFile(tmp_path / "a.xlsx", "w") as new:
            parts = {name: old.read(name).decode() for name in old.namelist()}
            for pattern, replacement in edits:
                (name,) = [name for name in parts if re.search(pattern, parts[name])]
                parts[name] = re.sub(pattern, replacement, parts[name])
            for name, part in parts.items():
                new.writestr(name, part)
        return tmp_path / "a.xlsx"

    return file


FORMULA = [["a", "b"], [1, "=A2-1"], [2, 5]]
NO_RESULT = r"<v ?/>|<v></v>"
CALCULATED = (' fullCalcOnLoad="1"', "")


@pytest.mark.parametrize("flag", ['"1"', '"true"'])
@pytest.mark.parametrize("form", ["General", "yyyy-mm-dd"])
@pytest.mark.parametrize("result", ["<v>0</v>", "<v></v>", ""])
def test_a_placeholder_is_not_a_formulas_result(workbook, flag, form, result):
    edits = [(NO_RESULT, result), ('fullCalcOnLoad="1"', f"fullCalcOnLoad={flag}")]
    with refused("workbook.no_result", cell="B2"):
        read_table(workbook(FORMULA, formats={"B2": form}, edits=edits))


def test_a_calculated_zero_or_blank_is_read(workbook):
    path = workbook(FORMULA, edits=[(NO_RESULT, "<v>0</v>"), CALCULATED])
    assert read_table(path)["b"].tolist() == [0, 5]
    path = workbook(FORMULA, edits=[('<c r="B2"', '<c r="B2" t="str"')])
    np.testing.assert_equal(read_table(path)["b"].to_numpy(), [np.nan, 5])


def test_each_merged_cell_has_the_value(workbook):
    rows = [
        ["id", "group", "a", "b"],
        ["u", "ill", 1, None],
        ["v", None, 2, 3],
        ["w", "well", 4, 5],
    ]
    table = read_table(workbook([["My study"], *rows], merged=["A1:D1", "B3:B4", "C3:D3"]))
    assert table.to_dict("list") == {
        "id": ["u", "v", "w"],
        "group": ["ill", "ill", "well"],
        "a": [1, 2, 4],
        "b": [1, 3, 5],
    }


def test_merged_names_of_groups_of_columns_are_not_the_header(workbook):
    rows = [["id", "Lipids", None, "Sugars", None], [None, "a", "b", "c", "d"]]
    rows += [["u", 1, 2, 3, 4], ["v", 5, 6, 7, 8]]
    with warned("header.title", line=2):
        table = read_table(workbook(rows, merged=["A1:A2", "B1:C1", "D1:E1"]))
    assert table.iloc[0].to_dict() == {"id": "u", "a": 1, "b": 2, "c": 3, "d": 4}


def test_a_merge_to_the_sheets_edge_adds_no_cells(workbook):
    path = workbook([["a", "b"], [1, 2], [3]], merged=["B2:B3"], edits=[("B2:B3", "B2:XFD1048576")])
    assert read_table(path).to_dict("list") == {"a": [1, 3], "b": [2, 2]}


@pytest.mark.parametrize("place", ["XFD1", "XFD7", "XFD1048576", "ZZ2"])
def test_a_far_stray_cell_does_not_widen_the_sheet(workbook, place):
    path = workbook([["a", "b"], *([k, 2 * k] for k in range(50))], more={place: "x"})
    with warned("workbook.far", count=1, cells=[place]):
        assert read_table(path).to_dict("list") == {"a": [*range(50)], "b": [*range(0, 100, 2)]}


def test_a_blank_or_only_formatted_cell_is_no_stray(workbook):
    path = workbook([["a", "b"], [1, 2]], more={"XFD1": " "}, formats={"XFD2": "0.0"})
    assert read_table(path).to_dict("list") == {"a": [1], "b": [2]}


def test_an_empty_workbook(workbook):
    with refused("header.empty"):
        read_table(workbook([]))


def test_spaces_as_r_writes_them(write):
    path = write('"x" "y" "100.5" "200.5"\n"1" 1 1 144 822\n"2" 2 1 947 249\n', "table.txt")
    with warned("header.short"):
        assert read_image(path).X.tolist() == [[144, 822], [947, 249]]


def test_a_spot_list_between_spaces(write, imzml):
    spots = "# X-pos Y-pos spot-name region\n0 0 R00X001Y001 left side\n50 0 R00X002Y001 right\n"
    spots += "0 50 R00X001Y002 left side\n50 50 R00X002Y002 right\n"
    pixels = read_pixels(imzml(), annotations=write(spots, "spots.txt"))
    assert pixels.obs["region"].tolist() == ["left side", "right"] * 2


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], deadline=None)
@given(
    st.lists(st.lists(st.text('a1é,;\t"\n', max_size=4), max_size=4), max_size=8),
    st.sampled_from(",;\t"),
    st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_cells_and_their_lines_come_back_as_written(write, rows, separator, quoting):
    content, expected = io.StringIO(), {}
    content.write(f"sep={separator}\n")
    for row in rows:
        if "".join(row).strip():
            expected[content.getvalue().count("\n") + 1] = row
        csv.writer(content, delimiter=separator, quoting=quoting).writerow(row)
    found = read_cells(write(content.getvalue()), cells.Reading())
    assert dict(zip(found.lines, found.head(8), strict=True)) == expected
    assert found.rows.extent.tolist() == list(map(cells.extent, expected.values()))


@pytest.mark.parametrize("options", [{}, {"sep": ";", "decimal": ","}, {"quoting": csv.QUOTE_ALL}])
def test_a_table_of_many_batches_is_exact(tmp_path, options):
    rng = np.random.default_rng(0)
    table = (
        pd.DataFrame(rng.lognormal(0, 9, (4000, 20)) - 1).add_prefix("m").mask(lambda t: t > 1e7)
    )
    table = table.assign(code=[f"{k:04}" for k in range(4000)], n=rng.integers(-5, 5, 4000))
    table.to_csv(tmp_path / "a.csv", index=False, **options)
    pd.testing.assert_frame_equal(read_table(tmp_path / "a.csv"), table, check_exact=True)


@pytest.mark.parametrize("ending", [".csv", ".cr.csv", ".csv.gz", ".parquet"])
@pytest.mark.parametrize(
    ("limit", "kind", "fits"), [("MOST_PIXELS", "rows", 101), ("MOST_VALUES", "cells", 303)]
)
def test_rows_and_cells_are_limited(tmp_path, monkeypatch, ending, limit, kind, fits):
    table, path = pd.DataFrame(1, range(100), list("abc")), tmp_path / f"a{ending}"
    if ending == ".parquet":
        table.to_parquet(path)
    else:
        table.to_csv(path, index=False, lineterminator="\r" if ending == ".cr.csv" else "\r\n")
    monkeypatch.setattr(_guard, limit, fits)
    assert read_table(path).shape == (100, 3)
    monkeypatch.setattr(_guard, limit, fits - 4)
    monkeypatch.delattr(parquet.ParquetFile, "read")  # the refusal comes before these
    monkeypatch.delattr(text, "text_encoding")
    with refused(f"limit.{kind}", most=fits - 4):
        read_table(path)


def test_the_values_in_parquets_lists_count(tmp_path, monkeypatch):
    parquet.write_table(pa.table({"a": [[1] * 500] * 2}), tmp_path / "a.parquet")
    monkeypatch.setattr(_guard, "MOST_VALUES", 999)
    with refused("limit.cells", count=1000):
        read_table(tmp_path / "a.parquet")


def test_a_sheet_is_limited_by_the_rectangle_that_it_fills(workbook, monkeypatch):
    monkeypatch.setattr(_guard, "MOST_SHEET_CELLS", 399)
    with refused("limit.cells", count=400):
        read_table(workbook([[None] * k + [1] for k in range(20)]))


def test_short_rows_under_a_long_header_are_limited(write, monkeypatch):
    monkeypatch.setattr(_guard, "MOST_VALUES", 1000)
    with refused("limit.cells", count=102 * 50):
        read_table(write("a,b" + "," * 100 + "\n" + "1,2\n" * 50))


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_large_file_is_refused_before_it_is_held(write, monkeypatch, pack):
    path = write(pack(b"1,1\n" * 250_000) * 41)
    monkeypatch.setattr(_guard, "MOST_PIXELS", 10_000_000)
    tracemalloc.start()
    try:
        with refused("limit.rows"):
            read_table(path)
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()
