"""Answers against JAGS, against classical tests where they must agree, and by simulation."""

import numpy as np
import pandas as pd
import pytest
from scipy import ndimage, optimize, special, stats
from scipy.spatial.distance import cdist

import msibook as mb
from expect import kinds
from msibook.convolution import power, simulate_study, spike_in
from msibook.convolution._design import logs
from msibook.convolution._fast.subjects.posterior import posteriors
from msibook.convolution._model.draws import tail_probability
from msibook.convolution._model.sampler import arviz
from msibook.convolution._shared.estimates import feature_seed
from msibook.convolution._shared.strata import Learned


def fit(table, formula="~ tissue", **options):
    return mb.fold_change(table, formula, **{"seed": 0, "draws": 150, "workers": 1} | options)


def covered(table, truth):
    return ((table.lower < truth) & (truth < table.upper)).mean()


def test_published_variant_equals_jags(reference):
    result = fit(
        reference("pixels"),
        variant="published",
        sites=reference("sites"),
        kernel_sd=2,
        draws=10_000,
    )
    draws = result.posterior().posterior
    ours = {"b0": draws["intercept"], "b1": draws["log_fc"], "sb": draws["subject_sd"]}
    for j in range(10):
        ours |= {
            f"s[{j + 1}]": draws["error_sd"][..., j],
            f"su[{j + 1}]": draws["process_sd"][..., j],
        }
    for name, row in reference("posterior").set_index("parameter").iterrows():
        assert float(ours[name].mean()) == pytest.approx(row["mean"], abs=0.1 * row["sd"]), name
        if name not in ("sb", "b0"):
            assert float(ours[name].std()) == pytest.approx(row["sd"], rel=0.07), name

    # These two sds rest on rare draws of sb near 10, which JAGS's chains seldom reached.
    # So their quantiles are compared with JAGS, and their variances with quadrature.
    jags = reference("posterior").set_index("parameter")
    exact = moments_by_quadrature(reference("pixels"), reference("sites"), jags["mean"])
    subject_sd, intercept = ours["sb"].to_numpy().ravel(), ours["b0"].to_numpy()
    expected = jags.loc["sb", ["q025", "q50", "q975"]].to_numpy()
    np.testing.assert_allclose(np.quantile(subject_sd, [0.025, 0.5, 0.975]), expected, rtol=0.07)
    error = exact["sd of sb's squared deviation"] / np.sqrt(len(subject_sd))
    assert subject_sd.var() == pytest.approx(exact["variance of sb"], abs=3 * error)
    width = jags.loc["b0", "q975"] - jags.loc["b0", "q025"]
    assert np.ptp(np.quantile(intercept, [0.025, 0.975])) == pytest.approx(width, rel=0.07)
    squares = (intercept - intercept.mean()) ** 2
    error = squares.std() / np.sqrt(float(arviz.ess(squares, method="mean")))
    assert intercept.var() == pytest.approx(exact["variance of b0"], abs=3 * error)


def moments_by_quadrature(pixels, sites, sds):
    """Posterior moments of the subject sd and intercept, with the ROIs' sds at JAGS's means."""
    levels, variances = [], []
    for j, (_, roi) in enumerate(pixels.groupby("roi"), 1):
        kernel = stats.norm.pdf(cdist(roi[["x", "y"]], sites[["x", "y"]]), scale=2)
        covariance = sds[f"su[{j}]"] ** 2 * kernel @ kernel.T + sds[f"s[{j}]"] ** 2 * np.eye(100)
        weights = np.linalg.solve(covariance, np.ones(100))
        levels.append(weights @ np.log(roi.intensity) / weights.sum())
        variances.append(1 / weights.sum())
    design = pixels.groupby("roi").first()
    tumour, same = (
        (design.tissue == "tumour").to_numpy(),
        np.equal.outer(*[design.subject.values] * 2),
    )
    grid, scales = np.arange(0.02, 10, 0.04), np.arange(0.25, 10, 0.5)
    sb, s0, s1 = (a[..., None, None] for a in np.ix_(grid, scales, scales))
    total = np.diag(variances) + sb**2 * same + s0**2 + s1**2 * np.outer(tumour, tumour)
    solved = np.linalg.solve(total, np.array(levels)[:, None])[..., 0]
    joint = np.exp(-(np.linalg.slogdet(total)[1] + solved @ levels) / 2)
    density = joint.sum(axis=(1, 2))
    squares = (grid - np.average(grid, weights=density)) ** 2
    # Given the three scales, the intercept is normal.
    prior = s0[..., 0, 0] ** 2
    means = prior * solved.sum(axis=-1)
    within = prior - prior**2 * np.linalg.inv(total).sum(axis=(-2, -1))
    between = (means - np.average(means, weights=joint)) ** 2
    return {
        "variance of sb": np.average(squares, weights=density),
        "sd of sb's squared deviation": np.sqrt(np.cov(squares, aweights=density, ddof=0)),
        "variance of b0": np.average(within + between, weights=joint),
    }


