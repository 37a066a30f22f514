"""Held-out rates and shuffled labels."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy.stats import binomtest

import expect
from expect import refused
from msibook import taxon_markers
from msibook.markers import shuffle_markers, simulate_isolates, validate_markers
from msibook.markers._search.repeats import assign_folds


def lenient_noise(seed, n_noise=1000):
    """A search that finds markers in pure noise."""
    data = simulate_isolates(
        branching={"Species": 4}, isolates=5, markers_per_taxon=0, n_noise=n_noise, seed=seed
    )
    return taxon_markers(*data[:2], exceptions=2)


def test_rates_equal_separate_searches_of_each_training_set():
    intensities, taxonomy, _ = simulate_isolates(
        isolates=8, prevalence=0.85, markers_per_taxon=1, n_noise=5, missing=0.05, seed=0
    )
    # Folds judge min_obs on the whole library, which a separate search cannot do.
    found = taxon_markers(intensities, taxonomy, min_obs=1)
    checked = validate_markers(found, folds=4, seed=1)
    fold_of = assign_folds(found._search.library, 4, np.random.default_rng(1))
    assert (pd.crosstab(taxonomy["Species"], fold_of) == 2).all().all()
    calls = []
    for fold in range(4):
        held = fold_of == fold
        inner = taxon_markers(intensities[~held], taxonomy[~held], min_obs=1)
        reported = set(zip(inner.markers["feature"], inner.markers["taxon"], strict=True))
        for m in inner.by_rank.dropna(subset="taxon").itertuples():
            marker = (fold, m.feature, m.rank, m.taxon, (m.feature, m.taxon) in reported)
            for isolate, value in intensities.loc[held, m.feature].dropna().items():
                calls.append(
                    (*marker, taxonomy.at[isolate, m.rank] == m.taxon, value > m.threshold)
                )
    columns = ["fold", "feature", "rank", "taxon", "reported", "inside", "called"]
    calls = pd.DataFrame(calls, columns=columns)

    pooled = calls[calls["reported"]].groupby(["rank", "inside"])["called"].mean()
    assert checked.pooled["tpr"].tolist() == pytest.approx(pooled[:, True][list(taxonomy)].tolist())
    assert checked.pooled["fpr"].tolist() == pytest.approx(
        pooled[:, False][list(taxonomy)].tolist()
    )
    assert 0 < checked.table["stability"].mean() < 1
    for row in checked.table.itertuples():
        own = calls[(calls["feature"] == row.feature) & (calls["taxon"] == row.taxon)]
        assert row.stability == own.loc[own["reported"], "fold"].nunique() / 4
        for name, side in [("tpr", own["inside"]), ("fpr", ~own["inside"])]:
            theirs = binomtest(int(own["called"][side].sum()), int(side.sum()))
            ours = [getattr(row, name + end) for end in ("", "_lower", "_upper")]
            assert ours == pytest.approx([theirs.statistic, *theirs.proportion_ci()])


def test_a_borderline_marker_is_unstable_but_keeps_its_rate():
    taxonomy = pd.Series(np.repeat(["a", "b"], 10))
    values = np.r_[np.full(8, 9.0), np.ones(12)]
    row = validate_markers(taxon_markers(values, taxonomy), seed=0).table.iloc[0]
    assert (row["stability"], row["tpr"], row["n_positive"]) == (0.2, 0.8, 10)


def test_pooled_intervals_cover_the_prevalence():
    options = dict(branching={"Species": 12}, isolates=10, n_noise=0, prevalence=0.7)
    searches = [taxon_markers(*simulate_isolates(seed=s, **options)[:2]) for s in range(60)]
    pooled = pd.concat([validate_markers(found, seed=0).pooled for found in searches])
    assert pooled["apparent_tpr"].mean() > 0.8
    assert pooled["tpr"].mean() == pytest.approx(0.7, abs=0.04)
    assert ((pooled["tpr_lower"] < 0.7) & (pooled["tpr_upper"] > 0.7)).mean() >= 0.95


def test_markers_of_noise_are_no_better_than_chance_when_held_out():
    row = validate_markers(lenient_noise(0, 10_000), folds=5, seed=0).pooled.iloc[0]
    assert row["apparent_tpr"] - row["apparent_fpr"] > 0.75
    assert row["tpr"] == pytest.approx(row["fpr"], abs=0.05)


def test_three_isolates_can_be_validated_and_copies_of_a_marker_add_no_certainty():
    intensities, taxonomy, truth = simulate_isolates(isolates=3, sd=0.05, seed=0)
    copies = truth.loc[truth["taxon"] == "Species 1.1.1", "feature"]
    checked = validate_markers(taxon_markers(intensities[copies], taxonomy), seed=0)
    assert checked.table[["stability", "n_positive", "tpr"]].to_numpy().tolist() == [[1, 3, 1]] * 4
    assert checked.table["tpr_lower"].tolist() == pytest.approx([0.025 ** (1 / 3)] * 4)
    assert checked.pooled["tpr_lower"].iloc[-1] == pytest.approx(0.025 ** (1 / 3))
    said = expect.found(checked.findings, "marker_folds.rates", rank="Species", tpr=1, tpr_upper=1)
    assert said.values["tpr_lower"] == pytest.approx(0.025 ** (1 / 3)) and said in checked.summary()
    assert len(checked.plot_rates().get_yticks()) == 4


def test_shuffles_predict_the_markers_of_noise():
    tables = [shuffle_markers(lenient_noise(s), permutations=9, seed=s).table for s in range(30)]
    table = pd.concat(tables)
    assert table["observed"].sum() > 200
    assert table["observed"].sum() == pytest.approx(table["expected"].sum(), rel=0.15)
    assert 0.4 < table["p"].mean() < 0.75


def test_shuffles_destroy_planted_markers():
    found = taxon_markers(*simulate_isolates(n_noise=0, seed=0)[:2])
    shuffled = shuffle_markers(found, permutations=9, seed=0)
    observed = found.markers["rank"].value_counts()[["Phylum", "Genus", "Species"]].tolist()
    assert shuffled.table["observed"].tolist() == observed
    assert shuffled.table["p"].tolist() == [0.1] * 3
    assert shuffled.table["false_share"].max() < 0.01
    assert [bar.get_height() for bar in shuffled.plot_counts().patches[:3]] == observed


@pytest.mark.parametrize(
    "method, count", [(validate_markers, "folds"), (shuffle_markers, "permutations")]
)
def test_seeds_empty_searches_and_bad_input(method, count):
    found = lenient_noise(0)
    first, again, other = (method(found, seed=seed, **{count: 5}).table for seed in (0, 0, 1))
    assert_frame_equal(first, again)
    assert not first.equals(other)
    assert " 0 " in method(found.with_thresholds(min_obs=99), **{count: 2}).summary()
    with refused("markers.no_search", type="DataFrame"):
        method(found.table)
    with refused("argument.count", name=count):
        method(found, **{count: 0})


def test_more_folds_than_isolates():
    with refused("marker_folds.too_many", isolates=20):
        validate_markers(lenient_noise(0, 5), folds=21)


def test_sorting_the_table_does_not_disturb_validation():
    found = lenient_noise(0)
    before = validate_markers(found, folds=2, seed=0).table
    found.table = found.table.sort_values("p")
    assert_frame_equal(validate_markers(found, folds=2, seed=0).table, before)


@pytest.mark.parametrize("min_obs", [3, 99])
def test_an_untidy_library_passes_through_every_step(min_obs):
    intensities, taxonomy, _ = simulate_isolates(markers_per_taxon=1, missing=0.1, seed=0)
    intensities.iloc[3] = np.nan
    taxonomy.iloc[::7, 2] = None
    taxonomy["Genus"] = None
    found = taxon_markers(intensities, taxonomy, min_obs=min_obs)
    checked, shuffled = validate_markers(found, seed=0), shuffle_markers(found, permutations=2)
    assert checked.pooled["n_markers"].tolist() == shuffled.table["observed"].tolist()
    assert checked.pooled.loc[1, ["n_markers", "tpr_lower", "tpr_upper"]].tolist() == [0, 0, 1]
    assert (checked.table["n_positive"] <= checked.table["n_obs"]).all()
    assert len(checked.plot_rates().get_yticks()) == len(found.markers)
    assert len(shuffled.plot_counts().patches) == 6
