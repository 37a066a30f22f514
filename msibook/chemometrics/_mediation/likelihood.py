"""Logistic models as statsmodels fits them. Imported on first use, because that is slow."""

import warnings
from typing import Any

import numpy as np
from statsmodels.base.model import LikelihoodModel
from statsmodels.discrete.conditional_models import ConditionalLogit
from statsmodels.discrete.discrete_model import Logit


class OneCaseLogit(LikelihoodModel):
    """The likelihood of ``ConditionalLogit`` where each set has one case, without its loop.

    The bootstrap needs thousands of fits, and that loop over sets takes most of a second each.
    """

    def __init__(self, y: np.ndarray, x: np.ndarray, sets: np.ndarray) -> None:
        order = np.argsort(sets, kind="stable")
        super().__init__(y[order], x[order], hasconst=False)
        self.sets = sets[order]
        self.starts = np.flatnonzero(np.diff(self.sets, prepend=-1))

    def _log_chance(self, params: np.ndarray) -> np.ndarray:
        """The log probability that each person is the case of their set."""
        risk = self.exog @ params
        return risk - np.logaddexp.reduceat(risk, self.starts)[self.sets]

    def loglike(self, params: np.ndarray) -> float:
        return self.endog @ self._log_chance(params)

    def score(self, params: np.ndarray) -> np.ndarray:
        return (self.endog - np.exp(self._log_chance(params))) @ self.exog

    def hessian(self, params: np.ndarray) -> np.ndarray:
        weighted = self.exog * np.exp(self._log_chance(params))[:, None]
        expected = np.add.reduceat(weighted, self.starts)
        return expected.T @ expected - weighted.T @ self.exog


def maximise(
    y: np.ndarray, x: np.ndarray, sets: np.ndarray | None, *, careful: bool = False
) -> tuple[np.ndarray, np.ndarray, float] | None:
    """Estimates, their covariance and the log-likelihood, or None if there is no clear maximum.

    Without sets the first estimate is an intercept. ``careful`` starts with a slower, safer search.
    """
    model: Any
    if sets is None:
        model = Logit(y, np.column_stack([np.ones(len(y)), x]), check_rank=False, hasconst=True)
    elif y.sum() == sets.max() + 1:
        model = OneCaseLogit(y, x, sets)
    else:
        model = ConditionalLogit(y, x, groups=sets)
    start = np.zeros(model.exog.shape[1])
    # Convergence is judged below, where the cause can be named.
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            if careful:
                start = model.fit(start, method="bfgs", disp=False).params
            params = model.fit(start, method="newton", maxiter=30, disp=False).params
            covariance = np.linalg.inv(-model.hessian(params))
        except np.linalg.LinAlgError:
            return None
        step, variance = covariance @ model.score(params), np.diag(covariance)
        if not (np.abs(step).max() < 1e-6 and variance.min() > 0 and variance.max() < 1e8):
            return None
    return params, (covariance + covariance.T) / 2, float(model.loglike(params))
