"""The panels of the overview. None names more than a few groups, however many ROIs there are."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._core.mz import parse_mz
from ..._core.stats import members
from ..._draw.labels import plain, shortened
from ..._draw.maps import draw_map
from ..._draw.style import GREY, ORANGE, PALETTE
from .._layout import Labels, Layout
from .._measure import Measures, ratio
from .._stripes import Stripes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

LEAST_FOR_PCA = 3

_MOST_ROWS = 12  # that have a label
_MOST_IN_LEGEND = 6
_LONGEST_NAME = 22  # characters
_MARKERS = "os^Dv"  # a shape for each round of the palette
_LINES_IN_STEP = 3  # of the drift plot; a shorter step would show the anatomy along each line


def short(name: str) -> str:
    return plain(shortened(name, _LONGEST_NAME))


def shown_conditions(layout: Layout) -> Labels:
    """All combinations of the factors if they fit in a legend; else the first factor."""
    if len(layout.condition.names) <= _MOST_IN_LEGEND:
        return layout.condition
    return next(iter(layout.factors.values()))


def by_condition(ax: Axes, layout: Layout, parts: pd.DataFrame, values: np.ndarray) -> None:
    groups = shown_conditions(layout)
    row, names = groups.code.astype(float), groups.names
    if not layout.factors:
        row, names = layout.part_roi.astype(float), layout.roi.names
    # Within a row, a subject keeps its place, so that its lines are parallel.
    if layout.factors and layout.replicate.any():
        row = row + 0.5 * (layout.replicate / layout.replicate.max() - 0.5)
        for own in members(layout.replicate):
            own = own[np.argsort(row[own], kind="stable")]
            ax.plot(values[own], row[own], color=GREY, linewidth=0.5, alpha=0.5)
    _dots(ax, values, row, groups, parts["outlying"].to_numpy())
    ticks = range(0, len(names), -(-len(names) // _MOST_ROWS))
    ax.set_yticks(ticks, _distinct([names[k] for k in ticks], list(ticks)))
    margin = max(0.6, 0.03 * len(names))
    top = np.nanmax(values) or 1
    ax.set(ylim=(len(names) - 1 + margin, -margin), xlim=(-0.03 * top, 1.08 * top))
    _few_ticks(ax.xaxis)


def drift(ax: Axes, layout: Layout, measures: Measures) -> Axes:
    from matplotlib import ticker

    groups = shown_conditions(layout)
    usual, keys = np.nanmedian(measures.brightness), {}
    for part, rows in enumerate(members(layout.part)):
        rows = rows[np.argsort(layout.turn[rows])]
        count = max(int(np.sqrt(len(rows)) / _LINES_IN_STEP), 2)
        pixels = pd.DataFrame({"turn": layout.turn[rows], "log": measures.brightness[rows]})
        steps = pixels.groupby(np.arange(len(rows)) * count // len(rows)).mean()
        group = groups.code[part]
        keys[group] = ax.plot(steps["turn"], np.exp(steps["log"] - usual), color=_colour(group))[0]
    _legend(ax, [keys[group] for group in sorted(keys)], groups.names)
    ax.set_yscale("log", base=2)
    low, high = ax.get_ylim()
    ax.set_ylim(min(low, 0.48), max(high, 2.1))  # so that noise does not look like drift
    ax.yaxis.set_major_formatter("{x:.3g}")
    ax.yaxis.set_minor_locator(ticker.NullLocator())
    _few_ticks(ax.xaxis)
    order = "the order of the data" if layout.as_listed else "assumed order"
    ax.set(xlabel=f"pixel, in {order}", ylabel="relative signal", title="Drift")
    return ax


def stripes(ax: Axes, layout: Layout, measures: Measures, found: Stripes) -> Axes:
    roi = np.bincount(found.roi if len(found.roi) else layout.roi.code).argmax()
    rows = np.flatnonzero(layout.roi.code == roi)
    signal = np.exp(measures.brightness[rows] - np.nanmedian(measures.brightness))
    low, high = np.quantile(np.nan_to_num(signal, nan=1), [0.01, 0.99])
    x, y = layout.points[rows].T
    frame, label = layout.frame[rows], "relative signal"
    draw_map(x, y, signal, label=label, ax=ax, frame=frame, small=True, vmin=low, vmax=high)
    own = found.roi == roi
    for axis, line in zip(found.axis[own], found.cell[own], strict=True):
        assert layout.cells is not None
        at = layout.points[rows[layout.cells[rows, axis] == line], axis].mean()
        style: dict[str, Any] = {
            "color": ORANGE,
            "clip_on": False,
            "scalex": False,
            "scaley": False,
        }
        if axis == 0:
            ax.plot(at, 1, "v", transform=ax.get_xaxis_transform(), **style)
        else:
            ax.plot(0, at, ">", transform=ax.get_yaxis_transform(), **style)
    title = "Stripes" if len(found.roi) else "No stripes found"
    if len(layout.roi.names) > 1:
        title += f"\nROI {short(layout.roi.names[roi])}"
    ax.set_title(title)
    return ax


def spectrum(ax: Axes, layout: Layout, measures: Measures, features: list[Any]) -> Axes:
    masses = [parse_mz(name) for name in features]
    named = None not in masses
    x = np.array(masses, float) if named else np.arange(1, len(features) + 1)
    sums = np.nan_to_num(measures.mean) * measures.counts
    ax.vlines(x, 0, ratio(sums.sum(axis=0), measures.counts.sum(axis=0)), color=GREY, linewidth=0.8)
    groups = shown_conditions(layout)
    if groups.code.any():
        keys = []
        for k, own in enumerate(members(groups.code)):
            mean = ratio(sums[own].sum(axis=0), measures.counts[own].sum(axis=0))
            keys += ax.plot(x, mean, ".", color=_colour(k), markersize=3)
        _legend(ax, keys, groups.names)
    ax.set(xlabel="m/z" if named else "feature", ylabel="mean intensity", title="Mean spectrum")
    ax.set_ylim(bottom=0)
    _few_ticks(ax.xaxis)
    _few_ticks(ax.yaxis)
    return ax


def components(ax: Axes, shapes: np.ndarray, groups: Labels, outlying: np.ndarray) -> None:
    left, singular, _ = np.linalg.svd(shapes - shapes.mean(axis=0), full_matrices=False)
    scores, shares = np.zeros((len(shapes), 2)), np.zeros(2)
    kept = min(len(singular), 2)
    scores[:, :kept] = left[:, :kept] * singular[:kept]
    scores *= np.sign(scores[np.abs(scores).argmax(axis=0), [0, 1]])  # the sign is arbitrary
    shares[:kept] = singular[:kept] ** 2 / max(np.sum(singular**2), 1e-300)
    dots = _dots(ax, scores[:, 0], scores[:, 1], groups, outlying)
    ax.set(xlabel=f"PC1 ({shares[0]:.0%})", ylabel=f"PC2 ({shares[1]:.0%})")
    _few_ticks(ax.xaxis)
    _few_ticks(ax.yaxis)
    _legend(ax, dots, groups.names)


def _legend(ax: Axes, keys: list, names: list[str]) -> None:
    if len(keys) < 2:
        return
    count = min(len(keys), _MOST_IN_LEGEND)
    ax.legend(
        keys[:count],
        _distinct(names[:count], list(range(count))),
        title=f"{count} of {len(keys)}" if count < len(keys) else None,
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        fontsize=8,
        frameon=True,  # or its keys would pass for data
        handlelength=1,
        handletextpad=0.4,
        borderaxespad=0.3,
    )


def _colour(code: int) -> str:
    return PALETTE[code % len(PALETTE)]


def _dots(ax: Axes, x: np.ndarray, y: np.ndarray, groups: Labels, outlying: np.ndarray) -> list:
    dots = []
    for k in range(len(groups.names)):
        own, marker = groups.code == k, _MARKERS[k // len(PALETTE) % len(_MARKERS)]
        dots.append(
            ax.scatter(x[own], y[own], 18, _colour(k), marker=marker, linewidths=0, zorder=3)
        )
    ax.scatter(x[outlying], y[outlying], 90, facecolors="none", edgecolors="black", zorder=4)
    return dots


def _distinct(names: list[str], places: list[int]) -> list[str]:
    """Short names; numbered, if shortening made two alike."""
    labels = [short(name) for name in names]
    if len(set(labels)) < len(labels):
        return [f"{k + 1}: {label}" for k, label in zip(places, labels, strict=True)]
    return labels


def _few_ticks(axis: Any) -> None:
    """At most six, with k and M for large numbers, which need neither room nor an offset."""
    from matplotlib import ticker

    def text(value: float, _: Any) -> str:
        for unit, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
            if np.abs(axis.get_view_interval()).max() >= 10 * unit and value:
                return f"{value / unit:g}{suffix}"
        return f"{value:g}".replace("-", "−")

    axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 2.5, 5, 10]))
    axis.set_major_formatter(text)
