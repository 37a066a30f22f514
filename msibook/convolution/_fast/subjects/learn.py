"""Empirical Bayes: the priors of the variances that make all features most likely."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy  # which loads a part, such as optimize, only when it is used
from scipy import special

from ..._design.terms import Design
from ..._shared.estimates import Summaries, batches, evenly, select
from ..._shared.priors import LEAST_FEATURES
from ..._shared.strata import (
    HEAVY_DF,
    RATIO_SD,
    Learned,
    Ratio,
    Strata,
    log_inverse_chi_square,
    predictors,
    strata,
)
from .quadrature import batch_size, integrate, log_prior, log_ratio_parts, log_sum, residuals

_MOST_FEATURES = 500  # an even sample of a larger scan tells as much
_BINS = 48  # of a feature's nodes, along one stratum's axis
_MOST_DF = 100.0
# However alike the features look, a little of the prior is kept for variances 7 times the usual.
_UNUSUAL, _WIDER = (0.005, 0.5), (2.0, 5.0)
_TREND_SD = 0.5  # keeps the trend's slopes near 0 when the predictors hardly differ
# Further parts may lie at these logs of the usual scale. With this df, neighbours overlap.
_SHIFTS, _PART_DF, _LEAST_WEIGHT = np.arange(-3, 5.1, 0.5), 30.0, 1e-3
_IMAGINED = 10  # features that follow the usual part, so that a few real ones make no part
_LEAST_GAIN = 0.6  # in log likelihood, over the log of the features' number; about as in BIC
_TOLERANCE = 1e-7  # of the optimiser, relative to the log likelihood
_EM_STEPS, _STEP = 200, 1e-6  # the second is that of finite differences
_LEAST_ABOVE = 1e-3  # of a part's mass lies above the bound; lower scales would change nothing
# A noisy feature that looks quiet by chance is the one that becomes a false finding. So parts 7
# times the usual variance or more, and a ratio's unusual part, count for more than their share.
_NOISY, _CAUTION, _RATIO_CAUTION = 2.0, 4.0, 2.0
_NOT_YET = Learned([0], 1, 0.5, 0, [[0], [0]])
# A ratio's prior has a usual and an unusual part. These bound the latter's weight, and their sds.
_RATIO_UNUSUAL, _RATIO_SDS = (0.005, 0.5), [(0.1, 3.0), (0.5, 3.0)]


class _Nodes(NamedTuple):
    """Each feature's likelihood, which any prior can weigh. Arrays are feature by node."""

    log_likelihood: np.ndarray  # times the node's volume
    variances: np.ndarray
    log_ratios: np.ndarray

    def log_posterior(self, prior: Strata) -> np.ndarray:
        return self.log_likelihood + log_prior(prior, self.variances, self.log_ratios)


class _Marginal(NamedTuple):
    """The likelihood of one stratum's total variance, under a prior that is flat in its log."""

    log_total: np.ndarray  # feature by bin of neighbouring nodes
    mass: np.ndarray
    log_bound: np.ndarray  # of each feature: the least that its total can be

    def under(self, log_scale: np.ndarray, df: float) -> np.ndarray:
        """By feature: the likelihood under one part of a prior, and its mass above the bound."""
        log_ratio = np.minimum(log_scale[:, None] - self.log_total, 6)
        density = np.exp(np.maximum(log_inverse_chi_square(log_ratio, df), -100))
        above = special.gammainc(df / 2, df / 2 * np.exp(np.minimum(log_scale - self.log_bound, 6)))
        return np.array([np.vecdot(self.mass, density), np.maximum(above, _LEAST_ABOVE)])


def learn_priors(design: Design, summaries: Summaries) -> dict[str, Learned]:
    """``summaries`` are stacked. A stratum with no degrees of freedom keeps its flat prior."""
    count = len(summaries.estimate)
    if count < LEAST_FEATURES:
        return {}
    even = evenly(count, _MOST_FEATURES)
    sample, flat = select(summaries, even), strata(design, summaries, {})
    ratios, df = flat.ratios, design.analysis.df
    nodes = _nodes(design, sample, ratios)
    if ratios:
        # A narrow prior would fall between nodes that were placed for a wide one.
        ratios = _learn_ratios(nodes, strata(design, sample, {}))
        nodes = _nodes(design, sample, ratios)
    priors: dict[str, Learned] = {}
    # Up the strata and down again, so that each is learned given the others.
    learnable = np.flatnonzero(df).tolist()
    for k in learnable + learnable[-2::-1]:
        # What a total inherits depends on whether its prior is learned, so any will do at first.
        known = strata(design, sample, {flat.names[k]: _NOT_YET} | priors)
        del known.learned[k]
        marginal = _marginal(nodes, replace(known, ratios=ratios), k)
        own = predictors(summaries, flat.floor[:, k])
        prior = _fit_stratum(own[even], marginal)
        priors[flat.names[k]] = replace(prior, limits=np.quantile(own, [0, 1], axis=0).tolist())
    if ratios:  # again, now that the variances are better known
        ratios = _learn_ratios(nodes, replace(strata(design, sample, priors), ratios=ratios))
    for k, own in enumerate(residuals(design, summaries)):
        if df[k]:
            # A prior is itself an estimate, and a poor one if features rise and fall together.
            prior = priors[flat.names[k]]
            doubt = (_likeness(own) + len(prior.trend) / len(even)) / df[k]
            theirs = [ratio for ratio in ratios if ratio.stratum == k]
            priors[flat.names[k]] = _with_caution(prior, theirs, doubt)
    return priors


