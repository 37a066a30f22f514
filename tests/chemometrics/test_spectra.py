"""Preparing spectra, and SRV."""

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from expect import found, refused, warned
from msibook.chemometrics import (
    bin_spectra,
    exclude_regions,
    normalise_spectra,
    reference_spectra,
    simulate_spectra,
    srv,
)
from msibook.datasets import load_urine

AMOUNTS = np.random.default_rng(0).lognormal(1.5, 0.3, (30, 6))


@pytest.fixture(scope="module")
def simulated():
    return simulate_spectra(AMOUNTS, seed=0)


def test_referencing_undoes_shifts_to_a_fraction_of_a_point():
    shifted = simulate_spectra(AMOUNTS, noise=0, shift_sd=0.01, seed=0).spectra
    moved = reference_spectra(shifted.iloc[:, ::-1])
    near = moved.loc[:, 0.7895:0.8105]
    assert_allclose(near @ near.columns / near.sum(axis=1), 0.8, atol=1e-4)
    assert_allclose(reference_spectra(shifted, peak=0.82).loc[:, 0.7:0.9].idxmax(axis=1), 0.82)


@given(st.integers(0, 99), st.sampled_from([3, 7, 12, 25, 60]))
def test_binning_conserves_area_and_a_flat_line(seed, count):
    ppm = (np.arange(60) + 0.5) / 60
    values = np.vstack([np.random.default_rng(seed).normal(size=60), np.ones(60)])
    binned = bin_spectra(values[:, ::-1], ppm=ppm[::-1], width=1 / count)
    assert_allclose(binned.columns, (np.arange(count) + 0.5) / count, atol=1e-9)
    assert_allclose(binned.mean(axis=1), values.mean(axis=1), atol=1e-12)
    assert_allclose(binned.iloc[1], 1)


def test_no_bin_reaches_into_an_excluded_region(simulated):
    whole = bin_spectra(simulated.spectra, width=0.1, limits=(4, 1))
    cut = bin_spectra(exclude_regions(simulated.spectra, [(2.55, 2.05)]), width=0.1, limits=(1, 4))
    assert_frame_equal(cut, exclude_regions(whole, (2, 2.6)))


def test_quotients_recover_dilution_where_total_area_is_misled():
    amounts = np.ones((20, 12))
    amounts[:5, 0] = 30
    data = simulate_spectra(amounts, noise=1e-4, dilution_sd=0.5, seed=0)
    spectra = data.spectra.loc[:, 0.5:]
    area, pqn = (normalise_spectra(spectra, method=m) for m in ("area", "pqn"))
    assert_allclose(area.sum(axis=1), 1)
    assert area[4.2].max() / area[4.2].min() > 3
    assert pqn[4.2].max() / pqn[4.2].min() < 1.15
    assert_frame_equal(normalise_spectra(spectra[:2], reference=spectra), pqn[:2])
    tops = normalise_spectra(spectra, ignore_lowest=0.9)[4.2]
    assert tops.max() / tops.min() < 1.01


def test_srv_finds_each_multiplet_and_its_concentration(simulated):
    result = srv(simulated.spectra)
    for j, peak in simulated.peaks.iterrows():
        (row,) = result.table.query("ppm_low <= @peak.ppm <= ppm_high").itertuples()
        assert row.n_clusters >= peak.lines
        assert np.corrcoef(result.intensities[row.ppm], AMOUNTS[:, j])[0, 1] > 0.99


def test_merging_is_capped_skips_dropped_bins_and_stops_at_gaps():
    peak = [1, 5, 9, 5, 2]
    shape = np.array([*peak, 1, 3, 2.5, *peak, *peak, *peak, *peak])
    spectra, ppm = np.outer([1, 2, 4], shape), np.arange(28.0)
    result = srv(spectra, ppm, min_size=4)
    assert result.table[["first", "last", "n_clusters", "n_bins"]].to_numpy().tolist() == [
        [0, 17, 3, 15],
        [18, 27, 2, 10],
    ]
    assert_allclose(result.intensities, np.outer([1, 2, 4], [4.4, 4.4]))
    assert srv(spectra, ppm + 9 * (ppm > 12), min_size=4).table["n_clusters"].tolist() == [2, 3]
    assert len(srv(spectra, ppm, min_size=4, max_merge=1).table) == 5
    assert len(srv(spectra, ppm, min_size=4, min_correlation=1).table) == 5


