"""What the notebooks do with images once they are read."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from .._core.frame import frame_of
from .._core.pixels import RAW_SUM, summed
from .._draw.panels import Panels, find_sections

if TYPE_CHECKING:
    from anndata import AnnData


def plot_sections(data: AnnData, *, by: Iterable[str | None] = ()) -> np.ndarray:
    """Map the summed intensity of every section on one colour scale, and return the axes.

    ``by`` names the columns that tell sections apart. Those that the data lack are ignored. If
    `read_pixels` normalised the data, the sums are those from before.
    """
    total = data.obsm[RAW_SUM][:, 0] if RAW_SUM in data.obsm else summed(data.X).astype(float)
    return Panels(frame_of(data), find_sections(data.obs, by)).draw(total, "summed intensity")
