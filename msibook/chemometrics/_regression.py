"""Partial least squares regression as a scikit-learn estimator."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import MultiOutputMixin, RegressorMixin, TransformerMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted

from .._core.errors import InputError, check_choice, check_count
from ._input.labels import doubt_codes, refuse_classes
from ._input.tables import align, as_frame, is_labelled, numbers
from ._pls import nipals
from ._pls.blocks import check_blocks, check_found, check_scored
from ._pls.estimator import LabelledEstimator, as_array, numbered
from ._present import plots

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
        X, y = self._training_table(X, y), _quantities(y)
        x_table, y_table = align(X=X, y=y)
        doubt_codes(y_table)
        blocks = check_blocks(x_table, y_table, self.scale)
        found = nipals.fit(blocks.z, blocks.y, self.n_components)
        check_found(len(found.w), self.n_components)
        check_scored(blocks.x, found.w, x_table.index[blocks.used])

        self._model = model = nipals.Model(blocks.x_scaling, blocks.y_scaling, found)
        self._labelled, self._predictors = is_labelled(X), x_table.columns
        self._responses, self._one_response = y_table.columns, len(y.shape) == 1
        self.n_components_ = len(found.w)
        names = numbered(self.n_components_)
        t, u = np.full((2, len(x_table), self.n_components_), np.nan)
        t[blocks.used], u[blocks.used] = found.t.T, found.y_scores(blocks.y).T
        if len(unfitted := x_table[~blocks.used]):
            t[~blocks.used] = self._scores(numbers(unfitted, "X"), unfitted.index)
        self.x_scores_ = self._label(t, x_table.index, names)
        self.y_scores_ = self._label(u, x_table.index, names)
        self.x_weights_ = self._label(found.w.T, self._predictors, names)
        self.x_loadings_ = self._label(found.p.T, self._predictors, names)
        self.x_rotations_ = self._label(found.rotations().T, self._predictors, names)
        self.y_loadings_ = self._label(found.c.T, self._responses, names)
        self.coef_, self.intercept_ = self.coefficients()
        self.x_variance_ratio_ = self._label(nipals.explained(blocks.z, found.t, found.p), names)
        self.y_variance_ratio_ = self._label(nipals.explained(blocks.y, found.t, found.c), names)
        redundancy = model.redundancy(blocks.y)
        self.redundancy_ = self._label(redundancy, names)
        self._set_vip(model.vip(redundancy))
        return self

    def coefficients(self, *, n_components: int | None = None) -> tuple[Any, Any]:
        """``coef_`` and ``intercept_`` of the model with only its first ``n_components``."""
        count = self._count(n_components)
        coef, intercept = self._model.coefficients(count)
        responses = self._responses
        return self._label(coef, responses, self._predictors), self._label(intercept, responses)

    def predict(self, X: Any, *, n_components: int | None = None) -> Any:
        """Predict the responses from all components, or from the first ``n_components``."""
        count = self._count(n_components)
        x, ids = self._new_table(X)
        y = self._model.predict(self._scores(x, ids)[:, :count])
        if not is_labelled(X):
            return y[:, 0] if self._one_response else y
        table = pd.DataFrame(y, ids, self._responses)
        return table.iloc[:, 0] if self._one_response else table

    def transform(self, X: Any) -> Any:
        """The X-scores of new samples."""
        x, ids = self._new_table(X)
        t = self._scores(x, ids)
        return pd.DataFrame(t, ids, numbered(self.n_components_)) if is_labelled(X) else t

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The mean R² of the responses, each over the samples for which it is present."""
        predicted, y, weight = align(X=self.predict(X), y=y, sample_weight=sample_weight)
        if set(y.columns) == set(self._responses):
            y = y[self._responses] if is_labelled(X) else y
        if y.shape[1] != len(self._responses):
            raise InputError.of("pls.other_responses", responses=self._responses)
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
        return plots.scores(points, names, colour, ax)

    def plot_loadings(
        self, component: int = 1, *, block: str = "x", ax: Axes | None = None
    ) -> Axes:
        """Draw one component's loadings, for the block ``"x"`` or ``"y"``."""
        h = self._count(component, "component") - 1
        check_choice("block", block, ("x", "y"))
        loadings = self.x_loadings_ if block == "x" else self.y_loadings_
        names = self._predictors if block == "x" else self._responses
        label = f"{block.upper()}-loading on component {component}"
        return plots.variables(pd.Series(np.asarray(loadings)[:, h], names), label, 0.0, ax)

    def plot_vip(self, *, ax: Axes | None = None) -> Axes:
        """Draw each predictor's VIP, with a line at 1."""
        check_is_fitted(self)
        return plots.variables(pd.Series(np.asarray(self.vip_), self._predictors), "VIP", 1.0, ax)

    def _count(self, asked: int | None, name: str = "n_components") -> int:
        check_is_fitted(self)
        count = self.n_components_ if asked is None else asked
        check_count(name, count, most=self.n_components_)
        return count

    def _scores(self, x: np.ndarray, ids: pd.Index) -> np.ndarray:
        check_scored(x, self._model.components.w, ids)
        return self._model.components.project(self._model.x_scaling.apply(x)).T


def _quantities(y: Any) -> Any:
    """The responses with their labels, or as an array, unless they are classes."""
    columns = list | tuple | np.ndarray | pd.Index | pd.api.extensions.ExtensionArray
    if is_labelled(y) or isinstance(y, columns):
        refuse_classes(as_frame(y, "y"), "y")
    return y if is_labelled(y) else as_array(y, ensure_2d=False)
