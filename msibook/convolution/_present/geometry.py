"""Figures of a variogram and of support sites."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._draw.style import BLUE, GREY, ORANGE, get_axes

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
