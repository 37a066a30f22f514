"""One feature's spatial process: its variogram, and the sites and kernel that follow from it."""

import threading
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._core.stats import members
from .._design.logs import Logs, take_logs
from .._design.options import Options
from .._design.study import Study
from .sites import Layout, Sites, kernel_matrix
from .variogram import Estimate, Pairs

_LEAST_TILE, _KERNELS_A_TILE = 16, 8


class _Rules(NamedTuple):
    """How a model chooses its process."""

    range_in_sds: float = 2  # the variogram's range over the kernel's sd
    widest_whole: float = np.inf  # a wider ROI is cut into tiles
    most_sites: float = np.inf
    most_pairs: int | None = None
    rung: float | None = None  # kernel sds are powers of this, so that features share matrices
    least_positive: int = 0  # pixels in the average ROI; fewer cannot show a pattern


def _rules(options: Options) -> _Rules:
    if options.by_summaries:  # the default model is kept small, whatever the size of its ROIs
        return _Rules(most_sites=200, most_pairs=50_000, rung=np.sqrt(2), least_positive=3)
    whole = options.exact or options.sites not in (None, "none")
    if options.published:
        return _Rules(range_in_sds=np.sqrt(2), widest_whole=np.inf if whole else 48)
    return _Rules(widest_whole=np.inf if whole else 24)


@dataclass(frozen=True)
class Block:
    """Pixels that share one process: a ROI, or one class or tile of it."""

    rows: np.ndarray
    roi: int
    kind: int
    kernel: np.ndarray


@dataclass(frozen=True)
class Process:
    """The choices made for one class of pixels."""

    variogram: Estimate
    support: Sites
    layout: Layout
    tile: int  # the side of the tiles, or 0 if the ROIs are whole


@dataclass(frozen=True)
class IonImage(Logs):
    """A feature's logs, with the process of each class of pixels."""

    study: Study
    processes: list[Process]

    @cached_property
    def blocks(self) -> list[Block]:
        """Their kernels have a weight for each pixel and site, which only the joint model needs."""
        blocks = []
        for kind, process in enumerate(self.processes):
            support, sets = process.support, process.layout.sets
            for rows, pixels, sites in zip(sets, support.pixels, support.sites, strict=True):
                kernel = np.empty((len(rows), 0))
                if support.structure != "none":
                    kernel = kernel_matrix(pixels, sites, support.kernel_sd)
                if not self.study.options.published:
                    # A tile's own mean is a part of the pattern, and its kernel is narrow.
                    kernel = standardise(kernel, np.ones(len(rows)), centre=not process.tile)
                blocks.append(Block(rows, int(self.study.roi[rows[0]]), kind, kernel))
        return blocks


