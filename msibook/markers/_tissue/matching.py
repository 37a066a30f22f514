"""Matching markers to the peaks of an image by m/z."""

from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError
from ..._core.mz import parse_mz


def marker_list(markers: Any) -> pd.DataFrame:
    """``feature``, ``rank``, ``taxon`` and ``mz`` of each marker, from a search or a table."""
    table = markers if isinstance(markers, pd.DataFrame) else getattr(markers, "markers", None)
    columns = ["feature", "rank", "taxon"]
    if not isinstance(table, pd.DataFrame) or not set(columns) <= set(table.columns):
        raise InputError.of("taxon_map.type", columns=columns)
    listed = table[columns].dropna(subset=["rank", "taxon"], how="all").drop_duplicates()
    if listed.empty:
        raise InputError.of("taxon_map.no_markers")
    if len(gaps := listed.index[listed.isna().any(axis=1)]):
        raise InputError.of("taxon_map.gap", row=gaps[0])
    mz = [parse_mz(name) for name in listed["feature"]]
    if unread := [name for name, value in zip(listed["feature"], mz, strict=True) if not value]:
        raise InputError.of("taxon_map.marker_names", names=unread)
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
    if not (matches["status"] == "matched").any():
        closest = matches.loc[matches["error_ppm"].abs().idxmin()]
        raise InputError.of("taxon_map.no_match", ppm=ppm, **closest)
    return matches


def _peaks(data: Any) -> tuple[list[Any], np.ndarray]:
    names = list(data.columns if isinstance(data, pd.DataFrame) else data.var_names)
    mz = np.array([parse_mz(name) for name in names], float)
    if not isinstance(data, pd.DataFrame) and "mz" in data.var:
        stored = pd.to_numeric(data.var["mz"], errors="coerce").to_numpy(float, na_value=np.nan)
        mz = np.where(np.isnan(stored), mz, stored)
    known = np.flatnonzero(~np.isnan(mz))
    if not len(known):
        raise InputError.of("taxon_map.peak_names", names=names)
    return [names[i] for i in known], mz[known]
