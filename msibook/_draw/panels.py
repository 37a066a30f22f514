"""Many sections in one figure, each under its whole name. Sizes are in inches.

We choose the grid and the size of the figure. Matplotlib's constrained layout places the parts.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.frame import Frame
from .._core.stats import members
from .labels import text_height, text_width, wrapped
from .maps import draw_map
from .style import WIDTH

if TYPE_CHECKING:
    from matplotlib.figure import Figure, SubFigure

_BAR = 1.0  # for the colour bar, its numbers and its label
_GAP = 0.12  # between panels
_LARGEST_PANEL, _ONLY_PANEL = 2.4, 3.6
_MOST_ACROSS = 8  # more would leave no room for a name
_KEY, _KEY_POINTS = 0.7, 9  # a legend's symbol with its spaces, and the size of its font
_CLIPPED = 0.005  # at each end, so that a few hot pixels do not take the whole colour scale


class Section(NamedTuple):
    name: str
    rows: np.ndarray


def find_sections(obs: pd.DataFrame, by: Iterable[str | None]) -> list[Section]:
    """The groups of pixels that the columns ``by`` tell apart, ignoring absent columns."""
    keys = [name for name in dict.fromkeys(by) if name in obs]
    if not keys:
        return [Section("", np.arange(len(obs)))]
    group = obs.groupby(keys, observed=True, dropna=False).ngroup().to_numpy()
    return [
        Section("\n".join(f"{key} {obs[key].iloc[rows[0]]}" for key in keys), rows)
        for rows in members(group)
    ]


def colour_limits(values: np.ndarray, clipped: float = _CLIPPED) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    if not len(finite):
        return 0.0, 1.0
    low, high = np.quantile(finite, [clipped, 1 - clipped])
    if np.isclose(low, high, atol=0):
        low, high = finite.min(), finite.max()  # the few pixels that differ are all there is to see
    return float(low), float(low + 1 if np.isclose(low, high, atol=0) else high)


def new_figure(
    width: float, height: float, title: str = "", keys: Mapping[str, Any] | None = None
) -> Figure:
    """A figure with this much room between its title and its legend of ``keys``, by name."""
    import matplotlib.pyplot as plt
    from matplotlib.layout_engine import ConstrainedLayoutEngine

    figure = plt.figure(layout=ConstrainedLayoutEngine(h_pad=_GAP / 2, w_pad=_GAP / 2))
    if title:
        title = wrapped(title, width - 0.3, 10)
        figure.suptitle(title, x=0.015, ha="left", fontsize=10)
        height += text_height(title, 10) + _GAP
    if keys:
        names = [wrapped(name, width - _KEY, _KEY_POINTS) for name in keys]
        # A legend leaves out a name that begins with an underscore.
        names = [f" {name}" if name.startswith("_") else name for name in names]
        widest = max(text_width(name, _KEY_POINTS) for name in names) + _KEY
        across = int(np.clip(width // widest, 1, len(names)))
        look: dict[str, Any] = {"ncols": across, "fontsize": _KEY_POINTS, "frameon": False}
        figure.legend(keys.values(), names, loc="outside lower left", **look)
        tallest = max(text_height(name, _KEY_POINTS) for name in names)
        height += (tallest + _GAP / 2) * math.ceil(len(names) / across) + _GAP
    figure.set_size_inches(width, height)
    return figure


class Panels:
    """A grid with a panel for each section of a ``frame``, and room for a colour bar."""

    def __init__(self, frame: Frame, sections: Sequence[Section], width: float = WIDTH) -> None:
        self.frame, self.sections = frame, sections
        count = len(sections)
        most = min(_MOST_ACROSS, max(4, math.ceil(math.sqrt(2.5 * count))))
        if count == 4 and width < WIDTH:
            most = 2
        self.down = math.ceil(count / most)
        self.across = math.ceil(count / self.down)
        largest = _LARGEST_PANEL if count > 1 else _ONLY_PANEL
        self.side = min((width - _BAR) / self.across - _GAP, largest)
        spans = np.array([np.ptp(frame.points[section.rows], axis=0) for section in sections])
        shape = np.clip(np.median((spans[:, 1] + 1e-9) / (spans[:, 0] + 1e-9)), 0.4, 1.5)
        self.points = 9 if self.side > 1.3 else 7
        self.titles = [wrapped(section.name, 0.95 * self.side, self.points) for section in sections]
        heading = max(text_height(title, self.points) for title in self.titles)
        self.width = self.across * (self.side + _GAP) + _BAR
        self.height = max(self.down * (heading + self.side * shape + 3 * _GAP), 1.6)

    def add(self, figure: Figure | SubFigure) -> np.ndarray:
        """The grid of axes, empty but for their titles."""
        axes = figure.subplots(self.down, self.across, squeeze=False, subplot_kw={"anchor": "N"})
        for ax in axes.flat:
            ax.set_axis_off()
        for ax, title in zip(axes.flat, self.titles, strict=False):
            ax.set_title(title, fontsize=self.points, pad=3, y=1)
        return axes

    def draw(
        self,
        values: np.ndarray,
        label: str,
        figure: Figure | SubFigure | None = None,
        *,
        limits: tuple[float, float] | None = None,
    ) -> np.ndarray:
        """Map one value for each pixel on one colour scale, and return the grid of axes."""
        figure = figure or new_figure(self.width, self.height)
        low, high = limits or colour_limits(values)
        look: dict[str, Any] = {"small": True, "outlines": True, "vmin": low, "vmax": high}
        axes = self.add(figure)
        for ax, section in zip(axes.flat, self.sections, strict=False):
            own = self.frame[section.rows]
            x, y = own.points.T
            draw_map(x, y, values[section.rows], label=None, ax=ax, frame=own, **look)
        drawn = [*axes[0, 0].images, *axes[0, 0].collections][0]
        short = min(0.9, _LARGEST_PANEL / self.height)
        place: dict[str, Any] = {"anchor": (0, 1), "panchor": False, "pad": 0.02}  # panels stay put
        bar = figure.colorbar(drawn, ax=axes, shrink=short, **place).ax
        bar.set_ylabel(label, fontsize=9)
        bar.tick_params(labelsize=8)
        bar.ticklabel_format(axis="y", scilimits=(-3, 4))
        bar.yaxis.get_offset_text().set(fontsize=8, horizontalalignment="left")
        return axes
