"""Tables are matched by their ids, whichever way round they lie, and never by row numbers."""

import numpy as np
import pandas as pd
import pytest

from expect import found, refused, warned
from msibook import read_table
from msibook.io import read_cohort, read_isolates, read_pixels

pytestmark = pytest.mark.filterwarnings(
    "error::msibook.InputWarning", "ignore:.*the header is one cell short"
)

PEOPLE = "id,fish,ill\nP1,1.5,0\nP2,2.5,1\nP3,3.5,1\n"
RIGHT = {"P1": [10, 11], "P2": [20, 21], "P3": [30, 31]}


def levels(write, text, name="levels.csv", people=PEOPLE, **options):
    cohort = read_cohort([write(people, "people.csv"), write(text, name)], outcome="ill", **options)
    return cohort.metabolites.T.to_dict("list")


@pytest.mark.parametrize("header", ["", '""', "Unnamed: 0", "X", "...1", "index", "V1", "#", "Row"])
@pytest.mark.parametrize("numbers", [(1, 2, 3), (0, 1, 2), (3, 1, 2), (1, 4, 5)])
def test_row_numbers_are_not_ids(write, header, numbers):
    def numbered(text):
        cells = [header, *numbers]
        return "".join(f"{n},{row}\n" for n, row in zip(cells, text.splitlines(), strict=True))

    text = numbered("ID,m1,m2\nP3,30,31\nP1,10,11\nP2,20,21")
    assert levels(write, text, people=numbered(PEOPLE)) == RIGHT


@pytest.mark.parametrize("ending", [".xlsx", ".parquet", ".tsv"])
def test_row_numbers_in_other_containers(write, tmp_path, ending):
    table = pd.DataFrame({"m1": [30, 10, 20], "m2": [31, 11, 21], "name": ["P3", "P1", "P2"]})
    path = tmp_path / f"levels{ending}"
    if ending == ".tsv":  # as R's write.table, with no header cell for the row names
        table.to_csv(path, sep="\t", index_label=False)
    else:
        (table.to_excel if ending == ".xlsx" else table.reset_index().to_parquet)(path)
    cohort = read_cohort([write(PEOPLE), path], outcome="ill")
    assert cohort.metabolites.T.to_dict("list") == RIGHT
    found(cohort.joins, "join.column", name="name", file=path.name)


def test_row_numbers_alone_join_only_when_asked(write):
    people, text = ",fish,ill\n1,1.5,0\n2,2.5,1\n", ",m1\n2,20.5\n1,10.5\n"
    with refused("ids.row_numbers", name="index"):
        levels(write, text, people=people)
    assert levels(write, text, people=people, id_column="index") == {"1": [10.5], "2": [20.5]}


def test_ids_that_look_like_one_number_stay_apart(write):
    people = "tube,fish,ill\n1.1,1.5,0\n1.10,2.5,1\n"
    with warned("cell.twins", labels=["1.1", "1.10"]):
        read = levels(write, "tube,m1\n1.10,20\n1.1,10\n", people=people)
    assert read == {"1.1": [10], "1.10": [20]}


TURNED = {
    "plain": "feature,P3,P1,P2\nm1,30,10,20\nm2,31,11,21\n",
    "no corner": ",P3,P1,P2\nm1,30,10,20\nm2,31,11,21\n",
    "XCMS": '"","mzmed","mzmin","mzmax","rtmed","rtmin","rtmax","npeaks","KO","WT",'
    '"P3.mzML","P1.mzML","P2.mzML"\n'
    '"FT1",200.1,200.0,200.2,60.5,59,62,3,2,1,30,10,20\n'
    '"FT2",300.1,300.0,300.2,90.5,89,92,3,1,1,31,11,21\n',
    "MZmine 2": "row ID,row m/z,row retention time,P3.mzML Peak area,P1.mzML Peak area,"
    "P2.mzML Peak area,\n1,200.1,1.5,30,10,20,\n2,300.1,2.5,31,11,21,\n",
    "MZmine 3": "id,mz,rt,area,datafile:P3.mzML:rt,datafile:P3.mzML:area,datafile:P1.mzML:area,"
    "datafile:P2.mzML:area\n1,200.1,1.5,30,1.5,30,10,20\n2,300.1,2.5,31,2.5,31,11,21\n",
    "MS-DIAL": "\t\t\tClass\tA\tA\tB\tA\tA\n\t\t\tFile type\tSample\tSample\tSample\tNA\tNA\n"
    "\t\t\tInjection order\t1\t2\t3\tNA\tNA\n\t\t\tBatch ID\t1\t1\t1\tAverage\tStdev\n"
    "Alignment ID\tAverage Rt(min)\tAverage Mz\tMetabolite name\tP3\tP1\tP2\tA\tA\n"
    "0\t1.5\t200.1\tUnknown\t30\t10\t20\t20\t14\n1\t2.5\t300.1\tUnknown\t31\t11\t21\t21\t14\n",
    "MetaboAnalyst": "Sample,P3,P1,P2\nLabel,case,control,case\nm1,30,10,20\nm2,31,11,21\n",
    "described": "name,formula,HMDB ID,mass,P3,P1,P2\nala,C3H7NO2,H1,89.05,30,10,20\n"
    "gly,C2H5NO2,H2,75.03,31,11,21\n",
}


