"""The distribution of H between independent maps that each keep their own smoothness."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from ..._core.arrays import nonzero
from ..._core.threads import one_blas_thread
from .._maps.arrays import blocks, column_products
from .._maps.parts import Part
from .._maps.sections import spacing

# Estimated autocovariances ripple at long lags. By chance the ripples of two maps can cancel most
# of the variance, so negative products may take away at most a third of the positive ones.
# benchmarks/colocalization_calibration.py measures the error rates that result.
_FLOOR = 2 / 3
_FEWEST_EFFECTIVE_PIXELS = 3.0

_WIDENING = 0.15  # a class of offsets is this share of its distance wide, and at least one cell
_LONGEST_GAP = 16  # cells; a wider empty strip between pieces of tissue is closed up to this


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


def spatial_null(part: Part, x: np.ndarray, conditional: np.ndarray) -> SpatialNull:
    """The moments in one part. ``conditional`` is the published test's variance."""
    lags, missing, graph = Lags(part.points), part.missing, part.graph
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


class Lags:
    """Classes of the offset between two pixels of a section.

    Pixels are put in square cells about one pixel wide, so that one Fourier transform sums over
    all pairs, whether they lie on a masked grid, a hexagonal grid or none. Classes keep their
    direction, since tissue is often layered and scans are often striped. The first class is
    each pixel with itself.
    """

    def __init__(self, points: np.ndarray) -> None:
        self._pixels = len(points)
        cells = _cells(points)
        self._shape = tuple(int(n) + 1 for n in cells.max(axis=0))
        self._cell = np.ravel_multi_index(tuple(cells.T), self._shape)
        # Padding to twice the size stops pairs from wrapping round the edges.
        self._padded = tuple(fft.next_fast_len(2 * n - 1, real=True) for n in self._shape)
        rows = _class_waves(self._shape[0], fft.fftfreq(self._padded[0]))
        frequency = fft.rfftfreq(self._padded[1])
        mirrored = np.where((frequency > 0) & (frequency < 0.5), 2, 1)
        columns = (_class_waves(self._shape[1], frequency) * mirrored / np.prod(self._padded)).T
        self._cosines = rows.real.copy(), columns.real.copy()
        self._sines = rows.imag[1:].copy(), columns.imag[:, 1:].copy()

    def sums(self, maps: np.ndarray) -> np.ndarray:
        """The sum of map[i] * map[j] over ordered pairs (i, j): classes by maps."""
        parts = []
        with one_blas_thread():
            for block in blocks(self._pixels, maps.shape[1]):
                parts += [self._sum(values) for values in maps[:, block].T.astype(float, order="C")]
        return np.column_stack(parts)

    def _sum(self, values: np.ndarray) -> np.ndarray:
        image = np.bincount(self._cell, values, int(np.prod(self._shape))).reshape(self._shape)
        spectrum = fft.fft(fft.rfft(image, self._padded[1]), self._padded[0], axis=0)
        power = spectrum.real**2 + spectrum.imag**2
        # The inverse transform, summed within classes. Cosines see the two diagonal directions
        # alike and sines tell them apart; opposite offsets hold the same pairs.
        even = self._cosines[0] @ power @ self._cosines[1]
        odd = self._sines[0] @ power @ self._sines[1]
        own = values @ values
        inner = even[1:, 1:]
        classes = [[own, even[0, 0] - own], 2 * even[0, 1:], 2 * even[1:, 0]]
        return np.concatenate([*classes, 2 * (inner - odd).ravel(), 2 * (inner + odd).ravel()])


def _cells(points: np.ndarray) -> np.ndarray:
    """Whole-number positions, coarsened only if the raster would be huge and nearly empty."""
    size = spacing(points)
    while True:
        columns = []
        for axis in points.T:
            # The small shift keeps a hexagonal grid's half steps off the cell borders.
            position = np.floor((axis - axis.min()) / size + 0.4).astype(np.int64)
            lines, line = np.unique(position, return_inverse=True)
            steps = np.minimum(np.diff(lines, prepend=0), _LONGEST_GAP)
            columns.append(np.cumsum(steps)[line])
        cells = np.column_stack(columns)
        if np.prod(cells.max(axis=0) + 1.0) <= max(16 * len(cells), 250_000):
            return cells
        size *= 1.25


def _class_waves(length: int, frequency: np.ndarray) -> np.ndarray:
    """The sum of exp(2 pi i f h) over the offsets h of each class along one axis."""
    starts = [0]
    while (start := starts[-1] + max(1, int(_WIDENING * starts[-1]))) < length:
        starts.append(start)
    return np.add.reduceat(np.exp(2j * np.pi * np.outer(np.arange(length), frequency)), starts)
