"""One feature in detail: its fitted surface and how well the model reproduces it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from .._core.errors import InputError, check_count
from .._core.numbers import listing
from .._core.threads import one_blas_thread
from .._draw.labels import plain, shortened
from .._draw.maps import draw_map
from .._draw.style import BLUE, DIVERGING, GREY, ORANGE, get_axes, ratio_axis
from ._design.experiment import Experiment
from ._fast.regions.surface import Surface
from ._geometry import Support, Variogram
from ._present.advice import advise
from ._run.tasks import joint_feature
from ._shared.estimates import RoiFit
from ._shared.outcome import feature_seed
from ._shared.priors import Steepness
from ._shared.strata import Learned
from ._spatial.process import build_image

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from ._model.inputs import Feature

_Draw = tuple[np.ndarray, np.ndarray, np.ndarray]  # mean log intensity, error sd, chance
_SURFACE_DRAWS = 200
_DETECTION_GROUPS = 10
_MEANINGS = {  # in the order of `FeatureFit._statistics`; programs index by the keys
    "share of zeros": "of all measured pixels",
    "mean": "of logs, over all ROIs",
    "sd": "of logs, within ROIs",
    "skewness": "of logs, within ROIs",
    "neighbour semivariance": "of logs, along x",
}


class FeatureFit:
    """What `FoldChange.fit` returns. Pixels are in the order of the user's rows.

    Attributes
    ----------
    feature : str
        Its name.
    rois : list of str
        The ROIs' names.
    """

    def __init__(
        self,
        source: Experiment,
        number: int,
        survey: RoiFit,
        priors: dict[str, Learned],
        steepness: Steepness,
    ) -> None:
        self.feature, self.rois = source.features[number], source.study.roi_names
        self._source, self._study = source, source.study
        self._survey, self._priors, self._steepness = survey, priors, steepness
        self._title = plain(shortened(self.feature, 40))
        self._back = np.argsort(source.order)
        self._seed = feature_seed(source.study.options.seed, self.feature)
        self._field = build_image(source.study, source.intensities([number])[0], survey.details)

    def __repr__(self) -> str:
        parts = [
            f"{Variogram.of(p.variogram).summary()} {Support.of(p.support)!r}"
            for p in self._field.processes
        ]
        return f"{self.feature}: " + " ".join(parts)

    def variogram(self, of: Any = None) -> Variogram:
        """The variogram that chose the kernel; with ``process_by``, that ``of`` one class."""
        return Variogram.of(self._field.processes[self._class(of)].variogram)

    def support(self, of: Any = None) -> Support:
        """The sites and the kernel sd; with ``process_by``, those ``of`` one class."""
        return Support.of(self._field.processes[self._class(of)].support)

    def _class(self, name: Any) -> int:
        names = self._study.kind_names
        if (name is not None or len(names) > 1) and str(name) not in names:
            raise InputError(f"Name one of the classes {listing(names)}.")
        return names.index(str(name)) if name is not None else 0

    def model(self) -> Any:
        """The joint model of this feature's pixels in PyMC, to inspect, sample or extend."""
        from ._model.model import build_model

        return build_model(self._joint)

    @property
    def _joint(self) -> Feature:
        return joint_feature(self._study, self._field, self._survey, self._priors, self._steepness)

    @cached_property
    def _surface(self) -> Surface:
        with one_blas_thread():
            return Surface(self._study, self._field, self._field.processes, self._steepness)

    @cached_property
    def _drawer(self) -> Callable[[np.random.Generator], _Draw]:
        field = self._field
        if self._study.options.by_summaries or (field.model == "learned" and field.zero.any()):
            return self._surface.draw
        from ._model.engine import sample_model

        # With the scan's seed, this repeats the scan's chains.
        return sample_model(self._joint, self._seed).draw_pixels

    def _draws(self, count: int, rng: np.random.Generator) -> Iterator[_Draw]:
        with one_blas_thread():
            yield from (self._drawer(rng) for _ in range(count))

    @cached_property
    def surface(self) -> pd.DataFrame:
        """Each pixel's ``x``, ``y``, ``roi``, and ``observed``, ``fitted`` and ``residual`` logs.

        ``fitted`` is the posterior mean, process included, and ``sd`` its posterior sd. A zero has
        no observed log. Under the two-part model, the fit is that of the positive values.
        """
        field, obs = self._field, self._source.positions
        total, squares = np.zeros((2, len(field.y)))
        for means, _, _ in self._draws(_SURFACE_DRAWS, np.random.default_rng(self._seed)):
            total, squares = total + means, squares + means**2
        fitted = total / _SURFACE_DRAWS
        observed = np.where(field.positive, field.y, np.nan)
        columns = {
            "roi": np.array(self.rois)[self._study.roi],
            "observed": observed,
            "fitted": fitted,
            "sd": np.sqrt(np.maximum(squares / _SURFACE_DRAWS - fitted**2, 0)),
            "residual": observed - fitted,
        }
        return obs.assign(**{n: values[self._back] for n, values in columns.items()})

    def replicate(self, count: int = 100, *, seed: int | None = None) -> np.ndarray:
        """Posterior predictive intensities, zeros included: a row a replicate, a column a pixel."""
        check_count("count", count, most=1_000_000)
        rng = np.random.default_rng(self._seed if seed is None else seed)
        field, rows = self._field, []
        for means, sd, chance in self._draws(count, rng):
            y = rng.normal(means, sd)
            seen = rng.random(len(y)) < chance * self._detection(y - field.limit)
            values = np.where(field.positive | field.zero, np.exp(y) * seen, np.nan)
            rows.append(values[self._back])
        return np.array(rows)

    def _detection(self, excess: np.ndarray) -> np.ndarray:
        """The chance of recording a log intensity that is so far above the pixel's limit."""
        zeros = self._field.model
        if zeros == "two-part" or not self._field.zero.any():
            return np.ones(len(excess))
        if zeros == "censored":
            return (excess >= 0).astype(float)
        a, b, ceiling = self._curve
        return ceiling * ndtr(a + b * excess)

    @property
    def _curve(self) -> tuple[float, ...]:
        """The scan's detection curve. The published variant fits none until it samples."""
        if "detection_b" in self._survey.details:
            return tuple(
                self._survey.details[f"detection_{name}"] for name in ("a", "b", "ceiling")
            )
        return self._surface.curve

    def check(self, count: int = 200, *, seed: int | None = None) -> pd.DataFrame:
        """Compare the data with posterior predictive replicates.

        There is a row for each statistic. All but the first are of the natural logs of the
        positive intensities.

        - ``share of zeros``: among the measured pixels of all ROIs.
        - ``mean``: over all ROIs together.
        - ``sd`` and ``skewness``: within ROIs, that is, after each ROI's own mean is subtracted.
          Differences between ROIs, subjects and conditions are not a part of them.
        - ``neighbour semivariance``: half the mean squared difference between pixels that are
          next to each other along x.

        The columns are the ``observed`` value, the ``lower`` and ``upper`` limits of 95% of the
        replicates, whether it is ``inside`` them, and the statistic's ``meaning`` in a few words.
        A statistic that does not exist, as when no two neighbours have a signal, is left out.
        """
        field = self._field
        observed = self._statistics(np.where(field.zero, 0, np.exp(field.y)))
        copies = self.replicate(count, seed=seed)[:, self._source.order]
        simulated = np.array([self._statistics(row) for row in copies])
        exists = np.isfinite(observed) & np.isfinite(simulated).any(axis=0)
        names, observed = np.array(list(_MEANINGS))[exists], observed[exists]
        lower, upper = np.nanquantile(simulated[:, exists], [0.025, 0.975], axis=0)
        inside = (lower <= observed) & (observed <= upper)
        columns = {"observed": observed, "lower": lower, "upper": upper, "inside": inside}
        table = pd.DataFrame(columns, index=pd.Index(names, name="statistic"))
        return table.assign(meaning=[_MEANINGS[name] for name in names])

    def advice(self, check: pd.DataFrame | None = None) -> list[str]:
        """What to change, for each statistic that fails `check` by enough to matter.

        With thousands of pixels even a trivial misfit lies outside the replicates, and one
        statistic in twenty does by chance. So a share of zeros must miss their range by 0.05, a
        mean by 0.1, a skewness by 0.5, an sd by 15% and a semivariance by 30%.
        """
        check = self.check() if check is None else check
        return advise(self.feature, check, self._study.options)

    @cached_property
    def _beside(self) -> np.ndarray:
        """Whether each pixel's successor is its neighbour along x. ROIs may differ in step."""
        study = self._study
        across, down = np.diff(study.cells, axis=0).T
        step = pd.Series(across).where((np.diff(study.roi) == 0) & (down == 0))
        return (step == step.groupby(study.roi[1:]).transform("min")).to_numpy()

    def _statistics(self, intensities: np.ndarray) -> np.ndarray:
        study, measured = self._study, self._field.positive | self._field.zero
        y = pd.Series(np.log(np.where(measured & (intensities > 0), intensities, np.nan)))
        within = y - y.groupby(study.roi).transform("mean")
        steps = y.diff()[1:][self._beside]
        share = (intensities[measured] == 0).mean()
        return np.array([share, y.mean(), within.std(), within.skew(), (steps**2).mean() / 2])

    def plot_check(self, count: int = 30, *, ax: Axes | None = None) -> Axes:
        """Draw the positive log intensities, of all ROIs together, over those of replicates."""
        ax = get_axes(ax)
        observed = self._field.y[self._field.positive]
        margin = 0.15 * np.ptp(observed)
        edges = np.linspace(observed.min() - margin, observed.max() + margin, 36)
        for k, row in enumerate(self.replicate(count)):
            heights = np.histogram(np.log(row[row > 0]), edges)[0]
            ax.stairs(heights, edges, color=BLUE, alpha=0.3, label=None if k else "replicates")
        ax.stairs(np.histogram(observed, edges)[0], edges, color=ORANGE, lw=2, label="observed")
        ax.set(xlabel="log intensity, all ROIs", ylabel="pixels with a signal", title=self._title)
        ax.margins(y=0.3)  # room for the legend
        ax.legend()
        return ax

    def plot_detection(self, *, ax: Axes | None = None) -> Axes:
        """Draw the chance of a signal against intensity, in multiples of the pixel's limit.

        The solid line is the detection curve, for a pixel's own intensity. A zero hides that, so
        the data can be set only against the fitted surface: dots are the share of pixels with a
        signal, in ten groups by their surface, and the dashed line is what the curve predicts.
        """
        field, zeros = self._field, self._field.model
        if zeros == "two-part" or not field.zero.any():
            cause = "the two-part model has none" if field.zero.any() else "it has no zeros"
            raise InputError(f"Feature {str(self.feature)!r} has no detection curve: {cause}.")
        ax, measured = get_axes(ax), field.positive | field.zero
        fitted = self.surface["fitted"].to_numpy()[self._source.order]
        height, positive = (fitted - field.limit)[measured], field.positive[measured]
        groups = np.array_split(np.argsort(height), min(_DETECTION_GROUPS, len(height)))
        middle = np.array([height[group].mean() for group in groups])
        top = np.quantile((field.y - field.limit)[field.positive], 0.99)
        along = np.linspace(min(middle[0], 0) - 0.5, max(middle[-1], top) + 0.2, 400)
        error_sd = np.median(next(self._draws(1, np.random.default_rng(self._seed)))[1])
        noise = error_sd * ndtri((np.arange(400) + 0.5) / 400)
        expected = [self._detection(x + noise).mean() for x in along]
        shares = [positive[group].mean() for group in groups]
        ax.plot(np.exp(along), self._detection(along), color=ORANGE, lw=2, label="detection curve")
        ax.plot(np.exp(along), expected, "--", color=BLUE, label="expected from the surface")
        ax.plot(np.exp(middle), shares, "o", color=BLUE, label="observed")
        ax.set(ylabel="chance of a signal", ylim=(-0.03, 1.03), title=self._title)
        ax.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=2)
        ratio_axis(ax, "intensity / pixel's limit")
        return ax

    def plot_surface(
        self, roi: Any = None, what: str = "fitted", *, ax: Axes | None = None
    ) -> Axes:
        """Map one ROI's ``"observed"``, ``"fitted"`` or ``"residual"`` logs; zeros are blank."""
        name = self.rois[0] if roi is None else str(roi)
        if name not in self.rois:
            raise InputError(f"There is no ROI {roi!r}. The ROIs are {listing(self.rois)}.")
        if what not in ("observed", "fitted", "residual"):
            raise InputError(f"what must be 'observed', 'fitted' or 'residual', not {what!r}.")
        rows = self.surface[self.surface["roi"] == name]
        logs = rows[["observed", "fitted"]]
        colours: dict[str, Any] = {"vmin": logs.min().min(), "vmax": logs.max().max()}
        if what == "residual":
            reach = np.nan_to_num(rows[what].abs().max(), nan=1.0)
            colours = {"vmin": -reach, "vmax": reach, "cmap": DIVERGING}
        colours["frame"] = self._source.frame[(self.surface["roi"] == name).to_numpy()]
        ax = draw_map(rows["x"], rows["y"], rows[what], label="log intensity", ax=ax, **colours)
        ax.set_title(f"{plain(shortened(name, 28))}: {what}")
        return ax

    def plot_residuals(self, *, ax: Axes | None = None) -> Axes:
        """Draw the positive pixels' residuals against their fitted values."""
        ax = get_axes(ax)
        ax.axhline(0, color=GREY, linewidth=1)
        rows = self.surface
        ax.scatter(rows["fitted"], rows["residual"], 6, BLUE, alpha=0.4, lw=0, rasterized=True)
        ax.set(xlabel="fitted log intensity", ylabel="residual", title=self._title)
        return ax
