"""Empirical Bayes: the priors of the variances that make all features most likely."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from .._design.formula import Design
from .._regions.fit import select
from .._regions.summaries import Summaries
from .prior import (
    HEAVY_DF,
    RATIO_SD,
    Learned,
    Ratio,
    flat_strata,
    log_inverse_chi_square,
    log_ratio_parts,
    log_sum,
    predictors,
)
from .quadrature import batch_size, integrate, residuals

LEAST_FEATURES = 20
_MOST_FEATURES = 500  # an even sample of a larger scan tells as much
_BINS = 48  # of a feature's nodes, along one stratum's axis
_MOST_DF = 100.0
# However alike the features look, a little of the prior is kept for variances 7 times the usual.
_UNUSUAL, _WIDER = (0.005, 0.5), (2.0, 5.0)
_TREND_SD = 0.5  # keeps the trend's slopes near 0 when the predictors hardly differ
# Further parts may lie at these logs of the usual scale. With this df, neighbours overlap.
_SHIFTS, _PART_DF, _LEAST_WEIGHT = np.arange(-3, 5.1, 0.5), 30.0, 1e-3
_IMAGINED = 10  # features that follow the usual part, so that a few real ones make no part
_EM_STEPS = 300
_CAUTION = 0.0
# A ratio's prior has a usual and an unusual part. These bound the latter's weight, and their sds.
_RATIO_UNUSUAL, _RATIO_SDS = (0.005, 0.5), [(0.1, 3.0), (0.5, 3.0)]


class _Nodes(NamedTuple):
    """The features' posteriors with no learned prior on the strata. Arrays are feature by node."""

    log_weight: np.ndarray
    log_total: np.ndarray
    log_ratios: np.ndarray


def learn_priors(design: Design, summaries: Summaries) -> dict[str, Learned]:
    """``summaries`` are stacked. A stratum with no degrees of freedom keeps its flat prior."""
    count = len(summaries.estimate)
    if count < LEAST_FEATURES:
        return {}
    sample = np.linspace(0, count - 1, min(count, _MOST_FEATURES)).astype(int)
    flat, df = flat_strata(design, summaries), design.analysis.df
    # What is learned is itself an estimate, and a poor one if features rise and fall together.
    likeness = np.array([_likeness(own) for own in residuals(design, summaries)])
    doubt = (likeness + 3 / len(sample)) / np.maximum(df, 1)
    ratios, nodes = _learn_ratios(design, select(summaries, sample))
    priors = {}
    for k in np.flatnonzero(df):
        own = predictors(summaries, flat.floor[:, k])
        log_total, mass = _marginal(nodes, k)
        prior = _fit_usual(own[sample], log_total, mass)
        prior = _fit_others(prior, (own[sample] @ prior.trend)[:, None] - log_total, mass)
        priors[flat.names[k]] = replace(
            prior,
            df=_less_sure(prior.df, doubt[k]),
            limits=np.quantile(own, [0, 1], axis=0).tolist(),
            others=[[w, shift, _less_sure(own_df, doubt[k])] for w, shift, own_df in prior.others],
            ratios={r.factor: _widened(r, doubt[k]) for r in ratios if r.stratum == k},
        )
    return priors


def _less_sure(df: float, doubt: float) -> float:
    return float(max(1 / (1 / df + doubt), HEAVY_DF))


def _widened(ratio: Ratio, doubt: float) -> list[list[float]]:
    """A level has its share of the df, and a log variance with df has a variance of 2 / df."""
    prior = ratio.prior.copy()
    prior[:, 1] = np.sqrt(prior[:, 1] ** 2 + 2 * len(ratio.contrasts) * doubt)
    return prior.tolist()


def _nodes(design: Design, summaries: Summaries, ratios: list[Ratio]) -> _Nodes:
    plain, parts = summaries._replace(sensitivity=summaries.sensitivity[..., :0]), []
    numbers, size = np.arange(len(plain.estimate)), batch_size(design)
    for start in numbers[::size]:
        own = select(plain, numbers[start : start + size])
        grid = integrate(design, own, replace(flat_strata(design, own), ratios=ratios))
        parts.append((np.log(grid.weight + 1e-300), grid.log_total, grid.log_ratios))
    return _Nodes(*map(np.concatenate, zip(*parts, strict=True)))


