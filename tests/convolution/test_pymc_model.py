"""The PyMC model against likelihoods written by hand, and the engine's change of variables."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, special, stats

import msibook as mb
from msibook.convolution import simulate_study
from msibook.convolution._fast.subjects import quadrature
from msibook.convolution._model import engine
from msibook.convolution._model.coordinates import Coordinates
from msibook.convolution._model.draws import two_sided
from msibook.convolution._model.guide import pose, rotate
from msibook.convolution._model.model import as_tensors, build_model, define, pm
from msibook.convolution._model.ridge import LOG_B, Ridge
from msibook.convolution._run.steps import joint_feature
from msibook.convolution._shared.priors import Steepness
from msibook.convolution._spatial.process import build_image

pytestmark = pytest.mark.filterwarnings("ignore")
STEEPNESS = Steepness(mean=1.0, sd=0.7)
STRATA = "random_sd", "log_variance_ratio"


@pytest.fixture
def pytensor():
    """With nothing compiled."""
    import pytensor

    with pytensor.config.change_flags(cxx="", mode="FAST_COMPILE"):
        yield pytensor


@pytest.fixture
def prepare(survey):
    def build(*arguments, **given):
        study, values, found = survey(*arguments, **given)
        return joint_feature(build_image(study, values), found, {}, STEEPNESS)

    return build


@pytest.fixture
def small(prepare):
    """Three pairs of ROIs with zeros, a missing value, and a limit that differs between pixels."""

    def build(zeros, formula="~ tissue", **options):
        table = simulate_study(subjects=3, side=5, fold_change=2, roi_sd=0.2, zeros=0.3, seed=4)
        table["kind"] = np.where(table.x > 1, "a", "b")
        table.loc[7, "intensity"] = np.nan
        feature = prepare(table, formula, zeros=zeros, **{"kernel_sd": 3} | options)
        field = feature.image
        limit = field.limit + np.linspace(-0.3, 0, len(field.y))
        field = replace(field, limit=limit, y=np.where(field.zero, limit, field.y))
        rows = feature.study.design.rows
        gap, doubt = np.random.default_rng(0).random(rows.shape[:2]), rows[..., 1] / 3
        if zeros == "two-part" or feature.strata is None:
            return feature._replace(image=field)
        roi_fit = replace(feature.roi_fit, gap=gap, doubt=doubt)
        return joint_feature(field, roi_fit, {}, STEEPNESS)

    return build


def evaluate(pytensor, model, outputs):
    """Random values of the model's variables, on PyMC's scales, and the outputs there."""
    rng = np.random.default_rng(0)
    values = {v.name: rng.normal(0, 0.5, v.type.shape) for v in model.value_vars}
    function = pytensor.function(model.value_vars, outputs, on_unused_input="ignore")
    return values, function(*values.values())


def pixel_rows(study):
    """The design matrix of the pixels."""
    return np.einsum("ps,psk->pk", study.columns, study.design.rows[study.roi])


def by_hand(feature, values):
    """Each pixel's mean and error sd, in the hierarchical model without a process."""
    study, field, survey, strata, *_ = feature
    mean = field.y[field.positive | field.zero].mean()
    mean += pixel_rows(study) @ values["coefficients"]
    roi_sd, subject_sd = np.exp(values["random_sd_log__"])
    roi_z, subject_z, doubt_z = np.split(values["random_z"], [study.roi_count, -1])
    doubt = pose(feature).inputs.effects.loadings[..., -1]
    np.testing.assert_allclose(doubt, survey.doubt, atol=0.01)  # which the formula can fit
    mean += (doubt_z * doubt - survey.gap)[study.roi, 0]
    mean += (roi_sd * roi_z + subject_sd * subject_z[study.design.subject])[study.roi]
    return mean, np.exp(values["error_sd_log__"])[study.roi]