@given(st.integers(0, 99), st.integers(1, 5), st.integers(5, 70), st.integers(1, 20))
def test_direction_and_the_way_of_excluding_do_not_matter(seed, size, start, length):
    rng = np.random.default_rng(seed)
    values = rng.normal(size=(8, 1)) * rng.uniform(0.5, 2, 100) + rng.normal(0, 0.2, (8, 100))
    table, region = pd.DataFrame(values, columns=np.arange(100.0)), (start, start + length - 1)
    result = srv(table, min_size=size, exclude=[region])
    assert not ((result.table.ppm_low <= region[1]) & (result.table.ppm_high >= region[0])).any()
    zeroed = table.copy()
    zeroed.loc[:, region[0] : region[1]] = 0.0
    for other in (exclude_regions(table, [region]), zeroed, zeroed.iloc[:, ::-1]):
        again = srv(other, min_size=size)
        assert_frame_equal(again.intensities, result.intensities)
        ends = np.sort(other.columns.to_numpy()[again.table[["first", "last"]]], axis=1)
        assert_allclose(ends, result.table[["ppm_low", "ppm_high"]])


def test_fitted_clusters_apply_to_new_spectra(simulated):
    result = srv(simulated.spectra)
    assert_frame_equal(result.transform(simulated.spectra.iloc[:1, ::-1]), result.intensities[:1])
    assert_frame_equal(result.transform(simulated.spectra.to_numpy()), result.intensities)
    with refused("srv.other_axis") as caught:
        result.transform(simulated.spectra.iloc[:, 1:])
    assert [axis.values["bins"] for axis in caught.value.values.values()] == [4601, 4600]


@pytest.mark.parametrize("header", ["{}", "X{}", "{} ppm", "comma"])
def test_tables_as_files_give_them(simulated, header):
    spectra = simulated.spectra.loc[:, 0.5:1.6].rename("s{}".format).rename_axis("id")
    name = (lambda v: str(v).replace(".", ",")) if header == "comma" else header.format
    table = spectra.rename(columns=name).reset_index()
    assert_frame_equal(srv(table).intensities, srv(spectra).intensities)
    assert_allclose(normalise_spectra(table), normalise_spectra(spectra))
    assert_allclose(srv(AnnData(table.set_index("id"))).table, srv(spectra).table)


def test_an_axis_made_uneven_by_rounding_is_flagged(simulated):
    with warned("ppm_axis.uneven", steps=920):
        srv(simulated.spectra, (1.2 * simulated.spectra.columns.to_numpy()).round(3))


def test_the_share_dropped_is_counted_by_hand():
    # Areas above the flat baseline: 40 in a line of 7 bins, and 10 in one of 3.
    shape = np.r_[np.zeros(20), 1, 4, 8, 14, 8, 4, 1, np.zeros(20), 2, 6, 2, np.zeros(20)]
    spectra = 100 + np.outer([0.5, 1, 1.5], shape)
    spectra[:, shape == 0] += np.outer([-1e-9, 0, 1e-9], 1 + np.arange((shape == 0).sum()) % 3)
    everything = srv(spectra, min_size=1, max_merge=1).table
    narrow = int(everything.query("first <= 48 <= last")["n_bins"].iloc[0])
    result = srv(spectra, min_size=narrow + 1)
    assert result.losses["signal_dropped"].tolist()[:2] == pytest.approx([0.2, 0], abs=1e-6)
    warning = found(result.warnings, "srv_summary.lost", size=narrow)
    assert warning.values["loss"].values == pytest.approx({"share": 0.2, "lost": 1, "peaks": 2})
    assert warning.values["less"].values["share"] < 1e-6 and warning in result.summary()
    assert not srv(spectra, min_size=narrow).warnings
    assert not srv(spectra, min_size=narrow + 1, exclude=[(45, 52)]).warnings
    assert_frame_equal(
        srv(spectra[:, ::-1], -np.arange(70), min_size=narrow + 1).losses, result.losses
    )


