"""The arithmetic of PLS-DA and OPLS-DA, on arrays. Classes are coded 0, 1, 2, ..."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._input.scaling import Scaling, ratio
from .._pls import nipals, rules
from .._pls.press import refit
from .._pls.resampling import deal_classes

TUNING_FOLDS = 7
# Scores have unit length, so this only matters where a class is fitted with no spread at all.
_LEAST_SPREAD = 1e-10


class Recipe(NamedTuple):
    """How to make a model: with ``fewest`` to ``most`` components, chosen by cross-validation."""

    n_classes: int
    fewest: int
    most: int
    scaled: tuple[float, float]


@dataclass
class Discriminant(nipals.Model):
    recipe: Recipe
    sphere: np.ndarray  # turns scores into units of the spread within classes
    centres: np.ndarray  # of the classes, in those units; NaN for a class with no sample

    def standardise(self, x: np.ndarray) -> np.ndarray:
        """A missing value becomes 0, which is the training mean."""
        return np.nan_to_num(self.x_scaling.apply(x), copy=False)

    def scores(self, x: np.ndarray) -> np.ndarray:
        return self.components.project(self.standardise(x)).T

    def margins(self, x: np.ndarray) -> np.ndarray:
        """For each class, the squared distance to the nearest other centre less that to its own.

        The unit is the mean squared distance between centres, so that the margins of different
        models can be pooled. With two classes a margin is 1 at its centre and -1 at the other.
        """
        points = self.scores(x) @ self.sphere
        distance = ((points[:, None] - self.centres) ** 2).sum(axis=2)
        absent = np.isnan(self.centres).any(axis=1)
        distance[:, absent] = distance[:, ~absent].max(axis=1, keepdims=True) + 1
        nearest, second = np.sort(distance, axis=1)[:, :2].T[:, :, None]
        other = np.where(distance == nearest, second, nearest)
        unit = 2 * self.centres[~absent].var(axis=0, ddof=1).sum() if points.size else 0.0
        return ratio(other - distance, np.asarray(unit))


def indicators(classes: np.ndarray, n_classes: int) -> np.ndarray:
    """A column of zeros and ones for each class; of two classes, for the second alone."""
    y = np.eye(n_classes)[classes]
    return y[:, 1:] if n_classes == 2 else y


def fit(
    x: np.ndarray,
    classes: np.ndarray,
    groups: np.ndarray,
    recipe: Recipe,
    rng: np.random.Generator | None = None,
) -> Discriminant:
    """Everything that is learnt: scaling, filling in, the number of components, and the centres."""
    y = indicators(classes, recipe.n_classes)
    x_scaling = Scaling.of(x, recipe.scaled[0])
    y_scaling = Scaling.of(y, recipe.scaled[1])
    centred, y = np.nan_to_num(x - x_scaling.mean, copy=False), y_scaling.apply(y)
    count = _choose(centred, y, classes, groups, recipe, rng)
    found = nipals.fit(centred * x_scaling.gain, y, count)

    # Fisher's linear discriminant on the scores, with every class equally likely beforehand.
    length = np.linalg.norm(found.t, axis=1)
    t = found.t.T / length
    members = np.eye(recipe.n_classes)[classes]
    sizes = members.sum(axis=0)[:, None]
    means = members.T @ t / np.where(sizes > 0, sizes, np.nan)
    within = t - means[classes]
    spread, axes = np.linalg.eigh(within.T @ within)
    sphere = axes / np.sqrt(np.maximum(spread, _LEAST_SPREAD))
    return Discriminant(
        x_scaling, y_scaling, found, recipe, sphere / length[:, None], means @ sphere
    )


def _choose(
    x: np.ndarray,
    y: np.ndarray,
    classes: np.ndarray,
    groups: np.ndarray,
    recipe: Recipe,
    rng: np.random.Generator | None,
) -> int:
    """The fewest components whose PRESS is about as small as the best."""
    groups = np.unique(groups, return_inverse=True)[1]
    units = int(groups.max()) + 1
    if recipe.fewest == recipe.most or units < 3 or not y.any():
        return recipe.fewest
    folds = deal_classes(classes, groups, min(TUNING_FOLDS, units), rng)
    press = refit(x, y, folds, recipe.most, recipe.scaled).sum(axis=1)
    size = rules.effective_size(y, groups)
    return recipe.fewest - 1 + rules.fewest_as_good(press[recipe.fewest :], size)


def separate_orthogonal(
    x: np.ndarray, y: np.ndarray, w: np.ndarray, predictive: int
) -> nipals.Components:
    """The same model as components unrelated to Y, followed by ``predictive`` others.

    The PLS weights ``w`` are rotated among themselves, so no prediction changes. With one
    response this gives the components of O-PLS, as Indahl (2017) explains.
    """
    directions = np.linalg.svd(y.T @ x @ w.T)[2]
    related, unrelated = directions[:predictive], directions[predictive:]
    # Of all bases for the unrelated part, take the one that follows the later weights in order.
    unrelated = np.linalg.qr(unrelated[:, predictive:])[0].T @ unrelated
    weights = np.vstack([unrelated, related]) @ w
    t, p = np.zeros((len(w), len(x))), np.zeros_like(w)
    for h, weight in enumerate(weights):
        t[h] = x @ weight
        p[h] = t[h] @ x / (t[h] @ t[h])
        x = x - np.outer(t[h], p[h])
    return nipals.Components(weights, p, t @ y / (t**2).sum(axis=1, keepdims=True), t)


def describe_features(model: Discriminant, z: np.ndarray, y: np.ndarray) -> pd.DataFrame:
    """Each feature's influence, and its place in the S-plot. ``z`` and ``y`` are standardised."""
    found, predictive = model.components, model.recipe.n_classes - 1
    t = found.t[0]
    if len(found.w) > predictive:  # plain PLS-DA mixes its first score with a nuisance
        t = separate_orthogonal(z, y, found.w, predictive).t[-predictive]
    t = -t if t @ y[:, -1] < 0 else t
    covariance, spread = t @ z / (len(t) - 1), z.std(axis=0, ddof=1)
    correlation = ratio(covariance, t.std(ddof=1) * spread)
    if model.recipe.scaled[0] == 1:  # or the S would be a straight line
        covariance = covariance * model.x_scaling.sd
    influence = np.abs(model.coefficients()[0]).max(axis=0) * (spread * model.x_scaling.sd)
    return pd.DataFrame(
        {"influence": influence, "covariance": covariance, "correlation": correlation}
    )
