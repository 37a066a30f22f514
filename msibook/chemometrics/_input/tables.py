"""Turning what users pass into labelled tables of numbers whose rows are the same samples."""

from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.findings import Finding


def is_labelled(data: Any) -> bool:
    return isinstance(data, pd.DataFrame | pd.Series) or hasattr(data, "to_df")


def as_frame(data: Any, name: str) -> pd.DataFrame:
    """A DataFrame, Series, AnnData or array as a DataFrame, sharing its memory if it can."""
    if isinstance(data, pd.DataFrame):
        frame = data
    elif isinstance(data, pd.Series):
        frame = data.to_frame(name if data.name is None else data.name)
    elif hasattr(data, "to_df"):
        frame = data.to_df()
    else:
        try:
            frame = pd.DataFrame(data, copy=False).infer_objects()
        except (TypeError, ValueError) as error:
            raise InputError.of("sample_table.not_a_table", name=name) from error
        if frame.shape[1] == 1:
            frame.columns = pd.Index([name])
    if frame.empty:
        raise InputError.of("sample_table.empty", name=name)
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()].unique()
        raise InputError.of("sample_table.repeated_columns", name=name, columns=twice)
    return frame


def align(**tables: Any) -> list[Any]:
    """The tables as DataFrames with one index: by id if they have ids, otherwise by position.

    The order is that of the first table. A table that is None stays None.
    """
    frames = {name: as_frame(data, name) for name, data in tables.items() if data is not None}
    labelled = [name for name in frames if is_labelled(tables[name])]
    lead = next(iter(labelled or frames))
    ids = frames[lead].index
    reordered = [name for name in labelled if not frames[name].index.equals(ids)]
    for name in reordered:
        _check_ids(lead, ids, name, frames[name].index)
        _check_ids(name, frames[name].index, lead, ids)
        frames[name] = frames[name].loc[ids]
    for name in (name for name in frames if name not in labelled):
        if (rows := len(frames[name])) != len(ids):
            raise InputError.of("sample_table.rows", name=name, rows=rows, lead=lead, ids=len(ids))
        if reordered:
            raise InputError.of("sample_table.no_ids", name=name, lead=lead, other=reordered[0])
        frames[name] = frames[name].set_axis(ids)
    return [frames.get(name) for name in tables]


def _check_ids(name: str, ids: pd.Index, other: str, others: pd.Index) -> None:
    if len(twice := ids[ids.duplicated()].unique()):
        raise InputError.of("sample_table.repeated_ids", name=name, ids=twice, other=other)
    if len(absent := ids[~ids.isin(others)]):
        raise InputError.of(
            "sample_table.absent_ids", name=name, ids=absent, other=other, first=others[:3]
        )


def _numeric(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """The table with every column numeric."""
    if all(kind.kind in "fiub" for kind in set(frame.dtypes)):
        return frame
    frame = frame.copy()
    for column in frame.columns[[kind.kind not in "fiub" for kind in frame.dtypes]]:
        values = frame[column].astype(object)
        ranked = isinstance(frame[column].dtype, pd.CategoricalDtype) and values.nunique() > 2
        frame[column] = pd.to_numeric(values, errors="coerce")
        bad = (frame[column].isna() & values.notna()).to_numpy()
        if bad.any() or frame[column].dtype.kind == "c":
            sample, value = frame.index[bad.argmax()], values.iloc[bad.argmax()]
            raise InputError.of(
                "sample_table.text", name=name, column=column, sample=sample, value=value
            )
        if ranked:
            warn(Finding("sample_table.categorical", name=name, column=column))
    return frame


def numbers(frame: pd.DataFrame, name: str, *, missing: bool = True) -> np.ndarray:
    """The values as floats, which may be a view; never infinite, and NaN only if allowed."""
    frame = _numeric(frame, name)
    native = all(isinstance(kind, np.dtype) for kind in set(frame.dtypes))
    values = frame.to_numpy(float) if native else frame.to_numpy(float, na_value=np.nan)
    bad = np.isinf(values) if missing else ~np.isfinite(values)
    if bad.any():
        i, j = np.unravel_index(bad.argmax(), bad.shape)
        kind = "sample_table.infinite" if np.isinf(values[i, j]) else "sample_table.missing"
        raise InputError.of(
            kind, name=name, sample=frame.index[i], column=frame.columns[j], count=bad.sum()
        )
    return values


def refuse_blank_columns(frame: pd.DataFrame, values: np.ndarray, name: str) -> None:
    if (blank := np.isnan(values).all(axis=0)).any():
        raise InputError.of("sample_table.blank_columns", name=name, columns=frame.columns[blank])


def refuse_blank_samples(frame: pd.DataFrame, values: np.ndarray, name: str) -> None:
    if (blank := np.isnan(values).all(axis=1)).any():
        raise InputError.of("sample_table.blank_samples", name=name, samples=frame.index[blank])


def single(frame: pd.DataFrame, name: str) -> pd.Series:
    """The only column of a table, with nothing missing."""
    if frame.shape[1] != 1:
        raise InputError.of("sample_table.not_one_column", name=name, count=frame.shape[1])
    column = frame.iloc[:, 0]
    if column.isna().any():
        raise InputError.of("sample_table.gaps", name=name, samples=column.index[column.isna()])
    return column
