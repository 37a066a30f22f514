import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import msibook as mb
from msibook.convolution import simulate_study
from msibook.convolution._design.experiment import read_experiment
from msibook.convolution._design.options import Options
from msibook.convolution._fast.regions.cells import Cells
from msibook.convolution._fast.regions.features import fit_block
from msibook.convolution._run.arguments import check_options
from msibook.convolution._shared.priors import WEAK_STEEPNESS
from msibook.convolution._shared.strata import strata
from msibook.convolution._spatial.process import build_image


@pytest.fixture(scope="session")
def reference():
    return lambda name: pd.read_csv(Path(__file__).parent / "reference" / f"{name}.csv")


@pytest.fixture
def pixels():
    return simulate_study(fold_change=2, roi_sd=0.2, seed=1)


@pytest.fixture(scope="session")
def scan_data():
    """Four features: changed, unchanged, half zeros, and all zero."""
    table = simulate_study(fold_change=[4, 1, 4, 1], roi_sd=0.1, seed=2)
    table.loc[table["502.0"] < table["502.0"].median(), "502.0"] = 0
    return table.assign(**{"503.0": 0.0})


@pytest.fixture(scope="session")
def scan(scan_data):
    return mb.fold_change(scan_data, "~ tissue", draws=200, seed=3)


@pytest.fixture(scope="session")
def survey():
    """The study, intensities and first step of a table's first feature."""

    def build(table, formula="~ tissue", **given):
        defaults = inspect.signature(mb.fold_change).parameters
        options = {n: p.default for n, p in defaults.items() if n in Options.__dataclass_fields__}
        options = check_options(**options | {"formula": formula, "seed": 0} | given)
        source = read_experiment(table, None, options)
        study, values = source.study, source.intensities([0])
        return study, values[0], fit_block(study, Cells(study), values, WEAK_STEEPNESS)[0]

    return build


@pytest.fixture(scope="session")
def prepare(survey):
    """The study, field and priors of a table's first feature."""

    def build(*arguments, **given):
        study, values, found = survey(*arguments, **given)
        return study, build_image(study, values), strata(study.design, found.summaries, {})

    return build


@pytest.fixture(scope="session")
def roi_means():
    return lambda table: np.log(table.iloc[:, 5:].groupby(table["roi"]).mean()).to_numpy()
