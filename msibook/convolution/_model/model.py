"""The joint model of one feature's pixels, written out in PyMC with nothing integrated out.

This is the definition of the method. The log intensity of pixel i, in ROI j, is

    y_i ~ N(eta_i, error_sd_j**2),
    eta_i = x_i' coefficients + random effects - gap_i + process_i,

and is seen unless the pixel is a zero. The gap is the log of the ROI's mean intensity less its mean
log, so that the coefficients describe ratios of means. Step 1 measures it, and the published
variant has none. `engine` samples this model, and the fast engine is tested against it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, ndtr

from .._shared.priors import CEILING_LOG_ODDS, COEFFICIENT_SD, DETECTION_A_SD, RARE, TYPICAL_LOG_SD
from .._shared.strata import ALIKE_POWER, RATIO_SD, SD_SCALE
from .inputs import Feature, Form, Inputs, Kernels, Pixels, Scales, form_of, gather, random_terms
from .sampler import quiet
from .variances import Ratios, Totals

with quiet():
    import pymc as pm
    import pytensor.tensor as pt
    from pytensor.gradient import disconnected_grad

MOST_SD = 10.0  # the published priors are uniform up to here
PRESENCE_SD = 5.0  # of the two-part model's logistic coefficients


class Linear(NamedTuple):
    """The normal effects on a linear predictor: ``scale * z``, and the coefficients."""

    z: Any  # standard normal
    scale: Any
    coefficients: Any
    coefficient_sd: Any


class Definition(NamedTuple):
    """The model, and the parts of it that the engine needs by name."""

    model: Any
    intensity: Linear
    presence: Linear | None  # in the two-part model
    error_sd: Any  # of each ROI
    shift: Any  # what the two-part model adds to each pixel's mean
    mean: Any  # of each pixel's log intensity
    odds: Any  # each pixel's log odds of a signal, in the two-part model


def build_model(feature: Feature) -> Any:
    """The model for people to read and extend.

    Its one observed variable, ``log_intensity``, has every measured pixel; a zero is -inf.
    """
    study, image = feature.study, feature.image
    inputs = gather(feature, image.positive.astype(float))
    form = form_of(study, image)._replace(
        process=len(inputs.kernels.real) > 0, ratios=inputs.ratios.member.size > 0
    )
    design, size = study.design, study.design.rows.shape[2]
    with define(form, as_tensors(inputs, pt.as_tensor)).model as model:
        model.add_coord("term", design.terms[1:size])
        pm.Deterministic("log_fc", design.contrasts[1:size] @ model["coefficients"], dims="term")
        for number, term in enumerate(random_terms(study)):
            pm.Deterministic(f"{term.name}_sd", model["random_sd"][number])
    return model


def as_tensors(arrays: Any, convert: Callable[[np.ndarray], Any]) -> Any:
    """The same nest of named tuples, with each array converted."""
    if isinstance(arrays, tuple):
        return type(arrays)(*(as_tensors(part, convert) for part in arrays))
    array = np.asarray(arrays)
    return convert(np.array(array, np.int64 if array.dtype.kind in "iu" else float, order="C"))


def define(form: Form, data: Inputs) -> Definition:
    effects = data.effects
    with pm.Model() as model:
        intensity = _intensity_effects(form, data)
        error_sd = _scales("error_sd", data.error, form.published)
        presence = odds = shift = None
        if form.zeros == "two-part":
            error_sd = pt.sqrt(error_sd**2 + data.detection.rounding**2)
            intensity, presence, odds, shift = _two_part(form, data, intensity, error_sd)
        by_roi = effects.offset + _times(effects.rows, intensity.coefficients)
        by_roi += _times(effects.loadings, intensity.scale * intensity.z)
        mean = _at_pixels(data.pixels, by_roi)
        if form.process:
            mean += _process(data.kernels, data.process, form.published)
        if shift is not None:
            mean += shift
        _observe(form, data, mean, error_sd, odds)
    return Definition(model, intensity, presence, error_sd, shift, mean, odds)


def _intensity_effects(form: Form, data: Inputs) -> Linear:
    """An sd for each stratum, its random effects, and the coefficients."""
    strata, size = data.effects.is_subject.shape[0], data.effects.rows.shape[2]
    if form.published:
        sd = pm.Uniform("random_sd", 0, MOST_SD, shape=(strata,))
        coefficient_sd = pm.Uniform("coefficient_sd", 0, MOST_SD, shape=(size,))
    else:
        sd = _stratum_sds(data.totals)
        coefficient_sd = pt.full((size,), COEFFICIENT_SD, dtype="float64")
    scale = pt.concatenate([sd, np.ones(1)])[data.effects.stratum]
    if form.ratios and not form.published:
        scale *= _condition_factors(data.ratios)
    z = pm.Normal("random_z", shape=data.effects.stratum.shape)
    coefficients = pm.Normal("coefficients", 0, coefficient_sd, shape=(size,))
    return Linear(z, scale, coefficients, coefficient_sd)


def _stratum_sds(prior: Totals) -> Any:
    """Half-t sds, times the prior of the strata's totals, which `_shared.strata` explains."""
    sd = pm.HalfStudentT("random_sd", nu=3, sigma=SD_SCALE, shape=prior.floor.shape)
    total = prior.floor + prior.inherit @ sd**2
    log_ratio = prior.log_scale - pt.log(total)
    learned = _log_sum(prior.log_weight + prior.df * (log_ratio - pt.exp(log_ratio)) / 2)
    alike = pt.log1p(prior.alike * (1 - sd**2 / total) ** ALIKE_POWER)
    pm.Potential("total_variances", (pt.log(sd / total) + alike + learned).sum())
    return sd


