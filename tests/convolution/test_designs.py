"""Designs and inputs: what works, what is refused, and features that cannot be fitted."""

import anndata
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import msibook as mb
from msibook.convolution import simulate_study, spike_in
from msibook.convolution._model import sampler as _sampler
from msibook.convolution._run import tasks


def fit(table, formula="~ tissue", **options):
    return mb.fold_change(table, formula, **{"seed": 0, "draws": 100} | options)


def test_table(scan):
    table = scan.table
    assert list(table) == [
        "feature", "term", "log_fc", "sd", "lower", "upper", "fold_change", "p", "q", "ess",
        "r_hat", "status", "log2_fc", "fold_change_lower", "fold_change_upper", "ratio_of_means",
    ]  # fmt: skip
    assert table.status.tolist() == ["ok", "ok", "ok", "nearly all zero"]
    assert (table.q < 0.05).tolist() == [True, False, True, False]
    assert table.q[:3].min() <= 3 * table.p.min()
    np.testing.assert_allclose(table.fold_change, np.exp(table.log_fc))


def test_units_row_order_and_container_change_nothing(pixels):
    before, expected = pixels.copy(), fit(pixels).table
    assert_frame_equal(pixels, before)
    moved = pixels.sample(frac=1, random_state=0).assign(x=lambda t: 1e4 + 20.0 * t.x)
    moved["y"] *= 20.0
    assert_frame_equal(fit(moved).table, expected)
    obs = pixels.iloc[:, :5].rename(index=str)
    image = anndata.AnnData(pixels[["intensity"]].rename(index=str), obs=obs)
    assert_frame_equal(fit(image).table, expected)
    scaled = fit(pixels.assign(intensity=pixels.intensity * 1e9)).table
    assert scaled.log_fc[0] == pytest.approx(expected.log_fc[0], abs=0.01)
    assert scaled.upper[0] == pytest.approx(expected.upper[0], abs=0.1)


def test_reference_level_follows_the_categories(pixels):
    turned = pixels.assign(tissue=pd.Categorical(pixels.tissue, ["unused", "tumour", "margin"]))
    row = fit(turned).table.iloc[0]
    assert row.term == "tissue[T.margin]"
    assert row.log_fc == pytest.approx(-fit(pixels).table.log_fc[0], abs=0.01)


def test_rois_are_nested_in_subjects_or_found(pixels):
    expected = fit(pixels).table
    assert_frame_equal(fit(pixels, roi="tissue").table, expected)
    apart = pixels.assign(x=pixels.x + 12 * (pixels.tissue == "tumour")).drop(columns="roi")
    assert_frame_equal(fit(apart, roi=None).table, expected)


@pytest.mark.parametrize("variant", ["hierarchical", "published"])
def test_covariates_at_every_level_in_an_unbalanced_study(variant):
    rng = np.random.default_rng(1)
    table = simulate_study(subjects=14, subject_sd=0.05, latent_sd=0.15, seed=rng)
    table = table[
        (table.roi != 3) & (np.hypot(table.x - 5, table.y - 5) < 3 + table.roi % 4)
    ].copy()
    table["age"] = rng.uniform(30, 80, 15)[table.subject]
    table["sex"] = np.where(table.subject % 2, "m", "f")
    table["stain|level"] = rng.normal(size=len(table))
    tumour, male = table.tissue == "tumour", table.sex == "m"
    logs = 0.5 * tumour - 0.3 * male + 0.02 * table.age + 0.2 * table["stain|level"]
    table["intensity"] *= np.exp(logs + 0.4 * tumour * male)
    found = fit(table, "~ tissue * sex + age + `stain|level`", variant=variant).table
    assert (abs(found.log_fc - [0.5, -0.3, 0.02, 0.2, 0.4]) < 3 * found.sd).all()
    assert (found.p < 0.01).all()


