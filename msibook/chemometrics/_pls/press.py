"""The two prediction error sums of squares, and the Q² and R² that follow from them."""

from collections.abc import Iterator

import numpy as np

from ..._core.arrays import runs
from .._input.scaling import Scaling, ratio
from . import nipals
from .blocks import Blocks

_MOST_CELLS = 4_000_000  # bounds the memory of folds that are fitted together


def sums_of_squares(
    blocks: Blocks, y: np.ndarray, splits: list[np.ndarray], most: int, kind: str
) -> tuple[np.ndarray, np.ndarray]:
    """PRESS, averaged over the splits, and RSS of each response after 0, 1, 2, ... components."""
    whole = nipals.fit(blocks.z, y, most)
    if kind == "refit":
        # Each fold scales X afresh, and Pareto scaling done twice is not Pareto scaling.
        x = blocks.x - blocks.x_scaling.mean if blocks.scaled[0] == 0.5 else blocks.z
        each = [refit(x, y, folds, len(whole.w), blocks.scaled) for folds in splits]
    else:
        each = [deflated(blocks.z, y, folds, whole) for folds in splits]
    return np.mean(each, axis=0), nipals.residual_squares(y, whole.t, whole.c)


def q2_columns(press: np.ndarray, rss: np.ndarray, kind: str) -> dict[str, np.ndarray]:
    """The table's columns, from sums of squares after 0, 1, 2, ... components."""
    rss_or_nan = np.where(rss > 0, rss, np.nan)  # a constant response has no Q²
    left = press[1:] / rss_or_nan[:-1]
    in_all = press[1:] / rss_or_nan[0] if kind == "refit" else np.cumprod(left, axis=0)
    return {
        "component": np.indices(left.shape)[0] + 1,
        "press": press[1:],
        "rss": rss[1:],
        "q2": 1 - left,
        "q2_cumulative": 1 - in_all,
        "r2": 1 - rss[1:] / rss_or_nan[0],
    }


def _batches(folds: np.ndarray, cells: int) -> Iterator[np.ndarray]:
    """Training rows, marked True, for a few folds at a time."""
    labels = np.arange(folds.max() + 1)
    return (folds != labels[part, None] for part in runs(len(labels), _MOST_CELLS // cells))


def refit(
    x: np.ndarray, y: np.ndarray, folds: np.ndarray, count: int, scaled: tuple[float, float]
) -> np.ndarray:
    """PRESS after 0 to ``count`` components, with all that is fitted learnt from training rows."""
    press = np.zeros((count + 1, y.shape[1]))
    complete = not (np.isnan(x).any() or np.isnan(y).any())
    squares = x**2
    for train in _batches(folds, sum(x.shape) * (y.shape[1] + 3 * count)):
        y_scalings = [Scaling.of(y[rows], scaled[1]) for rows in train]
        fits: dict[int, tuple[np.ndarray, np.ndarray]] = {}
        if complete:
            weight = train / train.sum(axis=1, keepdims=True)
            mean, total = weight @ x, squares.mean(axis=0)
            variance = weight @ squares - mean**2
            gain = ratio(np.ones(1), np.sqrt(np.abs(variance)) ** scaled[0])
            responses = np.array([scaling.apply(y).T for scaling in y_scalings])
            _, _, c, t = nipals.fit_many(x, responses, train, count, mean, gain)
            # That variance loses its digits if nearly all of a column's spread is held out.
            exact = (variance >= 1e-4 * total).all(axis=1)
            fits = {b: (t[b][:, ~train[b]], c[b]) for b in np.flatnonzero(exact).tolist()}
        for b, (rows, scaling) in enumerate(zip(train, y_scalings, strict=True)):
            if b not in fits:
                z = Scaling.of(x[rows], scaled[0]).apply(x)
                found = nipals.fit(z[rows], scaling.apply(y[rows]), count)
                fits[b] = found.project(z[~rows]), found.c
            scores, loadings = fits[b]
            errors = nipals.residual_squares(y[~rows] - scaling.mean, scores, loadings * scaling.sd)
            # A fold that runs out of components keeps its last model.
            press += errors[np.minimum(np.arange(count + 1), len(errors) - 1)]
    return press


def deflated(
    x: np.ndarray, y: np.ndarray, folds: np.ndarray, whole: nipals.Components
) -> np.ndarray:
    """PRESS of one more component, fitted to what all rows' earlier components leave."""
    press = np.zeros((len(whole.w) + 1, y.shape[1]))
    press[0] = np.nansum(y**2, axis=0)
    complete = not (np.isnan(x).any() or np.isnan(y).any())
    for h in range(len(whole.w)):
        for train in _batches(folds, sum(x.shape) * (y.shape[1] + 3)):
            if complete:
                responses = np.broadcast_to(y.T, (len(train), *y.T.shape))
                _, _, c, t = nipals.fit_many(x, responses, train, 1)
            for b, rows in enumerate(train):
                if complete:
                    scores, loadings = t[b][:, ~rows], c[b]
                else:
                    found = nipals.fit(x[rows], y[rows], 1)
                    scores, loadings = found.project(x[~rows]), found.c
                press[h + 1] += nipals.residual_squares(y[~rows], scores, loadings)[-1]
        x, y = x - np.outer(whole.t[h], whole.p[h]), y - np.outer(whole.t[h], whole.c[h])
    return press
