"""What PLS and PLSDA share: scikit-learn's checks of X, and attributes with pandas labels."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, check_is_fitted, validate_data

from ..._core.errors import InputError
from .._input.tables import as_frame, is_labelled, numbers, refuse_blank_samples


class LabelledEstimator(BaseEstimator):
    _labelled: bool  # whether the fitted X had labels
    _predictors: pd.Index

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def _training_table(self, X: Any, y: Any) -> Any:
        """X as a DataFrame if it has labels, otherwise as an array."""
        if y is None:
            raise InputError.of("pls.no_y", estimator=type(self).__name__)
        X = as_frame(X, "X") if is_labelled(X) else as_array(X)
        self._validate(X, reset=True)
        return X

    def _new_table(self, X: Any) -> tuple[np.ndarray, pd.Index]:
        """New samples' values in the fitted columns, and their ids."""
        check_is_fitted(self)
        X = as_frame(X, "X") if is_labelled(X) else as_array(X)
        # scikit-learn compares only names that are text, and ppm values are not.
        if self._labelled and is_labelled(X):
            if len(absent := self._predictors[~self._predictors.isin(X.columns)]):
                raise InputError.of("pls.absent_columns", columns=absent)
            X = X[self._predictors]
        self._validate(X, reset=False)
        table = as_frame(X, "X")
        x = numbers(table, "X")
        refuse_blank_samples(table, x, "X")
        return x, table.index

    def _validate(self, X: Any, *, reset: bool) -> None:
        try:
            validate_data(self, X, reset=reset, skip_check_array=True)
        except (TypeError, ValueError) as error:
            raise InputError.of("pls.scikit_learn", cause=str(error)) from error

    def _set_vip(self, vip: np.ndarray) -> None:
        self.vip_by_components_ = self._label(vip.T, self._predictors, numbered(len(vip)))
        self.vip_ = self._label(vip[-1], self._predictors)

    def _label(self, values: np.ndarray, rows: pd.Index, columns: pd.Index | None = None) -> Any:
        if not self._labelled:
            return values
        return pd.Series(values, rows) if columns is None else pd.DataFrame(values, rows, columns)


def numbered(count: int) -> pd.Index:
    return pd.RangeIndex(1, count + 1, name="component")


def as_array(values: Any, **options: Any) -> np.ndarray:
    if sparse.issparse(values):
        values = values.toarray()  # centring fills it in anyway
    try:
        return check_array(values, dtype=float, ensure_all_finite=False, **options)
    except ValueError as error:
        raise InputError.of("pls.scikit_learn", cause=str(error)) from error
