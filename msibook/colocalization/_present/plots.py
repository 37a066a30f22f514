"""Maps of a section, the two-ion overlay, the heat map and a pair's replicates."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ..._core.frame import Frame
from ..._core.pixels import find_feature
from ..._draw.labels import plain, text_width, told_apart, wrapped
from ..._draw.maps import draw_map
from ..._draw.panels import Panels, colour_limits, new_figure
from ..._draw.panels import Section as Panel
from ..._draw.style import DIVERGING, GREY, SEQUENTIAL, get_axes
from .._maps.parts import Part
from .._maps.sections import Maps, Section, spacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LEVELS = 64  # of each colour in an overlay
_CLIPPED = 0.01  # the share of an overlay's pixels beyond each end of a colour
_MOST_LABELS = 40
_MOST_UPRIGHT = 4  # groups whose names fit side by side
_LONGEST_LABEL = 24  # letters; longer names would leave no room for the heat map
_LEGEND: dict[str, Any] = {
    "frameon": False,
    "handlelength": 1,
    "handletextpad": 0.4,
    "columnspacing": 0.9,
    "borderaxespad": 0.1,
}
_NAMES = {"h": "H", "z": "Z", "h_normalised": "normalised H", "cosine": "median-thresholded cosine"}


def _draw_section(section: Section, values: np.ndarray, frame: Frame, **options: Any) -> Axes:
    """Like draw_map, but spots off a square grid are widened until they meet."""
    points, (x, y) = section.points, section.points.T
    if section.squares is None:
        span = np.ptp(points, axis=0).max()
        reach = max(0.62 * spacing(points), span / 300)
        step = max(reach / 6, span / 600)
        axes = (np.arange(axis.min() - reach, axis.max() + reach, step) for axis in (x, y))
        x, y = (axis.ravel() for axis in np.meshgrid(*axes))
        nearest = cKDTree(points).query(np.column_stack([x, y]), distance_upper_bound=reach)[1]
        values = np.append(values, np.nan)[nearest]
    return draw_map(x, y, values, frame=frame[section.rows], **options)


def draw_overlay(
    maps: Maps, parts: list[Part], a: Any, b: Any, sample: Any, hot: bool, ax: Axes | None
) -> Axes:
    section = maps.section(sample)
    names, columns = _find_pair(maps, a, b)
    if hot:
        marks = np.full((len(maps.obs), 2), np.nan)
        for part in parts:
            own = part.only(columns)
            marks[own.rows] = np.where(own.missing, np.nan, own.hot)
        values = marks[section.rows]
    else:
        values = section.values[:, columns]
    ax = _draw_channels(section, values, maps.frame, ax=ax)
    labels = [*map(plain, names), "both"]
    ax.legend(_keys(), labels, loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, **_LEGEND)
    return ax


def draw_overlays(maps: Maps, a: Any, b: Any) -> np.ndarray:
    """The overlay of two features in every section."""
    names, columns = _find_pair(maps, a, b)
    panels = section_panels(maps)
    keys = dict(zip([*map(str, names), "both"], _keys(), strict=True))
    figure = new_figure(max(panels.width, 4.0), panels.height, keys=keys)
    axes = panels.add(figure).ravel()[: len(maps.sections)]
    for ax, section in zip(axes, maps.sections, strict=True):
        _draw_channels(section, section.values[:, columns], maps.frame, ax=ax, small=True)
    return axes


def draw_score(maps: Maps, scores: np.ndarray, sample: Any, title: str, ax: Axes | None) -> Axes:
    """One value for each pixel, in one section."""
    section = maps.section(sample)
    score = scores[section.rows]
    top = np.nanquantile(score, 0.995)
    ax = _draw_section(section, score, maps.frame, label="score (sd)", ax=ax, vmax=top)
    ax.set_title(title)
    return ax


def section_panels(maps: Maps) -> Panels:
    sections = [Panel("" if s.name is None else str(s.name), s.rows) for s in maps.sections]
    return Panels(maps.frame, sections)


def _find_pair(maps: Maps, a: Any, b: Any) -> tuple[list[Any], list[int]]:
    names = [find_feature(maps.features, name) for name in (a, b)]
    return names, [maps.features.index(name) for name in names]


def _draw_channels(section: Section, values: np.ndarray, frame: Frame, **options: Any) -> Axes:
    from matplotlib.colors import ListedColormap

    first, second = (np.rint(_stretch(one) * (_LEVELS - 1)) for one in values.T.astype(float))
    # One colour for each pair of levels lets the usual map drawing show two channels.
    magenta, green = np.divmod(np.arange(_LEVELS**2), _LEVELS)
    mixtures = ListedColormap(np.column_stack([magenta, green, magenta]) / (_LEVELS - 1))
    # Off the tissue, a colour that no mixture has: white or grey would read as "both".
    colours = mixtures.with_extremes(bad="#E3D5B0")
    options |= {"cmap": colours, "vmin": -0.5, "vmax": _LEVELS**2 - 0.5}
    return _draw_section(section, first * _LEVELS + second, frame, label=None, **options)


def _keys() -> list[Any]:
    from matplotlib.patches import Patch

    return [Patch(facecolor=fill, edgecolor="black") for fill in ("#FF00FF", "#00FF00", "white")]


def _stretch(values: np.ndarray) -> np.ndarray:
    """Values between 0 and 1, so that a few extreme pixels do not set the scale."""
    low, high = colour_limits(values, _CLIPPED)
    return np.clip((values - low) / (high - low), 0, 1)


def draw_heatmap(matrix: pd.DataFrame, column: str, ax: Axes | None) -> Axes:
    ax = get_axes(ax, (5.6, 4.6))
    values = matrix.to_numpy()
    colours: dict[str, Any] = {"cmap": SEQUENTIAL}
    if column in ("h", "z", "h_normalised", "pearson"):
        limit = np.abs(np.nan_to_num(values)).max() or 1
        colours = {"cmap": DIVERGING, "vmin": -limit, "vmax": limit}
    image = ax.imshow(values, interpolation="nearest", **colours)
    ax.set_facecolor("0.75")  # the diagonal, and untestable pairs
    ax.figure.colorbar(image, ax=ax, label=_NAMES.get(column, column), shrink=0.85)
    if len(values) <= _MOST_LABELS:
        size = 9 if len(values) <= 20 else 7
        labels = told_apart(matrix.index, _LONGEST_LABEL)
        ax.set_xticks(range(len(values)), labels, rotation=90, fontsize=size)
        ax.set_yticks(range(len(values)), labels, fontsize=size)
    else:
        ax.set(xlabel="feature, in clustered order", ylabel="feature, in clustered order")
    return ax


def draw_replicates(effects: dict[Any, np.ndarray], a: Any, b: Any, ax: Axes | None) -> Axes:
    """The effects of the pair ``a`` and ``b`` in each group, with a bar at their mean."""
    ax = get_axes(ax, (4.0, 3.4))
    ax.axhline(0, color=GREY, linewidth=0.8)
    for place, values in enumerate(effects.values()):
        if len(values):
            spread = np.linspace(-1, 1, len(values)) * min(0.3, 0.08 + 0.01 * len(values))
            ax.plot(place + spread, values, "o", markersize=6 if len(values) <= 12 else 3.5)
            ax.hlines(values.mean(), place - 0.35, place + 0.35, color="black")
    width = ax.bbox.width / ax.figure.dpi
    names = ["all samples" if name is None else name for name in effects]
    upright = len(names) <= _MOST_UPRIGHT
    room = 0.8 * width / len(names) if upright else 1.2
    labels = [wrapped(name, room, 9) for name in names]
    ax.set_xticks(range(len(names)), labels, fontsize=9, rotation=0 if upright else 90)
    ax.set_xlim(-0.6, len(labels) - 0.4)
    between = " " if text_width(f"{a} and {b}", 10) < width else "\n"
    ax.set(ylabel="normalised H", title=wrapped(f"{a} and{between}{b}", width, 10))
    return ax
