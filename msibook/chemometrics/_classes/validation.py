"""How well PLS-DA classifies samples that it has not seen."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.errors import InputError
from ..._core.findings import Finding
from ..._core.roc import area, roc_curves
from ..._core.stats import members
from .._input.scaling import group_sums
from .._pls import nipals
from .._pls.resampling import deal_classes, permutation_test, permute
from . import checks, discriminant
from .discriminant import Discriminant


class Samples(NamedTuple):
    x: np.ndarray
    classes: np.ndarray  # coded 0, 1, 2, ...
    groups: np.ndarray  # likewise; each sample has its own if none were given
    ids: pd.Index
    features: pd.Index
    names: np.ndarray  # of the classes


class HeldOut(NamedTuple):
    """One split's predictions, a row for each sample."""

    fold: np.ndarray
    n_components: np.ndarray
    margins: np.ndarray
    indicators: np.ndarray


@dataclass(repr=False, eq=False)
class Performance:
    """The numbers of a `ClassValidation`, which describes them."""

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
    warnings: list[Finding]
    settings: dict[str, Any]


def validate(
    model: Discriminant, described: pd.DataFrame, samples: Samples, settings: dict[str, Any]
) -> Performance:
    """Cross-validate the recipe of a ``model`` that was fitted to all the ``samples``.

    ``described`` has a row for each feature, and ``settings`` the options of the validation.
    """
    x, classes, groups, _, features, names = samples
    units = int(groups.max()) + 1
    grouped, folds = units < len(x), min(settings["folds"], units)
    independent = np.array([len(np.unique(groups[rows])) for rows in members(classes)])
    unit = Finding("pls_folds.groups" if grouped else "pls_folds.samples")
    if (independent < 2).any():
        raise InputError.of("plsda.lone", classes=names[independent < 2], unit=unit)
    rng, repeats = np.random.default_rng(settings["seed"]), settings["repeats"]

    def splits(classes: np.ndarray) -> list[HeldOut]:
        return [_hold_out(x, classes, groups, model.recipe, folds, rng) for _ in range(repeats)]

    def permuted() -> float:
        other = classes[permute(classes, groups, rng)]
        return _areas(splits(other), other).mean()

    held = splits(classes)
    areas = _areas(held, classes)
    p, null = permutation_test(areas.mean(), permuted, settings["permutations"])

    given = np.mean([np.eye(len(names))[split.margins.argmax(axis=1)] for split in held], axis=0)
    counts, sizes = group_sums(given, classes), np.bincount(classes)
    errors = 1 - np.diag(counts) / sizes
    table = pd.DataFrame({"class": names, "samples": sizes, "error": errors, "auc": areas})
    y = model.y_scaling.apply(discriminant.indicators(classes, len(names)))
    press = np.mean([((y - model.y_scaling.apply(split.indicators)) ** 2).sum() for split in held])
    z, found = model.standardise(x), model.components
    predicted = pd.Index(names, name="predicted")
    tuned = model.recipe.fewest < model.recipe.most
    return Performance(
        table=table,
        balanced_error=float(errors.mean()),
        auc=float(areas.mean()),
        q2=float(1 - press / (y**2).sum()),
        r2=float(nipals.explained(y, found.t, found.c).sum()),
        p=p,
        null=null,
        predictions=_predictions(held, samples),
        confusion=pd.DataFrame(counts, pd.Index(names, name="class"), predicted),
        features=_by_class(described, samples),
        warnings=[
            *checks.chance(p, len(null)),
            *checks.replicates(z, classes, groups),
            *checks.nuisance(z, found, classes),
            *checks.blanks(x, classes, features),
            *checks.classes_at_risk(table, independent, unit, model.recipe),
        ],
        settings=settings | {"tuned": tuned, "groups": units if grouped else None, "folds": folds},
    )


def _hold_out(
    x: np.ndarray,
    classes: np.ndarray,
    groups: np.ndarray,
    recipe: discriminant.Recipe,
    folds: int,
    rng: np.random.Generator,
) -> HeldOut:
    held = HeldOut(
        fold=deal_classes(classes, groups, folds, rng),
        n_components=np.zeros(len(x), int),
        margins=np.zeros((len(x), recipe.n_classes)),
        indicators=np.zeros_like(discriminant.indicators(classes, recipe.n_classes)),
    )
    for fold in range(folds):
        out = held.fold == fold
        model = discriminant.fit(x[~out], classes[~out], groups[~out], recipe, rng)
        held.n_components[out] = len(model.components.w)
        held.margins[out] = model.margins(x[out])
        held.indicators[out] = model.predict(model.scores(x[out]))
    return held


def _areas(held: list[HeldOut], classes: np.ndarray) -> np.ndarray:
    """Each class's AUC against the rest, averaged over the splits."""
    own = classes == np.arange(held[0].margins.shape[1])[:, None]
    return np.mean([area(roc_curves(split.margins.T, own, ~own)) for split in held], axis=0)


def _predictions(held: list[HeldOut], samples: Samples) -> pd.DataFrame:
    names = samples.names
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


def _by_class(described: pd.DataFrame, samples: Samples) -> pd.DataFrame:
    """The table of features with their means in each class, largest VIP first."""
    means = pd.DataFrame(samples.x).groupby(samples.classes).mean().to_numpy()
    table = described.reset_index(drop=True).assign(
        highest=samples.names[np.nanargmax(means, axis=0)],
        missing=np.isnan(samples.x).mean(axis=0),
        **{f"mean_{name}": means[k] for k, name in enumerate(samples.names)},
    )
    table.insert(0, "feature", samples.features.to_flat_index())
    return table.sort_values("vip", ascending=False, kind="stable", ignore_index=True)
