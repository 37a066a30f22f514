"""The fold-change report's account of each model."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import msibook as mb

SCAN = "fold-change pixels.csv --formula '~ tissue' --draws 200 --out out"
CLAIMS = {
    "curve": "A detection curve was fitted",
    "censored": "read as censored",
    "two-part": "read as true absences",
    "no zeros": "No intensity was zero",
    "quadrature": "by quadrature",
    "NUTS": "by NUTS",
    "PyMC": "PyMC",
    "no process": "no spatial process",
}


def write_pixels(zeros):
    pixels = mb.convolution.simulate_study(fold_change=[3], side=6, zeros=zeros, seed=0)
    pixels.to_csv("pixels.csv", index=False)


def claims(page):
    paragraph = page.text.partition("Methods paragraph")[2]
    return {name for name, words in CLAIMS.items() if words in paragraph}


@pytest.mark.parametrize(
    ("zeros", "options", "expected", "has_curve"),
    [
        (0.3, "", {"curve", "quadrature"}, True),
        (0.3, "--zeros censored", {"censored", "quadrature"}, True),
        (0.3, "--zeros two-part", {"two-part", "quadrature"}, False),
        (0, "--sites none", {"no zeros", "no process", "quadrature"}, False),
        (0.1, "--exact", {"curve", "NUTS", "PyMC"}, True),
        (0.1, "--variant published", {"censored", "NUTS", "PyMC"}, True),
        (0, "--variances overall", {"no zeros", "NUTS", "PyMC"}, False),
    ],
)
def test_the_report_describes_what_was_fitted(run, report, zeros, options, expected, has_curve):
    write_pixels(zeros)
    run(f"{SCAN} {options}")
    page = report(Path("out"))
    assert claims(page) == expected
    assert ("detection curve: the chance" in page.text) == has_curve
    assert "One leading finding, shown in every section" in page.text


def test_the_pymc_engine_samples_and_agrees_with_the_default(run, report):
    pixels = mb.convolution.simulate_study(fold_change=[3], subjects=4, side=4, seed=0)
    pixels.to_csv("pixels.csv", index=False)
    run(f"{SCAN} --engine pymc")
    assert claims(report(Path("out"))) == {"no zeros", "NUTS", "PyMC"}
    (sampled,) = pd.read_csv("out/results.csv").itertuples()
    (fast,) = mb.fold_change(pixels, "~ tissue").table.itertuples()
    # Draws never give the quadrature's own digits, and their mean errs by a fraction of their sd.
    assert 1e-6 < abs(sampled.log_fc - fast.log_fc) < 0.5 * fast.sd


def test_a_report_with_no_feature_to_test(run, report):
    pixels = mb.convolution.simulate_study(fold_change=[1], side=4, seed=0)
    pixels.assign(**{"500.0": 0.0}).to_csv("pixels.csv", index=False)
    run(SCAN)
    page = report(Path("out"))
    assert "Not tested: 1 nearly all zero" in page.text and "nan to nan" not in page.text


def test_normalising_moves_each_pixels_limit(run):
    pixels = mb.convolution.simulate_study(fold_change=[3, 1, 1], side=6, zeros=0.2, seed=0)
    pixels.assign(**{"600.0": 500.0}).to_csv("pixels.csv", index=False)
    run(f"{SCAN} --normalise tic")
    scaled = mb.io.normalise(mb.read_image("pixels.csv"))
    found = pd.read_csv("out/results.csv")["log_fc"][:3]
    assert np.allclose(found, mb.fold_change(scaled, "~ tissue").table["log_fc"][:3])
    del scaled.obs["normalisation_factor"]
    assert not np.allclose(found, mb.fold_change(scaled, "~ tissue").table["log_fc"][:3])


def test_a_released_checkpoint_is_reported_as_it_was_fitted(run, report):
    stored = Path(__file__).resolve().parents[1] / "convolution/stored/released"
    shutil.copytree(stored, ".", dirs_exist_ok=True)
    seed = mb.convolution.load_fold_change("result.zip").settings["seed"]
    run(f"{SCAN} --draws 500 --seed {seed} --checkpoint checkpoint")
    assert np.allclose(pd.read_csv("out/results.csv")["log_fc"], pd.read_csv("table.csv")["log_fc"])
    assert claims(report(Path("out"))) == {"censored", "NUTS"}
