"""The learned model for zeros: its curve and each pixel's limit."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import msibook as mb
from expect import refused
from msibook.convolution import simulate_study
from msibook.convolution._fast.regions import cells, likelihood
from msibook.convolution._fast.regions.cells import Sums
from msibook.convolution._fast.regions.steepness import learn_steepness


def fit(table, formula="~ tissue", **options):
    return mb.fold_change(table, formula, **{"seed": 0, "draws": 10, "workers": 1} | options)


def test_derivatives_equal_finite_differences_of_the_appendixs_likelihood():
    rng, shape, epsilon = np.random.default_rng(0), (1, 1, 4), 0.05
    sums = Sums(*[None] * len(Sums._fields))._replace(
        positives=np.full(shape, 3.0),
        total=rng.normal(size=shape),
        squares=rng.uniform(3, 5, shape),
        zeros=rng.integers(1, 5, shape).astype(float),
        limit=np.array([[[-1, 0, 1, 4.0]]]),
        limit_variance=np.zeros(shape),
        excess=rng.uniform(-0.2, 1, (1, 5)),
        excess_count=np.arange(1.0, 6)[None],
    )
    variance = rng.uniform(0.1, 0.5, shape)

    def log_likelihood(point):
        mean, (sd, b), a, c = point[:4], np.exp(point[[4, 6]]), point[5], special.expit(point[7])
        total = -(sums.squares / sd**2 - 2 * mean * sums.total / sd + 3 * mean**2) / 2
        total = (total - 3 * np.log(sd)).sum()
        for x, weight in zip(*special.roots_hermitenorm(3), strict=True):
            eta = sd * (mean + x * np.sqrt(variance))
            z = (a + b * (eta - sums.limit)) / np.hypot(1, b * sd)
            zero = np.log(1 - c * special.ndtr(z)) - epsilon * np.minimum(z + 2, 0) ** 2 / 2
            total += weight / np.sqrt(2 * np.pi) * (sums.zeros * zero).sum()
        return total + (sums.excess_count * np.log(c * special.ndtr(a + b * sums.excess))).sum()

    point = rng.normal(0, 0.4, 8)
    mean, parameters, log_sd = point[None, None, :4], point[None, 4:], point[None, [4]]
    positive = likelihood.positive_terms(sums, mean, log_sd)
    zero = likelihood.zero_terms(sums, mean, variance, log_sd, parameters, np.array([epsilon]))
    terms = likelihood.Terms(*((a + b)[0, 0] for a, b in zip(positive, zero, strict=True)))
    detection = likelihood.detection_term(sums, parameters)
    gradient = np.r_[terms.score, terms.gradient + detection.gradient[0]]
    own = terms.curvature + detection.curvature[0]
    curvature = np.block([[np.diag(terms.weight), terms.cross], [terms.cross.T, own]])

    def slope(at):
        return np.array([log_likelihood(at + h) - log_likelihood(at - h) for h in steps]) / 2e-4

    steps = 1e-4 * np.eye(8)
    np.testing.assert_allclose(gradient, slope(point), atol=1e-5)
    bend = np.array([slope(point - h) - slope(point + h) for h in steps]) / 2e-4
    np.testing.assert_allclose(curvature, bend, atol=1e-4)


@pytest.mark.parametrize(
    ("censored", "dropped"), [(0.5, 0), (0.85, 0), (0, 0.5), (0.3, 0.3), (0.5, 0.5), (0.15, 0.6)]
)
def test_censoring_dropout_and_both_give_the_answer_of_the_complete_data(censored, dropped):
    rng = np.random.default_rng(1)
    whole = simulate_study(fold_change=[2] * 60, roi_sd=0.2, seed=rng)
    values = whole.iloc[:, 5:]
    seen = (values >= values.quantile(censored)) & (rng.random(values.shape) >= dropped)
    found = fit(whole.assign(**(values * seen))).table
    truth = np.log(values).groupby(whole.tissue).mean().diff().iloc[-1].to_numpy()
    assert abs((found.log_fc - truth).mean()) < 0.08
    covered = (found.lower < np.log(2)) & (np.log(2) < found.upper)
    assert covered.sum() >= stats.binom.ppf(0.005, 60, 0.95)


def test_a_soft_curve_equals_its_maximum_likelihood_fit():
    table = simulate_study(fold_change=2, side=24, latent_sd=0, error_sd=0.6, seed=2)
    y, roi = np.log(table.intensity.to_numpy()), table.roi.to_numpy() - 1
    seen = np.random.default_rng(3).random(len(y)) < special.ndtr(1.5 * (y - 5.3))

    def loss(x):
        mean, sd, a, b = x[roi], *np.exp(x[10:11]), x[11], x[12]
        positive = stats.norm.logpdf(y, mean, sd) + special.log_ndtr(a + b * (y - 5.3))
        zero = special.log_ndtr(-(a + b * (mean - 5.3)) / np.hypot(1, b * sd))
        return -np.where(seen, positive, zero).sum()

    best = optimize.minimize(loss, [5] * 10 + [0, 0, 1]).x
    result = fit(table.assign(intensity=table.intensity * seen), sites="none")
    assert result.table.log_fc[0] == pytest.approx(np.mean(best[1:10:2] - best[:10:2]), abs=0.03)
    curve, along = result.details.iloc[0], np.linspace(4, 7, 7)
    z = curve.detection_a + curve.detection_b * (along - np.log(curve.detection_limit))
    ours = curve.detection_ceiling * special.ndtr(z)
    np.testing.assert_allclose(ours, special.ndtr(best[11] + best[12] * (along - 5.3)), atol=0.04)
    lines = result.fit().plot_detection().lines
    predicted = np.interp(lines[2].get_xdata(), *lines[1].get_data())
    np.testing.assert_allclose(lines[2].get_ydata(), predicted, atol=0.06)


def test_there_is_no_curve_to_plot_without_zeros(scan):
    assert scan.details.detection_b.isna().tolist() == [True, True, False, True]
    with refused("fold_change.no_curve", zeros=False):
        scan.fit(500).plot_detection()


def test_steepness_is_learned_from_the_features_that_know_it():
    mean, sd = np.repeat([3.0, np.log(2)], [10, 30]), np.repeat([0.1, 2.0], [10, 30])
    assert learn_steepness(mean, sd).mean == pytest.approx(3, abs=0.1)
    assert learn_steepness(np.resize([-2.0, 4.0], 40), np.full(40, 0.1)).sd == 2


@pytest.fixture(scope="module")
def dim():
    """No ion changes, but the tumour gives 0.4 of the raw signal, to which the limit applies."""
    rng = np.random.default_rng(4)
    table = simulate_study(
        fold_change=[1] * 80, subject_sd=0.1, roi_sd=0.1, latent_sd=0.5, seed=rng
    )
    gain = np.where(table.tissue == "tumour", 0.4, 1) * rng.lognormal(0, 0.15, len(table))
    raw = table.iloc[:, 5:] * gain[:, None] * np.repeat([1, 100], [40, 40])
    return table.assign(**raw.where(raw > 80, 0))


def by_the_user(table):
    values = table.iloc[:, 5:]
    return table.assign(**values.div(values.sum(axis=1), axis=0))


@pytest.mark.parametrize("how", ["msibook", "user", "user, own limits", "user, few chosen"])
def test_normalising_does_not_invent_a_change(dim, how):
    table = mb.io.normalise(dim) if how == "msibook" else by_the_user(dim)
    if "own limits" in how:
        table.iloc[:, 5:] *= np.random.default_rng(5).lognormal(0, 1, 80)
    sparse = table.columns[5 : 11 if "few" in how else 45]
    found = fit(table, features=sparse).table
    assert abs(found.log_fc.median()) < 0.1
    assert (found.q < 0.05).sum() <= 1
    assert fit(table, features=table.columns[5:45], zeros="censored").table.log_fc.median() < -0.5


def test_recorded_factors_serve_when_the_other_ions_are_gone(dim, survey):
    normalised = mb.io.normalise(dim)
    few = normalised[[*dim.columns[:11], "normalisation_factor"]]
    study = survey(few)[0]
    factors = np.log(normalised["579.0"] / dim["579.0"])
    np.testing.assert_allclose(study.offset, factors, atol=1e-9)
    assert abs(fit(few).table.log_fc.median()) < 0.1


def test_limits_do_not_follow_a_real_change(survey):
    table = simulate_study(fold_change=[2] * 60, zeros=0.85, seed=6)
    assert survey(table)[0].offset.std() < 0.02


def test_a_checkpoint_is_tied_to_the_ions_that_gave_its_limits(dim, tmp_path):
    table = by_the_user(dim)
    fit(table, features=500, checkpoint=tmp_path)
    with refused("checkpoint.other_data"):
        fit(table.iloc[:, :20], features=500, checkpoint=tmp_path)


def test_a_rare_ion_of_one_condition_is_tested():
    rng = np.random.default_rng(7)
    table = simulate_study(subjects=8, subject_sd=0.05, latent_sd=0, seed=rng)
    values = table.intensity * np.where(table.tissue == "tumour", 1, 0.3)
    row = fit(table.assign(intensity=values.where(values > values.quantile(0.98), 0))).table.iloc[0]
    assert (row.status, row.lower > 0, row.ratio_of_means) == ("bound only", True, np.inf)


def test_urothelial_study_gives_the_published_directions(real_data, outside_files):
    real_data("urothelial")
    published = pd.read_csv(outside_files / "reference" / "urothelial" / "published_top10.csv")
    data = mb.datasets.load_urothelial()
    table = fit(data, roi="tissue", subject="core").table.set_index("feature")
    assert table.p.notna().all()
    found = table.loc[[f"{mz:.2f}" for mz in published.feature_here]]
    assert (found.log_fc > 0).tolist() == (published.higher_in == "Tumor").tolist()
    assert (found.q < 0.05).all()
    assert table.upper["1443.73"] < 0 and table.q["1443.73"] < 0.05


def test_a_few_very_high_limits_do_not_lower_a_roi_of_zeros(monkeypatch):
    """The reference gives every pixel a cell of its own, and so its own limit."""
    table = simulate_study(fold_change=[4] * 6, subjects=6, latent_sd=0.1, roi_sd=0.2, seed=4)
    factor = np.where(np.random.default_rng(4).random(len(table)) < 0.05, np.exp(2.5), 1)
    values = table.iloc[:, 5:]
    table.iloc[:, 5:] = values.where(values.gt(np.exp(5.8) * factor, axis=0), 0)
    table["normalisation_factor"] = factor
    found = fit(table).table
    monkeypatch.setattr(cells, "_CELLS_A_ROI", (100, 100))
    by_pixel = fit(table).table
    assert ((found.log_fc - by_pixel.log_fc).abs() < 0.1 * by_pixel.sd).all()


@pytest.mark.parametrize(
    ("ion", "mean", "sd"), [("840.44", -0.276, 0.179), ("967.44", 0.442, 0.137)]
)
def test_hard_real_ions_match_the_stored_posterior_from_pymc(real_data, ion, mean, sd):
    """One has a ROI that is half bright and half empty; the other has ROIs of zeros alone."""
    real_data("urothelial")
    study = mb.datasets.load_urothelial()
    paired = study.obs.groupby("core", observed=True)["tissue"].transform("nunique") == 2
    row = fit(study[paired].copy(), roi="tissue", subject="core", features=ion).table.iloc[0]
    assert row.log_fc == pytest.approx(mean, abs=0.3 * sd)
    assert row.sd == pytest.approx(sd, rel=0.25)
