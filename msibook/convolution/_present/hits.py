"""One feature in the data themselves: its image in every section, and a dot for each subject."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..._core.grid import rescale_grid
from ..._core.stats import members
from ..._draw.labels import told_apart, wrapped
from ..._draw.maps import outline_keys
from ..._draw.panels import Panels, Section, new_figure
from ..._draw.style import BLUE, GREY, ORANGE, PALETTE, SKY, WIDTH, get_axes
from .._questions.means import Measured, conditions
from .._questions.terms import Term

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_BESIDE = 12  # sections that leave room for the dots at their side
_DOTS_WIDTH, _DOTS_HEIGHT = 2.6, 2.7  # inches, with their labels
_MOST_SPREAD = 6  # ROIs share a panel unless it would be this many times their own area
_NEUTRAL = "#333333"
_BORDER_COLOURS = (ORANGE, SKY)  # of the numerator and the denominator; blue is lost on viridis


def title(feature: Any, comparison: str, estimate: str | None) -> str:
    between = ": " if len(f"{feature}{comparison}") < 80 else "\n"
    return f"{feature}{between}{comparison}" + (f"\nfold change {estimate}" if estimate else "")


def hit(pixels: Measured, number: int, term: Term, title: str) -> Figure:
    from matplotlib.lines import Line2D

    sections, frame, sides = _sections(pixels), pixels.frame, pixels.sides(term)
    beside = len(sections) <= _MOST_BESIDE
    panels = Panels(frame, sections, WIDTH - _DOTS_WIDTH if beside else WIDTH)
    # Outlines that the user drew say where the conditions are; otherwise the labels' borders do.
    inside = [side[pixels.group] for side in sides]
    mixed = any(0 < side[section.rows].mean() < 1 for section in sections for side in inside)
    bordered, keys = frame.outlines is None and mixed, outline_keys(frame)
    if bordered:
        lines = [Line2D([], [], color=colour) for colour in _BORDER_COLOURS]
        keys = dict(zip(conditions(_side_levels(pixels, sides)), lines, strict=True))

    height = max(panels.height, _DOTS_HEIGHT) if beside else panels.height + _DOTS_HEIGHT
    figure = new_figure(WIDTH, height, title, keys)
    if beside:
        grid = figure.add_gridspec(1, 2, width_ratios=[WIDTH - _DOTS_WIDTH, _DOTS_WIDTH])
        maps, dots = grid[0], grid[1]
    else:
        grid = figure.add_gridspec(2, 2, height_ratios=[panels.height, _DOTS_HEIGHT])
        maps, dots = grid[0, :], grid[1, 0]
    axes = panels.draw(pixels.intensities(number), "intensity", figure.add_subfigure(maps))
    if bordered:
        for ax, section in zip(axes.flat, sections, strict=False):
            _draw_borders(ax, frame.points[section.rows], [side[section.rows] for side in inside])
    subjects(pixels, number, term, figure.add_subfigure(dots).subplots())
    return figure


def _sections(pixels: Measured) -> list[Section]:
    """A panel for each subject's section, or for each ROI if they overlap or lie far apart."""
    study, subject, places = pixels.study, pixels.subject, pixels.frame.sections
    keys = [subject, study.slides.code, *(pd.factorize(column)[0] for _, column in places.items())]
    section = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
    subject_column, roi_column = study.options.subject, study.options.roi or "ROI"

    found, fixed = [], pixels.groups.columns
    for rows in members(section):
        names = [f"{subject_column or roi_column} {study.subject_names[subject[rows[0]]]}"]
        if len(rows) < np.count_nonzero(subject == subject[rows[0]]):
            names += [f"{key} {column.iloc[rows[0]]}" for key, column in places.items()]
        rois = [rows[own] for own in members(study.roi[rows])]
        parts = [rows] if _fit_together(pixels.frame.points, rois) else rois
        for part in parts:
            shared = pixels.shared(np.unique(pixels.group[part]))
            fixed = fixed.intersection(shared, sort=False)
            level = conditions(pixels.groups.loc[pixels.group[part[:1]], shared])[0]
            roi = study.roi_labels[study.roi[part[0]]]
            lines = [*names, f"{roi_column} {roi}"] if len(parts) > 1 and roi != level else names
            found.append(Section("\n".join(filter(None, [*lines, level])), part))

    # The panels of one condition stand together, so that the eye can compare conditions.
    place = conditions(pixels.groups[fixed]).codes[pixels.group]
    return sorted(found, key=lambda section: place[section.rows[0]])


def _fit_together(points: np.ndarray, rois: list[np.ndarray]) -> bool:
    if len(rois) == 1:
        return True
    together = points[np.concatenate(rois)]
    if len(np.unique(together, axis=0)) < len(together):
        return False
    own_area = sum(np.ptp(points[rows], axis=0).prod() for rows in rois)
    return bool(np.ptp(together, axis=0).prod() <= _MOST_SPREAD * own_area)


def _side_levels(pixels: Measured, sides: list[np.ndarray]) -> pd.DataFrame:
    """A row for each side, with the factors that have one level in each."""
    fixed = pixels.shared(sides[0]).intersection(pixels.shared(sides[1]), sort=False)
    return pixels.groups.loc[[side.argmax() for side in sides], fixed]


