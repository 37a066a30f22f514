"""How strongly each feature follows the patterns that many share (equation 20).

They are learned within ROIs alone. Loadings that had seen the differences between ROIs would fit
those differences, and leave too little variation to test against.
"""

from typing import NamedTuple

import numpy as np

from ..regions.cells import Cells
from ..regions.quadratic import times

# On real tissue, power rises up to about six factors. Each costs a score that the features must
# determine, and a pattern that the cells must show.
_MOST_FACTORS, _FEATURES_A_FACTOR, _CELLS_A_FACTOR = 6, 15, 10
_RIDGE = 1e-3  # keeps the loadings of a feature with hardly any signal near 0


class Patterns(NamedTuple):
    """Feature by cell, over all the ROIs."""

    residual: np.ndarray  # the mean log of the positive pixels, less the ROI's level and slopes
    seen: np.ndarray  # the share of the cell's pixels that are positive


def patterns(cells: Cells, intensities: np.ndarray) -> Patterns:
    """``intensities`` is features by pixels."""
    residuals, shares = [], []
    for values in intensities:
        positive = np.flatnonzero(values > 0)
        count = cells.total(cells.index[positive])
        mean = cells.total(cells.index[positive], np.log(values[positive])) / np.maximum(count, 1)
        # The slopes go too, or a real effect within ROIs would be learned as a pattern.
        root = np.sqrt(count)[..., None]
        fitted = cells.columns @ np.linalg.pinv(root * cells.columns) @ (root * mean[..., None])
        used = cells.pixels > 0
        residuals.append(np.where(count > 0, mean - fitted[..., 0], 0)[used])
        shares.append(count[used] / cells.pixels[used])
    return Patterns(np.array(residuals), np.array(shares))


def find_factors(reference: Patterns) -> np.ndarray:
    """Cell by factor: the principal components that stand out from independent noise."""
    weighted = reference.residual * np.sqrt(reference.seen)
    length = np.linalg.norm(weighted, axis=1)
    varying = length > 1e-9
    features, cells = int(varying.sum()), weighted.shape[1]
    most = min(_MOST_FACTORS, features // _FEATURES_A_FACTOR, cells // _CELLS_A_FACTOR)
    if not most:
        return np.zeros((cells, 0))
    _, sizes, axes = np.linalg.svd(weighted[varying] / length[varying, None], full_matrices=False)
    noise = 1 + np.sqrt(features / cells)  # its largest singular value, by Marchenko and Pastur
    factors = axes[: min(most, np.count_nonzero(sizes > noise))].T
    # A component's sign is arbitrary: take the one that most features follow.
    return factors * np.where(np.median(weighted @ factors, axis=0) < 0, -1, 1)


def fit_loadings(own: Patterns, factors: np.ndarray, cells: Cells) -> tuple[np.ndarray, np.ndarray]:
    """Feature by factor: each feature's weighted regression on the factors, and its standard error.

    Neighbouring cells are alike, so the error is the sandwich estimate, with ROIs as clusters.
    """
    products = np.einsum("fc,ck,cl->fkl", own.seen, factors, factors, optimize=True)
    bread = np.linalg.inv(products + _RIDGE * np.eye(factors.shape[1]))
    loadings = times(bread, (own.seen * own.residual) @ factors)
    left = own.seen * (own.residual - loadings @ factors.T)
    roi = np.nonzero(cells.pixels)[0]
    by_roi = np.stack([left[:, roi == j] @ factors[roi == j] for j in np.unique(roi)], axis=-1)
    return loadings, np.linalg.norm(bread @ by_roi, axis=-1)
