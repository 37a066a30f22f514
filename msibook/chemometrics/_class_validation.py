"""How well PLS-DA classifies samples that it has not seen."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._core.errors import InputError, check_count
from .._core.numbers import listing
from .._core.progress import progress
from .._core.result import Result
from .._core.seed import choose_seed
from .._core.versions import versions
from . import _class_checks, _class_plots, _discriminant, _folds, _plots
from ._blocks import which_scaled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._plsda import PLSDA


class Samples(NamedTuple):
    x: np.ndarray
    classes: np.ndarray  # coded 0, 1, 2, ...
    groups: np.ndarray  # likewise; each sample has its own if none were given
    ids: pd.Index


class HeldOut(NamedTuple):
    """One split's predictions, a row for each sample."""

    fold: np.ndarray
    n_components: np.ndarray
    margins: np.ndarray
    indicators: np.ndarray


@dataclass(repr=False, eq=False)
class ClassValidation(Result):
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
    warnings : list of str
        Reasons to doubt the result, which its summary repeats.
    settings : dict
    """

    table: pd.DataFrame
    balanced_error: float
    auc: float
    q2: float
    r2: float
    p: float
    null: np.ndarray
    predictions: pd.DataFrame
    confusion: pd.DataFrame
    features: pd.DataFrame
    model: PLSDA
    warnings: list[str]
    settings: dict[str, Any]
    _samples: Samples

    def summary(self, *, warnings: bool = True) -> str:
        """How well held-out samples are classified, and then any ``warnings``."""
        classes = len(self.table)
        lines = [
            f"On held-out {'groups' if self.settings['groups'] else 'samples'}, the balanced error "
            f"is {self.balanced_error:.0%} (guessing gives {1 - 1 / classes:.0%}) and the AUC is "
            f"{self.auc:.2f} (guessing gives 0.50)."
        ]
        if not len(self.null):
            lines.append("To test that against chance, give permutations=199.")
        else:
            verdict = "better than" if self.p <= _folds.LEVEL else "not shown to be better than"
            lines.append(
                f"That is {verdict} chance: p = {self.p:.2g} from {len(self.null):,} permutations."
            )
        lines.append(
            f"With {self._components()}, R² is {self.r2:.2f} and held-out Q² is {self.q2:.2f}."
        )
        paragraphs = [" ".join(lines)]
        if self.p <= _folds.LEVEL:
            leading = self.features.head(3).itertuples()
            named = ", ".join(f"{row.feature} (highest in {row.highest})" for row in leading)
            paragraphs.append(f"The features with the largest VIP are {named}.")
        return "\n".join(paragraphs + self.warnings if warnings else paragraphs)

    def _components(self) -> str:
        count = self.model.n_components_
        if self.model.orthogonal:
            return f"{count} + {self.model.orthogonal_} components (predictive + orthogonal)"
        return f"{count} component{'' if count == 1 else 's'}"

    def methods(self) -> str:
        """A paragraph for the methods section of a paper."""
        model, settings = self.model, self.settings
        scaling = {1.0: " and scaled to unit variance", 0.5: " and Pareto-scaled", 0.0: ""}
        name = "partial least squares discriminant analysis (PLS-DA)"
        if model.orthogonal:
            name = "orthogonal partial least squares discriminant analysis (OPLS-DA)"
        words = [
            f"{len(self._samples.x):,} samples in {len(self.table)} classes were classified from "
            f"{len(self.features):,} features by {name}, with {self._components()}.",
            f"Features were centred{scaling[which_scaled(model.scale)[0]]}.",
        ]
        if self.features["missing"].any():
            words.append("Missing values were replaced by the feature's mean.")
        words.append(
            "Samples were assigned to the nearest class centre by Mahalanobis distance between "
            "scores."
        )
        if settings["tuned"]:
            words.append(
                "The number of components was the smallest whose prediction error was close to the "
                f"lowest in up to {_discriminant.TUNING_FOLDS}-fold cross-validation."
            )
        validation = f"{settings['folds']}-fold stratified cross-validation"
        if settings["repeats"] > 1:
            validation = f"{settings['repeats']} repeats of {validation}"
        if settings["groups"]:
            validation += f" that kept each of {settings['groups']:,} groups of samples whole"
        words.append(
            f"The balanced error, AUC and Q² come from {validation} (seed {settings['seed']}), "
            "with all of these steps redone in each training set."
        )
        if len(self.table) > 2:
            words.append("The AUC is the mean of each class against the rest.")
        if len(self.null):
            words.append(
                f"The AUC was tested by repeating the whole procedure on {len(self.null):,} "
                "permutations of the classes."
            )
        words.append(f"The software was {versions('NumPy', 'SciPy')}.")
        return " ".join(words)

    def plot_held_out(self, *, ax: Axes | None = None) -> Axes:
        """Draw each sample's held-out margin in the first repeat, in a row for each class.

        With two classes it is the second's margin; with more, that of the sample's own class.
        """
        classes, names = self._samples.classes, self.model.classes_
        margins = self._margins()[: len(classes)]
        if len(names) == 2:
            values, label = margins[:, 1], "held-out margin (0 divides the classes)"
        else:
            values = margins[np.arange(len(classes)), classes]
            label = "held-out margin (below 0: misclassified)"
        ax = _class_plots.strip(values, classes, names, label, ax)
        ax.axvline(0, color="black", lw=0.8)
        return ax

    def plot_roc(self, *, ax: Axes | None = None) -> Axes:
        """Draw the held-out ROC curve of each class against the rest; of two, the second's."""
        classes = np.tile(self._samples.classes, self.settings["repeats"])
        return _class_plots.roc(self._margins(), classes, self.table, ax)

    def plot_confusion(self, *, ax: Axes | None = None) -> Axes:
        """Draw ``confusion``, shaded by the share of each true class."""
        return _class_plots.confusion(self.confusion, ax)

    def plot_permutations(self, *, ax: Axes | None = None) -> Axes:
        """Draw the held-out AUC against its values for permuted classes."""
        if not len(self.null):
            raise InputError("There are no permutations to draw. Rerun with permutations=199.")
        return _plots.permutations(self.null, self.auc, "held-out AUC", ax)

    def plot_features(self, count: int = 6, *, label: str = "value") -> np.ndarray:
        """Draw every sample's value of the features with the largest VIP, and return the axes."""
        check_count("count", count, most=60)
        chosen = self.model._predictors.get_indexer(pd.Index(self.features["feature"][:count]))
        values = pd.DataFrame(self._samples.x[:, chosen], columns=self.model._predictors[chosen])
        return _class_plots.features(values, self._samples.classes, self.model.classes_, label)

    def _margins(self) -> np.ndarray:
        return self.predictions.iloc[:, -len(self.table) :].to_numpy()