@pytest.mark.parametrize("formula", ["~ dose", "~ C(number)"])
def test_pairwise_contrasts(formula):
    table = simulate_study(subjects=9, subject_sd=0.1, latent_sd=0.2, seed=2)
    table["number"] = table.roi % 3
    table["dose"] = np.array(list("abc"))[table.number]
    table["intensity"] *= np.exp(np.array([0, 1, 0.4])[table.number])
    result = fit(table, formula, features="intensity")
    pairs = result.pairwise("dose" if formula == "~ dose" else "number")
    assert pairs.term[2] in ("dose[c - b]", "number[2 - 1]")
    np.testing.assert_allclose(pairs.log_fc, [1, 0.4, -0.6], atol=0.12)
    np.testing.assert_allclose(pairs.log_fc[:2], result.table.log_fc)
    with pytest.raises(mb.InputError, match="not a factor"):
        result.pairwise("tissue")


@pytest.mark.parametrize("options", [{}, {"exact": True}, {"variant": "published"}])
@pytest.mark.parametrize("keep", ["x + y == 2", "x + y < 4", "y == 1", "roi > 1 or x + y == 2"])
def test_tiny_and_thin_rois(keep, options):
    table = simulate_study(fold_change=20, subjects=6, seed=3).query(keep)
    row = fit(table, draws=200, **options).table.iloc[0]
    if "variant" in options:  # a pixel or two hardly narrow its uniform priors on the sds
        assert row.status == "not converged" or abs(row.log_fc - np.log(20)) < 3 * row.sd
    else:
        assert abs(row.log_fc - np.log(20)) < 3 * row.sd < 2.5


@pytest.mark.parametrize("options", [{}, {"exact": True}, {"zeros": "two-part"}])
def test_missing_values_are_like_absent_pixels(pixels, options):
    gone = (np.random.default_rng(4).random(1000) < 0.2) | (pixels.roi == 2)
    options = options | {"sites": "23alt", "kernel_sd": 1.4, "draws": 400}
    masked = fit(pixels.assign(intensity=pixels.intensity.mask(gone)), **options).table.iloc[0]
    absent = fit(pixels[~gone], **options).table.iloc[0]
    assert masked.log_fc == pytest.approx(absent.log_fc, abs=0.15 * absent.sd)
    assert masked.upper == pytest.approx(absent.upper, abs=0.4 * absent.sd)


def test_features_that_cannot_be_fitted_do_not_stop_the_scan(pixels):
    value, margin = pixels.intensity, pixels.tissue == "margin"
    odd = {
        "constant": value * 0 + 7,
        "nearly all zero": value.where(pixels.index % 250 == 0, 0),
        "too many missing": value.mask(margin),
        "bound only": value.mask(margin, 0),
    }
    table = fit(pixels.assign(**odd, steps=np.exp(pixels.roi**2 % 7))).table.set_index("feature")
    assert table.status.tolist() == ["ok", *odd, "ok"]
    assert table.p.isna().tolist() == [False, True, True, True, False, False]
    assert table.lower["bound only"] > 0


def test_one_retry_then_no_p_value(pixels, monkeypatch):
    real, lengths = _sampler.nuts, []

    def stuck(density, start, draws, tune, attempt, rng):
        lengths.append(draws * attempt.thin)
        run = real(density, start, draws, tune, attempt, rng)
        run.points[:draws] -= 3 * (len(lengths) != 4)
        return run

    monkeypatch.setattr(_sampler, "nuts", stuck)
    result = fit(pixels.assign(second=pixels.intensity), exact=True)
    assert lengths == [100, 300, 100, 300]
    assert result.table.status.tolist() == ["not converged", "ok"]
    assert result.table.p.isna().tolist() == [True, False]
    assert result.details.retried.all()


def change(column, row, value):
    return lambda t: t.assign(**{column: t[column].astype(type(value)).mask(t.index == row, value)})