@pytest.mark.parametrize("zeros", ["learned", "censored"])
def test_likelihood_and_the_zeros_prior_equal_those_by_hand(pytensor, small, zeros):
    study, field, *_ = feature = small(zeros, sites="none")
    field.limit[field.zero & (study.roi == 0)] += 6  # so that the zeros' prior has work to do
    model = build_model(feature)
    outputs = model.logp([*model.observed_RVs, model["finite_zeros"]], sum=False)
    values, (pointwise, penalty) = evaluate(pytensor, model, outputs)
    mean, sd = by_hand(feature, values)
    positive, z = stats.norm.logpdf(field.y, mean, sd), (mean - field.limit) / sd
    ceiling = 1.0
    if zeros == "learned":
        ceiling = special.expit(values["detection_ceiling_log_odds"])
        a, b = values["detection_a"], np.exp(values["detection_b_log__"])
        positive += np.log(ceiling) + stats.norm.logcdf(a + b * (field.y - field.limit))
        z = (a + b * (mean - field.limit)) / np.sqrt(1 + b**2 * sd**2)
    measured = field.positive | field.zero
    zero = np.log1p(-ceiling * special.ndtr(z))
    expected = np.where(field.zero, zero, positive)[measured]
    np.testing.assert_allclose(pointwise, expected, rtol=1e-9)
    beyond = np.minimum(z[field.zero] + 2, 0)
    assert beyond.any()
    assert penalty == pytest.approx(-2 / measured.sum() * (beyond**2).sum() / 2)


def test_a_zeros_probability_is_the_integral_over_its_unseen_intensity(pytensor, small):
    study, field, *_ = feature = small("learned", sites="none")
    model = build_model(feature)
    outputs = model.logp(
        [*model.observed_RVs, model["detection_a"], model["detection_b"]], sum=False
    )
    values, (pointwise, a_prior, b_prior) = evaluate(pytensor, model, outputs)
    a, log_b = values["detection_a"], values["detection_b_log__"]
    mean, sd, limit = (own[field.zero] for own in (*by_hand(feature, values), field.limit))

    def missed(u):
        curve = special.ndtr(a + np.exp(log_b) * (mean + sd * u - limit))
        return stats.norm.pdf(u) * (1 - special.expit(values["detection_ceiling_log_odds"]) * curve)

    zero = field.zero[field.positive | field.zero]
    np.testing.assert_allclose(np.exp(pointwise[zero]), integrate.quad_vec(missed, -12, 12)[0])
    assert a_prior == pytest.approx(stats.norm.logpdf(a, 0, 5))
    assert b_prior == pytest.approx(stats.norm.logpdf(log_b, *STEEPNESS))


@pytest.mark.parametrize(
    ("zeros", "options", "penalised"),
    [
        ("learned", {"exact": True}, True),
        ("learned", {"variant": "published"}, False),
        ("censored", {"exact": True}, True),
        ("censored", {"variant": "published"}, False),
        ("two-part", {}, False),
    ],
)
def test_one_observed_variable_that_can_be_simulated(pytensor, small, zeros, options, penalised):
    study, field, *_ = feature = small(zeros, **options)
    model = build_model(feature)
    assert [variable.name for variable in model.observed_RVs] == ["log_intensity"]
    assert ("finite_zeros" in model.named_vars) == penalised
    draws = pm.draw(model["log_intensity"], 20, random_seed=0, mode="FAST_COMPILE")
    assert draws.shape == (20, len(field.y) - 1)
    assert np.isneginf(draws).any() and np.isfinite(draws).any()


@pytest.mark.parametrize(
    ("zeros", "options"), [("learned", {}), ("two-part", {"variant": "published"})]
)
def test_the_engines_coordinates_have_the_right_jacobian_and_gradient(
    pytensor, small, zeros, options
):
    """So whatever they approximate, the engine samples the model's posterior."""
    options = options | {"sites": [[0, 0], [4, 1], [2, 4]]}
    problem = pose(small(zeros, "~ tissue + kind", **options))
    ridge = Ridge(*np.random.default_rng(1).normal(0, 0.5, (2, len(LOG_B))))
    problem = problem._replace(guide=problem.guide._replace(ridge=ridge))
    data = (as_tensors(own, pytensor.tensor.as_tensor) for own in (problem.inputs, problem.guide))
    coordinates = Coordinates(problem.form, *data)
    model, groups = coordinates.model, list(coordinates.groups.values())
    starts = [problem.start[name] for name in coordinates.groups]
    start, ends = np.concatenate(starts), np.cumsum([len(own) for own in starts])[:-1]
    values = [coordinates.substitute(value).ravel() for value in model.value_vars]
    place = pytensor.function(groups, pytensor.tensor.concatenate(values))
    gap = coordinates.log_density() - coordinates.substitute(model.logp())
    claimed = pytensor.function(groups, gap, on_unused_input="ignore")

    def error(point):
        steps = [
            (place(*np.split(point + h, ends)) - place(*np.split(point - h, ends))) / 2e-5
            for h in 1e-5 * np.eye(len(point))
        ]
        return claimed(*np.split(point, ends)) - np.linalg.slogdet(steps).logabsdet

    first, second = np.random.default_rng(0).normal(start, 0.4, (2, len(start)))
    assert abs(claimed(*np.split(first, ends)) - claimed(*np.split(second, ends))) > 0.1
    assert error(first) == pytest.approx(error(second), abs=1e-5)
    total = coordinates.log_density()
    both = pytensor.function(groups, [total, *pytensor.grad(total, groups)])
    step = 1e-6 * (second - first)
    above, below = (both(*np.split(first + h, ends))[0] for h in (step, -step))
    slope = np.concatenate(both(*np.split(first, ends))[1:])
    assert slope @ step == pytest.approx((above - below) / 2, rel=1e-5)


