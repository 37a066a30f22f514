"""Reducing spectra to features, one block at a time."""

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._core.errors import InputError, warn
from ..._core.numbers import listing
from .._guard import check_shape
from .features import mz_names, window_edges
from .imzml import Spectra
from .profile import FEW_POINTS, shared_sums
from .units import set_unit


def is_peak_table(spectra: Spectra) -> bool:
    """Whether the file is already centroids on one shared m/z list."""
    return spectra.spacing == 0 and spectra.axis is not None


def read_peak_table(spectra: Spectra) -> AnnData:
    axis = spectra.axis
    assert axis is not None
    check_shape(spectra.path, len(spectra), len(axis))
    values = np.empty((len(spectra), len(axis)))
    with np.errstate(invalid="ignore"):
        for start, _, block in spectra.blocks():
            values[start : start + len(block)] = block[:, :-1]
    _warn_not_finite(spectra, int((~np.isfinite(values)).any(axis=1).sum()))
    values[np.isinf(values)] = np.nan
    var = pd.DataFrame({"mz": axis}, index=mz_names(axis))
    obs = spectra.obs.assign(tic=np.nansum(values, axis=1))
    return _image(spectra, values, obs, var)


def sum_windows(
    spectra: Spectra, var: pd.DataFrame, ppm: float, *, strict: bool, one_axis: bool
) -> AnnData:
    """Sum each spectrum within ``ppm`` of each m/z.

    ``var["points"]`` is the most points that a window held. A window outside the measured range
    is refused if ``strict``; otherwise it is missing, as is one between the points of the axis.
    Unless all the study's pixels have ``one_axis``, a profile's narrow windows are interpolated.
    """
    check_shape(spectra.path, len(spectra), len(var))
    masses = var["mz"].to_numpy()
    order = np.argsort(masses)  # in any other order the gaps between windows would overlap
    edges = window_edges(masses[order], ppm)
    step = spectra.steps(masses[order])
    half = np.maximum(masses[order] * ppm * 1e-6, step / 2)
    narrow = np.flatnonzero((2 * half < FEW_POINTS * step) & (not one_axis))
    windows = masses[order][narrow], half[narrow], step[narrow]
    if strict and spectra.axis is not None:
        _require_in_range(spectra, masses[order], edges, *spectra.axis[[0, -1]])
    # Floats that are not negative sort as their bits do, and integers are searched a third faster.
    bits = edges.view(np.int64)
    values = np.empty((len(spectra), len(var)))
    totals = np.empty(len(spectra))
    points = np.zeros(len(var))
    low, high, damaged, previous = np.inf, -np.inf, 0, None
    with np.errstate(invalid="ignore", over="ignore"):
        for start, axes, block in spectra.blocks():
            if axes[0] is not previous:
                previous = axes[0]
                bounds = np.array([mz.view(np.int64).searchsorted(bits) for mz in axes])
                counts = bounds[:, 1::2] - bounds[:, ::2]
                points = np.maximum(points, counts.max(axis=0))
                low = min([low, *(mz.item(0) for mz in axes if len(mz))])
                high = max([high, *(mz.item(-1) for mz in axes if len(mz))])
            rows = slice(start, start + len(block))
            total = block.sum(axis=1, out=totals[rows])
            if not abs(total.sum()) < np.inf:
                damaged += int((~np.isfinite(total)).sum())
                block[np.isinf(block)] = np.nan
                totals[rows] = np.nansum(block, axis=1)
            cuts = bounds + np.arange(0, block.size, block.shape[1])[:, None]
            sums = np.add.reduceat(block.ravel(), cuts.ravel())[::2].reshape(len(block), -1)
            # For an empty window reduceat gives the next point, which must not count.
            values[rows] = np.where(counts, sums, 0.0)
            for k, line in enumerate(block if len(narrow) else []):
                values[start + k, narrow] = shared_sums(axes[k % len(axes)], line, *windows)
    points[narrow] = 2 * half[narrow] / step[narrow]
    widened = (half > masses[order] * ppm * 1e-6)[narrow]
    if widened.any():
        spacing = (step / masses[order])[narrow][widened].max() * 1e6
        warn(
            f"{spectra.path}: its points are up to {spacing:.3g} ppm apart, so {widened.sum()} "
            f"window(s) of ±{ppm:g} ppm are narrower than one step. Those features are the "
            f"profile's height, interpolated. For the area of a peak, give ppm={2 * spacing:.0f} "
            "or more."
        )
    if strict:
        _require_in_range(spectra, masses[order], edges, low, high)
    _warn_not_finite(spectra, damaged)
    measured = (edges[1::2] > low) & (edges[::2] <= high)
    if spectra.continuous or (spectra.spacing and spectra.axis is not None):
        measured &= points > 0
    elif strict and (unseen := measured & (points == 0)).any():
        warn(
            f"{spectra.path}: {unseen.sum()} m/z had no signal within {ppm:g} ppm in any pixel "
            f"and are all zeros: {listing(var.index[order][unseen])}."
        )
    values[:, ~measured] = np.nan
    back = np.argsort(order)
    if (order != np.arange(len(order))).any():
        for start in range(0, len(values), 1000):  # in place, so that memory does not double
            values[start : start + 1000] = values[start : start + 1000, back]
    var = var.assign(measured=measured[back], points=points[back])
    return _image(spectra, values, spectra.obs.assign(tic=totals), var)


def _require_in_range(
    spectra: Spectra, masses: np.ndarray, edges: np.ndarray, low: float, high: float
) -> None:
    outside = (edges[1::2] <= low) | (edges[::2] > high)
    if outside.any():
        span = f"{low:.4f} to {high:.4f}" if low <= high else "every spectrum is empty"
        raise InputError(
            f"m/z {listing(masses[outside])} is outside the range measured in {spectra.path} "
            f"({span}). Check the value, or leave it out."
        )


def _warn_not_finite(spectra: Spectra, count: int) -> None:
    if count:
        warn(f"{spectra.path}: {count} spectra hold values that are not finite; those are missing.")


def _image(spectra: Spectra, values: np.ndarray, obs: pd.DataFrame, var: pd.DataFrame) -> AnnData:
    image = AnnData(values, obs=obs, var=var, uns=spectra.about())
    size = image.uns.get("pixel_size_um")
    return set_unit(image, *size) if size else image
