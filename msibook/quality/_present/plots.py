"""The panels of the overview. None names more than a few groups, however many ROIs there are."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._core.arrays import ratio
from ..._core.mz import parse_mz
from ..._core.stats import members
from ..._draw.labels import plain, shortened, told_apart
from ..._draw.maps import draw_map
from ..._draw.style import GREY, ORANGE, PALETTE, WIDTH, get_axes
from .._checks.outliers import principal_components
from .._checks.study import Checked
from .._study.layout import Labels, Layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_LEAST_FOR_PCA = 3
_MOST_ROWS = 12  # that have a label
_MOST_IN_LEGEND = 6
_LONGEST_NAME = 22  # characters
_MARKERS = "os^Dv"  # a shape for each round of the palette
_LINES_IN_STEP = 3  # of the drift plot; a shorter step would show the anatomy along each line


def overview(checked: Checked) -> Figure:
    import matplotlib.pyplot as plt

    parts, slides = len(checked.parts), checked.layout.slide
    rows: list[list[Any]] = [[signal, zeros]] if parts > 1 else []
    rows.append([drift, stripes])
    if parts < _LEAST_FOR_PCA:
        rows.append([spectrum])
    elif slides is not None and 1 < len(slides.names) < parts:
        rows += [[spectrum], [components, partial(components, by_slide=True)]]
    else:
        rows.append([spectrum, components])
    with plt.rc_context({"font.size": 9, "axes.titlesize": 10}):
        figure = plt.figure(figsize=(WIDTH, 2.6 * len(rows) + 0.4), layout="constrained")
        # A subfigure for each row, so that one row's long labels do not narrow the others.
        subfigures = figure.subfigures(len(rows), squeeze=False).flat
        for row, panels in zip(subfigures, rows, strict=True):
            for place, draw in enumerate(panels, 1):
                ax = row.add_subplot(1, len(panels), place)
                draw(checked, ax)
                # The first panel's labels are the key to the colours.
                if draw is zeros:
                    ax.tick_params(labelleft=False)
                if draw in (drift, spectrum) and (legend := ax.get_legend()):
                    legend.remove()
    return figure


def signal(checked: Checked, ax: Axes | None) -> Axes:
    ax = _by_condition(checked, checked.parts["signal"].to_numpy(), ax)
    state = ", normalised" if checked.measures.normalised else ""
    ax.set(xlabel=f"summed intensity per pixel{state}", title="Total signal of each ROI")
    return ax


def zeros(checked: Checked, ax: Axes | None) -> Axes:
    ax = _by_condition(checked, 100 * checked.parts["zeros"].to_numpy(), ax)
    ax.set(xlabel="values that are zero (%)", title="Zeros of each ROI")
    return ax


def _shown_conditions(layout: Layout) -> Labels:
    """All combinations of the factors if they fit in a legend; else the first factor."""
    if len(layout.condition.names) <= _MOST_IN_LEGEND:
        return layout.condition
    return next(iter(layout.factors.values()))


def _by_condition(checked: Checked, values: np.ndarray, ax: Axes | None) -> Axes:
    ax, layout = get_axes(ax), checked.layout
    groups = _shown_conditions(layout)
    row, names = groups.code.astype(float), groups.names
    if not layout.factors:
        row, names = layout.part_roi.astype(float), layout.roi.names
    # Within a row, a subject keeps its place, so that its lines are parallel.
    if layout.factors and layout.replicate.any():
        row = row + 0.5 * (layout.replicate / layout.replicate.max() - 0.5)
        for own in members(layout.replicate):
            own = own[np.argsort(row[own], kind="stable")]
            ax.plot(values[own], row[own], color=GREY, linewidth=0.5, alpha=0.5)
    _dots(ax, values, row, groups, checked.parts["outlying"].to_numpy())
    ticks = range(0, len(names), -(-len(names) // _MOST_ROWS))
    ax.set_yticks(ticks, told_apart([names[k] for k in ticks], _LONGEST_NAME))
    margin = max(0.6, 0.03 * len(names))
    top = np.nanmax(values) or 1
    ax.set(ylim=(len(names) - 1 + margin, -margin), xlim=(-0.03 * top, 1.08 * top))
    _few_ticks(ax.xaxis)
    return ax


def drift(checked: Checked, ax: Axes | None) -> Axes:
    ax, layout, measures = get_axes(ax), checked.layout, checked.measures
    groups = _shown_conditions(layout)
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
    ax.minorticks_off()
    _few_ticks(ax.xaxis)
    order = "the order of the data" if layout.as_listed else "assumed order"
    ax.set(xlabel=f"pixel, in {order}", ylabel="relative signal", title="Drift")
    return ax


def stripes(checked: Checked, ax: Axes | None) -> Axes:
    ax, layout, found = get_axes(ax), checked.layout, checked.stripes
    roi = np.bincount(found["roi"] if len(found) else layout.roi.code).argmax()
    rows = np.flatnonzero(layout.roi.code == roi)
    brightness, frame = checked.measures.brightness, layout.frame[rows]
    gain = np.exp(brightness[rows] - np.nanmedian(brightness))
    low, high = np.quantile(np.nan_to_num(gain, nan=1), [0.01, 0.99])
    look: dict[str, Any] = {"label": "relative signal", "small": True, "vmin": low, "vmax": high}
    x, y = frame.points.T
    draw_map(x, y, gain, ax=ax, frame=frame, **look)
    style: dict[str, Any] = {"color": ORANGE, "clip_on": False, "scalex": False, "scaley": False}
    for axis, line in found.loc[found["roi"] == roi, ["axis", "cell"]].to_numpy():
        assert layout.cells is not None
        at = frame.points[layout.cells[rows, axis] == line, axis].mean()
        if axis == 0:
            ax.plot(at, 1, "v", transform=ax.get_xaxis_transform(), **style)
        else:
            ax.plot(0, at, ">", transform=ax.get_yaxis_transform(), **style)
    title = "Stripes" if len(found) else "No stripes found"
    if len(layout.roi.names) > 1:
        title += f"\nROI {plain(shortened(layout.roi.names[roi], _LONGEST_NAME))}"
    ax.set_title(title)
    return ax


def spectrum(checked: Checked, ax: Axes | None) -> Axes:
    ax, layout, measures = get_axes(ax), checked.layout, checked.measures
    masses = [parse_mz(name) for name in measures.features]
    named = None not in masses
    x = np.array(masses, float) if named else np.arange(1, len(masses) + 1)
    sums = np.nan_to_num(measures.mean) * measures.counts
    ax.vlines(x, 0, ratio(sums.sum(axis=0), measures.counts.sum(axis=0)), color=GREY, linewidth=0.8)
    groups = _shown_conditions(layout)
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


def components(checked: Checked, ax: Axes | None, by_slide: bool = False) -> Axes:
    ax, layout = get_axes(ax), checked.layout
    name = layout.slide_column if by_slide else "condition"
    groups = layout.slides[name] if by_slide else _shown_conditions(layout)
    scores, shares = principal_components(checked.measures)
    dots = _dots(ax, scores[:, 0], scores[:, 1], groups, checked.parts["outlying"].to_numpy())
    by = f", by {plain(shortened(name, _LONGEST_NAME))}" if groups.code.any() else ""
    ax.set(xlabel=f"PC1 ({shares[0]:.0%})", ylabel=f"PC2 ({shares[1]:.0%})")
    ax.set_title(f"PCA of the ROIs{by}")
    _few_ticks(ax.xaxis)
    _few_ticks(ax.yaxis)
    _legend(ax, dots, groups.names)
    return ax


def _legend(ax: Axes, keys: list, names: list[str]) -> None:
    if len(keys) < 2:
        return
    count = min(len(keys), _MOST_IN_LEGEND)
    ax.legend(
        keys[:count],
        told_apart(names[:count], _LONGEST_NAME),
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
