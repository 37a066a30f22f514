"""Integrating over the variances, on fixed nodes that are moved and scaled to fit each feature.

A stratum's axis is the log of its total variance, which cannot be less than what it inherits.
Nodes crowd towards that bound, lie evenly through the posterior's bulk, and spread far into the
upper tail, on which small p-values depend (equation 16). Ratios of variances have further axes.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtri, softmax

from ..._design.terms import Design
from ..._shared.estimates import Summaries
from ..._shared.strata import ALIKE_POWER, SD_SCALE, Strata, log_inverse_chi_square
from .mixed import Coefficients, solve

# By the number of axes: the nodes while they are being fitted, and after. The last serve for more.
NODES = {1: (8, 41), 2: (32, 233), 3: (64, 512), 4: (128, 1024)}
# With this many degrees of freedom on every axis, the posterior is nearly normal.
_MANY_DF, _FEWER_NODES = 20, NODES | {2: (16, 144), 3: (32, 256)}
_REACH = (-2.6, 4.0)  # with one or two axes; sinh turns these into -10 to 41 sds
_STRETCH = 1.5
# With more, t is normal. A wide sd follows heavy tails, but wastes nodes on every axis.
_SPREAD, _FEW_AXES, _SPREAD_OF_MANY = 1.0, 4, 0.8
# From about this t, the log variance gains a further 0.8 * 3 for each unit of t.
_TAIL_START, _TAIL, _TAIL_RATE = 1.4, 0.8, 3.0
_GOLDEN = (np.sqrt(5) - 1) / 2
_FITS, _MOST_FITS, _SETTLED = 2, 12, 0.7  # they go on while a centre moves by so many sds
_WIDEST, _MOST_NARROWING = 2.0, 2.0
_MOST_VALUES = 1_500_000  # in one array
_LARGEST_LOG = 50.0  # of a ratio of variances; keeps its exponential finite


class Grid(NamedTuple):
    """Arrays are feature by node, and some by stratum or by the ratios' axes too."""

    variances: np.ndarray
    log_ratios: np.ndarray
    weight: np.ndarray  # the node's posterior probability
    coefficients: Coefficients


class _Rule(NamedTuple):
    t: np.ndarray  # node by axis
    log_volume: np.ndarray


