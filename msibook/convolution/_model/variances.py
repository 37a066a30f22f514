"""The hierarchical variant's prior for the variances of its random terms, in PyMC.

`_shared.strata` explains it.
"""

from typing import Any, NamedTuple

import numpy as np

from .._design.terms import Term
from .._shared.strata import ALIKE_POWER, RATIO_SD, SD_SCALE, Strata, log_inverse_chi_square
from .sampler import quiet

with quiet():
    import pymc as pm
    import pytensor.tensor as pt
    from pytensor.gradient import disconnected_grad

_NO_WEIGHT = -1e30  # the log weight of a part that only pads a mixture


class Totals(NamedTuple):
    """Equations 12 and 13. The last three fields are a mixture's parts by stratum."""

    floor: Any
    inherit: Any
    alike: Any
    log_weight: Any  # with the part's normalising constant
    log_scale: Any
    df: Any  # 0 makes a part flat, which is the prior of a stratum that has learned none


class Ratios(NamedTuple):
    """The log variances of conditions differ along some axes, which belong to a `Ratio` each."""

    loadings: Any  # random effect by axis, on its log variance
    member: Any  # axis by ratio
    centre: Any  # part of a mixture by axis
    sd: Any  # part by ratio
    log_weight: Any  # part by ratio, with the normalising constant


def totals_of(strata: Strata | None) -> Totals:
    if strata is None:
        return Totals(*np.zeros((len(Totals._fields), 0)))
    shape = max(map(len, strata.learned.values()), default=1), len(strata.names)
    log_weight, log_scale, df = np.full(shape, _NO_WEIGHT), np.zeros(shape), np.zeros(shape)
    log_weight[0] = 0
    for k, parts in strata.learned.items():
        (weight, shift, own_df), used = parts.T, slice(len(parts))
        constant = log_inverse_chi_square(np.zeros(len(parts)), own_df) + own_df / 2
        log_weight[used, k] = np.log(weight) + constant
        log_scale[used, k], df[used, k] = strata.log_scale[k] + shift, own_df
    return Totals(strata.floor, strata.inherit, strata.alike, log_weight, log_scale, df)


def ratios_of(strata: Strata | None, terms: list[Term], stratum: np.ndarray) -> Ratios:
    """``stratum`` is each random effect's."""
    ratios = [] if strata is None else strata.ratios
    owner = np.repeat(np.arange(len(ratios)), [ratio.contrasts.shape[1] for ratio in ratios] or 0)
    shape = max((len(ratio.prior) for ratio in ratios), default=1), len(ratios) + 1
    loadings, centre = np.zeros((len(stratum), len(owner))), np.zeros((shape[0], len(owner)))
    sd, log_weight = np.ones(shape), np.full(shape, _NO_WEIGHT)
    log_weight[0] = 0  # the last ratio has no axes, since PyTensor cannot mix an empty array
    for k, ratio in enumerate(ratios):
        term, axes, used = terms[ratio.stratum], owner == k, slice(len(ratio.prior))
        by_unit = ratio.loadings[np.unique(term.unit, return_index=True)[1]]
        loadings[np.ix_(stratum == ratio.stratum, axes)] = by_unit.repeat(term.loadings.shape[2], 0)
        sd[used, k], centre[used, axes] = ratio.prior[:, 1], ratio.prior[:, 2:]
        log_weight[used, k] = np.log(ratio.prior[:, 0]) - axes.sum() * np.log(sd[used, k])
    return Ratios(loadings, np.eye(shape[1])[owner], centre, sd, log_weight)


def stratum_sds(prior: Totals) -> Any:
    """Half-t sds, times the prior of the strata's total variances."""
    sd = pm.HalfStudentT("random_sd", nu=3, sigma=SD_SCALE, shape=prior.floor.shape)
    total = prior.floor + prior.inherit @ sd**2
    log_ratio = prior.log_scale - pt.log(total)
    learned = _log_sum(prior.log_weight + prior.df * (log_ratio - pt.exp(log_ratio)) / 2)
    alike = pt.log1p(prior.alike * (1 - sd**2 / total) ** ALIKE_POWER)
    pm.Potential("total_variances", (pt.log(sd / total) + alike + learned).sum())
    return sd


def condition_factors(prior: Ratios) -> Any:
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
