"""Logarithms, layers, reference levels, and the column of slides."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from anndata import AnnData
from pandas.testing import assert_frame_equal
from scipy import sparse

import msibook as mb
from expect import refused, warned
from msibook._core.logs import look_like_logs
from msibook.convolution import load_fold_change, simulate_study

pytestmark = pytest.mark.filterwarnings("error::msibook.InputWarning")


def fit(data, formula="~ tissue", **options):
    return mb.fold_change(data, formula, **{"seed": 0, "draws": 10, "workers": 1} | options)


def agree(one, other):
    np.testing.assert_allclose(one.table[["log_fc", "sd"]], other.table[["log_fc", "sd"]], 1e-3)


@pytest.fixture(scope="module")
def table():
    return simulate_study(fold_change=[3, 0.5, 2], side=6, zeros=0.2, seed=0)


@pytest.fixture(scope="module")
def expected(table):
    return fit(table)


@pytest.fixture
def image(table):
    obs, values = table.iloc[:, :5].rename(index=str), table.iloc[:, 5:]
    return AnnData(values.to_numpy(copy=True), obs=obs, var=pd.DataFrame(index=values.columns))


def logged(image, base=None, layout=np.asarray):
    values = layout(np.log1p(image.X) / np.log(base or np.e))
    return AnnData(values, image.obs, image.var, {"log1p": {"base": base}}, layers={"raw": image.X})


@pytest.mark.parametrize(
    ("base", "layout"), [(None, np.asarray), (2, sparse.csr_matrix), (10, np.float32)]
)
def test_a_declared_log1p_is_undone(image, expected, base, layout, tmp_path):
    data = logged(image, base, layout)
    before, result = data.copy(), fit(data)
    agree(result, expected)
    assert (data.X != before.X).sum() == 0 and data.uns == before.uns
    result.save(tmp_path / "result.zip")
    loaded = load_fold_change(tmp_path / "result.zip", data=data)
    assert_frame_equal(loaded.fit(500).surface, result.fit(500).surface)


def test_the_declaration_holds_only_for_what_was_logged(image, expected):
    data = logged(image)
    data.layers["logs"], data.layers["small"] = data.X.copy(), image.X / image.X.max()
    for layer in ("raw", "logs", "small"):
        agree(fit(data, layer=layer), expected)
    data.X = data.layers["raw"]
    agree(fit(data), expected)


def test_files_and_normalising_undo_it_too(image, tmp_path):
    logged(image, 2, sparse.csr_matrix).write_h5ad(path := tmp_path / "image.h5ad")
    for layer, words in {None: "log1p", "raw": "layer 'raw'"}.items():
        read = mb.io.read_pixels(path, layer=layer)
        np.testing.assert_allclose(sparse.csr_array(read.X).toarray(), image.X)
        assert "log1p" not in read.uns and words in read.uns["history"]
    lit = image[image.X.any(axis=1)].copy()
    data = logged(lit)
    np.testing.assert_allclose(mb.io.normalise(data).X, mb.io.normalise(lit).X)
    assert "log1p" in data.uns and data.X.max() < 20
    with refused("logs.no_layer", layer="counts", layers=["raw"]) as caught:
        mb.read_image(path, layer="counts")
    assert Path(caught.value.values["path"]).name == "image.h5ad"
    image.obs.join(image.to_df()).to_csv(tmp_path / "image.csv", index=False)
    with refused("image.no_layers"):
        mb.read_image(tmp_path / "image.csv", layer="raw")


def test_what_cannot_be_undone_is_refused(image, table):
    undeclared, scaled, odd = logged(image), logged(image), logged(image)
    del undeclared.uns["log1p"]
    scaled.X, odd.uns["log1p"] = scaled.X - 3, {"base": 1}
    for data, options, kind, values in [
        (undeclared, {}, "logs.undeclared", {}),
        (undeclared, {"features": [500]}, "logs.undeclared", {}),
        (scaled, {}, "logs.scaled", {}),
        (odd, {}, "logs.base", {"base": 1}),
        (undeclared, {"layer": "counts"}, "logs.no_layer", {"layer": "counts", "layers": ["raw"]}),
        (table, {"layer": "raw"}, "scan_option.no_layers", {}),
    ]:
        with refused(kind, **values):
            fit(data, **options)


def kinds_of_values(seed):
    rng = np.random.default_rng(seed)
    bright = rng.lognormal(rng.uniform(3, 7, 30), 0.6, (400, 30))
    counts = rng.poisson(rng.lognormal(rng.uniform(-2, 1, 30), 0.5, (400, 30))).astype(float)
    return {
        "intensities": bright,
        "one ion": bright[:, :1],
        "censored": bright * (bright > np.median(bright, axis=0)),
        "to a total": 100 * bright / bright.sum(axis=1, keepdims=True),
        "counts": counts,
        "counts per 10,000": 1e4 * counts / counts.sum(axis=1, keepdims=True),
    }


@pytest.mark.parametrize("seed", range(3))
def test_logs_are_told_from_intensities_in_any_unit(seed):
    for kind, values in kinds_of_values(seed).items():
        for top in np.geomspace(0.01, 100, 13):
            assert not look_like_logs(values * top / values.max()), kind
        assert not look_like_logs(values), kind
        assert look_like_logs(np.log1p(values)), kind
        assert look_like_logs(np.log2(1 + values).astype(np.float32).astype(float)), kind


def test_even_intensities_of_the_size_of_logs_are_not_refused():
    assert not look_like_logs(np.random.default_rng(0).lognormal(2, 0.1, (400, 30)))


def test_real_intensities_are_not_taken_for_logs(real_data):
    real_data("tumours"), real_data("urothelial")
    tumour, cores = (
        np.asarray(image.X[::10], float)
        for image in (mb.datasets.load_tumour(5), mb.datasets.load_urothelial())
    )
    assert look_like_logs(np.log1p(tumour))
    for values in (tumour, cores):
        assert not any(look_like_logs(values * top / values.max()) for top in (1, 10, 39))
    assert not any(look_like_logs(ion[:, None]) for ion in cores.T)


@pytest.mark.parametrize("reference", ["tumour", "Tumour", {"TISSUE": "tumour"}])
def test_reference_turns_the_comparison_round(table, image, expected, reference, tmp_path):
    for data, obs in ((table, table), (image, image.obs)):
        before, result = obs.copy(), fit(data, reference=reference)
        assert result.comparisons["tissue[T.margin]"] == "margin against tumour"
        np.testing.assert_allclose(result.table.log_fc, -expected.table.log_fc, atol=0.01)
        assert_frame_equal(obs, before)
    result.save(tmp_path / "result.zip")
    assert load_fold_change(tmp_path / "result.zip", data=image).fit(500).feature == "500.0"


def test_a_reference_makes_a_factor_of_numbers(table):
    data = table.assign(dose=np.where(table.tissue == "tumour", 10.0, 5.0))
    for formula in ("~ dose", "~ C(dose)"):
        assert fit(data, formula, reference=10).table.term[0].endswith("[T.5.0]")


@pytest.mark.parametrize(
    ("reference", "kind", "values"),
    [
        ("skin", "reference.levels", {"name": "tissue", "levels": ["margin", "tumour"]}),
        ({"tissue": "skin"}, "reference.no_level", {"name": "tissue", "level": "skin"}),
        ({"subject": 1}, "scan_option.reference_column", {"columns": ["origin", "tissue"]}),
        ("tumour", "reference.ambiguous", {"columns": ["origin", "tissue"]}),
    ],
)
def test_a_reference_that_is_unclear_is_refused(table, reference, kind, values):
    data = table.assign(origin=np.where(table.subject > 2, "tumour", "organoid"))
    with refused(kind, **values):
        fit(data, "~ tissue + origin", reference=reference)


def test_a_column_named_slide_is_taken_unasked(table, expected):
    slides = np.where(table.subject > 2, "b", "a")
    result = fit(table.assign(Slide=slides))
    assert result.settings["slide"] == "Slide"
    assert_frame_equal(result.table, fit(table.assign(run=slides), slide="run").table)
    agree(fit(table.assign(slide="a")), expected)
    with warned("design.blank_slides", column="slide", count=72):
        agree(fit(table.assign(slide=np.where(table.subject > 1, slides, None))), expected)


def test_a_note_of_log1p_is_ignored_when_normalised_counts_were_put_back():
    table = simulate_study(fold_change=[1] * 30, latent_sd=0.2, seed=0)
    counts = np.random.default_rng(0).poisson(table.iloc[:, 5:] / 100)
    values = 40 * counts / counts.sum(axis=1, keepdims=True)
    plain, noted = (AnnData(values, table.iloc[:, :5].rename(index=str)) for _ in "12")
    noted.uns["log1p"] = {"base": None}
    first, second = (mb.fold_change(data, "~ tissue", seed=0).table for data in (plain, noted))
    assert values.max() < 40 and first.equals(second)
