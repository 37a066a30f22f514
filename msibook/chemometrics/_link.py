"""Testing whether two tables are related at all, before PLS picks the direction that looks best."""

import numpy as np
from scipy import special

from ._confounders import basis, residuals


def link_moments(x: np.ndarray, y: np.ndarray, spare: int) -> tuple[float, float]:
    """The mean and variance of the sum of squares of X'Y over all permutations of the rows.

    They are exact for centred blocks with ``spare`` one less than the number of rows; each
    covariate that was regressed out takes one more away.
    """
    n, totals, squares, spreads, tails = len(x), [], [], [], []
    for block in (x, y):
        lengths = (block**2).sum(axis=1)
        gram = block.T @ block if block.shape[1] < n else block @ block.T
        total, square = lengths.sum(), (gram**2).sum()
        dimensions = total**2 / square
        totals.append(total)
        squares.append(square)
        spreads.append(spare - dimensions)
        tails.append(n * (n + 1) * (lengths**2).sum() / square - (n - 1) * (dimensions + 2))
    normal = 2 * np.prod(spreads) / ((spare + 2) * spare**2 * (spare - 1))
    excess = np.prod(tails) / np.prod(np.arange(n - 3.0, n + 2))
    return float(np.prod(totals) / spare), float(np.prod(squares) * (normal + excess))


def link_p(x: np.ndarray, y: np.ndarray, covariates: np.ndarray) -> float:
    """The p-value of no association given the covariates, from a gamma with those moments."""
    spare = len(x) - basis(covariates).shape[1]
    x, y = (np.nan_to_num(residuals(block, covariates)) for block in (x, y))
    if spare < 3 or not x.any() or not y.any():
        return 1.0
    mean, variance = link_moments(x, y, spare)
    if variance <= 0:
        return 1.0
    return float(special.gammaincc(mean**2 / variance, ((x.T @ y) ** 2).sum() * mean / variance))