def _draw_borders(ax: Axes, points: np.ndarray, sides: list[np.ndarray]) -> None:
    """Trace the edges of each side's pixels, the numerator's on top."""
    from matplotlib.collections import LineCollection

    if not ax.images:  # scattered points have no edges
        return
    grid = rescale_grid(*points.T)
    for side, colour in reversed(list(zip(sides, _BORDER_COLOURS, strict=True))):
        inside = np.zeros(grid.cells.max(axis=0) + 3, bool)  # with a rim of one cell
        inside[tuple(grid.cells[side].T + 1)] = True
        edges = []
        for axis, along in enumerate([(0, 0.5), (0.5, 0)]):
            middles = np.argwhere(np.diff(inside, axis=axis)) - 1 + 0.5 * np.eye(2)[axis]
            edges.append(np.stack([middles - along, middles + along], axis=1))
        lines = points.min(axis=0) + np.concatenate(edges) * grid.pitch
        border = LineCollection(list(lines), colors=colour, linewidths=1, clip_on=False)
        ax.add_collection(border, autolim=False)


def subjects(pixels: Measured, number: int, term: Term, ax: Axes | None) -> Axes:
    """Each subject's mean intensity in each condition of the term, or along its number."""
    ax, sides, columns = get_axes(ax, (3.6, 3.2)), pixels.sides(term), pixels.columns(term)
    numbers = [name for name in columns if name not in pixels.groups]
    group = conditions(pixels.groups[[name for name in columns if name in pixels.groups]])
    if sides:
        levels = _side_levels(pixels, sides)
        names = list(conditions(levels.loc[:, levels.nunique() > 1]))[::-1]
        dots = pixels.subject_means(number, np.select(sides, [1, 0], -1)).query("place >= 0")
        # Outlines have colours of their own, which the dots must not seem to follow.
        colours = [BLUE, ORANGE] if pixels.frame.outlines is None else [_NEUTRAL]
        _by_condition(dots, names, colours, ax)
    elif numbers:
        _along(pixels.means_along(number, group.codes, numbers[0]), list(group.categories), ax)
        ax.set_xlabel(wrapped(numbers[0], _inches(ax), 9), fontsize=9)
    else:
        dots = pixels.subject_means(number, group.codes)
        _by_condition(dots, list(group.categories), [_NEUTRAL], ax)
    ax.set_ylabel("subject's mean" + (", adjusted" if pixels.adjustment else ""), fontsize=9)
    ax.tick_params(axis="y", labelsize=8)
    return ax


def _inches(ax: Axes) -> float:
    return float(ax.bbox.width / ax.figure.dpi)


def _by_condition(dots: pd.DataFrame, names: list[str], palette: list[str], ax: Axes) -> None:
    # A subject keeps its offset in every condition, so that its lines stay apart from others'.
    offset = (dots["subject"] * (np.sqrt(5) - 1) / 2 % 1 - 0.5) * 0.36
    colours = np.take(palette, dots["place"], mode="wrap")
    _draw_dots(dots.assign(x=dots["place"] + offset, colour=colours, line=dots["subject"]), ax)
    room = _inches(ax) / len(names)
    if room > 0.4:
        labels = [wrapped(name, 0.9 * room, 8) for name in names]
        ax.set_xticks(range(len(names)), labels, fontsize=8)
    else:
        labels = told_apart(names, 24)
        ax.set_xticks(range(len(names)), labels, fontsize=min(7, 60 * room), rotation=90)
    ax.set_xlim(-0.5, len(names) - 0.5)


def _along(dots: pd.DataFrame, names: list[str], ax: Axes) -> None:
    colours = np.take(PALETTE, dots["place"], mode="wrap")
    _draw_dots(dots.assign(colour=colours, line=dots.groupby(["place", "subject"]).ngroup()), ax)
    ax.tick_params(axis="x", labelsize=8)
    ax.locator_params(axis="x", nbins=4)
    if 1 < len(names) <= len(PALETTE):
        for name, colour in zip(told_apart(names, 18), PALETTE, strict=False):
            ax.plot([], [], "o", color=colour, ms=4, label=f" {name}")
        ax.legend(fontsize=7, frameon=True)


def _draw_dots(dots: pd.DataFrame, ax: Axes) -> None:
    """On a log axis, with the dots of one ``line`` joined, and no signal as a triangle below."""
    from matplotlib import ticker

    absent = dots["intensity"] == 0
    floor = dots["intensity"][~absent].min() / 2 if (~absent).any() else 1.0
    dots = dots.assign(y=dots["intensity"].where(~absent, floor))
    for _, own in dots.groupby("line"):
        if len(own) > 1:
            ax.plot(own["x"], own["y"], color=GREY, linewidth=0.7, zorder=1)
    seen, unseen = dots[~absent], dots[absent]
    ax.scatter(seen["x"], seen["y"], 22, list(seen["colour"]), edgecolors="white", linewidths=0.4)
    if len(unseen):
        ax.scatter(
            unseen["x"], unseen["y"], 22, "white", marker="v", edgecolors=list(unseen["colour"])
        )
    ax.set_yscale("log")
    low, high = ax.get_ylim()
    if high < 5 * low:
        ax.yaxis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    elif high < 100 * low:
        ax.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    ax.yaxis.set_major_formatter("{x:g}" if high < 1e5 else "{x:.3g}")
    ax.yaxis.set_minor_locator(ticker.NullLocator())
