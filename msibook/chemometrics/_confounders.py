"""Unwanted variation: measuring it by PC-PR2, and removing it by regression."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.linalg import orth

from .._core.errors import InputError, check_fraction
from .._core.numbers import listing
from .._core.result import Result
from . import _nipals, _plots
from ._labels import refuse_classes
from ._tables import align, check_present, numbers, single

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def design(covariates: pd.DataFrame | None, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Numbers as they are and categories as indicators, with the covariate behind each column."""
    parts, owners = [np.empty((n, 0))], []
    for name in [] if covariates is None else covariates:
        assert covariates is not None
        column = single(covariates[[name]], f"The covariate {str(name)!r}")
        if column.dtype.kind in "fiub":
            parts.append(numbers(column.to_frame(), "The table of covariates"))
        else:
            codes, levels = pd.factorize(column)
            if len(levels) > max(n // 2, 2):
                raise InputError(
                    f"The covariate {str(name)!r} has {len(levels)} categories for {n} samples. "
                    "Convert it to numbers, merge categories or leave it out."
                )
            parts.append(codes[:, None] == np.arange(1, len(levels)))
        owners += [str(name)] * parts[-1].shape[1]
    return np.hstack(parts), np.array(owners, dtype=object)


def basis(columns: np.ndarray) -> np.ndarray:
    """Orthonormal columns that span an intercept and these."""
    standard = _nipals.scaling(columns, True).apply(columns)
    return orth(np.column_stack([np.ones(len(columns)), standard]), rcond=1e-9)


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
    check_present(table, values, "data", axis=0)
    left = residuals(values, design(confounders, len(table))[0])
    return pd.DataFrame(left, table.index, table.columns)


@dataclass(repr=False, eq=False)
class PCPR2(Result):
    """What :func:`pc_pr2` returns.

    Attributes
    ----------
    table : DataFrame
        Each ``covariate`` and its weighted ``partial_r2``.
    r2 : float
        The weighted R² of all covariates together.
    n_components : int
        The principal components used.
    settings : dict
    """

    table: pd.DataFrame
    r2: float
    n_components: int
    settings: dict[str, Any]

    def summary(self) -> str:
        """How much the covariates explain, and which explains most."""
        top = self.table.loc[self.table["partial_r2"].idxmax()]
        return (
            f"The covariates explain {self.r2:.1%} of the variance in {self.n_components} "
            f"principal components; {top['covariate']} has the largest partial R², "
            f"{top['partial_r2']:.1%}."
        )

    def plot_partial_r2(self, *, ax: Axes | None = None) -> Axes:
        """Draw each covariate's weighted partial R²."""
        shares = 100 * self.table.set_index("covariate")["partial_r2"]
        return _plots.variables(shares, "weighted partial R² (%)", 0.0, ax)


def pc_pr2(data: Any, covariates: Any, *, variance: float = 0.8, scale: bool = True) -> PCPR2:
    r"""Measure how much of a table's variation each covariate explains, given the others.

    Each leading principal component :math:`k`, with eigenvalue :math:`\lambda_k`, is regressed on
    all covariates. The partial :math:`R^2` of a covariate is the share of the residual sum of
    squares without it that adding it removes, and the result is

    .. math:: \sum_k \lambda_k R^2_{\text{partial}, k} \Big/ \sum_k \lambda_k.

    Parameters
    ----------
    data : DataFrame or array
        A row for each sample. A missing value counts as its column's mean.
    covariates : DataFrame, Series or array
        Aligned by id if labelled. Text and categorical columns are treated as categories.
    variance : float
        Use the fewest components that hold at least this share of the variance.
    scale : bool
        Give each column unit variance first.

    Returns
    -------
    PCPR2

    Examples
    --------
    >>> round(pc_pr2([0.0, 2.0, 4.0, 6.0], ["a", "a", "b", "b"]).r2, 6)
    0.8
    """
    check_fraction("variance", variance)
    table, covariates = align(data=data, covariates=covariates)
    values = numbers(table, "data")
    check_present(table, values, "data", axis=0)
    check_present(table, values, "data", axis=1)
    z = np.nan_to_num(_nipals.scaling(values, scale).apply(values))
    if not z.any():
        raise InputError("Every column of data is constant. Give one that varies.")
    columns, owners = design(covariates, len(z))
    if basis(columns).shape[1] >= len(z):
        raise InputError(f"{len(z)} samples are too few for {listing(covariates)}. Use fewer.")
    scores, singular, _ = np.linalg.svd(z, full_matrices=False)
    count = int(np.argmax(np.cumsum(singular**2) >= (variance - 1e-12) * (singular**2).sum())) + 1
    scores, weights = scores[:, :count], singular[:count] ** 2 / (singular[:count] ** 2).sum()
    full = (residuals(scores, columns) ** 2).sum(axis=0)
    partial = []
    for name in covariates:
        without = (residuals(scores, columns[:, owners != str(name)]) ** 2).sum(axis=0)
        partial.append(weights @ _nipals.ratio(np.maximum(without - full, 0), without))
    return PCPR2(
        table=pd.DataFrame({"covariate": list(map(str, covariates)), "partial_r2": partial}),
        r2=float(1 - weights @ full),
        n_components=count,
        settings={"variance": variance, "scale": scale},
    )
