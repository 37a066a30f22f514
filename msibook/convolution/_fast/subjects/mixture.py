"""The posterior of some contrasts as a mixture of normals, and what is asked of it.

These are equations 17 to 19.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy  # which loads a part, such as stats, only when it is used
from scipy.special import chdtrc, ndtr, ndtri, softmax

from ...._core.arrays import runs
from ..regions.quadratic import NORMAL_POINTS, NORMAL_WEIGHTS, outer

_NEGLIGIBLE = 1e-7  # a node this improbable moves no mean, sd or interval; p uses them all
_MOST_VALUES = 30_000  # of features, nodes and contrasts, described at once
_MOST_STEPS, _TOLERANCE = 50, 3e-3  # for an interval's limits; a last step then squares this error
# For a t distribution fitted to draws. They cannot show that a tail is lighter than the last.
_T_DF, _T_STEPS = np.geomspace(1.5, 60, 16), 25
_T_LOG_PRECISIONS = np.linspace(-20, 3.5, 236)


class Mixture(NamedTuple):
    """Arrays are feature by node, and then by contrast."""

    weight: np.ndarray
    mean: np.ndarray
    covariance: np.ndarray
    scale_sd: np.ndarray  # of the log of a factor that multiplies all of a feature's contrasts

    def of(self, contrasts: np.ndarray) -> "Mixture":
        """The posterior of these combinations of the present contrasts."""
        return self._replace(
            mean=self.mean @ contrasts.T, covariance=contrasts @ self.covariance @ contrasts.T
        )

    def each(self, contrasts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Combination by feature by node: the mean and the sd."""
        shape, size = (len(contrasts), *self.weight.shape), contrasts.shape[1]
        squares = outer(contrasts, contrasts).reshape(len(contrasts), -1)
        variance = squares @ self.covariance.reshape(-1, size**2).T
        mean = contrasts @ self.mean.reshape(-1, size).T
        return mean.reshape(shape), np.sqrt(variance).reshape(shape)

    @property
    def factors(self) -> np.ndarray:
        """Feature by point: the common factor at the points that have NORMAL_WEIGHTS."""
        factor = np.exp(self.scale_sd[:, None] * NORMAL_POINTS)
        return factor / (factor @ NORMAL_WEIGHTS)[:, None]