def _with_caution(prior: Learned, ratios: list[Ratio], doubt: float) -> Learned:
    """Widen every part by ``doubt``, the inverse of its df, and give noisy parts more weight."""
    weight, shift, df = prior.parts.T
    weight[2:] *= _CAUTION ** np.clip(shift[2:] - _NOISY + 1, 0, 1)
    parts = np.column_stack(
        [weight / weight.sum(), shift, np.maximum(1 / (1 / df + doubt), HEAVY_DF)]
    )
    widened = {}
    for ratio in ratios:
        own = ratio.prior.copy()
        own[1, 0] *= _RATIO_CAUTION
        own[:, 0] /= own[:, 0].sum()
        # A level has its share of the df, and a log variance with df has a variance of 2 / df.
        own[:, 1] = np.sqrt(own[:, 1] ** 2 + 2 * len(ratio.contrasts) * doubt)
        widened[ratio.factor] = own.tolist()
    usual, heavy, *others = parts.tolist()
    return replace(prior, df=usual[2], unusual=heavy[0], others=others, ratios=widened)


def _nodes(design: Design, summaries: Summaries, ratios: list[Ratio]) -> _Nodes:
    """They are placed for these ratios' priors, and flat ones on the strata."""
    plain, parts = summaries._replace(sensitivity=summaries.sensitivity[..., :0]), []
    for own in batches(plain, batch_size(design)):
        prior = replace(strata(design, own, {}), ratios=ratios)
        grid = integrate(design, own, prior)
        place = grid.variances, grid.log_ratios
        with np.errstate(divide="ignore"):
            parts.append((np.log(grid.weight) - log_prior(prior, *place), *place))
    return _Nodes(*map(np.concatenate, zip(*parts, strict=True)))


def _learn_ratios(nodes: _Nodes, prior: Strata) -> list[Ratio]:
    """Each in turn, given the rest of the prior."""
    log_weight, ratios = nodes.log_posterior(prior), []
    for ratio, own in prior.by_ratio(nodes.log_ratios):
        log_weight -= log_sum(log_ratio_parts(ratio.prior, own))
        ratios.append(ratio._replace(prior=_fit_ratio(own, log_weight)))
        log_weight += log_sum(log_ratio_parts(ratios[-1].prior, own))
    return ratios


def _fit_ratio(log_ratio: np.ndarray, log_likelihood: np.ndarray) -> np.ndarray:
    """The mixture of two normals that maximises the marginal likelihood (equation 13a)."""
    axes = log_ratio.shape[-1]

    def as_prior(point: np.ndarray) -> np.ndarray:
        weight = special.expit([-point[0], point[0]])
        return np.column_stack([weight, np.exp(point[1:3]), point[3:].reshape(2, axes)])

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        prior = as_prior(point)
        weight, sd, centre = prior[:, 0], prior[:, 1:2], prior[:, 2:]
        joint = log_ratio_parts(prior, log_ratio) + log_likelihood
        largest = joint.max(axis=(0, 2))[:, None]
        share = np.exp(np.maximum(joint - largest, -50))
        total = share.sum(axis=(0, 2))[:, None]
        share, flat = (share / total).reshape(2, -1), log_ratio.reshape(-1, axes)
        members, sums = share.sum(axis=1, keepdims=True), share @ flat
        squares = (share @ flat**2 - 2 * centre * sums + members * centre**2) / sd**2
        gradient = [
            members[1] - weight[1] * len(total),
            (squares - members).sum(axis=1),
            ((sums - members * centre) / sd**2 - centre / RATIO_SD**2).ravel(),
        ]
        value = (largest + np.log(total)).sum() - (centre**2).sum() / (2 * RATIO_SD**2)
        return -value, -np.concatenate(gradient)

    start = np.r_[special.logit(0.1), np.log([0.4, 1.5]), np.zeros(2 * axes)]
    bounds = [special.logit(_RATIO_UNUSUAL), *np.log(_RATIO_SDS)] + [(None, None)] * 2 * axes
    return as_prior(scipy.optimize.minimize(loss, start, jac=True, bounds=bounds, tol=_TOLERANCE).x)


def _marginal(nodes: _Nodes, prior: Strata, k: int) -> _Marginal:
    log_total = np.log(prior.totals(nodes.variances)[..., k])
    weight = special.softmax(nodes.log_posterior(prior), axis=1) + 1e-100
    order = np.argsort(log_total, axis=1)
    weight, log_total = (np.take_along_axis(own, order, axis=1) for own in (weight, log_total))
    starts = np.unique(np.linspace(0, order.shape[1], _BINS, endpoint=False).astype(int))
    mass = np.add.reduceat(weight, starts, axis=1)
    log_total = np.add.reduceat(weight * log_total, starts, axis=1) / mass
    return _Marginal(log_total, mass, np.log(prior.floor[:, k]))


