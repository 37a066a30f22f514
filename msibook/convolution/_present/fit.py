"""Figures of one feature's fit."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._core.frame import Frame
from ..._draw.labels import plain, shortened
from ..._draw.maps import draw_map
from ..._draw.style import BLUE, DIVERGING, GREY, ORANGE, get_axes, ratio_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _titled(ax: Axes | None, feature: Any) -> Axes:
    ax = get_axes(ax)
    ax.set_title(plain(shortened(feature, 40)))
    return ax


def check(feature: Any, logs: np.ndarray, replicates: Iterable, ax: Axes | None) -> Axes:
    ax, margin = _titled(ax, feature), 0.15 * np.ptp(logs)
    edges = np.linspace(logs.min() - margin, logs.max() + margin, 36)
    for k, row in enumerate(replicates):
        heights = np.histogram(np.log(row[row > 0]), edges)[0]
        ax.stairs(heights, edges, color=BLUE, alpha=0.3, label=None if k else "replicates")
    ax.stairs(np.histogram(logs, edges)[0], edges, color=ORANGE, lw=2, label="observed")
    ax.set(xlabel="log intensity, all ROIs", ylabel="pixels with a signal")
    ax.margins(y=0.3)  # room for the legend
    ax.legend()
    return ax


def detection(feature: Any, chances: pd.DataFrame, shares: pd.Series, ax: Axes | None) -> Axes:
    ax, along = _titled(ax, feature), np.exp(chances.index)
    ax.plot(along, chances["own"], color=ORANGE, lw=2, label="detection curve")
    ax.plot(along, chances["surface"], "--", color=BLUE, label="expected from the surface")
    ax.plot(np.exp(shares.index), shares, "o", color=BLUE, label="observed")
    ax.set(ylabel="chance of a signal", ylim=(-0.03, 1.03))
    ax.legend(fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=2)
    ratio_axis(ax, "intensity / pixel's limit")
    return ax


def surface(rows: pd.DataFrame, frame: Frame, what: str, ax: Axes | None) -> Axes:
    """``rows`` are one ROI's."""
    logs = rows[["observed", "fitted"]]
    look: dict[str, Any] = {"vmin": logs.min().min(), "vmax": logs.max().max()}
    if what == "residual":
        reach = np.nan_to_num(rows[what].abs().max(), nan=1.0)
        look = {"vmin": -reach, "vmax": reach, "cmap": DIVERGING}
    x, y = frame.points.T
    ax = draw_map(x, y, rows[what], label="log intensity", ax=ax, frame=frame, **look)
    ax.set_title(f"{plain(shortened(rows['roi'].iloc[0], 28))}: {what}")
    return ax


def residuals(feature: Any, rows: pd.DataFrame, ax: Axes | None) -> Axes:
    ax = _titled(ax, feature)
    ax.axhline(0, color=GREY, linewidth=1)
    ax.scatter(rows["fitted"], rows["residual"], 6, BLUE, alpha=0.4, lw=0, rasterized=True)
    ax.set(xlabel="fitted log intensity", ylabel="residual")
    return ax