@pytest.mark.parametrize("learned", [False, True])
def test_the_random_terms_and_their_prior_are_the_fast_engines(pytensor, prepare, learned):
    table = simulate_study(subjects=24, side=4, roi_sd=0.2, seed=5)
    table["group"] = np.array(list("abc"))[table.subject % 3]
    table["sex"] = np.where(table.subject > 12, "f", "m")
    study, _, _, strata, *_ = feature = prepare(table, "~ tissue + group + sex + x", sites="none")
    assert len(strata.ratios) > 1
    if learned:
        first, *others = strata.ratios
        centre = np.full(first.contrasts.shape[1], 0.4)
        mixed = first._replace(prior=np.array([[0.8, 0.3, *centre], [0.2, 2, *-centre]]))
        parts = {0: [[0.7, 0, 7], [0.1, 2, 1], [0.2, -1, 4]], 1: [[0.9, 0, 3], [0.1, 3, 1]]}
        parts = {k: np.array(own) for k, own in parts.items()}
        strata = replace(strata, learned=parts, ratios=[mixed, *others], log_scale=strata.floor - 1)
    problem = pose(feature._replace(strata=strata))
    definition = define(problem.form, as_tensors(problem.inputs, pytensor.tensor.as_tensor))
    model, (sd, ratio) = definition.model, (definition.model[name] for name in STRATA)
    outputs = [model.logp([sd, ratio, *model.potentials], jacobian=False)]
    outputs += model.replace_rvs_by_values([definition.intensity.scale])
    function = pytensor.function([model.rvs_to_values[own] for own in (sd, ratio)], outputs)
    stacked = replace(strata, floor=strata.floor[None], log_scale=strata.log_scale[None])
    rng, differences = np.random.default_rng(0), []
    for _ in range(4):
        log_sd, log_ratio = (rng.normal(-1, 1, len(problem.start[name])) for name in STRATA)
        total, scale = function(log_sd, log_ratio)
        node = np.exp(2 * log_sd)[None, None], log_ratio[None, None]
        differences.append(total - quadrature.log_prior(stacked, *node).item() - log_sd.sum())
        variances = quadrature.unit_variances(stacked, *node)
        expected = [
            np.broadcast_to(own[0, 0], term.count).repeat(term.loadings.shape[2])
            for term, own in zip(study.design.random, variances, strict=True)
        ]
        np.testing.assert_allclose(scale**2, np.concatenate(expected))
    assert np.ptp(differences) < 1e-8


def uneven():
    """Three pairs of uneven ROIs, with a class of pixels and a missing value."""
    table = simulate_study(subjects=3, side=6, fold_change=2, roi_sd=0.2, seed=4)
    table = table.assign(kind=np.where(table.x > 1 + table.subject, "a", "b")).drop([3, 50, 51])
    table.loc[7, "intensity"] = np.nan
    return table


