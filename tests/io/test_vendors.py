"""Each declared layout, and what is said or asked about a table in no known layout."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

from expect import found, refused, warned
from msibook import read_table, taxon_markers
from msibook.io import read_classes, read_cohort, read_isolates, read_pixels
from msibook.io._tables.layouts import KNOWN
from msibook.io._tables.names import as_paths
from msibook.workflow import write_example

pytestmark = pytest.mark.filterwarnings(
    "error::msibook.InputWarning", "ignore:.*(kept as text|under the header name no sample)"
)

IDS, A, B = "S1,S2,S3,S4", "10.5,20,30,40", "11,21.5,31,41"
VALUES = {"S1": [10.5, 11], "S2": [20, 21.5], "S3": [30, 31], "S4": [40, 41]}
SAMPLES = "sample,kind\nS3,v\nS1,u\nS2,u\nS4,v\n"
PLAIN = "sample,gly,tau\nS1,10.5,11\nS2,20,21.5\nS3,30,31\nS4,40,41\n"
NAMES, MASSES = ["gly", "tau"], ["200.1", "300.2"]


def each(form):
    return ",".join(form.format(name) for name in IDS.split(","))


# The text, the header's line, the column of names, and the names.
EXPORTS = {
    "MS-DIAL": (
        ",,,,Class,u,u,v,v,u,u\n,,,,Injection order,1,2,3,4,NA,NA\n"
        ",,,,Batch ID,1,1,1,1,Average,Stdev\n"
        f"Alignment ID,Average Rt(min),Average Mz,Fill %,MS/MS spectrum,{IDS},u,u\n"
        f"0,1.5,200.1,1,,{A},15,7\n1,2.5,300.2,0.5,,{B},16,7\n",
        *(4, "Average Mz", MASSES),
    ),
    "Metabolon": (
        f",,,,CLIENT_IDENTIFIER,a,b,c,d\n,,,,SAMPLE_NAME,{IDS}\n,,,,GROUP NUMBER,1,1,2,2\n"
        ",,,,AMOUNT,5.1,5.3,4.9,5\n"
        "PATHWAY SORTORDER,BIOCHEMICAL,RI,MASS,Group HMDB,u,u,v,v\n"
        f"1,gly,1375,76.04,H1,{A}\n2,tau,690,124.01,H2,{B}\n",
        *(5, "BIOCHEMICAL", NAMES),
    ),
    "Progenesis QI": (
        ",,,Normalised abundance,,,,Raw abundance,,,,,\n,,,u,,v,,u,,v,,,\n"
        f"Compound,m/z,Minimum CV%,{IDS},{IDS},Accepted Compound ID,Score\n"
        f"gly,200.1,3.5,{A},1,2,3,4,750,40.5\ntau,300.2,4.5,{B},5,6,7,8,1123,38\n",
        *(3, "Compound", NAMES),
    ),
    "MetaboScape": (
        f"SHARED_NAME,FEATURE_ID,RT,PEPMASS,CCS,MaxIntensity,kind_u_MeanIntensity,{IDS}\n"
        f"1,40,243.6,200.1,150.5,40,15.25,{A}\n2,57,371.4,300.2,160.5,41,16.25,{B}\n",
        *(1, "PEPMASS", MASSES),
    ),
    "MZmine": (
        f"row ID,row m/z,{each('{}.mzML Peak height')},{each('{}.mzML Peak area')},\n"
        f"1,200.1,1,2,3,4,{A},\n2,300.2,5,6,7,8,{B},\n",
        *(1, "row m/z", MASSES),
    ),
    "XCMS": (
        f",mz,mzmin,rt,npeaks,u,v,{IDS},isotopes,adduct,pcgroup\n"
        f"1,200.1,200,60.5,4,2,2,{A},,[M+H]+,1\n2,300.2,300,90.5,3,2,1,{B},,,2\n",
        *(1, "mz", MASSES),
    ),
    "MetaboAnalyst": (f"Sample,{IDS}\nLabel,0,0,1,1\ngly,{A}\ntau,{B}\n", 1, "Sample", NAMES),
    "Biocrates": (
        "#MetIDQ Concentration [uM],,,,,,,\nPlate Bar Code,Sample Identification,Well Position,"
        "Measurement Time,gly,gly Status,tau,tau Status\n"
        ",,,Class,aminoacids,,amines,\n,,,LOD (calc.) 1027/2 [uM],4.7,,0.3,\n"
        + "".join(f"1027,{n},{n[1]},noon,{a},Valid,{b},< LOD\n" for n, (a, b) in VALUES.items()),
        *(2, None, NAMES),
    ),
    "other peak lists": (
        f"RT [min],m/z meas.,{IDS}\n4.06,200.1,{A}\n6.19,300.2,{B}\n",
        *(1, "m/z meas.", MASSES),
    ),
}
ISA = "Source Name\tTerm Source REF\tSample Name\tFactor Value[Group]\tTerm Source REF\tUnit\t" + (
    "Factor Value[Dose]\tUnit\n"
    + "".join(f"rat {n}\tTAX\tS{n}\t{'uv'[n > 2]}\tEFO\t\t5\tmg\n" for n in (4, 3, 2, 1))
)


def workbook(path, **sheets):
    with pd.ExcelWriter(path) as book:
        for name, text in sheets.items():
            rows = pd.DataFrame(csv.reader(io.StringIO(text)))
            rows.to_excel(book, sheet_name=name, header=False, index=False)
    return path


@pytest.fixture
def classes(write):
    def read(table, samples=SAMPLES, label="kind", **options):
        first = write(table, "features.csv") if isinstance(table, str) else table
        return read_classes([first, write(samples, "samples.csv")], label=label, **options)

    return read


def check(study, names=NAMES):
    assert study.features.T.to_dict("list") == VALUES
    assert list(study.features) == names and list(study.labels) == list("uuvv")


def test_every_declared_layout_has_an_example():
    assert {known.program for known in KNOWN} == {*EXPORTS, "ISA-Tab"}


@pytest.mark.parametrize("form", ["csv", "xlsx", "swapped case", "decimal commas", "header given"])
@pytest.mark.parametrize("program", EXPORTS)
def test_a_declared_layout(classes, tmp_path, program, form):
    text, line, column, names = EXPORTS[program]
    options = {"header_line": line} if form == "header given" else {}
    if form == "swapped case":
        lines = text.splitlines(keepends=True)
        kept = [*VALUES, *NAMES]
        cells = lines[line - 1].split(",")
        cells = [own if own.startswith(tuple(kept)) else own.swapcase() for own in cells]
        text = "".join([*lines[: line - 1], ",".join(cells), *lines[line:]])
        column = column and column.swapcase()
    if form == "decimal commas":
        text = text.replace(",", ";").replace("10.5", "10,5").replace("21.5", "21,5")
    study = classes(workbook(tmp_path / "a.xlsx", Data=text) if form == "xlsx" else text, **options)
    check(study, names)
    read = study.read[0]
    assert (read["layout"], read["header_line"], read["name_column"]) == (program, line, column)
    assert read["sheet"] == ("Data" if form == "xlsx" else None)
    assert study.sources[0] in study.summary()
    found(study.sources[0], "read.header_line", value=line)


def test_rows_above_the_header_describe_the_samples(write, classes):
    text = EXPORTS["Metabolon"][0]
    study = read_classes(write(text), label="GROUP NUMBER")
    assert study.features.T.to_dict("list") == VALUES and list(study.labels) == [1, 1, 2, 2]
    assert study.unused == ["CLIENT_IDENTIFIER", "SAMPLE_NAME", "AMOUNT"]
    assert study.read[0]["id_column"] == "SAMPLE_NAME"
    assert read_table(write(text))["AMOUNT"].tolist() == [5.1, 5.3, 4.9, 5]
    study = classes(text, "tube,kind\nd,v\nc,v\nb,u\na,u\n")
    assert study.features["tau"].to_dict() == {"a": 11, "b": 21.5, "c": 31, "d": 41}


@pytest.mark.parametrize("label", [",,{}", "{},,"])
@pytest.mark.parametrize("header", ["Analyte,Mode", "Biochemical,Platform"])
def test_the_same_wherever_their_labels_are_and_under_any_header(classes, label, header):
    rows = {"Sample name": IDS, "ARM": "1,1,2,2", "DAY": "1,2,1,2"}
    text = "".join(f"{label.format(name)},{cells}\n" for name, cells in rows.items())
    study = classes(f"{text}{header},Note,u,u,v,v\ngly,neg,a,{A}\ntau,neg,b,{B}\n")
    check(study)
    assert study.read[0]["name_column"] == header.split(",")[0]
    assert {"ARM", "DAY"} < set(study.unused)


def test_a_known_layout_whose_columns_were_moved(classes):
    text = f"PEPMASS,RT,{IDS},FEATURE_ID,MaxIntensity\n200.1,5.5,{A},1,40\n300.2,6.5,{B},2,41\n"
    check(classes(text), MASSES)


def test_long_numbers_as_ids_in_a_later_column_under_a_line_of_limits(classes):
    text = (
        PLAIN.replace("sample", "tube id").replace("\nS", "\n1000").replace("\n", "\n,0.1,0.2\n", 1)
    )
    with warned("header.notes", lines=[2]):
        study = classes(text, "name,code,kind\na,10002,u\nb,10001,u\nc,10004,v\nd,10003,v\n")
    assert study.features["tau"].to_dict() == {"10001": 11, "10002": 21.5, "10003": 31, "10004": 41}


def test_a_title_beside_the_rows_above_the_header(classes):
    check(classes("Project 7" + EXPORTS["Metabolon"][0]))


def test_one_block_of_abundances_is_read_and_named(classes):
    text = EXPORTS["Progenesis QI"][0]
    found(classes(text).sources[0], "read.block", value="Normalised abundance")
    raw = classes(text.replace("Normalised abundance", "Other"))
    assert raw.features["gly"].tolist() == [1, 2, 3, 4] and raw.read[0]["block"] == "Raw abundance"


def test_blocks_whose_columns_were_moved_are_refused(classes):
    rows = [line.split(",") for line in EXPORTS["Progenesis QI"][0].splitlines()]
    with refused("turned.blocks", block="Normalised abundance"):
        classes("".join(",".join([row[0], *row[:0:-1]]) + "\n" for row in rows))


def test_remarks_beside_the_samples_of_a_known_layout(classes):
    check(classes(EXPORTS["Metabolon"][0].replace("\n", ",fine\n")))


def test_units_under_a_header_whose_ids_come_last(classes):
    rows = "".join(f"{a},{b},{name}\n" for name, (a, b) in VALUES.items())
    with warned("header.notes", lines=[2]):
        check(classes("gly,tau,sample\nmM,mM,\n" + rows))


def test_an_isa_sample_table(write, classes):
    study = classes(PLAIN, ISA, label="Factor Value[Group]")
    check(study)
    assert (study.read[1]["layout"], study.read[1]["id_column"]) == ("ISA-Tab", "Sample Name")
    table = read_table(write(ISA))
    assert list(table) == [
        "Source Name",
        "Sample Name",
        "Factor Value[Group]",
        "Factor Value[Dose]",
    ]
    assert table.loc[0].tolist() == ["rat 4", "S4", "v", 5]


@pytest.mark.parametrize("text", [PLAIN, f"Compound,m/z,RT,{IDS}\ngly,76.1,1,{A}\ntau,126.1,2,{B}"])
def test_lines_of_missing_values_above_the_header_are_empty(classes, text):
    line = ",".join(["NA"] * len(text.splitlines()[0].split(","))) + "\n"
    study = classes(line * 2 + text)
    check(study)
    assert study.read[0]["header_line"] == 3


def test_merged_cells_above_the_header_are_a_title(write):
    with warned("header.title", line=2):
        assert list(read_table(write("Who,What,What\n" + PLAIN))) == ["sample", *NAMES]


@pytest.mark.parametrize(
    "notes",
    [
        [",mmol/l,mmol/l"],
        [",acid,amine", ",0.1,0.2"],
        [",0.1,0.2"],
        ["LOD,0.1,0.2"],
        ["Class,acid,amine", "Detection limit,0.1,0.2"],
        ["#q2:types,numeric,numeric"],
    ],
)
def test_lines_under_the_header_that_are_no_samples(classes, notes):
    with warned("header.notes", lines=list(range(2, 2 + len(notes)))):
        check(classes(PLAIN.replace("\n", "\n".join(["", *notes, ""]), 1)))


def test_a_blank_in_another_column_of_ids_loses_no_row(write):
    assert read_table(write("n,parent id\n1,\n2,1\n"))["n"].tolist() == [1, 2]


def test_a_later_sample_without_an_id_is_refused(classes):
    with refused("ids.blank", row=2):
        classes(PLAIN.replace("S2", ""))


def test_a_row_without_a_name_is_no_feature(classes):
    with warned("turned.nameless", lines=[3]):
        check(classes(f"name,{IDS}\ngly,{A}\n,1,2,1,2\ntau,{B}\n"))


def test_a_number_for_each_class_is_no_feature_unless_named(classes):
    text = f"name,{IDS}\narm,1,1,2,2\ngly,{A}\ntau,{B}\n"
    with warned("classed.copies", names=["arm"]):
        check(classes(text))
    assert list(classes(text, features=["arm", "gly"]).features) == ["arm", "gly"]


def test_an_unknown_column_of_numbers_is_no_sample_and_no_name(classes):
    text = f"no,drift,{IDS}\n1,243.6,{A}\n2,371.4,{B}\n"
    with refused("join.unmatched", id="drift"):
        classes(text)
    with warned("join.extra", ids=["drift"]):
        check(classes(text, shared_only=True), ["feature 1", "feature 2"])
    text = f"drift,{IDS}\n200.1,{A}\n300.2,{B}\n"
    with refused("turned.no_names", names=["drift", *VALUES]):
        classes(text)
    check(classes(text, name_column="drift"), MASSES)
    check(classes(text.replace("drift", "ppm")), MASSES)


def test_a_feature_without_a_name_has_its_mz(classes):
    check(classes(f"name,mass_to_charge,{IDS}\ngly,200.1,{A}\n,300.2,{B}\n"), ["gly", "300.2"])


def test_a_measurement_names_no_feature_unless_asked(classes):
    text = f"RT,CCS,{IDS}\n243.6,150.5,{A}\n371.4,160.5,{B}\n"
    with refused("turned.no_names", names=["RT", "CCS", *VALUES]):
        classes(text)
    check(classes(text, name_column="ccs"), ["150.5", "160.5"])
    with refused("turned.no_column", name="mass"):
        classes(text, name_column="mass")


LATER = "Sample ID,File,kind\n,S1,u\nD1,S2,u\nD2,S3,v\nD3,S4,v\n"


@pytest.mark.parametrize("id_column", [None, "file", "index", {"samples.csv": "File"}])
def test_ids_under_another_name_in_a_later_column(classes, id_column):
    study = classes(PLAIN.replace("sample", ""), LATER, id_column=id_column)
    check(study)
    assert [read["id_column"] for read in study.read] == ["index", "File"]


def test_two_columns_that_hold_the_ids_are_asked_about(classes):
    samples = "n,own,partner,kind\na,S1,S3,u\nb,S2,S4,u\nc,S3,S1,v\nd,S4,S2,v\n"
    with refused("ids.several", names=["own", "partner"]) as caught:
        classes(PLAIN, samples)
    check(classes(PLAIN, samples, id_column=caught.value.values["setting"]))


def test_small_numbers_are_not_matched_by_chance(classes):
    with refused("join.none_shared"):
        classes(PLAIN.replace("\nS", "\n"), "tube,well,kind\na,1,u\nb,2,u\nc,3,v\nd,4,v\n")


def test_wells_that_two_tables_share_are_not_taken_for_ids(classes):
    with refused("join.none_shared"):
        classes("id,well,m\nS1,A1,1\nS2,A2,2\n", "tube,well,kind\na,A2,u\nb,A1,v\n")


def test_repeated_quality_controls_are_left_out_when_asked(classes):
    text = PLAIN + "QC,1,2\nQC,3,4\n"
    with refused("ids.repeated", ids=["QC"]):
        classes(text)
    with warned("join.extra", ids=["QC"]):
        check(classes(text, shared_only=True))


KEY = "Sheet,Contents\nAreas,Peak areas\nCompounds,What each is\n"


def test_the_sheet_that_holds_the_ids_is_read(classes, tmp_path):
    book = workbook(tmp_path / "a.xlsx", Key=KEY, Areas=PLAIN, Compounds="name,n\ngly,1\ntau,2")
    study = classes(book)
    check(study)
    found(study.sources[0], "read.sheet", value="Areas")
    book = workbook(tmp_path / "b.xlsx", Key=KEY, Scaled=EXPORTS["Metabolon"][0])
    check(classes(book))


def test_several_sheets_that_hold_the_ids_are_asked_about(classes, tmp_path):
    book = workbook(tmp_path / "a.xlsx", Key=KEY, Raw=PLAIN.replace("40", "9"), Scaled=PLAIN)
    with refused("read.which_sheet", sheets=["Raw", "Scaled"]):
        classes(book)
    check(classes(book, sheet="Scaled"))
    check(classes(book, sheet={"a.xlsx": "Scaled"}))
    with warned("workbook.sheets", sheet="Scaled"):
        check(classes(workbook(tmp_path / "b.xlsx", Scaled=PLAIN, Raw=PLAIN.replace("40", "9"))))


DESCRIBED = "sample,box,kind,bmi\nS3,1,v,20.5\nS1,1,u,22\nS2,2,u,24\nS4,2,v,21\n"


@pytest.mark.parametrize("areas", [PLAIN, f"name,{IDS}\ngly,{A}\ntau,{B}\n"])
def test_the_samples_are_described_on_another_sheet(tmp_path, areas):
    sheets = {"Key": KEY + "Samples,kind\n", "Samples": DESCRIBED, "Areas": areas, "Scaled": areas}
    book = workbook(tmp_path / "a.xlsx", **sheets)
    study = read_classes(book, label="Kind", sheet="Areas")
    check(study)
    assert [read["sheet"] for read in study.read] == ["Areas", "Samples"]
    cohort = read_cohort(book, outcome="kind", case="v", exposures="bmi", sheet="Areas")
    assert cohort.metabolites.T.to_dict("list") == VALUES
    assert cohort.outcome.to_dict() == {"S1": 0, "S2": 0, "S3": 1, "S4": 1}


def test_a_workbook_alone_asks_for_its_sheet_unless_no_sheet_has_the_column(tmp_path):
    book = workbook(tmp_path / "a.xlsx", Key=KEY, Samples=DESCRIBED, Areas=PLAIN)
    with (
        warned("workbook.sheets"),
        refused("read.which_features", sheets=["Key", "Samples", "Areas"]),
    ):
        read_classes(book, label="kind")
    with warned("workbook.sheets"), refused("roles.unknown", name="knid"):
        read_classes(book, label="knid")


def test_a_taxonomy_on_another_sheet(tmp_path):
    book = workbook(tmp_path / "a.xlsx", Areas=PLAIN, Taxa=taxonomy("Serovar", "aabc"))
    intensities, ranks = read_isolates(book, sheet="Areas")
    assert intensities.T.to_dict("list") == VALUES and list(ranks["Genus"]) == list("GGGH")


@pytest.mark.parametrize(
    "top",
    [
        f",,{IDS}\n,Arm,1,1,2,2\nSubstance,Weight,70,71,80,66\n",
        f"Sample,,{IDS}\nArm,,1,1,2,2\nSubstance,Box,7,8,9,10\n",
        f"Sample,Mode,{IDS}\nArm,,u,u,v,v\nAnalyte,Mode,101,102,103,104\n",
    ],
)
def test_a_second_header_that_holds_numbers_is_no_feature(classes, top):
    with warned("turned.second_header", line=3):
        check(classes(f"{top}gly,neg,{A}\ntau,neg,{B}\n"))


def test_a_word_that_may_head_a_column_is_no_header_where_it_repeats(classes):
    check(classes(f"Type,name,{IDS}\nMetabolite,gly,{A}\nMetabolite,tau,{B}\n", name_column="name"))


def test_a_remark_in_an_unnamed_column_makes_no_second_header(classes):
    check(classes(f"name,,{IDS}\ngly,,{A}\ntau,check,{B}\n"))


def test_one_table_says_which_columns_it_took_for_samples(write):
    with warned("turned.odd_samples", names=["drift"]):
        table = read_table(write(f"name,drift,{IDS}\ngly,2.5,{A}\n"), features_in_rows=True)
    assert table.attrs["read"]["samples"] == ["drift", *VALUES]


@pytest.mark.parametrize("row", ["visit,1,2,1,2", "BMI,20.5,22.1,24,21"])
def test_a_row_that_may_describe_the_samples_is_pointed_out(classes, row):
    text = f"name,{IDS}\n{row}\ngly,{A}\ntau,{B}\n"
    with warned("roles.descriptions", names=row.split(",")[:1]):
        classes(text)
    check(classes(text, features="gly:tau"))


def test_a_retention_time_under_a_longer_name_names_no_feature(classes):
    with refused("turned.no_names"):
        classes(f"Peak RT,{IDS}\n243.6,{A}\n371.4,{B}\n")


def test_covariates_named_as_features_do_not_turn_their_table(write):
    people = write("id,gly,tau,ill\nS1,1,2,0\nS2,3,4,0\nS3,5,6,1\nS4,7,8,1\n", "people.csv")
    with refused("roles.differs", name="gly"):
        read_cohort([people, write(f"name,{IDS}\ngly,{A}\ntau,{B}\n")], outcome="ill")


def test_a_setting_is_for_one_table_among_several(classes):
    samples = "Study,May\n" + SAMPLES
    check(classes(PLAIN, samples, header_line={"samples.csv": 2}))
    check(classes("a,b,c\n" + PLAIN, header_line=2))
    with refused("read.no_file", key="other.csv"):
        classes(PLAIN, header_line={"other.csv": 2})
    with refused("ids.no_column", name="kind"):
        classes(PLAIN, id_column={"features.csv": "kind"})


def test_one_table_says_what_was_read(write):
    path = write(f"My study\n\nno,name,{IDS}\n1,gly,{A}\n2,tau,{B}\n")
    table = read_table(path, name_column="no")
    assert list(table) == ["sample", "feature 1", "feature 2"]
    read = table.attrs["read"]
    assert (read["header_line"], read["name_column"]) == (3, "no")
    table = read_table(write("tube,n\n1.5,1\n1E5,2\n"), id_column="tube")
    assert table["tube"].tolist() == ["1.5", "1E5"] and table.attrs["read"]["id_column"] == "tube"


SMOKING = ["never", "former", "current", "former", "NA", "former", "current"]
COHORT = "id,smoking,diet,dose,gly,ill\n" + "".join(
    f"P{n},{word},{['yes', 'no'][n > 4]},{n % 3 + 1},{n}.5,{n % 2}\n"
    for n, word in enumerate(SMOKING)
)


def test_an_exposure_in_words_is_coded_against_a_stated_level(write):
    cohort = read_cohort(
        write(COHORT), outcome="ill", exposures=["smoking", "diet"], metabolites="gly"
    )
    expected = {
        "smoking[current]": [0, 0, 1, 0, np.nan, 0, 1],
        "smoking[former]": [0, 1, 0, 1, np.nan, 1, 0],
        "diet[yes]": [1, 1, 1, 1, 1, 0, 0],
    }
    np.testing.assert_equal(cohort.exposures.to_dict("list"), expected)
    found(cohort.coding, "cohort.coded", name="smoking", reference="never")
    options = {"exposures": "smoking,dose", "reference": {"smoking": "Current"}}
    cohort = read_cohort(write(COHORT), outcome="ill", categorical="dose", **options)
    assert list(cohort.exposures) == ["smoking[former]", "smoking[never]", "dose[2]", "dose[3]"]


@pytest.mark.parametrize(
    ("text", "options", "kind"),
    [
        (COHORT, {"reference": {"smoking": "rarely"}}, "cohort.no_level"),
        (COHORT, {"reference": "never"}, "cohort.reference"),
        (COHORT, {"categorical": "gly"}, "cohort.not_categorical"),
        (COHORT.replace("P1,former", "P1,rarely"), {}, "cohort.not_levels"),
        (COHORT.replace("yes,2", "yes,<LOD"), {"exposures": "dose"}, "roles.not_number"),
    ],
)
def test_exposures_that_cannot_be_coded(write, text, options, kind):
    with refused(kind):
        read_cohort(
            write(text),
            **{"outcome": "ill", "exposures": "smoking", "metabolites": "gly"} | options,
        )


def taxonomy(name, cells):
    ranks = ["G,G x", "G,G x", "G,G y", "H,H z"]
    rows = zip(VALUES, ranks, cells, strict=True)
    return f"sample,Genus,Species,{name}\n" + "".join(f"{','.join(row)}\n" for row in rows)


@pytest.mark.parametrize(("name", "cells"), [("Remarks", "abcd"), ("Source", "abab")])
def test_a_column_beside_the_ranks_is_named(write, name, cells):
    files = [write(PLAIN), write(taxonomy(name, cells), "taxa.csv")]
    with warned("isolates.remarks", names=[name]):
        assert list(read_isolates(files)[1]) == ["Genus", "Species"]
    assert list(read_isolates(files, ranks=["Genus", name])[1]) == ["Genus", name]


def test_a_rank_of_an_unknown_name_is_kept(write):
    intensities, ranks = read_isolates([write(PLAIN), write(taxonomy("Serovar", "aabc"), "t.csv")])
    assert list(ranks) == ["Genus", "Species", "Serovar"]
    assert [read["id_column"] for read in intensities.attrs["read"]] == ["sample", "sample"]


def test_a_remark_on_one_spectrum_does_not_split_its_isolate(write):
    spectra = write("strain,m1\na,1\na,2\nb,3\nb,4\n")
    taxa = write("strain,Genus,Seen\na,G,dry\na,G,wet\nb,H,dry\nb,H,dry\n", "taxa.csv")
    with warned("isolates.varying", names=["Seen"]):
        assert read_isolates([spectra, taxa], isolate="strain")[1]["Genus"].tolist() == list("GGHH")


def test_a_repeated_header_among_isolates_is_named_alone(write):
    text = PLAIN.replace("S3", "sample,gly,tau\nS3")
    with refused("header.repeated", line=4) as caught:
        read_isolates([write(text), write(taxonomy("Serovar", "aabc"), "taxa.csv")])
    assert not caught.value.finding.options


def test_wildcards_that_the_prompt_did_not_expand(write, tmp_path):
    files = [write("", name) for name in ("b.imzML", "a.imzML", "a.ibd")]
    assert as_paths(tmp_path / "*.imzML") == [files[1], files[0]]


def test_row_numbers_beside_the_ids_of_isolates(write):
    intensities = '"","isolate","500.1"\n1,"b",2\n2,"a",1\n'
    files = [write(intensities), write('"","Isolate","Genus"\n1,"a","G"\n2,"b","H"\n', "t.csv")]
    intensities, ranks = read_isolates(files)
    assert intensities.join(ranks).to_dict("list") == {"500.1": [2, 1], "Genus": ["H", "G"]}
    assert intensities.attrs["joins"] == (
        "Rows were matched by column 'isolate' of table.csv and column 'Isolate' of t.csv."
    )


def test_a_lineage_in_one_column_gives_the_markers_of_its_ranks(tmp_path):
    files = write_example("markers", tmp_path)
    intensities, ranks = read_isolates(files)
    lineages = "d__Bacteria;p__" + ranks["Phylum"] + ";g__" + ranks["Genus"] + ";s__"
    qiime = pd.DataFrame({"Taxon": lineages + ranks["Species"], "Confidence": 0.9})
    qiime.rename_axis("Feature ID").to_csv(tmp_path / "taxonomy.tsv", sep="\t")
    table = taxon_markers(*read_isolates([files[0], tmp_path / "taxonomy.tsv"])).table
    assert table["rank"].value_counts().to_dict() == {"Species": 18, "Genus": 6, "Phylum": 2}
    assert table["taxon"].equals(taxon_markers(intensities, ranks).table["taxon"])


def test_isolates_in_the_header(write):
    files = [write(f"feature,{IDS}\ngly,{A}\ntau,{B}\n"), write(SAMPLES, "taxa.csv")]
    intensities, ranks = read_isolates(files)
    assert intensities.T.to_dict("list") == VALUES and list(ranks["kind"]) == list("uuvv")


def test_a_table_is_turned_if_the_label_is_a_row_and_a_total_is_no_feature(write):
    text = f"Peak,{IDS}\nDiet,u,u,v,v\nTotal ion count,1.5,2.5,3.5,4.5\ngly,{A}\ntau,{B}\n"
    study = read_classes(write(text), label="diet")
    assert study.features.T.to_dict("list") == VALUES and list(study.labels) == list("uuvv")


def test_a_label_row_is_turned_only_when_asked(write):
    path = write(f"Sample,{IDS}\nLabel,u,u,v,v\ngly,{A}\ntau,{B}\n")
    with warned("cell.row_of_words"):
        read_table(path)
    turned = read_table(path, features_in_rows=True)
    assert turned.loc[1].tolist() == ["S2", "u", 20, 21.5]


def test_labels_keep_their_meaning(write):
    text = "x,y,mouse,alleles,genotype,734.5\n0,0,1.1,AA,WT,4\n1,0,1.2,Aa,het,5\n2,0,1.10,aa,null,6"
    labels = read_pixels(write(text), formula="~genotype").obs.iloc[:, 2:].T.to_numpy()
    assert labels.tolist() == [["1.1", "1.2", "1.10"], ["AA", "Aa", "aa"], ["WT", "het", "null"]]
