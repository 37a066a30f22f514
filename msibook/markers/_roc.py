"""ROC curves of many features at once. Features are in rows."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Curves:
    """Column j counts the calls when the j most intense isolates are called positive."""

    true: np.ndarray
    false: np.ndarray
    cuts: np.ndarray  # the columns that are points of the curve: those that split no tie
    levels: np.ndarray  # the intensities in falling order; NaN for isolates left out


def roc_curves(values: np.ndarray, positive: np.ndarray, negative: np.ndarray) -> Curves:
    """Isolates that are neither positive nor negative, or have no value, are left out."""
    used = np.where(positive | negative, values, np.nan)
    order = np.argsort(-used, axis=1)
    levels = np.take_along_axis(used, order, axis=1)
    seen = ~np.isnan(levels)
    hit = np.take_along_axis(positive, order, axis=1)
    start = ((0, 0), (1, 0))
    true = np.pad(np.cumsum(seen & hit, axis=1), start)
    false = np.pad(np.cumsum(seen & ~hit, axis=1), start)
    cuts = np.pad(seen, start, constant_values=True)
    cuts[:, 1:-1] &= levels[:, :-1] != levels[:, 1:]
    return Curves(true, false, cuts, levels)


def area(curves: Curves) -> np.ndarray:
    """The area under each curve, by trapezia between its points."""
    # Counts never fall, so a running maximum carries the last point across a tie.
    true, false = (
        np.maximum.accumulate(counts * curves.cuts, axis=1)
        for counts in (curves.true, curves.false)
    )
    doubled = (np.diff(false, axis=1) * (true[:, 1:] + true[:, :-1])).sum(axis=1)
    return doubled / (2 * true[:, -1] * false[:, -1])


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
