"""Parting the design matrix into each ROI's level and its slopes on what varies within it.

Slopes share one variance, so their unit matters. Where ROIs hold several tissues, every tissue
counts the same whatever its area: if tissues depart from the formula independently and equally,
the level and the slopes are then independent too, and the slopes have one variance.
"""

from typing import NamedTuple

import numpy as np

from ..._core.stats import members

TINY = 1e-7


class Split(NamedTuple):
    rows: np.ndarray  # ROI by (level, slopes) by coefficient
    within: np.ndarray  # pixel by slope
    unit: np.ndarray  # of each ROI; those of one unit share their random slopes


def rank(matrix: np.ndarray) -> int:
    return int(np.linalg.matrix_rank(matrix, tol=TINY)) if matrix.size else 0


def split_by_roi(
    matrix: np.ndarray, roi: np.ndarray, group: np.ndarray, subject: np.ndarray
) -> Split:
    """``group`` is each pixel's combination of conditions, and ``subject`` is each ROI's."""
    rois, weight = members(roi), np.ones(len(roi))
    for pixels in rois:
        _, own, counts = np.unique(group[pixels], return_inverse=True, return_counts=True)
        weight[pixels] = counts.mean() / counts[own]
    means = np.array([np.average(matrix[pixels], 0, weight[pixels]) for pixels in rois])
    inside = matrix - means[roi]
    varying = np.array([np.abs(inside[pixels]).max() > TINY for pixels in rois])

    # A subject's sections repeat its own slopes, and are no replicates of them.
    unit = np.arange(len(rois))
    if len(np.unique(subject[varying])) < varying.sum():
        shared = _split(means, inside, weight, rois, group, varying, subject)
        first = np.flatnonzero(varying)[np.unique(subject[varying], return_index=True)[1]]
        slopes = shared.rows[first, 1:].reshape(-1, matrix.shape[1])
        if np.count_nonzero(slopes.any(axis=1)) > rank(slopes):  # else no subject is a replicate
            return shared
    return _split(means, inside, weight, rois, group, varying, unit)


def _split(
    means: np.ndarray,
    inside: np.ndarray,
    weight: np.ndarray,
    rois: list[np.ndarray],
    group: np.ndarray,
    varying: np.ndarray,
    unit: np.ndarray,
) -> Split:
    # Units with the same conditions are scaled together, so that a group's size has no say.
    alike: dict[tuple[int, ...], list[np.ndarray]] = {}
    for number in np.unique(unit[varying]):
        own = np.flatnonzero(varying & (unit == number))
        groups = np.unique(np.concatenate([group[rois[j]] for j in own]))
        alike.setdefault(tuple(groups), []).append(own)

    size = means.shape[1]
    rows, within = np.zeros((len(rois), size, size)), np.zeros((len(inside), size - 1))
    rows[:, 0] = means
    for present, units in alike.items():
        together = np.concatenate(units)
        pixels = np.concatenate([rois[j] for j in together])
        spread, axes = _axes(inside[pixels], weight[pixels])
        if any(np.ptp(group[rois[j]]) for j in together):
            spread = spread * np.sqrt(len(present))  # contrasts of tissues then have length 1
        for own in units:
            pixels = np.concatenate([rois[j] for j in own])
            standard = inside[pixels] @ axes.T / spread
            turn = _axes(standard, weight[pixels])[1]  # drops the slopes that this unit lacks
            within[pixels, : len(turn)] = standard @ turn.T
            rows[own, 1 : 1 + len(turn)] = turn @ (axes * spread[:, None])
    slopes = np.count_nonzero(rows[:, 1:].any(axis=(0, 2)))
    return Split(rows[:, : 1 + slopes].copy(), within[:, :slopes].copy(), unit)


def _axes(centred: np.ndarray, weight: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sds and directions of the principal axes along which there is any variation."""
    share = np.sqrt(weight / weight.sum())[:, None]
    _, spread, axes = np.linalg.svd(share * centred, full_matrices=False)
    return spread[spread > TINY], axes[spread > TINY]
