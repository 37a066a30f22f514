import gzip
import pickle
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from expect import found, refused, warned
from msibook import InputError, read_table
from msibook.io import _guard

pytestmark = pytest.mark.filterwarnings("error::msibook.InputWarning")

CLEAN = "id,x,y,site,mass\n007,1,2,Köln,1234.5\n012,2,2,Zürich,\n013,3,2,Köln,-0.25\n"
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
EXPECTED = pd.DataFrame(
    {
        "id": ["007", "012", "013"],
        "x": [1, 2, 3],
        "y": [2, 2, 2],
        "site": ["Köln", "Zürich", "Köln"],
        "mass": [1234.5, np.nan, -0.25],
    }
)
ORDINARY = {
    "comma": CLEAN,
    "semicolon": CLEAN.replace(",", ";"),
    "tab": CLEAN.replace(",", "\t"),
    "decimal commas": GERMAN,
    "decimal commas and tabs": GERMAN.replace(";", "\t"),
    "quoted decimal commas": CLEAN.replace("1234.5", '"1234,5"').replace("-0.25", '"-0,25"'),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\u202f234"),
    "thousands apostrophes": CLEAN.replace("1234", "1'234"),
    "exponents": CLEAN.replace("1234.5", "1.2345E+03"),
    "minus in an exponent": CLEAN.replace("1234.5", "12345e\u22121"),
    "signs": CLEAN.replace("-", "\u2212").replace("1234", "+1234"),
    "utf-8 mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line ending": CLEAN.strip(),
    "title": "My study\n\n" + CLEAN,
    "padded title": "My study;;;;\n" + GERMAN,
    "comments": '# made by, "me\n# a;b;c\n' + CLEAN,
    "commented header": "# " + CLEAN,
    "sep line": "sep=;\n" + GERMAN,
    "empty rows": "\n,,,,\n" + CLEAN.replace("\n012", "\n\n,,,,\n012") + ",,,,\n",
    "empty columns": "".join(f",{line.replace(',', ',,', 1)},,\n" for line in CLEAN.split()),
    "separator ends the rows": CLEAN.replace("\n", ",\n").replace("mass,", "mass"),
    "capital and spaced x": CLEAN.replace("x,y", "X, y "),
    "spaces round cells": CLEAN.replace(",", " , "),
    "all quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.split()),
    "accents stored apart": CLEAN.replace("ö", "o\u0308"),
    "end-of-file mark": CLEAN + "\x1a",
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    **{word: CLEAN.replace("ich,", f"ich,{word}") for word in ("NA", "n/a", "#N/A", "NaN", " ")},
}


@pytest.mark.parametrize("form", ORDINARY)
def test_ordinary_file_equals_the_clean_one(write, form):
    pd.testing.assert_frame_equal(read_table(write(ORDINARY[form])), EXPECTED)


