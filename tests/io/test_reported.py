"""Files laid out as in bug reports on other readers. Most have a control with the same numbers."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from expect import refused, warned
from msibook import read_image
from msibook.io import read_cohort, read_pixels

pytestmark = pytest.mark.filterwarnings("error::msibook.InputWarning")


@pytest.fixture
def case(outside_files, monkeypatch):
    return lambda name: monkeypatch.chdir(outside_files / "inputs" / name)


def test_a_peak_list_declared_as_profile(case):
    case("peak-list-declared-profile")
    found = read_image("peaks.imzML")
    assert found.n_vars == 200
    assert_frame_equal(found.to_df(), read_image("control.imzML").to_df())


@pytest.mark.parametrize("mz", [None, [734.569]])
def test_a_window_narrower_than_a_profiles_step(case, mz):
    case("processed-profile-window")
    with warned("windows.narrow"):
        values = read_image("procprof.imzML", mz=mz).X
    assert values.shape == (36, 1) and values.max() < 1.1 * values.min()


def test_columns_in_capitals(case):
    case("capital-column-names")
    found, control = (read_pixels(name) for name in ("Sample.csv", "control-sample.csv"))
    assert found.obs["sample"].tolist() == control.obs["sample"].tolist()
    raw = pd.read_csv("TIC.csv")
    ratio = read_pixels("TIC.csv", normalise="tic").X[:, 0] / (raw["734.569"] / raw["TIC"])
    assert np.ptp(ratio) < 1e-9 * ratio.mean()


def test_named_ions_beside_an_mz(case):
    case("named-features-dropped")
    with warned("export.maybe_ions", columns=["PC 32:0", "PC 34:1", "SM d34:1", "cholesterol"]):
        assert read_image("pixels.csv").n_vars == 1
    assert read_image("pixels.csv", named_features=True).X[0].tolist() == [473, 511, 754, 949, 35]


def test_hdf5_that_is_not_visium(case):
    case("h5-taken-for-visium")
    with refused("hdf5.other"):
        read_image("image.h5")


def test_outlines(case):
    case("polygon-regions")
    triangle = read_pixels("image.imzML", annotations="regions.geojson").obs
    assert len(triangle) == 6 and set(triangle["classification"]) == {"Tumor"}
    with warned("vertices.assumed"):
        assert len(read_pixels("image.imzML", annotations="vertices.csv")) == 16
    with refused("table.sequence"):
        read_pixels("image.imzML", annotations="regions.mis")


def test_sacurine_as_it_is_published(outside_files):
    folder = outside_files / "data/sacurine"
    files = [folder / f"sacurine_{name}.tsv" for name in ("sampleMetadata", "dataMatrix")]
    cohort = read_cohort(files, outcome="gender", case="F", exposures=["age", "bmi"])
    expected = pd.read_csv(files[1], sep="\t", index_col=0).T
    assert cohort.metabolites.shape == (183, 109)
    np.testing.assert_allclose(cohort.metabolites, expected.loc[cohort.metabolites.index])
