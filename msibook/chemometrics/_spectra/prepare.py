"""Preparing NMR spectra: referencing, binning, excluding regions and normalising."""

from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError, check_choice, check_fraction, check_positive
from ..._core.stats import median_quotients
from .._input.tables import as_frame, is_labelled, numbers
from .axis import Regions, as_spectra, gaps, inside, rising, with_ids


def _ascending(spectra: Any, ppm: Any) -> tuple[np.ndarray, np.ndarray, pd.Index]:
    if ppm is None and not is_labelled(spectra):
        raise InputError.of("ppm_axis.absent")
    table, axis = as_spectra(spectra, ppm)
    order = rising(axis)
    return numbers(table, "spectra", missing=False)[:, order], axis[order], table.index


def _table(values: Any, ppm: np.ndarray, samples: pd.Index) -> pd.DataFrame:
    return pd.DataFrame(np.asarray(values), samples, pd.Index(ppm, name="ppm"), copy=False)


def reference_spectra(
    spectra: Any, *, ppm: Any = None, peak: float = 0.0, window: float = 0.1
) -> pd.DataFrame:
    """Shift each spectrum so that its reference peak lies at ``peak`` ppm.

    Parameters
    ----------
    spectra : DataFrame or array
        A row for each sample and a column for each ppm value, with no region removed yet.
    ppm : array, optional
        The axis, if the column names are not it.
    peak : float
        Where the peak belongs: 0 for the standards TSP and DSS.
    window : float
        The peak is the highest point within this many ppm of ``peak``. A parabola through it and
        its neighbours places it between points.

    Returns
    -------
    DataFrame
        On the ascending axis, less the ends that some shifted spectrum no longer covers.

    Examples
    --------
    >>> shifted = reference_spectra([[0, 0, 1, 4, 1, 0]], ppm=[-2, -1, 0, 1, 2, 3], window=2)
    >>> float(shifted.iloc[0].idxmax())
    0.0
    """
    check_positive("window", window)
    values, axis, samples = _ascending(spectra, ppm)
    if (cut := gaps(axis)).any():
        raise InputError.of("nmr.gap", ppm=axis[cut.argmax()])
    near = np.flatnonzero(np.abs(axis - peak) <= window)
    if len(near) < 3:
        raise InputError.of("nmr.no_window", low=axis[0], high=axis[-1], window=window, peak=peak)
    top = near[values[:, near].argmax(axis=1)]
    if (edge := (top == near[0]) | (top == near[-1])).any():
        raise InputError.of("nmr.no_peak", samples=samples[edge], window=window, peak=peak)
    left, centre, right = (values[np.arange(len(values)), top + step] for step in (-1, 0, 1))
    vertex = top + (left - right) / (2 * (left - 2 * centre + right))
    shifts = np.interp(vertex, np.arange(len(axis)), axis) - peak
    kept = axis[(axis + shifts.min() >= axis[0]) & (axis + shifts.max() <= axis[-1])]
    moved = [np.interp(kept + shift, axis, row) for shift, row in zip(shifts, values, strict=True)]
    return _table(moved, kept, samples)


def bin_spectra(
    spectra: Any,
    *,
    ppm: Any = None,
    width: float = 0.001,
    limits: tuple[float, float] | None = None,
) -> pd.DataFrame:
    """Average spectra over bins of equal width.

    A point that straddles two bins is shared between them, so area is conserved. Bins that are
    not wholly measured, at the ends or beside an excluded region, are left out.

    Parameters
    ----------
    spectra : DataFrame or array
    ppm : array, optional
        The axis, if the column names are not it.
    width : float
        In ppm; no less than the spacing of the points.
    limits : (float, float), optional
        The range to bin. By default all, with bin edges at multiples of ``width``.

    Returns
    -------
    DataFrame
        Mean heights; the columns are the bins' centres, ascending.

    Examples
    --------
    >>> bin_spectra([[1, 3, 5, 9]], ppm=[0.5, 1.5, 2.5, 3.5], width=2).to_numpy()
    array([[2., 7.]])
    """
    check_positive("width", width)
    values, axis, samples = _ascending(spectra, ppm)
    step = np.median(np.diff(axis))
    if width < 0.999 * step:
        raise InputError.of("nmr.narrow_bins", width=width, step=step)
    if limits is None:
        limits = (np.floor(axis[0] / width) * width, np.ceil(axis[-1] / width) * width)
    if np.shape(limits) != (2,) or not np.isfinite(limits).all():
        raise InputError.of("nmr.limits", limits=limits)
    grid = min(limits) + width * np.arange(int(np.ptp(limits) / width + 1e-6) + 1)
    means, centres = [], []
    for part in np.split(np.arange(len(axis)), np.flatnonzero(gaps(axis)) + 1):
        at = axis[part]
        cells = np.r_[at[0] - step / 2, (at[1:] + at[:-1]) / 2, at[-1] + step / 2]
        edges = grid[(grid >= cells[0] - 1e-6 * step) & (grid <= cells[-1] + 1e-6 * step)]
        areas = (np.r_[0, np.cumsum(row[part] * np.diff(cells))] for row in values)
        means.append([np.diff(np.interp(edges, cells, area)) / width for area in areas])
        centres.append(edges[:-1] + width / 2)
    if not sum(map(len, centres)):
        raise InputError.of("nmr.no_bin", width=width, low=axis[0], high=axis[-1])
    return _table(np.hstack(means), np.concatenate(centres).round(10), samples)


