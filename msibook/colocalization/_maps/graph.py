"""Which pixels count as neighbours, and how much."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import cKDTree

from ..._core.arrays import nonzero
from ..._core.errors import InputError, check_count, check_positive, warn
from ..._core.findings import Finding
from .sections import Section, spacing, split_sections

_DEFAULT_NEIGHBOURS = 8
_TIE = 1e-6  # distances this close, relatively, differ by rounding alone
_MOST_EDGES = 100_000_000


def neighbour_graph(
    data: Any,
    *,
    sample: str | None = None,
    neighbours: int | None = None,
    radius: float | None = None,
    weighted: bool = False,
) -> sparse.csr_array:
    r"""Build the weights :math:`w_{ij}` from each pixel :math:`i` to its neighbours :math:`j`.

    No pixel is its own neighbour, and no edge joins two samples. When several pixels tie for
    the last of the nearest places, as they do on a grid, they share those places equally. The
    graph therefore depends neither on row order nor on which way up the section lies.

    Parameters
    ----------
    data : AnnData or DataFrame
        Pixels with ``x`` and ``y``.
    sample : str, optional
        The column that names each pixel's section.
    neighbours : int, optional
        Join each pixel to this many nearest pixels. The default is 8; use 6 for Visium.
    radius : float, optional
        Instead, join pixels at most this far apart, in the units of ``x`` and ``y``.
    weighted : bool
        Use :math:`\exp(-d_{ij}^2/s_i^2)` in place of 1, and scale each row to sum to 1. Here
        :math:`d_{ij}` is the distance, and :math:`s_i` the distance to the
        :math:`\lceil K/3 \rceil`-th of pixel :math:`i`'s :math:`K` neighbours.

    Returns
    -------
    scipy.sparse.csr_array
        Pixels by pixels, in the order of ``data``. It need not be symmetric.

    Examples
    --------
    >>> import pandas as pd
    >>> line = pd.DataFrame({"x": [0, 1, 2], "y": 0})
    >>> neighbour_graph(line, neighbours=1).toarray().tolist()
    [[0.0, 1.0, 0.0], [0.5, 0.0, 0.5], [0.0, 1.0, 0.0]]
    """
    settings = graph_settings(neighbours, radius, weighted)
    sections = split_sections(data, sample)
    blocks = sparse.block_diag([section_graph(s, **settings) for s in sections], format="csr")
    back = np.argsort(np.concatenate([section.rows for section in sections]))
    return sparse.csr_array(blocks)[back][:, back]


def graph_settings(neighbours: int | None, radius: float | None, weighted: bool) -> dict[str, Any]:
    """The checked options of a graph, with the default filled in."""
    if neighbours is not None and radius is not None:
        raise InputError.of("coloc_graph.two_rules")
    if radius is None:
        neighbours = _DEFAULT_NEIGHBOURS if neighbours is None else neighbours
        check_count("neighbours", neighbours)
    else:
        check_positive("radius", radius)
    if not isinstance(weighted, bool | np.bool_):
        raise InputError.of("coloc_graph.weighted", value=weighted)
    return {"neighbours": neighbours, "radius": radius, "weighted": bool(weighted)}


def section_graph(
    section: Section, *, neighbours: int | None, radius: float | None, weighted: bool
) -> sparse.csr_array:
    """The directed weights within one section."""
    points, n, title = section.points, len(section.points), section.title
    if neighbours is not None and n <= neighbours:
        raise InputError.of("coloc_graph.few_pixels", section=title, pixels=n, wanted=neighbours)
    tree = cKDTree(points)
    reach: Any = radius if neighbours is None else tree.query(points, k=[neighbours + 1])[0][:, 0]
    found = tree.query_ball_point(points, reach * (1 + _TIE), return_length=True) - 1
    if not found.any():
        gap = spacing(points)
        raise InputError.of("coloc_graph.short_radius", section=title, radius=radius, spacing=gap)
    if found.sum() > _MOST_EDGES:
        raise InputError.of("coloc_graph.too_many", count=found.mean(), spacing=spacing(points))
    distance, target = (a[:, 1:] for a in tree.query(points, k=found.max() + 1))
    kept = np.arange(found.max()) < found[:, None]
    weight = kept.astype(float)
    if neighbours is not None:
        tied = kept & (distance >= reach[:, None] * (1 - _TIE))
        places = neighbours - (kept & ~tied).sum(axis=1)
        weight = np.where(tied, (places / tied.sum(axis=1))[:, None], weight)
    if weighted:
        width = distance[np.arange(n), np.maximum(-(-(neighbours or found) // 3) - 1, 0)]
        weight *= np.exp(-((distance / width[:, None]) ** 2))
        weight /= nonzero(weight.sum(axis=1))[:, None]
    return sparse.csr_array((weight[kept], (np.nonzero(kept)[0], target[kept])), shape=(n, n))


def warn_of_isolated(section: Section, graph: sparse.csr_array) -> None:
    if (alone := graph.sum(axis=1) == 0).any():
        x, y = section.points[np.argmax(alone)]
        warn(Finding("coloc_graph.isolated", section=section.title, count=alone.sum(), x=x, y=y))
