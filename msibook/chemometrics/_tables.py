"""Turning what users pass into labelled tables of numbers whose rows are the same samples."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import InputError, InputWarning
from .._core.numbers import listing


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)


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
            raise InputError(f"{name} must be a table with a row for each sample.") from error
        if frame.shape[1] == 1:
            frame.columns = pd.Index([name])
    if frame.empty:
        raise InputError(f"{name} is empty. Give a row for each sample and at least one column.")
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()].unique()
        raise InputError(f"{name} has more than one column named {listing(twice)}. Rename them.")
    return frame


def align(**tables: Any) -> list[Any]:
    """The tables as DataFrames with one index: by id if they have ids, otherwise by position.

    The order is that of the first table. A table that is None stays None.
    """
    frames = {name: as_frame(data, name) for name, data in tables.items() if data is not None}
    first = next(iter(frames))
    labelled = [name for name in frames if is_labelled(tables[name])]
    lead = labelled[0] if labelled else first
    ids = frames[lead].index
    reordered = [name for name in labelled if not frames[name].index.equals(ids)]
    for name in reordered:
        _check_ids({lead: ids, name: frames[name].index})
        frames[name] = frames[name].loc[ids]
    for name in (name for name in frames if name not in labelled):
        if len(frames[name]) != len(ids):
            raise InputError(
                f"{name} has {len(frames[name])} rows but {lead} has {len(ids)}. "
                "Give one row for each sample in both."
            )
        if reordered:
            raise InputError(
                f"{lead} and {reordered[0]} list the samples in different orders, and {name} has "
                f"no ids to say which it follows. Give {name} as a Series or DataFrame with ids."
            )
        frames[name] = frames[name].set_axis(ids)
    return [frames.get(name) for name in tables]


def _check_ids(pair: dict[str, pd.Index]) -> None:
    for (name, ids), (other, others) in zip(pair.items(), reversed(pair.items()), strict=True):
        if ids.has_duplicates:
            raise InputError(
                f"{name} repeats the sample ids {listing(ids[ids.duplicated()].unique())}, so it "
                f"cannot be aligned with {other}. Give each row an id of its own."
            )
        if len(absent := ids[~ids.isin(others)]):
            raise InputError(
                f"The samples {listing(absent)} are in {name} but not in {other}, whose ids begin "
                f"{listing(others[:3])}. Put the same ids, of one type, in the index of both."
            )


def check_numeric(frame: pd.DataFrame, name: str) -> pd.DataFrame:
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
            raise InputError(
                f"Column {str(column)!r} of {name} is not numeric: sample "
                f"{str(frame.index[bad.argmax()])!r} has {values.iloc[bad.argmax()]!r}. Move ids "
                "to the index with set_index, and code categories with pandas.get_dummies."
            )
        if ranked:
            warn(
                f"Column {str(column)!r} of {name} is categorical, but its levels were used as "
                "numbers. If they are classes, in Python code them with pandas.get_dummies."
            )
    return frame


def numbers(frame: pd.DataFrame, name: str, *, missing: bool = True) -> np.ndarray:
    """The values as floats, which may be a view; never infinite, and NaN only if allowed."""
    frame = check_numeric(frame, name)
    native = all(isinstance(kind, np.dtype) for kind in set(frame.dtypes))
    values = frame.to_numpy(float) if native else frame.to_numpy(float, na_value=np.nan)
    if not np.isfinite(values).all():
        bad = np.isinf(values) if missing else ~np.isfinite(values)
        if bad.any():
            row, column = np.unravel_index(bad.argmax(), bad.shape)
            what = "an infinite" if np.isinf(values[row, column]) else "a missing"
            raise InputError(
                f"{name} has {what} value for sample {str(frame.index[row])!r} in column "
                f"{str(frame.columns[column])!r} ({bad.sum()} unusable in all). Correct it, or "
                "remove the sample or the column."
            )
    return values


def check_present(frame: pd.DataFrame, values: np.ndarray, name: str, *, axis: int) -> None:
    """Refuse columns (axis 0) or rows (axis 1) that hold no value at all."""
    empty = np.isnan(values).all(axis=axis)
    if empty.any():
        kind, labels = ("samples", frame.index) if axis else ("columns", frame.columns)
        raise InputError(
            f"Every value of {name} is missing for the {kind} {listing(labels[empty])}. "
            "Remove them."
        )


def single(frame: pd.DataFrame, name: str) -> pd.Series:
    """The only column of a table, with nothing missing."""
    if frame.shape[1] != 1:
        raise InputError(f"{name} must be one column, not {frame.shape[1]}.")
    column = frame.iloc[:, 0]
    if column.isna().any():
        raise InputError(
            f"{name} is missing for the samples {listing(column.index[column.isna()])}. "
            "Fill it in, or remove them."
        )
    return column


def members(codes: np.ndarray) -> list[np.ndarray]:
    """The rows of each group, for groups coded 0, 1, 2, ..."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