def _fit_stratum(own: np.ndarray, marginal: _Marginal) -> Learned:
    """The usual part all but alone, as in limma, unless a mixture fits clearly better."""

    def log_likelihood(prior: Learned) -> float:
        scale = own @ prior.trend
        both = np.sum([w * marginal.under(scale + shift, df) for w, shift, df in prior.parts], 0)
        return np.log(both[0] / both[1]).sum()

    plain, mixed = (_fit_usual(own, marginal, most) for most in _UNUSUAL)
    mixed = _fit_others(mixed, own @ mixed.trend, marginal)
    gain = log_likelihood(mixed) - log_likelihood(plain)
    return mixed if gain > _LEAST_GAIN * np.log(len(own)) else plain


def _fit_usual(own: np.ndarray, marginal: _Marginal, most_unusual: float) -> Learned:
    """Maximise the marginal likelihood: the trend, df, and the heavy part's weight and shift."""
    middle = np.r_[0, own[:, 1:].mean(axis=0)]
    centred = own - middle

    def loss(point: np.ndarray) -> tuple[float, np.ndarray]:
        trend, (log_df, unusual, wider) = point[:-3], point[-3:]
        scale, df = centred @ trend, np.exp(log_df)
        usual, heavy = marginal.under(scale, df), marginal.under(scale + wider, HEAVY_DF)
        both = (1 - unusual) * usual + unusual * heavy

        def rate(change: np.ndarray) -> np.ndarray:
            """Of each feature's log likelihood, from that of ``both``."""
            return change[0] / both[0] - change[1] / both[1]

        by_usual = (1 - unusual) * rate(marginal.under(scale + _STEP, df) - usual) / _STEP
        by_df = (1 - unusual) * rate(marginal.under(scale, df * np.exp(_STEP)) - usual) / _STEP
        by_heavy = unusual * rate(marginal.under(scale + wider + _STEP, HEAVY_DF) - heavy) / _STEP
        pull = np.r_[0, trend[1:]] / _TREND_SD**2
        by_trend = (by_usual + by_heavy) @ centred - pull
        gradient = np.r_[by_trend, by_df.sum(), rate(heavy - usual).sum(), by_heavy.sum()]
        return pull @ trend / 2 - np.log(both[0] / both[1]).sum(), -gradient

    typical, slopes = np.median(np.vecdot(marginal.mass, marginal.log_total)), len(middle) - 1
    start = np.r_[typical, np.zeros(slopes), np.log(8), most_unusual / 5, 3]
    bounds = [(-np.inf, np.inf)] * len(middle)
    bounds += [(np.log(HEAVY_DF), np.log(_MOST_DF)), (_UNUSUAL[0], most_unusual), _WIDER]
    best = scipy.optimize.minimize(loss, start, jac=True, bounds=bounds, tol=_TOLERANCE).x
    trend, (log_df, unusual, wider) = best[:-3], best[-3:].tolist()
    trend[0] -= middle @ trend
    return Learned(trend.tolist(), float(np.exp(log_df)), unusual, wider, limits=[])


def _fit_others(prior: Learned, log_scale: np.ndarray, marginal: _Marginal) -> Learned:
    """Let parts at fixed scales take weight from the usual one, by the EM algorithm."""
    parts = np.vstack([prior.parts, [[0, shift, _PART_DF] for shift in _SHIFTS]])
    each = [marginal.under(log_scale + shift, df) for _, shift, df in parts]
    likelihood, above = np.stack(each, axis=1)
    weight = (parts[:, 0] + 1 / len(parts)) / 2
    for _ in range(_EM_STEPS):
        members = weight * (likelihood @ (1 / (weight @ likelihood))) + _IMAGINED * parts[:, 0]
        weight = members / (above @ (1 / (weight @ above)) + _IMAGINED)
        weight /= weight.sum()
    weight[2:] *= weight[2:] > _LEAST_WEIGHT
    weight[1] = max(weight[1], _UNUSUAL[0])
    parts[:, 0] = weight / weight.sum()
    return replace(prior, unusual=float(parts[1, 0]), others=parts[2:][weight[2:] > 0].tolist())


def _likeness(residuals: np.ndarray) -> float:
    """The mean squared correlation between features, beyond what chance gives."""
    length, df = np.linalg.norm(residuals, axis=1), residuals.shape[1]
    directions = residuals[length > 1e-10] / length[length > 1e-10, None]
    count = len(directions)
    if df < 2 or count < 2:
        return 0.5  # the residuals cannot tell
    cosines = (((directions.T @ directions) ** 2).sum() - count) / (count * (count - 1))
    return float(np.clip((cosines - 1 / df) / (1 - 1 / df), 0, 1))
