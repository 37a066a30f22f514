"""Bringing any number of images onto one list of features."""

from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from .._guard import check_shape
from .features import feature_masses, mz_names, own_widths, tolerances, with_features
from .imzml import Spectra, check_levels, share_axis
from .peaks import find_peaks
from .reduce import read_peak_table, sum_columns, sum_windows

Run: TypeAlias = Spectra | AnnData  # one acquisition: its spectra, or features made from them

_UNEVEN = 1.2  # the most points in a window over the fewest; beyond this, sums differ visibly


def shared_features(
    paths: list[Path], runs: list[Run], wanted: pd.DataFrame | None, ppm: float
) -> list[AnnData]:
    """The images, all with the same features in the same order: any that are ``wanted``."""
    spectra = [run for run in runs if isinstance(run, Spectra)]
    check_levels(spectra)
    whole = Finding("image.the_study") if len(paths) > 1 else paths[0]
    listed = wanted is not None
    peak_lists = [] if listed else [file.peak_list for file in spectra]
    if wanted is not None:
        var = wanted
    elif any(peaks is None for peaks in peak_lists):
        var = find_peaks(spectra, ppm)[["mz"]]
        if len(spectra) < len(runs):
            warn(Finding("windows.peaks_of_spectra", files=len(spectra)))
    else:
        widest = max((len(peaks) for peaks in peak_lists if peaks is not None), default=0)
        check_shape(whole, sum(map(len, spectra)), widest)
        tables = [read_peak_table(run) if isinstance(run, Spectra) else run for run in runs]
        return _match(paths, tables, ppm)
    check_shape(whole, sum(map(len, runs)), len(var))
    images, one_axis = [], share_axis(spectra)
    for path, run in zip(paths, runs, strict=True):
        if isinstance(run, Spectra):
            images.append(sum_windows(run, var, ppm, strict=listed, one_axis=one_axis))
        else:
            images.append(sum_columns(path, run, var, ppm))
        if "ppm" not in var:
            images[-1].uns.setdefault("ppm", ppm)
    measured = np.array([image.var.pop("measured") for image in images])
    if listed and (empty := var.index[~measured.any(axis=0)].tolist()):
        spacing = max((file.spacing for file in spectra), default=0)
        hint = Finding("windows.spacing", spacing=spacing) if spacing else ""
        sizes = {"ppm": tolerances(var.loc[empty], ppm).max(), "own": own_widths(var)}
        raise InputError.of("windows.empty", mz=empty, paths=paths, spacing=hint, **sizes)
    _warn_missing(paths, var.index, measured)
    # A sum over a profile grows with its number of points, which may differ between files.
    points = pd.DataFrame([image.var.pop("points") for image in images if "points" in image.var])
    if (uneven := points.max() > _UNEVEN * points[points > 0].min()).any():
        warn(Finding("windows.uneven", count=uneven.sum(), mz=uneven.index[uneven]))
    return images


def _match(paths: list[Path], images: list[AnnData], ppm: float) -> list[AnnData]:
    """Line up ready-made features: by name if the names agree or are not m/z, else by m/z."""
    names = images[0].var_names
    if all(image.var_names.equals(names) for image in images):
        return images
    masses = [feature_masses(image) for image in images]
    same = all(set(image.var_names) == set(names) for image in images)
    if same or any(np.isnan(own).any() for own in masses):
        var = pd.concat([image.var for image in images])
        var = var[~var.index.duplicated()]
        places = [var.index.get_indexer(image.var_names) for image in images]
    else:
        centres, places = match_masses(masses, ppm)
        described = pd.concat([i.var.set_axis(at) for i, at in zip(images, places, strict=True)])
        var = described[~described.index.duplicated()].sort_index().assign(mz=centres)
        var = var.set_axis(mz_names(centres))
    measured = np.array([np.isin(np.arange(len(var)), place) for place in places])
    if not (measured.sum(axis=0) > 1).any():
        raise InputError.of("windows.nothing_shared", paths=paths, ppm=ppm)
    _warn_missing(paths, var.index, measured)
    if not measured.all():
        check_shape(Finding("image.the_study"), sum(map(len, images)), len(var))
    aligned = []
    for image, place in zip(images, places, strict=True):
        if len(place) == len(var):
            values = image.X[:, np.argsort(place)]
        else:
            values = np.full((image.n_obs, len(var)), np.nan)
            values[:, place] = image.X.toarray() if sparse.issparse(image.X) else image.X
        aligned.append(with_features(image, values, var))
    return aligned


def _warn_missing(paths: list[Path], names: pd.Index, measured: np.ndarray) -> None:
    for path, found in zip(paths, measured, strict=True):
        if lost := names[~found].tolist():
            warn(Finding("windows.missing", path=path, count=len(lost), of=len(names), mz=lost))


def match_masses(lists: list[np.ndarray], ppm: float) -> tuple[np.ndarray, list[np.ndarray]]:
    """One ascending m/z list, and where each value of each list went.

    Values are one feature if neighbours are within ``ppm``, all are within ``ppm`` of their mean
    and no two come from one list. A group that fails is cut at its widest gap.
    """
    masses = np.concatenate(lists)
    owner = np.repeat(np.arange(len(lists)), [len(own) for own in lists])
    # Equal m/z within a list (isomers, drift times) pair off in their order.
    repeat = pd.DataFrame({"owner": owner, "mz": masses}).groupby(["owner", "mz"]).cumcount()
    order = np.lexsort((masses, repeat.to_numpy()))
    gaps = np.diff(masses[order]) / masses[order][1:] * 1e6
    cuts = (gaps > ppm) | (np.diff(repeat.to_numpy()[order]) > 0)
    waiting, groups = np.split(order, np.flatnonzero(cuts) + 1), []
    while waiting:
        group = waiting.pop()
        values = masses[group]
        tight = np.abs(values / values.mean() - 1).max() <= ppm * 1e-6
        if len(group) == 1 or (tight and len(set(owner[group])) == len(group)):
            groups.append(group)
        else:
            waiting += np.split(group, [np.argmax(np.diff(values)) + 1])
    # Written so that the mean of equal values is exactly that value.
    centres = np.array([masses[g[0]] + (masses[g] - masses[g[0]]).mean() for g in groups])
    ranking = np.lexsort(([repeat[group[0]] for group in groups], centres))
    place = np.empty(len(masses), np.int64)
    for rank, number in enumerate(ranking):
        place[groups[number]] = rank
    return centres[ranking], np.split(place, np.cumsum([len(own) for own in lists])[:-1])
