"""Figures of many features: a scan's table, and their mean intensities in every ROI."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._draw.labels import plain, text_width, told_apart
from ..._draw.panels import new_figure
from ..._draw.style import BLUE, DIVERGING, GREY, ORANGE, WIDTH, get_axes, ratio_axis

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 8
_LEGEND_WIDTH = 0.9  # inches
_ROW, _COLUMN = 0.15, 0.35  # inches, at most
_MOST_NAMED = 200  # ROIs; more are all drawn, in thinner rows with no names
_BAR = 1.2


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
        ax.legend(frameon=True, loc="lower right", fontsize=_POINTS, handletextpad=0)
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
    from matplotlib.text import OffsetFrom

    rows = rows.assign(name=told_apart(rows["feature"], 16))
    lower, higher = rows[rows["log_fc"] < 0], rows[rows["log_fc"] >= 0]
    inches = ax.bbox.width / ax.figure.dpi
    left, right = (
        max((text_width(name, _POINTS) + 0.25 for name in side["name"]), default=0)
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
                xytext=(4 - 8 * edge, -1.5 * _POINTS * (place + 0.6)),
                textcoords=OffsetFrom(ax, (edge, 1)),
                fontsize=_POINTS,
                horizontalalignment=align,
                verticalalignment="center",
                arrowprops={"arrowstyle": "-", "color": GREY, "lw": 0.5, "relpos": (1 - edge, 0.5)},
            )


def p_values(rows: pd.DataFrame, title: str, ax: Axes | None) -> Axes:
    from matplotlib.ticker import MaxNLocator

    ax, bins = get_axes(ax), 20
    ax.hist(rows["p"], bins, range=(0, 1), color=BLUE, edgecolor="white", linewidth=0.5)
    ax.axhline(len(rows) / bins, color=GREY, linestyle="--", linewidth=1)
    ax.set(xlabel="p", ylabel="features", xlim=(0, 1))
    ax.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    ax.set_title(plain(title), wrap=True)
    return ax


def heatmap(means: pd.DataFrame, roi_names: list[str]) -> Axes:
    """``means`` has a column for each feature, and its rows are by condition and ROI."""
    import matplotlib as mpl

    features = means.columns
    logs = np.log2(means.where(means > 0))
    centred = logs - logs.mean()

    # An empty row above each condition holds its name.
    rows, names, headings = [], [], {}
    row = _ROW * min(1, _MOST_NAMED / len(means))
    for condition, own in centred.groupby("condition", observed=True):
        if condition:
            gap = int(np.ceil(0.22 / row))
            rows.append(np.full((gap, len(features)), np.nan))
            names += [""] * gap
            headings[len(names) - 0.6] = str(condition)
        rows.append(own.where(means.loc[own.index] != 0, -np.inf).to_numpy())
        names += [roi_names[k] for k in own.index.get_level_values("roi")]
    cells = np.vstack(rows)
    if len(means) > _MOST_NAMED:
        names = [""] * len(names)
    names = told_apart(names, 40)
    columns = told_apart(features, 28)

    left = max(text_width(name, _POINTS) for name in names) + 0.25
    top = max(text_width(name, _POINTS) for name in columns) + 0.25
    width, height = min(_COLUMN * max(len(features), 8), WIDTH - left - _BAR), row * len(cells)
    figure = new_figure(left + width + _BAR, top + max(height, 2) + 0.15)
    ax = figure.subplots()

    finite = np.abs(cells[np.isfinite(cells)])
    reach = max(np.quantile(finite, 0.98), 0.1) if len(finite) else 1
    look: dict[str, Any] = {"aspect": "auto", "interpolation": "nearest"}
    drawn = ax.imshow(cells, cmap=DIVERGING, vmin=-reach, vmax=reach, **look)
    no_signal = np.where(np.isneginf(cells), 1, np.nan)
    ax.imshow(no_signal, cmap=mpl.colors.ListedColormap([GREY]), vmin=0, vmax=1, **look)
    lines = told_apart(headings.values(), int(11 * (left + width)))
    for place, line in zip(headings, lines, strict=True):
        # From the figure's edge, so that a heading spans the names.
        at: dict[str, Any] = {"xy": (0.01, place), "xycoords": ("figure fraction", "data")}
        ax.annotate(line, va="bottom", size=_POINTS, weight="bold", in_layout=False, **at)
    named = [place for place, name in enumerate(names) if name]
    ax.set_yticks(named, [names[place] for place in named])
    ax.set_xticks(range(len(columns)), columns, rotation=90)
    ax.tick_params(length=0, labelsize=_POINTS, labeltop=True, labelbottom=False)
    ax.spines[:].set_visible(False)
    bar = figure.colorbar(drawn, shrink=min(1, 1.8 / height), aspect=15, anchor=(0, 1)).ax
    bar.set_ylabel("log$_2$ of the ROI's mean over\nthe feature's average", fontsize=_POINTS)
    bar.tick_params(labelsize=_POINTS)
    return ax
