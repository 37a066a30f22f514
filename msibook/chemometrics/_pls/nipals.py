"""The arithmetic of PLS, on arrays. Rows of every result are components."""

from dataclasses import dataclass

import numpy as np

from ..._core.errors import warn
from ..._core.findings import Finding
from .._input.scaling import Scaling, ratio

# Covariance or score variance below this share of where it began is rounding error.
_SPENT = 1e-12
_TOLERANCE, _MOST_STEPS = 1e-11, 5000


@dataclass
class Components:
    """Weights w, X-loadings p, Y-loadings c and X-scores t, a row for each component."""

    w: np.ndarray
    p: np.ndarray
    c: np.ndarray
    t: np.ndarray

    def rotations(self) -> np.ndarray:
        """The weights that give the scores from undeflated, complete rows."""
        r = self.w.copy()
        for h in range(1, len(r)):
            r[h] -= (self.p[:h] @ self.w[h]) @ r[:h]
        return r

    def project(self, x: np.ndarray) -> np.ndarray:
        """The scores of new standardised rows, which may have missing values."""
        present = ~np.isnan(x)
        if present.all():
            return self.rotations() @ x.T
        x, t = np.where(present, x, 0.0), np.zeros((len(self.w), len(x)))
        for h, (w, p) in enumerate(zip(self.w, self.p, strict=True)):
            t[h] = slopes(x, present, w)
            x -= np.outer(t[h], p) * present
        return t

    def y_scores(self, y: np.ndarray) -> np.ndarray:
        present = ~np.isnan(y)
        y, u = np.where(present, y, 0.0), np.zeros_like(self.t)
        for h, (t, c) in enumerate(zip(self.t, self.c, strict=True)):
            u[h] = slopes(y, present, c)
            y -= np.outer(t, c) * present
        return u


