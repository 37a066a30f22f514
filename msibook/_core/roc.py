"""ROC curves of many features at once. Features are in rows."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Curves:
    """Column j counts the calls when the j most intense samples are called positive."""

    true: np.ndarray
    false: np.ndarray
    cuts: np.ndarray  # the columns that are points of the curve: those that split no tie
    levels: np.ndarray  # the intensities in falling order; NaN for samples left out


def roc_curves(values: np.ndarray, positive: np.ndarray, negative: np.ndarray) -> Curves:
    """Samples that are neither positive nor negative, or have no value, are left out."""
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