@pytest.mark.parametrize("layout", TURNED)
def test_features_in_rows_are_recognised_from_the_ids(write, layout):
    assert levels(write, TURNED[layout]) == RIGHT


@pytest.mark.parametrize("layout", TURNED)
def test_features_in_rows_by_option(write, layout):
    table = read_table(write(TURNED[layout]), features_in_rows=True)
    assert [name[:2] for name in table["sample"]] == ["P3", "P1", "P2"]
    assert table.iloc[:, -2:].to_numpy().tolist() == [[30, 31], [10, 11], [20, 21]]


def test_one_metaboanalyst_file_is_a_whole_cohort(write):
    path = write(TURNED["MetaboAnalyst"])
    cohort = read_cohort(path, outcome="label", case="case", exposures="m1")
    assert cohort.outcome.to_dict() == {"P3": 1, "P1": 0, "P2": 1}
    assert cohort.metabolites["m2"].tolist() == [31, 11, 21]


def test_r_puts_an_x_before_ids_that_are_numbers(write):
    people = "id,fish,ill\n007,1.5,0\n012,2.5,1\n"
    assert levels(write, "f,X012,X007\nm1,20,10\n", people=people) == {"007": [10], "012": [20]}


def test_a_misspelt_id_is_named_with_the_columns_that_were_compared(write):
    with refused("join.unmatched", id="P3") as caught:
        levels(write, "feature,P33,P1,P2\nm1,30,10,20\n")
    found(caught.value, "join.column", name="id", file="people.csv")
    found(caught.value, "join.header", file="levels.csv")


def test_a_bad_cell_of_a_turned_table_is_named_by_its_place_in_the_file(write):
    with warned("cell.place", line=7, column="P1", text="n.d."):
        read_table(write(TURNED["MS-DIAL"].replace("\t11\t", "\tn.d.\t")))


def test_parquet_with_features_in_rows_keeps_its_counts_whole(write, tmp_path):
    pd.read_csv(write(TURNED["XCMS"])).to_parquet(tmp_path / "levels.parquet")
    cohort = read_cohort([write(PEOPLE), tmp_path / "levels.parquet"], outcome="ill")
    assert cohort.metabolites.T.to_dict("list") == RIGHT


LINEAGES = {
    "GTDB": "d__Bacteria;p__Bacillota;g__Bacillus;s__Bacillus cereus",
    "Greengenes": "k__Bacteria; p__Bacillota; c__; g__Bacillus; s__cereus",
    "MetaPhlAn": "k__Bacteria|p__Bacillota|g__Bacillus|s__Bacillus cereus",
    "SINTAX": "d:Bacteria(1.00),p:Bacillota(0.99),g:Bacillus(0.9),s:Bacillus cereus(0.8)",
    "mothur": "Bacteria(100);Bacillota(100);Bacilli(99);Bacillales(99);Bacillaceae(98);"
    "Bacillus(97);Bacillus cereus(90);",
    "SILVA": "D_0__Bacteria;D_1__Bacillota;D_2__Bacilli;D_3__Bacillales;D_4__Bacillaceae;"
    "D_5__Bacillus;D_6__Bacillus cereus",
}


@pytest.mark.parametrize("style", LINEAGES)
def test_a_lineage_is_split_into_its_ranks(write, style):
    own = LINEAGES[style]
    text = (
        f"Feature ID\tTaxon\tConfidence\na\t{own}\t0.9\nb\t{own.replace('cereus', 'subtilis')}\t1\n"
    )
    files = [write("id,500.1\nb,2\na,1\n"), write(text, "taxonomy.tsv")]
    assert read_isolates(files)[1][["Phylum", "Genus", "Species"]].to_numpy().tolist() == [
        ["Bacillota", "Bacillus", "Bacillus subtilis"],
        ["Bacillota", "Bacillus", "Bacillus cereus"],
    ]


def test_a_rank_with_no_name_is_missing(write):
    text = "id,500.1,lineage\na,1,p__A;g__;s__\nb,2,p__A;g__uncultured\nc,3,p__A;g__G;s__G x\n"
    taxonomy = read_isolates(write(text))[1]
    assert taxonomy["Genus"].isna().tolist() == [True, True, False]


def test_an_image_says_how_it_met_its_labels(write):
    pixels = write("Sample,x,y,500.1\na,1,1,5\nb,1,1,6\n")
    labels = write('"",sample,X,Y,tissue\n1,b,1,1,stroma\n2,a,1,1,tumour\n', "labels.csv")
    data = read_pixels(pixels, annotations=labels)
    assert data.obs["tissue"].tolist() == ["tumour", "stroma"] and "index" not in data.obs
    assert data.uns["joins"] == "Pixels were matched to their annotations by 'x', 'y', 'sample'."


def test_sacurine_as_it_is_published(outside_files):
    folder = outside_files / "data/sacurine"
    files = [folder / f"sacurine_{name}.tsv" for name in ("sampleMetadata", "dataMatrix")]
    cohort = read_cohort(files, outcome="gender", case="F", exposures=["age", "bmi"])
    expected = pd.read_csv(files[1], sep="\t", index_col=0).T
    assert cohort.metabolites.shape == (183, 109)
    np.testing.assert_allclose(cohort.metabolites, expected.loc[cohort.metabolites.index])
