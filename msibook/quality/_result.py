"""The result of the checks: tables, findings and plots."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_choice
from .._core.numbers import counted
from .._core.result import Result
from .._core.stats import members
from .._draw.style import get_axes
from ._drift import Trends
from ._layout import Layout
from ._measure import Measures, ratio
from ._outliers import Outliers, profiles
from ._present import plots as _plots
from ._stripes import Stripes
from ._words import Words

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class Quality(Result):
    """What `check_quality` found.

    Attributes
    ----------
    findings : list of str
        One for each fault, saying what was seen and what to do. Empty if none was found.
    failed : list of str
        The check behind each finding: ``"slides"``, ``"signal"``, ``"zeros"``, ``"drift"``,
        ``"stripes"`` or ``"outliers"``.
    notes : list of str
        What could not be checked, and what is worth knowing but calls for no action.
    table : DataFrame
        A row for each ROI:

        - ``roi``; ``subject``, ``slide`` and ``condition`` if there are any; ``pixels``.
        - ``signal``: the mean over pixels of the sum of the features. ``raw_signal`` is the same
          before normalising, if msibook did that.
        - ``level``: the typical feature, as a ratio to its mean in the whole study.
        - ``zeros``: the share of the measured values that are 0.
        - ``drift``: the typical feature at the ROI's last pixel, as a ratio to its first.
        - ``stripes``: the number of rows and columns of pixels that are stripes.
        - ``distance``: of its spectrum from others of its condition, as a ratio to the usual one.
        - ``outlying``: whether it is unlike those others.
    conditions : DataFrame
        A row for each combination of conditions, or one for ``"all"``. It has ``condition``,
        ``rois``, ``subjects`` if there are any, and the columns of ``table`` from ``pixels`` on.
        ``signal`` and ``zeros`` are over the condition's pixels; ``level``, ``drift`` and
        ``distance`` are medians over its ROIs; ``stripes`` and ``outlying`` are counts.
    settings : dict
        The options of the call.
    """

    def __init__(
        self,
        layout: Layout,
        measures: Measures,
        features: list[Any],
        trends: Trends,
        stripes: Stripes,
        outliers: Outliers,
        words: Words,
        settings: dict[str, Any],
    ) -> None:
        self._layout, self._measures, self._features = layout, measures, features
        self._stripes, self.settings = stripes, settings
        self.failed = [check for check, _ in words.findings]
        self.findings = [sentence for _, sentence in words.findings]
        self.notes = words.notes
        self._parts = _describe_parts(layout, measures, trends, stripes, outliers)
        self.table = _gather(self._parts, layout.part_roi, measures, by_roi=True)
        self.conditions = _gather(self._parts, layout.condition.code, measures, by_roi=False)
        if not layout.factors:
            self.table = self.table.drop(columns="condition")

    def summary(self) -> str:
        """The findings and the notes."""
        size = (
            f"Checked {counted(len(self._layout.part), 'pixel')} in "
            f"{counted(len(self.table), 'ROI')}, with {counted(len(self._features), 'feature')}"
        )
        outcome = counted(len(self.findings), "warning") if self.findings else "no warning"
        return " ".join([f"{size}: {outcome}.", *self.findings, *self.notes])

    def plot_signal(self, *, ax: Axes | None = None) -> Axes:
        """Each ROI's total signal, by condition. Lines join a subject; rings mark outliers."""
        ax = get_axes(ax)
        _plots.by_condition(ax, self._layout, self._parts, self._parts["signal"].to_numpy())
        state = ", normalised" if self._measures.normalised else ""
        ax.set(xlabel=f"summed intensity per pixel{state}", title="Total signal of each ROI")
        return ax

    def plot_zeros(self, *, ax: Axes | None = None) -> Axes:
        """Each ROI's share of zeros, drawn like `plot_signal`."""
        ax = get_axes(ax)
        _plots.by_condition(ax, self._layout, self._parts, 100 * self._parts["zeros"].to_numpy())
        ax.set(xlabel="values that are zero (%)", title="Zeros of each ROI")
        return ax

    def plot_drift(self, *, ax: Axes | None = None) -> Axes:
        """The signal along the acquisition order: a line for each ROI, coloured by condition."""
        return _plots.drift(get_axes(ax), self._layout, self._measures)

    def plot_stripes(self, *, ax: Axes | None = None) -> Axes:
        """Map the signal of the ROI with most stripes, or else of the largest, and mark them."""
        return _plots.stripes(get_axes(ax), self._layout, self._measures, self._stripes)

    def plot_spectrum(self, *, ax: Axes | None = None) -> Axes:
        """The mean spectrum, with a dot at each condition's mean."""
        return _plots.spectrum(get_axes(ax), self._layout, self._measures, self._features)

    def plot_pca(self, *, by: str = "condition", ax: Axes | None = None) -> Axes:
        """Principal components of the ROIs' log mean spectra, each less its overall level.

        ``by`` is ``"condition"`` or ``"slide"``. A ROI with several conditions has a dot for each.
        """
        check_choice("by", by, ("condition", "slide"))
        groups = _plots.shown_conditions(self._layout) if by == "condition" else self._layout.slide
        if groups is None:
            raise InputError("The data have no column of slides. Name one in slide=.")
        ax = get_axes(ax)
        _plots.components(ax, profiles(self._measures), groups, self._parts["outlying"].to_numpy())
        name = "condition" if by == "condition" else _plots.short(next(iter(self._layout.slides)))
        ax.set_title(f"PCA of the ROIs, by {name}" if groups.code.any() else "PCA of the ROIs")
        return ax

    def plot(self) -> Figure:
        """Draw all the plots that apply in one figure, 8.5 inches wide."""
        import matplotlib.pyplot as plt

        layout = self._layout
        several, slides = len(layout.pixels) > 1, layout.slide
        panels = [["signal", "zeros"]] if several else []
        panels.append(["drift", "stripes"])
        if len(layout.pixels) < _plots.LEAST_FOR_PCA:
            panels.append(["spectrum"])
        elif slides is not None and 1 < len(slides.names) < len(layout.pixels):
            panels += [["spectrum"], ["pca", "slides"]]
        else:
            panels.append(["spectrum", "pca"])
        with plt.rc_context({"font.size": 9, "axes.titlesize": 10}):
            figure = plt.figure(figsize=(8.5, 2.6 * len(panels) + 0.4), layout="constrained")
            # A subfigure for each row, so that one row's long labels do not narrow the others.
            for row, names in zip(
                figure.subfigures(len(panels), squeeze=False).flat, panels, strict=True
            ):
                for ax, name in zip(
                    row.subplots(1, len(names), squeeze=False)[0], names, strict=True
                ):
                    if name == "slides":
                        self.plot_pca(by="slide", ax=ax)
                    else:
                        getattr(self, f"plot_{name}")(ax=ax)
                    # The first panel's labels are the key to the colours.
                    if name == "zeros":
                        ax.tick_params(labelleft=False)
                    if name in ("drift", "spectrum") and (legend := ax.get_legend()):
                        legend.remove()
        return figure


