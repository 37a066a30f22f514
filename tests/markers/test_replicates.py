"""Several spectra of one isolate."""

import anndata
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import expect
from expect import refused, warned
from msibook import Finding, datasets, taxon_markers
from msibook.markers import shuffle_markers, simulate_isolates, validate_markers


def triplicates(noise=0.1, **options):
    """Spectra in random order, their lineages and isolates, and each isolate's lineage."""
    values, lineages, _ = simulate_isolates(**{"seed": 0} | options)
    rng = np.random.default_rng(1)
    ids = pd.Series(rng.permutation(values.index.repeat(3)), name="strain")
    ids.index = [f"s{row}" for row in ids.index]
    spectra = values.loc[ids].set_axis(ids.index) * rng.lognormal(0, noise, (len(ids), 1))
    spectra *= rng.lognormal(0, noise, spectra.shape)
    return spectra, lineages.loc[ids].set_axis(ids.index), ids, lineages


@pytest.fixture(scope="module")
def small():
    return triplicates(isolates=4, markers_per_taxon=1, n_noise=10, prevalence=0.9)


def test_triplicates_make_no_markers_once_the_isolates_are_named():
    spectra, taxonomy, ids, _ = triplicates(isolates=1, markers_per_taxon=0, sd=0.7)
    with warned("library_isolates.alike", rows=54, total=54, groups=18):
        fooled = taxon_markers(spectra, taxonomy)
    assert len(fooled.markers) > 60 and fooled.warnings[0] in fooled.summary()
    assert [option.name for option in fooled.warnings[0].options] == ["isolate"]
    found = taxon_markers(spectra, taxonomy, isolate=ids)
    assert len(found.markers) <= 4 and not found.warnings
    expect.found(found.findings, "markers.found", isolates=18)
    assert expect.found(found.findings, "markers.averaged", spectra=54) in found.methods()


def test_search_folds_and_shuffles_equal_those_of_the_isolates_means(small):
    spectra, taxonomy, ids, lineages = small
    spectra = spectra.mask(np.random.default_rng(0).random(spectra.shape) < 0.1)
    means = spectra.groupby(ids, sort=False).mean()
    found = taxon_markers(spectra, taxonomy, isolate=ids, exceptions=1)
    by_hand = taxon_markers(means, lineages, exceptions=1)
    assert_frame_equal(found.by_rank, by_hand.by_rank)
    assert_frame_equal(*(validate_markers(s, folds=3, seed=0).pooled for s in (found, by_hand)))
    lenient = [s.with_thresholds(exceptions=20, min_tpr=0.3) for s in (found, by_hand)]
    counts = [shuffle_markers(s, permutations=9, seed=0).counts for s in lenient]
    assert_frame_equal(*counts)
    assert counts[0].to_numpy().any()


def test_a_blank_replicate_counts_as_zero_before_averaging(small):
    spectra, taxonomy, ids, lineages = small
    blanks = spectra.where(spectra > 1.5)
    assert_frame_equal(
        taxon_markers(blanks, taxonomy, isolate=ids, missing="zero").by_rank,
        taxon_markers(blanks.fillna(0).groupby(ids).mean(), lineages).by_rank,
    )


FORMS = {
    "a column of the taxonomy": lambda x, t, i, own: (x, t.join(i)[::-1], "Strain"),
    "a column of the intensities": lambda x, t, i, own: (x.join(i), t[::-1], "strain"),
    "a column of both": lambda x, t, i, own: (x.join(i), t.join(i)[::-1], "strain"),
    "a Series in another order": lambda x, t, i, own: (x, t, i[::-1]),
    "arrays": lambda x, t, i, own: (x.to_numpy(), t, pd.factorize(i)[0]),
    "one lineage an isolate": lambda x, t, i, own: (x, own, i),
    "an array, one lineage an isolate": lambda x, t, i, own: (x.to_numpy(), own, list(i)),
    "a repeated index": lambda x, t, i, own: (x.set_axis(i), own, "strain"),
    "both indexes repeated": lambda x, t, i, own: (x.set_axis(i), t.set_axis(i)[::-1], "strain"),
    "numbers that also label the rows": lambda x, t, i, own: (
        x.reset_index(drop=True), t.reset_index(drop=True)[::-1], pd.factorize(i)[0],
    ),
    "obs": lambda x, t, i, own: (anndata.AnnData(x, obs=t.join(i)), list(t), "strain"),
}  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
def test_every_way_of_naming_isolates(small, form):
    spectra, _, ids, lineages = small
    intensities, taxonomy, isolate = FORMS[form](*small)
    assert_frame_equal(
        taxon_markers(intensities, taxonomy, isolate=isolate).table.drop(columns="feature"),
        taxon_markers(spectra.groupby(ids).mean(), lineages).table.drop(columns="feature"),
    )


def test_bad_isolates_are_refused(small):
    spectra, taxonomy, ids, lineages = small
    both = spectra, taxonomy
    for arguments, isolate, kind, values in [
        (both, "nothing", "library_isolates.no_column", {"name": "nothing"}),
        (both, [1, 2], "library_isolates.length", {"rows": 216}),
        (both, ids.mask(ids.index == "s7"), "library_isolates.blank", {"row": "s7"}),
        (
            both,
            ids[1:],
            "library.only_in",
            {"names": ["s0"], "table": Finding("library.intensities")},
        ),
        (both, np.arange(216) % 3, "library_isolates.mixed", {"name": "0"}),
        ((spectra, lineages[1:]), ids, "library_isolates.no_lineage", {"names": ["isolate 1"]}),
        ((spectra, taxonomy.set_axis(ids)[1:]), ids, "library_isolates.unequal", {}),
        ((spectra.set_axis(ids), lineages), None, "library.if_replicates", {}),
    ]:
        with refused(kind, **values):
            taxon_markers(*arguments, isolate=isolate)


def test_a_rank_that_one_replicate_lacks_comes_from_the_others(small):
    spectra, taxonomy, ids, _ = small
    gappy = taxonomy.assign(Species=taxonomy["Species"].where(ids.duplicated()))
    assert_frame_equal(*(taxon_markers(spectra, t, isolate=ids).table for t in (gappy, taxonomy)))


@pytest.mark.parametrize("scale", [lambda x: x, np.log, lambda x: x.where(x > 1, 0)])
def test_replicates_are_noticed_among_several_isolates_of_a_species(scale):
    spectra, taxonomy, *_ = triplicates(isolates=3, sd=0.4)
    with warned("library_isolates.alike"):
        taxon_markers(scale(spectra), taxonomy)


@pytest.mark.parametrize("numbered", [False, True])
def test_repeated_names_are_noticed(small, numbered):
    spectra, taxonomy, ids, _ = small
    if numbered:
        ids = ids + "_Rep" + ids.groupby(ids).cumcount().astype(str)
    with warned("library_isolates.same_names", rows=216):
        taxon_markers(spectra.iloc[:, :2].set_axis(ids), taxonomy.set_axis(ids))


@pytest.mark.parametrize(
    "options", [{}, {"n_noise": 0, "sd": 0.05}, {"isolates": 2}, {"markers_per_taxon": 0}]
)
def test_independent_isolates_bring_no_warning(options):
    for seed in range(3):
        assert not taxon_markers(*simulate_isolates(seed=seed, **options)[:2]).warnings


def test_the_real_isolates_bring_no_warning(real_data):
    real_data("isolates")
    assert not taxon_markers(*datasets.load_isolates()).warnings
