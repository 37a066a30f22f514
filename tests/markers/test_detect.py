"""Matching markers to peaks and mapping taxa."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from pandas.testing import assert_frame_equal
from scipy import sparse

from expect import found, refused, warned
from msibook import Finding, taxon_markers
from msibook.markers import detect_taxa, simulate_infection, simulate_isolates

LINEAGE = ["Phylum 1", "Genus 1.2", "Species 1.2.1"]


def listed(**taxa):
    rows = [(mz, "Genus", taxon) for taxon, masses in taxa.items() for mz in masses]
    return pd.DataFrame(rows, columns=["feature", "rank", "taxon"])


@pytest.fixture
def strip():
    """Twenty pixels: the first has three peaks, the second two and the third one."""
    image = pd.DataFrame({"x": range(20), "y": 0})
    for name, width in [("200.000", 3), ("500.000", 2), ("m/z 800", 1), ("900.000", 0)]:
        image[name] = 5.0 * (image["x"] < width)
    return image


def test_scores_by_hand(strip):
    strip.loc[1, "m/z 800"] = np.nan
    strip.iloc[19, 2:] = np.nan
    before = strip.copy()
    mapped = detect_taxa(strip, listed(A=[200, 500, 800, 900]))
    np.testing.assert_equal(
        mapped.scores["A (Genus)"].iloc[[0, 1, 2, 3, 19]].to_numpy(),
        [3 / 4, 2 / 3, 1 / 4, 0, np.nan],
    )
    row = mapped.table.iloc[0]
    assert (row["n_pixels"], row["supporting"]) == (2, "200, 500, 800")
    a, b, c = 3 / 19, 2 / 19, 1 / 19
    assert row["expected"] == pytest.approx(19 * (a * b + a * c + b * c - 2 * a * b * c))
    assert_frame_equal(strip, before)


def test_matching_is_in_ppm_and_uses_no_peak_twice(strip):
    markers = listed(A=[200.003, 500.004, 499.999], B=[800.004, 900], C=[799.999])
    mapped = detect_taxa(strip, markers)
    assert mapped.matches["status"].tolist() == [
        "no peak", "duplicate", "matched", "ambiguous", "matched", "ambiguous",
    ]  # fmt: skip
    assert mapped.matches["error_ppm"][:3].tolist() == pytest.approx([-15, -8, 2], abs=1e-3)
    assert mapped.table["n_matched"].tolist() == [1, 1, 0]
    assert mapped.table["n_pixels"].isna().all()
    assert Finding("taxon_map.unjudged", count=3) in mapped.summary()
    assert detect_taxa(strip, markers, ppm=16).table["n_pixels"][0] == 2
    assert detect_taxa(strip, markers, min_markers=1).table["n_pixels"][:2].tolist() == [2, 0]


def test_a_peak_without_values_is_not_counted(strip):
    mapped = detect_taxa(strip.assign(**{"900.000": np.nan}), listed(A=[200, 900]))
    assert mapped.matches["status"].tolist() == ["matched", "no values"]


def test_a_colony_is_found_and_nothing_else():
    found = taxon_markers(*simulate_isolates(seed=0)[:2])
    image = simulate_infection(found, {"colony": LINEAGE}, seed=0)
    mapped = detect_taxa(image, found)
    assert set(mapped.table.query("n_pixels > 5")["taxon"]) == set(LINEAGE)
    called, inside = mapped.positive["Species 1.2.1 (Species)"], image["colony"] == "colony"
    assert called[inside].mean() > 0.9 and called[~inside].mean() < 0.002
    drawn = mapped.plot_taxon("Genus 1.2").images[0].get_array()
    np.testing.assert_array_equal(drawn.ravel(), mapped.scores["Genus 1.2 (Genus)"])

    peaks = image.iloc[:, 3:]
    var = pd.DataFrame({"mz": peaks.columns.astype(float)}, index="peak" + peaks.columns)
    obs = image[["x", "y"]].rename(index=str)
    adata = AnnData(sparse.csr_matrix(peaks.to_numpy()), obs=obs, var=var)
    assert_frame_equal(detect_taxa(adata, found).table, mapped.table)


def test_sterile_tissue_gives_what_coincidence_predicts():
    truth = simulate_isolates(seed=0)[2]
    image = simulate_infection(truth, {}, seed=0)
    mapped = detect_taxa(image, truth, control=image["x"] < 30, alpha=0.05)
    assert mapped.scores[image["x"] >= 30].mean().mean() == pytest.approx(0.05, abs=0.004)
    assert mapped.table["n_pixels"].sum() == pytest.approx(mapped.table["expected"].sum(), rel=0.1)


def test_control_pixels_reveal_a_colony_that_fills_the_image():
    truth = simulate_isolates(seed=0)[2].query("taxon == 'Genus 1.2'")
    image = simulate_infection(truth, {"colony": "Genus 1.2"}, radius=35, seed=0)
    image["sterile"] = image["colony"] == "none"
    assert detect_taxa(image, truth).table["n_pixels"][0] < 10
    mapped = detect_taxa(image, truth, control="sterile")
    assert mapped.positive[~image["sterile"]].mean().item() > 0.9


def test_sections_and_names_shared_between_ranks(strip):
    markers = listed(A=[200, 500]).assign(rank=["Phylum", "Class"])
    both = pd.concat([strip.assign(first=True), strip.assign(first=False)])
    mapped = detect_taxa(both, markers)
    with refused("taxon_map.taxon", choices=["A (Phylum)", "A (Class)"]):
        mapped.plot_taxon("A")
    with refused("taxon_map.choose_section"):
        mapped.plot_taxon("A (Class)")
    assert mapped.plot_taxon("A (Class)", where="first").images[0].get_array().sum() == 2


@pytest.mark.parametrize(
    "markers, options, kind, values",
    [
        (
            listed(A=[200.1]),
            {},
            "no_match",
            {"feature": 200.1, "error_ppm": pytest.approx(-499.75, abs=0.01)},
        ),
        (listed(A=["lipid"]), {}, "marker_names", {"names": ["lipid"]}),
        (listed(), {}, "no_markers", {}),
        (listed(A=[200]).assign(rank=None), {}, "gap", {"row": 0}),
        ([200], {}, "type", {}),
        (listed(A=[200]), {"control": "x"}, "mask_type", {"pixels": 20}),
        (listed(A=[200]), {"control": [False] * 20}, "mask_empty", {"name": "control"}),
        (listed(A=[200]), {"control": pd.Series(True, range(1, 21))}, "mask_index", {}),
    ],
)
def test_bad_input(strip, markers, options, kind, values):
    with refused(f"taxon_map.{kind}", **values):
        detect_taxa(strip, markers, **options)


def test_bad_images_and_limits(strip):
    with refused("argument.positive", name="ppm"):
        detect_taxa(strip, listed(A=[200]), ppm=0)
    with refused("pixels.no_column", absent=["nothing"]):
        detect_taxa(strip, listed(A=[200]), control="nothing")
    with refused("taxon_map.peak_names", names=["x", "y"]):
        detect_taxa(strip[["x", "y"]], listed(A=[200]))
    with refused("unusable.infinite", feature="200.000", row=3):
        detect_taxa(strip.replace({"200.000": {0: -np.inf}}), listed(A=[200]))
    with warned("taxon_map.few_controls", pixels=10):
        detect_taxa(strip, listed(A=[200]), control=strip["x"] >= 10)


def test_the_summary_names_the_taxa_with_most_pixels(strip):
    mapped = detect_taxa(strip, listed(A=[200, 500]))
    pixels = Finding("taxon_map.pixels", n_pixels=2, expected=20 * 0.15 * 0.1, taxon="A")
    assert mapped.summary().endswith(Finding("taxon_map.positive", taxa=[pixels]))
    nothing = detect_taxa(strip, listed(A=[200, 900])).summary()
    assert nothing.endswith(Finding("taxon_map.none_positive"))
    many = strip[["x", "y"]].assign(**{f"{100 + n}.0": strip["200.000"] for n in range(10)})
    mapped = detect_taxa(many, listed(**{f"T{n}": [100 + n] for n in range(10)}), min_markers=1)
    assert Finding("taxon_map.more", count=2) in mapped.summary()


def test_the_methods_name_the_threshold(strip):
    found(detect_taxa(strip, listed(A=[200]), ppm=5).methods(), "taxon_map.fence")
    said = detect_taxa(strip, listed(A=[200]), control=strip["x"] >= 10, alpha=0.25).methods()
    found(said, "taxon_map.control", percent=25, pixels=10)
