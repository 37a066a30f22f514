"""What the results give a report: warnings, figures and a methods paragraph."""

import numpy as np
import pandas as pd

import expect
from expect import refused
from msibook import taxon_markers
from msibook.markers import (
    detect_taxa,
    shuffle_markers,
    simulate_infection,
    simulate_isolates,
    validate_markers,
)


def test_the_checks_warn_only_when_they_fail():
    sound = taxon_markers(*simulate_isolates(n_noise=20, seed=0)[:2])
    assert not validate_markers(sound, folds=4, seed=0).warnings
    assert not shuffle_markers(sound, permutations=5, seed=0).warnings
    library = simulate_isolates(
        branching={"Species": 4}, isolates=5, markers_per_taxon=0, n_noise=2000, seed=0
    )
    noise = taxon_markers(*library[:2], exceptions=2)
    for check, kind in [
        (validate_markers(noise, folds=5, seed=0), "marker_folds.tpr"),
        (shuffle_markers(noise, permutations=5, seed=0), "marker_shuffles.chance"),
    ]:
        assert f"Warning: {expect.found(check.warnings, kind)}" in check.summary()


def test_every_marked_taxon_is_drawn_and_no_labels_overlap():
    values, taxonomy, _ = simulate_isolates(
        branching={"A long name " * 6: 41}, isolates=3, markers_per_taxon=2, n_noise=0, seed=0
    )
    found = taxon_markers(values, taxonomy)
    ax = found.plot_markers()
    ax.figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in ax.get_yticklabels()]
    assert len(boxes) == 41 and not any(map(lambda a, b: a.overlaps(b), boxes, boxes[1:]))
    cuts = ax.lines[0].get_xdata()
    for dots, above, count in zip(ax.collections, [False, True], [120, 3], strict=True):
        x, y = dots.get_offsets().T
        assert len(x) == 41 * count and ((x > cuts[np.rint(y).astype(int)]) == above).all()
    with refused("markers.nothing_to_draw"):
        found.with_thresholds(min_obs=9).plot_markers()


def test_every_section_is_mapped_on_the_whole_scale():
    truth = simulate_isolates(branching={"Genus": 2}, seed=0)[2]
    image = simulate_infection(truth, {}, side=8, seed=0)
    study = pd.concat([image.assign(sample=n) for n in range(7)], ignore_index=True)
    mapped = detect_taxa(study, truth)
    maps = [ax.images[0] for ax in mapped.plot_sections("Genus 1").flat if ax.images]
    assert [own.get_clim() for own in maps] == [(0, 1)] * 7
    with refused("taxon_map.name_sections"):
        mapped.plot_sections("Genus 1", by=[])


def test_the_methods_follow_the_settings():
    library = simulate_isolates(n_noise=0, markers_per_taxon=1, seed=0)[:2]
    found = taxon_markers(*library, test="kruskal").with_thresholds(exceptions={"Genus": 2})
    expect.found(found.methods(), "markers.methods", anova=False, alpha=0.05)
    expect.found(found.methods(), "markers.allowed", count=2, rank="Genus")
    folds, shuffles = (
        validate_markers(found, folds=2, seed=4),
        shuffle_markers(found, permutations=2, seed=5),
    )
    expect.found(folds.methods(), "marker_folds.methods", folds=2, seed=4)
    expect.found(shuffles.methods(), "marker_shuffles.methods", permutations=2, seed=5)


def test_a_verdict_gives_every_rule_that_its_candidate_breaks():
    species = pd.Series(["A a", "A b", "A c", "B a"]).repeat(4).reset_index(drop=True)
    taxonomy = pd.DataFrame({"Genus": species.str[0], "Species": species})
    noise = np.tile([-0.1, 0, 0, 0.1], 4)
    values = pd.DataFrame({"two": noise + 9 * species.isin(["A a", "A b"]), "noise": noise})
    found = taxon_markers(values, taxonomy[["Species"]])
    expect.found(found.summary("two"), "marker_verdict.fails_differences", differences=2, needed=3)
    expect.found(found.summary("noise"), "marker_verdict.no_winner", feature="noise")
    alone = taxon_markers(values.assign(b=noise + 9 * (species == "B a")), taxonomy, min_obs=5)
    expect.found(alone.summary("b"), "marker_verdict.fails_n_obs", n_obs=4, taxon="B")
    with refused("library_ranks.cell", rank="Genus", row=0):
        taxon_markers(values, taxonomy.assign(Genus=[["A"]] * 16))
    with refused("marker_simulation.isolates", value=(1, 2, 3)):
        simulate_isolates(isolates=(1, 2, 3))
    with refused("marker_simulation.colonies"):
        simulate_infection(simulate_isolates(seed=0)[2], ["Genus 1.1"])
