"""One feature in the data themselves: its image in every section, and a dot for each subject."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.grid import rescale_grid
from ..._core.stats import members
from ..._draw.labels import told_apart, wrapped
from ..._draw.maps import outline_keys
from ..._draw.panels import Panels, Section, new_figure
from ..._draw.style import BLUE, GREY, ORANGE, PALETTE, SKY, WIDTH
from .._design.experiment import Experiment
from .conditions import conditions, covariates_of, factors_of, named_in

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Sides = tuple[np.ndarray, np.ndarray] | None  # the pixels of a ratio's numerator and denominator

_MOST_BESIDE = 12  # sections that leave room for the dots at their side
_DOTS_WIDTH, _DOTS_HEIGHT = 2.6, 2.7  # inches, with their labels
_MOST_SPREAD = 6  # ROIs share a panel unless it would be this many times their own area
_MOST_DOTS = 5  # for a subject along a number; beyond that its pixels are cut into thirds
_NEUTRAL = "#333333"
_BORDER_COLOURS = (ORANGE, SKY)  # of the numerator and the denominator; blue is lost on viridis


class Shown(NamedTuple):
    """What there is to draw of one feature and term. Arrays are over the study's pixels."""

    measured: np.ndarray
    adjusted: np.ndarray
    label: str  # of the adjusted intensities
    term: str
    sides: Sides


def hit(source: Experiment, shown: Shown, title: str) -> Figure:
    sections = _sections(source)
    frame = source.frame[source.order]
    beside = len(sections) <= _MOST_BESIDE
    panels = Panels(frame, sections, WIDTH - _DOTS_WIDTH if beside else WIDTH)
    # Outlines that the user drew say where the conditions are; otherwise the labels' borders do.
    bordered = frame.outlines is None and _mixes_conditions(sections, shown.sides)
    keys = _border_keys(source, shown.sides) if bordered else outline_keys(frame)

    height = max(panels.height, _DOTS_HEIGHT) if beside else panels.height + _DOTS_HEIGHT
    figure = new_figure(WIDTH, height, title, keys)
    if beside:
        grid = figure.add_gridspec(1, 2, width_ratios=[WIDTH - _DOTS_WIDTH, _DOTS_WIDTH])
        maps, dots = grid[0], grid[1]
    else:
        grid = figure.add_gridspec(2, 2, height_ratios=[panels.height, _DOTS_HEIGHT])
        maps, dots = grid[0, :], grid[1, 0]
    axes = panels.draw(shown.measured, "intensity", figure.add_subfigure(maps))
    if bordered and shown.sides is not None:
        for ax, section in zip(axes.flat, sections, strict=False):
            _draw_borders(ax, frame.points[section.rows], [s[section.rows] for s in shown.sides])
    subjects(source, shown, figure.add_subfigure(dots).subplots())
    return figure


def _sections(source: Experiment) -> list[Section]:
    """A panel for each subject's section, or for each ROI if they overlap or lie far apart."""
    study, frame = source.study, source.frame[source.order]
    subject = study.design.subject[study.roi]
    places = frame.sections.reset_index(drop=True)
    keys = [subject, study.slides.code, *(pd.factorize(column)[0] for _, column in places.items())]
    section = np.unique(keys, axis=1, return_inverse=True)[1].ravel()
    factors = covariates_of(source)[factors_of(source)]
    subject_column, roi_column = study.options.subject, study.options.roi or "ROI"

    found = []
    for rows in members(section):
        owner = study.subject_names[subject[rows[0]]]
        names = [f"{subject_column or roi_column} {owner}"]
        if len(rows) < np.count_nonzero(subject == subject[rows[0]]):
            names += [f"{key} {column.iloc[rows[0]]}" for key, column in places.items()]
        rois = [rows[own] for own in members(study.roi[rows])]
        parts = [rows] if _fit_together(frame.points, rois) else rois
        for part in parts:
            own = factors.iloc[part]
            level = conditions(own.iloc[:1].loc[:, own.nunique() == 1])[0]
            roi = study.roi_names[study.roi[part[0]]].removeprefix(f"{owner}/")
            lines = [*names, f"{roi_column} {roi}"] if len(parts) > 1 and roi != level else names
            found.append(Section("\n".join(filter(None, [*lines, level])), part))

    # The panels of one condition stand together, so that the eye can compare conditions.
    fixed = [name for name in factors if all(factors[name][s.rows].nunique() == 1 for s in found)]
    group = conditions(factors[fixed]).codes
    return sorted(found, key=lambda section: group[section.rows[0]])


