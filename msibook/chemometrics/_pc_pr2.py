"""Measuring unwanted variation by PC-PR2."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_fraction
from .._core.findings import Finding
from .._core.result import Result
from ._input.covariates import basis, design, residuals
from ._input.scaling import Scaling, ratio
from ._input.tables import align, numbers, refuse_blank_columns, refuse_blank_samples
from ._present import plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
        name, partial = self.table.loc[self.table["partial_r2"].idxmax()]
        together = {"r2": self.r2, "components": self.n_components}
        return Finding("pc_pr2.summary", covariate=name, partial=partial, **together)

    def plot_partial_r2(self, *, ax: Axes | None = None) -> Axes:
        """Draw each covariate's weighted partial R²."""
        shares = 100 * self.table.set_index("covariate")["partial_r2"]
        return plots.variables(shares, "weighted partial R² (%)", 0.0, ax)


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
    refuse_blank_columns(table, values, "data")
    refuse_blank_samples(table, values, "data")
    z = np.nan_to_num(Scaling.of(values, scale).apply(values))
    if not z.any():
        raise InputError.of("pls.all_constant", name="data", columns=table.columns)
    columns, owners = design(covariates, len(z))
    if basis(columns).shape[1] >= len(z):
        raise InputError.of("pc_pr2.too_few", samples=len(z), covariates=covariates)
    scores, singular, _ = np.linalg.svd(z, full_matrices=False)
    count = int(np.argmax(np.cumsum(singular**2) >= (variance - 1e-12) * (singular**2).sum())) + 1
    scores, weights = scores[:, :count], singular[:count] ** 2 / (singular[:count] ** 2).sum()
    full = (residuals(scores, columns) ** 2).sum(axis=0)
    partial = []
    for name in covariates:
        without = (residuals(scores, columns[:, owners != str(name)]) ** 2).sum(axis=0)
        partial.append(weights @ ratio(np.maximum(without - full, 0), without))
    return PCPR2(
        table=pd.DataFrame({"covariate": list(map(str, covariates)), "partial_r2": partial}),
        r2=float(1 - weights @ full),
        n_components=count,
        settings={"variance": variance, "scale": scale},
    )
