"""Isotope peaks are marked, and their look-alikes are not."""

import os

import numpy as np
import pytest

import msibook as mb
from expect import found
from msibook.convolution._design.experiment import read_experiment
from msibook.convolution._questions.isotopes import CARBON_13, find_isotopes
from msibook.workflow import Answer


@pytest.fixture(scope="module")
def result():
    pixels = mb.convolution.simulate_study(fold_change=[3] * 6, roi_sd=0.1, side=12, seed=0)
    ions = pixels.loc[:, "500.0":].to_numpy().T
    ions = ions / ions.mean(axis=1, keepdims=True)
    noise = np.random.default_rng(0).lognormal(0, 0.2, (6, len(pixels)))
    peaks = {
        "734.569": ions[0],
        "735.572": 0.44 * ions[0] * noise[0],
        "736.576": 0.10 * ions[0] * noise[1],
        "760.585": ions[1],
        "762.601": 0.6 * ions[1] * noise[2],  # one double bond fewer: too high for M+2
        "782.567": ions[2],
        "783.570": 0.4 * ions[3],  # changes with it between tissues, but has another image
        "810.600": ions[4],
        "811.800": 0.4 * ions[4] * noise[3],  # the wrong mass
        "a name": ions[5],
    }
    pixels = pixels.drop(columns=pixels.columns[-6:]).assign(**peaks)
    pixels.loc[:20, "735.572"] = np.nan
    return mb.fold_change(pixels, "~ tissue", features=list(peaks), seed=0)


def test_mass_height_and_image_must_all_fit(result):
    marks = result.isotopes()
    expected = [["735.572", "734.569", "M+1"], ["736.576", "734.569", "M+2"]]
    assert marks[["feature", "parent", "isotope"]].values.tolist() == expected
    np.testing.assert_allclose(marks["height"], [0.44, 0.10], rtol=0.1)


def test_a_report_counts_an_ion_once_among_its_leading_findings(result):
    answer = Answer(result, ["tissue"])
    assert (result.table["q"] < 0.05).all()
    assert set(result.table["feature"]) - set(answer.hits(30)["feature"]) == {"735.572", "736.576"}
    found(answer.findings()[-1], "answer.isotopes", count=2)
    marks = answer.readable(answer.table).set_index("feature")["isotope"].dropna()
    assert marks.to_dict() == {"735.572": "M+1 of 734.569", "736.576": "M+2 of 734.569"}


@pytest.mark.skipif("MSIBOOK_DATA" not in os.environ, reason="needs the real data")
def test_real_lipids():
    tumour = mb.datasets.load_tumour(5)
    x, y = (tumour.obs[axis] > tumour.obs[axis].median() for axis in "xy")
    tumour.obs = tumour.obs.assign(roi=2 * x + y, side=x)
    options = mb.fold_change(tumour, "~ side", subject=None, features=[734.569])._scan.options
    source = read_experiment(tumour, None, options)
    marks = find_isotopes(source)[["parent", "feature"]].astype(float).round(2)
    # The only two pairs of the 99 ions that lie within 5 ppm of a carbon-13 step.
    assert marks.values.tolist() == [[703.58, 704.58], [734.57, 735.57]]
    assert sum(len(find_isotopes(source, steps * CARBON_13)) for steps in range(5, 15)) <= 1
