"""Finding the raster that pixel coordinates lie on."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree

from .errors import InputError

_TOLERANCE = 0.2  # in steps, from the fitted grid: a tenth of jitter, and the error of the fit
_MOST_STEPS = 1_000_000


@dataclass(frozen=True)
class Grid:
    """Whole-number positions of pixels.

    Attributes
    ----------
    cells : ndarray
        Column and row of each pixel, counted from 0 within its group.
    pitch : tuple of float
        The step in x and in y, in the units of the coordinates.
    """

    cells: np.ndarray
    pitch: tuple[float, float]


def rescale_grid(x: ArrayLike, y: ArrayLike, *, groups: ArrayLike | None = None) -> Grid:
    """Turn stage coordinates into columns and rows one unit apart.

    Each group (a section or a ROI) may have its own origin; all share the step. Jitter up to a
    tenth of a step is accepted. Coordinates on no grid raise `InputError`.

    Examples
    --------
    >>> rescale_grid([100.0, 120.0002, 160.0], [5.0, 5.0, 25.0]).cells.tolist()
    [[0, 0], [1, 0], [3, 1]]
    """
    try:
        points = np.column_stack([np.asarray(x, float), np.asarray(y, float)])
    except (TypeError, ValueError):
        raise InputError.of("grid.not_numbers") from None
    if len(points) == 0 or not np.isfinite(points).all():
        raise InputError.of("grid.not_finite")
    labels = np.zeros(len(points)) if groups is None else np.asarray(groups)
    if labels.shape != (len(points),):
        raise InputError.of("grid.groups")
    if np.abs(points).max() > 1e15:
        raise InputError.of("grid.far", value=np.abs(points).max())
    codes = pd.factorize(labels, use_na_sentinel=False)[0]
    members = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    # As complex numbers, points are sorted ten times faster than as rows.
    distinct = [np.unique(points[rows] @ [1, 1j]).view(float).reshape(-1, 2) for rows in members]
    nearest = [cKDTree(p).query(p, k=2)[0][:, 1] for p in distinct if len(p) > 1]
    spacing = float(np.median(np.concatenate(nearest))) if nearest else 1.0
    axes = [_fit_axis(points[:, a], members, spacing, "xy"[a]) for a in range(2)]
    cells = np.column_stack([index for index, _ in axes])
    steps = [step or axes[1 - a][1] or 1.0 for a, (_, step) in enumerate(axes)]
    # Every other row may be unmeasured by chance; that is a gap, not a taller pixel.
    for a in range(2):
        ratio = steps[a] / steps[1 - a]
        if ratio > 1.5 and abs(ratio - round(ratio)) < 0.01:
            cells[:, a] *= round(ratio)
            steps[a] /= round(ratio)
    for a in range(2):
        if cells[:, a].max() > _MOST_STEPS:
            stray = points[np.abs(points[:, a] - np.median(points[:, a])).argmax(), a]
            raise InputError.of("grid.too_wide", axis="xy"[a], value=stray, most=_MOST_STEPS)
    # Twelve digits, so that pixel numbers have a step of exactly 1.
    return Grid(cells, (float(f"{steps[0]:.12g}"), float(f"{steps[1]:.12g}")))


def _fit_axis(
    values: np.ndarray, members: list[np.ndarray], spacing: float, name: str
) -> tuple[np.ndarray, float]:
    """Positions along one axis and its step, which is 0 if the axis has a single line."""
    lines = [_lines(values[rows], spacing) for rows in members]
    gaps = np.concatenate([np.diff(centres) for centres, _ in lines])
    whole = np.array_equal(values, np.rint(values))
    candidates = [float(np.quantile(gaps, 0.5, method="lower")), gaps.min()] if len(gaps) else [0.0]
    worst = 0
    for attempt, step in enumerate(candidates):
        index, step, error = _place(values, members, lines, step)
        off = np.abs(error) > _TOLERANCE * (step or spacing)
        if not off.any():
            strays = _out_of_step(index, members, round(candidates[0] / step) if attempt else 1)
            if not 0 < strays.mean() < 0.05:
                return index, step
            worst, whole = int(strays.argmax()), False
        if attempt == 0:
            worst = _stray(members, lines, candidates[0], error)
            if off.mean() < 0.05:  # a few strays do not make a finer grid
                whole = False
                break
    if whole:  # pixel numbers of a sparse sample
        index = np.zeros(len(values), np.int64)
        for rows in members:
            index[rows] = values[rows] - values[rows].min()
        common = max(int(np.gcd.reduce(index)), 1)
        return index // common, float(common)
    raise InputError.of("grid.off", axis=name, value=values[worst], row=worst)


def _stray(
    members: list[np.ndarray],
    lines: list[tuple[np.ndarray, np.ndarray]],
    step: float,
    error: np.ndarray,
) -> int:
    """The row to blame: in the emptiest line beside a gap that is no whole number of steps.

    The largest error would not do, since one stray shifts the place of all lines beyond it.
    """
    company = np.full(len(error), np.inf)
    for rows, (centres, line) in zip(members, lines, strict=True):
        steps = np.diff(centres) / step
        broken = np.abs(steps - np.rint(steps)) > _TOLERANCE
        beside = np.r_[False, broken] | np.r_[broken, False]
        company[rows] = np.where(beside, np.bincount(line), np.inf)[line]
    return int(np.lexsort([-np.abs(error), company])[0])


def _out_of_step(index: np.ndarray, members: list[np.ndarray], ratio: int) -> np.ndarray:
    """The points that would be off a grid ``ratio`` times coarser."""
    strays = np.zeros(len(index), bool)
    for rows in members:
        phase = index[rows] % ratio
        phases, counts = np.unique(phase, return_counts=True)
        strays[rows] = phase != phases[counts.argmax()]
    return strays


def _lines(values: np.ndarray, spacing: float) -> tuple[np.ndarray, np.ndarray]:
    """Centres of the clusters of nearly equal coordinates, and each value's cluster."""
    order = np.argsort(values)
    line = np.empty(len(values), np.int64)
    line[order] = np.concatenate([[0], np.cumsum(np.diff(values[order]) > 0.25 * spacing)])
    return np.bincount(line, values) / np.bincount(line), line


def _place(
    values: np.ndarray,
    members: list[np.ndarray],
    lines: list[tuple[np.ndarray, np.ndarray]],
    step: float,
) -> tuple[np.ndarray, float, np.ndarray]:
    index = np.zeros(len(values), np.int64)
    error = np.zeros(len(values))
    if step:
        # Single steps refine the estimate first, so that a wide gap is not miscounted.
        gaps = np.concatenate([np.diff(centres) for centres, _ in lines])
        step = float(gaps[np.abs(gaps / step - 1) < 0.25].mean())
        products = squares = 0.0
        for rows, (centres, line) in zip(members, lines, strict=True):
            position = np.concatenate([[0], np.cumsum(np.rint(np.diff(centres) / step))])
            if position[-1] > 2**31:  # beyond this the sums below lose their precision
                stray = values[np.abs(values - np.median(values)).argmax()]
                raise InputError.of("grid.far", value=stray)
            index[rows] = position[line]
            spread = index[rows] - index[rows].mean()
            products, squares = products + spread @ values[rows], squares + spread @ spread
        step = float(products / squares)
    for rows in members:
        offset = values[rows] - step * index[rows]
        error[rows] = offset - np.median(offset)
    return index, step, error
