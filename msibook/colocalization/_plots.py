"""Maps of a section, the two-ion overlay and the heat map."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from .._pixels import find_feature
from .._plot import DIVERGING, SEQUENTIAL, draw_map, get_axes, plain
from ._sections import Maps, Section
from ._statistic import standardised_hot

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = 64  # of each colour in an overlay
_MOST_LABELS = 40
_NAMES = {"h": "H", "z": "Z", "h_normalised": "normalised H", "cosine": "median-thresholded cosine"}


def draw_section(section: Section, values: np.ndarray, **options: Any) -> Axes:
    """Like draw_map, but spots off a square grid are widened until they meet."""
    if section.square_windows() is not None:
        return draw_map(section.points[:, 0], section.points[:, 1], values, **options)
    low, high = section.points.min(axis=0), section.points.max(axis=0)
    reach = max(0.62 * section.spacing, (high - low).max() / 300)
    step = max(reach / 6, (high - low).max() / 600)
    axes = (np.arange(a - reach, b + reach, step) for a, b in zip(low, high, strict=True))
    x, y = (axis.ravel() for axis in np.meshgrid(*axes))
    nearest = cKDTree(section.points).query(np.column_stack([x, y]), distance_upper_bound=reach)[1]
    return draw_map(x, y, np.append(values, np.nan)[nearest], **options)


def draw_overlay(maps: Maps, a: Any, b: Any, sample: Any, hot: bool, ax: Axes | None) -> Axes:
    from matplotlib.colors import ListedColormap
    from matplotlib.patches import Patch

    section = maps.section(sample)
    names = [find_feature(maps.features, name) for name in (a, b)]
    values = section.values[:, [maps.features.index(name) for name in names]].astype(float)
    if hot:
        values = np.where(np.isnan(values), np.nan, standardised_hot(values) > 0)
    first, second = (np.rint(_stretch(column) * (_LEVELS - 1)) for column in values.T)
    # One colour for each pair of levels lets the usual map drawing show two channels.
    magenta, green = np.divmod(np.arange(_LEVELS**2), _LEVELS)
    colours = ListedColormap(np.column_stack([magenta, green, magenta]) / (_LEVELS - 1))
    ax = draw_section(
        section,
        first * _LEVELS + second,
        label=None,
        ax=ax,
        cmap=colours,
        vmin=-0.5,
        vmax=_LEVELS**2 - 0.5,
    )
    ax.set_facecolor("0.75")  # white would read as "both"
    ax.legend(
        [Patch(facecolor=colour, edgecolor="black") for colour in ("#FF00FF", "#00FF00", "white")],
        [*map(plain, names), "both"],
        loc="lower center",
        bbox_to_anchor=(0.5, 1),
        ncols=3,
        frameon=False,
        handlelength=1,
        handletextpad=0.4,
        columnspacing=0.9,
        borderaxespad=0.1,
    )
    return ax


def _stretch(values: np.ndarray) -> np.ndarray:
    """Values between 0 and 1, so that a few extreme pixels do not set the scale."""
    seen = values[~np.isnan(values)]
    if not len(seen) or seen.min() == seen.max():
        return values * 0
    low, high = np.quantile(seen, [0.01, 0.99])
    if high == low:
        low, high = seen.min(), seen.max()
    return np.clip((values - low) / (high - low), 0, 1)


def draw_heatmap(matrix: pd.DataFrame, column: str, ax: Axes | None) -> Axes:
    ax = get_axes(ax, (5.6, 4.6))
    values = matrix.to_numpy()
    colours: dict[str, Any] = {"cmap": SEQUENTIAL}
    if column in ("h", "z", "h_normalised"):
        limit = np.abs(np.nan_to_num(values)).max() or 1
        colours = {"cmap": DIVERGING, "vmin": -limit, "vmax": limit}
    image = ax.imshow(values, interpolation="nearest", **colours)
    ax.set_facecolor("0.75")  # the diagonal, and untestable pairs
    ax.figure.colorbar(image, ax=ax, label=_NAMES.get(column, column), shrink=0.85)
    if len(values) <= _MOST_LABELS:
        labels, size = [plain(name) for name in matrix.index], 9 if len(values) <= 20 else 7
        ax.set_xticks(range(len(values)), labels, rotation=90, fontsize=size)
        ax.set_yticks(range(len(values)), labels, fontsize=size)
    else:
        ax.set(xlabel="feature, in clustered order", ylabel="feature, in clustered order")
    return ax
