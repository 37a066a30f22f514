"""Finding regions of interest from the pixels' positions."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.spatial import cKDTree

from .grid import rescale_grid


def label_rois(
    x: ArrayLike, y: ArrayLike, *, groups: ArrayLike | None = None, diagonal: bool = True
) -> np.ndarray:
    """Number the connected patches of pixels, from 0.

    Parameters
    ----------
    x, y : array
        Coordinates on a grid.
    groups : array, optional
        Each pixel's section or subject. Pixels of different groups are never joined.
    diagonal : bool
        Whether pixels that meet only at a corner are connected.

    Examples
    --------
    >>> label_rois([0, 1, 5, 6, 7], [0, 0, 0, 0, 1]).tolist()
    [0, 0, 1, 1, 1]
    """
    count = len(np.asarray(x))
    codes = np.zeros(count, int) if groups is None else pd.factorize(pd.Series(groups), True)[0]
    cells = rescale_grid(x, y, groups=codes).cells
    # Sorted, so that the numbers do not depend on the order of the rows.
    order = np.lexsort((cells[:, 0], cells[:, 1], codes))
    points = np.column_stack([cells, 2 * codes])[order]
    pairs = cKDTree(points).query_pairs(1.5 if diagonal else 1.1, output_type="ndarray")
    touching = sparse.coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(count, count))
    labels = np.empty(count, int)
    labels[order] = sparse.csgraph.connected_components(touching, directed=False)[1]
    return labels
