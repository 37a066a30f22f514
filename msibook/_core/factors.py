"""The factor by which normalising multiplied each pixel, kept with the data.

An AnnData has it in a column of ``obs``. A DataFrame must keep its columns, so its factors go in
``attrs``, under a hash of each row's coordinates and labels. They are stored as one string, since
pandas deep-copies ``attrs``, compares them with ``==`` and writes them as JSON.

Mirroring an image or exchanging two labels would hand a row another row's key. So each row also
stores one of its intensities as a witness. The features take turns, so that some witnesses remain
when features are dropped.
"""

import base64
import json
from typing import Any

import numpy as np
import pandas as pd

from .pixels import in_any_case

FACTOR_COLUMN = "normalisation_factor"

_ATTRIBUTE = "msibook_normalisation"
_ROW = np.dtype([("key", "<u8"), ("factor", "<f8"), ("witness", "<f4")])


def recorded_factors(data: Any) -> np.ndarray | None:
    """A factor for each row of ``data``; None if any is unknown, or not positive and finite."""
    factors = _look_up(data)
    if factors is None or not (np.isfinite(factors) & (factors > 0)).all():
        return None
    return factors


def record_factors(before: Any, after: Any, factors: np.ndarray, features: list[Any]) -> None:
    """Note in ``after`` that its ``features`` are those of ``before`` times ``factors``."""
    earlier = _look_up(before)
    total = factors if earlier is None else earlier * factors
    if not isinstance(after, pd.DataFrame):
        after.obs[in_any_case(after.obs.columns, FACTOR_COLUMN) or FACTOR_COLUMN] = total
    elif column := in_any_case(after.columns, FACTOR_COLUMN):
        after[column] = total
    else:
        after.attrs = {**before.attrs, _ATTRIBUTE: _encode(after, total, features)}


def _look_up(data: Any) -> np.ndarray | None:
    """None if the data were never normalised here; NaN where a factor has been lost."""
    table = data if isinstance(data, pd.DataFrame) else data.obs
    if column := in_any_case(table.columns, FACTOR_COLUMN):
        return _numbers(table[column])
    if not isinstance(data, pd.DataFrame):
        return np.full(len(table), np.nan) if "normalisation" in data.uns else None
    return _decode(data, data.attrs[_ATTRIBUTE]) if _ATTRIBUTE in data.attrs else None


def _encode(table: pd.DataFrame, factors: np.ndarray, features: list[Any]) -> str:
    measured = {*features, in_any_case(table.columns, "tic")}
    labels = [name for name in table.columns if name not in measured]
    rows = np.empty(len(table), _ROW)
    rows["key"] = _keys(table, labels)
    rows["factor"] = factors
    for turn, name in enumerate(features):
        own = slice(turn, None, len(features))
        rows["witness"][own] = _numbers(table[name].iloc[own])
    return json.dumps(
        {
            "labels": [str(name) for name in labels],
            "features": [str(name) for name in features],
            "rows": base64.b64encode(rows.tobytes()).decode(),
        }
    )


def _decode(table: pd.DataFrame, text: str) -> np.ndarray:
    record = json.loads(text)
    rows = np.frombuffer(base64.b64decode(record["rows"]), _ROW)
    columns = {str(name): name for name in table.columns}
    lost = np.full(len(table), np.nan)
    if len(columns) < table.shape[1] or not set(record["labels"]) <= set(columns):
        return lost
    unambiguous = np.flatnonzero(~pd.Index(rows["key"]).duplicated(keep=False))
    keys = _keys(table, [columns[name] for name in record["labels"]])
    found = pd.Index(rows["key"][unambiguous]).get_indexer(pd.Index(keys))
    if (found < 0).any():
        return lost
    origin = unambiguous[found]
    turns = origin % len(record["features"])
    for turn, name in enumerate(record["features"]):
        if name in columns:
            own = np.flatnonzero(turns == turn)
            values = _numbers(table[columns[name]].iloc[own]).astype(np.float32)
            if not np.array_equal(values, rows["witness"][origin[own]], equal_nan=True):
                return lost
    return rows["factor"][origin]


def _keys(table: pd.DataFrame, labels: list[Any]) -> np.ndarray:
    hashes = pd.DataFrame({place: _hashes(table[name]) for place, name in enumerate(labels)})
    return pd.util.hash_pandas_object(hashes, index=False).to_numpy()


def _hashes(column: pd.Series) -> np.ndarray:
    """A hash of each value that is the same for 1 and 1.0, and for text and its category."""
    values = pd.Series(np.asarray(column)).infer_objects()
    if values.dtype.kind in "fiub":
        return pd.util.hash_array(values.to_numpy(float))
    return pd.util.hash_array(values.astype(str).where(values.notna(), "").to_numpy(object))


def _numbers(column: pd.Series) -> np.ndarray:
    return pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
