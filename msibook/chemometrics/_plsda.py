"""PLS discriminant analysis as a scikit-learn classifier."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin, TransformerMixin, clone
from sklearn.metrics import accuracy_score
from sklearn.utils.validation import check_is_fitted

from .._core.errors import InputError, check_count
from . import _class_plots, _class_validation, _discriminant, _nipals, _plots
from ._blocks import check_blocks, check_found, which_scaled
from ._class_validation import ClassValidation, Samples
from ._estimator import LabelledEstimator
from ._labels import as_labels, factorise_classes
from ._tables import align, as_frame, check_present, is_labelled, numbers, single

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_EXTRA = 9  # "auto" tries this many components beyond one for each class but the first


class PLSDA(ClassifierMixin, TransformerMixin, LabelledEstimator):
    """Partial least squares discriminant analysis (PLS-DA), and its orthogonal form (OPLS-DA).

    :class:`PLS` regresses a column of zeros and ones for each class on X. A sample then goes to
    the class whose centre is nearest among the scores, in units of the spread within classes and
    with no regard to their sizes. Fitted scores separate even random classes: judge a model by
    :meth:`cross_validate`.

    A missing value (NaN) is replaced by its feature's mean in the training samples. If X is a
    DataFrame, attributes and predictions carry its labels, and labelled classes are aligned by id.

    Parameters
    ----------
    n_components : int or "auto"
        ``"auto"`` keeps the fewest that predict about as well as the best in a seven-fold
        cross-validation of the training samples, and at least one.
    orthogonal : int or "auto"
        The number of components that are uncorrelated with the classes. Unless it is 0, the model
        has one predictive component for each class but one, whatever ``n_components`` is. It
        predicts exactly as PLS-DA with the same total does, and is easier to read.
    scale : bool or "pareto"
        Divide each feature by its standard deviation, by nothing, or by the square root of its
        standard deviation. Features are always centred.

    Attributes
    ----------
    classes_ : (classes,)
        In sorted order.
    n_components_, orthogonal_ : int
        The numbers of predictive and of orthogonal components.
    x_scores_ : (samples, components)
        The predictive scores ``t1``, ``t2``, ..., then the orthogonal ``o1``, ``o2``, ...
        On ``t1`` the last class lies above the mean.
    x_weights_, x_loadings_ : (features, components)
    x_variance_ratio_, y_variance_ratio_ : (components,)
        The share of X, and of the zeros and ones, that each explains: R²X and R²Y.
    coef_, intercept_ : (classes, features), (classes,)
        ``X @ coef_.T + intercept_`` predicts the zeros and ones; of two classes, the second's.
    vip_ : (features,)
        As in :class:`PLS`, for the PLS-DA model with the same total of components.
    vip_by_components_ : (features, components)
        The same after 1, 2, ... components.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(60, 8))
    >>> X[30:, :2] += 3
    >>> y = ["control"] * 30 + ["treated"] * 30
    >>> PLSDA().fit(X, y).predict(X[[0, 59]]).tolist()
    ['control', 'treated']
    >>> PLSDA("auto").cross_validate(X, y, permutations=19, seed=0).p
    0.05
    """

    def __init__(
        self, n_components: int | str = 2, *, orthogonal: int | str = 0, scale: bool | str = True
    ) -> None:
        self.n_components = n_components
        self.orthogonal = orthogonal
        self.scale = scale

    def fit(self, X: Any, y: Any, *, groups: Any = None) -> PLSDA:
        """Fit to features X and a class y for each sample. ``"auto"`` keeps ``groups`` whole."""
        self._fit(X, y, groups)
        return self

    def _fit(self, X: Any, y: Any, groups: Any) -> Samples:
        if y is None:
            raise InputError("PLSDA requires y to be passed, but the target y is None.")
        X = self._checked(X, reset=True)
        table, labels, groups = align(X=X, y=as_labels(y), groups=groups)
        self.classes_, classes = factorise_classes(single(labels, "y"))
        units = np.arange(len(table))
        if groups is not None:
            units = pd.factorize(single(groups, "groups"))[0]
        recipe = self._recipe()
        coded = _discriminant.indicators(classes, recipe.n_classes)
        x = check_blocks(table, pd.DataFrame(coded), self.scale).x
        self._model = model = _discriminant.fit(x, classes, units, recipe)
        total = len(model.components.w)
        check_found(total, recipe.most if recipe.fewest == recipe.most else None)

        self._labelled, self._predictors = is_labelled(X), table.columns
        self._class_of = classes
        self.n_components_ = min(recipe.n_classes - 1, total) if self.orthogonal else total
        self.orthogonal_ = total - self.n_components_
        z, coded = model.standardise(x), model.y_scaling.apply(coded)
        self._describe_components(z, coded, table.index)
        self._describe_features(z, coded)
        return Samples(x, classes, units, table.index)

    def _recipe(self) -> _discriminant.Recipe:
        for name, least in (("n_components", 1), ("orthogonal", 0)):
            if not isinstance(value := getattr(self, name), str):
                check_count(name, value, least)
            elif value != "auto":
                raise InputError(f"{name} must be a whole number or 'auto', not {value!r}.")
        predictive = len(self.classes_) - 1
        if self.orthogonal == "auto":
            fewest, most = predictive, predictive + _MOST_EXTRA
        elif self.orthogonal:
            fewest = most = predictive + int(self.orthogonal)
        elif self.n_components == "auto":
            fewest, most = 1, predictive + _MOST_EXTRA
        else:
            fewest = most = int(self.n_components)
        return _discriminant.Recipe(len(self.classes_), fewest, most, which_scaled(self.scale))

    def _describe_components(self, z: np.ndarray, y: np.ndarray, samples: pd.Index) -> None:
        found = self._model.components
        if self.orthogonal_:
            found = _discriminant.separate_orthogonal(z, y, found.w, self.n_components_)
        parts = found.w, found.p, found.c, found.t, found.rotations()
        w, p, c, t, r = (np.roll(part, self.n_components_, axis=0) for part in parts)
        if c[0, -1] < 0:
            for part in (w, p, c, t, r):
                part[0] *= -1
        self._rotations = r
        names = pd.Index(self.get_feature_names_out(), name="component")
        self.x_scores_ = self._label(t.T, samples, names)
        self.x_weights_ = self._label(w.T, self._predictors, names)
        self.x_loadings_ = self._label(p.T, self._predictors, names)
        self.x_variance_ratio_ = self._label(_nipals.explained(z, t, p), names)
        self.y_variance_ratio_ = self._label(_nipals.explained(y, t, c), names)

    def _describe_features(self, z: np.ndarray, y: np.ndarray) -> None:
        model, found = self._model, self._model.components
        coef = found.c.T @ found.rotations() * np.outer(model.y_scaling.sd, model.x_scaling.gain)
        coded = pd.Index(self.classes_[-len(coef) :])
        self.coef_ = self._label(coef, coded, self._predictors)
        self.intercept_ = self._label(model.y_scaling.mean - coef @ model.x_scaling.mean, coded)
        varying = int(np.count_nonzero(model.x_scaling.gain))
        vip = _nipals.vip(found.w, _nipals.redundancy(y, found.t), varying)
        numbered = pd.RangeIndex(1, len(vip) + 1, name="component")
        self.vip_by_components_ = self._label(vip.T, self._predictors, numbered)
        self.vip_ = self._label(vip[-1], self._predictors)

        t = self._first_predictive(z, y)
        covariance = t @ z / (len(t) - 1)
        correlation = _nipals.ratio(covariance, t.std(ddof=1) * z.std(axis=0, ddof=1))
        if which_scaled(self.scale)[0] == 1:  # or the S would be a straight line
            covariance = covariance * model.x_scaling.sd
        spread = z.std(axis=0, ddof=1) * model.x_scaling.sd
        self._features = pd.DataFrame(
            {
                "vip": vip[-1],
                "influence": np.abs(coef).max(axis=0) * spread,
                "covariance": covariance,
                "correlation": correlation,
            },
            self._predictors,
        )

    def _first_predictive(self, z: np.ndarray, y: np.ndarray) -> np.ndarray:
        """The ``t1`` of the orthogonal form, which that of plain PLS-DA mixes with a nuisance."""
        found, predictive = self._model.components, len(self.classes_) - 1
        t = found.t[0]
        if len(found.w) > predictive:
            t = _discriminant.separate_orthogonal(z, y, found.w, predictive).t[-predictive]
        return -t if t @ y[:, -1] < 0 else t

    def decision_function(self, X: Any) -> Any:
        """Each class's margin, which is positive for the predicted class alone.

        Two classes give one number: -1 at the centre of the first, and 1 at that of the second.
        """
        X, x = self._new(X)
        margins = self._model.margins(x)
        if not is_labelled(X):
            return margins[:, 1] if len(self.classes_) == 2 else margins
        table = pd.DataFrame(margins, X.index, self.classes_)
        return table.iloc[:, 1] if len(self.classes_) == 2 else table

    def predict(self, X: Any) -> Any:
        """The class of each sample."""
        X, x = self._new(X)
        predicted = self.classes_[self._model.margins(x).argmax(axis=1)]
        return pd.Series(predicted, X.index, name="predicted") if is_labelled(X) else predicted

    def transform(self, X: Any) -> Any:
        """The predictive, then the orthogonal scores of new samples."""
        X, x = self._new(X)
        t = self._model.standardise(x) @ self._rotations.T
        return pd.DataFrame(t, X.index, self.get_feature_names_out()) if is_labelled(X) else t

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """The share of samples classified correctly. With unequal classes it flatters."""
        predicted, y, weight = align(X=self.predict(X), y=y, sample_weight=sample_weight)
        weight = None if weight is None else numbers(weight, "sample_weight")[:, 0]
        true = single(y, "y").tolist()
        return float(accuracy_score(true, predicted.iloc[:, 0].tolist(), sample_weight=weight))

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        """The names of the scores: ``t1``, ``t2``, ..., then ``o1``, ``o2``, ..."""
        check_is_fitted(self)
        names = [f"t{h + 1}" for h in range(self.n_components_)]
        return np.array(names + [f"o{h + 1}" for h in range(self.orthogonal_)], dtype=object)

    def cross_validate(
        self,
        X: Any,
        y: Any,
        *,
        groups: Any = None,
        folds: int = 7,
        repeats: int = 1,
        permutations: int = 0,
        seed: int | None = None,
    ) -> ClassValidation:
        """Predict every sample's class from a model that never saw it, and test the result.

        Scaling, filling in and the choices left to ``"auto"`` are redone in each training set.
        This estimator is left as it is; the result has a copy fitted to all the samples.

        Parameters
        ----------
        X, y
            As in :meth:`fit`.
        groups : a label for each sample, optional
            Samples with one label, such as a person's replicates, are held out together.
        folds : int
            Folds are random, with each class spread evenly over them. With fewer samples or
            groups than this, each is a fold.
        repeats : int
            Average over this many splits.
        permutations : int
            Repeat everything, the split too, with the classes permuted; 199 is usual. Groups are
            permuted as in :func:`pls_cross_validate`.
        seed : int, optional

        Returns
        -------
        ClassValidation
        """
        check_count("folds", folds, 2)
        check_count("repeats", repeats, most=100_000)
        check_count("permutations", permutations, 0, most=1_000_000)
        model = clone(self)
        samples = model._fit(X, y, groups)
        return _class_validation.validate(
            model, samples, folds=folds, repeats=repeats, permutations=permutations, seed=seed
        )

    def plot_scores(self, *, ax: Axes | None = None) -> Axes:
        """Draw the first two fitted scores by class; a single score is drawn in a row a class."""
        check_is_fitted(self)
        t, shares = np.asarray(self.x_scores_), np.asarray(self.x_variance_ratio_)
        names = [
            f"{'fitted' if name[0] == 't' else 'orthogonal'} score {name} ({share:.0%} of X)"
            for name, share in zip(self.get_feature_names_out(), shares, strict=True)
        ]
        if t.shape[1] == 1:
            return _class_plots.strip(t[:, 0], self._class_of, self.classes_, names[0], ax)
        return _class_plots.scores(t, self._class_of, self.classes_, names, ax)

    def plot_s(self, *, ax: Axes | None = None) -> Axes:
        """Draw the S-plot: each feature's correlation with the score against its covariance.

        Features at the two ends are both large and reliable. The score is the ``t1`` of the
        model's orthogonal form. The covariance is that of the Pareto-scaled features if the
        model's are, and otherwise of the features as given.
        """
        check_is_fitted(self)
        return _class_plots.s_plot(self._features, self.classes_, ax)

    def plot_vip(self, *, ax: Axes | None = None) -> Axes:
        """Draw each feature's VIP, with a line at 1."""
        check_is_fitted(self)
        return _plots.variables(self._features["vip"], "VIP", 1.0, ax)

    def _new(self, X: Any) -> tuple[Any, np.ndarray]:
        """New samples as given, and as numbers."""
        check_is_fitted(self)
        X = self._checked(X, reset=False)
        table = as_frame(X, "X")
        x = numbers(table, "X")
        check_present(table, x, "X", axis=1)
        return X, x
