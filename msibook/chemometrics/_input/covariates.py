"""Covariates as a design matrix, and removing what they explain."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import orth

from ..._core.errors import InputError
from .labels import refuse_classes
from .scaling import unit_scaled
from .tables import align, numbers, refuse_blank_columns, single


def design(covariates: pd.DataFrame | None, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Numbers as they are and categories as indicators, with the covariate behind each column."""
    parts, owners = [np.empty((n, 0))], []
    for name, column in [] if covariates is None else covariates.items():
        single(column.to_frame(), str(name))  # refuses a missing value
        if column.dtype.kind in "fiub":
            parts.append(numbers(column.to_frame(), "The table of covariates"))
        else:
            codes, levels = pd.factorize(column)
            if len(levels) > max(n // 2, 2):
                raise InputError.of("confounder.categories", name=name, count=len(levels), n=n)
            parts.append(codes[:, None] == np.arange(1, len(levels)))
        owners += [str(name)] * parts[-1].shape[1]
    return np.hstack(parts), np.array(owners, dtype=object)


def basis(columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span an intercept and these."""
    return orth(np.column_stack([np.ones(len(columns)), unit_scaled(columns)]), rcond=1e-9)


def independent(x: np.ndarray) -> np.ndarray:
    """Which standardised columns are not combinations of those before them."""
    kept, span = np.zeros(x.shape[1], bool), np.empty((len(x), 0))
    for j, column in enumerate(x.T):
        left = column - span @ (span.T @ column)
        if (length := np.linalg.norm(left)) > 1e-6 * np.sqrt(len(x)):
            kept[j], span = True, np.column_stack([span, left / length])
    return kept


def residuals(values: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """What least squares on an intercept and ``columns`` leaves; missing values stay missing."""
    span = basis(columns)
    left = values - span @ (span.T @ values)
    for j in np.flatnonzero(np.isnan(left[0])):
        if (seen := ~np.isnan(values[:, j])).any():
            left[seen, j] = residuals(values[seen, j, None], columns[seen])[:, 0]
    # Scaling would blow the rounding error of a fully explained column up to unit variance.
    spent = np.nansum(left**2, axis=0) <= 1e-22 * np.nansum(values**2, axis=0)
    return left * ~spent


def residualise(data: Any, confounders: Any) -> pd.DataFrame:
    """Replace each column by its residuals from a linear regression on the confounders.

    Parameters
    ----------
    data : DataFrame or array
        A row for each sample. Missing values stay missing.
    confounders : DataFrame, Series or array
        Aligned by id if labelled. Text and categorical columns are treated as categories.

    Examples
    --------
    >>> residualise([1.0, 3.0, 10.0, 14.0], ["a", "a", "b", "b"]).round(6)["data"].tolist()
    [-1.0, 1.0, -2.0, 2.0]
    """
    table, confounders = align(data=data, confounders=confounders)
    refuse_classes(table, "data")
    values = numbers(table, "data")
    refuse_blank_columns(table, values, "data")
    left = residuals(values, design(confounders, len(table))[0])
    return pd.DataFrame(left, table.index, table.columns)
