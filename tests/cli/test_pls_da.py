import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import msibook as mb
from expect import found, warned
from msibook._core.findings import Option


@pytest.fixture
def table(tmp_path):
    """Raw intensities of classes 1, 2 and 10 and of quality controls, in one file."""
    rng = np.random.default_rng(0)
    stage = np.repeat(["1", "2", "10", "QC"], [10, 10, 10, 4])
    logs = rng.normal(8, 0.3, (34, 12))
    logs[:, :3] += 1.5 * (stage[:, None] == ["1", "2", "10"])
    table = pd.DataFrame(np.exp(logs)).add_prefix("<b>m").assign(stage=stage, batch=1, note="ok")
    table.index = pd.Index([f"s{i}" for i in range(34)], name="sample")
    table.to_csv(tmp_path / "all.csv")
    return table


def test_the_example_finds_its_six_metabolites(run, report, tmp_path):
    run("pls-da --example --permutations 19 --out out")
    highest = pd.read_csv("out/results.csv", index_col="feature")["highest"][:6].sort_index()
    assert highest.to_dict() == {f"m0{j}": "patient" if j < 4 else "control" for j in range(1, 7)}
    page = report(tmp_path / "out")
    assert "better than chance: p = 0.05" in page.top and "Warning" not in page.top
    assert "m60" in page.text and "each of 48 groups" in page.text
    files = "out/example/metabolites.csv out/example/samples.csv"
    run(f"pls-da {files} --label diagnosis --permutations 0 --out leaky")
    assert "name each sample's subject in --groups" in report(tmp_path / "leaky").top


def test_options_reach_the_model(run, report, table, tmp_path):
    run(
        "pls-da all.csv --label stage --classes 1 2 10 --log --scale pareto --orthogonal 1 "
        "--folds 5 --repeats 2 --permutations 0 --seed 3 --out out"
    )
    used = table[:30]
    direct = mb.PLSDA(orthogonal=1, scale="pareto").cross_validate(
        np.log(used.iloc[:, :12]), used["stage"], folds=5, repeats=2, seed=3
    )
    assert_allclose(pd.read_csv("out/results.csv")["vip"], direct.features["vip"])
    assert_allclose(
        pd.read_csv("out/results-predictions.csv").margin_2, direct.predictions.margin_2
    )
    assert list(pd.read_csv("out/results-scores.csv")) == ["sample", "t1", "t2", "o1"]
    page = report(tmp_path / "out")
    assert "<b>m0" in page.text and "logarithms were taken" in page.text and "OPLS-DA" in page.text


def test_features_in_rows_and_numbers_as_classes(table, tmp_path):
    table.iloc[:, :12].T.to_csv(tmp_path / "wide.csv")
    table[["stage"]].replace("QC", None)[::-1].to_csv(tmp_path / "samples.csv")
    with warned("classed.blank", count=4, name="stage"):
        study = mb.io.read_classes([tmp_path / "wide.csv", tmp_path / "samples.csv"], label="stage")
    assert study.labels.tolist() == [1] * 10 + [2] * 10 + [10] * 10
    assert_allclose(study.features, table.iloc[:30, :12])


@pytest.mark.parametrize("dilution", ["pqn", "area"])
def test_dilution_zeros_and_blanks(tmp_path, dilution):
    raw = pd.DataFrame(np.outer([1, 2, 4, 8, 16], [10.0, 20, 30]), columns=list("abc"))
    raw.assign(kind=list("xxyyy")).to_csv(file := tmp_path / "a.csv", index=False)
    even = mb.io.read_classes(file, label="kind", dilution=dilution).features
    assert_allclose(even, [[40, 80, 120]] * 5)
    raw.loc[0, "a"], raw.loc[4, "b"] = 0, np.nan
    raw.assign(kind=list("xxyyy")).to_csv(file, index=False)
    logs = mb.io.read_classes(file, label="kind", log=True, missing="low").features
    assert_allclose(np.exp([logs.iloc[0, 0], logs.iloc[4, 1]]), [10, 20])


def test_skewed_intensities_are_noticed(table, tmp_path):
    (table.iloc[:, :12] ** 6).join(table["stage"]).to_csv(file := tmp_path / "raw.csv")
    with warned("classed.skewed"):
        mb.io.read_classes(file, label="stage")


@pytest.mark.parametrize(
    ("options", "kind", "values"),
    [
        ("", "command.required", {"flag": "--label"}),
        ("--label '<b>m3'", "classed.too_many", {"name": "<b>m3"}),
        (
            "--label stage --classes 1 7",
            "roles.unknown",
            {"option": Option("classes"), "name": "7"},
        ),
        ("--label stage --classes 1", "response.one_class", {"classes": ["1"]}),
        ("--label stage --groups stage", "roles.two", {"names": ["stage"]}),
        ("--label stage --groups batch", "plsda.lone", {"unit": "groups"}),
        ("--label stage --n-components many", "plsda.count", {"value": "many"}),
    ],
)
def test_bad_input_writes_nothing(run, table, tmp_path, options, kind, values):
    run(f"pls-da all.csv {options} --out out", expect=2)
    found(run.error, kind, **values)
    assert not (tmp_path / "out").exists()


def test_the_remedy_for_a_doubtful_sheet_works_as_it_is_typed(run, report, table, tmp_path):
    with pd.ExcelWriter("my book.xlsx") as book:
        pd.DataFrame({"Sheet": ["Raw", "Scaled"], "Holds": "areas"}).to_excel(
            book, sheet_name="Key"
        )
        for name in ("Raw", "Scaled"):
            table.iloc[:, :12].T.rename_axis("name").to_excel(book, sheet_name=name)
    table[["stage"]].to_csv("samples.csv")
    line = "pls-da 'my book.xlsx' samples.csv --label stage --log --permutations 0 --out out"
    remedy = "--sheet 'my book.xlsx=Raw'"
    assert remedy in run(line, expect=2)
    run(f"{line} {remedy}")
    said = "sheet 'Raw', the header in line 1, feature names in 'name'"
    assert said in report(tmp_path / "out").text