@pytest.mark.parametrize("design", ["paired", "independent ROIs", "between subjects"])
def test_balanced_designs_give_the_t_test(design, roi_means):
    table = simulate_study(subjects=8, roi_sd=0.4, subject_sd=1.2, latent_sd=0, seed=5)
    means, options = roi_means(table)[:, 0], {}
    test = stats.ttest_rel(means[1::2], means[::2])
    if design == "independent ROIs":
        test, options = stats.ttest_ind(means[1::2], means[::2]), {"subject": None}
    elif design == "between subjects":
        table["tissue"] = np.where(table.subject > 4, "tumour", "margin")
        test = stats.ttest_ind(*means.reshape(2, 4, 2).mean(axis=2)[::-1])
    row = fit(table, draws=3000, sites="none", **options).table.iloc[0]
    low, high = test.confidence_interval()
    # The proper priors pull in the tails a little when the sd is as large as 1.2.
    assert [row.lower, row.upper] == pytest.approx([low, high], abs=0.06 * (high - low))
    assert row.p == pytest.approx(test.pvalue, abs=0.03)


@pytest.mark.parametrize("t", [1.0, 4.0, 30.0, 300.0])
def test_tail_probability_reaches_far_below_one_over_draws(t):
    sd = np.sqrt(6 / stats.chi2.ppf((np.arange(1000) + 0.5) / 1000, 6))
    expected = 2 * stats.t.sf(t, 6)
    assert np.log(tail_probability(np.full(1000, t), sd)) == pytest.approx(
        np.log(expected), abs=0.2
    )


@pytest.mark.slow
def test_only_the_published_variant_is_fooled_by_roi_levels():
    table = simulate_study(fold_change=[1] * 60, roi_sd=0.6, latent_sd=0.3, seed=6)
    assert (fit(table, moderate=False).table.p < 0.05).sum() <= stats.binom.isf(0.005, 60, 0.05)
    assert (fit(table.iloc[:, :30], variant="published", draws=50).table.p < 0.05).sum() >= 5


def test_real_patches(real_data):
    real_data("tumours")
    image, rng = mb.datasets.load_tumour(5), np.random.default_rng(7)
    table = simulate_study(seed=0).iloc[:, :5]
    for k, change in enumerate([1] * 50 + [3] * 10):
        name = str(rng.choice(["734.569", "732.554", "703.575", "86.097"]))
        table[f"{k}.5"] = spike_in(image, features=name, fold_change=change, seed=rng).iloc[:, 5]
    p = fit(table, moderate=False).table.p
    assert (p[:50] < 0.05).sum() <= stats.binom.isf(0.005, 50, 0.05)
    assert (p[50:] < 0.05).sum() >= 8


def test_half_censored_is_unbiased_and_covered():
    table = simulate_study(fold_change=[2] * 60, roi_sd=0.2, zeros=0.5, seed=8)
    found = fit(table).table
    assert abs(found.log_fc.mean() - np.log(2)) < 3 * found.log_fc.sem() < 0.1
    assert covered(found, np.log(2)) >= stats.binom.ppf(0.005, 60, 0.95) / 60