@pytest.mark.parametrize(
    ("content", "kind", "values"),
    [
        (CLEAN.encode("cp1252"), "text.windows", {"line": 2, "text": "07,1,2,Köln,1234."}),
        ("Study 12, exported today\n" + CLEAN, "header.title", {"line": 2}),
        ("Who,Where,Where,,What\n" + CLEAN, "header.title", {"line": 2}),
        (CLEAN + "# the end\n", "header.comments", {"count": 1, "line": 5}),
        (CLEAN.replace("3,2,Köln", "3,2,köln "), "labels.merged", {"count": 1}),
        (CLEAN.replace("3,2,Köln", "3,2,Köln "), "labels.merged", {"count": 1}),
        (CLEAN.replace("3,2,Köln", "3,2,Köln."), "labels.merged", {"count": 1}),
    ],
)
def test_adjusted_file_equals_the_clean_one_with_one_warning(write, content, kind, values):
    with warned(kind, **values) as caught:
        pd.testing.assert_frame_equal(read_table(write(content)), EXPECTED)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(
    ("content", "kind", "values"),
    [
        ("", "header.empty", {}),
        ("a,b\n", "header.no_rows", {}),
        ("a,b,a\n1,2,3\n", "header.repeated_name", {"names": ["a"]}),
        ("a,b,c\n1,2,3\n4,5\n", "header.ragged", {"line": 3, "count": 2}),
        ("a,b,c\n1,2,3\n4,5,6,7\n8,9,1\n", "header.ragged", {"line": 3, "count": 4}),
        ("x,y,a\n1,1,2,5\n2,1,3,5\n", "header.ragged", {"line": 2, "count": 4}),
        ('a,b\n"open,2\n3,4\n', "text.open_quote", {"line": 2}),
        ("a,b\n1,2\na,b\n3,4\n", "header.repeated", {"line": 3}),
        ("734.5\n760.5\n", "header.only_numbers", {"line": 1}),
        ("4,1,2\n5,3,1\n", "header.only_numbers", {"line": 1}),
        ("x|y|a\n1|2|3\n", "header.unsplit", {}),
        (b"a,b\n\x00\x01\x02,3\n", "text.not_text", {}),
        (b"a,b\n" + b"1,2\n" * 200 + b"\x00,3\n", "text.not_text", {}),
        (b"a,b\n\x81,3\n", "text.not_text", {}),
        (b"\xd0\xcf\x11\xe0" + bytes(50), "table.old_workbook", {}),
        (b"PK\x03\x04 broken", "file.damaged", {"form": "an Excel workbook (.xlsx)"}),
        (b"\x1f\x8b broken", "file.damaged", {"form": "a table"}),
        ("<!DOCTYPE html>\n<html>", "table.markup", {}),
    ],
)
def test_broken_or_ambiguous_file_is_refused(write, content, kind, values):
    path = write(content)
    with refused(kind, path=path, **values):
        read_table(path)


@pytest.mark.parametrize(
    ("content", "kind", "cell"),
    [
        ("a,b\nu,1\nv,2\nTotal,3\n", "cell.summary", (4, "a", "Total")),
        ("a,b\nu,1\nv,2\nTotal,3\nMean,1.5\n", "cell.summary", (4, "a", "Total")),
        ("a;b\nu;1,5\nv;2.5\n", "cell.other_mark", (2, "b", "1,5")),
        ("a\tb\nu\t1,234\nv\t987\n", "cell.doubtful_mark", (2, "b", "1,234")),
        ("a;b\nu;1.234\nv;987\n", "cell.doubtful_mark", (2, "b", "1.234")),
    ],
)
def test_a_refusal_names_the_cell(write, content, kind, cell):
    path = write(content)
    with refused(kind, path=path) as caught:
        read_table(path)
    found(caught.value, "cell.place", line=cell[0], column=cell[1], text=cell[2])


@pytest.mark.parametrize(
    ("content", "shown"),
    [("a,b\nМосква,1\n".encode("cp1251"), "Ìîñêâà"), ("a\nKöln\n".encode() + b"\xe9\n", "KÃ¶ln")],
)
def test_another_or_a_mixed_encoding_shows_in_the_warning(write, content, shown):
    with warned("text.windows", line=2) as caught:
        read_table(write(content))
    assert shown in caught[0].message.values["text"]


def test_the_only_accent_may_come_late(write):
    text = "a,b\n" + "u,1\n" * 80_000 + "é,2\n"
    assert read_table(write(text))["a"].iloc[-1] == "é"
    with warned("text.windows", line=80_002):
        assert read_table(write(text, encoding="cp1252"))["a"].iloc[-1] == "é"


@pytest.mark.parametrize("name", ["MZ", "BMI", "ID3", "PAR1", "OTTO", "charset=koi8-r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le"])
def test_a_name_is_not_taken_for_the_signature_of_a_format(write, name, encoding):
    table = read_table(write(f"{name},x (µm)\n1,2\n3,4\n", encoding=encoding))
    assert table.to_dict("list") == {name: [1, 3], "x (µm)": [2, 4]}


