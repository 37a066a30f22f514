"""Picking peaks on the mean spectrum of one imzML file or of many."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from ..._core.errors import InputError, check_count, check_fraction, check_positive, warn
from ..._core.findings import Finding
from .._guard import FilePath, existing
from .._tables.names import as_paths
from .features import mz_names, window_edges
from .imzml import HIGHEST_MZ, IMZML, Spectra, check_levels, share_axis
from .reading import ImageReading, without_shadows

_SEGMENT = 400  # points over which the noise is taken to be constant
_FAINTEST = 1e-4  # of the tallest peak; matters where the noise has been set to zero
_SMOOTHING = 2.0  # bins in the standard deviation of the Gaussian that smooths them
_PAD = 9  # empty bins at each end, for that Gaussian to fade in


class _Mean(NamedTuple):
    mz: np.ndarray
    intensity: np.ndarray
    stride: int = 1  # bins that were smoothed together, and so are not independent
    binned: np.ndarray | None = None  # intensity, intensity times m/z and peaks a pixel, by bin


def mean_spectrum(
    paths: FilePath | Iterable[FilePath],
    *,
    ppm: float = 10,
    polarity: str | None = None,
    ms_level: int | None = None,
    ignore_uuid: bool = False,
) -> pd.DataFrame:
    """The mean spectrum of all pixels of one or more imzML files.

    Spectra that share their m/z values are averaged point by point. Otherwise the points are
    gathered in narrow bins and smoothed over half of ``ppm``, or over the distance between
    the points of a profile spectrum if that is wider.

    Parameters
    ----------
    paths : path or list of paths
        The imzML files. Every ``z`` is included.
    ppm : float
        The m/z tolerance, in parts per million.
    polarity, ms_level, ignore_uuid
        As in `read_image`.

    Returns
    -------
    DataFrame
        ``mz`` and ``intensity``.
    """
    mean = _mean(_open(paths, ImageReading.among(locals(), z="all")), ppm)
    # The inside of a run of zeros says nothing that its ends do not.
    keep = scipy.ndimage.binary_dilation(mean.intensity != 0) | (mean.binned is None)
    return pd.DataFrame({"mz": mean.mz[keep], "intensity": mean.intensity[keep]})


def pick_peaks(
    paths: FilePath | Iterable[FilePath],
    *,
    ppm: float = 10,
    snr: float = 5,
    min_frequency: float = 0.01,
    max_peaks: int = 2000,
    polarity: str | None = None,
    ms_level: int | None = None,
    ignore_uuid: bool = False,
) -> pd.DataFrame:
    """Pick peaks on the mean spectrum of one or more imzML files.

    `read_image` and `read_study` do this, with these defaults, when no m/z list is given. To
    change a setting, or to choose among the peaks, pass this table to them as ``mz``.

    Parameters
    ----------
    paths : path or list of paths
        The imzML files of a study.
    ppm : float
        The m/z tolerance, in parts per million. Of two peaks closer than this, the taller is kept.
    snr : float
        For profile spectra: how many standard deviations of the local noise a peak must rise
        above the local median and above the valleys beside it.
    min_frequency : float
        For centroided spectra: the share of one file's pixels in which a peak must occur.
    max_peaks : int
        Keep at most this many, the tallest; a warning says if more were found.
    polarity, ms_level, ignore_uuid
        As in `read_image`.

    Returns
    -------
    DataFrame
        A row for each peak: ``mz`` and its ``height`` in the mean spectrum; for profile spectra
        ``half_width_ppm``, its half width at half height, which is a good choice of ``ppm``; for
        centroids ``frequency``, its occurrences per pixel in the file that has most.

    Examples
    --------
    >>> import tempfile
    >>> from msibook.io import simulate_files
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sheet = simulate_files(folder, subjects=1, side=8, seed=0)
    ...     peaks = pick_peaks(sheet.parent.glob("*.imzML"))
    >>> peaks["mz"].round(1).tolist()
    [703.6, 712.1, 725.6, 734.6, 756.6, 760.6, 782.6, 798.5]
    """
    check_positive("snr", snr)
    check_fraction("min_frequency", min_frequency)
    check_count("max_peaks", max_peaks)
    files = _open(paths, ImageReading.among(locals(), z="all"))
    return find_peaks(files, ppm, snr, min_frequency, max_peaks)


def _open(paths: FilePath | Iterable[FilePath], reading: ImageReading) -> list[Spectra]:
    files = [existing(path) for path in without_shadows(as_paths(paths))]
    if others := [file for file in files if file.suffix.lower() not in IMZML]:
        raise InputError.of("peak_picking.not_imzml", paths=others)
    spectra = [Spectra(file, reading) for file in files]
    check_levels(spectra)
    if len(signs := {own.polarity: own.path for own in spectra if own.polarity}) > 1:
        raise InputError.of("peak_picking.polarities", **signs)
    return spectra


def find_peaks(
    files: list[Spectra], ppm: float, snr: float = 5, min_frequency: float = 0.01, most: int = 2000
) -> pd.DataFrame:
    paths = [file.path for file in files]
    profile = [file.spacing > 0 for file in files]
    if any(profile) and not all(profile):
        one, other = paths[profile.index(True)], paths[profile.index(False)]
        raise InputError.of("peak_picking.mixed", profile=one, centroids=other)
    mean = _mean(files, ppm)
    peaks = _profile_peaks(mean, snr) if profile[0] else _centroid_peaks(mean, ppm, min_frequency)
    peaks = peaks[_apart(peaks["mz"].to_numpy(), peaks["height"].to_numpy(), ppm)]
    if peaks.empty:
        raise InputError.of("peak_picking.none", paths=paths)
    if len(peaks) > most:
        warn(Finding("peak_picking.too_many", count=len(peaks), paths=paths, most=most))
        peaks = peaks.nlargest(most, "height").sort_values("mz")
    return peaks.set_axis(mz_names(peaks["mz"].to_numpy()))


def _mean(files: list[Spectra], ppm: float) -> _Mean:
    pixels, axis = sum(map(len, files)), files[0].axis
    if axis is not None and share_axis(files) and files[0].spacing:
        return _Mean(axis, sum(_axis_sums(file)[0] for file in files) / pixels)  # type: ignore[arg-type]
    # Bins are of equal width in log m/z. Untouched zeros cost no memory, so they span every m/z.
    width = max(ppm / 2, *(file.spacing for file in files), 1.0) / 2 * 1e-6
    sums = np.zeros((4, int(np.log(HIGHEST_MZ) / width) + 2 * _PAD + 2))
    weight, moment, frequency, in_file = sums
    tolerance = np.ones(2 * round(ppm * 1e-6 / width) + 1)
    first, last = len(weight), 0
    with np.errstate(invalid="ignore", over="ignore"):
        for file in files:
            for mz, intensity, present in _points(file):
                if len(mz):
                    bins = (np.log(np.maximum(mz, 1)) / width).astype(np.int64) + _PAD
                    first, last = min(first, bins[0]), max(last, bins[-1])
                    np.add.at(weight, bins, intensity)
                    np.add.at(moment, bins, intensity * mz)
                    np.add.at(in_file, bins, present / len(file))
            used = slice(first - _PAD, last + _PAD + 1)
            if first <= last:  # keep the highest frequency that any one file has
                within = scipy.ndimage.convolve1d(in_file[used], tolerance)
                frequency[used] = np.maximum(frequency[used], within)
                in_file[used] = 0
    if first > last:
        raise InputError.of("peak_picking.empty", paths=[file.path for file in files])
    binned = sums[:3, used] / np.array([[pixels], [pixels], [1]])
    mz = np.exp((np.arange(used.start, used.stop) - _PAD + 0.5) * width)
    # Scaled so that a lone centroid, or a point of a smooth profile, keeps its height.
    scale = files[0].spacing * 1e-6 / width or _SMOOTHING * np.sqrt(2 * np.pi)
    smooth = scipy.ndimage.gaussian_filter1d(binned[0], _SMOOTHING) * scale
    return _Mean(mz, smooth, round(3 * _SMOOTHING), binned)


def _axis_sums(file: Spectra) -> tuple[np.ndarray, np.ndarray]:
    """Over the pixels of a file with one axis: the sum at each point, and how many are positive."""
    sums = np.zeros((2, len(file.axis) + 1))  # type: ignore[arg-type]
    with np.errstate(invalid="ignore", over="ignore"):
        for _, _, block in file.blocks():
            sums[0] += _finite(block).sum(axis=0)
            if not file.spacing:
                sums[1] += (block > 0).sum(axis=0)
    return _finite(sums[0, :-1]), sums[1, :-1]


def _points(file: Spectra) -> Iterable[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    if file.axis is not None:
        yield file.axis, *_axis_sums(file)
    else:
        for _, axes, block in file.blocks():
            for mz, line in zip(axes, _finite(block), strict=True):
                yield mz, line[: len(mz)], line[: len(mz)] > 0


def _finite(values: np.ndarray) -> np.ndarray:
    return values if np.isfinite(values.sum()) else np.nan_to_num(values, posinf=0, neginf=0)


def _profile_peaks(mean: _Mean, snr: float) -> pd.DataFrame:
    y, length = mean.intensity, _SEGMENT * mean.stride
    segments = np.array_split(y, max(1, len(y) // length))
    centres = np.cumsum([len(part) for part in segments]) - len(segments[0]) / 2
    medians = [np.median(part) for part in segments]
    spreads = [1.4826 * np.median(np.abs(p - m)) for p, m in zip(segments, medians, strict=True)]
    tops, found = scipy.signal.find_peaks(y, prominence=0, wlen=length + 1)
    rise = y[tops] - np.interp(tops, centres, medians)
    noise = np.interp(tops, centres, spreads)
    least = np.maximum(snr * noise, _FAINTEST * y.max())
    # Noise on the flank of a tall peak makes small maxima of its own.
    good = (rise > least) & (found["prominences"] > np.maximum(least, 0.1 * rise))
    bases = (rise[good], found["left_bases"][good], found["right_bases"][good])
    tops = tops[good]
    _, _, left, right = scipy.signal.peak_widths(y, tops, prominence_data=bases)
    left, right = (np.interp(side, np.arange(len(y)), mean.mz) for side in (left, right))
    half_width = (right - left) / 2 / mean.mz[tops] * 1e6
    return pd.DataFrame({"mz": mean.mz[tops], "height": y[tops], "half_width_ppm": half_width})


def _centroid_peaks(mean: _Mean, ppm: float, min_frequency: float) -> pd.DataFrame:
    assert mean.binned is not None
    weight, moment, frequency = mean.binned
    tops = scipy.signal.find_peaks(mean.intensity, height=np.finfo(float).tiny)[0]
    tops = tops[frequency[tops] >= min_frequency * (1 - 1e-9)]
    bounds = np.searchsorted(mean.mz, window_edges(mean.mz[tops], max(ppm, 2.0)))
    height, total = (np.add.reduceat(np.append(v, 0), bounds)[::2] for v in (weight, moment))
    with np.errstate(invalid="ignore", divide="ignore"):
        peaks = pd.DataFrame({"mz": total / height, "height": height, "frequency": frequency[tops]})
    return peaks[(peaks["height"] > 0) & peaks["mz"].between(0, HIGHEST_MZ)].sort_values("mz")


def _apart(mz: np.ndarray, height: np.ndarray, ppm: float) -> np.ndarray:
    """Which peaks have no taller one within the tolerance."""
    bounds = np.searchsorted(mz, window_edges(mz, ppm)).reshape(-1, 2)
    keep = np.ones(len(mz), bool)
    crowded = np.flatnonzero(bounds[:, 1] - bounds[:, 0] > 1)
    for at in crowded[np.argsort(-height[crowded], kind="stable")]:
        if keep[at]:
            keep[slice(*bounds[at])] = False
            keep[at] = True
    return keep
