"""Sums of products over all pairs of pixels, by the offset between them."""

import numpy as np
from scipy import fft

from ..._core.threads import one_blas_thread
from .._maps.arrays import blocks
from .._maps.sections import Section

_WIDENING = 0.15  # a class of offsets is this share of its distance wide, and at least one cell
_LONGEST_GAP = 16  # cells; a wider empty strip between pieces of tissue is closed up to this


class Lags:
    """Classes of the offset between two pixels of a section.

    Pixels are put in square cells about one pixel wide, so that one Fourier transform sums over
    all pairs, whether they lie on a masked grid, a hexagonal grid or none. Classes keep their
    direction, since tissue is often layered and scans are often striped. The first class is
    each pixel with itself.
    """

    def __init__(self, section: Section) -> None:
        self._pixels = len(section.points)
        cells = _cells(section)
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


def _cells(section: Section) -> np.ndarray:
    """Whole-number positions, coarsened only if the raster would be huge and nearly empty."""
    size = section.spacing
    while True:
        columns = []
        for axis in section.points.T:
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
