"""Figures of a scan's table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._plot import BLUE, GREY, ORANGE, get_axes, plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def forest(rows: pd.DataFrame, ax: Axes | None) -> Axes:
    ax = get_axes(ax, (6.0, 1.3 + 0.2 * len(rows)))
    place = np.arange(len(rows))
    ax.axvline(1, color=GREY, linewidth=1)
    ax.hlines(place, np.exp(rows["lower"]), np.exp(rows["upper"]), color=BLUE)
    faces = np.where(rows["status"] == "bound only", "white", BLUE)
    ax.scatter(rows["fold_change"], place, s=20, c=faces, edgecolors=BLUE, zorder=3)
    ax.set_yticks(place, [plain(name) for name in rows["feature"]])
    ax.set(ylabel="feature", ylim=(max(len(rows), 1) - 0.4, -0.6))
    _fold_axis(ax, rows, ", with 95% interval")
    return ax


def volcano(rows: pd.DataFrame, alpha: float, ax: Axes | None) -> Axes:
    ax = get_axes(ax)
    height, called = -np.log10(rows["p"].clip(lower=1e-300)), rows["q"] <= alpha
    ax.axvline(1, color=GREY, linewidth=1)
    for chosen, colour, sign in ((~called, GREY, ">"), (called, ORANGE, "≤")):
        label = f"q {sign} {alpha:g}"
        ax.scatter(rows["fold_change"][chosen], height[chosen], 14, colour, label=label)
    ax.set(ylabel=r"$-\log_{10} p$", ylim=0)
    ax.legend()
    _fold_axis(ax, rows, "")
    return ax


def _fold_axis(ax: Axes, rows: pd.DataFrame, note: str) -> None:
    from matplotlib import ticker

    ax.set_xscale("log", base=2)
    low, high = ax.get_xlim()
    if high / low < 8:
        ticks = [1 / 8, 1 / 4, 1 / 3, 1 / 2, 2 / 3, 0.8, 1, 1.25, 1.5, 2, 3, 4, 6, 8]
        inside = [tick for tick in ticks if low <= tick <= high]
        ax.xaxis.set_major_locator(
            ticker.FixedLocator(inside) if len(inside) > 2 else ticker.MaxNLocator(5)
        )
    ax.xaxis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:.3g}"))
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.set_xlabel(f"fold change{note}")
    if len(rows):
        ax.set_title(plain(rows["term"].iloc[0]))
