"""Cells: small squares of pixels, whose sums are all that the fit needs of them.

A ROI has a few dozen cells at most, so after one pass the cost no longer grows with the pixels.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...._core.stats import members
from ..._design.logs import Logs
from ..._design.study import Study
from ..._spatial.process import Process, standardise
from ..._spatial.sites import kernel_matrix

_CELLS_A_STUDY = 900
_CELLS_A_ROI = (16, 36)  # the least and the most
_MOST_DIRECTIONS = 16  # of a ROI's process; finer detail counts as noise
_COVARIATE_BANDS = 8  # a square is divided where a covariate passes from one band to the next
_HIGH_LIMITS = (0.4, 1.0)  # log limits so far above a square's mean go to two further cells
_EXCESS_GROUPS = np.linspace(0, 1, 80)  # where they end, as powers of the count
_LEAST_SD = 1e-3  # of the error, as a share of the feature's whole sd


class Sums(NamedTuple):
    """One feature's pixels. Logs are measured from ``origin``. Stacked, these gain a first axis."""

    # ROI by cell
    positives: np.ndarray
    total: np.ndarray  # of the positive pixels' logs
    squares: np.ndarray
    intensity: np.ndarray  # the sum of their exponentials
    positive_limit: np.ndarray  # and of their log limits
    zeros: np.ndarray
    limit: np.ndarray  # the mean over the zeros
    limit_variance: np.ndarray
    # The positive pixels' y - l, in groups that are finest at the bottom, where the curve bends
    excess: np.ndarray
    excess_count: np.ndarray
    # One number each
    origin: np.ndarray
    spread: np.ndarray


