"""A map of one section: its pixels, its scale bar and its outlines."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from .._core.errors import InputError
from .._core.frame import Frame, frame_of
from .._core.grid import Grid, rescale_grid
from .._core.pixels import split_pixels
from .labels import plain
from .style import GREEN, ORANGE, PINK, SEQUENTIAL, SKY, YELLOW, get_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.lines import Line2D

_MOST_CELLS = 25_000_000  # beyond this a raster is mostly empty, and points are drawn
_BAR_SHARE = 0.4  # of the map's width, at most
# Those of the palette that stand out on viridis and on grey, with a dark edge.
_OUTLINE_COLOURS = (ORANGE, SKY, "#FFFFFF", PINK, YELLOW, GREEN)
_OUTLINE_DASHES = ("solid", (0, (3, 1.5)), (0, (1, 1)))


def draw_map(
    x: ArrayLike,
    y: ArrayLike,
    values: ArrayLike,
    *,
    label: str | None,
    ax: Axes | None = None,
    frame: Frame | None = None,
    small: bool = False,
    outlines: bool = False,
    **colours: Any,
) -> Axes:
    """Draw values where they were measured, the rest blank; ``label=None`` omits the colour bar.

    y points down, as in an image, unless the section's ``frame`` says otherwise. If that knows
    the unit, a scale bar replaces the axes. A ``small`` panel never has axes.
    """
    from matplotlib.ticker import MaxNLocator

    ax = get_axes(ax, (4.8, 3.8))
    x, y, values = np.asarray(x, float), np.asarray(y, float), np.asarray(values, float)
    colours.setdefault("cmap", SEQUENTIAL)
    try:
        grid = rescale_grid(x, y)
        width, height = (int(n) + 1 for n in grid.cells.max(axis=0))
    except InputError:
        grid = None
    drawn: Any
    if grid is None or width * height > _MOST_CELLS:
        side = 72 * min(ax.bbox.width, ax.bbox.height) / ax.figure.dpi
        drawn = ax.scatter(x, y, c=values, s=0.55 * side**2 / len(x), linewidths=0, **colours)
    else:
        raster = np.full((height, width), np.nan)
        raster[grid.cells[:, 1], grid.cells[:, 0]] = values
        dx, dy = grid.pitch[0] / 2, grid.pitch[1] / 2
        if _is_honeycomb(grid):  # each spot also takes half of the empty cell on either side
            along = 1 if dx < dy else 0
            raster = _widen(raster, along)
            dx, dy = (2 * dx, dy) if along else (dx, 2 * dy)
        extent = (x.min() - dx, x.max() + dx, y.min() - dy, y.max() + dy)
        drawn = ax.imshow(raster, origin="lower", extent=extent, interpolation="nearest", **colours)
    microns = frame.um_per_unit if frame is not None else None
    across, down = microns or (1, 1)
    ax.xaxis.set_inverted(across < 0)
    ax.yaxis.set_inverted(down > 0)
    ax.set_aspect(abs(down / across))
    if microns or small:
        ax.set(xticks=[], yticks=[], xlabel="", ylabel="")
        ax.spines[:].set_visible(False)
    else:
        # Other coordinates are in a unit that the data do not name.
        unit = " (pixels)" if grid is not None and grid.pitch == (1, 1) else ""
        ax.set(xlabel=f"x{unit}", ylabel=f"y{unit}")
        for axis in (ax.xaxis, ax.yaxis) if unit else ():
            axis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=True))
    if microns:
        _scale_bar(ax, abs(across), small)
    if outlines and frame is not None:
        draw_outlines(ax, frame, small=small)
    if label is not None:
        ax.figure.colorbar(drawn, ax=ax, label=label, shrink=0.85)
    return ax


def _is_honeycomb(grid: Grid) -> bool:
    """Whether spots fill every other cell of a grid whose cells are √3 to 1, as Visium's do."""
    alternate = np.ptp(grid.cells.sum(axis=1) % 2) == 0
    return bool(alternate and abs(max(grid.pitch) / min(grid.pitch) - np.sqrt(3)) < 0.1)


def _widen(raster: np.ndarray, axis: int) -> np.ndarray:
    before, after = (np.insert(raster, at, np.nan, axis) for at in (0, raster.shape[axis]))
    return np.fmax(before, after)