class _Geometry:
    """A study's pairs, layouts and supports, which are slow to find and shared by features."""

    def __init__(self, study: Study) -> None:
        self._study, self.rules = study, _rules(study.options)
        kinds = members(study.kind)
        self._rois = [[rows[k] for k in members(study.roi[rows])] for rows in kinds]
        self.pairs = [Pairs(study.cells, rois, most=self.rules.most_pairs) for rois in self._rois]
        self._layouts: dict[tuple[int, int], Layout] = {}
        self._supports: dict[tuple[int, float, str], Sites] = {}

    def choose(self, kind: int, fit: Estimate) -> Process:
        options, rung = self._study.options, self.rules.rung
        longest = fit.distance.max(initial=0.0)
        reach = min(fit.range, longest) if fit.pairs.is_local else fit.range
        kernel_sd = reach / self.rules.range_in_sds
        if rung:
            kernel_sd = rung ** np.round(np.log(kernel_sd) / np.log(rung))
        kernel_sd = float(options.kernel_sd or kernel_sd)
        pattern = "flat" if not fit.structured else "trend" if reach > longest else "patches"
        side = self._tile_side(kernel_sd, fit.structured)
        layout = self._layout(kind, side)
        key = kind, kernel_sd, pattern
        support = self._supports.get(key) or self._support(layout, kernel_sd, pattern)
        if rung:  # without one, no two features have the same kernel
            self._supports[key] = support
        tiled = len(layout.sets) > len(self._rois[kind]) and support.structure != "none"
        return Process(fit, support, layout, side if tiled else 0)

    def _support(self, layout: Layout, kernel_sd: float, pattern: str) -> Sites:
        study, options, most = self._study, self._study.options, self.rules.most_sites
        if study.sites:
            own = [study.sites[study.roi[rows[0]]] for rows in layout.sets]
            return layout.given(own, kernel_sd)
        if options.sites == "none":
            return layout.none()
        if isinstance(options.sites, str):
            return layout.named(options.sites, kernel_sd, widen=not options.kernel_sd)
        if options.kernel_sd:
            support = layout.choose(kernel_sd, most)
            if support.structure == "none":
                return support
            return layout.named(support.structure, kernel_sd, widen=False)
        if pattern == "flat":
            return layout.none()
        # Five sites need ten pixels, since there may be at most half as many sites as pixels.
        if pattern == "trend" and sum(map(len, layout.sets)) >= 10 * len(layout.sets):
            return layout.named("5x", 0.0)
        return layout.choose(kernel_sd, most)

    def _tile_side(self, kernel_sd: float, structured: bool) -> int:
        """0 for whole ROIs. Sides double, so that features share a few layouts."""
        if self.rules.widest_whole == np.inf:
            return 0
        if not (structured or self._study.options.kernel_sd):
            return _LEAST_TILE
        doublings = np.ceil(np.log2(max(_KERNELS_A_TILE * kernel_sd / _LEAST_TILE, 1)))
        return _LEAST_TILE * 2 ** int(doublings)

    def _layout(self, kind: int, side: int) -> Layout:
        if (kind, side) not in self._layouts:
            tiles = [tile for rows in self._rois[kind] for tile in self._cut(rows, side)]
            self._layouts[kind, side] = Layout(self._study.cells, tiles)
        return self._layouts[kind, side]

    def _cut(self, rows: np.ndarray, side: int) -> list[np.ndarray]:
        cells = self._study.cells[rows].astype(np.int64)
        cells -= cells.min(axis=0)
        extent = cells.max(axis=0) + 1
        if extent.max() <= self.rules.widest_whole:
            return [rows]
        count = -(-extent // side)
        tile = cells * count // extent
        return [rows[k] for k in members(tile[:, 1] * count[0] + tile[:, 0])]


_latest: dict[tuple[str, str, bytes], _Geometry] = {}
_lock = threading.Lock()


def choose_processes(study: Study, logs: Logs) -> list[Process]:
    """A process for each class of pixels, from the variogram of the positive ones."""
    sites = b"".join(own.tobytes() for own in study.sites)
    key = study.digest, repr(study.options), sites
    with _lock:
        if key not in _latest:
            _latest.clear()
            _latest[key] = _Geometry(study)
        geometry = _latest[key]
    values, used = logs.y, logs.positive
    if np.count_nonzero(used) < geometry.rules.least_positive * study.roi_count:
        used = np.zeros(len(used), bool)
    elif not study.options.published:
        values = _without_covariates(study, values, logs.positive)
    variograms = [pairs.estimate(values, used) for pairs in geometry.pairs]
    with _lock:
        return [geometry.choose(kind, fit) for kind, fit in enumerate(variograms)]


def build_image(study: Study, intensities: np.ndarray, details: dict | None = None) -> IonImage:
    """With a ROI fit's ``details``, the sites are those it used, in whichever release."""
    logs = take_logs(study, intensities, details)
    processes = choose_processes(study, logs)
    for kind, process in enumerate(processes):
        if details and not (details["tile"][kind] or process.tile):
            structure, kernel_sd = details["structure"][kind], details["kernel_sd"][kind]
            if structure not in ("none", "given"):
                support = process.layout.named(structure, kernel_sd, widen=False)
                processes[kind] = replace(process, support=support)
    return IonImage(**vars(logs), study=study, processes=processes)


def standardise(kernel: np.ndarray, pixels: np.ndarray, *, centre: bool = True) -> np.ndarray:
    """Make the process average 0, and have variance 1 when its sites do (equation 2).

    ``pixels`` is how many each row stands for. A centred process cannot absorb the ROI's level.
    """
    share = pixels / pixels.sum()
    if centre:
        kernel = kernel - share @ kernel
    size = np.sqrt(share @ (kernel**2).sum(axis=1))
    return kernel / size if size > 1e-12 else np.zeros(kernel.shape)


def _without_covariates(study: Study, y: np.ndarray, positive: np.ndarray) -> np.ndarray:
    """Pairs lie within a ROI, so only what varies inside one can distort the variogram."""
    if not study.within.shape[1]:
        return y
    residual = y.copy()
    for rows in members(study.roi):
        rows = rows[positive[rows]]
        columns = np.column_stack([np.ones(len(rows)), study.within[rows]])
        residual[rows] -= columns @ np.linalg.lstsq(columns, y[rows], rcond=None)[0]
    return residual
