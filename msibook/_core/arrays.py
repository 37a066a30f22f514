"""Arithmetic on arrays in which a value may be missing, or a divisor zero."""

from typing import Any

import numpy as np


def nonzero(divisor: Any) -> np.ndarray:
    """A divisor for sums that are themselves zero wherever it is."""
    return np.where(divisor > 0, divisor, 1)


def ratio(top: Any, bottom: Any) -> np.ndarray:
    """Missing wherever there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.nan)


def average(values: np.ndarray, axis: int) -> np.ndarray:
    """The mean of what is not NaN; NaN, and no warning, if that is nothing."""
    return ratio(np.nansum(values, axis=axis), (~np.isnan(values)).sum(axis=axis))


def runs(count: int, length: int) -> list[slice]:
    """``count`` positions in runs of this length, or of 1, to bound the memory of a step."""
    length = max(length, 1)
    return [slice(start, start + length) for start in range(0, count, length)]
