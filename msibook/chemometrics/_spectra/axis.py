"""Spectra and their ppm axis: reading it from a table, its direction and its gaps."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from .._input.tables import as_frame, is_labelled

Regions = Sequence[tuple[float, float]]
_HEADER = re.compile(r"(?:ppm|X)?[ _]*(-?\d+(?:[.,]\d*)?(?:e[-+]?\d+)?)[ _]*(?:ppm)?", re.I)


def with_ids(spectra: Any) -> pd.DataFrame:
    """The table, with a first column of sample names, as files have, moved to the index."""
    table = as_frame(spectra, "spectra")
    first = table.iloc[:, 0]
    named = first.dtype.kind == "O" and not _HEADER.fullmatch(str(first.name).strip())
    if named and isinstance(table.index, pd.RangeIndex) and first.is_unique and table.shape[1] > 1:
        return table.set_index(first.name)
    return table


def as_spectra(spectra: Any, ppm: Any) -> tuple[pd.DataFrame, np.ndarray]:
    """The table and its strictly monotonic axis. An array without ``ppm`` is numbered from 0."""
    table = with_ids(spectra)
    if table.shape[1] < 3:
        raise InputError.of("ppm_axis.few_columns")
    if ppm is None:
        ppm = _from_headers(table.columns) if is_labelled(spectra) else range(table.shape[1])
    try:
        axis = np.asarray(ppm, float)
    except (TypeError, ValueError) as error:
        raise InputError.of("ppm_axis.not_numbers") from error
    if axis.shape != (table.shape[1],):
        raise InputError.of("ppm_axis.length", values=axis.size, columns=table.shape[1])
    wrong = ~(np.diff(axis) * np.sign(axis[-1] - axis[0]) > 0) | ~np.isfinite(axis[1:] + axis[:-1])
    if wrong.any():
        j = wrong.argmax()
        raise InputError.of("ppm_axis.unsorted", column=j, value=axis[j], next=axis[j + 1])
    return table, axis


def _from_headers(headers: pd.Index) -> Any:
    if headers.dtype.kind in "fiu":
        return headers
    found = [_HEADER.fullmatch(str(header).strip()) for header in headers]
    if not all(found):
        raise InputError.of("ppm_axis.headers", columns=headers[[match is None for match in found]])
    return [float(match[1].replace(",", ".")) for match in found if match]


def rising(ppm: np.ndarray) -> slice:
    """The slice that puts columns in ascending order."""
    return slice(None, None, 1 if ppm[-1] > ppm[0] else -1)


def gaps(ppm: np.ndarray) -> np.ndarray:
    """For each pair of neighbours, whether something was cut out between them."""
    steps = np.abs(np.diff(ppm))
    wide = steps > 1.75 * np.median(steps)
    if wide.sum() > max(20, 0.05 * len(steps)):
        warn(Finding("ppm_axis.uneven", steps=wide.sum()))
    return wide


def inside(ppm: np.ndarray, regions: Regions) -> np.ndarray:
    """Which points lie in any of the regions, whose limits may come in either order."""
    try:
        limits = np.asarray(regions, float)
    except (TypeError, ValueError):
        limits = np.full(1, np.nan)
    if limits.size and (limits.ndim > 2 or limits.shape[-1:] != (2,) or np.isnan(limits).any()):
        raise InputError.of("ppm_axis.regions", regions=regions)
    limits = np.sort(limits.reshape(-1, 2), axis=1)
    within = ((ppm >= limits[:, :1]) & (ppm <= limits[:, 1:])).any(axis=0)
    if within.all():
        raise InputError.of("ppm_axis.all_excluded", regions=regions)
    return np.asarray(within)
