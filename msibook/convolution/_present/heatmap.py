"""Many features at once: their mean intensities in every ROI."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._draw.labels import text_width, told_apart
from ..._draw.panels import new_figure
from ..._draw.style import DIVERGING, GREY, WIDTH

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 8
_ROW, _COLUMN = 0.15, 0.35  # inches, at most
_MOST_NAMED = 200  # ROIs; more are all drawn, in thinner rows with no names
_BAR = 1.2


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