def _describe_parts(
    layout: Layout, measures: Measures, trends: Trends, stripes: Stripes, outliers: Outliers
) -> pd.DataFrame:
    parts = pd.DataFrame({"roi": np.array(layout.roi.names, object)[layout.part_roi]})
    for name, labels in {"subject": layout.subject, "slide": layout.slide}.items():
        if labels is not None:
            parts[name] = labels.text()
    parts["condition"], parts["pixels"] = layout.condition.text(), layout.pixels
    for name, total in {"signal": measures.total, "raw_signal": measures.raw_total}.items():
        if total is not None:
            parts[name] = np.bincount(layout.part, total) / layout.pixels
    striped = np.bincount(stripes.roi, minlength=len(layout.roi.names))
    return parts.assign(
        level=np.exp(measures.level),
        zeros=measures.zero_share,
        drift=np.exp(trends.typical)[layout.part_roi],
        stripes=striped[layout.part_roi],
        distance=np.exp(outliers.distance),
        outlying=[bool(reason) for reason in outliers.reason],
    )


def _gather(
    parts: pd.DataFrame, group: np.ndarray, measures: Measures, *, by_roi: bool
) -> pd.DataFrame:
    """From parts to ROIs, or to conditions."""
    groups = parts.groupby(group)
    if by_roi:
        table = groups[[n for n in ("roi", "subject", "slide") if n in parts]].first()
        names = parts["condition"].to_numpy()
        table["condition"] = [" + ".join(names[rows]) for rows in members(group)]
    else:
        table = groups[["condition"]].first().assign(rois=groups.size())
        if "subject" in parts:
            table["subjects"] = groups["subject"].nunique()

    def weighted(name: str, weights: np.ndarray) -> np.ndarray:
        values = np.nan_to_num(parts[name].to_numpy())
        return ratio(np.bincount(group, values * weights), np.bincount(group, weights))

    table["pixels"] = groups["pixels"].sum()
    for name in parts.columns.intersection(["signal", "raw_signal"]):
        table[name] = weighted(name, parts["pixels"].to_numpy())
    table = table.assign(
        level=groups["level"].median(),
        zeros=weighted("zeros", measures.counts.sum(axis=1)),
        drift=groups["drift"].median(),
        stripes=groups["stripes"].first() if by_roi else groups["stripes"].sum(),
        distance=groups["distance"].max() if by_roi else groups["distance"].median(),
        outlying=groups["outlying"].any() if by_roi else groups["outlying"].sum(),
    )
    return table.reset_index(drop=True)