REFUSED = [
    (lambda t: t[(t.tissue == "margin") | (t.roi == 2)], {},
     "'tumour' of 'tissue' has only one ROI"),
    (lambda t: t.assign(tissue=t.subject == 1), {}, "only one subject"),
    (lambda t: t.assign(b=t.tissue), {"formula": "~ tissue + b"},
     r"b\[T.tumour\]' is confounded with 'tissue"),
    (lambda t: t.assign(b=2.5 * t.x - t.y), {"formula": "~ x + tissue + y + b"},
     "confounded with 'x', 'y'"),
    (lambda t: t[t.subject < 3].assign(age=t.subject**2 + 0.5), {"formula": "~ age"}, "subject"),
    (lambda t: t[t.roi == 1], {"formula": "~ x"}, "1 ROI"),
    (lambda t: t.assign(tissue="a"), {}, "one value"),
    (lambda t: t, {"formula": "~ sex"}, "no column 'sex'"),
    (lambda t: t.drop(columns="subject"), {}, "subject=None"),
    (lambda t: t.drop(columns="y"), {}, "no column 'y'"),
    (lambda t: pd.concat([t, t.iloc[[17]].set_axis([1000])]), {}, "17 and 1000 are duplicate"),
    (change("intensity", 5, -1.0), {}, "negative in row 5"),
    (change("intensity", 6, np.inf), {}, "infinite in row 6"),
    (change("x", 8, 3.5), {}, "grid"),
    (lambda t: t.assign(tissue=t.tissue.mask(t.index == 9)), {}, "'tissue' is missing .* 9"),
    (lambda t: t, {"formula": "intensity ~ tissue"}, "left"),
    (lambda t: t, {"formula": "~ tissue + (1 | subject)"}, "subject="),
    (lambda t: t, {"formula": "~ tissue +* ("}, "cannot be read"),
    (lambda t: t, {"formula": "~ 0 + tissue"}, "intercept"),
    (lambda t: t, {"formula": "~ 1"}, "no covariate"),
    (lambda t: t, {"formula": "~ log(x - 1)"}, "not finite"),
    (lambda t: t, {"variant": "bayes"}, "variant"),
    (lambda t: t, {"zeros": "drop"}, "zeros"),
    (lambda t: t, {"engine": "stan"}, "engine"),
    (lambda t: t, {"draws": 0}, "draws"),
    (lambda t: t, {"seed": -1}, "seed"),
    (lambda t: t, {"kernel_sd": 0}, "kernel_sd"),
    (lambda t: t, {"variances": "pixel"}, "variances"),
    (lambda t: t, {"sites": [1, 2, 3]}, "sites"),
    (lambda t: t, {"sites": [[500, 500]]}, "near ROI"),
    (lambda t: t, {"features": ["nothing"]}, "no feature"),
    (lambda t: t, {"executor": 4}, "workers="),
]  # fmt: skip


@pytest.mark.parametrize(("spoil", "options", "message"), REFUSED)
def test_refused_before_any_fitting(pixels, monkeypatch, spoil, options, message):
    monkeypatch.delattr(tasks, "fit_rois")
    with pytest.raises(mb.InputError, match=message):
        fit(spoil(pixels), **options)


def test_simulator_has_the_papers_variances():
    table = simulate_study(fold_change=[2] * 300, latent_sd=0, seed=5)
    logs = np.log(table.iloc[:, 5:].to_numpy()).reshape(5, 2, 100, -1)
    assert logs.var(axis=2, ddof=1).mean() == pytest.approx(0.09, rel=0.02)
    assert logs.mean(axis=(1, 2)).var(axis=0, ddof=1).mean() == pytest.approx(0.25, rel=0.12)
    assert (logs[:, 1] - logs[:, 0]).mean() == pytest.approx(np.log(2), abs=0.005)


def test_spike_in_adds_only_what_it_says():
    image = simulate_study(subjects=1, side=40, zeros=0.002, seed=6).query("roi == 1")
    table = spike_in(image, fold_change=3, subjects=3, side=6, subject_sd=0, most_zeros=0, seed=0)
    original = image.set_index(["x", "y"]).intensity.loc[list(zip(table.x, table.y, strict=True))]
    np.testing.assert_allclose(table.intensity / original.to_numpy(), 1 + 2 * (table.roi % 2 == 0))
    assert not table.duplicated(["x", "y"]).any()
    centred = spike_in(image, side=6, subject_sd=0, centre=True, most_zeros=0, seed=0)
    np.testing.assert_allclose(np.log(centred.intensity).groupby(centred.roi).mean(), 5)
    with pytest.raises(mb.InputError, match="no room"):
        spike_in(image, side=20)
