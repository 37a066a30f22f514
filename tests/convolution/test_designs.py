"""Designs and inputs: what works, what is refused, and features that cannot be fitted."""

from concurrent.futures import Executor

import anndata
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import msibook as mb
from expect import refused
from msibook.convolution import simulate_study, spike_in
from msibook.convolution._model import sampler as _sampler
from msibook.convolution._run import steps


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
    with refused("contrast.no_factor", name="tissue"):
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


def same(table):
    return table


REFUSED = [
    (lambda t: t[(t.tissue == "margin") | (t.roi == 2)], {},
     "design.no_replicate", {"level": "tumour", "column": "tissue", "unit": "ROI"}),
    (lambda t: t.assign(tissue=t.subject == 1), {}, "design.no_replicate", {"unit": "subject"}),
    (lambda t: t.assign(b=t.tissue), {"formula": "~ tissue + b"},
     "design.confounded", {"term": "b[T.tumour]", "others": ["tissue[T.tumour]"]}),
    (lambda t: t.assign(b=2.5 * t.x - t.y), {"formula": "~ x + tissue + y + b"},
     "design.confounded", {"others": ["x", "y"]}),
    (lambda t: t[t.subject < 3].assign(age=t.subject**2 + 0.5), {"formula": "~ age"},
     "design.no_replicate", {"column": "age", "unit": "subject"}),
    (lambda t: t[t.subject < 4].assign(age=t.subject + 0.5), {"formula": "~ age + I(age**2)"},
     "design.too_few_subjects", {"subjects": 3, "terms": 3}),
    (lambda t: t[t.roi == 1], {"formula": "~ x"}, "design.too_few_rois", {"rois": 1}),
    (lambda t: t.assign(tissue="a"), {}, "design.one_value", {"column": "tissue", "value": "a"}),
    (same, {"formula": "~ sex"}, "pixels.no_column", {"absent": ["sex"]}),
    (lambda t: t.drop(columns="subject"), {}, "design.no_subject", {}),
    (lambda t: t.drop(columns="roi"), {}, "design.no_roi", {}),
    (lambda t: t.drop(columns="y"), {}, "pixels.no_column", {"absent": ["y"]}),
    (lambda t: pd.concat([t, t.iloc[[17]].set_axis([1000])]), {},
     "design.duplicate_pixels", {"rows": [17, 1000], "x": 8, "y": 2, "roi": "1"}),
    (change("intensity", 5, -1.0), {}, "design.negative", {"row": 5}),
    (change("intensity", 6, np.inf), {}, "design.infinite", {"row": 6}),
    (change("x", 8, 3.5), {}, "grid.off", {"axis": "x"}),
    (lambda t: t.assign(tissue=t.tissue.mask(t.index == 9)), {},
     "unusable.blank", {"column": "tissue", "row": 9}),
    (same, {"formula": "intensity ~ tissue"}, "formula_text.response", {}),
    (same, {"formula": "~ tissue + (1 | subject)"}, "formula_text.bar", {}),
    (same, {"formula": "~ tissue +* ("}, "formula_text.unreadable", {}),
    (same, {"formula": "~ 0 + tissue"}, "formula_text.no_intercept", {}),
    (same, {"formula": "~ 1"}, "formula_text.no_covariate", {}),
    (same, {"formula": "~ log(x - 1)"}, "design.not_finite", {"term": "log(x - 1)", "row": 0}),
    (same, {"variant": "bayes"}, "argument.choice", {"name": "variant"}),
    (same, {"zeros": "drop"}, "argument.choice", {"name": "zeros"}),
    (same, {"engine": "stan"}, "argument.choice", {"name": "engine"}),
    (same, {"draws": 0}, "argument.count", {"name": "draws"}),
    (same, {"seed": -1}, "argument.count", {"name": "seed"}),
    (same, {"kernel_sd": 0}, "argument.positive", {"name": "kernel_sd"}),
    (same, {"variances": "pixel"}, "argument.choice", {"name": "variances"}),
    (same, {"sites": [1, 2, 3]}, "scan_option.sites", {}),
    (same, {"sites": [[500, 500]]}, "design.sites_far", {"roi": "1"}),
    (same, {"features": ["nothing"]}, "pixels.no_feature", {"wanted": "nothing"}),
    (same, {"executor": 4}, "scan_option.executor", {"type": "int"}),
    (same, {"executor": Executor(), "workers": 2}, "scan_option.executor_and_workers", {}),
    (same, {"formula": ["tissue"]}, "scan_option.formula", {"value": ["tissue"]}),
    (same, {"roi": ["roi"]}, "scan_option.column", {"name": "roi"}),
    (same, {"exact": "no"}, "scan_option.flag", {"name": "exact", "value": "no"}),
    (same, {"variances": ["roi"]}, "scan_option.variances", {}),
    (same, {"layer": 0}, "scan_option.layer", {"value": 0}),
    (same, {"formula": "~ log(tissue)"}, "design.not_evaluated", {}),
    (lambda t: t[t.x + t.y == 2].assign(a=range(10)),
     {"formula": "~ a * roi * subject * tissue"}, "design.too_many_terms", {"terms": 16}),
    (lambda t: t.assign(b=(t.tissue == "margin") & (t.subject > 2)), {"formula": "~ tissue * b"},
     "design.constant_term", {"term": "tissue[T.tumour]:b"}),
    (lambda t: simulate_study(subjects=2, side=89), {"exact": True},
     "design.too_large", {"pixels": 89**2}),
]  # fmt: skip


@pytest.mark.parametrize(("spoil", "options", "kind", "values"), REFUSED)
def test_refused_before_any_fitting(pixels, monkeypatch, spoil, options, kind, values):
    monkeypatch.setattr(steps, "fit_block", None)
    with refused(kind, **values):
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
    with refused("simulation.no_room", count=10, side=20):
        spike_in(image, side=20)
