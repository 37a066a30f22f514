"""Each pixel's position in micrometres, where a format gives the unit of its coordinates."""

import re
from collections.abc import Iterable
from typing import Any

import numpy as np
from anndata import AnnData

from ..._core.frame import MICRONS

_MICRONS_IN = {"nm": 1e-3, "um": 1.0, "µm": 1.0, "μm": 1.0, "micron": 1.0, "mm": 1e3}
_MICRONS_IN |= {"micrometer": 1.0, "micrometre": 1.0, "millimeter": 1e3, "millimetre": 1e3}
_VISIUM_PITCH = 100.0  # µm between the centres of neighbouring spots


def set_unit(image: AnnData, across: float, down: float) -> AnnData:
    """Record the micrometres in one unit of x and of y; ``down`` is negative if y points up."""
    image.obsm[MICRONS] = image.obs[["x", "y"]].to_numpy(float) * [across, down]
    return image


def carry_unit(source: AnnData, image: AnnData) -> AnnData:
    """For the same pixels with other features."""
    if MICRONS in source.obsm:
        image.obsm[MICRONS] = source.obsm[MICRONS]
    return image


def named_unit(columns: Iterable[Any]) -> tuple[float, float] | None:
    """The micrometres in the units of headers such as ``x (µm)`` and ``Y [mm]``."""
    units = {}
    for name in map(str, columns):
        if name in ("x", "y"):
            return None  # these are the coordinates, whatever other columns there are
        if found := re.fullmatch(r"([xy])\s*[(\[]\s*(\w+?)s?\s*[)\]]", name.lower()):
            units[found[1]] = _MICRONS_IN.get(found[2])
    across, down = units.get("x"), units.get("y")
    return (across, down) if across and down else None


def set_stage_unit(image: AnnData, unit: tuple[float, float] | None) -> AnnData:
    """SCiLS gives the stage's position in micrometres, and its y falls from one row to the next."""
    points = image.obs[["x", "y"]].to_numpy(float)
    numbered = (points % 1 == 0).all() and any(1 in np.diff(np.unique(a)) for a in points.T)
    if unit is None and numbered:  # pixel numbers, in a file that only has the layout of SCiLS
        return image
    across, down = unit or (1.0, 1.0)
    return set_unit(image, across, -down)


def set_visium_unit(image: AnnData) -> AnnData:
    """From the distance on the photograph between neighbours in the array of spots."""
    places = image.obs[["array_col", "array_row"]].to_numpy(float)
    points = image.obs[["x", "y"]].to_numpy(float)
    if binned := re.match(r"s_(\d+)um_", image.obs_names[0]):  # Visium HD has square bins
        places = places * float(binned[1])
    elif np.ptp(places.sum(axis=1) % 2) == 0:  # a honeycomb, whose rows use every other column
        places = places * [_VISIUM_PITCH / 2, _VISIUM_PITCH * np.sqrt(3) / 2]
    else:
        return image
    if not np.isfinite(places).all():
        return image
    places, points = places - places.mean(axis=0), points - points.mean(axis=0)
    turn, _, rank, _ = np.linalg.lstsq(places, points, rcond=None)
    stretch = np.linalg.svd(turn, compute_uv=False)
    # A photograph is turned and enlarged, but not stretched one way: else this is another array.
    if rank < 2 or not stretch[1] > 0.95 * stretch[0]:
        return image
    return set_unit(image, 1 / stretch.mean(), 1 / stretch.mean())
