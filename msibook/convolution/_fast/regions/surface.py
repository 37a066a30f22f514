"""One feature's surface in full detail, for maps and predictive checks."""

import numpy as np

from ...._core.errors import InputError
from ..._shared.estimates import select, stack
from ..._shared.priors import Steepness
from ..._spatial.process import IonImage
from .cells import Cells
from .features import describe_curve, fit_features
from .quadratic import times

_MOST_CELLS = 100_000  # in a smaller study, each pixel is its own cell


class Surface:
    """Step 1 again, with the finest cells and every direction of the process."""

    def __init__(self, image: IonImage, steepness: Steepness) -> None:
        study, processes = image.study, image.processes
        self._roi = study.roi
        self._cells = cells = Cells(study, _MOST_CELLS // study.roi_count)
        sums, self._chance = cells.sums(image), np.ones(cells.shape)
        if image.model == "two-part":
            signals, zeros = cells.by_part(np.array([sums.positives, sums.zeros]))
            self._chance = (signals / np.maximum(signals + zeros, 1))[cells.part]
            sums = sums._replace(zeros=np.zeros(cells.shape))
        sites = max(len(own) for process in processes for own in process.support.sites)
        curve = steepness if image.model == "learned" and sums.zeros.any() else None
        with np.errstate(all="ignore"):
            fit, basis = fit_features(study, cells, stack([sums]), [processes], curve, sites)
        covariances = fit.level_covariance, fit.process.covariance
        if not all(np.isfinite(c).all() and (np.linalg.eigvalsh(c) > 0).all() for c in covariances):
            raise InputError.of("design.no_surface")
        self._fit, self._basis, self._origin = select(fit, 0), basis[0], sums.origin
        self._sd = np.exp(fit.state.log_sd[0])
        self._level_root = np.linalg.cholesky(self._fit.level_covariance)
        self._process_root = np.linalg.cholesky(self._fit.process.covariance)
        self.curve = describe_curve(self._fit)

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each pixel's mean log intensity, error sd and, if two-part, chance of a signal."""
        state, cells = self._fit.state, self._cells
        level = times(self._level_root, rng.standard_normal(state.level.shape))
        process = times(self._process_root, rng.standard_normal(state.process.shape))
        process -= times(self._fit.process.gain[..., : level.shape[-1]], level)
        surface = times(cells.columns, state.level + level)
        surface += times(self._basis, state.process + process)
        means = self._origin + self._sd[:, None] * surface
        return means.ravel()[cells.index], self._sd[self._roi], self._chance.ravel()[cells.index]
