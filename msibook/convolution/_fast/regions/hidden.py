"""The intensity that a feature's zeros hide, and whether its positive pixels bear that out.

Arrays are feature by ROI by cell, and intensities are in units of exp(origin).
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, ndtr, ndtri

from ..._design.runs import QUANTILES, starts_abruptly
from .cells import Cells, Sums, excess_quantile
from .likelihood import hazard
from .quadratic import NORMAL_POINTS, NORMAL_WEIGHTS
from .state import CEILING, LOG_B, LOG_SD, A

_BRIGHTEST = 0.98  # quantile; what is missed even there is not missed for being dim
_STEP = 1e6  # the b of a curve that is censoring
_GENTLE, _STEEP = 0.3, 4.0  # b sigma; under the first, a zero hardly depends on intensity
# Positive pixels refute a fit if they dim by less than this share of what it implies, and fall
# short by a standard error, or by so many if the curve is steep.
_LEAST_DIMMING, _STANDARD_ERRORS = 0.5, 2.5
_ONE_VALUE = 1e-9  # the variance of logs that are all the same, as in a map of presence
_LEANING = 10  # pixels' worth, by which a cell's share of signals leans on its part's


class Curve(NamedTuple):
    """Equation 3, with the error sd. Each array broadcasts against feature by ROI by cell."""

    sd: np.ndarray
    a: np.ndarray
    b: np.ndarray
    ceiling: np.ndarray

    @classmethod
    def of(cls, parameters: np.ndarray, deviation: np.ndarray, learned: bool) -> "Curve":
        sd = np.exp(parameters[:, [LOG_SD]] + deviation)[..., None]
        a, log_b, log_odds = (parameters[:, k, None, None] for k in (A, LOG_B, CEILING))
        if learned:
            return cls(sd, a, np.exp(log_b), expit(log_odds))
        return cls(sd, np.zeros(a.shape), np.full(a.shape, _STEP), np.ones(a.shape))

    def probit(self, height: np.ndarray) -> np.ndarray:
        """The z of equation 4, for a surface that is so far above the limit."""
        return (self.a + self.b * height) / np.hypot(1, self.b * self.sd)


def hidden_intensity(sums: Sums, surface: np.ndarray, curve: Curve) -> np.ndarray:
    """The expected sum over each cell's zeros (equation 11a).

    A zero that dimness does not explain counts as nothing, and none as more than the limit.
    """
    top = curve.a + curve.b * excess_quantile(sums, _BRIGHTEST)[:, None, None]
    halfway = (ndtri(ndtr(top) / 2) - curve.a) / curve.b  # where the curve is half as high
    total = np.zeros(surface.shape)
    for point, weight in zip(NORMAL_POINTS, NORMAL_WEIGHTS, strict=True):
        limit = sums.limit + point * np.sqrt(sums.limit_variance)
        zero = 1 - curve.ceiling + curve.ceiling * ndtr(-curve.probit(surface - limit))
        # Weighting a lognormal by its intensity moves its log up by the variance.
        dim = np.maximum(ndtr(-curve.probit(surface + curve.sd**2 - limit)) - ndtr(-top), 0)
        mean = np.exp(surface + curve.sd**2 / 2) * curve.ceiling * dim / zero
        total += weight * np.fmin(mean, np.exp(limit + halfway))  # 0 / 0 is at the limit
    return sums.zeros * total


def are_absences(cells: Cells, sums: Sums, surface: np.ndarray, curve: Curve) -> np.ndarray:
    """Which features' zeros hide nothing (equation 11b).

    If zeros are dim pixels, then where there are more of them the positive pixels are dimmer too,
    by as much as the fit implies. If the feature is simply not there, they are as bright as ever.
    """
    count = sums.positives
    limit, observed = (total / np.maximum(count, 1) for total in (sums.positive_limit, sums.total))
    lift = curve.b * curve.sd**2 / np.hypot(1, curve.b * curve.sd)  # Heckman's correction
    expected = surface + lift * hazard(-curve.probit(surface - limit))

    def total(values: np.ndarray) -> np.ndarray:
        return values.sum(axis=(1, 2), keepdims=True)

    in_part = cells.by_part(count) / np.maximum(cells.by_part(count + sums.zeros), 1)
    share = (count + _LEANING * in_part[:, cells.part]) / (count + sums.zeros + _LEANING)
    share = share - total(count * share) / total(count)
    implied = total(count * share * (expected - limit))
    shortfall = total(count * share * (expected - observed))
    scatter = total(sums.squares - 2 * expected * sums.total + count * expected**2) / total(count)
    error = np.sqrt(scatter * total(count * share**2))
    steepness = curve.b * np.median(curve.sd, axis=1, keepdims=True)
    refuted = shortfall > (1 - _LEAST_DIMMING) * implied
    refuted &= shortfall > np.where(steepness > _STEEP, _STANDARD_ERRORS, 1) * error
    # Values that pile up against the limit must go on below it.
    refuted &= ~starts_abruptly(*(excess_quantile(sums, q)[:, None, None] for q in QUANTILES))
    variance = total(sums.squares) / total(count) - (total(sums.total) / total(count)) ** 2
    return (refuted | (steepness < _GENTLE) | (variance < _ONE_VALUE))[:, 0, 0]
