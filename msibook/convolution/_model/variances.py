"""The priors of the random terms' variances, as arrays that the PyMC model reads."""

from typing import Any, NamedTuple

import numpy as np

from .._design.terms import Term
from .._shared.strata import Strata, log_inverse_chi_square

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
        by_unit = ratio.contrasts[ratio.code]
        loadings[np.ix_(stratum == ratio.stratum, axes)] = by_unit.repeat(term.loadings.shape[2], 0)
        sd[used, k], centre[used, axes] = ratio.prior[:, 1], ratio.prior[:, 2:]
        log_weight[used, k] = np.log(ratio.prior[:, 0]) - axes.sum() * np.log(sd[used, k])
    return Ratios(loadings, np.eye(shape[1])[owner], centre, sd, log_weight)
