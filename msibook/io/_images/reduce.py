"""Reducing spectra, or a table of peaks, to the sums in windows of m/z."""

from pathlib import Path

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.pixels import in_any_case, summed
from .features import feature_masses, mz_names, own_widths, tolerances, window_edges, with_features
from .imzml import Spectra
from .profile import FEW_POINTS, shared_sums
from .units import set_unit


def read_peak_table(spectra: Spectra) -> AnnData:
    """Centroids on one shared m/z list, as they are."""
    axis = spectra.peak_list
    assert axis is not None
    values = np.empty((len(spectra), len(axis)))
    with np.errstate(invalid="ignore"):
        for start, _, block in spectra.blocks():
            values[start : start + len(block)] = block[:, :-1]
    damaged = (~np.isfinite(values)).any(axis=1).sum()
    values[np.isinf(values)] = np.nan
    var = pd.DataFrame({"mz": axis}, index=mz_names(axis))
    return _image(spectra, values, np.nansum(values, axis=1), var, damaged)


def sum_windows(
    spectra: Spectra, var: pd.DataFrame, ppm: float, *, strict: bool, one_axis: bool
) -> AnnData:
    """Sum each spectrum within ``ppm`` of each m/z, one block of spectra at a time.

    A window outside the measured range is refused if ``strict``. Otherwise it is missing, as is
    one between the points of the axis, and ``var["measured"]`` says so. For profiles,
    ``var["points"]`` is the most points that a window held, and narrow windows are interpolated
    unless all the study's pixels have ``one_axis``.
    """
    order = np.argsort(var["mz"].to_numpy())  # in any other, the gaps between windows would overlap
    masses, back = var["mz"].to_numpy()[order], np.argsort(order)
    within = tolerances(var, ppm)[order]
    edges, step = window_edges(masses, within), spectra.steps(masses)
    half = np.maximum(masses * within * 1e-6, step / 2)
    narrow = np.flatnonzero((2 * half < FEW_POINTS * step) & (not one_axis))
    windows = masses[narrow], half[narrow], step[narrow]
    if strict and spectra.axis is not None:  # known before the long pass through the file
        _require_in_range(spectra.path, masses, edges, *spectra.axis[[0, -1]])
    # Floats that are not negative sort as their bits do, and integers are searched a third faster.
    bits = edges.view(np.int64)
    values, totals = np.empty((len(spectra), len(var))), np.empty(len(spectra))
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
            sums = np.where(counts, sums, 0.0)
            for k, line in enumerate(block if len(narrow) else []):
                sums[k, narrow] = shared_sums(axes[k % len(axes)], line, *windows)
            sums.take(back, axis=1, out=values[rows], mode="clip")  # this mode makes no copy
    points[narrow] = 2 * half[narrow] / step[narrow]
    if (widened := (half > masses * within * 1e-6)[narrow]).any():
        spacing = (step / masses)[narrow][widened].max() * 1e6
        sizes = {"spacing": spacing, "ppm": within[narrow][widened].max(), "count": widened.sum()}
        advice = {"wider": round(2 * spacing), "own": own_widths(var)}
        warn(Finding("windows.narrow", path=spectra.path, **sizes, **advice))
    if strict:
        _require_in_range(spectra.path, masses, edges, low, high)
    measured = (edges[1::2] > low) & (edges[::2] <= high)
    if spectra.continuous or (spectra.spacing and spectra.axis is not None):
        measured &= points > 0
    elif strict and (unseen := measured & (points == 0)).any():
        names, ppm = var.index[order][unseen], within[unseen].max()
        warn(Finding("windows.no_signal", path=spectra.path, count=len(names), ppm=ppm, mz=names))
    values[:, ~measured[back]] = np.nan
    var = var.assign(measured=measured[back])
    if spectra.spacing:
        var["points"] = points[back]
    return _image(spectra, values, totals, var, damaged)


def _require_in_range(
    path: Path, masses: np.ndarray, edges: np.ndarray, low: float, high: float
) -> None:
    if (outside := (edges[1::2] <= low) | (edges[::2] > high)).any():
        span = Finding("windows.range" if low <= high else "windows.no_range", low=low, high=high)
        raise InputError.of("windows.outside", mz=masses[outside], path=path, range=span)


def _image(
    spectra: Spectra, values: np.ndarray, tic: np.ndarray, var: pd.DataFrame, damaged: int
) -> AnnData:
    if damaged:
        warn(Finding("imzml.not_finite", path=spectra.path, count=damaged))
    image = AnnData(values, obs=spectra.obs.assign(tic=tic), var=var, uns=spectra.about())
    size = image.uns.get("pixel_size_um")
    return set_unit(image, *size) if size else image


def sum_columns(path: Path, image: AnnData, var: pd.DataFrame, ppm: float) -> AnnData:
    """Sum the features of a peak table in each window; a window without one is not ``measured``."""
    own = feature_masses(image)
    if np.isnan(own).all():
        raise InputError.of("windows.unnamed", path=path)
    order, within = np.argsort(own), tolerances(var, ppm)
    bounds = np.searchsorted(own[order], window_edges(var["mz"].to_numpy(), within)).reshape(-1, 2)
    matrix = image.X.tocsc() if sparse.issparse(image.X) else image.X
    values = np.full((image.n_obs, len(var)), np.nan)
    for j, (first, last) in enumerate(bounds):
        if last > first:
            values[:, j] = np.asarray(matrix[:, order[first:last]].sum(axis=1)).ravel()
    counts = bounds[:, 1] - bounds[:, 0]
    if several := var.index[counts > 1].tolist():
        ppm = within[counts > 1].max()
        warn(Finding("windows.summed", path=path, count=len(several), ppm=ppm, mz=several))
    reduced = with_features(image, values, var.assign(measured=counts > 0))
    if not in_any_case(image.obs.columns, "tic"):
        reduced.obs["tic"] = summed(matrix)
    return reduced
