"""The variogram and the support sites, for plain arrays of pixels."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.errors import InputError, check_positive
from .._core.findings import Finding
from .._core.grid import rescale_grid
from .._core.result import Result
from .._core.stats import members
from ._present.fit import draw_sites, draw_variogram
from ._spatial.sites import Layout, Sites
from ._spatial.variogram import Estimate, Pairs

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False)
class Variogram(Result):
    r"""An empirical semivariogram and the curve fitted to it.

    .. math:: \gamma(h) = \text{nugget} + \text{sill}\,(1 - e^{-(h/\phi)^2})

    Attributes
    ----------
    table : DataFrame
        ``distance`` in pixels, the number of ``pairs`` and their ``semivariance``.
    nugget, sill, range : float
        The fit; ``range`` is :math:`\phi`, in pixels.
    structured : bool
        Whether the curve rises by at least 5% over the distances in the table.
    sampled : bool
        Whether the pairs are a sample, because there were too many.
    settings : dict
        The ``max_lag`` that was used.
    """

    table: pd.DataFrame
    nugget: float
    sill: float
    range: float
    structured: bool
    sampled: bool
    settings: dict[str, float | None]

    @classmethod
    def _of(cls, fit: Estimate) -> Variogram:
        """From the arrays that a scan keeps."""
        table = pd.DataFrame(
            {"distance": fit.distance, "pairs": fit.counts, "semivariance": fit.semivariance}
        )
        settings = {"max_lag": fit.pairs.max_lag}
        return cls(
            table, fit.nugget, fit.sill, fit.range, fit.structured, fit.pairs.sampled, settings
        )

    def summary(self) -> str:
        if not self.structured:
            return Finding("geometry.flat")
        return Finding("geometry.variogram", nugget=self.nugget, sill=self.sill, range=self.range)

    def curve(self, distance: ArrayLike) -> np.ndarray:
        """The fitted semivariance at these distances."""
        return self.nugget - self.sill * np.expm1(-((np.asarray(distance) / self.range) ** 2))

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the estimates, with areas in proportion to their pairs, and the fitted curve."""
        return draw_variogram(self.table, self.curve, ax)


def variogram(
    x: ArrayLike,
    y: ArrayLike,
    values: ArrayLike,
    *,
    roi: ArrayLike | None = None,
    max_lag: float | None = None,
) -> Variogram:
    r"""Estimate the semivariogram by Cressie and Hawkins's formula, one bin for each distance.

    .. math:: 2\hat\gamma(h) = \frac{(\frac1N \sum |z_i - z_j|^{1/2})^4}{0.457 + 0.494/N}

    The sum is over the :math:`N` pairs of pixels that are :math:`h` apart in one ROI.

    Parameters
    ----------
    x, y : array
        Coordinates on a grid, in any unit.
    values : array
        Usually log intensities. Those that are not finite, such as the log of 0, are left out.
    roi : array, optional
        Each pixel's ROI.
    max_lag : float, optional
        The longest distance used, in pixels. By default there is none, unless that would give
        over two million pairs: then pairs up to 24 pixels apart are sampled.

    Examples
    --------
    >>> table = variogram([0, 1, 2], [0, 0, 0], [1.0, 2.0, 3.0]).table
    >>> table.round(3).to_numpy().tolist()
    [[1.0, 2.0, 0.71], [2.0, 1.0, 2.103]]
    """
    if max_lag is not None:
        check_positive("max_lag", max_lag)
    cells, rois = _place_pixels(x, y, roi)
    values = np.asarray(values, float)
    if values.shape != (len(cells),):
        raise InputError.of("geometry.values", pixels=len(cells), shape=values.shape)
    return Variogram._of(Pairs(cells, rois, max_lag).estimate(values, np.isfinite(values)))


@dataclass(frozen=True, repr=False)
class Support(Sites):
    """The sites that carry a spatial process.

    Attributes
    ----------
    structure : str
        Its name; ``"none"`` if there is no process, ``"given"`` for the user's own sites.
    kernel_sd : float
        In pixels.
    distance : float
        The largest distance from a pixel to its nearest site.
    pixels, sites : list of ndarray
        For each ROI (or tile), its pixels and the sites it keeps, relative to its centre.
    """

    def __repr__(self) -> str:
        if self.structure == "none":
            return Finding("geometry.no_process")
        return Finding(
            "geometry.support",
            structure=self.structure,
            kernel_sd=self.kernel_sd,
            distance=self.distance,
        )

    def plot(self, number: int = 0, *, ax: Axes | None = None) -> Axes:
        """Draw the pixels of one ROI, counted from 0, and its sites."""
        return draw_sites(self.pixels[number], self.sites[number], self.structure, ax)


def choose_support(
    x: ArrayLike, y: ArrayLike, kernel_sd: float, *, roi: ArrayLike | None = None
) -> Support:
    """Choose the structure with the fewest sites that leaves no pixel beyond ``kernel_sd``.

    A ROI drops the sites that are over ``2 * max(kernel_sd, 0.5)`` from all its pixels. There may
    be at most half as many sites as pixels; if that is too few, the densest structure allowed is
    taken and the kernel is widened to reach every pixel.

    Examples
    --------
    >>> x, y = np.mgrid[:10, :10].reshape(2, -1)
    >>> choose_support(x, y, 2.0)
    Structure 14alt with kernel sd 2.00; no pixel is further than 1.84 from a site.
    """
    check_positive("kernel_sd", kernel_sd)
    return Support(**vars(Layout(*_place_pixels(x, y, roi)).choose(kernel_sd)))


def _place_pixels(
    x: ArrayLike, y: ArrayLike, roi: ArrayLike | None
) -> tuple[np.ndarray, list[np.ndarray]]:
    """Grid cells, and the rows of each ROI."""
    codes = np.zeros(len(np.asarray(x)), int) if roi is None else pd.factorize(pd.Series(roi))[0]
    return rescale_grid(x, y, groups=codes).cells, members(codes)