def validate(
    model: PLSDA, samples: Samples, *, folds: int, repeats: int, permutations: int, seed: int | None
) -> ClassValidation:
    """Cross-validate the recipe of a ``model`` that was fitted to all the ``samples``."""
    x, classes, groups, _ = samples
    names, recipe = model.classes_, model._recipe()
    units = int(groups.max()) + 1
    independent = np.array([len(np.unique(groups[classes == k])) for k in range(len(names))])
    if (independent < 2).any():
        raise InputError(
            f"The classes {listing(names[independent < 2])} have only one "
            f"{'group' if units < len(x) else 'sample'}, so none is left to learn from when it is "
            "held out. Remove or merge them."
        )
    folds, seed = min(folds, units), choose_seed(seed)
    rng = np.random.default_rng(seed)

    def splits(classes: np.ndarray) -> list[HeldOut]:
        return [_hold_out(x, classes, groups, recipe, folds, rng) for _ in range(repeats)]

    held = splits(classes)
    areas = _areas(held, classes)
    null = np.zeros(permutations)
    for i in progress(range(permutations), total=permutations, label="permutations"):
        other = classes[_folds.permute(classes, groups, rng)]
        null[i] = _areas(splits(other), other).mean()
    p = _folds.p_value(areas.mean(), null)

    counts = np.zeros((len(names), len(names)))
    for split in held:
        np.add.at(counts, (classes, split.margins.argmax(axis=1)), 1)
    counts /= repeats
    sizes = np.bincount(classes)
    errors = 1 - np.diag(counts) / sizes
    scaling, y = model._model.y_scaling, _discriminant.indicators(classes, len(names))
    press = np.mean([(((y - split.indicators) * scaling.gain) ** 2).sum() for split in held])
    table = pd.DataFrame({"class": names, "samples": sizes, "error": errors, "auc": areas})
    z = model._model.standardise(x)
    warnings = [
        *_class_checks.chance(p, permutations, _folds.LEVEL),
        *_class_checks.replicates(z, classes, groups),
        *_class_checks.nuisance(z, model._model.components, classes),
        *_class_checks.blanks(x, classes, model._predictors),
        *_class_checks.small_classes(independent, names, "groups" if units < len(x) else "samples"),
        *_class_checks.outnumbered(table),
        *_class_checks.too_few_components(recipe),
    ]
    return ClassValidation(
        table=table,
        balanced_error=float(errors.mean()),
        auc=float(areas.mean()),
        q2=float(1 - press / (scaling.apply(y) ** 2).sum()),
        r2=float(model.y_variance_ratio_.sum()),
        p=p,
        null=null,
        predictions=_predictions(held, samples, names),
        confusion=pd.DataFrame(
            counts, pd.Index(names, name="class"), pd.Index(names, name="predicted")
        ),
        features=_features(model, samples),
        model=model,
        warnings=warnings,
        settings=model.get_params()
        | {
            "tuned": recipe.fewest < recipe.most,
            "groups": units if units < len(x) else None,
            "folds": folds,
            "repeats": repeats,
            "permutations": permutations,
            "seed": seed,
        },
        _samples=samples,
    )


