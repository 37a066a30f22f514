"""Step 2's algebra and its integration, against dense matrices and brute force."""

import numpy as np
import pytest
from scipy import special, stats

import msibook as mb
from msibook.convolution import simulate_study
from msibook.convolution._fast.subjects import mixed, quadrature
from msibook.convolution._shared.estimates import stack
from msibook.convolution._shared.strata import strata


def fit(table, formula="~ tissue", **options):
    return mb.fold_change(table, formula, **{"seed": 0, "draws": 10, "workers": 1} | options)


def dense(design, summaries, variances):
    """The log likelihood, and the coefficients' mean and covariance, from whole matrices."""
    rois, size, terms = design.rows.shape
    rows = design.rows.reshape(-1, terms)
    total = np.einsum("rs,rij->risj", np.eye(rois), np.linalg.inv(summaries.precision))
    total = total.reshape(rois * size, -1)
    for term, variance in zip(design.random, variances, strict=True):
        root = (term.matrix * np.sqrt(variance[term.unit, None, None])).reshape(rois * size, -1)
        total += root @ root.T
    y = summaries.estimate.ravel()
    covariance = np.linalg.inv(rows.T @ np.linalg.solve(total, rows) + np.eye(terms) / 25)
    density = stats.multivariate_normal(cov=total + 25 * rows @ rows.T).logpdf(y)
    return density, covariance @ rows.T @ np.linalg.solve(total, y), covariance


@pytest.mark.parametrize(
    ("per_subject", "slide", "formula", "names"),
    [
        (4, "roi * 0", "~ tissue + u + v", "roi response subject slope"),
        (1, "roi * 0", "~ tissue * u + v", "roi slope"),
        (4, "roi * 0", "~ dose + u", "roi dose_slope subject slope"),
        (2, "subject // 2", "~ tissue + u", "roi subject slide slope"),
        (4, "roi // 2", "~ tissue", "roi response slide subject"),
        (4, "roi % 5", "~ dose", "roi dose_slope slide subject"),
        (1, "(roi + u // 3) // 5", "~ tissue", "roi slide"),
    ],
)
def test_the_mixed_model_equals_dense_algebra(survey, per_subject, slide, formula, names):
    table = simulate_study(subjects=7, side=6, roi_sd=0.3, zeros=0.3, seed=0).query("roi != 3")
    corner = table.groupby("roi")[["x", "y"]].transform("min")
    table = table.assign(u=table.x - corner.x, v=table.y - corner.y, dose=table.roi**2 % 7)
    table["subject"] = (table.roi + 1) // per_subject
    table["slide"] = table.eval(slide, engine="python")
    study, _, found = survey(table, formula, slide="slide")
    design, rng, differences = study.design, np.random.default_rng(1), []
    assert [term.name for term in design.random] == names.split()
    for _ in range(3):
        variances = [rng.lognormal(-2, 1, term.count) for term in design.random]
        ours = mixed.solve(design, stack([found.summaries]), [v[None, None] for v in variances])
        density, mean, covariance = dense(design, found.summaries, variances)
        np.testing.assert_allclose(ours.mean[0, 0], mean, rtol=1e-7)
        np.testing.assert_allclose(ours.covariance[0, 0], covariance, rtol=1e-7, atol=1e-12)
        differences.append(ours.log_likelihood[0, 0] - density)
    assert np.ptp(differences) < 1e-7


@pytest.mark.parametrize("paired", [True, False])
@pytest.mark.parametrize(("subjects", "change"), [(3, 1.5), (3, 20), (8, 3), (150, 1.3)])
def test_quadrature_equals_a_brute_force_sum(survey, subjects, change, paired):
    table = simulate_study(subjects=subjects, side=3, fold_change=change, roi_sd=0.3, seed=2)
    table = table if paired else table.assign(subject=table.roi)
    study, _, found = survey(table, sites="none")
    design, summaries = study.design, stack([found.summaries])
    axis = np.linspace(-16, 9, 300) if subjects < 100 else np.linspace(-4, 2, 120)
    logs = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(1, -1, 2)
    # The second axis is the subjects' variance, or else the ratio of the tissues' variances.
    log_variances, log_ratios = np.split(logs, [1 + paired], axis=-1)
    nodes = strata(design, summaries, {}), np.exp(log_variances), log_ratios
    solved = mixed.solve(design, summaries, quadrature.unit_variances(*nodes))
    log_weight = solved.log_likelihood + quadrature.log_prior(*nodes) + log_variances.sum(axis=-1)
    weight, contrast = special.softmax(log_weight)[0], design.contrasts[1]
    mean, sd = solved.mean[0] @ contrast, np.sqrt(contrast @ solved.covariance[0] @ contrast)
    row = fit(table, sites="none").table.iloc[0]
    assert row.log_fc == pytest.approx(weight @ mean, abs=0.002 * row.sd)
    assert weight @ special.ndtr((row.lower - mean) / sd) == pytest.approx(0.025, abs=0.0005)
    assert row.p == pytest.approx(2 * weight @ special.ndtr(-mean / sd), rel=0.1)


def test_four_strata_need_no_more_nodes(monkeypatch):
    table = simulate_study(subjects=8, side=6, fold_change=2, roi_sd=0.3, seed=3)
    table["subject"] = (table.subject - 1) // 2
    table["u"] = table.x - table.groupby("roi").x.transform("min")
    usual = fit(table, "~ tissue + u").table
    monkeypatch.setitem(quadrature.NODES, 4, (512, 2**16))
    fine = fit(table, "~ tissue + u").table
    for column in ("log_fc", "lower", "upper"):
        assert (abs(usual[column] - fine[column]) < 0.03 * fine.sd).all()


@pytest.mark.parametrize(("axes", "count"), [(1, 8), (2, 16), (2, 32)])
def test_our_sobol_points_are_scipys(axes, count):
    expected = stats.qmc.Sobol(axes, scramble=False).random(count)
    np.testing.assert_array_equal(quadrature._sobol_points(axes, count), expected)
