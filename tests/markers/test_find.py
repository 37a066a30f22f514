"""The search and its rules, on libraries whose answer is known."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal

import expect
from expect import refused
from msibook import taxon_markers
from msibook.markers import simulate_isolates
from msibook.markers._search import evidence as _evidence


def library(species, n=4):
    """One feature. ``species`` maps a name, whose first word is its genus, to its mean."""
    sizes = [n.get(name, 4) if isinstance(n, dict) else n for name in species]
    names = np.repeat(list(species), sizes)
    noise = np.concatenate([np.linspace(-0.1, 0.1, size) for size in sizes])
    taxonomy = pd.DataFrame({"Genus": [name.split()[0] for name in names], "Species": names})
    return pd.DataFrame({"f": np.repeat(list(species.values()), sizes) + noise}), taxonomy


def failed(species, n=4, **options):
    return taxon_markers(*library(species, n), **options).explain("f")["failed"].tolist()


@pytest.mark.parametrize("depth", [1, 2, 5])
def test_planted_markers_are_found_at_any_number_of_ranks(depth):
    branching = {f"rank {i}": 2 for i in range(depth)}
    intensities, taxonomy, truth = simulate_isolates(
        branching=branching, isolates=12, sd=0.1, n_noise=0, markers_per_taxon=1, seed=depth
    )
    both = taxon_markers(np.log(intensities), taxonomy).table.merge(truth, on="feature")
    assert (both["taxon_x"] == both["taxon_y"]).all()
    # Without logs the high groups vary more, and a marker may slip to a child of its taxon.
    both = taxon_markers(intensities, taxonomy).table.merge(truth, on="feature")
    for row in both.itertuples():
        assert set(taxonomy[row.rank_y][taxonomy[row.rank_x] == row.taxon_x]) == {row.taxon_y}


def test_noise_marks_nothing():
    intensities, taxonomy, _ = simulate_isolates(markers_per_taxon=0, n_noise=2000, seed=0)
    found = taxon_markers(intensities, taxonomy)
    assert len(found.table) == 2000 and found.markers.empty


def test_the_lowest_passing_rank_wins():
    found = taxon_markers(*library({"A a": 9, "A b": 1, "B a": 1, "B b": 1}, {"A a": 20}))
    assert found.explain("f")["failed"].tolist() == ["", ""]
    assert found.table.iloc[0, :9].tolist() == ["f", "Species", "A a", 20, 1, 3, 1, 0, 1]
    said = {"feature": "f", "taxon": "A a", "rank": "Species", "n_obs": 20, "differences": 3}
    expect.found(found.summary("f"), "marker_verdict.marks", others=3, tpr=1, fpr=0, auc=1, **said)


def test_a_low_group_is_no_marker_however_loose_the_limits():
    species = {"A a": 1, "A b": 9, "A c": 9, "A d": 9}
    assert failed(species, min_tpr=0, max_fpr=1)[1] == "low"
    assert failed(species)[1] == "low, tpr"


def test_each_rule_fails_alone():
    species = {"A a": 9, "A b": 1, "B a": 1, "B b": 1}
    assert failed(species, {"A a": 2})[1] == "n_obs"
    assert failed(species, {"A a": 3})[1] == ""
    assert failed({"A a": 9, "B a": 1, "B b": 1}) == ["", "siblings"]
    twin = species | {"A b": 8.99}
    assert failed(twin, {"A a": 9, "A b": 1})[1] == "differences"
    assert failed(twin, {"A a": 9, "A b": 1}, exceptions={"Species": 1})[1] == ""
    assert failed(twin, {"A a": 9, "A b": 2}, exceptions=1, max_fpr=0.05)[1] == "fpr"
    intensities, taxonomy = library(species, 10)
    intensities.loc[:1, "f"] = 0
    for min_tpr, rule in [(0.8, ""), (0.81, "tpr")]:
        found = taxon_markers(intensities, taxonomy, min_tpr=min_tpr)
        assert found.explain("f")["failed"][1] == rule


def test_a_conflict_excludes_that_rank_and_all_below():
    species = {"A a": 6, "A b": 6, "B a": 9, "B b": 0, "B c": 0, "B d": 0, "B e": 0}
    intensities, taxonomy = library(species)
    ranks = taxon_markers(intensities, taxonomy.assign(Strain=taxonomy["Species"])).explain("f")
    assert ranks["taxon"].tolist() == ["A", "B a", "B a"]
    assert ranks["consistent"].tolist() == [True, False, False]
    assert ranks["failed"][1] == "consistency"


def test_an_empty_rank_above_is_no_conflict():
    assert failed({"A a": 9, "A b": 0, "A c": 0, "B a": 3, "B b": 3}) == ["p", ""]


@pytest.mark.parametrize("ending", ["sp", "sp.", "spp", "spp.", "SP."])
def test_unnamed_species_are_neither_markers_nor_siblings(ending):
    assert failed({f"A {ending}": 9, "A b": 1, "B a": 1})[1] == "unnamed"
    assert failed({f"A {ending}": 1, "A b": 9, "B a": 1})[1] == "siblings"
    assert failed({"A sporogenes": 9, "A b": 1, "B a": 1})[1] == ""


def test_ranks_and_features_that_cannot_be_tested():
    intensities, taxonomy = library({"A a": 9, "A b": 1, "A c": 1})
    intensities = intensities.assign(flat=0.1, zero=0, empty=np.nan)
    for test in ("anova", "kruskal"):
        found = taxon_markers(intensities, taxonomy.assign(Strain=range(12)), test=test)
        assert found.explain("f")["failed"].tolist() == ["untestable", "", "untestable"]
        assert found.markers["feature"].tolist() == ["f"]
        assert found.by_rank["p"].notna().sum() == 1
    expect.found(found.findings, "markers.untested_ranks", ranks=["Genus", "Strain"])
    assert found.summary("flat").kind == "marker_verdict.untestable"


def test_rounding_does_not_separate_equal_groups_without_spread():
    _, taxonomy = library(dict.fromkeys(["A a", "A b", "B a", "B b"], 0), {"A b": 3, "B a": 7})
    values = taxonomy["Species"].map({"A a": 0, "A b": 0.1, "B a": 0.1, "B b": 1})
    row = taxon_markers(values, taxonomy).table.iloc[0]
    assert (row["taxon"], row["differences"]) == ("B b", 3)
    values = taxonomy["Species"].map({"A a": 0, "A b": 0.7, "B a": 0.7, "B b": 0})
    assert taxon_markers(values, taxonomy).by_rank["differences"][1] == 2


def test_a_missing_value_is_the_same_as_dropping_the_isolate():
    intensities, taxonomy, _ = simulate_isolates(
        isolates=(1, 5), markers_per_taxon=1, n_noise=4, missing=0.3, seed=0
    )
    found = taxon_markers(intensities, taxonomy)
    for name in intensities:
        kept = intensities[name].dropna()
        alone = taxon_markers(kept, taxonomy.loc[kept.index])
        assert_frame_equal(found.explain(name), alone.explain(name))


@given(st.integers(0, 1000), st.sampled_from([1e-200, 1, 1e200]))
def test_order_and_units_change_nothing(seed, unit):
    intensities, taxonomy, _ = simulate_isolates(
        markers_per_taxon=1, n_noise=5, fold_change=3, seed=seed
    )
    moved = (intensities.sample(frac=1, random_state=seed) - 5) * unit
    assert_frame_equal(
        taxon_markers(moved, taxonomy).table, taxon_markers(intensities, taxonomy).table
    )


def test_blocks_of_features_change_nothing(monkeypatch):
    data = simulate_isolates(n_noise=10, markers_per_taxon=1, seed=0)[:2]
    whole = taxon_markers(*data).by_rank
    monkeypatch.setattr(_evidence, "_VALUES_AT_ONCE", 500)
    assert_frame_equal(taxon_markers(*data).by_rank, whole)


def test_new_thresholds_equal_a_new_search_and_test_nothing(monkeypatch):
    data = simulate_isolates(fold_change=2.5, seed=0)[:2]
    limits = {"min_tpr": 0.6, "max_fpr": 0.02, "exceptions": [0, 1, 3], "min_obs": 5}
    first, fresh = taxon_markers(*data), taxon_markers(*data, **limits)
    before = first.table.copy()
    monkeypatch.delattr(_evidence, "anova")
    changed = first.with_thresholds(**limits)
    assert_frame_equal(changed.by_rank, fresh.by_rank)
    assert changed.settings == fresh.settings == changed.with_thresholds().settings
    assert not changed.table.equals(before)
    assert_frame_equal(first.table, before)
    assert_frame_equal(pickle.loads(pickle.dumps(changed)).table, fresh.table)


def test_the_verdict_gives_the_reason():
    found = taxon_markers(*library({"A a": 9, "A b": 1, "B a": 1, "B b": 1}, {"A a": 2}))
    expect.found(
        found.summary("f"), "marker_verdict.near", feature="f", taxon="A a", rank="Species"
    )
    reasons = found.summary("f").values["reasons"]
    assert (reasons.kind, reasons.values["n_obs"]) == ("marker_verdict.fails_n_obs", 2)
    with refused("pixels.no_feature", wanted="g"):
        found.explain("g")


def test_the_verdict_gives_every_rule_that_is_broken():
    values, taxonomy = library({"A a": 1, "A b": 9, "A c": 9, "A d": 9}, {"A a": 2})
    verdict = taxon_markers(values, taxonomy).summary("f")
    assert verdict.values["failed"] == "low, tpr, n_obs"
    for rule in ("low", "tpr", "n_obs"):
        assert expect.found(verdict, f"marker_verdict.fails_{rule}") in verdict


def test_the_figure_draws_each_ranks_curve_and_point():
    intensities, taxonomy = library({"A $a": 9, "A b": 1, "B a": 1, "B b": 1})
    found = taxon_markers(intensities.assign(empty=np.nan), taxonomy)
    axes = found.plot_feature("f")
    axes[0, 0].figure.canvas.draw()
    for (_, right), row in zip(axes, found.explain("f").itertuples(), strict=True):
        _, curve, point = right.lines
        assert np.trapezoid(curve.get_ydata(), curve.get_xdata()) == pytest.approx(row.auc)
        assert point.get_xydata().tolist() == [[row.fpr, row.tpr]]
    assert "no winner" in found.plot_feature("empty")[0, 0].get_title("left")
    with refused("markers.axes", ranks=2):
        found.plot_feature("f", ax=axes[0])
