"""PLS discriminant analysis as a scikit-learn classifier, and the result of validating it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin, TransformerMixin, clone
from sklearn.metrics import accuracy_score
from sklearn.utils.validation import check_is_fitted

from .._core.errors import InputError, check_count
from .._core.findings import Finding
from .._core.result import Result, with_warnings
from .._core.seed import choose_seed
from ._classes import discriminant
from ._classes.validation import Performance, Samples, validate
from ._input.labels import as_labels, factorise_classes
from ._input.tables import align, is_labelled, numbers, single
from ._pls import nipals
from ._pls.blocks import check_blocks, check_found, which_scaled
from ._pls.estimator import LabelledEstimator
from ._pls.resampling import check_resampling
from ._present import plots, words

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
        X = self._training_table(X, y)
        table, labels, groups = align(X=X, y=as_labels(y), groups=groups)
        self.classes_, classes = factorise_classes(single(labels, "y"))
        units = np.arange(len(table))
        if groups is not None:
            units = pd.factorize(single(groups, "groups"))[0]
        recipe = self._recipe()
        coded = discriminant.indicators(classes, recipe.n_classes)
        blocks = check_blocks(table, pd.DataFrame(coded), self.scale)
        self._model = model = discriminant.fit(blocks.x, classes, units, recipe)
        total = len(model.components.w)
        check_found(total, recipe.most if recipe.fewest == recipe.most else None)

        self._labelled, self._predictors, self._class_of = is_labelled(X), table.columns, classes
        self.n_components_ = min(recipe.n_classes - 1, total) if self.orthogonal else total
        self.orthogonal_ = total - self.n_components_
        z = model.standardise(blocks.x)
        self._describe_components(z, blocks.y, table.index)
        coef, intercept = model.coefficients()
        responses = pd.Index(self.classes_[-len(coef) :])
        self.coef_ = self._label(coef, responses, table.columns)
        self.intercept_ = self._label(intercept, responses)
        self._set_vip(model.vip(model.redundancy(blocks.y)))
        self._features = discriminant.describe_features(model, z, blocks.y).set_axis(table.columns)
        self._features.insert(0, "vip", np.asarray(self.vip_))
        return Samples(blocks.x, classes, units, table.index, table.columns, self.classes_)

    def _recipe(self) -> discriminant.Recipe:
        for name, least in (("n_components", 1), ("orthogonal", 0)):
            if not isinstance(value := getattr(self, name), str):
                check_count(name, value, least)
            elif value != "auto":
                raise InputError.of("plsda.count", name=name, value=value)
        predictive = len(self.classes_) - 1
        if self.orthogonal == "auto":
            fewest, most = predictive, predictive + _MOST_EXTRA
        elif self.orthogonal:
            fewest = most = predictive + int(self.orthogonal)
        elif self.n_components == "auto":
            fewest, most = 1, predictive + _MOST_EXTRA
        else:
            fewest = most = int(self.n_components)
        return discriminant.Recipe(len(self.classes_), fewest, most, which_scaled(self.scale))

    def _describe_components(self, z: np.ndarray, y: np.ndarray, samples: pd.Index) -> None:
        found = self._model.components
        if self.orthogonal_:
            found = discriminant.separate_orthogonal(z, y, found.w, self.n_components_)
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
        self.x_variance_ratio_ = self._label(nipals.explained(z, t, p), names)
        self.y_variance_ratio_ = self._label(nipals.explained(y, t, c), names)

    def decision_function(self, X: Any) -> Any:
        """Each class's margin, which is positive for the predicted class alone.

        Two classes give one number: -1 at the centre of the first, and 1 at that of the second.
        """
        x, ids = self._new_table(X)
        margins = self._model.margins(x)
        if not is_labelled(X):
            return margins[:, 1] if len(self.classes_) == 2 else margins
        table = pd.DataFrame(margins, ids, self.classes_)
        return table.iloc[:, 1] if len(self.classes_) == 2 else table

    def predict(self, X: Any) -> Any:
        """The class of each sample."""
        x, ids = self._new_table(X)
        predicted = self.classes_[self._model.margins(x).argmax(axis=1)]
        return pd.Series(predicted, ids, name="predicted") if is_labelled(X) else predicted

    def transform(self, X: Any) -> Any:
        """The predictive, then the orthogonal scores of new samples."""
        x, ids = self._new_table(X)
        t = self._model.standardise(x) @ self._rotations.T
        return pd.DataFrame(t, ids, self.get_feature_names_out()) if is_labelled(X) else t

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
        check_resampling(repeats, permutations)
        model = clone(self)
        samples = model._fit(X, y, groups)
        options = {"folds": folds, "repeats": repeats, "permutations": permutations}
        settings = self.get_params() | options | {"seed": choose_seed(seed)}
        found = validate(model._model, model._features, samples, settings)
        return ClassValidation(**vars(found), model=model, _samples=samples)

    def plot_scores(self, *, ax: Axes | None = None) -> Axes:
        """Draw the first two fitted scores by class; a single score is drawn in a row a class."""
        check_is_fitted(self)
        t, shares = np.asarray(self.x_scores_), np.asarray(self.x_variance_ratio_)
        names = [
            f"{'fitted' if name[0] == 't' else 'orthogonal'} score {name} ({share:.0%} of X)"
            for name, share in zip(self.get_feature_names_out(), shares, strict=True)
        ]
        return plots.class_scores(t, self._class_of, self.classes_, names, ax)

    def plot_s(self, *, ax: Axes | None = None) -> Axes:
        """Draw the S-plot: each feature's correlation with the score against its covariance.

        Features at the two ends are both large and reliable. The score is the ``t1`` of the
        model's orthogonal form. The covariance is that of the Pareto-scaled features if the
        model's are, and otherwise of the features as given.
        """
        check_is_fitted(self)
        return plots.s_plot(self._features, self.classes_, ax)

    def plot_vip(self, *, ax: Axes | None = None) -> Axes:
        """Draw each feature's VIP, with a line at 1."""
        check_is_fitted(self)
        return plots.variables(self._features["vip"], "VIP", 1.0, ax)


