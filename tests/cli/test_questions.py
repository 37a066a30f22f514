"""The questions that a design asks, through the command."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import expect
import msibook as mb
from msibook.cli._methods import METHODS

SCAN = "fold-change pixels.csv --formula '~ group * tissue' --out out"


def results(name):
    # A table that the command does not know would outlive --overwrite.
    assert {path.name for path in Path("out").iterdir()} <= set(METHODS["fold-change"].outputs)
    return pd.read_csv(f"out/{name}.csv", dtype={"feature": str})


def write_mice(roi):
    """Treatment raises 500.0 fourfold in the medulla alone, and 510.0 by 1.3 everywhere."""
    rng = np.random.default_rng(0)
    x, y = np.mgrid[:8, :4].reshape(2, -1)
    medulla, mice = x >= 4, []
    for mouse in range(10):
        treated = mouse % 2
        logs = rng.normal(5, 0.03, 4) + rng.normal(0, 0.03, (2, 4))[medulla.astype(int)]
        logs += rng.normal(0, 0.1, logs.shape)
        logs[:, 0] += np.log(4) * treated * medulla
        logs[:, 1] += np.log(1.3) * treated
        pixels = pd.DataFrame(np.exp(logs), columns=["500.0", "510.0", "520.0", "530.0"])
        tissue, group = np.where(medulla, "medulla", "cortex"), ["control", "treated"][treated]
        mice.append(pixels.assign(x=x, y=y, subject=mouse, group=group, tissue=tissue))
    pixels = pd.concat(mice)
    pixels.assign(roi=pixels["tissue"] if roi == "tissue" else "section").to_csv(
        "pixels.csv", index=False
    )


@pytest.mark.parametrize("roi", ["section", "tissue"])
def test_the_report_answers_within_each_tissue(run, report, roi):
    write_mice(roi)
    run(f"{SCAN} --by tissue --beyond 1.5 --test group group:tissue")
    found = results("results-by").query("q < 0.05")
    assert found[["feature", "by"]].values.tolist() == [["500.0", "medulla"]]
    assert found["fold_change"].item() == pytest.approx(4, rel=0.1)
    tests = results("results-tests").query("q < 0.01").groupby("term")["feature"].agg(list)
    assert tests.to_dict() == {"group": ["500.0", "510.0"], "group:tissue": ["500.0"]}

    page = report(Path("out"))
    assert "cortex: 0 higher and 0 lower by more than 1.5-fold" in page.top
    assert "medulla: 1 higher and 0 lower by more than 1.5-fold" in page.top
    assert "medulla, feature 500.0 has" in page.top and "feature 510.0" not in page.top
    assert "The test of group:tissue as a whole finds 1 feature: '500.0'" in page.top
    assert "within each level of tissue" in page.text.partition("Methods paragraph")[2]
    assert len(results("results-quality")) == (10 if roi == "section" else 20)
    assert results("results")["term"].nunique() == 3


def test_a_minimum_fold_change_alone(run, report):
    write_mice("tissue")
    run("fold-change pixels.csv --formula '~ group' --features 510.0 --beyond 1.5 --out out")
    assert results("results")["q"].item() < 0.001 and results("results-beyond")["q"].item() > 0.5
    assert "0 higher and 0 lower by more than 1.5-fold" in report(Path("out")).top


@pytest.mark.parametrize(
    ("options", "kind", "values"),
    [
        ("--formula '~ group + tissue' --by tissue", "contrast.no_interaction", {"by": "tissue"}),
        ("--formula '~ group' --by group", "contrast.same_factor", {"factor": "group"}),
        ("--by sex", "contrast.no_factor", {"name": "sex"}),
        ("--test gruop", "contrast.unknown", {"name": "gruop"}),
        ("--beyond 0.5", "fold_change.below_one", {"inverse": 2}),
    ],
)
def test_a_bad_question_stops_the_run_before_the_scan(run, options, kind, values):
    write_mice("tissue")
    run(f"{SCAN} {options} --checkpoint saved", expect=2)
    expect.found(run.error, kind, **values)
    assert [path.name for path in Path().iterdir()] == ["pixels.csv"]


def test_adjusting_for_uneven_matrix_leaves_the_true_ion(run, report):
    mb.io.simulate_files(Path("."), subjects=4, seed=1)  # those of the chapter on reading files
    run("fold-change samples.csv --formula '~ tissue' --ppm 30 --mask --adjust median --out out")
    (found,) = results("results").query("q < 0.05").itertuples()
    assert round(float(found.feature), 1) == 734.6
    assert found.fold_change_lower < 2 < found.fold_change_upper
    assert results("results-adjustment")["fold_change"].item() == pytest.approx(1.5, rel=0.1)
    page = report(Path("out"))
    assert "relative to the median feature" in page.top and "--adjust median" not in page.top
    assert "The median over features" in page.text
