"""The colours, fonts and axes of all figures."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
BLUE, ORANGE, GREEN, PINK, YELLOW, SKY = (
    "#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9",
)  # fmt: skip
GREY = "#8C8C8C"
PALETTE = (BLUE, ORANGE, GREEN, PINK, YELLOW, SKY, "#000000")
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"
WIDTH = 8.5  # inches, of the book's column


def use_style() -> None:
    """Give later matplotlib figures the book's size, fonts and colour-blind-safe colours."""
    import matplotlib as mpl
    from matplotlib.rcsetup import cycler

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
