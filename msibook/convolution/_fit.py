"""One feature in detail: its fitted surface and how well the model reproduces it."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_choice, check_count
from .._core.findings import Finding
from ._design.experiment import Experiment
from ._geometry import Support, Variogram
from ._present import fit as plots
from ._present import words
from ._questions.predictive import Predictive
from ._store.scan import Scan

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_REPLICATES = 1_000_000


class FeatureFit:
    """What `FoldChange.fit` returns. Pixels are in the order of the user's rows.

    Attributes
    ----------
    feature : str
        Its name.
    rois : list of str
        The ROIs' names.
    """

    def __init__(self, scan: Scan, experiment: Experiment, number: int) -> None:
        self.feature, self.rois = experiment.features[number], experiment.study.roi_names
        self._experiment, self._predictive = experiment, Predictive(scan, experiment, number)
        self._image, self._back = self._predictive.image, np.argsort(experiment.order)

    def __repr__(self) -> str:
        classes = self._experiment.study.kind_names
        parts = [f"{self.variogram(of).summary()} {self.support(of)!r}" for of in classes]
        return f"{self.feature}: " + " ".join(parts)

    def variogram(self, of: Any = None) -> Variogram:
        """The variogram that chose the kernel; with ``process_by``, that ``of`` one class."""
        return Variogram._of(self._image.processes[self._class(of)].variogram)

    def support(self, of: Any = None) -> Support:
        """The sites and the kernel sd; with ``process_by``, those ``of`` one class."""
        return Support(**vars(self._image.processes[self._class(of)].support))

    def _class(self, name: Any) -> int:
        names = self._experiment.study.kind_names
        if (name is not None or len(names) > 1) and str(name) not in names:
            raise InputError.of("fold_change.which_class", classes=names)
        return names.index(str(name)) if name is not None else 0

    def model(self) -> Any:
        """The joint model of this feature's pixels in PyMC, to inspect, sample or extend."""
        from ._model.model import build_model

        return build_model(self._predictive.joint())

    @cached_property
    def surface(self) -> pd.DataFrame:
        """Each pixel's ``x``, ``y``, ``roi``, and ``observed``, ``fitted`` and ``residual`` logs.

        ``fitted`` is the posterior mean, process included, and ``sd`` its posterior sd. A zero has
        no observed log. Under the two-part model, the fit is that of the positive values.
        """
        table, positions = self._predictive.surface.iloc[self._back], self._experiment.positions
        return positions.assign(**{name: column.to_numpy() for name, column in table.items()})

    def replicate(self, count: int = 100, *, seed: int | None = None) -> np.ndarray:
        """Posterior predictive intensities, zeros included: a row a replicate, a column a pixel."""
        check_count("count", count, most=_MOST_REPLICATES)
        return np.array([row[self._back] for row in self._predictive.replicates(count, seed)])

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
        check_count("count", count, most=_MOST_REPLICATES)
        return self._predictive.check(count, seed)

    def advice(self, check: pd.DataFrame | None = None) -> list[Finding]:
        """What to change, for each statistic that fails `check` by enough to matter.

        With thousands of pixels even a trivial misfit lies outside the replicates, and one
        statistic in twenty does by chance. So a share of zeros must miss their range by 0.05, a
        mean by 0.1, a skewness by 0.5, an sd by 15% and a semivariance by 30%.
        """
        check = self.check() if check is None else check
        return list(words.advice(self.feature, check, self._experiment.study.options))

    def plot_check(self, count: int = 30, *, ax: Axes | None = None) -> Axes:
        """Draw the positive log intensities, of all ROIs together, over those of replicates."""
        logs = self._image.y[self._image.positive]
        return plots.check(self.feature, logs, self.replicate(count), ax)

    def plot_detection(self, *, ax: Axes | None = None) -> Axes:
        """Draw the chance of a signal against intensity, in multiples of the pixel's limit.

        The solid line is the detection curve, for a pixel's own intensity. A zero hides that, so
        the data can be set only against the fitted surface: dots are the share of pixels with a
        signal, in ten groups by their surface, and the dashed line is what the curve predicts.
        """
        zeros = self._image.zero.any()
        if self._image.model == "two-part" or not zeros:
            raise InputError.of("fold_change.no_curve", feature=self.feature, zeros=zeros)
        return plots.detection(self.feature, *self._predictive.detection(), ax)

    def plot_surface(
        self, roi: Any = None, what: str = "fitted", *, ax: Axes | None = None
    ) -> Axes:
        """Map one ROI's ``"observed"``, ``"fitted"`` or ``"residual"`` logs; zeros are blank."""
        name = self.rois[0] if roi is None else str(roi)
        if name not in self.rois:
            raise InputError.of("fold_change.no_roi", roi=roi, rois=self.rois)
        check_choice("what", what, ["observed", "fitted", "residual"])
        own = (self.surface["roi"] == name).to_numpy()
        return plots.surface(self.surface[own], self._experiment.frame[own], what, ax)

    def plot_residuals(self, *, ax: Axes | None = None) -> Axes:
        """Draw the positive pixels' residuals against their fitted values."""
        return plots.residuals(self.feature, self.surface, ax)