def test_integrating_out_gives_a_dense_multivariate_normal(prepare):
    study, field, *_ = feature = prepare(
        uneven(), "~ tissue + kind", variant="published", kernel_sd=3
    )
    posterior, seen = engine.Posterior(rotate(pose(feature))), field.positive
    matrix = pixel_rows(study)
    subject, rng = study.design.subject[study.roi], np.random.default_rng(0)
    differences = []
    for point in rng.normal(posterior.start, 0.5, (3, len(posterior.start))):
        sd = 10 * special.expit(point)
        subject_sd, coefficient_sd, error_sd, process_sd = np.split(sd, [1, 4, 10])
        prior = matrix * coefficient_sd**2 @ matrix.T
        covariance = prior + subject_sd**2 * (subject[:, None] == subject)
        covariance += np.diag(error_sd[study.roi] ** 2)
        for block in field.blocks:
            own = process_sd[block.roi] ** 2 * block.kernel @ block.kernel.T
            covariance[np.ix_(block.rows, block.rows)] += own
        covariance = covariance[np.ix_(seen, seen)]
        dense = stats.multivariate_normal(cov=covariance).logpdf(field.y[seen])
        differences.append(posterior.density(point)[0] - dense - np.log(sd * (10 - sd)).sum())
        shared = coefficient_sd[:, None] ** 2 * matrix[seen].T
        gain, found = np.linalg.solve(covariance, shared.T).T, posterior.record(point, rng)
        np.testing.assert_allclose(found["expected"], gain @ field.y[seen], atol=1e-7)
        left = np.diag(coefficient_sd**2) - gain @ shared.T
        np.testing.assert_allclose(found["covariance"], left, atol=1e-7)
    assert np.ptp(differences) < 1e-6


@pytest.mark.parametrize("options", [{"process_by": "kind"}, {"sites": "none"}])
def test_what_is_integrated_out_is_exactly_standard_normal(prepare, options):
    feature = prepare(uneven(), "~ tissue + kind", exact=True, kernel_sd=3, **options)
    problem, rng = pose(feature), np.random.default_rng(1)
    marginal, joint = engine.Posterior(problem), engine.Posterior(problem._replace(normal=[]))
    sds = rng.normal(marginal.start, 0.4)
    normal = rng.standard_normal(len(joint.start) - len(sds))
    total, slope = marginal.density(sds)
    assert joint.density(np.r_[sds, normal])[0] + normal @ normal / 2 == pytest.approx(total)
    steps = 1e-5 * np.eye(len(sds))
    changes = [marginal.density(sds + h)[0] - marginal.density(sds - h)[0] for h in steps]
    np.testing.assert_allclose(slope, np.divide(changes, 2e-5), rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("options", [{"process_by": "kind"}, {"sites": "none"}])
def test_rotated_rows_give_the_posterior_of_the_pixels(prepare, options):
    table = uneven()
    table.loc[(table.roi == 2) | ((table.roi == 3) & (table.y > 1)), "intensity"] = np.nan
    problem = pose(prepare(table, "~ tissue + kind", exact=True, kernel_sd=1.5, **options))
    whole, rotated = (engine.Posterior(own) for own in (problem, rotate(problem)))
    points = np.random.default_rng(2).normal(whole.start, 0.4, (3, len(whole.start)))
    assert np.ptp([whole.density(own)[0] - rotated.density(own)[0] for own in points]) < 1e-6


def test_other_features_and_designs_are_not_compiled_again(monkeypatch):
    options = {"variant": "published", "draws": 20, "seed": 0, "workers": 1}
    mb.fold_change(simulate_study(side=4, seed=0), "~ tissue", **options)
    monkeypatch.setattr(engine, "_compile", None)
    for more in ({"sites": "none", "subject": None}, {"variances": "overall", "kernel_sd": 2}):
        table = mb.fold_change(uneven(), "~ tissue + kind", **options | more).table
        assert np.isfinite(table.ess).all()


def test_counts_that_are_all_one_are_sampled():
    table, rng = simulate_study(side=6, seed=0), np.random.default_rng(0)
    table["intensity"] = 1.0 * (
        rng.random(len(table)) < np.where(table.tissue == "tumour", 0.3, 0.1)
    )
    fast, sampled = (
        mb.fold_change(table, "~ tissue", engine=name, draws=100, seed=0).table.iloc[0]
        for name in ("fast", "pymc")
    )
    assert sampled.status == "ok"
    assert sampled.log_fc == pytest.approx(fast.log_fc, abs=0.5 * fast.sd)


def test_p_counts_draws_while_it_can_and_then_goes_far_below_one_over_draws():
    noise = stats.norm.ppf((np.arange(2000) + 0.5) / 2000)
    p = [two_sided(noise + shift) for shift in (0, 1, 2, 2.5, 4, 8, 1e12)]
    assert p[:4] == pytest.approx(2 * stats.norm.sf([0, 1, 2, 2.5]), rel=0.15)
    assert np.all(np.diff(p) < 0) and p[-1] > 0
    assert 2 * stats.norm.sf(8) < p[5] < 1e-8
    assert two_sided(-noise - 4) == p[4]