def test_a_comma_in_the_title_is_not_the_separator(write):
    table = read_table(write("Run 3, May\nx;734,5\n1;2,5\n2;3,5\n"))
    assert table.to_dict("list") == {"x": [1, 2], "734,5": [2.5, 3.5]}
    assert read_table(write("id,lineage\nu,a;b\nv,a;c\n"))["lineage"].tolist() == ["a;b", "a;c"]


def test_a_header_that_may_be_data_is_pointed_out(write):
    with warned("header.title", line=2):
        read_table(write("id,,\nu,1,2\nv,3,4\n"))


@pytest.mark.parametrize(
    ("content", "columns"),
    [
        ("#id,group\nu,a\nv,b\n", {"id": ["u", "v"], "group": ["a", "b"]}),
        ("#made,today\nid,n\nu,2\n", {"id": ["u"], "n": [2]}),
        ("id,n\n#1,\n#2,3\n", {"id": ["#1", "#2"]}),
        ("Sample name\nmouse 1\nmouse 2\n", {"Sample name": ["mouse 1", "mouse 2"]}),
    ],
)
def test_headers_and_ids_that_resemble_something_else(write, content, columns):
    assert read_table(write(content))[list(columns)].to_dict("list") == columns


def test_options_settle_doubts(write):
    path = write("a\tb\nu\t1,234\nv\t987\n")
    assert read_table(path, decimal=",")["b"].tolist() == [1.234, 987]
    assert read_table(path, decimal=".")["b"].tolist() == [1234, 987]
    assert (
        read_table(write("a\nМосква\n", encoding="cp1251"), encoding="cp1251")["a"][0] == "Москва"
    )
    assert list(read_table(write("p,q\n9,4\n1,2\n"), header_line=2)) == ["9", "4"]


@pytest.mark.parametrize(
    ("content", "values"),
    [
        ('a,b\n0.5,"1,234"\n1,987\n', [1234, 987]),
        ('a,734.5\n1,"1,234"\n2,987\n', [1234, 987]),
        ("a;b\n0,5;1.234\n1;987\n", [1234, 987]),
        ("a;b\n0.5;1.234\n1;987\n", [1.234, 987]),
        ("a;b\n1;1,234\n2;987\n", [1.234, 987]),
        ("mz\n734,569\n760,5\n", [734.569, 760.5]),
    ],
)
def test_rest_of_the_file_shows_what_a_mark_means(write, content, values):
    assert read_table(write(content)).iloc[:, -1].tolist() == values


@pytest.mark.parametrize(
    ("name", "labels"),
    [
        ("code", ["007", "12"]),
        ("barcode", ["12345678901234567891", "12345678901234567892"]),
        ("Sample ID", ["1.1", "1.10"]),
        ("well", ["1E5", "2E3"]),
        ("treatment", ["None", "Na"]),
        ("mouse", ["#1", "#2"]),
        ("file", ["a.csv", "A.csv"]),
        ("name", ["=SUM(A1)", "<script>$x$"]),
    ],
)
def test_text_stays_text(write, name, labels):
    assert read_table(write(f"{name},n\n{labels[0]},1\n{labels[1]},2\n"))[name].tolist() == labels


def test_stray_word_among_numbers_is_pointed_out(write):
    with warned("cell.place", line=3, column="b", text="<LOD"):
        assert read_table(write("a,b\n1,2\n2,<LOD\n3,4\n"))["b"].tolist() == ["2", "<LOD", "4"]


def test_row_names_of_pandas_and_r(write):
    assert read_table(write(",a\nu,1\nv,2\n")).to_dict("list") == {"index": ["u", "v"], "a": [1, 2]}
    with warned("header.short"):
        table = read_table(write("a\tb\nu\t1\t3\nv\t2\t4\n"))
    assert table.to_dict("list") == {"index": ["u", "v"], "a": [1, 2], "b": [3, 4]}