def _condition_factors(prior: Ratios) -> Any:
    """What multiplies each random effect's sd. The mixtures replace the wide normal prior."""
    log_ratio = pm.Normal("log_variance_ratio", 0, RATIO_SD, shape=(prior.member.shape[0],))
    squares = pt.dot((log_ratio - prior.centre) ** 2, prior.member)
    learned = _log_sum(prior.log_weight - squares / (2 * prior.sd**2))
    pm.Potential("variance_ratios", learned.sum() + ((log_ratio / RATIO_SD) ** 2).sum() / 2)
    return pt.exp((prior.loadings * log_ratio).sum(axis=1) / 2)


def _log_sum(logs: Any) -> Any:
    """Over a mixture's parts, in a way whose gradient cannot overflow."""
    largest = disconnected_grad(logs.max(axis=0))
    return largest + pt.log(pt.exp(logs - largest).sum(axis=0))


def _scales(name: str, scales: Scales, published: bool) -> Any:
    """The sd of each slot."""
    if published:
        return pm.Uniform(name, 0, MOST_SD, shape=scales.family.shape)[scales.slot]
    typical = pm.Normal(f"{name}_typical", *TYPICAL_LOG_SD, shape=scales.families.shape)
    return pm.LogNormal(name, typical[scales.family], scales.spread)[scales.slot]


def _process(kernels: Kernels, scales: Scales, published: bool) -> Any:
    """kernel @ (process_sd * latent_z) in each block."""
    sd = _scales("process_sd", scales, published)
    latent = sd * pm.Normal("latent_z", shape=kernels.real.shape)
    heights = padded(latent, kernels.real, kernels.matrix.shape[0], kernels.matrix.shape[2])
    return pt.matmul(kernels.matrix, heights[:, :, None]).ravel()[kernels.place]


def padded(values: Any, real: Any, blocks: Any, directions: Any) -> Any:
    """A value for each real direction, as block by direction."""
    return pt.zeros((blocks * directions,))[real].inc(values).reshape((blocks, directions))


def _times(loadings: Any, values: Any) -> Any:
    """loadings @ values. On arrays this small, PyTensor's own loop is faster than NumPy's call."""
    return (loadings * values).sum(axis=-1)


def _at_pixels(pixels: Pixels, by_roi: Any) -> Any:
    """Each pixel's ROI's level, plus that ROI's slopes times the pixel's covariates."""
    return (pixels.columns * by_roi[pixels.roi]).sum(axis=1)


def _two_part(
    form: Form, data: Inputs, intensity: Linear, error_sd: Any
) -> tuple[Linear, Linear, Any, Any]:
    """The effects on intensity and on presence, the log odds of a signal, and a pixel's shift.

    The shift, -log(chance) - gap, makes the coefficients describe the overall mean, zeros included.
    The paper's gap is a lognormal's. The shift also takes over the part of a subject's effect that
    follows its presence.
    """
    effects, roi = data.effects, data.pixels.roi
    rois, size = effects.rows.shape[0], effects.rows.shape[2]
    sd = pm.Uniform("presence_sd", 0, MOST_SD, shape=2)  # between subjects, and between ROIs
    correlation = pm.Uniform("subject_correlation", -1, 1)
    coefficients = pm.Normal("presence", 0, PRESENCE_SD, shape=(size,))
    z = pm.Normal("presence_z", shape=effects.presence_stratum.shape)  # the ROIs' come first
    scale, subject_z = sd[effects.presence_stratum], z[rois + effects.subject]
    odds = _at_pixels(data.pixels, _times(effects.rows, coefficients))
    odds += (sd[0] * subject_z + sd[1] * z[:rois])[roi]
    of_subject = effects.of_subject
    shared = correlation * _times(effects.loadings[:, 0], of_subject * intensity.scale) * subject_z
    kept = pt.sqrt(1 - of_subject * correlation**2)
    presence = Linear(z, scale, coefficients, pt.full((size,), PRESENCE_SD, dtype="float64"))
    gap = (error_sd**2 / 2)[roi] if form.published else data.pixels.gap
    shift = pt.softplus(-odds) - gap + shared[roi]
    return intensity._replace(scale=intensity.scale * kept), presence, odds, shift


