"""The fast engine against dense algebra and PyMC, and on every kind of container."""

import tracemalloc

import anndata
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pandas.testing import assert_frame_equal
from scipy import sparse

import msibook as mb
from msibook.convolution import load_fold_change, simulate_study
from msibook.convolution._design import experiment
from msibook.convolution._model import sampler
from msibook.convolution._model.sampler import arviz


def fit(table, formula="~ tissue", **options):
    return mb.fold_change(table, formula, **{"seed": 0, "draws": 10, "workers": 1} | options)


def test_with_no_zeros_a_level_is_the_log_of_the_mean_however_wide_the_kernel(survey, roi_means):
    table = simulate_study(fold_change=2, kernel_sd=3, seed=4).query("x + y > roi")
    table["intensity"] *= np.exp(0.03 * table.x * (table.roi - 5))
    for options in ({}, {"kernel_sd": 100}, {"sites": "none"}):
        found = survey(table, **options)[2].summaries
        np.testing.assert_allclose(found.centre + found.estimate, roi_means(table), atol=1e-6)


def test_estimates_have_no_monte_carlo_error_and_draws_are_independent(pixels):
    first, second = fit(pixels), fit(pixels, seed=1, draws=5000)
    columns = ["log_fc", "sd", "lower", "upper", "p"]
    assert_frame_equal(first.table[columns], second.table[columns], check_exact=True)
    row, draws = second.table.iloc[0], second.posterior().posterior["log_fc"].to_numpy()[..., 0]
    assert row.ess == 10_000 == pytest.approx(float(arviz.ess(draws)), rel=0.1)
    assert row.r_hat == pytest.approx(float(arviz.rhat(draws, method="split")), abs=1e-6)
    inside = (row.lower < draws) & (draws < row.upper)
    assert inside.mean() == pytest.approx(0.95, abs=0.008)


def test_subjects_that_do_not_differ_do_not_double_the_false_positives():
    table = simulate_study(
        fold_change=[1] * 1000, side=2, latent_sd=0, roi_sd=0.3, subject_sd=0.15, seed=5
    )
    assert (fit(table, sites="none", moderate=False).table.p < 0.05).mean() < 0.07


def as_image(table, convert):
    image = anndata.AnnData(obs=table.iloc[:, :5].rename(index=str), X=convert(table.iloc[:, 5:]))
    image.var_names = table.columns[5:]
    return image


@pytest.mark.parametrize("form", [np.array, sparse.csr_matrix, sparse.csc_array])
def test_float32_and_sparse_input_give_the_same_table_and_are_not_copied(form, monkeypatch):
    table = simulate_study(fold_change=[2] * 12, zeros=0.4, seed=6)
    table.iloc[:, 5:] = table.iloc[:, 5:].astype("float32").astype(float)
    image = as_image(table, lambda values: form(values.to_numpy("float32")))
    assert_frame_equal(fit(image).table, fit(table).table, rtol=1e-4)

    monkeypatch.setattr(experiment, "_BLOCK_VALUES", 100_000)
    values = np.zeros((1000, 12_000), "float32")
    values[:, :12] = table.iloc[:, 5:]
    wide = anndata.AnnData(form(values), obs=image.obs)
    tracemalloc.start()
    fit(wide)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < values.nbytes


@given(
    seed=st.integers(0, 10**6),
    side=st.integers(1, 7),
    zeros=st.sampled_from([0, 0.3, 0.9]),
    model=st.sampled_from(["learned", "censored", "two-part"]),
    formula=st.sampled_from(["~ tissue", "~ tissue + stain"]),
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_swapping_the_reference_and_the_unit_only_turns_the_sign(seed, side, zeros, model, formula):
    rng = np.random.default_rng(seed)
    table = simulate_study(fold_change=3, side=side, roi_sd=0.3, zeros=zeros, seed=rng)
    table["stain"] = rng.normal(size=len(table))
    table["intensity"] *= rng.choice([1, 0, np.nan], len(table), p=[0.9, 0.05, 0.05])
    turned = table.assign(
        tissue=table.tissue.map({"margin": "z", "tumour": "a"}), intensity=1e6 * table.intensity
    )
    options = {"features": "intensity", "zeros": model}
    first, second = (fit(t, formula, **options).table.iloc[0] for t in (table, turned))
    assert first.status == second.status != "not converged"
    if first.status in ("ok", "bound only"):
        assert first.log_fc == pytest.approx(-second.log_fc, abs=0.01 * first.sd)
        assert first.lower < first.log_fc < first.upper
        assert (first.p < 0.05) == (first.lower > 0 or first.upper < 0)


def test_pymc_fills_the_same_table_and_serves_arviz(tmp_path):
    table = simulate_study(fold_change=2, side=6, roi_sd=0.2, zeros=0.4, seed=7)
    table = table.sample(frac=1, random_state=0).reset_index(drop=True)
    table.loc[3, "intensity"] = np.nan
    fast, result = fit(table).table, fit(table, engine="pymc", draws=300)
    sampled = result.table
    assert list(sampled) == list(fast) and sampled.status[0] == "ok"
    assert fast.log_fc[0] == pytest.approx(sampled.log_fc[0], abs=0.3 * sampled.sd[0])
    assert fast.sd[0] == pytest.approx(sampled.sd[0], rel=0.25)
    result.save(tmp_path / "scan.zip")
    trace = load_fold_change(tmp_path / "scan.zip").posterior()
    assert float(trace.sample_stats["diverging"].mean()) < 0.005
    pointwise = trace.log_likelihood["intensity"]
    assert pointwise["pixel"].to_numpy().tolist() == table.index.drop(3).tolist()
    # Only a zero's likelihood is a probability; a density here can pass 1.
    assert (pointwise.sel(pixel=table.index[table.intensity == 0]) <= 0).all()
    assert (pointwise > 0).any()


def test_a_change_of_many_error_sds_in_small_rois_converges():
    changes = np.linspace(-6, 6, 19)
    table = simulate_study(
        fold_change=np.exp(changes), side=4, subject_sd=0, latent_sd=0.01, error_sd=0.1, seed=0
    )
    np.testing.assert_allclose(fit(table).table.log_fc, changes, atol=0.1)


def test_every_sampled_model_shows_its_divergences(tmp_path, monkeypatch):
    pixels = simulate_study(seed=0)
    options = {"variant": "published", "draws": 100, "workers": 1, "seed": 0}
    careful = mb.fold_change(pixels, "~ tissue", **options).posterior().sample_stats["diverging"]
    assert careful.shape == (2, 100) and not careful.any()

    # Steps that are far too long must diverge.
    reckless = sampler.Attempt(retry=False, thin=1, care=0.16)
    monkeypatch.setattr(sampler, "ATTEMPTS", [reckless])
    result = mb.fold_change(pixels, "~ tissue", **options)
    result.save(tmp_path / "result.zip")
    stored = load_fold_change(tmp_path / "result.zip").posterior().sample_stats["diverging"]
    assert stored.any() and stored.equals(result.posterior().sample_stats["diverging"])
    assert not hasattr(mb.fold_change(pixels, "~ tissue").posterior(), "sample_stats")
