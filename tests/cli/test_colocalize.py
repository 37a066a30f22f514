"""The questions that ``msibook run colocalize`` can ask, and what leads its report."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import msibook as mb


@pytest.fixture
def pixels(tmp_path):
    """Three sections with a twofold drift, and a tumour in which the A ions are high."""
    image = mb.colocalization.simulate_maps(modules=[3], independent=19, side=22, samples=3, seed=0)
    ions = np.exp(0.3 * image.to_df()).mul(0.5 ** (image.obs["y"] / 21), axis=0)
    table = image.obs.assign(tissue=np.where(image.X[:, 0] > 6, "tumour", "stroma")).join(ions)
    table.to_csv(tmp_path / "pixels.csv", index=False)
    return table


def test_a_shared_pattern_and_its_remedy_lead_the_report(run, report, pixels, tmp_path):
    run("colocalize pixels.csv --min-effect 0.7 --out out")
    top = report(tmp_path / "out").top
    assert top.index("The strongest pair is A") < top.index("One shared pattern dominates")
    assert "--adjust median" in top and "drifts" in top
    assert len(pd.read_csv("out/results-quality.csv")) == 3
    assert "cut at 0.7" in report(tmp_path / "out").text


@pytest.mark.parametrize(
    "options",
    [
        {"target": "tissue=tumour", "adjust": "median", "features": "A2"},
        {"target": "A1", "within": "tissue", "alternative": "two-sided", "threshold": "otsu"},
    ],
)
def test_every_question_reaches_the_function(run, pixels, options):
    flags = " ".join(f"--{name} {value}" for name, value in options.items())
    run(f"colocalize pixels.csv {flags} --out out")
    direct = mb.colocalize(pixels, sample="sample", **options)
    for file, table in [("results", direct), ("results-samples", direct.across_samples())]:
        written = pd.read_csv(f"out/{file}.csv")
        assert list(written["feature_b"]) == list(table.table["feature_b"])
        assert_allclose(written["p"], table.table["p"], rtol=1e-4)


def test_modules_can_be_cut_on_significance(run, report, tmp_path):
    run("colocalize --example --cut-at-alpha --alpha 0.01 --out out")
    assert "weakest pair with q < 0.01" in report(tmp_path / "out").text


def test_the_options_for_reading_reach_their_files(run, report, pixels, tmp_path):
    long = pixels[["x", "y", "sample", "A1", "A2", "A3"]].melt(
        ["x", "y", "sample"], var_name="what"
    )
    (tmp_path / "long.csv").write_text("a,b,c,d,e\n" + long.to_csv(index=False))
    (tmp_path / "genes.csv").write_text("a,b\nmetabolite,gene\nlactate,A1\nglucose,A2\n")
    lines = "--header-line long.csv=2 --header-line genes.csv=2"
    run(f"colocalize long.csv --name-column what --transporters genes.csv {lines} --out out")
    assert set(pd.read_csv("out/results-features.csv")["feature"]) == {"lactate", "glucose"}
    assert "the header in line 2, feature names in 'what'" in report(tmp_path / "out").text