def test_clean_spectra_get_no_warning_and_centred_ones_no_share(simulated):
    result = srv(simulated.spectra, exclude=[(-0.2, 0.5)])
    assert not result.warnings and "0 of the 12 tallest" in result.summary()
    centred = srv(simulated.spectra - simulated.spectra.mean())
    assert centred.losses.empty and "signal" not in centred.summary() + centred.methods()
    assert srv(np.ones((3, 9))).losses.empty


def test_the_size_proposed_for_real_urine_keeps_its_peaks(real_data):
    real_data("urine")
    binned = bin_spectra(reference_spectra(load_urine()[0]), limits=(0.5, 9.5))
    spectra = normalise_spectra(exclude_regions(binned, [(4.5, 6)]), ignore_lowest=0.5)
    mean = spectra.mean()
    tallest = mean[(mean > mean.shift(1)) & (mean > mean.shift(-1))].nlargest(50).index

    def missing(result):
        low, high = result.clusters["ppm_low"], result.clusters["ppm_high"]
        return sum(not ((low <= ppm) & (ppm <= high)).any() for ppm in tallest)

    usual = srv(spectra)
    loss = usual.warnings[0].values["loss"].values
    assert loss["lost"] == missing(usual) > 20 and loss["peaks"] == 50
    proposed = srv(spectra, min_size=usual.warnings[0].options[0].setting)
    assert missing(proposed) <= 5 and not proposed.warnings


def test_plot_and_the_empty_result(simulated):
    ax = srv(simulated.spectra).plot_clusters(limits=(1.4, 1.6))
    assert ax.get_xlim() == (1.6, 1.4) and len(ax.collections[0].get_paths()) >= 2
    empty = srv(simulated.spectra, min_size=5000)
    assert empty.intensities.shape == (30, 0) and "5000" in empty.summary()
    assert not empty.plot_clusters().collections[0].get_paths()


@pytest.mark.parametrize(
    ("call", "kind", "values"),
    [
        (lambda s: srv(s[:2]), "srv.too_few", {"spectra": 2}),
        (lambda s: srv(s, [1, 2, 3]), "ppm_axis.length", {"values": 3, "columns": 4601}),
        (lambda s: srv(s.iloc[:, [0, 2, 1, 3]]), "ppm_axis.unsorted", {"column": 1}),
        (lambda s: srv(s.assign(group=1)), "ppm_axis.headers", {"columns": ["group"]}),
        (lambda s: srv(s.drop(4).reindex(s.index)), "sample_table.missing", {"sample": 4}),
        (lambda s: srv(s, exclude=[(1, 2, 3)]), "ppm_axis.regions", {}),
        (lambda s: exclude_regions(s, [(-1, 9)]), "ppm_axis.all_excluded", {}),
        (lambda s: bin_spectra(s, width=1e-4), "nmr.narrow_bins", {"step": pytest.approx(1e-3)}),
        (lambda s: bin_spectra(s, limits=(7, 8)), "nmr.no_bin", {}),
        (lambda s: bin_spectra(s.to_numpy()), "ppm_axis.absent", {}),
        (lambda s: reference_spectra(s, peak=7), "nmr.no_window", {"peak": 7}),
        (lambda s: reference_spectra(s, peak=0.004, window=0.003), "nmr.no_peak", {}),
        (lambda s: reference_spectra(exclude_regions(s, [(2, 3)])), "nmr.gap", {"ppm": 1.999}),
        (lambda s: normalise_spectra(s.mul(s.index != 3, axis=0)), "nmr.no_area", {"samples": [3]}),
        (lambda s: normalise_spectra(s, reference=s.iloc[:, ::-1]), "nmr.other_reference", {}),
    ],
)
def test_bad_input_is_refused_by_name(simulated, call, kind, values):
    with refused(kind, **values):
        call(simulated.spectra)
