"""The likelihood of a logistic regression, and Newton's method for many models at once.

statsmodels takes milliseconds a fit, or a second if there are matched sets, and a scan or a
bootstrap needs thousands of fits. It is used for the sets that are too large to be treated here.
"""

from itertools import combinations
from math import comb

import numpy as np

from .._input.scaling import centred_within
from .study import Study

_MOST_ALTERNATIVES = 50  # for each sample; listing more choices of cases costs too much
_MOST_STEPS, _TOLERANCE = 60, 1e-6
_RIDGE = 1e-10  # lets a step be taken where a term has no information left
_MOST_VARIANCE = 1e8  # of a standardised term; beyond it, the term separates cases from controls


class Likelihood:
    """Of a study's outcomes, against the other ways in which they could have fallen in each set.

    An alternative's row ``d`` is the sum of x over its cases less that over the true cases, and a
    set's likelihood is ``1 / (1 + sum(exp(d @ theta)))``. Someone unmatched is a set with one
    alternative: the opposite outcome.
    """

    def __init__(self, study: Study) -> None:
        self.y, self.sets, self.listed = study.y, study.sets, True
        self.counts = np.ones(len(study.y), int)  # of each set's alternatives
        # For each shape of set: the members of those sets, and who joins and leaves the cases.
        self.shapes: list[tuple[np.ndarray, np.ndarray]] = []
        if self.sets is None:
            return
        sizes, cases = np.bincount(self.sets), np.bincount(self.sets, self.y).astype(int)
        self.listed = sum(map(comb, sizes, cases)) - len(sizes) <= _MOST_ALTERNATIVES * len(self.y)
        if not self.listed:
            return
        cases_first, starts = np.lexsort((-self.y, self.sets)), np.cumsum(sizes) - sizes
        for size, k in sorted(set(zip(sizes.tolist(), cases.tolist(), strict=True))):
            people = cases_first[starts[(sizes == size) & (cases == k), None] + np.arange(size)]
            choices = np.zeros((comb(size, k), size))
            np.put_along_axis(choices, np.array(list(combinations(range(size), k))), 1, axis=1)
            self.shapes.append((people, choices[1:] - choices[0]))
        self.counts = np.concatenate([np.full(len(who), len(ways)) for who, ways in self.shapes])

    def rows(self, x: np.ndarray) -> np.ndarray:
        """The rows ``d``, set by set. If the alternatives are not listed, a row for each sample."""
        if self.sets is None:
            return x * (1 - 2 * self.y)[:, None]
        if not self.listed:
            return centred_within(x, self.sets)
        parts = (ways @ x[who] for who, ways in self.shapes)  # set x alternative x column
        return np.vstack([part.reshape(len(part) * part.shape[1], -1) for part in parts])

    def at(self, d: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, ...]:
        """Each model's log-likelihood, score and information. ``d`` is model x term x row."""
        if not self.listed:
            return tuple(map(np.array, zip(*map(self._by_statsmodels, d, theta), strict=True)))
        alone, starts = len(self.counts) == d.shape[2], np.cumsum(self.counts) - self.counts
        odds = np.exp(np.minimum(theta[:, None] @ d, 300))
        total = 1 + (odds if alone else np.add.reduceat(odds, starts, axis=2))
        weighted = d * (odds / (total if alone else total.repeat(self.counts, axis=2)))
        expected = weighted if alone else np.add.reduceat(weighted, starts, axis=2)
        information = weighted @ d.swapaxes(1, 2) - expected @ expected.swapaxes(1, 2)
        return -np.log(total).sum(axis=(1, 2)), -weighted.sum(axis=2), information

    def _by_statsmodels(self, x: np.ndarray, theta: np.ndarray) -> tuple[np.ndarray, ...]:
        from statsmodels.discrete.conditional_models import ConditionalLogit  # slow to import

        model = ConditionalLogit(self.y, x.T, groups=self.sets)
        with np.errstate(all="ignore"):  # a step that overflows is taken back
            hessian = model.hessian(theta)
            return model.loglike(theta), model.score(theta), -(hessian + hessian.T) / 2

    def maximise(
        self, d: np.ndarray, start: np.ndarray, wanted: slice
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each model's estimates and their variances; NaN unless the ``wanted`` terms settle."""
        models, terms, _ = d.shape
        theta, step = np.tile(start, (models, 1)), np.zeros((models, terms))
        best, variance = np.full(models, -np.inf), np.full((models, terms), np.nan)
        active = np.arange(models)
        for _ in range(_MOST_STEPS):
            value, score, information = self.at(d, theta[active] + step[active])
            better = np.isfinite(value) & (value > best[active] - _TOLERANCE)
            step[active[~better]] /= 2  # it overshot
            moved, score = active[better], score[better]
            theta[moved], best[moved] = theta[moved] + step[moved], value[better]
            covariance = np.linalg.inv(information[better] + _RIDGE * np.eye(terms))
            step[moved] = (covariance @ score[:, :, None])[:, :, 0]
            gain = (step[moved] * score).sum(axis=1)
            done = (np.abs(step[moved, wanted]).max(axis=1) < _TOLERANCE) & (gain < _TOLERANCE)
            variance[moved[done]] = covariance[done].diagonal(axis1=1, axis2=2)
            if done.any():
                going = ~np.isin(active, moved[done])
                active, d = active[going], d[going]
            if not len(active):
                break
        clear = ((variance > 0) & (variance < _MOST_VARIANCE))[:, wanted].all(axis=1, keepdims=True)
        return np.where(clear, theta + step, np.nan), np.where(clear, variance, np.nan)
