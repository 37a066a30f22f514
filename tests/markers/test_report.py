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
