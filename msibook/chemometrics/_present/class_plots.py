"""The figures of PLS-DA."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from sklearn.metrics import roc_curve

from ..._draw.labels import plain
from ..._draw.style import BLUE, GREY, ORANGE, PALETTE, get_axes
from .names import short_names
from .plots import class_style, roc_axes, scatter_classes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_NAMED = 5  # features at each end of an S-plot
_GOLDEN = 0.618  # its multiples, less their whole parts, spread dots evenly with no random draw


def _legend_beside(ax: Axes, entries: int) -> None:
    size = 9 if entries <= 12 else 7
    ax.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=size, handletextpad=0.3)


def _height(entries: int) -> float:
    """Tall enough for a legend with this many lines."""
    return max(3.8, 0.8 + 0.16 * entries)


def scores(
    t: np.ndarray, classes: np.ndarray, names: np.ndarray, labels: list[str], ax: Axes | None
) -> Axes:
    ax = get_axes(ax, (6.5, _height(len(names))))
    scatter_classes(ax, t, classes, names)
    ax.set(xlabel=labels[0], ylabel=labels[1])
    _legend_beside(ax, len(names))
    return ax


def strip(
    values: np.ndarray, classes: np.ndarray, names: np.ndarray, label: str, ax: Axes | None
) -> Axes:
    """A dot for each sample, in a row for each class, with a stroke at the median."""
    ax = get_axes(ax, (6.5, 1.6 + 0.3 * len(names)))
    for k in range(len(names)):
        own = values[(classes == k) & ~np.isnan(values)]
        rows = k + 0.6 * ((0.5 + _GOLDEN * np.arange(len(own))) % 1 - 0.5)
        ax.scatter(own, rows, s=14, alpha=0.8, **class_style(k))
        if len(own):
            ax.vlines(np.median(own), k - 0.38, k + 0.38, color="black", lw=1.5)
    ax.set_yticks(range(len(names)), short_names(names))
    ax.set(xlabel=label, ylim=(len(names) - 0.5, -0.5))
    return ax


def held_out(margins: np.ndarray, classes: np.ndarray, names: np.ndarray, ax: Axes | None) -> Axes:
    if len(names) == 2:
        values, label = margins[:, 1], "held-out margin (0 divides the classes)"
    else:
        values = margins[np.arange(len(classes)), classes]
        label = "held-out margin (below 0: misclassified)"
    ax = strip(values, classes, names, label, ax)
    ax.axvline(0, color="black", lw=0.8)
    return ax


def features(
    values: pd.DataFrame, classes: np.ndarray, names: np.ndarray, label: str
) -> np.ndarray:
    import matplotlib.pyplot as plt

    count = values.shape[1]
    columns = min(count, 3)
    rows = -(-count // columns)
    size = (8, rows * (1.3 + 0.22 * len(names)))
    _, axes = plt.subplots(
        rows, columns, figsize=size, sharey=True, squeeze=False, layout="constrained"
    )
    for ax, title, column in zip(
        axes.flat, short_names(values.columns, 44), values.to_numpy().T, strict=False
    ):
        strip(column, classes, names, plain(label), ax)
        ax.set_title(textwrap.fill(title, 24), fontsize=9)
        ax.locator_params(axis="x", nbins=3)
        ax.ticklabel_format(axis="x", scilimits=(-3, 4))
    for ax in axes.flat[count:]:
        ax.set_axis_off()
    return axes.ravel()[:count]


def s_plot(table: pd.DataFrame, classes: np.ndarray, ax: Axes | None) -> Axes:
    """The ends are named in the two corners that an S leaves empty."""
    ax = get_axes(ax, (7.0, 4.2))
    x, y = table["covariance"].to_numpy(), table["correlation"].to_numpy()
    ax.scatter(x, y, s=14, color=GREY, linewidths=0)
    order, names = np.argsort(x * np.abs(y), kind="stable"), short_names(table.index, 32)
    for side, end, colour in [(1, order[::-1], ORANGE), (-1, order, BLUE)]:
        named = [j for j in end[:_NAMED] if side * y[j] > 0]
        ax.scatter(x[named], y[named], s=22, color=colour, linewidths=0)
        line = {"arrowstyle": "-", "color": colour, "lw": 0.5, "relpos": (side > 0, 0.5)}
        for place, j in enumerate(sorted(named, key=lambda j: -side * y[j])):
            ax.annotate(
                names[j],
                (x[j], y[j]),
                (0.5 - 0.02 * side, 0.5 + side * (0.46 - 0.065 * place)),
                textcoords="axes fraction",
                ha="right" if side > 0 else "left",
                va="center",
                fontsize=8,
                color=colour,
                arrowprops=line,
            )
    if len(classes) == 2:
        first, second = short_names(classes)
        ax.set_title(f"← higher in {first}", loc="left", color=BLUE, fontsize=9)
        ax.set_title(f"higher in {second} →", loc="right", color=ORANGE, fontsize=9)
    ax.axhline(0, color="black", lw=0.5)
    ax.axvline(0, color="black", lw=0.5)
    reach = 1.08 * np.abs(x).max()
    ax.set(xlim=(-reach, reach), ylim=(-1.05, 1.05))
    ax.set(xlabel="covariance with the predictive score", ylabel="correlation with that score")
    return ax


def roc(margins: np.ndarray, classes: np.ndarray, table: pd.DataFrame, ax: Axes | None) -> Axes:
    two = len(table) == 2
    ax = roc_axes(ax, (4.0 if two else 6.8, _height(len(table))))
    names = short_names(table["class"])
    for k in range(two, len(table)):
        false, true, _ = roc_curve(classes == k, margins[:, k])
        dash = ("-", "--", ":")[k // len(PALETTE) % 3]
        label = f"{names[k]} (AUC {table['auc'][k]:.2f})"
        ax.plot(false, true, dash, color=class_style(k)["color"], label=label)
    if two:
        ax.legend(loc="lower right", fontsize=8)
    else:
        _legend_beside(ax, len(table))
    return ax


def confusion(counts: pd.DataFrame, ax: Axes | None) -> Axes:
    side = min(3.6 + 0.3 * len(counts), 8.5)
    ax = get_axes(ax, (side, side - 0.4))
    values, names = counts.to_numpy(), short_names(counts.index)
    shares = values / values.sum(axis=1, keepdims=True)
    ax.imshow(shares, cmap="Blues", vmin=0, vmax=1)
    size = min(9, 200 / len(counts))
    for row, column in zip(*np.nonzero(values), strict=True):
        shade = "white" if shares[row, column] > 0.6 else "black"
        text = f"{round(values[row, column], 1):g}"
        ax.text(column, row, text, ha="center", va="center", color=shade, fontsize=size)
    ax.set_yticks(range(len(names)), names, fontsize=size)
    ax.set_xticks(range(len(names)), names, fontsize=size, rotation=90)
    ax.set(xlabel="predicted when held out", ylabel="true class")
    return ax
