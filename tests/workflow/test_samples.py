from pathlib import Path

import pytest

from expect import refused, warned
from msibook.workflow import read_cohort, read_isolates

EXPOSURES = "id,fish,bmi\n007,1,20\n7,2,21\n08,3,22\n"
METABOLITES = "id,m1,m2\n08,30,300\n007,10,100\n7,20,200\n"
PEOPLE = "status,id,batch,note\nwell,7,1,a\nill,08,2,b\nill,007,2,c\n"
STUDY = (EXPOSURES, METABOLITES, PEOPLE)


@pytest.fixture
def write(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def files(*contents):
        paths = [Path(f"{name}.csv") for name in "abc"[: len(contents)]]
        for path, content in zip(paths, contents, strict=True):
            path.write_text(content)
        return paths

    return files


def test_rows_are_matched_by_id_and_columns_by_role(write):
    cohort = read_cohort(
        write(EXPOSURES, METABOLITES, PEOPLE), outcome="status", case="ill", confounders=["b*"],
        categorical="batch",
    )  # fmt: skip
    assert cohort.exposures.to_dict() == {"fish": {"007": 1, "7": 2, "08": 3}}
    assert cohort.metabolites.values.tolist() == [[10, 100], [20, 200], [30, 300]]
    assert list(cohort.outcome) == [1, 0, 1] and cohort.unused == ["note"]
    assert cohort.confounders["batch"].dtype == "category" and cohort.strata is None


@pytest.mark.parametrize("first", ["1.5 2.5 0.5", "3 1 2", "1 1 2"])
def test_one_table_needs_no_ids_and_loses_no_column(write, first):
    rows = [f"{value},{k % 2},{k + 5}" for k, value in enumerate(first.split())]
    cohort = read_cohort(write("\n".join(["age,ill,m", *rows])), outcome="ill", exposures="age")
    assert list(cohort.exposures["age"]) == [float(value) for value in first.split()]
    assert list(cohort.metabolites) == ["m"]


@pytest.mark.parametrize(
    ("tables", "options", "kind", "values"),
    [
        (STUDY, {"case": None}, "cohort.which_case", {"levels": ["ill", "well"]}),
        (STUDY, {"outcome": "note"}, "cohort.not_two", {"name": "note"}),
        (STUDY, {"confounders": "status"}, "roles.two", {"names": ["status"]}),
        (STUDY, {"metabolites": "note"}, "roles.not_number", {"text": "c", "row": "007"}),
        (STUDY, {"id_column": "name"}, "ids.no_column", {"name": "name"}),
        ((EXPOSURES, METABOLITES, PEOPLE.replace("well", "")), {}, "cohort.blank", {"ids": ["7"]}),
        (
            (EXPOSURES, METABOLITES.replace("200", "n.d."), PEOPLE),
            {},
            "roles.not_number",
            {"text": "n.d.", "row": "7"},
        ),
        (
            (EXPOSURES, METABOLITES.replace("08", "09"), PEOPLE),
            {},
            "join.unmatched",
            {"id": "08", "lacking": Path("b.csv")},
        ),
        ((EXPOSURES, METABOLITES.replace("08", "7"), PEOPLE), {}, "ids.repeated", {"ids": ["7"]}),
        (
            (EXPOSURES, METABOLITES.replace("m2", "bmi"), PEOPLE),
            {},
            "roles.differs",
            {"name": "bmi"},
        ),
        (("fish,bmi\n1.5,2\n2.5,3\n", METABOLITES, PEOPLE), {}, "ids.measured", {"name": "fish"}),
    ],
)
@pytest.mark.filterwarnings("ignore:.*kept as text")
def test_cohort_refusals(write, tables, options, kind, values):
    with refused(kind, **values):
        read_cohort(write(*tables), **{"outcome": "status", "case": "ill"} | options)


def test_ids_elsewhere_headers_in_capitals_and_labels_that_are_no_metabolites(write):
    table = "FISH,ILL,Batch,ID,m1,note\n1.5,0,1,11,5,ok\n2.5,1,2,12,6,ok\n"
    cohort = read_cohort(write(table), outcome="ill", exposures="fish")
    assert cohort.metabolites.to_dict() == {"m1": {"11": 5, "12": 6}}
    assert cohort.unused == ["Batch", "note"] and cohort.outcome.index.name == "ID"


def test_rows_that_a_table_lacks_are_left_out_when_asked(write):
    files = write(METABOLITES, "id,Genus\n7,u\n08,v\n")
    with warned("join.extra", count=1, ids=["007"]):
        intensities, taxonomy = read_isolates(files, shared_only=True)
    assert intensities.join(taxonomy).values.tolist() == [[30, 300, "v"], [20, 200, "u"]]


def test_isolates_in_one_table(write):
    with warned("isolates.not_features", names=["days"]):
        intensities, taxonomy = read_isolates(
            write("strain,Genus,Species,days,m/z 500.1\na,G,G x,2,7\nb,H,H y,3,8\n")
        )
    assert intensities.to_dict() == {"500.1": {"a": 7, "b": 8}}
    assert list(taxonomy) == ["Genus", "Species"]


def test_isolates_in_the_wrong_order(write):
    with refused("isolates.no_intensities"):
        read_isolates(write("id,Genus\n7,u\n08,v\n007,v\n", METABOLITES))


SPECTRA = "spectrum,m1,m2\ns1,1,10\ns2,2,20\ns3,3,30\ns4,4,40\n"
NAMED = "spectrum,strain,m1,m2\ns1,07,1,10\ns2,7,2,20\ns3,07,3,30\ns4,7,4,40\n"
REPEATED = "strain,m1,m2\n07,1,10\n7,2,20\n07,3,30\n7,4,40\n"
BY_SPECTRUM = "spectrum,strain,replicate,Genus\ns4,7,2,v\ns3,07,2,u\ns2,7,1,v\ns1,07,1,u\n"


@pytest.mark.parametrize(
    "tables",
    [
        [SPECTRA, BY_SPECTRUM],
        [NAMED, BY_SPECTRUM],
        [NAMED, "spectrum,Genus\ns4,v\ns3,u\ns2,v\ns1,u\n"],
        [NAMED, "Strain,Genus\n7,v\n07,u\n"],
        [REPEATED, "id,Genus\n7,v\n07,u\n"],
        [REPEATED, "Genus,strain\nv,7\n,7\nu,07\nu,07\n"],
        ["feature,s1,s2,s3,s4\nm1,1,2,3,4\nm2,10,20,30,40\n", BY_SPECTRUM],
        ["strain,Genus,m1,m2\n07,u,1,10\n7,v,2,20\n07,u,3,30\n7,v,4,40\n"],
        [
            ",well,Genus,strain,replicate,m1,m2\n"
            "0,A1,u,07,1,1,10\n1,A2,v,7,1,2,20\n2,A3,u,07,2,3,30\n3,A4,v,7,2,4,40\n"
        ],
    ],
)
def test_every_layout_of_replicates(write, tables):
    intensities, taxonomy = read_isolates(write(*tables), isolate="strain")
    assert intensities.to_dict("list") == {"m1": [1, 2, 3, 4], "m2": [10, 20, 30, 40]}
    assert taxonomy.to_dict("list") == {"Genus": list("uvuv"), "strain": ["07", "7", "07", "7"]}
    assert intensities.index.equals(taxonomy.index)
    assert taxonomy.groupby("strain").size().tolist() == [2, 2]


@pytest.mark.parametrize(
    ("tables", "isolate", "kind", "values"),
    [
        ([REPEATED, "strain,Genus\n7,v\n07,u\n"], None, "isolates.replicates", {}),
        ([SPECTRA, BY_SPECTRUM], "culture", "isolates.no_column", {"name": "culture"}),
        (
            [REPEATED, "strain,Genus\n7,v\n7,u\n07,u\n"],
            "strain",
            "isolates.mixed",
            {"name": "7", "rank": "Genus"},
        ),
        ([REPEATED, "strain,Genus\n7,v\n"], "strain", "join.unmatched", {"id": "07"}),
        (
            [REPEATED + ",5,50\n", "strain,Genus\n7,v\n07,u\n"],
            "strain",
            "isolates.blank",
            {"row": 5},
        ),
    ],
)
def test_replicates_that_cannot_be_matched(write, tables, isolate, kind, values):
    with refused(kind, **values):
        read_isolates(write(*tables), isolate=isolate)


def test_isolates_that_a_table_lacks_are_left_out_when_asked(write):
    with warned("join.extra", ids=["07"]):
        intensities, taxonomy = read_isolates(
            write(REPEATED, "strain,Genus\n7,v\n"), isolate="strain", shared_only=True
        )
    assert intensities["m1"].tolist() == [2, 4] and taxonomy["Genus"].tolist() == ["v", "v"]
