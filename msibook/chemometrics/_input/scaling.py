"""Centring and scaling columns that may be constant, or have missing values."""

from typing import NamedTuple, Self

import numpy as np


class Scaling(NamedTuple):
    """``(values - mean) * gain`` standardises; a constant column has gain 0."""

    mean: np.ndarray
    sd: np.ndarray
    gain: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, power: float = 1.0) -> Self:
        """Column means, and standard deviations to a ``power``, of the values present.

        A power of 1 gives unit variance, 0.5 Pareto scaling, and 0 no scaling.
        """
        mean, count = values.mean(axis=0), np.full(values.shape[1], len(values))
        centred = values - mean
        if np.isnan(mean).any():
            count = (~np.isnan(values)).sum(axis=0)
            mean = np.nansum(values, axis=0) / np.maximum(count, 1)
            centred = np.nan_to_num(values - mean)
        sd = np.sqrt(np.einsum("ij,ij->j", centred, centred) / np.maximum(count - 1, 1))
        varies = sd > 1e-12 * np.abs(mean)
        sd = np.where(varies, sd ** float(power), 1.0)
        return cls(mean, sd, varies / sd)

    def apply(self, values: np.ndarray) -> np.ndarray:
        centred = values - self.mean
        centred *= self.gain
        return centred


def unit_scaled(values: np.ndarray) -> np.ndarray:
    return Scaling.of(values).apply(values)


def group_sums(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """A row for each group, for groups coded 0, 1, 2, ..."""
    sums = np.zeros((groups.max() + 1, values.shape[1]))
    np.add.at(sums, groups, values)
    return sums


def centred_within(
    values: np.ndarray, groups: np.ndarray, weights: np.ndarray | None = None
) -> np.ndarray:
    """Each row less the weighted mean of its group."""
    sums = group_sums(values if weights is None else values * weights[:, None], groups)
    return values - (sums / np.bincount(groups, weights)[:, None])[groups]


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """``top / bottom``, and 0 where there is nothing to divide by."""
    return top / np.where(bottom > 0, bottom, np.inf)
