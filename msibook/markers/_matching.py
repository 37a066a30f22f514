"""Matching markers to the peaks of an image by m/z."""

from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import InputError
from .._core.mz import parse_mz
from .._core.numbers import listing
from ._markers import TaxonMarkers


def marker_list(markers: Any) -> pd.DataFrame:
    """``feature``, ``rank``, ``taxon`` and ``mz`` of each marker."""
    table = markers.table if isinstance(markers, TaxonMarkers) else markers
    columns = ["feature", "rank", "taxon"]
    if not isinstance(table, pd.DataFrame) or not set(columns) <= set(table.columns):
        raise InputError(
            "markers must be the result of taxon_markers, or a DataFrame with the columns "
            f"{listing(columns)}."
        )
    listed = table[columns].dropna(subset=["rank", "taxon"], how="all").drop_duplicates()
    if listed.empty:
        raise InputError("There are no markers to look for: no feature marks a taxon.")
    if len(gaps := listed.index[listed.isna().any(axis=1)]):
        raise InputError(f"The marker in row {gaps[0]} lacks its feature, rank or taxon.")
    mz = [parse_mz(name) for name in listed["feature"]]
    if unread := [name for name, value in zip(listed["feature"], mz, strict=True) if not value]:
        raise InputError(
            f"Marker {listing(unread)} is not named by an m/z. Name features like '734.545'."
        )
    return listed.assign(mz=mz).reset_index(drop=True)


def match_peaks(listed: pd.DataFrame, data: Any, ppm: float) -> pd.DataFrame:
    """Give each marker the image's nearest ``peak``, its ``error_ppm`` and a ``status``."""
    names, mz = _peaks(data)
    nearest = [int(np.argmin(np.abs(mz - own))) for own in listed["mz"]]
    matches = listed.assign(
        peak=pd.Series([names[i] for i in nearest], dtype=object),
        error_ppm=1e6 * (mz[nearest] / listed["mz"] - 1),
    )
    close = matches[matches["error_ppm"].abs() <= ppm + 1e-9]
    close = close.sort_values("error_ppm", key=np.abs, kind="stable")
    repeated = close.duplicated(["peak", "rank", "taxon"])
    claims = close.loc[~repeated, "peak"]
    shared = close["peak"].isin(claims[claims.duplicated()])

    matches["status"] = "no peak"
    matches.loc[close.index, "status"] = np.select(
        [shared, repeated], ["ambiguous", "duplicate"], "matched"
    )
    matches["peak"] = matches["peak"].where(matches["status"] != "no peak", None)
    return matches


def _peaks(data: Any) -> tuple[list[Any], np.ndarray]:
    names = list(data.columns if isinstance(data, pd.DataFrame) else data.var_names)
    mz = np.array([parse_mz(name) for name in names], float)
    if not isinstance(data, pd.DataFrame) and "mz" in data.var:
        stored = pd.to_numeric(data.var["mz"], errors="coerce").to_numpy(float, na_value=np.nan)
        mz = np.where(np.isnan(stored), mz, stored)
    known = np.flatnonzero(~np.isnan(mz))
    if not len(known):
        raise InputError(
            f"No feature of the image is named by an m/z; they are {listing(names)}. "
            "Name them like '734.545'."
        )
    return [names[i] for i in known], mz[known]
