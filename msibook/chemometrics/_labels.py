"""Telling classes from quantities, so that no response is regressed as 1, 2, 3."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import column_or_1d

from .._core.errors import InputError
from .._core.numbers import listing
from ._tables import is_labelled, warn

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
        raise InputError(
            f"Column {str(found[0])!r} of {name} is not numeric: it holds the classes "
            f"{listing(levels, 4)}. To predict classes, in Python use PLSDA; if these are "
            "quantities, convert them with astype(float)."
        )


def code_classes(table: pd.DataFrame) -> pd.DataFrame:
    """The table with zeros and ones for each class; of two classes, for the second alone."""
    for name in _class_columns(table):
        column = table[name].astype("category").cat.remove_unused_categories()
        if column.value_counts().max() < 2:
            raise InputError(
                f"Column {str(name)!r} of Y is not numeric, and no two samples share its value. "
                "Move ids to the index with set_index."
            )
        two = len(column.cat.categories) == 2
        coded = pd.get_dummies(
            column, prefix=str(name), prefix_sep="=", drop_first=two, dtype=float
        )
        coded.loc[column.isna().to_numpy()] = np.nan
        table = pd.concat([table.drop(columns=[name]), coded], axis=1)
    return table


def doubt_codes(table: pd.DataFrame) -> list[str]:
    """Warn of numeric responses that may be the codes of classes, and return the warning."""
    numeric = table.loc[:, [kind.kind in "fiu" for kind in table.dtypes]]
    values = numeric.to_numpy(float, na_value=np.nan)
    whole = np.flatnonzero(~(values != np.round(values)).any(axis=0, where=~np.isnan(values)))
    coded = [numeric.columns[j] for j in whole if _look_like_codes(values[:, j])]
    if not coded:
        return []
    message = (
        f"The response {listing(coded, 3)} has only a few whole values, and was regressed as a "
        "quantity. If they are the codes of classes, in Python use PLSDA."
    )
    warn(message)
    return [message]


def as_labels(y: Any) -> Any:
    """Classes with their ids if they have any, otherwise as a flat array."""
    if is_labelled(y):
        return y
    # NumPy would turn a NaN among words into the class "nan".
    values = pd.Series(y).to_numpy() if isinstance(y, list | tuple) and np.ndim(y) == 1 else y
    try:
        return column_or_1d(np.asarray(values), warn=True)
    except ValueError as error:
        raise InputError(f"Give one class for each sample: {error}") from error


def factorise_classes(labels: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The sorted classes, and each sample's place among them."""
    values = labels.astype(object).infer_objects().to_numpy()
    if values.dtype.kind == "f" and not (np.isfinite(values) & (values == values.round())).all():
        raise InputError(
            f"Unknown label type: y is continuous ({listing(pd.unique(values), 3)}), and PLS-DA "
            "needs classes. In Python use PLS for a quantity, or write the classes as text."
        )
    try:
        names, codes = np.unique(values, return_inverse=True)
    except TypeError as error:
        raise InputError(
            f"y mixes numbers and text ({listing(pd.unique(values))}). Write every class as text."
        ) from error
    if len(names) < 2:
        raise InputError(f"y has only one class, {listing(names)}. Give at least two.")
    if len(names) == len(values) > _MOST_CODES:
        raise InputError(
            f"Every sample has a class of its own ({listing(names, 3)}). Give classes, not ids."
        )
    return names, codes