@dataclass(repr=False, eq=False)
class ClassValidation(Performance, Result):
    """What :meth:`PLSDA.cross_validate` returns. Figures are means over the repeats.

    Attributes
    ----------
    table : DataFrame
        For each ``class``: its ``samples``, the share of them that were misclassified when held
        out (``error``), and the ``auc`` of its margin against all other samples.
    balanced_error, auc : float
        The means of those over the classes. Guessing gives an error of 1 - 1 / classes and an AUC
        of 0.5, whatever the sizes of the classes.
    q2, r2 : float
        The share of the zeros and ones that is predicted when held out, and that is fitted.
    p : float
        The permutation p-value of ``auc``; NaN without permutations.
    null : ndarray
        The AUC for each permutation.
    predictions : DataFrame
        For each ``sample`` and ``repeat``: its ``fold``, true ``class`` and ``predicted`` class,
        the ``n_components`` in all of the model that predicted it, and a ``margin_<class>`` for
        each class, as from :meth:`PLSDA.decision_function`.
    confusion : DataFrame
        How many samples of each class (rows) were given each class (columns).
    features : DataFrame
        For each ``feature`` of the model fitted to all samples, largest ``vip`` first: its
        ``influence``, the most that one standard deviation of it moves a predicted zero or one;
        the ``covariance`` and ``correlation`` of the S-plot; the class in which it is ``highest``;
        the share of its values that are ``missing``; and a ``mean_<class>`` for each class.
    model : PLSDA
        Fitted to all the samples.
    warnings : list of Finding
        Reasons to doubt the result, which its summary repeats.
    settings : dict
    """

    model: PLSDA
    _samples: Samples

    def summary(self, *, warnings: bool = True) -> str:
        """How well held-out samples are classified, and then any ``warnings``."""
        lines = list(words.plsda_summary(self, self._components()))
        return with_warnings(lines, self.warnings if warnings else [])

    def methods(self) -> str:
        """A paragraph for the methods section of a paper."""
        return " ".join(words.plsda_methods(self, self._components()))

    def plot_held_out(self, *, ax: Axes | None = None) -> Axes:
        """Draw each sample's held-out margin in the first repeat, in a row for each class.

        With two classes it is the second's margin; with more, that of the sample's own class.
        """
        classes, names = self._samples.classes, self._samples.names
        return plots.held_out(self._margins()[: len(classes)], classes, names, ax)

    def plot_roc(self, *, ax: Axes | None = None) -> Axes:
        """Draw the held-out ROC curve of each class against the rest; of two, the second's."""
        classes = np.tile(self._samples.classes, self.settings["repeats"])
        return plots.roc(self._margins(), classes, self.table, ax)

    def plot_confusion(self, *, ax: Axes | None = None) -> Axes:
        """Draw ``confusion``, shaded by the share of each true class."""
        return plots.confusion(self.confusion, ax)

    def plot_permutations(self, *, ax: Axes | None = None) -> Axes:
        """Draw the held-out AUC against its values for permuted classes."""
        return plots.permutations(self.null, self.auc, "held-out AUC", ax)

    def plot_features(self, count: int = 6, *, label: str = "value") -> np.ndarray:
        """Draw every sample's value of the features with the largest VIP, and return the axes."""
        check_count("count", count, most=60)
        x, classes, _, _, features, names = self._samples
        chosen = features.get_indexer(pd.Index(self.features["feature"][:count]))
        values = pd.DataFrame(x[:, chosen], columns=features[chosen])
        return plots.features(values, classes, names, label)

    def _components(self) -> Finding:
        kind = "plsda_summary.orthogonal" if self.model.orthogonal else "plsda_summary.components"
        return Finding(kind, predictive=self.model.n_components_, orthogonal=self.model.orthogonal_)

    def _margins(self) -> np.ndarray:
        return self.predictions.iloc[:, -len(self.table) :].to_numpy()
