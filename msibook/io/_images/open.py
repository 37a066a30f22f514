"""Telling formats apart, and bringing any number of images onto one list of features."""

from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ..._core.errors import InputError, warn
from ..._core.numbers import listing
from ..._core.pixels import in_any_case
from .._guard import check_shape, existing
from .._tables.cells import Reading
from .exports import read_export, read_scils
from .features import feature_masses, match_masses, mz_names, requested, sum_columns
from .hdf5 import read_hdf5, read_visium, refuse_layer
from .imzml import Spectra, share_axis
from .peaks import find_peaks
from .reduce import is_peak_table, read_peak_table, sum_windows
from .units import carry_unit

Source: TypeAlias = Spectra | AnnData

_VENDOR = (".raw", ".d", ".mis", ".slx", ".sbd", ".wiff", ".imdx", ".mzml", ".mzxml")
_HDF5 = (".h5", ".h5ad", ".hdf5")
_CODE = (".pkl", ".pickle", ".joblib", ".rds", ".rdata", ".rda", ".mat", ".npy", ".npz")


def open_image(path: Any, reading: Reading, *, spots: Any, z: Any, ignore_uuid: bool) -> Source:
    """Spectra still to be reduced, or an image that already has features."""
    file = existing(path, folder=True)
    suffix = file.suffix.lower()
    if suffix in _VENDOR + _CODE:
        origin = "the instrument's software" if suffix in _VENDOR else "the program that wrote it"
        raise InputError(f"{file}: {suffix} is not read. Export imzML or a table from {origin}.")
    if spots is not None and (file.is_dir() or suffix in (".imzml", ".ibd", *_HDF5)):
        raise InputError(f"{file} has its own coordinates. spots= is for SCiLS pairs only.")
    if file.is_dir() or suffix not in _HDF5:
        refuse_layer(file, reading)
    if suffix in (".imzml", ".ibd"):
        return Spectra(file, z=z, ignore_uuid=ignore_uuid)
    if file.is_dir():
        image = read_visium(file)
    elif suffix in _HDF5:
        image = read_hdf5(file, reading)
    elif spots is not None:
        image = read_scils(file, existing(spots), reading)
    else:
        image = read_export(file, reading)
    if z is None or z == "all":
        return image
    column = in_any_case(image.obs.columns, "z")
    if column is None or not (image.obs[column] == z).any():
        raise InputError(f"{file} has no pixel with z = {z!r}. Leave z out.")
    return image[(image.obs[column] == z).to_numpy()].copy()


def shared_features(paths: list[Path], sources: list[Source], mz: Any, ppm: float) -> list[AnnData]:
    """The images, all with the same features in the same order."""
    spectra = [source for source in sources if isinstance(source, Spectra)]
    whole = "The study" if len(paths) > 1 else paths[0]
    if mz is not None:
        var = requested(mz, ppm)
    elif not all(map(is_peak_table, spectra)):
        var = find_peaks(spectra, ppm)[["mz"]]
        if len(spectra) < len(sources):
            warn(
                f"The features are the peaks of the {len(spectra)} imzML file(s); other columns "
                "of the tables were left out. To choose the features, give mz=."
            )
    else:
        widest = max(len(s.axis) if isinstance(s, Spectra) else 0 for s in sources)  # type: ignore[arg-type]
        check_shape(whole, sum(map(len, spectra)), widest)
        tables = [read_peak_table(s) if isinstance(s, Spectra) else s for s in sources]
        return _match(paths, tables, ppm)
    check_shape(whole, sum(map(len, sources)), len(var))
    images, one_axis = [], share_axis(spectra)
    for path, source in zip(paths, sources, strict=True):
        if isinstance(source, Spectra):
            images.append(sum_windows(source, var, ppm, strict=mz is not None, one_axis=one_axis))
        else:
            images.append(carry_unit(source, sum_columns(path, source, var, ppm)))
    measured = np.array([image.var.pop("measured") for image in images])
    if mz is not None and not measured.any(axis=0).all():
        spacing = max((file.spacing for file in spectra), default=0)
        raise InputError(
            f"There is no data point within {ppm:g} ppm of m/z "
            f"{listing(var.index[~measured.any(axis=0)])} in {listing(paths, 3)}. "
            + (f"The points are about {spacing:.3g} ppm apart. " if spacing else "")
            + "Check the value, widen ppm=, or leave it out."
        )
    _warn_missing(paths, var.index, measured)
    _compare_points(sources, images, var.index)
    for image in images:
        image.uns.setdefault("ppm", ppm)
    return images


def _compare_points(sources: list[Source], images: list[AnnData], names: pd.Index) -> None:
    """A sum over a profile grows with its number of points, which may differ between files."""
    points = [image.var.pop("points") if "points" in image.var else None for image in images]
    counts = [
        count
        for source, count in zip(sources, points, strict=True)
        if isinstance(source, Spectra) and source.spacing
    ]
    if len(counts) > 1:
        table = pd.DataFrame(counts).replace(0, np.nan)
        if (uneven := (table.max() > 1.2 * table.min()).to_numpy()).any():
            warn(
                f"{uneven.sum()} window(s) hold more points of the profile in some files than in "
                f"others, which alone changes their sums: m/z {listing(names[uneven])}. "
                "Widen ppm to cover each peak, or export all files on one m/z axis."
            )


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
        raise InputError(
            f"No feature occurs in more than one of {listing(paths, 3)}, by name or within "
            f"{ppm:g} ppm. Widen ppm, or export all files with one peak list."
        )
    _warn_missing(paths, var.index, measured)
    if not measured.all():
        check_shape("The study", sum(map(len, images)), len(var))
    aligned = []
    for image, place in zip(images, places, strict=True):
        if len(place) == len(var):
            values = image.X[:, np.argsort(place)]
        else:
            values = np.full((image.n_obs, len(var)), np.nan)
            values[:, place] = image.X.toarray() if sparse.issparse(image.X) else image.X
        widened = AnnData(values, obs=image.obs, var=var, uns=dict(image.uns))
        aligned.append(carry_unit(image, widened))
    return aligned


def _warn_missing(paths: list[Path], names: pd.Index, measured: np.ndarray) -> None:
    for path, found in zip(paths, measured, strict=True):
        if not found.all():
            warn(
                f"{path} has no measurement of {(~found).sum()} of the study's {len(names)} "
                f"features ({listing(names[~found], 4)}). They are missing there, not zero."
            )


def with_spatial(image: AnnData) -> AnnData:
    """Also keep the coordinates where scanpy and squidpy look for them."""
    if "spatial" not in image.obsm:
        image.obsm["spatial"] = image.obs[["x", "y"]].to_numpy(float)
    return image
