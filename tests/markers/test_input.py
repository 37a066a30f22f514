"""Libraries as users bring them."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from pandas.testing import assert_frame_equal
from scipy import sparse

from expect import refused, warned
from msibook import Finding, taxon_markers
from msibook.markers import simulate_isolates


@pytest.fixture
def data():
    return simulate_isolates(isolates=5, markers_per_taxon=1, n_noise=3, seed=0)


def test_containers_agree_and_are_not_modified(data):
    intensities, taxonomy, _ = data
    before = intensities.copy(), taxonomy.copy()
    expected = taxon_markers(intensities, taxonomy).table
    var = pd.DataFrame(index=intensities.columns)
    adata = AnnData(sparse.csr_matrix(intensities.to_numpy()), obs=taxonomy.copy(), var=var)
    for given in [
        (adata, list(taxonomy)),
        (intensities, taxonomy.astype("category")[::-1]),
        (intensities.astype("Float64"), taxonomy.astype("string")),
        (intensities.astype(object), taxonomy),
    ]:
        assert_frame_equal(taxon_markers(*given).table, expected)
    by_position = taxon_markers(intensities.to_numpy(), taxonomy).table
    assert_frame_equal(by_position.iloc[:, 1:], expected.iloc[:, 1:])
    assert_frame_equal(intensities, before[0])
    assert_frame_equal(taxonomy, before[1])


def test_numbers_held_as_text_are_left_as_text(data):
    text = data[0].astype(str)
    assert_frame_equal(taxon_markers(text, data[1]).table, taxon_markers(*data[:2]).table)
    assert_frame_equal(text, data[0].astype(str))


def test_two_parents_are_named(data):
    intensities, taxonomy, _ = data
    taxonomy.loc["isolate 2", "Genus"] = "Genus 1.2"
    with refused("library_ranks.two_parents", taxon="Species 1.1.1", upper="Genus") as caught:
        taxon_markers(intensities, taxonomy)
    fault = caught.value.values["fault"].values
    assert (fault["parents"], fault["rows"][1]) == (["Genus 1.1", "Genus 1.2"], "isolate 2")


def test_two_parents_are_found_across_a_gap(data):
    intensities, taxonomy, _ = data
    taxonomy.loc["isolate 2", ["Phylum", "Genus"]] = ["Phylum 2", None]
    with refused("library_ranks.two_parents", taxon="Species 1.1.1", upper="Phylum"):
        taxon_markers(intensities, taxonomy)


@pytest.mark.parametrize(
    "names, kind", [(["Species", "Genus", "Phylum"], "order"), (["c", "b", "a"], "narrower")]
)
def test_ranks_in_the_wrong_order(data, names, kind):
    with refused(f"library_ranks.{kind}", upper=names[0], lower=names[1]):
        taxon_markers(data[0], data[1].iloc[:, ::-1].set_axis(names, axis=1))


FIRST = {"names": ["isolate 1"]}


@pytest.mark.parametrize(
    "spoil, kind, values",
    [
        (
            lambda x, t: (x[1:], t),
            "library.only_in",
            FIRST | {"table": Finding("library.taxonomy")},
        ),
        (lambda x, t: (x, t.reset_index(drop=True)), "library.unaligned", {}),
        (lambda x, t: (x.to_numpy().T, t), "library.lengths", {"rows": 29, "other_rows": 90}),
        (
            lambda x, t: (pd.concat([x, x[:1]]), t),
            "library.repeated_in",
            FIRST | {"table": Finding("library.intensities")},
        ),
        (
            lambda x, t: (x.assign(note="a"), t),
            "library.text",
            {"feature": "note", "text": "a", "row": "isolate 1"},
        ),
        (
            lambda x, t: (x.assign(log=-np.inf), t),
            "unusable.infinite",
            {"feature": "log", "row": "isolate 1"},
        ),
        (lambda x, t: (x.iloc[:, [0, 0]], t), "pixels.repeated_feature", {}),
        (lambda x, t: (x.iloc[:, :0], t), "library.empty", {"features": 0}),
        (lambda x, t: ("library.csv", t), "library.type", {"type": "str"}),
        (lambda x, t: (x, t.to_numpy()), "library.taxonomy_type", {"type": "ndarray"}),
        (lambda x, t: (x, t.iloc[:, :0]), "library_ranks.none", {}),
        (lambda x, t: (x, t.iloc[:, [0, 0]]), "pixels.repeated_column", {"names": ["Phylum"]}),
        (lambda x, t: (x[:5], t[:5]), "library_ranks.one_taxon", {}),
        (
            lambda x, t: (x, t.reset_index().set_axis(t.index)),
            "library_ranks.narrower",
            {"upper": "isolate"},
        ),
    ],
)
def test_bad_tables(data, spoil, kind, values):
    with refused(kind, **values):
        taxon_markers(*spoil(*data[:2]))


@pytest.mark.parametrize(
    "option, kind, values",
    [
        *(({"alpha": value}, "argument.alpha", {"value": value}) for value in (0, 5, "0.05")),
        ({"min_tpr": 80}, "argument.fraction", {"name": "min_tpr"}),
        ({"max_fpr": -1}, "argument.fraction", {"name": "max_fpr"}),
        ({"min_obs": 0}, "argument.count", {"name": "min_obs"}),
        ({"variant": "paper"}, "argument.choice", {"name": "variant"}),
        ({"test": "t"}, "argument.choice", {"name": "test"}),
        (
            {"exceptions": [0, 2]},
            "markers.exceptions",
            {"count": 2, "ranks": ["Phylum", "Genus", "Species"]},
        ),
        ({"exceptions": [0, 0, -1]}, "argument.count", {"name": "exceptions for 'Species'"}),
        ({"exceptions": 0.5}, "argument.count", {"name": "exceptions for 'Phylum'"}),
        ({"exceptions": {"Family": 1}}, "markers.unknown_rank", {"unknown": ["Family"]}),
    ],
)
def test_bad_options_are_named(data, option, kind, values):
    with refused(kind, **values):
        taxon_markers(*data[:2], **option)


def test_exceptions_may_be_whole_floats(data):
    found = taxon_markers(*data[:2], exceptions=np.array([0.0, 1.0, 2.0]))
    assert found.settings["exceptions"] == (0, 1, 2)


@pytest.mark.parametrize("blank", [None, "", " ", "NA", "Unclassified", "unclassified x", "s__"])
def test_unclassified_isolates_count_at_higher_ranks_only(data, blank):
    intensities, taxonomy, truth = data
    taxonomy.loc[["isolate 1", "isolate 90"], "Species"] = blank
    found = taxon_markers(intensities, taxonomy)
    assert found.by_rank["n_groups"].max() == 18
    n_obs = found.markers.set_index("taxon")["n_obs"]
    assert set(n_obs.index) == set(truth["taxon"])
    assert (n_obs["Species 1.1.1"], n_obs["Genus 1.1"]) == (4, 15)
    assert (found.markers["fpr"] == 0).all()


def test_an_unclassified_isolate_of_another_genus_is_a_false_positive(data):
    intensities, taxonomy, truth = data
    feature = truth.set_index("taxon")["feature"]["Species 1.1.1"]
    taxonomy.loc["isolate 90", "Species"] = None
    intensities.loc["isolate 90", feature] = intensities[feature].max()
    assert taxon_markers(intensities, taxonomy).explain(feature)["fpr"].iloc[-1] == 1 / 85


def test_gaps_in_a_lineage(data):
    intensities, taxonomy, _ = data
    expected = taxon_markers(intensities, taxonomy).table
    taxonomy.loc["isolate 1", ["Phylum", "Genus"]] = None
    assert_frame_equal(taxon_markers(intensities, taxonomy).table, expected)
    taxonomy["Genus"] = None
    species = taxon_markers(intensities, taxonomy).markers.query("rank == 'Species'")
    assert species["n_siblings"].tolist() == [8] * 18


def test_spellings_of_one_taxon_are_one_group(data):
    intensities, taxonomy, _ = data
    taxonomy.iloc[:5, 2] = ["Genus 1.1 sp", "Genus 1.1 sp.", "sp.", " Genus 1.1  sp", "sp"]
    taxonomy.iloc[-5:, 2] = "sp."
    taxonomy.iloc[0, 0] = "PHYLUM 1"
    with warned("library_ranks.case", merged=["PHYLUM 1"], kept=["Phylum 1"]):
        found = taxon_markers(intensities, taxonomy)
    assert found.by_rank["n_groups"][:3].tolist() == [2, 6, 18]
