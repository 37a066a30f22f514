"""What the API pages promise of every method."""

import subprocess
import sys

import numpy as np
import pytest

import msibook as mb
from expect import refused


def search():
    library = mb.markers.simulate_isolates(
        branching={"Genus": 2, "Species": 2}, fold_change=1.6, isolates=4, seed=0
    )
    return mb.taxon_markers(*library[:2])


def cohort(function, *names, **options):
    people = mb.chemometrics.simulate_cohort(60, seed=0)
    tables = vars(people) | dict(people.scores.items())
    return function(*(tables[name] for name in names), **options)


RANDOM = {
    "colocalize": lambda **o: mb.colocalize(
        mb.colocalization.simulate_maps(side=15, seed=0), null="permutation", permutations=50, **o
    ),
    "validate_markers": lambda **o: mb.markers.validate_markers(search(), folds=2, **o),
    "shuffle_markers": lambda **o: mb.markers.shuffle_markers(search(), permutations=5, **o),
    "pls_cross_validate": lambda **o: cohort(
        mb.pls_cross_validate, "exposures", "metabolites", shuffle=True, **o
    ),
    "mediate": lambda **o: cohort(mb.chemometrics.mediate, "x", "y", "outcome", bootstrap=5, **o),
    "meet_in_the_middle": lambda **o: cohort(
        mb.meet_in_the_middle, "exposures", "metabolites", "outcome", bootstrap=5, **o
    ),
}


@pytest.mark.parametrize("name", RANDOM)
def test_the_seed_in_the_settings_repeats_the_result(name, monkeypatch):
    monkeypatch.setattr("secrets.randbits", lambda bits: 123)
    first = RANDOM[name]()
    assert first.settings["seed"] == 123
    assert first.table.equals(RANDOM[name](seed=np.int64(123)).table)
    assert not first.table.equals(RANDOM[name](seed=124).table)


@pytest.mark.parametrize("name", RANDOM)
@pytest.mark.parametrize("seed", [-1, 1.5, "1"])
def test_a_bad_seed_is_refused_by_name(name, seed):
    with refused("argument.count", name="seed", value=seed):
        RANDOM[name](seed=seed)


def test_importing_loads_no_heavy_library():
    code = "import sys, msibook; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "msibook" in loaded and not {"matplotlib", "pymc", "numba"} & set(loaded)
