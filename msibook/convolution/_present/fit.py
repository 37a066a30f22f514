"""Figures of one feature: its variogram, its support sites and its fit."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._core.frame import Frame
from ..._draw.labels import plain, shortened
from ..._draw.maps import draw_map
from ..._draw.style import BLUE, DIVERGING, GREY, ORANGE, get_axes, ratio_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def draw_variogram(table: pd.DataFrame, curve: Callable, ax: Axes | None) -> Axes:
    ax = get_axes(ax)
    distance, pairs = table["distance"], table["pairs"]
    ax.scatter(distance, table["semivariance"], 3 + 30 * pairs / pairs.max(), BLUE)
    along = np.linspace(0, max(distance, default=1), 200)
    ax.plot(along, curve(along), color=ORANGE)
    ax.set(xlabel="distance (pixels)", ylabel="semivariance", xlim=0, ylim=0)
    return ax


def draw_sites(pixels: np.ndarray, sites: np.ndarray, structure: str, ax: Axes | None) -> Axes:
    ax = get_axes(ax, (3.6, 3.6))
    ax.scatter(pixels[:, 0], pixels[:, 1], s=9, c=GREY, marker="s", linewidths=0)
    ax.scatter(sites[:, 0], sites[:, 1], s=30, c=ORANGE, linewidths=0)
    ax.set(xlabel="x (pixels)", ylabel="y (pixels)", aspect="equal")
    ax.set_title(f"{structure}: {len(sites)} sites")
    return ax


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
