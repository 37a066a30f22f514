"""The threshold at which a marker is called."""

import numpy as np

from .._core.roc import Curves


def operating_point(curves: Curves, variant: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """TPR, FPR and threshold where false positives plus false negatives are fewest."""
    positives, negatives = curves.true[:, -1:], curves.false[:, -1:]
    if variant == "exact":
        errors = curves.false + positives - curves.true
        cost = errors * (positives + 1) - curves.true  # whole numbers; a tie goes to the higher TPR
    else:  # the same errors in floating point, where rounding settles a tie
        cost = curves.false / negatives - curves.true / positives / (negatives / positives)
    best = np.argmin(np.where(curves.cuts, cost, np.inf), axis=1)
    rows = np.arange(len(best))
    levels = np.pad(curves.levels, ((0, 0), (1, 1)), constant_values=(np.inf, -np.inf))
    lowest_called, highest_left = levels[rows, best], levels[rows, best + 1]
    threshold = np.where(np.isnan(highest_left), -np.inf, lowest_called / 2 + highest_left / 2)
    return (
        curves.true[rows, best] / positives[:, 0],
        curves.false[rows, best] / negatives[:, 0],
        threshold,
    )