def _scale_bar(ax: Axes, um_per_unit: float, small: bool) -> None:
    """A bar of round length under the map, where it hides no pixel."""
    from mpl_toolkits.axes_grid1.anchored_artists import AnchoredSizeBar

    for earlier in [artist for artist in ax.artists if artist.get_gid() == "scale bar"]:
        earlier.remove()
    most = _BAR_SHARE * np.ptp(ax.get_xlim()) * um_per_unit
    power = 10 ** np.floor(np.log10(most))
    length = power * max(step for step in (1, 2, 5) if step == 1 or step * power <= most)
    words = f"{length / 1000:g} mm" if length >= 1000 else f"{length:g} µm"
    bar = AnchoredSizeBar(
        ax.transData,
        length / um_per_unit,
        words,
        "upper left",
        bbox_to_anchor=(0, 0),
        bbox_transform=ax.transAxes,
        pad=0.45,
        borderpad=0,
        frameon=False,
        fontproperties={"size": 7 if small else 9},
    )
    # A mitre would add the line's width to its length.
    bar.size_bar.get_children()[0].set(linewidth=2 if small else 3, joinstyle="bevel")
    bar.set(gid="scale bar", clip_on=False)
    ax.add_artist(bar)


def _outline_styles(frame: Frame, small: bool) -> dict[str, dict[str, Any]]:
    """A line style for each label, the same in every section."""
    from matplotlib.patheffects import withStroke

    labels = [] if frame.outlines is None else sorted(frame.outlines["label"].unique())
    width = 1.0 if small else 1.6
    styles = {}
    for number, label in enumerate(labels):
        turn, colour = divmod(number, len(_OUTLINE_COLOURS))
        styles[label] = {
            "color": _OUTLINE_COLOURS[colour],
            "linestyle": _OUTLINE_DASHES[turn % len(_OUTLINE_DASHES)],
            "linewidth": width,
            "path_effects": [withStroke(linewidth=1.8 * width, foreground="black")],
        }
    return styles


def draw_outlines(ax: Axes, frame: Frame, *, small: bool = False) -> None:
    """Draw the outlines of the frame's section, if it has any, without changing the view."""
    from matplotlib.collections import LineCollection

    vertices = frame.own_outlines()
    if vertices is None:
        return
    styles = _outline_styles(frame, small)
    for label, own in vertices.groupby("label", observed=True):
        starts = np.flatnonzero(np.diff(own["ring"])) + 1
        rings = np.split(own[["x", "y"]].to_numpy(), starts)
        lines = LineCollection(rings, label=f"_{label}", gid="outlines", **styles[str(label)])
        ax.add_collection(lines, autolim=False)


def outline_keys(frame: Frame) -> dict[str, Line2D]:
    """The lines for a legend of the outlines, by label; none if too many to tell apart."""
    from matplotlib.lines import Line2D

    styles = _outline_styles(frame, small=False)
    if len(styles) > len(_OUTLINE_COLOURS) * len(_OUTLINE_DASHES):
        return {}
    return {label: Line2D([], [], **style) for label, style in styles.items()}


def plot_image(data: Any, feature: Any, *, log: bool = False, ax: Axes | None = None) -> Axes:
    """Draw the ion image of one feature in one section.

    y points down, except in the stage coordinates of a SCiLS pair. Where the pixel size is known,
    from the file or from ``uns["pixel_size_um"]``, a scale bar replaces the axes. Outlines that
    `msibook.io.annotate` has placed are drawn over the image.

    Parameters
    ----------
    data : AnnData or DataFrame
        Pixels with ``x`` and ``y``.
    feature : str or float
        A feature's name, or its m/z to as many decimals as tell it apart.
    log : bool
        Show natural logs; zeros are then grey. Unmeasured pixels are always blank.
    """
    pixels = split_pixels(data, [feature])
    x, y, values = pixels.obs["x"], pixels.obs["y"], pixels.values[:, 0].astype(float)
    if pixels.obs.duplicated(["x", "y"]).any():
        raise InputError.of("pixels.shared_coordinates")
    ax = get_axes(ax, (4.8, 3.8))
    if log:
        if (values == 0).any():
            zeros = np.where(values == 0, 0.3, np.nan)
            draw_map(x, y, zeros, label=None, ax=ax, cmap="Greys", vmin=0, vmax=1)
        values = np.log(np.where(values > 0, values, np.nan))
    # A few hot pixels would otherwise take the whole colour scale.
    finite = values[np.isfinite(values)]
    top = np.quantile(finite, 0.995) if len(finite) and not log else None
    label = "log intensity" if log else "intensity"
    draw_map(
        x, y, values, label=label, ax=ax, frame=frame_of(data), outlines=True, vmax=top or None
    )
    ax.set_title(plain(pixels.features[0]))
    return ax
