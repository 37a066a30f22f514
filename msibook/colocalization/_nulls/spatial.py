"""The distribution of H between independent maps that each keep their own smoothness."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, special

from .._maps.arrays import blocks, column_products, nonzero
from .._maps.sections import Section
from .lags import Lags

# Estimated autocovariances ripple at long lags. By chance the ripples of two maps can cancel most
# of the variance, so negative products may take away at most a third of the positive ones.
# benchmarks/colocalization_calibration.py measures the error rates that result.
_FLOOR = 2 / 3
_FEWEST_EFFECTIVE_PIXELS = 3.0


@dataclass(frozen=True)
class SpatialNull:
    """Features-by-features moments of H; the row's feature is random, the column's fixed."""

    variance: np.ndarray
    third: np.ndarray  # third cumulant
    largest: np.ndarray  # the Cauchy-Schwarz bound on H
    step: np.ndarray  # what one more pair of neighbouring hot pixels adds to H

    def __add__(self, other: "SpatialNull") -> "SpatialNull":
        return SpatialNull(
            self.variance + other.variance,
            self.third + other.third,
            self.largest + other.largest,
            np.maximum(self.step, other.step),
        )

    def effective_pixels(self) -> np.ndarray:
        """How many independent pixels would make a correlation as variable as this one."""
        return np.maximum(self.largest**2 / nonzero(self.variance), _FEWEST_EFFECTIVE_PIXELS)

    def p(self, h: np.ndarray, sign: int) -> np.ndarray:
        """The upper tail of ``sign`` times H, by the direction that makes it less striking."""
        sd = np.sqrt(nonzero(self.variance))
        # Overlap is a count, so the tail starts half a step below the observed value.
        z = (sign * h - self.step / 2) / sd
        skew, top = sign * self.third / sd**3, np.sqrt(self.effective_pixels())
        p = _beta_tail(z, np.maximum(skew, 0), top)
        # A negative skew makes this the short tail, whose fitted end is too uncertain to rely on.
        # So it may raise p above that of the symmetric distribution, but not lower it.
        short = skew < 0
        p[short] = np.maximum(p[short], 1 - _beta_tail(-z[short], -skew[short], top[short]))
        return np.maximum(p, p.T)


def spatial_null(
    section: Section, x: np.ndarray, graph: sparse.csr_array, conditional: np.ndarray
) -> SpatialNull:
    """The moments in one section. ``conditional`` is the published test's variance."""
    lags = Lags(section)
    missing = np.isnan(section.values)
    seen = np.maximum(len(x) - missing.sum(axis=0), 1)
    pairs = np.repeat(lags.sums(np.ones((len(x), 1))), x.shape[1], axis=1)
    if (gaps := missing.any(axis=0)).any():
        pairs[:, gaps] = lags.sums(~missing[:, gaps])
    covariance = lags.sums(x) / np.maximum(np.rint(pairs), 1)

    products = np.empty_like(covariance)
    squares, skew = np.empty(x.shape[1]), np.empty(x.shape[1])
    for block in blocks(*x.shape):
        around = graph @ x[:, block]
        squares[block] = column_products(around, around)
        around -= around.mean(axis=0)
        products[:, block] = lags.sums(around)
        skew[block] = column_products(around**2, around) / len(x)
    skew /= nonzero(products[0] / len(x)) ** 1.5

    floor = _FLOOR * np.maximum(covariance, 0).T @ np.maximum(products, 0)
    inflation = np.maximum(covariance.T @ products, floor) / nonzero(squares)
    variance = conditional * np.maximum(inflation, 1)
    largest = np.sqrt(seen[:, None] * conditional)

    # A standardised indicator takes two values: this one and minus its reciprocal.
    high = x.max(axis=0)
    live = high > 0
    low = live / nonzero(high)
    # A sum of m independent products has the skewness of one product, divided by sqrt(m).
    # A sum over neighbours leans the way its map does: to the left if most pixels are hot.
    skew = np.where((x > 0).sum(axis=0) > seen / 2, np.minimum(skew, 0), np.maximum(skew, 0))
    third = np.outer(high - low, skew) * variance**2 / nonzero(largest)
    edge = (graph.data @ graph.data) / graph.data.sum()
    return SpatialNull(variance, third, largest, edge * np.outer(high + low, high + low))


def _beta_tail(z: np.ndarray, skew: np.ndarray, top: np.ndarray) -> np.ndarray:
    """P(Z > z) for the beta distribution with mean 0, variance 1, this skewness and this maximum.

    Without skew it is the distribution of a correlation among ``top**2 + 1`` normal pairs.
    """
    skew = np.minimum(skew, 0.9 * (top - 1 / top))  # no distribution exceeds top - 1/top
    depth = (2 * top - skew) / (skew * top + 2)  # how far the distribution reaches below 0
    width = top + depth
    shapes = top * depth - 1
    below_top = np.clip((top - z) / width, 1e-12, 1)
    return special.betainc(shapes * top / width, shapes * depth / width, below_top)