def describe(mixture: Mixture, contrasts: np.ndarray) -> np.ndarray:
    """Feature by contrast by (mean, sd, lower, upper, p)."""
    # Pairs of levels often repeat a coefficient.
    distinct, same = np.unique(contrasts, axis=0, return_inverse=True)
    chunks = runs(len(distinct), _MOST_VALUES // mixture.weight.size)
    parts = [_describe(mixture, distinct[own]) for own in chunks]
    return np.concatenate(parts, axis=1)[:, same.ravel()]


def _describe(mixture: Mixture, contrasts: np.ndarray) -> np.ndarray:
    likeliest = np.argsort(-mixture.weight, axis=1)
    needed = np.count_nonzero(mixture.weight > _NEGLIGIBLE, axis=1).max(initial=1)
    likeliest = likeliest[None, :, :needed]

    def scaled(values: np.ndarray, by: np.ndarray) -> np.ndarray:
        """One value for each likely node and each point of the scale."""
        likely = np.take_along_axis(values, likeliest, axis=-1)
        return (likely[..., None] * by[..., None, :]).reshape(*values.shape[:2], -1)

    weight = scaled(mixture.weight[None], NORMAL_WEIGHTS)
    weight /= weight.sum(axis=-1, keepdims=True)
    mean, sd = mixture.each(contrasts)
    # A positive factor changes no sign, so p does not depend on the scale.
    tails = [np.vecdot(mixture.weight, ndtr(side * mean / sd)) for side in (-1, 1)]
    p = np.minimum(2 * np.minimum(*tails), 1)
    mean, sd = scaled(mean, mixture.factors), scaled(sd, mixture.factors)
    centre = np.vecdot(weight, mean)
    spread = np.sqrt(np.vecdot(weight, sd**2 + (mean - centre[..., None]) ** 2))
    lower, upper = (_quantile(weight, mean, sd, q) for q in (0.025, 0.975))
    return np.array([centre, spread, lower, upper, p]).T


def p_beyond(mixture: Mixture, contrasts: np.ndarray, least: float) -> np.ndarray:
    """Feature by contrast: p for a log fold change of more than ``least`` (equation 18)."""
    found = []
    for mean, sd in zip(*(values[..., None] for values in mixture.each(contrasts)), strict=True):
        bound = least / mixture.factors[:, None, :]
        sides = []
        for side in (-1, 1):
            short = ndtr((bound - side * mean) / sd) + ndtr((-bound - side * mean) / sd)
            sides.append(np.vecdot(mixture.weight, short @ NORMAL_WEIGHTS))
        found.append(np.minimum(np.minimum(*sides), 1))
    return np.stack(found, axis=1)


def joint_test(mixture: Mixture, contrasts: np.ndarray) -> np.ndarray:
    """Feature by (F, p), for the hypothesis that all the contrasts are 0 (equation 19)."""
    own = mixture.of(contrasts)
    wald = np.vecdot(own.mean, np.linalg.solve(own.covariance, own.mean[..., None])[..., 0])
    p = np.vecdot(own.weight, chdtrc(len(contrasts), wald))
    return np.column_stack([np.vecdot(own.weight, wald) / len(contrasts), np.minimum(p, 1)])


def from_draws(draws: np.ndarray) -> Mixture:
    """The multivariate t that fits one feature's draws by contrast best, as a mixture of normals.

    Counting draws could give no p below one over their number; the t carries the tails on.
    """
    fits = [_fit_t(draws, df) for df in _T_DF]
    best = int(np.argmax([fitted.logpdf(draws).sum() for fitted in fits]))
    precision, half_df = np.exp(_T_LOG_PRECISIONS), _T_DF[best] / 2
    weight = softmax(half_df * (_T_LOG_PRECISIONS - precision))  # a gamma's, on a log axis
    mean = np.tile(fits[best].loc, (len(weight), 1))
    covariance = fits[best].shape / precision[:, None, None]
    return Mixture(weight[None], mean[None], covariance[None], np.zeros(1))


def _fit_t(draws: np.ndarray, df: float) -> Any:
    """Maximum likelihood by the EM algorithm, in which a distant draw weighs less."""
    weight = np.ones(len(draws))
    for _ in range(_T_STEPS):
        centre = np.average(draws, axis=0, weights=weight)
        apart = draws - centre
        shape = (weight * apart.T) @ apart / weight.sum()
        distance = np.vecdot(apart, np.linalg.solve(shape, apart.T).T)
        weight = (df + draws.shape[1]) / (df + distance)
    return scipy.stats.multivariate_t(centre, shape, df=df, allow_singular=True)


def _quantile(weight: np.ndarray, mean: np.ndarray, sd: np.ndarray, q: float) -> np.ndarray:
    """Newton's method on the normal scores of each mixture, which are nearly linear."""
    target = ndtri(q)
    low, high = (mean - 3 * sd).min(axis=-1), (mean + 3 * sd).max(axis=-1)
    x = np.vecdot(weight, mean + target * sd)
    for _ in range(_MOST_STEPS):
        z = (x[..., None] - mean) / sd
        score = ndtri(np.clip(np.vecdot(weight, ndtr(z)), 1e-12, 1 - 1e-12))
        slope = np.vecdot(weight, np.exp(-(z**2) / 2) / sd) * np.exp(score**2 / 2)
        low, high = np.where(score < target, x, low), np.where(score > target, x, high)
        x = x + (target - score) / np.maximum(slope, 1e-300)
        x = np.where((low <= x) & (x <= high), x, (low + high) / 2)
        if not (np.abs(target - score) > _TOLERANCE).any():
            break
    return x