def _observe(form: Form, data: Inputs, mean: Any, error_sd: Any, odds: Any) -> None:
    pixels, prior = data.pixels, data.detection
    mean, sd, limit = mean[pixels.measured], error_sd[pixels.roi[pixels.measured]], pixels.limit

    def observe(logp: Any, random: Any, *more: Any) -> None:
        given = {"logp": logp, "random": random, "observed": pixels.observed}
        pm.CustomDist("log_intensity", mean, sd, *more, **given)

    if form.zeros == "none":
        pm.Normal("log_intensity", mean, sd, observed=pixels.observed)
        return
    if form.zeros == "two-part":
        observe(_two_part_logp, _two_part_random, odds[pixels.measured])
        return
    if form.zeros == "learned":
        a = pm.Normal("detection_a", 0, DETECTION_A_SD)
        b = pm.LogNormal("detection_b", prior.log_b_mean, prior.log_b_sd)
        log_odds = pm.Normal("detection_ceiling_log_odds", *CEILING_LOG_ODDS)
        pm.Deterministic("detection_ceiling", pt.sigmoid(log_odds))
        observe(_learned_logp, _learned_random, limit, a, b, log_odds)
        z = _probit(mean, sd, limit, a, b)
    else:
        observe(_censored_logp, _censored_random, limit)
        z = (mean - limit) / sd
    if not form.published:  # equation 5
        beyond = pt.where(pt.isinf(pixels.observed), pt.minimum(z - RARE, 0), 0.0)
        pm.Potential("finite_zeros", -prior.epsilon / 2 * (beyond**2).sum())


def _probit(mean: Any, sd: Any, limit: Any, a: Any, b: Any) -> Any:
    """The z for which c Phi(z) is the chance of a signal, averaged over y ~ N(mean, sd**2)."""
    return (a + b * (mean - limit)) / pt.sqrt(1 + (b * sd) ** 2)


def _learned_logp(value: Any, mean: Any, sd: Any, limit: Any, a: Any, b: Any, log_odds: Any) -> Any:
    """N(y | mean, sd**2) c Phi(a + b (y - limit)) if positive, and 1 - c Phi(z) for a zero."""
    zero, y, normal = _positive_part(value, mean, sd)
    z = pt.where(zero, _probit(mean, sd, limit, a, b), a + b * (y - limit))
    log_chance = _log_phi(z) - pt.softplus(-log_odds)  # log(c Phi(z))
    return normal + pt.where(zero, pt.log1mexp(log_chance), log_chance)


def _censored_logp(value: Any, mean: Any, sd: Any, limit: Any) -> Any:
    """N(y | mean, sd**2) for a positive pixel, and Phi((limit - mean) / sd) for a zero."""
    zero, _, normal = _positive_part(value, mean, sd)
    return pt.where(zero, _log_phi((limit - mean) / sd), normal)


def _two_part_logp(value: Any, mean: Any, sd: Any, odds: Any) -> Any:
    """chance * N(y | mean, sd**2) for a positive pixel, and 1 - chance for a zero."""
    zero, _, normal = _positive_part(value, mean, sd)
    return normal - pt.softplus(pt.where(zero, odds, -odds))


def _positive_part(value: Any, mean: Any, sd: Any) -> tuple[Any, Any, Any]:
    """Which pixels are zeros; and y and its normal log density, both 0 at those."""
    zero = pt.isinf(value)
    y = pt.where(zero, 0.0, value)
    normal = -(((y - mean) / sd) ** 2) / 2 - pt.log(sd) - np.log(2 * np.pi) / 2
    return zero, y, pt.where(zero, 0.0, normal)


def _log_phi(z: Any) -> Any:
    """log Phi(z). Neither branch overflows, which would spoil the gradient of the other."""
    far = pt.where(z < 0, -z, z)
    tail = pt.log(pt.erfcx(far / np.sqrt(2)) / 2) - far**2 / 2
    return pt.where(z < 0, tail, pt.log1p(-pt.exp(tail)))


def _learned_random(
    mean: Any, sd: Any, limit: Any, a: Any, b: Any, log_odds: Any, rng: Any = None, size: Any = None
) -> np.ndarray:
    y = rng.normal(mean, sd, size)
    return np.where(rng.random(y.shape) < expit(log_odds) * ndtr(a + b * (y - limit)), y, -np.inf)


def _censored_random(
    mean: Any, sd: Any, limit: Any, rng: Any = None, size: Any = None
) -> np.ndarray:
    y = rng.normal(mean, sd, size)
    return np.where(y >= limit, y, -np.inf)


def _two_part_random(
    mean: Any, sd: Any, odds: Any, rng: Any = None, size: Any = None
) -> np.ndarray:
    y = rng.normal(mean, sd, size)
    return np.where(rng.random(y.shape) < expit(odds), y, -np.inf)