def test_spectra_headed_by_their_axis(write):
    assert list(read_table(write("0.5,0.6,0.7\n9,1,4\n"))) == ["0.5", "0.6", "0.7"]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ",")]),
)
def test_every_number_comes_back_exactly(write, numbers, marks):
    table = pd.DataFrame({"a": 0.5, "b": numbers})
    text = table.to_csv(sep=marks[0], decimal=marks[1], index=False)
    assert read_table(write(text))["b"].tolist() == numbers


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    book.save(path)
    return book


def test_excel_and_parquet(tmp_path):
    EXPECTED.to_excel(tmp_path / "a.xlsx", index=False, startrow=2, startcol=1)
    EXPECTED.set_index("id").rename(columns={"x": "X"}).to_parquet(tmp_path / "a.parquet")
    for name in ("a.xlsx", "a.parquet"):
        pd.testing.assert_frame_equal(read_table(tmp_path / name), EXPECTED)


def test_parquet_labels_are_merged_and_keep_their_order(tmp_path):
    labels = pd.Categorical(["Tumor", "tumor ", "Tumor", "Skin"], ["Tumor", "Skin", "tumor "])
    pd.DataFrame({"tissue": labels}).to_parquet(tmp_path / "a.parquet")
    with warned("labels.merged", count=1):
        tissue = read_table(tmp_path / "a.parquet")["tissue"]
    assert list(tissue.cat.categories) == ["Tumor", "Skin"]
    assert tissue.tolist() == ["Tumor", "Tumor", "Tumor", "Skin"]


def test_excel_sheets_numbers_and_ids(tmp_path):
    path = tmp_path / "a.xlsx"
    book = workbook(path, Cover=[["Notes"]], Data=[["id", 734.569], [7, 1.234], [12, 987]])
    for cell in ("A2", "A3"):
        book["Data"][cell].number_format = "000"
    book.save(path)
    with warned("workbook.sheets", count=2, sheet="Data"):
        assert read_table(path).to_dict("list") == {"id": ["007", "012"], "734.569": [1.234, 987]}
    assert read_table(path, sheet="Data").shape == (2, 2)
    with refused("workbook.no_sheet", sheet="Nope"):
        read_table(path, sheet="Nope")


def test_formulas_are_not_run_nor_taken_for_blanks(tmp_path):
    workbook(tmp_path / "a.xlsx", Data=[["a", "b"], [1, "=A2*2"]])
    with refused("workbook.no_result", cell="B2"):
        read_table(tmp_path / "a.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "a.xlsx") as old,
        zipfile.ZipFile(tmp_path / "b.xlsx", "w") as new,
    ):
        for name in old.namelist():
            text = old.read(name).replace(b"<v />", b"<v>9</v>").replace(b"<v></v>", b"<v>9</v>")
            new.writestr(name, text)
    assert read_table(tmp_path / "b.xlsx")["b"].tolist() == [9]


def test_workbook_with_entities_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as archive:
        archive.writestr("xl/workbook.xml", '<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>')
    with refused("workbook.entities"):
        read_table(tmp_path / "a.xlsx")


def test_a_pickle_is_never_loaded(write, tmp_path):
    class Marker:
        def __reduce__(self):
            return (tmp_path / "ran").touch, ()

    for name in ("a.pkl", "a.csv", "a.xlsx", "a.parquet"):
        with pytest.raises(InputError):
            read_table(write(pickle.dumps(Marker()), name))
    assert not (tmp_path / "ran").exists()


def test_size_limit_holds_after_unpacking(write, tmp_path, monkeypatch):
    text = "a,b\n" + "1,2\n" * 9000
    read_table(write(text)).to_excel(tmp_path / "a.xlsx")
    monkeypatch.setattr(_guard, "MOST_BYTES", 30_000)
    for path in (write(text), write(gzip.compress(text.encode()), "a.gz"), tmp_path / "a.xlsx"):
        with refused("limit.bytes", most=30_000):
            read_table(path)


def test_wrong_paths(tmp_path):
    for path, kind in (
        (tmp_path / "no.csv", "missing"),
        (tmp_path, "is_folder"),
        (3, "not_a_path"),
    ):
        with refused(f"file.{kind}"):
            read_table(path)
