"""Features as m/z values: the user's list, their names and their windows."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.frame import MICRONS
from ..._core.mz import parse_mz
from .._tables.labels import unique_names


def listed_masses(mz: Any) -> np.ndarray:
    """The values of the option ``mz``, in the order given."""
    if isinstance(mz, pd.DataFrame):
        if "mz" not in mz.columns:
            raise InputError.of("windows.no_mz_column", columns=mz.columns)
        mz = mz["mz"]
    items = list(mz) if np.iterable(mz) and not isinstance(mz, str) else [mz]
    if not items:
        raise InputError.of("windows.no_mz")
    if wrong := [item for item in items if not parse_mz(item)]:
        raise InputError.of("windows.not_mz", wrong=wrong)
    masses = np.array([parse_mz(item) for item in items], float)
    if repeats := masses[pd.Index(masses).duplicated()].tolist():
        raise InputError.of("windows.repeated_mz", mz=repeats)
    return masses


def requested(mz: Any, ppm: float) -> pd.DataFrame:
    """The user's m/z list as a table of features."""
    masses = listed_masses(mz)
    ordered = np.sort(masses)
    if (close := np.diff(ordered) < ppm * 1e-6 * (ordered[1:] + ordered[:-1])).any():
        low, high = ordered[close.argmax() :][:2]
        warn(Finding("windows.overlap", count=close.sum(), ppm=ppm, low=low, high=high))
    return pd.DataFrame({"mz": masses}, index=mz_names(masses, decimals=8))


def mz_names(masses: np.ndarray, decimals: int = 4) -> pd.Index:
    """Each m/z as text, with more decimals wherever two would share a name."""
    names = np.empty(len(masses), object)
    clash = np.ones(len(masses), bool)
    for digits in range(decimals, max(decimals, 8) + 1):
        names[clash] = [np.format_float_positional(m, digits, trim="0") for m in masses[clash]]
        clash = pd.Index(names).duplicated(keep=False)
    return unique_names(list(names))


def window_edges(masses: np.ndarray, ppm: float) -> np.ndarray:
    """Lower and upper limits in turn, such that one search on the left includes both ends."""
    upper = np.nextafter(masses * (1 + ppm * 1e-6), np.inf)
    return np.column_stack([masses * (1 - ppm * 1e-6), upper]).ravel()


def feature_masses(image: AnnData) -> np.ndarray:
    """The m/z of each feature; NaN where it has none."""
    if "mz" in image.var.columns:
        return pd.to_numeric(image.var["mz"], errors="coerce").to_numpy(float, na_value=np.nan)
    return np.full(image.n_vars, np.nan)


def with_features(image: AnnData, values: np.ndarray, var: pd.DataFrame) -> AnnData:
    """The same pixels with other features."""
    places = {MICRONS: image.obsm[MICRONS]} if MICRONS in image.obsm else None
    return AnnData(values, obs=image.obs.copy(), var=var, uns=dict(image.uns), obsm=places)
