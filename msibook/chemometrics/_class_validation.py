"""The result of cross-validating PLS-DA."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import check_count
from .._core.result import Result, with_warnings
from ._classes.validation import Performance, Samples
from ._present import class_plots, class_words, plots

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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

    model: Any
    _samples: Samples

    def summary(self, *, warnings: bool = True) -> str:
        """How well held-out samples are classified, and then any ``warnings``."""
        lines = class_words.summary(self, self.model.n_components_, self.model.orthogonal_)
        return with_warnings(lines, self.warnings if warnings else [])

    def methods(self) -> str:
        """A paragraph for the methods section of a paper."""
        return " ".join(class_words.methods(self, self.model.n_components_, self.model.orthogonal_))

    def plot_held_out(self, *, ax: Axes | None = None) -> Axes:
        """Draw each sample's held-out margin in the first repeat, in a row for each class.

        With two classes it is the second's margin; with more, that of the sample's own class.
        """
        classes, names = self._samples.classes, self._samples.names
        return class_plots.held_out(self._margins()[: len(classes)], classes, names, ax)

    def plot_roc(self, *, ax: Axes | None = None) -> Axes:
        """Draw the held-out ROC curve of each class against the rest; of two, the second's."""
        classes = np.tile(self._samples.classes, self.settings["repeats"])
        return class_plots.roc(self._margins(), classes, self.table, ax)

    def plot_confusion(self, *, ax: Axes | None = None) -> Axes:
        """Draw ``confusion``, shaded by the share of each true class."""
        return class_plots.confusion(self.confusion, ax)

    def plot_permutations(self, *, ax: Axes | None = None) -> Axes:
        """Draw the held-out AUC against its values for permuted classes."""
        return plots.permutations(self.null, self.auc, "held-out AUC", ax)

    def plot_features(self, count: int = 6, *, label: str = "value") -> np.ndarray:
        """Draw every sample's value of the features with the largest VIP, and return the axes."""
        check_count("count", count, most=60)
        x, classes, _, _, features, names = self._samples
        chosen = features.get_indexer(pd.Index(self.features["feature"][:count]))
        values = pd.DataFrame(x[:, chosen], columns=features[chosen])
        return class_plots.features(values, classes, names, label)

    def _margins(self) -> np.ndarray:
        return self.predictions.iloc[:, -len(self.table) :].to_numpy()
