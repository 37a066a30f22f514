import numpy as np
import pytest
from pandas.testing import assert_frame_equal

from expect import refused
from msibook.markers import simulate_infection, simulate_isolates


def test_the_library_has_the_effects_asked_for():
    options = dict(branching={"Genus": 2}, isolates=2000, n_noise=1, sd=0.1, fold_change=20, seed=0)
    intensities, taxonomy, truth = simulate_isolates(prevalence=0.7, missing=0.1, **options)
    assert intensities.isna().mean().mean() == pytest.approx(0.1, abs=0.01)
    logs = np.log(intensities[truth["feature"][0]].dropna())
    inside = taxonomy["Genus"][logs.index] == truth["taxon"][0]
    logs -= logs[~inside].mean()
    assert logs[~inside].std() == pytest.approx(0.1, abs=0.01)
    assert (logs[inside] > 1).mean() == pytest.approx(0.7, abs=0.04)
    assert logs[logs > 1].mean() == pytest.approx(np.log(20), abs=0.02)
    assert_frame_equal(simulate_isolates(**options)[0], simulate_isolates(**options)[0])


def test_the_image_has_the_colony_and_mass_error_asked_for():
    truth = simulate_isolates(seed=0)[2]
    image = simulate_infection(truth, {"a": "Phylum 1"}, radius=10, n_host=0, seed=0)
    assert (image["colony"] == "a").sum() == pytest.approx(np.pi * 100, rel=0.03)
    ratio = image.columns[3:].astype(float) / np.sort(truth["feature"].astype(float))
    assert 1e6 * np.std(ratio) == pytest.approx(2, abs=0.4)
    with refused("marker_simulation.no_marker", taxa=["Phylum 9"]):
        simulate_infection(truth, {"a": ["Phylum 9"]})


@pytest.mark.parametrize(
    "option, kind, values",
    [
        ({"branching": {}}, "marker_simulation.branching", {}),
        ({"isolates": (5, 2)}, "argument.count", {"value": 2, "least": 5}),
        ({"prevalence": 2}, "argument.fraction", {"name": "prevalence"}),
        ({"sd": 0}, "argument.positive", {"name": "sd"}),
    ],
)
def test_bad_options_are_named(option, kind, values):
    with refused(kind, **values):
        simulate_isolates(**option)