class Cells:
    """Arrays here are ROI by cell. A ROI with fewer cells than others is padded with empty ones."""

    def __init__(self, study: Study, most: int = 0) -> None:
        """``most`` asks for up to so many squares a ROI, if that is more than the usual."""
        most = max(most, int(np.clip(_CELLS_A_STUDY // study.roi_count, *_CELLS_A_ROI)))
        self.directions = min(most // 2, _MOST_DIRECTIONS)
        place = np.empty(len(study.roi), np.int64)
        for rows in members(study.roi):
            square = _set_aside(_squares(study.cells[rows], most), study.offset[rows])
            place[rows] = _divide(square, study.kind[rows], study.within[rows])
            place[rows] = _renumber(place[rows], study.groups.code[rows])
        self.shape = study.roi_count, int(place.max()) + 1
        self.index = study.roi * np.int64(self.shape[1]) + place  # of each pixel's cell, flattened
        self.pixels = self.total(self.index)
        self.centre = np.stack([self._mean(axis) for axis in study.cells.T], axis=-1)
        self.columns = np.stack([self._mean(column) for column in study.columns.T], axis=-1)
        condition = np.zeros(self.pixels.size, np.int64)
        condition[self.index] = study.groups.code
        self.condition = condition.reshape(self.shape)
        # A part is a ROI's cells of one condition.
        part = _renumber(np.arange(len(condition)) // self.shape[1], condition)
        self.part, self._parts = part.reshape(self.shape), _membership(part)
        self._of_part = condition[np.unique(part, return_index=True)[1]]
        self._conditions = _membership(self._of_part)
        self._bases: dict[tuple[int, str, float, int], np.ndarray] = {}

    def total(self, index: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        """The sum of some pixels' values in each cell, or with no values, their count."""
        sums = np.bincount(index, values, self.shape[0] * self.shape[1])
        return sums.reshape(self.shape).astype(float)

    def by_part(self, values: np.ndarray) -> np.ndarray:
        """Feature by part: the sums of values that are feature by ROI by cell."""
        return values.reshape(len(values), -1) @ self._parts

    def by_condition(self, values: np.ndarray) -> np.ndarray:
        """For each feature and part, the sum over all the parts of its condition."""
        return (values @ self._conditions)[:, self._of_part]

    def _mean(self, values: np.ndarray) -> np.ndarray:
        return self.total(self.index, values) / np.maximum(self.pixels, 1)

    def sums(self, logs: Logs) -> Sums:
        positive = np.flatnonzero(logs.positive)
        y, limit, cell = logs.y[positive], logs.limit[positive], self.index[positive]
        excess, excess_count = _group_excess(y - limit if logs.zero.any() else y[:0])
        zero = np.flatnonzero(logs.zero)
        hidden, of_zero = logs.limit[zero], self.index[zero]
        origin = (y.sum() + hidden.sum()) / (len(y) + len(hidden))
        y -= origin
        hidden -= origin
        positives, zeros = self.total(cell), self.total(of_zero)
        total, squares = self.total(cell, y), self.total(cell, y**2)
        variance = max(squares.sum() / len(y) - (total.sum() / len(y)) ** 2, _LEAST_SD**2)
        mean_limit = self.total(of_zero, hidden) / np.maximum(zeros, 1)
        limit_variance = self.total(of_zero, hidden**2) / np.maximum(zeros, 1) - mean_limit**2
        return Sums(
            positives=positives,
            total=total,
            squares=squares + positives * _LEAST_SD**2 * variance,
            intensity=self.total(cell, np.exp(y, out=y)),
            positive_limit=self.total(cell, limit) - positives * origin,
            zeros=zeros,
            limit=mean_limit,
            limit_variance=np.maximum(limit_variance, 0),
            excess=excess,
            excess_count=excess_count,
            origin=origin,
            spread=np.array(logs.spread),
        )

    def basis(self, processes: list[Process], directions: int) -> np.ndarray:
        """ROI by cell by direction: the leading directions of each class's process in turn."""
        parts = []
        for kind, process in enumerate(processes):
            support = process.support
            if support.structure == "none" or process.tile:  # tiles belong to the joint model
                parts.append(np.zeros((*self.shape, directions)))
                continue
            key = kind, support.structure, support.kernel_sd, directions
            if key not in self._bases:
                self._bases[key] = self._directions(process, directions)
            parts.append(self._bases[key])
        return np.concatenate(parts, axis=-1)

    def _directions(self, process: Process, directions: int) -> np.ndarray:
        basis, support = np.zeros((*self.shape, directions)), process.support
        layout = process.layout
        for rows, middle, sites in zip(layout.sets, layout.centres, support.sites, strict=True):
            roi, cell = np.divmod(np.flatnonzero(np.bincount(self.index[rows])), self.shape[1])
            pixels = self.pixels[roi, cell]
            kernel = kernel_matrix(self.centre[roi, cell] - middle, sites, support.kernel_sd)
            kernel = standardise(kernel, pixels)
            axes = np.linalg.svd(kernel * np.sqrt(pixels)[:, None], full_matrices=False).Vh
            basis[roi, cell, : min(len(axes), directions)] = kernel @ axes[:directions].T
        return basis


def excess_quantile(sums: Sums, share: float) -> np.ndarray:
    """For each of the stacked features, a quantile of its positive pixels' y - l."""
    below = np.cumsum(sums.excess_count, axis=1) / sums.excess_count.sum(axis=1, keepdims=True)
    return np.take_along_axis(sums.excess, np.argmax(below >= share, axis=1)[:, None], 1)[:, 0]


def _membership(code: np.ndarray) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(code)), (np.arange(len(code)), code)))


def _squares(positions: np.ndarray, most: int) -> np.ndarray:
    """Each of a ROI's pixels' square, of which there are at most ``most``."""
    positions = (positions - positions.min(axis=0)).astype(np.int64)
    side = int(np.ceil(np.sqrt(len(positions) / most)))
    while True:
        square = positions // side
        cell = _renumber(square[:, 0], square[:, 1])
        if cell.max() < most:
            return cell
        side = int(np.ceil(1.1 * side))


def _set_aside(square: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Gather the pixels whose limit is far above their square's, as a nearly empty pixel's is.

    A cell's limits are taken to be normal, so one very high limit would imply very low ones too.
    """
    usual = np.bincount(square, offset) / np.bincount(square)
    band = np.digitize(offset - usual[square], _HIGH_LIMITS)
    return np.where(band > 0, square.max() + band, square)


def _divide(square: np.ndarray, kind: np.ndarray, within: np.ndarray) -> np.ndarray:
    """Number a ROI's cells: its squares, cut where the class or a covariate changes."""
    cell = _renumber(square, kind)
    for values in within.T:
        if (width := np.ptp(values)) > 0:
            band = np.rint((_COVARIATE_BANDS - 1) * (values - values.min()) / width)
            cell = _renumber(cell, band.astype(np.int64))
    return cell


def _renumber(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Number the pairs that occur, from 0."""
    return np.unique(first * (int(second.max()) + 1) + second, return_inverse=True)[1]


def _group_excess(excess: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    means, counts = np.zeros((2, len(_EXCESS_GROUPS)))
    if len(excess):
        ends = np.unique(np.rint(len(excess) ** _EXCESS_GROUPS).astype(int))
        sizes = np.diff(ends, prepend=0)
        counts[: len(ends)] = sizes
        ordered = excess.astype(np.float32)  # which sorts twice as fast
        ordered.sort()
        means[: len(ends)] = np.add.reduceat(ordered, ends - sizes, dtype=float) / sizes
    return means, counts
