"""The prior of the variances at the nodes of the quadrature (equations 12, 13 and 13a)."""

import numpy as np

from ..._design.formula import Design
from ..._shared.strata import ALIKE_POWER, SD_SCALE, Strata, log_inverse_chi_square

_LARGEST_LOG = 50.0  # of a ratio of variances; keeps its exponential finite


def log_prior(strata: Strata, variances: np.ndarray, log_ratios: np.ndarray) -> np.ndarray:
    """The log density of the variances and the log ratios, which are feature by node by axis."""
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


def unit_variances(
    design: Design, strata: Strata, variances: np.ndarray, log_ratios: np.ndarray
) -> list[np.ndarray]:
    """For each term, feature by node by unit; or by 1, if its units have the same variance."""
    found = [variances[..., [k]] for k in range(len(strata.names))]
    for ratio, own in strata.by_ratio(log_ratios):
        first = np.unique(design.random[ratio.stratum].unit, return_index=True)[1]
        by_level = np.exp(np.minimum(own @ ratio.contrasts.T, _LARGEST_LOG))
        found[ratio.stratum] = found[ratio.stratum] * by_level[..., ratio.code[first]]
    return found
