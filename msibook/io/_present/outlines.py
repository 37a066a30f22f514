"""Drawing outlines over the image that they were placed on."""

from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError
from ..._core.frame import SECTION_KEYS, frame_of, in_sections
from ..._draw.maps import draw_map, draw_outlines, outline_keys
from ..._draw.panels import Panels, colour_limits, find_sections, new_figure
from .._regions.stored import BACKDROP, backdrop

_MARGIN = 0.04  # round the image, so that an outline on its edge is seen whole
_HEADROOM = 0.15  # of the grey scale, so that no tissue is as white as an unmeasured pixel


def plot_outlines(data: Any) -> np.ndarray:
    """Draw the outlines of regions over the summed intensity of each section.

    Look at this before trusting labels from outlines: no check of the numbers can tell whether
    an outline lies on the tissue that it was drawn round. Pixels that `annotate` or `read_pixels`
    left out of an AnnData are drawn too. Each section has its own grey scale.

    Parameters
    ----------
    data : AnnData or DataFrame
        Pixels that `annotate`, `read_study` or `read_pixels` labelled from outlines.

    Returns
    -------
    ndarray of Axes
        One for each section.

    Examples
    --------
    >>> import pandas as pd
    >>> from msibook.io import annotate
    >>> pixels = pd.DataFrame({"x": [1, 2, 1, 2], "y": [1, 1, 2, 2], "734.57": [5.0, 1, 6, 1]})
    >>> corners = {"x": [0.5, 1.5, 1.5, 0.5], "y": [0.5, 0.5, 2.5, 2.5], "tissue": "tumour"}
    >>> axes = plot_outlines(annotate(pixels, pd.DataFrame(corners), keep="annotated"))
    >>> len(axes)
    1
    """
    frame = frame_of(data)
    if frame.outlines is None:
        raise InputError.of("outlines.none")
    present = backdrop(data)
    whole = present[:0] if isinstance(data, pd.DataFrame) else data.uns.get(BACKDROP, present[:0])
    # Sections that the outlines do not name share a slide, unless their pixels would overlap.
    by = [key for key in SECTION_KEYS if (frame.outlines[key] != "").any()]
    if present.duplicated([*by, "x", "y"]).any():
        by = list(SECTION_KEYS)
    panels = Panels(frame, find_sections(frame.sections, by))
    figure = new_figure(panels.width, panels.height, keys=outline_keys(frame))
    axes = panels.add(figure).ravel()[: len(panels.sections)]
    for ax, section in zip(axes, panels.sections, strict=True):
        own = whole[in_sections(whole, frame.sections.iloc[section.rows])]
        own = own if len(own) else present.iloc[section.rows]
        low, high = colour_limits(own["total"].to_numpy())
        high += _HEADROOM * (high - low)
        own_frame = frame[section.rows]
        greys: dict[str, Any] = {"cmap": "gray", "vmin": low, "vmax": high}
        draw_map(own.x, own.y, own.total, label=None, ax=ax, frame=own_frame, small=True, **greys)
        draw_outlines(ax, own_frame, small=panels.side < 2)
        for limits, set_limits in ((ax.get_xlim(), ax.set_xlim), (ax.get_ylim(), ax.set_ylim)):
            room = _MARGIN * (limits[1] - limits[0])
            set_limits(limits[0] - room, limits[1] + room)
    return axes