@pytest.mark.parametrize("formula", ["~ tissue", "~ tissue + y"])
@pytest.mark.parametrize("hidden", [0.0, 0.5, 0.7])
@pytest.mark.parametrize("zeros", ["learned", "censored"])
def test_rois_of_nothing_but_zeros_are_evidence(zeros, hidden, formula):
    table = simulate_study(fold_change=2, subject_sd=0.1, seed=0)
    table["intensity"] *= (table.intensity > table.intensity.quantile(hidden)) & (
        table.roi % 2 == 0
    )
    result = fit(table, formula, zeros=zeros)
    assert (result.table.status[0], result.table.lower[0] > 0.5) == ("bound only", True)
    assert "scan_warning.censored" in kinds(result.warnings()) or not hidden or zeros == "learned"


def test_dropouts_do_not_reverse_a_censored_fit():
    """Most pixels are zero at random, in both tissues alike; the rest are brighter in tumour."""
    rng = np.random.default_rng(18)
    table = simulate_study(fold_change=[3] * 8, subjects=8, subject_sd=0, latent_sd=0.5, seed=rng)
    table.iloc[:, 5:] *= rng.random((1600, 8)) < 0.15
    assert (fit(table, zeros="censored").table.upper > 0).all()


@pytest.mark.parametrize("kind", ["censored", "dropped"])
@pytest.mark.parametrize("zeros", [0.9, 0.94, 0.97])
@pytest.mark.parametrize("model", ["learned", "censored", "two-part"])
def test_roi_step_converges_with_very_many_zeros(survey, model, zeros, kind):
    for seed in range(4):
        table = simulate_study(subjects=10, zeros=zeros * (kind == "censored"), seed=seed)
        if kind == "dropped":
            table["intensity"] *= np.random.default_rng(seed).random(2000) > zeros - 0.005
        assert survey(table, zeros=model)[2].status == "ok"


def test_roi_step_equals_a_tobit_fit(survey, prepare, monkeypatch):
    table = simulate_study(subjects=2, side=24, latent_sd=0, subject_sd=0.1, zeros=0.6, seed=9)
    monkeypatch.setattr(logs, "_spread", lambda seen: 0.5)  # leaves each ROI its own sd
    study, field, _ = prepare(table, sites="none", zeros="censored")
    found = survey(table, sites="none", zeros="censored")[2]
    ours = found.summaries
    for j in range(4):
        y, zero = field.y[study.roi == j], field.zero[study.roi == j]

        def loss(x, y=y, zero=zero):
            normal = stats.norm(x[0], np.exp(x[1]))
            return -np.where(zero, normal.logcdf(y), normal.logpdf(y)).sum()

        best = optimize.minimize(loss, [5, -1]).x
        steps = 1e-3 * np.eye(2)
        bend = [
            [loss(best + a + b) - loss(best + a) - loss(best + b) + loss(best) for a in steps]
            for b in steps
        ]
        sd = np.sqrt(np.linalg.inv(bend)[0, 0]) * 1e-3
        level = ours.centre + ours.estimate[j, 0]
        assert level - found.gap[j, 0] == pytest.approx(best[0], abs=0.15 * sd)
        lognormal = stats.lognorm(np.exp(best[1]), scale=np.exp(best[0]))
        hidden = lognormal.expect(ub=np.exp(y[zero][0]), conditional=True)
        assert level == pytest.approx(
            np.log(np.where(zero, hidden, np.exp(y)).mean()), abs=0.15 * sd
        )
        # With sigma known, the level's variance is the inverse of its own curvature.
        assert 0.95 * bend[0][0] ** -0.5 * 1e-3 < ours.precision[j, 0, 0] ** -0.5 < 1.05 * sd