@dataclass
class Model:
    """Components, and the scalings that lead to them from the units of X and Y."""

    x_scaling: Scaling
    y_scaling: Scaling
    components: Components

    def coefficients(self, count: int | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Slopes, a row for each response, and intercepts, from the first ``count`` components."""
        coef = self.components.c[:count].T @ self.components.rotations()[:count]
        coef *= np.outer(self.y_scaling.sd, self.x_scaling.gain)
        return coef, self.y_scaling.mean - coef @ self.x_scaling.mean

    def predict(self, scores: np.ndarray) -> np.ndarray:
        """The responses, from the scores of the first few components, a column each."""
        y = scores @ self.components.c[: scores.shape[1]]
        return y * self.y_scaling.sd + self.y_scaling.mean

    def redundancy(self, y: np.ndarray) -> np.ndarray:
        """Each component's mean squared correlation with the standardised responses that vary."""
        y, t = y[:, self.y_scaling.gain > 0], self.components.t
        present, y = ~np.isnan(y), np.nan_to_num(y)
        spread = t**2 @ present - (t @ present) ** 2 / present.sum(axis=0)
        return ratio((t @ y) ** 2, spread * (y**2).sum(axis=0)).mean(axis=1)

    def vip(self, redundancy: np.ndarray) -> np.ndarray:
        """Each predictor's VIP after 1, 2, ... components (Assi et al., equation 20)."""
        importance = np.cumsum(redundancy[:, None] * self.components.w**2, axis=0)
        varying = np.count_nonzero(self.x_scaling.gain)
        return np.sqrt(varying * importance / np.cumsum(redundancy)[:, None])


def slopes(values: np.ndarray, present: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Each row's least-squares slope on ``along``, through the origin, over the values present."""
    return ratio(values @ along, present @ along**2)


def fit(x: np.ndarray, y: np.ndarray, count: int) -> Components:
    """Up to ``count`` components of standardised blocks; fewer if the data run out."""
    count = min(count, len(x) - 1, x.shape[1])
    if np.isnan(x).any() or np.isnan(y).any():
        found = _fit_available(x, y, count)
    else:
        train = np.ones((1, len(x)))
        found = Components(*(part[0] for part in fit_many(x, y.T[None], train, count)))
    size = np.abs(found.w)
    top = size.max(axis=1, keepdims=True)
    # Ties go to the first column, so that rounding cannot flip a sign.
    leading = (size >= top * (1 - 1e-9)).argmax(axis=1)
    sign = np.sign(found.w[np.arange(count), leading])[:, None]
    kept = top[:, 0] > 0
    return Components(*((part * sign)[kept] for part in (found.w, found.p, found.c, found.t)))


def fit_many(
    x: np.ndarray,
    y: np.ndarray,
    train: np.ndarray,
    count: int,
    mean: np.ndarray | float = 0.0,
    gain: np.ndarray | float = 1.0,
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Fit several models to subsets of the rows of one complete X, and return w, p, c and t.

    Model b sees ``(x - mean[b]) * gain[b]`` and the responses ``y[b]`` (a row each, centred if
    there is a mean) where ``train[b]`` is 1; its scores t cover all rows. Only the small matrix
    Y'X is deflated, which gives the components of NIPALS, and X is never copied. Components
    beyond what the data hold are all zeros.
    """
    (models, responses, n), width = y.shape, x.shape[1]
    mean, gain = np.broadcast_to(mean, (models, width)), np.broadcast_to(gain, (models, width))
    y = y * train[:, None]
    cross = (y.reshape(-1, n) @ x).reshape(models, responses, width) * gain[:, None]
    w, p, r = (np.zeros((models, count, width)) for _ in range(3))
    c, t = np.zeros((models, count, responses)), np.zeros((models, count, n))
    squares = np.zeros((models, count))
    x_size = np.sqrt(gain**2 @ np.einsum("ij,ij->j", x, x))
    least = _SPENT * np.sqrt((cross**2).sum(axis=(1, 2)))
    least = np.maximum(least, 1e-3 * _SPENT * x_size * np.sqrt((y**2).sum(axis=(1, 2))))
    alive = np.ones(models, bool)
    for h in range(count):
        direction = _leading(cross)
        direction -= _mix(_dots(w[:, :h], direction), w[:, :h])
        length = np.linalg.norm(direction, axis=1)
        alive &= length > least
        direction = ratio(direction, length[:, None])
        rotation = direction - _mix(_dots(p[:, :h], direction), r[:, :h])
        scaled = rotation * gain
        score = scaled @ x.T - (scaled * mean).sum(axis=1, keepdims=True)
        # Zero in exact arithmetic; removing it stops rounding from growing with h.
        drift = ratio(_dots(t[:, :h], score * train), squares[:, :h])
        score -= _mix(drift, t[:, :h])
        rotation -= _mix(drift, r[:, :h])
        alive &= np.linalg.norm(score * train, axis=1) > _SPENT * x_size
        if not alive.any():
            break
        w[:, h], r[:, h], t[:, h] = (v * alive[:, None] for v in (direction, rotation, score))
        seen = t[:, h] * train
        squares[:, h] = (seen**2).sum(axis=1)
        p[:, h] = ratio(seen @ x * gain, squares[:, h, None])
        covariance = _dots(y, seen)
        c[:, h] = ratio(covariance, squares[:, h, None])
        cross -= covariance[:, :, None] * p[:, h, None]
    return w, p, c, t


def _dots(rows: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return (rows @ vector[:, :, None])[:, :, 0]


def _mix(amounts: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return (amounts[:, None] @ rows)[:, 0]


def _leading(cross: np.ndarray) -> np.ndarray:
    """Each matrix's first right singular vector, times its singular value."""
    flipped = cross.transpose(0, 2, 1)
    if cross.shape[1] <= cross.shape[2]:
        return _mix(np.linalg.eigh(cross @ flipped)[1][:, :, -1], cross)
    values, vectors = np.linalg.eigh(flipped @ cross)
    return vectors[:, :, -1] * np.sqrt(np.abs(values[:, -1:]))


def _fit_available(x: np.ndarray, y: np.ndarray, count: int) -> Components:
    """NIPALS with every regression taken over the values that are present."""
    in_x, in_y = (~np.isnan(x)).astype(float), (~np.isnan(y)).astype(float)
    x, y = np.nan_to_num(x), np.nan_to_num(y)
    widths = (x.shape[1], x.shape[1], y.shape[1], len(x))
    found = Components(*(np.zeros((count, width)) for width in widths))
    least = _SPENT * np.linalg.norm(x) * np.linalg.norm(y)
    for h in range(count):
        w = _leading((y.T @ x)[None])[0]
        if np.linalg.norm(w) <= least:
            break
        w, change = w / np.linalg.norm(w), np.inf
        for _ in range(_MOST_STEPS):
            t = slopes(x, in_x, w)
            c = slopes(y.T, in_y.T, t)
            if change < _TOLERANCE:
                break
            new = slopes(x.T, in_x.T, slopes(y, in_y, c))
            new /= np.linalg.norm(new)
            w, change = new, float(np.linalg.norm(new - w))
        else:
            warn(Finding("pls.not_converged", component=h + 1))
        p = slopes(x.T, in_x.T, t)
        found.w[h], found.p[h], found.c[h], found.t[h] = w, p, c, t
        x -= np.outer(t, p) * in_x
        y -= np.outer(t, c) * in_y
    return found


def residual_squares(values: np.ndarray, t: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """Each column's sum of squares left after 0, 1, 2, ... components, over the values present."""
    present = ~np.isnan(values)
    left = np.where(present, values, 0.0)
    squares = [np.einsum("ij,ij->j", left, left)]
    for score, loading in zip(t, loadings, strict=True):
        left -= np.outer(score, loading) * present
        squares.append(np.einsum("ij,ij->j", left, left))
    return np.array(squares)


def explained(values: np.ndarray, t: np.ndarray, loadings: np.ndarray) -> np.ndarray:
    """The share of a block's sum of squares that each component removes."""
    present = ~np.isnan(values)
    # Each loading is a least-squares slope, so what it removes is its own sum of squares.
    return (t**2 @ present * loadings**2).sum(axis=1) / np.nansum(values**2)
