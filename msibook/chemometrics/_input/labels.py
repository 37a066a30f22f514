"""Telling classes from quantities, so that no response is regressed as 1, 2, 3."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import column_or_1d

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from .tables import is_labelled

_MOST_CODES = 10  # more whole numbers than this are more likely a count or a score


def _look_like_codes(values: np.ndarray) -> bool:
    """Whether the values are 0, 1, 2, ... or 1, 2, 3, ..., each more than once."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if not 3 <= len(levels) <= _MOST_CODES or counts.min() < 2:
        return False
    return bool(levels[0] in (0, 1) and (np.diff(levels) == 1).all())


def _holds_classes(column: pd.Series) -> bool:
    """Two classes named by numbers do not count: regressing on those numbers is right."""
    values = column.dropna().astype(object)
    as_numbers = pd.to_numeric(values, errors="coerce")
    if isinstance(column.dtype, pd.CategoricalDtype):
        return bool(values.nunique() > 2 or as_numbers.isna().any())
    if pd.api.types.infer_dtype(values) != "string":
        return False
    if as_numbers.notna().all():
        return _look_like_codes(as_numbers.to_numpy(float))
    # Measurements with a stray word among them are refused as not numeric.
    return bool(as_numbers.isna().all() or values.nunique() <= _MOST_CODES)


def _class_columns(table: pd.DataFrame) -> list:
    other = table.columns[[kind.kind not in "fiubc" for kind in table.dtypes]]
    return [name for name in other if _holds_classes(table[name])]


def refuse_classes(table: pd.DataFrame, name: str) -> None:
    if found := _class_columns(table):
        levels = table[found[0]].dropna().unique()
        raise InputError.of("response.classes", name=name, column=found[0], classes=levels)


def code_classes(table: pd.DataFrame) -> pd.DataFrame:
    """The table with zeros and ones for each class; of two classes, for the second alone."""
    for name in _class_columns(table):
        column = table[name].astype("category").cat.remove_unused_categories()
        if column.value_counts().max() < 2:
            raise InputError.of("response.ids", column=name)
        two = len(column.cat.categories) == 2
        coded = pd.get_dummies(
            column, prefix=str(name), prefix_sep="=", drop_first=two, dtype=float
        )
        coded.loc[column.isna().to_numpy()] = np.nan
        table = pd.concat([table.drop(columns=[name]), coded], axis=1)
    return table


def doubt_codes(table: pd.DataFrame) -> list[Finding]:
    """Warn of numeric responses that may be the codes of classes, and return the warning."""
    numeric = table.loc[:, [kind.kind in "fiu" for kind in table.dtypes]]
    values = numeric.to_numpy(float, na_value=np.nan)
    whole = np.flatnonzero(~(values != np.round(values)).any(axis=0, where=~np.isnan(values)))
    coded = [numeric.columns[j] for j in whole if _look_like_codes(values[:, j])]
    if not coded:
        return []
    warn(doubt := Finding("response.codes", columns=coded))
    return [doubt]


def as_labels(y: Any) -> Any:
    """Classes with their ids if they have any, otherwise as a flat array."""
    if is_labelled(y):
        return y
    # NumPy would turn a NaN among words into the class "nan".
    values = pd.Series(y).to_numpy() if isinstance(y, list | tuple) and np.ndim(y) == 1 else y
    try:
        return column_or_1d(np.asarray(values), warn=True)
    except ValueError as error:
        raise InputError.of("response.not_one_class", cause=str(error)) from error


def factorise_classes(labels: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The sorted classes, and each sample's place among them."""
    values = labels.astype(object).infer_objects().to_numpy()
    if values.dtype.kind == "f" and not (np.isfinite(values) & (values == values.round())).all():
        raise InputError.of("response.continuous", values=pd.unique(values))
    try:
        names, codes = np.unique(values, return_inverse=True)
    except TypeError as error:
        raise InputError.of("response.mixed", values=pd.unique(values)) from error
    if len(names) < 2:
        raise InputError.of("response.one_class", classes=names)
    if len(names) == len(values) > _MOST_CODES:
        raise InputError.of("response.own_classes", classes=names)
    return names, codes
