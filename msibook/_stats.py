"""Statistics that more than one method needs."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.stats import false_discovery_control


def benjamini_hochberg(p: ArrayLike) -> np.ndarray:
    """Adjusted p-values; a missing p stays missing and does not count as a test."""
    values = np.asarray(p, float)
    q = np.full(values.shape, np.nan)
    tested = ~np.isnan(values)
    if tested.any():
        q[tested] = false_discovery_control(values[tested])
    return q
