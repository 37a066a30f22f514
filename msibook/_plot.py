"""The look shared by all figures. Matplotlib loads only when something is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._errors import InputError
from ._grid import rescale_grid
from ._pixels import split_pixels

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, PINK, YELLOW, SKY = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9",
)  # fmt: skip
GREY = "#8C8C8C"
PALETTE = (BLUE, ORANGE, GREEN, PINK, YELLOW, SKY, "#000000")
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"

_MOST_CELLS = 25_000_000  # beyond this a raster is mostly empty, and points are drawn


def use_style() -> None:
    """Give later matplotlib figures the book's size, fonts and colour-blind-safe colours."""
    import matplotlib as mpl
    from cycler import cycler

    mpl.rcParams.update(
        {
            "figure.figsize": (6.0, 3.6),
            "figure.dpi": 100,
            "figure.facecolor": "white",
            "figure.constrained_layout.use": True,
            "font.size": 10,
            "axes.titlesize": 10,
            "axes.spines.top": False,
            "axes.spines.right": False,
            "axes.prop_cycle": cycler(color=PALETTE),
            "legend.frameon": False,
            "image.cmap": SEQUENTIAL,
        }
    )


def get_axes(ax: Axes | None, size: tuple[float, float] = (6.0, 3.6)) -> Axes:
    if ax is not None:
        return ax
    import matplotlib.pyplot as plt

    return plt.subplots(figsize=size, layout="constrained")[1]


def plain(label: object) -> str:
    """A user's name for something, safe from being typeset as mathematics."""
    return str(label).replace("$", r"\$")


def legend_above(ax: Axes) -> None:
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)


def ratio_axis(ax: Axes, label: str) -> None:
    """Make x a log axis with plain numbers, for fold changes and odds ratios. Call it last."""
    from matplotlib import ticker

    ax.set_xscale("log", base=2)
    low, high = ax.get_xlim()
    if high < 8 * low:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(6, steps=[1, 2, 5, 10]))
    ax.xaxis.set_major_formatter("{x:g}" if high < 8 * low else "{x:.3g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.set_xlabel(label)


def draw_map(
    x: ArrayLike,
    y: ArrayLike,
    values: ArrayLike,
    *,
    label: str | None,
    ax: Axes | None = None,
    **colours: Any,
) -> Axes:
    """Draw values where they were measured, the rest blank; ``label=None`` omits the colour bar."""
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
        ax.set_aspect("equal")
    else:
        raster = np.full((height, width), np.nan)
        raster[grid.cells[:, 1], grid.cells[:, 0]] = values
        dx, dy = grid.pitch[0] / 2, grid.pitch[1] / 2
        extent = (x.min() - dx, x.max() + dx, y.min() - dy, y.max() + dy)
        drawn = ax.imshow(raster, origin="lower", extent=extent, interpolation="nearest", **colours)
    # Other coordinates are in a unit that the data do not name.
    unit = " (pixels)" if grid is not None and grid.pitch == (1, 1) else ""
    ax.set(xlabel=f"x{unit}", ylabel=f"y{unit}")
    if label is not None:
        ax.figure.colorbar(drawn, ax=ax, label=label, shrink=0.85)
    return ax


def plot_image(data: Any, feature: Any, *, log: bool = False, ax: Axes | None = None) -> Axes:
    """Draw the ion image of one feature in one section.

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
        raise InputError("Some pixels share coordinates. Draw one section or ROI at a time.")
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
    draw_map(x, y, values, label=label, ax=ax, vmax=top or None)
    ax.set_title(plain(pixels.features[0]))
    return ax
