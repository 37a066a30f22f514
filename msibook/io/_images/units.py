"""Each pixel's position in micrometres, where a format gives the unit of its coordinates."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np
from anndata import AnnData

from ..._core.errors import warn
from ..._core.findings import Finding
from ..._core.frame import MICRONS

_NAMES = {
    1e-3: ("nm", "nanometer", "nanometre", "UO:0000018"),
    1.0: ("um", "µm", "μm", "âµm", "micron", "micrometer", "micrometre", "UO:0000017"),
    1e3: ("mm", "millimeter", "millimetre", "UO:0000016"),
    1e4: ("cm", "centimeter", "centimetre", "UO:0000015"),
    1e6: ("m", "meter", "metre", "UO:0000008"),
}  # "âµm" is UTF-8 that was read as Latin-1
_MICRONS_IN = {name: microns for microns, names in _NAMES.items() for name in names}
_VISIUM_PITCH = 100.0  # µm between the centres of neighbouring spots
# In imzML, for x and for y: the size of a pixel, the image's width, and its count of pixels.
_SIZE_TERMS = (
    ("IMS:1000046", "IMS:1000044", "IMS:1000042"),
    ("IMS:1000047", "IMS:1000045", "IMS:1000043"),
)

Params = list[dict[str, str]]  # the attributes of some of imzML's cvParam elements


def set_unit(image: AnnData, across: float, down: float) -> AnnData:
    """Record the micrometres in one unit of x and of y; ``down`` is negative if y points up."""
    image.obsm[MICRONS] = image.obs[["x", "y"]].to_numpy(float) * [across, down]
    return image


def declared_size(path: Path, header: dict[str, Params]) -> list[float] | None:
    """The sides of a pixel of an imzML file, if it gives them without contradiction."""
    x, y = (_sides(*(header.get(term, []) for term in terms)) for terms in _SIZE_TERMS)
    if len(x) > 1 or len(y) > 1:
        warn(Finding("imzml.several_sizes", path=path, count=max(len(x), len(y))))
        return None
    return [*(x or y), *(y or x)] or None  # one size may stand for a square pixel


def _sides(sizes: Params, widths: Params, counts: Params) -> set[float]:
    """The sizes declared for one axis."""
    # Programs that do not know the size write a bare 1.
    sides = {side for p in sizes if (side := _microns(p)) and (side != 1 or p.get("unitName"))}
    if len(widths) != 1 or len(counts) != 1:
        return sides
    width, count = _microns(widths[0]), _microns(counts[0])
    if not (width and count) or width / count <= 2:
        return sides
    # Older files give a pixel's area under this term, which the image's width gives away.
    return {side**0.5 if abs(side / (width / count) ** 2 - 1) < 0.1 else side for side in sides}


def _microns(param: dict[str, str]) -> float | None:
    # Exporters get the unit's name right more often than its accession.
    name, accession = param.get("unitName", "").strip().lower(), param.get("unitAccession", "")
    scale = _MICRONS_IN.get(name.removesuffix("s")) or _MICRONS_IN.get(accession)
    if scale is None and (name or accession):
        return None
    try:
        size = float(param.get("value", "").replace(",", ".")) * (scale or 1.0)
    except ValueError:
        return None
    return size if 0 < size < np.inf else None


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
