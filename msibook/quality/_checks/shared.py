"""What the checks share: when a change is general, and the values that their findings hold."""

import numpy as np
from scipy import special

from ..._core.findings import Finding
from ..._core.stats import row_medians
from .._study.measure import Measures

LEAST_FEATURES = 5  # with fewer, "most features" cannot be told from the biology of one or two
MOST = 0.75  # the share of features that must move one way; by chance it is a half


def agreement(changes: np.ndarray, direction: float) -> float:
    """The share of the features' changes that have the sign of ``direction``."""
    known = changes[~np.isnan(changes)]
    return float(np.mean(known * direction > 0)) if len(known) else 0.0


def t_test(estimate: float, variance: float, freedom: int) -> float:
    """The two-sided p of an estimate with this variance. Constant data have none at all."""
    return 2 * special.stdtr(freedom, -abs(estimate) / max(np.sqrt(variance), 1e-12))


def robust_sd(deviations: np.ndarray) -> float:
    """From the median absolute deviation, scaled for the normal distribution."""
    return 1.4826 * float(row_medians(np.abs(deviations))) if len(deviations) else np.nan


def fold(log_ratio: float) -> float:
    """The size of a change, whichever way it goes."""
    return float(np.exp(abs(log_ratio)))


def place(names: list[str], chosen: list | np.ndarray) -> Finding:
    """Where a fault is."""
    if len(names) == 1:
        return Finding("quality.in_image")
    return Finding("quality.in_rois", count=len(chosen), rois=[names[k] for k in chosen])


def by_normalising(measures: Measures, raw: str, normalised: str, **values: object) -> Finding:
    """One of two kinds: the advice to normalise is for data that have not been."""
    if measures.normalised:
        return Finding(normalised, **values)
    return Finding(raw, normalise=Finding("quality.normalise"), **values)
