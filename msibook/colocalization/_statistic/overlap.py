"""Measures of overlap within single pixels, which H leaves out by design.

As for H, a part in which either feature is flat adds nothing to their pair.
"""

import numpy as np

from .._maps.arrays import blocks, nonzero, ratio, z_scores
from .._maps.parts import Part


def pearson(parts: list[Part]) -> np.ndarray:
    """The correlation of intensities that are standardised within each part.

    Each pair uses the pixels at which both were measured.
    """
    count = parts[0].hot.shape[1]
    products, squares = np.zeros((2, count, count))
    for part in parts:
        z = np.empty(part.hot.shape)
        for block in blocks(len(z), count):
            z[:, block] = z_scores(part.pixels.values[:, block])
        products += z.T @ z
        missing, varies = part.missing, z.any(axis=0)
        if missing.any():
            seen = (~missing).astype(float)
            both, total = nonzero(seen.T @ seen), z.T @ seen
            products -= total * total.T / both
            squares += (np.square(z, out=z).T @ seen - total**2 / both) * varies
        else:
            squares += len(z) * np.outer(varies, varies)
    squares[squares < 1e-9] = 0  # constant over the shared pixels, but for rounding
    return np.clip(ratio(products, np.sqrt(squares * squares.T)), -1, 1)


def dice(parts: list[Part]) -> np.ndarray:
    """Twice the pixels that are hot for both, over the sum of those that are hot for each."""
    count = parts[0].hot.shape[1]
    both, each = np.zeros((2, count, count))
    for part in parts:
        hot, missing = part.hot.astype(np.float32), part.missing  # counts exactly to 16 million
        both += hot.T @ hot
        live = part.hot.any(axis=0)
        if missing.any():
            each += (hot.T @ (~missing).astype(np.float32)) * live
        else:
            each += np.outer(part.hot.sum(axis=0), live)
    return ratio(2 * both, each + each.T)


def manders(parts: list[Part]) -> np.ndarray:
    """The share of the row's summed intensity that lies in the column's hot pixels."""
    count = parts[0].hot.shape[1]
    inside, total = np.zeros((2, count, count))
    negative = np.zeros(count, bool)
    for part in parts:
        values = np.nan_to_num(part.pixels.values.astype(float))
        inside += values.T @ part.hot.astype(float)
        total += (values.T @ (~part.missing).astype(float)) * part.hot.any(axis=0)
        negative |= (values < 0).any(axis=0)
    total[negative] = 0  # a share of such a sum means nothing
    return ratio(inside, total)
