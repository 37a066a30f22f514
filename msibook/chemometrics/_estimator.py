"""What PLS and PLSDA share: scikit-learn's checks of X, with pandas labels kept."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_array, validate_data

from .._core.errors import InputError
from .._core.numbers import listing
from ._tables import as_frame, is_labelled


class LabelledEstimator(BaseEstimator):
    _labelled: bool  # whether the fitted X had labels
    _predictors: pd.Index

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.sparse = True
        return tags

    def _checked(self, X: Any, *, reset: bool) -> Any:
        """X as a DataFrame if it has labels, otherwise as an array."""
        X = as_frame(X, "X") if is_labelled(X) else as_array(X)
        # scikit-learn compares only names that are text, and ppm values are not.
        if not reset and self._labelled and is_labelled(X):
            if len(absent := self._predictors[~self._predictors.isin(X.columns)]):
                raise InputError(f"X lacks the fitted columns {listing(absent)}. Add them.")
            X = X[self._predictors]
        try:
            validate_data(self, X, reset=reset, skip_check_array=True)
        except (TypeError, ValueError) as error:
            raise InputError(str(error)) from error
        return X

    def _label(self, values: np.ndarray, rows: pd.Index, columns: pd.Index | None = None) -> Any:
        if not self._labelled:
            return values
        return pd.Series(values, rows) if columns is None else pd.DataFrame(values, rows, columns)


def as_array(values: Any, **options: Any) -> np.ndarray:
    if sparse.issparse(values):
        values = values.toarray()  # centring fills it in anyway
    try:
        return check_array(values, dtype=float, ensure_all_finite=False, **options)
    except ValueError as error:
        raise InputError(str(error)) from error
