"""Support structures, the kernel, and the rule that chooses between structures."""

from __future__ import annotations

import itertools
import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import cKDTree
from scipy.spatial.distance import cdist

from ..._core.errors import InputError, check_positive

_FEW = ("5x", "6x", "8alt", "9x", "10x", "12x")


def support_sites(structure: str, half_width: float, *, buffer: float = 0.1) -> np.ndarray:
    """The sites of a structure, around the origin.

    Parameters
    ----------
    structure : str
        Fixed: ``"5x"``, ``"6x"``, ``"9x"``, ``"10x"``, ``"12x"``. Alternating: ``"8alt"``,
        ``"14alt"``, ``"23alt"``, ``"33alt"``, ``"46alt"``, ``"60alt"`` and so on. The number is
        the count of sites.
    half_width : float
        From the centre of the ROI to its outermost pixel centres, in pixels.
    buffer : float
        How far the corner sites lie beyond the corner pixels, along the diagonal.

    Examples
    --------
    >>> support_sites("5x", 4.5).round(2).tolist()
    [[-4.57, -4.57], [-4.57, 4.57], [4.57, -4.57], [4.57, 4.57], [0.0, 0.0]]
    """
    h, a = half_width, half_width + buffer / np.sqrt(2)

    def cross(r: float) -> list[tuple[float, float]]:
        return [(-r, 0), (r, 0), (0, -r), (0, r)]

    def square(r: float) -> list[tuple[float, float]]:
        return [(-r, -r), (-r, r), (r, -r), (r, r)]

    inner: dict[str, list] = {
        "5x": [(0, 0)],
        "6x": cross(a * (np.sqrt(7) - 1) / 3)[2:],
        "9x": [(0, 0), *cross(2 * h / 3)],
        "10x": [*cross(0.8 * h), (-h / 4, h / 4), (h / 4, -h / 4)],
        "12x": [*cross(h), *square(h / 3)],
    }
    if structure in inner:
        return np.array([*square(a), *inner[structure]], float)
    match = re.fullmatch(r"(\d{1,6})alt", str(structure))
    rows = int(np.ceil(np.sqrt(int(match[1])))) if match else 0
    if rows < 3 or _alternating(rows) != structure:
        raise InputError.of(
            "geometry.structure", name=structure, alternating=map(_alternating, range(3, 11))
        )
    line = np.linspace(-a, a, rows)
    between = (line[1:] + line[:-1]) / 2
    return np.array([(x, -y) for k, y in enumerate(line) for x in (between if k % 2 else line)])


def _alternating(rows: int) -> str:
    return f"{rows * rows - rows // 2}alt"


def kernel_matrix(pixels: ArrayLike, sites: ArrayLike, kernel_sd: float) -> np.ndarray:
    r"""The weight of each site (columns) at each pixel (rows).

    .. math:: K_{km} = \frac{1}{\sigma\sqrt{2\pi}} \exp(-d_{km}^2 / 2\sigma^2)

    Here :math:`d_{km}` is the distance between them and :math:`\sigma` is ``kernel_sd``. The
    rows are not normalised.

    Examples
    --------
    >>> kernel_matrix([[0, 0]], [[0, 0], [0, 1]], 1.0).round(3).tolist()
    [[0.399, 0.242]]
    """
    check_positive("kernel_sd", kernel_sd)
    squares = cdist(np.asarray(pixels, float), np.asarray(sites, float), "sqeuclidean")
    exponent = squares / (2 * kernel_sd**2)
    # Far weights are set to 0: products of subnormal numbers are very slow.
    return np.exp(-np.where(exponent < 70, exponent, np.inf)) / (kernel_sd * np.sqrt(2 * np.pi))


@dataclass(frozen=True)
class Sites:
    """The numbers of a `Support`."""

    structure: str
    kernel_sd: float
    distance: float
    pixels: list[np.ndarray]
    sites: list[np.ndarray]


class Layout:
    """Sets of pixels that share a structure. Sets of equal shape share all the geometry."""

    def __init__(self, cells: np.ndarray, sets: list[np.ndarray]) -> None:
        self.sets = sets
        self.centres = [(cells[rows].min(axis=0) + cells[rows].max(axis=0)) / 2 for rows in sets]
        distinct: dict[bytes, np.ndarray] = {}
        self.pixels = []
        for rows, centre in zip(sets, self.centres, strict=True):
            shape = cells[rows] - centre
            self.pixels.append(distinct.setdefault(shape.tobytes(), shape))
        self._shapes = list(distinct.values())
        self.half_width = max(float(np.abs(shape).max()) for shape in self._shapes)
        self._reach: dict[str, tuple[np.ndarray, float, dict[int, np.ndarray]]] = {}

    def choose(self, kernel_sd: float, most_sites: float = np.inf) -> Sites:
        densest = self.none()
        for structure in itertools.chain(
            _FEW, map(_alternating, itertools.count(4))
        ):  # fewest first
            if len(support_sites(structure, 1.0)) > most_sites:
                break
            support = self.named(structure, kernel_sd)
            if 2 * sum(map(len, support.sites)) <= sum(map(len, self.sets)):
                if support.distance <= kernel_sd:
                    return support
                densest = support
            elif structure not in _FEW:
                break
        return densest

    def named(self, structure: str, kernel_sd: float, *, widen: bool = True) -> Sites:
        if structure not in self._reach:
            sites = support_sites(structure, self.half_width)
            gaps = {id(shape): _gaps(shape, sites) for shape in self._shapes}
            distance = max(gap for gap, _ in gaps.values())
            self._reach[structure] = sites, distance, {key: g[1] for key, g in gaps.items()}
        sites, distance, nearest = self._reach[structure]
        kernel_sd = max(kernel_sd, distance, 1e-3) if widen else kernel_sd
        kept = {key: sites[gap <= _pruning(kernel_sd)] for key, gap in nearest.items()}
        return Sites(
            structure, kernel_sd, distance, self.pixels, [kept[id(p)] for p in self.pixels]
        )

    def given(self, sites: list[np.ndarray], kernel_sd: float) -> Sites:
        """The user's sites, in the cells of each set."""
        kept, distance = [], 0.0
        for pixels, centre, own in zip(self.pixels, self.centres, sites, strict=True):
            gap, nearest = _gaps(pixels, own - centre)
            kept.append((own - centre)[nearest <= _pruning(kernel_sd)])
            distance = max(distance, gap)
        return Sites("given", kernel_sd, distance, self.pixels, kept)

    def none(self) -> Sites:
        return Sites("none", np.nan, np.nan, self.pixels, [np.empty((0, 2))] * len(self.sets))


def _pruning(kernel_sd: float) -> float:
    return 2 * max(kernel_sd, 0.5)


def _gaps(pixels: np.ndarray, sites: np.ndarray) -> tuple[float, np.ndarray]:
    """The largest distance from a pixel to a site, and each site's distance to a pixel."""
    if len(pixels) * len(sites) > 50_000:
        return float(cKDTree(sites).query(pixels)[0].max()), cKDTree(pixels).query(sites)[0]
    distance = cdist(pixels, sites)
    return float(distance.min(axis=1).max()), distance.min(axis=0)
