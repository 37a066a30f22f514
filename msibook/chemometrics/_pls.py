"""Partial least squares regression as a scikit-learn estimator."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import MultiOutputMixin, RegressorMixin, TransformerMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from .._core.errors import InputError, check_count
from .._core.numbers import listing
from . import _nipals, _plots
from ._blocks import check_blocks, check_found
from ._estimator import LabelledEstimator, as_array
from ._labels import doubt_codes, refuse_classes
from ._tables import align, as_frame, check_present, is_labelled, numbers, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class PLS(MultiOutputMixin, RegressorMixin, TransformerMixin, LabelledEstimator):
    r"""Partial least squares regression of one response (PLS1) or several (PLS2).

    Component :math:`h` has the unit weights :math:`w_h` whose scores :math:`t_h = X_{h-1} w_h`
    covary most with :math:`Y_{h-1}`. Both blocks are regressed on the scores and replaced by
    their residuals:

    .. math:: X_h = X_{h-1} - t_h p_h^\top, \qquad Y_h = Y_{h-1} - t_h c_h^\top.

    Where values are missing (NaN), each regression uses those that are present. The largest
    weight of each component is positive. If X is a DataFrame, attributes and predictions carry
    its labels, components are numbered from 1, and a labelled Y is aligned with it by id.
    Responses are quantities: for classes, use :class:`PLSDA`.

    Parameters
    ----------
    n_components : int
        At most the rank of X; if more are asked for, a warning says how many were fitted.
    scale : bool, "x" or "pareto"
        Divide each column by its standard deviation: in both blocks, in neither, or in X alone.
        ``"pareto"`` divides those of X by its square root. Columns are always centred.

    Attributes
    ----------
    n_components_ : int
        The number fitted.
    x_weights_, x_loadings_, x_rotations_ : (predictors, components)
        :math:`w`, :math:`p`, and the weights :math:`w^*` that apply to the undeflated X.
    y_loadings_ : (responses, components)
        :math:`c`.
    x_scores_, y_scores_ : (samples, components)
        :math:`t`, and :math:`u_h = Y_{h-1} c_h / c_h^\top c_h`.
    coef_ : (responses, predictors)
        In the original units: predictions are ``X @ coef_.T + intercept_``.
    intercept_ : (responses,)
    x_variance_ratio_, y_variance_ratio_ : (components,)
        The share of each block's sum of squares, after scaling, that each component explains.
    redundancy_ : (components,)
        :math:`Rd_h`, the mean squared correlation of the responses with :math:`t_h`.
    vip_ : (predictors,)
        Variable importance in the projection, :math:`\sqrt{m \sum_h Rd_h w_{hj}^2 / \sum_h Rd_h}`
        for :math:`m` varying predictors. Its mean square is 1.
    vip_by_components_ : (predictors, components)
        Column :math:`h` is the VIP of the model with only its first :math:`h` components.

    Examples
    --------
    >>> import pandas as pd
    >>> X = pd.DataFrame({"a": [1, 2, 3, 4, 5], "b": [2, 1, 4, 3, 7]})
    >>> model = PLS(n_components=2).fit(X, 1 + 2 * X["a"] - X["b"])
    >>> model.coef_.round(6).to_numpy(), model.intercept_.round(6).to_numpy()
    (array([[ 2., -1.]]), array([1.]))
    """

    def __init__(self, n_components: int = 2, *, scale: bool | str = True) -> None:
        self.n_components = n_components
        self.scale = scale

    def fit(self, X: Any, y: Any) -> PLS:
        """Fit to predictors X and responses y, each with a row for each sample."""
        check_count("n_components", self.n_components)
        if y is None:
            raise InputError("PLS requires y to be passed, but the target y is None.")
        X, y = self._checked(X, reset=True), _quantities(y)
        x_table, y_table = align(X=X, y=y)
        doubt_codes(y_table)
        blocks = check_blocks(x_table, y_table, self.scale)
        x, z = blocks.x_scaling.apply(blocks.x), blocks.y_scaling.apply(blocks.y)
        found = _nipals.fit(x, z, self.n_components)
        check_found(len(found.w), self.n_components)

        _check_scored(x, found.w, x_table.index[blocks.used])
        self._found, self._x_scaling, self._y_scaling = found, blocks.x_scaling, blocks.y_scaling
        self._labelled, self._one_response = is_labelled(X), len(y.shape) == 1
        self._predictors, self._responses = x_table.columns, y_table.columns
        self.n_components_ = len(found.w)
        numbered = pd.RangeIndex(1, self.n_components_ + 1, name="component")
        t, u = np.full((2, len(x_table), self.n_components_), np.nan)
        t[blocks.used], u[blocks.used] = found.t.T, found.y_scores(z).T
        if not blocks.used.all():
            t[~blocks.used] = self._scores(x_table[~blocks.used])
        self.x_scores_ = self._label(t, x_table.index, numbered)
        self.y_scores_ = self._label(u, x_table.index, numbered)
        self.x_weights_ = self._label(found.w.T, self._predictors, numbered)
        self.x_loadings_ = self._label(found.p.T, self._predictors, numbered)
        self.x_rotations_ = self._label(found.rotations().T, self._predictors, numbered)
        self.y_loadings_ = self._label(found.c.T, self._responses, numbered)
        self.coef_, self.intercept_ = self.coefficients()
        self.x_variance_ratio_ = self._label(_nipals.explained(x, found.t, found.p), numbered)
        self.y_variance_ratio_ = self._label(_nipals.explained(z, found.t, found.c), numbered)
        redundancy = _nipals.redundancy(z[:, blocks.y_scaling.gain > 0], found.t)
        self.redundancy_ = self._label(redundancy, numbered)
        vip = _nipals.vip(found.w, redundancy, int(np.count_nonzero(blocks.x_scaling.gain)))
        self.vip_by_components_ = self._label(vip.T, self._predictors, numbered)
        self.vip_ = self._label(vip[-1], self._predictors)
        return self

    def coefficients(self, *, n_components: int | None = None) -> tuple[Any, Any]:
        """``coef_`` and ``intercept_`` of the model with only its first ``n_components``."""
        h = self._count(n_components)
        coef = self._found.c[:h].T @ self._found.rotations()[:h]
        coef *= np.outer(self._y_scaling.sd, self._x_scaling.gain)
        intercept = self._y_scaling.mean - coef @ self._x_scaling.mean
        return (
            self._label(coef, self._responses, self._predictors),
            self._label(intercept, self._responses),
        )

    def predict(self, X: Any, *, n_components: int | None = None) -> Any:
        """Predict the responses from all components, or from the first ``n_components``."""
        h = self._count(n_components)
        X = self._checked(X, reset=False)
        y = self._scores(as_frame(X, "X"))[:, :h] @ self._found.c[:h]
        y = y * self._y_scaling.sd + self._y_scaling.mean
        if not is_labelled(X):
            return y[:, 0] if self._one_response else y
        table = pd.DataFrame(y, index=X.index, columns=self._responses)
        return table.iloc[:, 0] if self._one_response else table

    def transform(self, X: Any) -> Any:
        """The X-scores of new samples."""
        check_is_fitted(self)
        X = self._checked(X, reset=False)
        t = self._scores(as_frame(X, "X"))
        numbered = pd.RangeIndex(1, self.n_components_ + 1, name="component")
        return pd.DataFrame(t, index=X.index, columns=numbered) if is_labelled(X) else t

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean R² of the responses, each over the samples for which it is present."""
        predicted, y, weight = align(X=self.predict(X), y=y, sample_weight=sample_weight)
        if set(y.columns) == set(self._responses):
            y = y[self._responses] if is_labelled(X) else y
        if y.shape[1] != len(self._responses):
            raise InputError(f"y must have the fitted responses, {listing(self._responses)}.")
        weight = np.ones(len(y)) if weight is None else numbers(weight, "sample_weight")[:, 0]
        scores = [
            r2_score(true[seen], guess[seen], sample_weight=weight[seen])
            for true, guess in zip(numbers(y, "y").T, predicted.to_numpy().T, strict=True)
            if (seen := ~np.isnan(true)).any()
        ]
        return float(np.mean(scores))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the scores in a pipeline: ``t1``, ``t2`` and so on."""
        return np.array([f"t{h + 1}" for h in range(self._count(None))], dtype=object)

    def plot_scores(
        self, components: tuple[int, int] = (1, 2), *, colour: Any = None, ax: Axes | None = None
    ) -> Axes:
        """Draw two X-scores, coloured by a label or a number for each sample.

        A model with one component shows its Y-score against its X-score.
        """
        if self._count(None) == 1:
            points = np.column_stack([self.x_scores_, self.y_scores_])
            names = ["X-score 1", "Y-score 1"]
        else:
            chosen = [self._count(h, "components") - 1 for h in components]
            points, shares = np.asarray(self.x_scores_)[:, chosen], self.x_variance_ratio_
            names = [f"X-score {h + 1} ({np.asarray(shares)[h]:.0%} of X)" for h in chosen]
        if colour is not None:
            colour = align(scores=self.x_scores_, colour=colour)[1].iloc[:, 0]
        return _plots.scores(points, names, colour, ax)

    def plot_loadings(
        self, component: int = 1, *, block: str = "x", ax: Axes | None = None
    ) -> Axes:
        """Draw one component's loadings, for the block ``"x"`` or ``"y"``."""
        h = self._count(component, "component") - 1
        if block not in ("x", "y"):
            raise InputError(f"block must be 'x' or 'y', not {block!r}.")
        values = self._found.p[h] if block == "x" else self._found.c[h]
        names = self._predictors if block == "x" else self._responses
        label = f"{block.upper()}-loading on component {component}"
        return _plots.variables(pd.Series(values, names), label, 0.0, ax)

    def plot_vip(self, *, ax: Axes | None = None) -> Axes:
        """Draw each predictor's VIP, with a line at 1."""
        check_is_fitted(self)
        return _plots.variables(pd.Series(np.asarray(self.vip_), self._predictors), "VIP", 1.0, ax)

    def _count(self, asked: int | None, name: str = "n_components") -> int:
        check_is_fitted(self)
        if asked is None:
            return self.n_components_
        check_count(name, asked)
        if asked > self.n_components_:
            raise InputError(
                f"{name} is {asked}, but the model has {self.n_components_}. Refit with more."
            )
        return asked

    def _scores(self, table: pd.DataFrame) -> np.ndarray:
        x = numbers(table, "X")
        check_present(table, x, "X", axis=1)
        _check_scored(x, self._found.w, table.index)
        return self._found.project(self._x_scaling.apply(x)).T


def _quantities(y: Any) -> Any:
    """The responses with their labels, or as an array, unless they are classes."""
    columns = list | tuple | np.ndarray | pd.Index | pd.api.extensions.ExtensionArray
    if is_labelled(y) or isinstance(y, columns):
        refuse_classes(as_frame(y, "y"), "y")
    return y if is_labelled(y) else as_array(y, ensure_2d=False)


def _check_scored(x: np.ndarray, w: np.ndarray, samples: pd.Index) -> None:
    """A score divides by the squared weights of the values present, so it can explode."""
    thin = (np.isnan(x) @ w.T**2 > 0.9).any(axis=1)
    if thin.any():
        warn(
            f"The samples {listing(samples[thin], 3)} lack the predictors that carry over 90% of "
            "a component, so their scores are unreliable. Remove them or fill in those values."
        )