def _fit_together(points: np.ndarray, rois: list[np.ndarray]) -> bool:
    if len(rois) == 1:
        return True
    together = points[np.concatenate(rois)]
    if len(np.unique(together, axis=0)) < len(together):
        return False
    own_area = sum(np.ptp(points[rows], axis=0).prod() for rows in rois)
    return bool(np.ptp(together, axis=0).prod() <= _MOST_SPREAD * own_area)


def _mixes_conditions(sections: list[Section], sides: Sides) -> bool:
    if sides is None:
        return False
    return any(0 < side[section.rows].mean() < 1 for section in sections for side in sides)


def _side_names(source: Experiment, sides: tuple[np.ndarray, np.ndarray], whole: bool) -> list[str]:
    """The two sides by the levels that tell them apart or, if ``whole``, by all that they have."""
    factors = covariates_of(source)[factors_of(source)]
    fixed = [name for name in factors if all(factors[name][s].nunique() == 1 for s in sides)]
    examples = factors.loc[[side.argmax() for side in sides], fixed]
    if not whole:
        examples = examples.loc[:, examples.nunique() > 1]
    return list(conditions(examples))


def _border_keys(source: Experiment, sides: Any) -> dict[str, Any]:
    from matplotlib.lines import Line2D

    names = _side_names(source, sides, whole=True)
    return {
        name: Line2D([], [], color=colour)
        for name, colour in zip(names, _BORDER_COLOURS, strict=True)
    }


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


def subjects(source: Experiment, shown: Shown, ax: Axes) -> Axes:
    """Each subject's mean intensity in each condition of the term, or along its number."""
    covariates = covariates_of(source)
    subject = source.study.design.subject[source.study.roi]
    pixels = pd.DataFrame({"subject": subject, "intensity": shown.adjusted})
    named, factors = named_in(shown.term, covariates.columns), factors_of(source)
    numbers = [name for name in named if name not in factors]
    if shown.sides is not None:
        above, below = shown.sides
        names = _side_names(source, shown.sides, whole=False)[::-1]
        # Outlines have colours of their own, which the dots must not seem to follow.
        colours = [BLUE, ORANGE] if source.frame.outlines is None else [_NEUTRAL]
        _by_condition(pixels.assign(place=above.astype(int))[above | below], names, colours, ax)
    elif numbers:
        group = conditions(covariates[[name for name in named if name in factors]])
        _along(pixels.assign(number=covariates[numbers[0]], group=group), ax)
        ax.set_xlabel(wrapped(numbers[0], _inches(ax), 9), fontsize=9)
    else:
        group = conditions(covariates[named])
        _by_condition(pixels.assign(place=group.codes), list(group.categories), [_NEUTRAL], ax)
    ax.set_ylabel(shown.label, fontsize=9)
    ax.tick_params(axis="y", labelsize=8)
    return ax


def _inches(ax: Axes) -> float:
    return float(ax.bbox.width / ax.figure.dpi)


def _by_condition(pixels: pd.DataFrame, names: list[str], palette: list[str], ax: Axes) -> None:
    dots = pixels.groupby(["subject", "place"], as_index=False)["intensity"].mean().dropna()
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


def _along(pixels: pd.DataFrame, ax: Axes) -> None:
    own = pixels.groupby("subject")["number"]
    thirds = np.ceil(3 * own.rank(pct=True))
    pixels["step"] = pixels["number"].where(own.transform("nunique") <= _MOST_DOTS, thirds)
    keys = ["group", "subject", "step"]
    dots = pixels.groupby(keys, observed=True)[["number", "intensity"]].mean()
    dots = dots.dropna().reset_index()
    code, names = dots["group"].cat.codes, dots["group"].cat.categories
    colours = np.take(PALETTE, code, mode="wrap")
    line = dots.groupby(keys[:2], observed=True).ngroup()
    _draw_dots(dots.assign(x=dots["number"], colour=colours, line=line), ax)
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
