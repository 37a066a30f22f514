"""How much of each shared pattern every ROI has, by regressions over the features (equation 21).

The conditions' effects and the residuals are regressed apart. A feature that truly changes stands
out far more in its effect than in any one ROI, so that is where it is recognised and set aside.
"""

from collections.abc import Callable

import numpy as np

from ..._design.formula import Design
from ..._shared.estimates import Summaries
from ..regions.quadratic import diagonal, inverse
from ..subjects.mixed import solve

# Working sds of the random effects. They only set weights: every well-measured feature counts
# about the same, and a sparse one less. The tests use each feature's own variances.
_WORKING_SD, _SUBJECT_SD = 0.1, 0.5
_MAD_TO_SD = 1.4826
_MEDIAN_ERROR = np.sqrt(np.pi / 2)  # its standard error over the mean's, for normal values
_HUBER, _BISQUARE, _STEPS = 0.5, 4.685, 25  # in sds; the first is near a median regression
_RIDGE = 1e-9

_Regression = Callable[[np.ndarray, np.ndarray], np.ndarray]


def median_scores(design: Design, summaries: Summaries) -> tuple[np.ndarray, np.ndarray]:
    """ROI by (level, slopes) by one: the median feature's residual, plus its effects.

    With it, for each effect, how the scores move with one standard error of that median. Among a
    handful of features, a single real change moves it by about as much.
    """
    scores = _residual_scores(design, summaries, _weighted_median)
    left = summaries._replace(estimate=summaries.estimate - scores[..., 0])
    coefficients, variances = _effects(design, left)
    shared, errors = [], []
    for k in _terms(design):
        values, weight = coefficients[:, k], 1 / variances[:, k]
        shared.append(_weighted_median(values, weight))
        spread = _MAD_TO_SD * _weighted_median(np.abs(values - shared[-1]), weight)[0]
        errors.append(_MEDIAN_ERROR * spread * np.linalg.norm(weight) / weight.sum())
    return scores + design.rows[..., 1:] @ np.array(shared), design.rows[..., 1:] * errors


def factor_scores(design: Design, summaries: Summaries, loadings: np.ndarray) -> np.ndarray:
    """ROI by (level, slopes) by component. ``loadings`` is feature by component."""
    coefficients, variances = _effects(design, summaries)
    trust = [_robust(loadings, coefficients[:, k], 1 / variances[:, k])[1] for k in _terms(design)]
    least_trust = np.min(trust, axis=0) + _RIDGE

    def regress(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        return _least_squares(loadings, values, weight * least_trust)

    scores = _residual_scores(design, summaries, regress)
    left = summaries.estimate - np.einsum("fk,rsk->frs", loadings, scores)
    coefficients, variances = _effects(design, summaries._replace(estimate=left))
    shared = [_robust(loadings, coefficients[:, k], 1 / variances[:, k])[0] for k in _terms(design)]
    return scores + design.rows[..., 1:] @ np.array(shared)


def working_weights(summaries: Summaries) -> np.ndarray:
    """Feature by ROI by (level, slopes)."""
    return 1 / (diagonal(inverse(summaries.precision)) + _WORKING_SD**2)


def _terms(design: Design) -> range:
    """The coefficients but the intercept, which is each feature's own."""
    return range(1, design.rows.shape[-1])


def _effects(design: Design, summaries: Summaries) -> tuple[np.ndarray, np.ndarray]:
    """Feature by coefficient: the mixed model's estimates and variances, at the working sds."""
    sds = [_SUBJECT_SD if term.name == "subject" else _WORKING_SD for term in design.random]
    shape = len(summaries.estimate), 1, 1
    found = solve(design, summaries, [np.full(shape, sd**2) for sd in sds])
    return found.mean[:, 0], diagonal(found.covariance[:, 0])


def _residual_scores(design: Design, summaries: Summaries, regress: _Regression) -> np.ndarray:
    """Subjects are regressed apart from their ROIs, or their differences would blur each pair's."""
    residual = summaries.estimate - np.einsum(
        "rsp,fp->frs", design.rows, _effects(design, summaries)[0]
    )
    weight = working_weights(summaries)
    of_subject = None
    if "subject" in design.above:
        member = design.subject[:, None] == np.arange(design.subject_count)
        total = weight[..., 0] @ member
        mean = (weight * residual)[..., 0] @ member / total
        residual[..., 0] -= mean[:, design.subject]
        precision = 1 / (1 / total + _SUBJECT_SD**2)
        of_subject = np.array([regress(*pair) for pair in zip(mean.T, precision.T, strict=True)])
    pairs = zip(*(values.reshape(len(values), -1).T for values in (residual, weight)), strict=True)
    scores = np.array([regress(*pair) for pair in pairs]).reshape(*design.informed.shape, -1)
    if of_subject is not None:
        scores[:, 0] += of_subject[design.subject]
    return scores * design.informed[..., None]


def _weighted_median(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """Interpolated, so that with equal weights it is the usual median."""
    order = np.argsort(values)
    middles = np.cumsum(weight[order]) - weight[order] / 2
    return np.array([np.interp(weight.sum() / 2, middles, values[order])])


def _least_squares(loadings: np.ndarray, values: np.ndarray, weight: np.ndarray) -> np.ndarray:
    root = np.sqrt(weight)
    return np.linalg.lstsq(loadings * root[:, None], values * root, rcond=None)[0]


def _robust(
    loadings: np.ndarray, values: np.ndarray, weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The scores, and the trust in each feature, from 0 to 1.

    Tukey's bisquare ignores outliers altogether but needs a good start, which Huber's loss gives.
    """
    trust = np.ones(len(values))
    for step in range(2 * _STEPS):
        scores = _least_squares(loadings, values, weight * trust)
        distance = np.abs(values - loadings @ scores) * np.sqrt(weight)
        distance /= _MAD_TO_SD * np.median(distance) + _RIDGE
        if step < _STEPS:
            trust = _HUBER / np.maximum(distance, _HUBER)
        else:
            trust = np.maximum(1 - (distance / _BISQUARE) ** 2, 0) ** 2
    return scores, trust
