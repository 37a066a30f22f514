"""Arithmetic on arrays of pixels by features, in which a feature may be missing or constant."""

import numpy as np

from ..._core.arrays import nonzero, runs

_BLOCK = 1_000_000  # values handled at once, which bounds temporary memory


def blocks(pixels: int, features: int, least: int = 16) -> list[slice]:
    """Runs of features that are small enough to copy freely."""
    return runs(features, max(_BLOCK // pixels, least))


def z_scores(values: np.ndarray) -> np.ndarray:
    """Columns with mean 0 and variance 1; missing values and constant columns become 0."""
    result = np.array(values, float)
    missing = np.isnan(result)
    count = np.maximum(len(result) - missing.sum(axis=0), 1)
    # Taking off the largest value first makes a constant column exactly zero.
    result -= np.fmax.reduce(result, axis=0)
    result[missing] = 0
    result -= result.sum(axis=0) / count
    result[missing] = 0
    result /= nonzero(np.sqrt(column_products(result, result) / count))
    return result


def column_products(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", a, b)
