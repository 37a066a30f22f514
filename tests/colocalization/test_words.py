"""Each sentence carries the values of the result, or of the input that it refuses."""

import numpy as np
import pytest

from expect import found, kinds, refused
from msibook import Finding
from msibook.colocalization import (
    colocalize,
    metabolite_scores,
    screen_features,
    simulate_counts,
    simulate_maps,
)


@pytest.fixture(scope="module")
def data():
    maps = simulate_maps(side=14, samples=4, seed=0)
    return maps.obs.assign(diet=np.repeat(list("aabb"), 196)).join(maps.to_df())


def test_the_screen_counts_its_features(data):
    screen = screen_features(data.assign(flat=1.0), sample="sample")
    patterned = Finding("coloc_screen.found", found=(screen.table["q"] < 0.05).sum(), tested=8)
    assert screen.summary() == f"{patterned} {Finding('coloc_screen.untestable', count=1)}"


def test_the_methods_name_each_option_that_was_given_and_no_other(data):
    plain = colocalize(data, sample="sample").methods(0.1)
    found(plain, "coloc_methods.paragraph", pairs=28, sections=4, alpha=0.1)
    assert kinds(plain.values["options"]) == ["coloc_methods.neighbours"]
    test = {"null": "permutation", "permutations": 9, "seed": 3, "alternative": "two-sided"}
    maps = {"target": "A1", "adjust": "median", "threshold": "otsu"}
    said = colocalize(data, sample="sample", radius=1.5, weighted=True, **test, **maps).methods()
    found(said, "coloc_methods.target", target="A1")
    found(said, "coloc_methods.radius", radius=1.5, weighted=True)
    found(said, "coloc_setting.permutation", permutations=9, seed=3)
    for kind in ("coloc_methods.adjust", "coloc_setting.otsu", "coloc_setting.two-sided"):
        found(said, kind)


def test_later_analyses_name_their_cut_and_their_replicates(data):
    result = colocalize(data, sample="sample")
    modules = result.modules(min_effect=1, min_size=4)
    found(modules.finding(), "coloc_modules.none", min_effect=1, min_size=4)
    found(modules.methods(), "coloc_modules.by_effect", min_effect=1, min_size=4)
    test = result.across_samples(subject="diet")
    found(test.finding(), "coloc_samples.on_average", replicates=2, tested=28)
    found(test.methods(), "coloc_samples.against_zero", by_subject=True, test="one-sided t-test")
    said = result.compare_groups("diet").methods()
    found(said, "coloc_samples.between_groups", by_subject=False, group="diet")


def test_the_summary_counts_the_pairs_that_share_a_transporter():
    result = colocalize(metabolite_scores(*simulate_counts(side=20, seed=0)))
    count = len(result.table.query("q < 0.05 and shared_transporters > 0"))
    assert count and Finding("coloc_summary.transporters", count=count) in result.summary()


def test_what_makes_no_sense_is_refused(data, monkeypatch):
    result, one = colocalize(data, sample="sample"), data[:196]
    with refused("coloc_samples.is_feature", column="A1"):
        result.compare_groups("A1")
    with refused("coloc_pairs.same_feature", feature="A1"):
        result.across_samples().plot_pair("A1", "A1")
    with refused("coloc_maps.one_section"):
        colocalize(one).plot_overlay("A1", "A2", sample="S1")
    with refused("coloc_target.name_taken", name="mask"):
        colocalize(one.assign(mask=one["A1"]), target=one["x"] < 3)
    with refused("coloc_maps.module_sizes", value=3):
        simulate_maps(modules=3)
    monkeypatch.setattr("msibook.colocalization._maps.graph._MOST_EDGES", 1000)
    with refused("coloc_graph.too_many", count=195, spacing=1):
        colocalize(one, radius=99)