def batch_size(design: Design) -> int:
    """How many features `integrate` should be given at once."""
    rois, size, terms = design.rows.shape
    nodes = len(_rules(design)[1].t)
    columns = terms + 5 + max(term.loadings.shape[-1] for term in design.random)
    return max(_MOST_VALUES // (nodes * columns * max(rois * size, columns)), 1)


def integrate(design: Design, summaries: Summaries, strata: Strata) -> Grid:
    centre, scale = _first_guess(design, summaries, strata)
    plain = summaries._replace(sensitivity=summaries.sensitivity[..., :0])
    (rough, fine), moving = _rules(design), np.ones((len(centre), 1))
    for step in range(1, _MOST_FITS):
        grid = _evaluate(design, plain, strata, centre, scale, rough)
        apart = (
            np.dstack([np.log(strata.totals(grid.variances)), grid.log_ratios]) - centre[:, None]
        )
        move = np.einsum("in,ink->ik", grid.weight, apart)
        # About the old centre, so that nodes which have yet to reach the posterior stay wide.
        spread = np.sqrt(np.einsum("in,ink->ik", grid.weight, apart**2))
        spread = np.clip(spread, scale / _MOST_NARROWING, _WIDEST)
        far = (np.abs(move) > _SETTLED * spread) | (spread <= scale / _MOST_NARROWING)
        # A feature that has settled stays, so that it does not depend on the others.
        centre, scale = centre + moving * move, np.where(moving, spread, scale)
        if step >= _FITS and not (moving := moving * far.any(axis=1, keepdims=True)).any():
            break
    return _evaluate(design, summaries, strata, centre, scale, fine)


def residuals(design: Design, summaries: Summaries) -> list[np.ndarray]:
    """For each stratum, feature by degree of freedom; their squares sum to its total variance."""
    # An estimate that rests on next to nothing is drawn to the others, or it would stand out.
    evidence = np.einsum("irss->irs", summaries.precision) * summaries.pixel_variance[:, None, None]
    weight = evidence / (1 + evidence)
    mean = np.average(summaries.estimate, axis=1, weights=weight, keepdims=True)
    estimate = (mean + weight * (summaries.estimate - mean)).reshape(len(mean), 1, -1)
    return [(estimate @ own)[:, 0] for own in design.analysis.residuals]


def _first_guess(
    design: Design, summaries: Summaries, strata: Strata
) -> tuple[np.ndarray, np.ndarray]:
    """Feature by axis: a centre and an sd, from the analysis of variance and the ratios' priors."""
    squares = np.stack([np.vecdot(own, own) for own in residuals(design, summaries)], axis=-1)
    df, floor = np.maximum(design.analysis.df, 1), strata.floor
    centres, scales = [np.log(np.maximum(squares, floor))], [np.sqrt(2 / df) * 1.3]
    for ratio in strata.ratios:
        weight, sd, centre = ratio.prior[:, 0], ratio.prior[:, 1], ratio.prior[:, 2:]
        spread = np.sqrt(weight @ (sd[:, None] ** 2 + (centre - weight @ centre) ** 2))
        centres.append(np.tile(weight @ centre, (len(floor), 1)))
        scales.append(np.minimum(spread, 1))
    return np.hstack(centres), np.tile(np.concatenate(scales), (len(floor), 1))


def _rules(design: Design) -> tuple[_Rule, _Rule]:
    """The one by which the nodes are fitted, and the one that is used."""
    levels = [np.bincount(code) for own in design.classes.values() for code in own.values()]
    axes = len(design.random) + sum(len(own) - 1 for own in levels)
    least = min(np.concatenate([design.analysis.df, *levels]))
    nodes = NODES if least < _MANY_DF else _FEWER_NODES
    rough, fine = nodes[min(axes, max(nodes))]
    if len(design.random) > 3:  # the highest of so many strata has few df, and heavy tails
        fine *= 2
    return _sobol(axes, rough), (_lattice if axes <= 2 else _sobol)(axes, fine)


@cache
def _lattice(axes: int, count: int) -> _Rule:
    """The trapezoid rule; for two axes on a Fibonacci lattice, in which no value is repeated."""
    steps = np.arange(count)[:, None] * [1, round(count * _GOLDEN)][:axes] % count
    return _Rule(np.linspace(*_REACH, count)[steps], np.zeros(count))


@cache
def _sobol(axes: int, count: int) -> _Rule:
    """Importance sampling from a heavy-tailed distribution, by points that are not random."""
    normal = ndtri(_sobol_points(axes, count) + 0.5 / count)
    spread = _SPREAD if axes <= _FEW_AXES else _SPREAD_OF_MANY
    return _Rule(spread * normal, (normal**2 / 2).sum(axis=1))


def _sobol_points(axes: int, count: int) -> np.ndarray:
    """The usual designs need two axes, and importing SciPy's takes longer than a small scan."""
    if axes > 2:
        from scipy.stats import qmc

        return qmc.Sobol(axes, scramble=False).random(count)
    points, first, second = np.zeros((1, 2), int), count // 2, count // 2
    while len(points) < count:  # in the order of Gray's code, with these direction numbers
        points = np.vstack([points, points[::-1] ^ [first, second]])
        first, second = first >> 1, second ^ (second >> 1)
    return points[:, :axes] / count


def _offsets(t: np.ndarray, scale: np.ndarray, strata: int) -> tuple[np.ndarray, np.ndarray]:
    """Feature by node by axis: each node's distance from the centre, and its derivative in t.

    However narrow a learned prior makes the bulk, the tail must reach its part for unusual
    features: upwards for a variance, and both ways for a ratio.
    """
    above, below = _TAIL_RATE * (t - _TAIL_START), _TAIL_RATE * (-t - _TAIL_START)
    is_ratio = np.arange(t.shape[1]) >= strata
    tail = _TAIL * (np.logaddexp(0, above) - is_ratio * np.logaddexp(0, below))
    tail_slope = _TAIL * _TAIL_RATE * (expit(above) + is_ratio * expit(below))
    bulk = _STRETCH * scale[:, None]
    return bulk * np.sinh(t) + tail, bulk * np.cosh(t) + tail_slope


def _evaluate(
    design: Design,
    summaries: Summaries,
    strata: Strata,
    centre: np.ndarray,
    scale: np.ndarray,
    rule: _Rule,
) -> Grid:
    count = len(strata.names)
    offset, slope = _offsets(rule.t, scale, count)
    variances = np.zeros((*offset.shape[:2], count))
    log_volume = rule.log_volume + np.log(slope.prod(axis=-1))
    for k in range(count):
        inherited = strata.floor[:, [k]] + variances @ strata.inherit[k]
        bound = np.log(inherited)
        x = (offset[..., k] + np.maximum(centre[:, [k]] - bound, 0)) / scale[:, [k]]
        soft = np.logaddexp(0, x)
        rise = scale[:, [k]] * soft  # of the log total above its bound
        variances[..., k] = inherited * np.expm1(rise)
        log_volume += bound + rise + x - soft
    log_ratios = centre[:, None, count:] + offset[..., count:]
    found = solve(design, summaries, unit_variances(strata, variances, log_ratios))
    log_weight = found.log_likelihood + log_prior(strata, variances, log_ratios) + log_volume
    return Grid(variances, log_ratios, softmax(log_weight, axis=1), found)


def log_prior(strata: Strata, variances: np.ndarray, log_ratios: np.ndarray) -> np.ndarray:
    """Equations 12, 13 and 13a. The variances and the log ratios are feature by node by axis."""
    total = strata.totals(variances)
    log_total = np.log(total)
    each = -log_total - 2 * np.log1p(variances / (3 * SD_SCALE**2))
    each += np.log1p(strata.alike * (1 - variances / total) ** ALIKE_POWER)
    density = each.sum(axis=-1)
    for k, parts in strata.learned.items():
        weight, shift, df = parts.T[..., None, None]
        log_ratio = strata.log_scale[:, [k]] - log_total[..., k] + shift
        density += log_sum(np.log(weight) + log_inverse_chi_square(log_ratio, df))
    for ratio, own in strata.by_ratio(log_ratios):
        density += log_sum(log_ratio_parts(ratio.prior, own))
    return density


def log_ratio_parts(prior: np.ndarray, log_ratio: np.ndarray) -> np.ndarray:
    """The log of each part's weight times its density, on a new first axis."""
    parts = []
    for weight, sd, *centre in prior:
        apart = (log_ratio - centre) / sd
        parts.append(np.log(weight / sd ** len(centre)) - np.einsum("...a,...a", apart, apart) / 2)
    return np.array(parts)


def log_sum(logs: np.ndarray) -> np.ndarray:
    """Over the first axis. SciPy's ``logsumexp`` takes several times as long."""
    largest = logs.max(axis=0)
    return largest + np.log(np.exp(np.maximum(logs - largest, -_LARGEST_LOG)).sum(axis=0))


def unit_variances(strata: Strata, variances: np.ndarray, log_ratios: np.ndarray) -> list:
    """For each term, feature by node by unit; or by 1, if its units have the same variance."""
    found = [variances[..., [k]] for k in range(len(strata.names))]
    for ratio, own in strata.by_ratio(log_ratios):
        by_level = np.exp(np.minimum(own @ ratio.contrasts.T, _LARGEST_LOG))
        found[ratio.stratum] = found[ratio.stratum] * by_level[..., ratio.code]
    return found