@pytest.mark.parametrize(
    ("simulated", "options"),
    [({}, {}), ({"side": 7}, {"formula": "~ tissue + y"})],
)
def test_approximations_agree_with_the_joint_model(simulated, options):
    table = simulate_study(fold_change=2, roi_sd=0.3, seed=10, **simulated)
    quick, exact = (fit(table, draws=500, exact=flag, **options) for flag in (False, True))
    assert (quick.details.approximations[0], exact.details.approximations[0]) == (
        "ROI summaries",
        "",
    )
    width = exact.table.upper - exact.table.lower
    for column in ("log_fc", "lower", "upper"):
        assert (abs(quick.table[column] - exact.table[column]) < 0.1 * width).all()


@pytest.mark.slow
def test_small_censored_rois_are_approximated_to_a_part_of_an_sd():
    """A ROI with two or three positive pixels has a skewed likelihood, taken here as normal."""
    tables = [
        simulate_study(fold_change=2, roi_sd=0.3, zeros=0.4, side=7, seed=seed)
        for seed in (10, 11, 12)
    ]
    quick, exact = (
        pd.concat([fit(table, zeros="censored", draws=300, exact=flag).table for table in tables])
        for flag in (False, True)
    )
    assert ((quick.log_fc - exact.log_fc) / exact.sd).abs().mean() < 0.3
    assert (quick.sd / exact.sd).between(0.75, 1.25).all()


@pytest.mark.slow
def test_tiles_and_cells_are_as_accurate_as_whole_rois():
    table = simulate_study(fold_change=[2] * 16, side=28, kernel_sd=1.5, roi_sd=0.3, seed=10)
    tiled, exact = (fit(table, variances="subject", exact=flag) for flag in (False, True))
    assert tiled.details.approximations.str.contains("tiles of 16").all()
    assert not exact.details.approximations.str.contains("tiles").any()
    exact = exact.table
    for quick in (tiled.table, fit(table).table):
        assert np.mean(((quick.log_fc - exact.log_fc) / exact.sd) ** 2) < 0.5**2
        errors = [np.mean((found.log_fc - np.log(2)) ** 2) for found in (quick, exact)]
        assert errors[0] < 1.3 * errors[1]
        assert quick.sd.mean() == pytest.approx(exact.sd.mean(), rel=0.1)


def test_two_part_estimates_the_ratio_of_overall_means():
    rng = np.random.default_rng(11)
    table = simulate_study(fold_change=[2] * 40, roi_sd=0.1, seed=rng)
    chance = special.expit(np.where(table.tissue == "tumour", -0.8, 0.8))[:, None]
    table.iloc[:, 5:] *= (rng.random((1000, 40)) < chance) / chance
    found = fit(table, zeros="two-part").table
    assert abs(found.log_fc.mean() - np.log(2)) < 3 * found.log_fc.sem() < 0.15
    assert covered(found, np.log(2)) >= stats.binom.ppf(0.005, 40, 0.95) / 40
    joint = fit(table[table.x < 6], features="500.0", zeros="two-part", exact=True, draws=60)
    quick = fit(table[table.x < 6], features="500.0", zeros="two-part").table
    assert joint.table.log_fc[0] == pytest.approx(quick.log_fc[0], abs=0.4 * quick.sd[0])
    assert float(joint.posterior().posterior["presence_log_odds"].mean()) == pytest.approx(
        -1.6, abs=0.6
    )


def test_each_slide_has_its_own_limit():
    table = simulate_study(fold_change=[1] * 10, subject_sd=0.1, latent_sd=0.5, seed=12)
    values, tumour = table.iloc[:, 5:], table.tissue == "tumour"
    table.iloc[:, 5:] = values.where(values.gt(np.exp(np.where(tumour, 5, 3.5)), axis=0), 0)
    for options in ({}, {"slide": "tissue"}, {"slide": "tissue", "zeros": "censored"}):
        assert abs(fit(table, **options).table.log_fc.mean()) < 0.1
    assert fit(table, zeros="censored").table.log_fc.mean() < -0.2  # twice what is allowed above


