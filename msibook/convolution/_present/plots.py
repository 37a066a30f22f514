"""Figures of a scan's table."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..._draw.labels import plain, text_width, told_apart
from ..._draw.style import BLUE, GREY, ORANGE, get_axes, ratio_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.transforms import Transform

_LABEL_POINTS = 8
_LEGEND_WIDTH = 0.9  # inches


def forest(rows: pd.DataFrame, title: str, ax: Axes | None) -> Axes:
    ax = get_axes(ax, (6.0, 1.3 + 0.2 * len(rows)))
    place = np.arange(len(rows))
    ax.axvline(1, color=GREY, linewidth=1)
    ax.hlines(place, rows["fold_change_lower"], rows["fold_change_upper"], color=BLUE)
    faces = np.where(rows["status"] == "bound only", "white", BLUE)
    ax.scatter(rows["fold_change"], place, s=20, c=faces, edgecolors=BLUE, zorder=3)
    ax.set_yticks(place, told_apart(rows["feature"], 24))
    ax.set(ylabel="feature", ylim=(max(len(rows), 1) - 0.4, -0.6))
    ax.set_title(plain(title), wrap=True)
    _fold_axis(ax, "fold change, with 95% interval")
    return ax


def volcano(rows: pd.DataFrame, title: str, alpha: float, ax: Axes | None, labels: int = 0) -> Axes:
    ax = get_axes(ax)
    rows = rows.assign(height=-np.log10(rows["p"].clip(lower=1e-300)))
    called = rows["q"] < alpha
    ax.axvline(1, color=GREY, linewidth=1)
    for chosen, colour, sign in ((rows[~called], GREY, "≥"), (rows[called], ORANGE, "<")):
        ax.scatter(chosen["fold_change"], chosen["height"], 14, colour, label=f"q {sign} {alpha:g}")
    ax.set(ylabel=r"$-\log_{10} p$", ylim=0)
    # With a frame, or its markers would pass for features.
    if labels and called.any():
        _name_points(ax, rows[called].nsmallest(labels, "p"))
        ax.legend(frameon=True, loc="lower right", fontsize=_LABEL_POINTS, handletextpad=0)
    else:
        ax.legend(frameon=True)
    ax.set_title(plain(title), wrap=True)
    _fold_axis(ax, "fold change")
    return ax


def _fold_axis(ax: Axes, label: str) -> None:
    """A log axis with so few numbers that they stay apart in a narrow panel."""
    from matplotlib.ticker import FixedLocator, MaxNLocator

    ratio_axis(ax, label)
    low, high = np.log2(ax.get_xlim())
    # Evenly spaced numbers would leave none below 1 on an axis from a half to two.
    if high - low < 3 and not (low <= -1 and high >= 1):
        ax.xaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 5, 10]))
    else:
        step = np.ceil((high - low) / 4.5)
        powers = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1)
        ax.xaxis.set_major_locator(FixedLocator(list(2**powers)))


def _name_points(ax: Axes, rows: pd.DataFrame) -> None:
    """List the names down a margin on each side, where they meet no point and no other name."""
    rows = rows.assign(name=told_apart(rows["feature"], 16))
    lower, higher = rows[rows["log_fc"] < 0], rows[rows["log_fc"] >= 0]
    inches = ax.bbox.width / ax.figure.dpi
    left, right = (
        max((text_width(name, _LABEL_POINTS) + 0.25 for name in side["name"]), default=0)
        for side in (lower, higher)
    )
    shares = np.minimum(np.array([left, max(right, _LEGEND_WIDTH)]) / inches, 0.35)
    ax.set_xscale("log", base=2)
    low, high = np.log(ax.get_xlim())
    whole = (high - low) / (1 - shares.sum())
    ax.set_xlim(np.exp(low - shares[0] * whole), np.exp(high + shares[1] * whole))

    for side, edge, align in ((lower, 0, "left"), (higher, 1, "right")):
        for place, row in enumerate(side.itertuples()):
            ax.annotate(
                str(row.name),
                (row.fold_change, row.height),
                xytext=(4 - 8 * edge, -1.5 * _LABEL_POINTS * (place + 0.6)),
                textcoords=_from_corner(ax, edge),
                fontsize=_LABEL_POINTS,
                horizontalalignment=align,
                verticalalignment="center",
                arrowprops={"arrowstyle": "-", "color": GREY, "lw": 0.5, "relpos": (1 - edge, 0.5)},
            )


def _from_corner(ax: Axes, edge: int) -> Transform:
    """Points from a top corner of the axes, wherever the layout moves them."""
    from matplotlib.transforms import Affine2D, ScaledTranslation

    points = Affine2D().scale(1 / 72) + ax.figure.dpi_scale_trans
    return points + ScaledTranslation(edge, 1, ax.transAxes)  # type: ignore[arg-type]


def p_values(rows: pd.DataFrame, title: str, ax: Axes | None) -> Axes:
    from matplotlib.ticker import MaxNLocator

    ax, bins = get_axes(ax), 20
    ax.hist(rows["p"], bins, range=(0, 1), color=BLUE, edgecolor="white", linewidth=0.5)
    ax.axhline(len(rows) / bins, color=GREY, linestyle="--", linewidth=1)
    ax.set(xlabel="p", ylabel="features", xlim=(0, 1))
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    ax.set_title(plain(title), wrap=True)
    return ax
