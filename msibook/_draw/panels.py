"""Many sections in one figure, each under its whole name. Sizes are in inches."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.frame import Frame
from .._core.stats import members
from .labels import text_height, wrapped
from .maps import draw_map
from .style import SEQUENTIAL

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

WIDTH = 8.5  # of the book's column
_BAR = 1.0  # for the colour bar, its numbers and its label
_GAP = 0.12  # between panels
_LARGEST_PANEL = 2.4
_MOST_ACROSS = 8  # more would leave no room for a name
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


def colour_limits(values: np.ndarray) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    if not len(finite):
        return 0.0, 1.0
    low, high = np.quantile(finite, [_CLIPPED, 1 - _CLIPPED])
    if np.isclose(
        low, high, atol=0
    ):  # nearly all zero, so the few other pixels are what there is to see
        low, high = finite.min(), finite.max()
    return float(low), float(low + 1 if np.isclose(low, high, atol=0) else high)


def add_axes(figure: Figure, left: float, top: float, width: float, height: float) -> Axes:
    """Axes placed in inches from the figure's top left corner."""
    across, down = figure.get_size_inches()
    return figure.add_axes(
        (left / across, 1 - (top + height) / down, width / across, height / down)
    )


def new_figure(width: float, height: float) -> Figure:
    """A figure laid out by hand: automatic layout takes seconds for dozens of panels."""
    import matplotlib.pyplot as plt

    figure = plt.figure(figsize=(width, height), layout="constrained")
    figure.set_layout_engine("none")  # given at once, "none" reverts to the style's on saving
    return figure


class Panels:
    """A grid with a panel for each section, and a colour bar, at most ``width`` wide.

    ``frame``, of the same pixels as ``obs``, gives the orientation, scale bars and outlines.
    """

    def __init__(
        self,
        obs: pd.DataFrame,
        sections: Sequence[Section],
        width: float = WIDTH,
        *,
        frame: Frame | None = None,
    ) -> None:
        self.obs, self.sections, self.frame = obs, sections, frame
        self.xy = obs[["x", "y"]].to_numpy(float)
        count, room = len(sections), width - _BAR
        most = min(_MOST_ACROSS, max(4, math.ceil(math.sqrt(2.5 * count))))
        if count == 4 and width < WIDTH:
            most = 2
        self.down = math.ceil(count / most)
        self.across = math.ceil(count / self.down)
        self.side = min(room / self.across - _GAP, _LARGEST_PANEL if count > 1 else 3.6)
        spans = np.array([np.ptp(self.xy[section.rows], axis=0) for section in sections])
        shape = np.median((spans[:, 1] + 1e-9) / (spans[:, 0] + 1e-9))
        self.tall = self.side * float(np.clip(shape, 0.4, 1.5))
        self.points = 9 if self.side > 1.3 else 7
        self.titles = [wrapped(section.name, 0.95 * self.side, self.points) for section in sections]
        self.heading = max(text_height(title, self.points) for title in self.titles) + 0.05
        self.width = self.across * (self.side + _GAP) + _BAR
        self.step = self.heading + self.tall + 2 * _GAP
        self.height = max(self.down * self.step, 1.6)

    def add(self, figure: Figure, place: int, top: float) -> Axes:
        """The axes for one place of the grid, which begins ``top`` below the figure's edge."""
        row, column = divmod(place, self.across)
        left = _GAP + column * (self.side + _GAP)
        ax = add_axes(figure, left, top + row * self.step + self.heading, self.side, self.tall)
        ax.set_anchor("N")
        if place < len(self.titles):
            ax.set_title(self.titles[place], fontsize=self.points, pad=3, y=1)
        return ax

    def draw(
        self,
        figure: Figure,
        values: np.ndarray,
        label: str,
        top: float = 0,
        *,
        limits: tuple[float, float] | None = None,
    ) -> np.ndarray:
        """Map one value for each pixel on one colour scale, and return the grid of axes."""
        from matplotlib.cm import ScalarMappable
        from matplotlib.colors import Normalize

        low, high = limits or colour_limits(values)
        axes: Any = np.empty((self.down, self.across), object)
        for place, (row, column) in enumerate(np.ndindex(axes.shape)):
            ax = axes[row, column] = self.add(figure, place, top)
            ax.set_axis_off()
            if place < len(self.sections):
                rows = self.sections[place].rows
                frame = None if self.frame is None else self.frame[rows]
                x, y = self.xy[rows].T
                look: dict[str, Any] = {"small": True, "outlines": True, "vmin": low, "vmax": high}
                draw_map(x, y, values[rows], label=None, ax=ax, frame=frame, **look)
        length = min(self.height - 0.5, 2.2)
        bar = add_axes(figure, self.width - _BAR + _GAP, top + 0.3, 0.12, length)
        figure.colorbar(ScalarMappable(Normalize(low, high), SEQUENTIAL), cax=bar)
        bar.set_ylabel(label, fontsize=9)
        bar.tick_params(labelsize=8)
        bar.ticklabel_format(axis="y", scilimits=(-3, 4))
        bar.yaxis.get_offset_text().set(fontsize=8, horizontalalignment="left")
        return axes