def _learn_ratios(design: Design, summaries: Summaries) -> tuple[list[Ratio], _Nodes]:
    """The ratios with their learned priors, and the posteriors under those."""
    flat = flat_strata(design, summaries)
    # Among many axes, a narrow prior would fall between nodes that were placed for a wide one.
    for _ in range(1 + (sum(ratio.contrasts.shape[1] for ratio in flat.ratios) > 1)):
        nodes = _nodes(design, summaries, flat.ratios)
        log_weight, ratios = nodes.log_weight, []
        for ratio, own in flat.by_ratio(nodes.log_ratios):
            log_weight = log_weight - log_sum(log_ratio_parts(ratio.prior, own))
            ratios.append(ratio._replace(prior=_fit_ratio(own, log_weight)))
            log_weight = log_weight + log_sum(log_ratio_parts(ratios[-1].prior, own))
        flat = replace(flat, ratios=ratios)
    return flat.ratios, nodes._replace(log_weight=log_weight)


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
    return as_prior(optimize.minimize(loss, start, jac=True, bounds=bounds, tol=1e-5).x)


def _marginal(nodes: _Nodes, k: int) -> tuple[np.ndarray, np.ndarray]:
    """Feature by bin of neighbouring nodes: a stratum's log total variance, and its mass."""
    order = np.argsort(nodes.log_total[..., k], axis=1)
    weight = np.take_along_axis(special.softmax(nodes.log_weight, axis=1), order, 1) + 1e-300
    log_total = np.take_along_axis(nodes.log_total[..., k], order, 1)
    starts = np.unique(np.linspace(0, order.shape[1], _BINS, endpoint=False).astype(int))
    mass = np.add.reduceat(weight, starts, axis=1)
    return np.add.reduceat(weight * log_total, starts, axis=1) / mass, mass


def _fit_usual(own: np.ndarray, log_total: np.ndarray, mass: np.ndarray) -> Learned:
    """Maximise the marginal likelihood: the trend, df, and the heavy part's weight and shift."""
    middle = np.r_[0, own[:, 1:].mean(axis=0)]
    centred = own - middle

    def loss(point: np.ndarray) -> float:
        trend, (log_df, unusual, wider) = point[:3], point[3:]
        log_ratio = np.minimum((centred @ trend)[:, None] - log_total, 50)
        usual = np.log1p(-unusual) + log_inverse_chi_square(log_ratio, np.exp(log_df))
        heavy = np.log(unusual) + log_inverse_chi_square(log_ratio + wider, HEAVY_DF)
        density = np.exp(np.maximum(usual, -600)) + np.exp(np.maximum(heavy, -600))
        likelihood = np.log(np.vecdot(mass, density))
        return -likelihood.sum() + trend[1:] @ trend[1:] / (2 * _TREND_SD**2)

    start = [np.median((mass * log_total).sum(axis=1)), 0, 0, np.log(8), 0.1, 3]
    bounds = [(None, None)] * 3 + [(np.log(HEAVY_DF), np.log(_MOST_DF)), _UNUSUAL, _WIDER]
    best = optimize.minimize(loss, start, bounds=bounds, tol=1e-7).x
    trend, (log_df, unusual, wider) = best[:3], best[3:].tolist()
    trend[0] -= middle @ trend
    return Learned(trend.tolist(), float(np.exp(log_df)), unusual, wider, limits=[])


def _fit_others(prior: Learned, log_ratio: np.ndarray, mass: np.ndarray) -> Learned:
    """Let parts at fixed scales take weight from the usual one, by the EM algorithm."""
    parts = np.vstack([prior.parts, [[0, shift, _PART_DF] for shift in _SHIFTS]])
    log_ratio = np.minimum(log_ratio, 50)
    density = [np.exp(log_inverse_chi_square(log_ratio + shift, df)) for _, shift, df in parts]
    likelihood = np.vecdot(mass, np.array(density)) + 1e-300
    imagined = _IMAGINED * parts[:, 0]
    weight = (parts[:, 0] + 1 / len(parts)) / 2
    for _ in range(_EM_STEPS):
        weight = weight * (likelihood @ (1 / (weight @ likelihood))) + imagined
        weight /= weight.sum()
    weight[2:] *= np.exp(_CAUTION * np.clip(_SHIFTS, 0, 2))
    weight[2:] *= weight[2:] > _LEAST_WEIGHT
    weight[1] = max(weight[1], _UNUSUAL[0])
    parts[:, 0] = weight / weight.sum()
    others = parts[2:][weight[2:] > 0].tolist()
    return replace(prior, unusual=float(parts[1, 0]), others=others)


def _likeness(residuals: np.ndarray) -> float:
    """The mean squared correlation between features, beyond what chance gives."""
    length, df = np.linalg.norm(residuals, axis=1), residuals.shape[1]
    directions = residuals[length > 1e-10] / length[length > 1e-10, None]
    count = len(directions)
    if df < 2 or count < 2:
        return 0.5  # the residuals cannot tell
    cosines = (((directions.T @ directions) ** 2).sum() - count) / (count * (count - 1))
    return float(np.clip((cosines - 1 / df) / (1 - 1 / df), 0, 1))