def test_blobs_with_and_without_an_effect():
    rng = np.random.default_rng(13)
    table = simulate_study(fold_change=[1] * 50, subjects=3, side=14, kernel_sd=2, seed=rng)
    blob = ndimage.gaussian_filter(rng.normal(size=(6, 14, 14)), (0, 2, 2)).ravel() > 0
    table.iloc[blob, 45:] *= 1.5
    found = fit(table.assign(blob=blob), "~ blob", moderate=False).table
    assert (found.p[:40] < 0.05).sum() <= stats.binom.isf(0.005, 40, 0.05)
    means = table.iloc[:, 45:].groupby([blob, table.roi]).mean()
    plain = np.log(means.loc[True] / means.loc[False]).mean()
    assert (
        abs(found.log_fc[40:] - plain.to_numpy()) < found.sd[40:] / 2
    ).all()  # ROIs are weighted
    assert covered(found[40:], np.log(1.5)) >= 0.8


def test_each_class_has_its_own_process():
    rough, smooth = (simulate_study(side=20, kernel_sd=sd, seed=14) for sd in (0.8, 2.5))
    table = pd.concat([rough.assign(kind="rough"), smooth.assign(kind="smooth", x=smooth.x + 20)])
    details = fit(table, "~ tissue + kind", process_by="kind").details.set_index("class")
    assert details.kernel_sd["smooth"] == pytest.approx(2.5, rel=0.2)
    assert details.kernel_sd["rough"] < 1.1


def test_learned_prior_finds_more_and_can_be_turned_off():
    changes = np.repeat([2.5, 1], [15, 45])
    table = simulate_study(fold_change=changes, subjects=3, roi_sd=0.2, latent_sd=0.5, seed=15)
    learned, flat = fit(table), fit(table, moderate=False)
    assert learned.priors.set_index("stratum").df["roi"] > 4
    assert flat.priors.empty
    found, alone = learned.table.q <= 0.05, flat.table.q <= 0.05
    assert found[:15].sum() >= max(8, 1.5 * alone[:15].sum())
    assert found[15:].sum() <= 2


def test_a_very_noisy_feature_keeps_a_wide_interval():
    roi_sd = np.repeat([0.1, 2.0], [35, 5])
    table = simulate_study(fold_change=[1] * 40, roi_sd=roi_sd, latent_sd=0.3, seed=16)
    learned, flat = fit(table).table, fit(table.drop(columns=table.columns[5:40])).table
    assert ((learned.upper - learned.lower)[35:].to_numpy() > 0.7 * (flat.upper - flat.lower)).all()


def test_a_noisy_feature_is_not_counted_as_unusual_twice(survey):
    """Subjects' means vary with their ROIs, so their prior must not hold the ROI sd down too."""
    usual = {
        name: Learned([np.log(variance), 0, 0], 40, 0.2, 2, [[-99] * 3, [99] * 3])
        for name, variance in {"roi": 0.09, "subject": 0.3}.items()
    }
    sds = []
    for seed in range(12):
        table = simulate_study(subjects=4, roi_sd=1, seed=seed)
        study, _, found = survey(table)
        for priors in ({"roi": usual["roi"]}, usual):
            seeds, draws = [feature_seed(study.options.seed, seed)], study.options.draws
            (outcome,) = posteriors(study.design, [found], priors, seeds, draws)
            sds.append(outcome.statistics[0, 1])
    assert np.mean(sds[1::2]) > np.mean(sds[::2])


@pytest.mark.parametrize("paired", [True, False])
def test_power_equals_statsmodels(paired):
    from statsmodels.stats.power import TTestIndPower, TTestPower

    variance = 0.2**2 + (0.3**2 + 0.8**2 * 5 / 100) / 2
    if paired:
        expected = TTestPower().power(np.log(1.5) / np.sqrt(2 * variance), 6, 0.05)
    else:
        expected = TTestIndPower().power(np.log(1.5) / np.sqrt(variance + 0.4**2), 6, 0.05)
    options = {"roi_sd": 0.3, "pixel_sd": 0.8, "correlation_area": 5, "rois": 2, "subject_sd": 0.4}
    options["response_sd"] = 0.2
    assert power(1.5, subjects=6, paired=paired, **options) == pytest.approx(expected, abs=1e-6)
    assert power(1, subjects=6, paired=paired, **options) == pytest.approx(0.05)