def exclude_regions(spectra: Any, regions: Regions, *, ppm: Any = None) -> pd.DataFrame:
    """Remove the columns within regions of the spectrum, such as those of water and urea.

    Parameters
    ----------
    spectra : DataFrame or array
    regions : list of (float, float)
        Limits in ppm, inclusive, in either order.
    ppm : array, optional
        The axis, if the column names are not it.

    Examples
    --------
    >>> exclude_regions([[1, 2, 3, 4]], [(4.5, 6)], ppm=[4, 5, 6, 7]).columns.tolist()
    [4.0, 7.0]
    """
    table, axis = as_spectra(spectra, ppm)
    kept = ~inside(axis, regions)
    return table.loc[:, kept].set_axis(pd.Index(axis[kept], name="ppm"), axis=1)


def normalise_spectra(
    spectra: Any, *, method: str = "pqn", reference: Any = None, ignore_lowest: float = 0.0
) -> pd.DataFrame:
    r"""Remove differences in dilution between samples.

    Total-area normalisation divides each spectrum :math:`z_i` by its sum. Probabilistic quotient
    normalisation then divides by :math:`\operatorname{median}_j (z_{ij} / r_j)`, the typical
    ratio to a reference spectrum :math:`r`, which a few large peaks cannot move.

    Parameters
    ----------
    spectra : DataFrame or array
    method : {"pqn", "area"}
    reference : DataFrame or array, optional
        Spectra on the same axis, such as those of the controls or of a training set. The median
        of these, each divided by its sum, is :math:`r`. By default, ``spectra``.
    ignore_lowest : float
        The share of columns, those lowest in :math:`r`, to leave out of the median because they
        hold only noise. Columns where :math:`r` is not positive are always left out.

    Examples
    --------
    >>> normalise_spectra([[1, 1, 1, 1], [1, 1, 1, 1], [2, 2, 2, 10]]).to_numpy()[2]
    array([0.25, 0.25, 0.25, 1.25])
    """
    check_choice("method", method, ("pqn", "area"))
    check_fraction("ignore_lowest", ignore_lowest)
    table = with_ids(spectra)
    values = typical = _unit_area(table, "spectra")
    if method == "pqn":
        if reference is not None:
            others = as_frame(reference, "reference")
            others = others.T if np.ndim(reference) == 1 else others
            named = is_labelled(spectra) and is_labelled(reference)
            renamed = named and not others.columns.equals(table.columns)
            if renamed or others.shape[1] != table.shape[1]:
                raise InputError.of("nmr.other_reference")
            typical = _unit_area(others, "reference")
        median = np.median(typical, axis=0)
        used = (median > 0) & (median >= np.quantile(median, ignore_lowest))
        if not used.any():
            raise InputError.of("nmr.no_median")
        quotients = median_quotients(values[:, used], median[used])
        if (quotients <= 0).any():
            raise InputError.of("nmr.no_quotient", samples=table.index[quotients <= 0])
        values = values / quotients[:, None]
    return pd.DataFrame(values, table.index, table.columns, copy=False)


def _unit_area(table: pd.DataFrame, name: str) -> np.ndarray:
    values = numbers(table, name, missing=False)
    areas = values.sum(axis=1)
    if (areas <= 0).any():
        raise InputError.of("nmr.no_area", samples=table.index[areas <= 0])
    return values / areas[:, None]
