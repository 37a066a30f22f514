"""Blanks, replicates and images through ``msibook run markers``."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from expect import found
from msibook.markers import simulate_infection, simulate_isolates

QUICK = "--folds 2 --permutations 2 --out out"


def results():
    return pd.read_csv("out/results.csv", dtype={"feature": str}).dropna(subset="rank")


@pytest.fixture
def library():
    return simulate_isolates(branching={"Genus": 5}, isolates=4, n_noise=60, sd=0.2, seed=0)


def test_blanks_are_read_as_not_detected_unless_told_otherwise(run, report, library):
    values, taxonomy, truth = library
    taxonomy.join(values.where(values > 3)).to_csv("a.csv")
    run(f"markers a.csv {QUICK}")
    assert len(results().merge(truth)) >= 18
    top = report(Path("out")).top
    assert "counted as zeros" in top and "give --missing omit" in top
    run(f"markers a.csv --missing omit {QUICK} --overwrite")
    assert len(results().merge(truth)) < 10 and "give --missing zero" in report(Path("out")).top


def test_replicates_with_one_lineage_for_each_isolate(run, report, library):
    values, taxonomy, truth = library
    spectra = values.loc[values.index.repeat(3)]
    spectra *= np.random.default_rng(0).lognormal(0, 0.02, spectra.shape)
    spectra.to_csv("a.csv")
    taxonomy[::-1].to_csv("b.csv")
    assert "--isolate" in run(f"markers a.csv b.csv {QUICK}", expect=2)
    found(run.error, "isolates.replicates")
    run(f"markers a.csv b.csv --isolate isolate {QUICK}")
    assert len(results().merge(truth)) == 20 and set(results()["n_obs"]) == {4}
    page = report(Path("out"))
    assert "60 spectra were averaged" in page.top and "Warning" not in page.top

    spectra.insert(0, "Genus", taxonomy["Genus"].repeat(3).to_numpy())
    spectra.to_csv("c.csv", index=False)
    run(f"markers c.csv {QUICK} --overwrite")
    assert "60 of 60 rows look like replicates" in report(Path("out")).top


def test_with_no_marker_the_report_says_what_to_change(run, report, library):
    values, taxonomy, _ = library
    taxonomy.join(values).to_csv("a.csv")
    run(f"markers a.csv --min-obs 5 {QUICK}")
    page = report(Path("out"))
    assert "has too few isolates (4)" in page.top and "--min-obs eases" in page.top
    assert all(feature in page.text for feature in values)


def test_a_faulty_image_is_warned_of_first(run, report, library):
    values, taxonomy, truth = library
    taxonomy.join(values).to_csv("a.csv")
    image = simulate_infection(truth, {"one": ["Genus 2"]}, side=30, radius=4, seed=0)
    image.loc[image["y"] % 5 == 0, image.columns[3:]] *= 3
    image.to_csv("tissue.csv", index=False)
    run(f"markers a.csv --image tissue.csv {QUICK}")
    top = report(Path("out")).top
    assert "stripe" in top.lower() and "In the image" in top