def _hold_out(
    x: np.ndarray,
    classes: np.ndarray,
    groups: np.ndarray,
    recipe: _discriminant.Recipe,
    folds: int,
    rng: np.random.Generator,
) -> HeldOut:
    held = HeldOut(
        fold=_folds.deal_classes(classes, groups, folds, rng),
        n_components=np.zeros(len(x), int),
        margins=np.zeros((len(x), recipe.n_classes)),
        indicators=np.zeros_like(_discriminant.indicators(classes, recipe.n_classes)),
    )
    for fold in range(folds):
        out = held.fold == fold
        model = _discriminant.fit(x[~out], classes[~out], groups[~out], recipe, rng)
        held.n_components[out] = len(model.components.w)
        held.margins[out] = model.margins(x[out])
        held.indicators[out] = model.predict_indicators(x[out])
    return held


def _areas(held: list[HeldOut], classes: np.ndarray) -> np.ndarray:
    """Each class's AUC against the rest, from its rank sum as in the Mann-Whitney test."""
    ranks = np.mean([stats.rankdata(split.margins, axis=0) for split in held], axis=0)
    members = classes[:, None] == np.arange(ranks.shape[1])
    inside, outside = members.sum(axis=0), (~members).sum(axis=0)
    return ((ranks * members).sum(axis=0) - inside * (inside + 1) / 2) / (inside * outside)


def _predictions(held: list[HeldOut], samples: Samples, names: np.ndarray) -> pd.DataFrame:
    tables = [
        pd.DataFrame(
            {
                "sample": samples.ids.to_flat_index(),
                "repeat": repeat,
                "fold": split.fold,
                "class": names[samples.classes],
                "predicted": names[split.margins.argmax(axis=1)],
                "n_components": split.n_components,
                **{f"margin_{name}": split.margins[:, k] for k, name in enumerate(names)},
            }
        )
        for repeat, split in enumerate(held)
    ]
    return pd.concat(tables, ignore_index=True)


def _features(model: PLSDA, samples: Samples) -> pd.DataFrame:
    names = model.classes_
    means = pd.DataFrame(samples.x).groupby(samples.classes).mean().to_numpy()
    table = model._features.reset_index(drop=True).assign(
        highest=names[np.nanargmax(means, axis=0)],
        missing=np.isnan(samples.x).mean(axis=0),
        **{f"mean_{name}": means[k] for k, name in enumerate(names)},
    )
    table.insert(0, "feature", model._predictors.to_flat_index())
    return table.sort_values("vip", ascending=False, kind="stable", ignore_index=True)
