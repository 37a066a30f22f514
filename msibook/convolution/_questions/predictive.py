"""One feature's fitted surface, and the data that its model predicts."""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from ..._core.threads import one_blas_thread
from .._design.experiment import Experiment
from .._fast.regions.surface import Surface
from .._run.steps import joint_feature
from .._shared.estimates import feature_seed
from .._spatial.process import build_image
from .._store.scan import Scan

_Draw = tuple[np.ndarray, np.ndarray, np.ndarray]  # mean log intensity, error sd, chance
_SURFACE_DRAWS = 200
_DETECTION_GROUPS = 10
_MEANINGS = {  # in the order of `Predictive._statistics`; programs index by the keys
    "share of zeros": "of all measured pixels",
    "mean": "of logs, over all ROIs",
    "sd": "of logs, within ROIs",
    "skewness": "of logs, within ROIs",
    "neighbour semivariance": "of logs, along x",
}


class Predictive:
    """Pixels are in the study's order, and as they were measured."""

    def __init__(self, scan: Scan, experiment: Experiment, number: int) -> None:
        self._scan, self._study, self._fit = scan, experiment.study, scan.roi_fits[number]
        intensities = experiment.intensities([number])[0]
        self.image = build_image(self._study, intensities, self._fit.details)
        self._measured = self.image.measured
        self._seed = feature_seed(self._study.options.seed, experiment.features[number])

    def joint(self) -> Any:
        """What the joint model of the pixels is built from."""
        # Priors learned from adjusted estimates would be too narrow for these pixels.
        priors = {} if self._scan.adjustment else self._scan.priors
        return joint_feature(self.image, self._fit, priors, self._scan.steepness)

    @cached_property
    def _surface(self) -> Surface:
        with one_blas_thread():
            return Surface(self.image, self._scan.steepness)

    @cached_property
    def _drawer(self) -> Callable[[np.random.Generator], _Draw]:
        image = self.image
        if self._study.options.by_summaries or (image.model == "learned" and image.zero.any()):
            return self._surface.draw
        from .._model.engine import sample_model

        # With the scan's seed, this repeats the scan's chains.
        return sample_model(self.joint(), self._seed).draw_pixels

    def _draws(self, count: int, rng: np.random.Generator) -> Iterator[_Draw]:
        with one_blas_thread():
            yield from (self._drawer(rng) for _ in range(count))

    @cached_property
    def surface(self) -> pd.DataFrame:
        total, squares = np.zeros((2, len(self.image.y)))
        for means, _, _ in self._draws(_SURFACE_DRAWS, np.random.default_rng(self._seed)):
            total, squares = total + means, squares + means**2
        fitted = total / _SURFACE_DRAWS
        sd = np.sqrt(np.maximum(squares / _SURFACE_DRAWS - fitted**2, 0))
        observed = np.where(self.image.positive, self.image.y, np.nan)
        table = pd.DataFrame({"roi": np.array(self._study.roi_names)[self._study.roi]})
        return table.assign(observed=observed, fitted=fitted, sd=sd, residual=observed - fitted)

    def replicates(self, count: int, seed: int | None = None) -> Iterator[np.ndarray]:
        rng = np.random.default_rng(self._seed if seed is None else seed)
        for means, sd, chance in self._draws(count, rng):
            y = rng.normal(means, sd)
            seen = rng.random(len(y)) < chance * self._detection(y - self.image.limit)
            yield np.where(self._measured, np.exp(y) * seen, np.nan)

    def _detection(self, excess: np.ndarray) -> np.ndarray:
        """The chance of recording a log intensity that is so far above the pixel's limit."""
        if self.image.model == "two-part" or not self.image.zero.any():
            return np.ones(excess.shape)
        if self.image.model == "censored":
            return (excess >= 0).astype(float)
        # The published variant fits no curve until it samples.
        curve = self._fit.details if "detection_b" in self._fit.details else self._surface.curve
        a, b, ceiling = (curve[f"detection_{name}"] for name in ("a", "b", "ceiling"))
        return ceiling * ndtr(a + b * excess)

    def detection(self) -> tuple[pd.DataFrame, pd.Series]:
        """By log excess over the limit: the chance of a signal, and the share of pixels with one.

        The chance is for a pixel whose ``own`` intensity has that excess, or whose ``surface`` has.
        The shares are of groups of pixels, by their surface.
        """
        image = self.image
        height = (self.surface["fitted"].to_numpy() - image.limit)[self._measured]
        positive = image.positive[self._measured]
        groups = np.array_split(np.argsort(height), min(_DETECTION_GROUPS, len(height)))
        middle = [height[group].mean() for group in groups]
        top = np.quantile((image.y - image.limit)[image.positive], 0.99)
        along = np.linspace(min(middle[0], 0) - 0.5, max(middle[-1], top) + 0.2, 400)
        error_sd = np.median(next(self._draws(1, np.random.default_rng(self._seed)))[1])
        noise = error_sd * ndtri((np.arange(400) + 0.5) / 400)
        expected = self._detection(along[:, None] + noise).mean(axis=1)
        chances = pd.DataFrame({"own": self._detection(along), "surface": expected}, along)
        return chances, pd.Series([positive[group].mean() for group in groups], middle)

    def check(self, count: int, seed: int | None) -> pd.DataFrame:
        observed = self._statistics(np.where(self.image.zero, 0, np.exp(self.image.y)))
        simulated = np.array([self._statistics(row) for row in self.replicates(count, seed)])
        exists = np.isfinite(observed) & np.isfinite(simulated).any(axis=0)
        names, observed = np.array(list(_MEANINGS))[exists], observed[exists]
        lower, upper = np.nanquantile(simulated[:, exists], [0.025, 0.975], axis=0)
        inside = (lower <= observed) & (observed <= upper)
        columns = {"observed": observed, "lower": lower, "upper": upper, "inside": inside}
        table = pd.DataFrame(columns, index=pd.Index(names, name="statistic"))
        return table.assign(meaning=[_MEANINGS[name] for name in names])

    @cached_property
    def _beside(self) -> np.ndarray:
        """Whether each pixel's successor is its neighbour along x. ROIs may differ in step."""
        study = self._study
        across, down = np.diff(study.cells, axis=0).T
        step = pd.Series(across).where((np.diff(study.roi) == 0) & (down == 0))
        return (step == step.groupby(study.roi[1:]).transform("min")).to_numpy()

    def _statistics(self, intensities: np.ndarray) -> np.ndarray:
        positive = self._measured & (intensities > 0)
        y, roi = np.log(np.where(positive, intensities, np.nan)), self._study.roi[positive]
        logs = pd.Series(y[positive])
        within = logs - (np.bincount(roi, logs)[roi] / np.bincount(roi)[roi])
        steps = pd.Series(np.diff(y)[self._beside] ** 2)
        share = (intensities[self._measured] == 0).mean()
        return np.array([share, logs.mean(), within.std(), within.skew(), steps.mean() / 2])
