"""Ion images and transporter counts whose truth is known."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from anndata import AnnData

from .._core.errors import InputError, check_choice, check_count, check_fraction, check_positive
from .._core.seed import choose_seed

_BASELINE = 6.0  # in standard deviations of the field, so intensities are all but never cut at 0


def simulate_maps(
    *,
    modules: Sequence[int] = (3, 3),
    independent: int = 2,
    correlation: float = 0.8,
    smoothing: float = 2.0,
    noise: float = 0.3,
    side: int = 60,
    layout: str = "square",
    samples: int = 1,
    seed: int | None = None,
) -> AnnData:
    """Simulate smooth ion images, some of which share a pattern.

    Each image is a constant, plus a Gaussian random field of variance 1, plus noise.

    Parameters
    ----------
    modules : sequence of int
        The number of features in each group that shares a pattern. They are named ``A1``,
        ``A2``, ..., ``B1``, ...
    independent : int
        The number of features with a pattern of their own, named ``solo1``, ``solo2``, ...
    correlation : float
        The correlation between the fields of two members of a module.
    smoothing : float
        The standard deviation, in pixels, of the Gaussian kernel that makes a field from white
        noise. With 0 the maps have no spatial pattern.
    noise : float
        The standard deviation of the noise in each pixel.
    side : int
        The side of the section, in pixels.
    layout : {"square", "outline", "hexagonal", "scattered"}
        A full grid, a grid cut to a lobed outline with a hole, a hexagonal grid, or random spots.
    samples : int
        The number of independent sections.
    seed : int, optional
        Fixes the result.

    Returns
    -------
    AnnData
        ``obs`` has ``x``, ``y`` and ``sample``. ``var["module"]`` is the truth: the module's
        letter, or an empty string.

    Examples
    --------
    >>> list(simulate_maps(modules=[2], independent=1, side=10, seed=0).var_names)
    ['A1', 'A2', 'solo1']
    """
    if not isinstance(modules, Sequence | np.ndarray):
        raise InputError.of("coloc_maps.module_sizes", value=modules)
    for members in modules:
        check_count("Each size in modules", members)
    check_count("independent", independent, 0 if len(modules) else 1, most=1_000_000)
    check_count("samples", samples, most=100_000)
    check_fraction("correlation", correlation)
    if noise != 0:
        check_positive("noise", noise)
    rng = np.random.default_rng(choose_seed(seed))
    names = [f"{_letters(i)}{n + 1}" for i, members in enumerate(modules) for n in range(members)]
    names += [f"solo{n + 1}" for n in range(independent)]
    shared = np.repeat(np.arange(len(modules)), np.asarray(modules, int))

    tables, images = [], []
    for index in range(samples):
        points = _layout(layout, side, rng)
        fields = _fields(points, len(names), smoothing, rng)
        common = _fields(points, len(modules), smoothing, rng)[shared]
        own = fields[: len(shared)]
        fields[: len(shared)] = np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own
        for field in fields:
            field[:] = np.maximum(_BASELINE + field + noise * rng.normal(size=len(points)), 0)
        images.append(fields.T)
        tables.append(pd.DataFrame(points, columns=["x", "y"]).assign(sample=f"S{index + 1}"))
    obs = pd.concat(tables, ignore_index=True).rename(index=str)
    var = pd.DataFrame(
        {"module": [*map(_letters, shared.tolist()), *[""] * independent]}, index=names
    )
    return AnnData(np.concatenate(images), obs=obs, var=var)


def simulate_counts(
    *, side: int = 36, smoothing: float = 1.5, seed: int | None = None
) -> tuple[AnnData, pd.DataFrame]:
    """Simulate transporter counts on a hexagonal grid of spots, with a transporter table.

    The genes ``Ta1``, ``Ta2`` and ``Ta3`` follow one smooth pattern, ``Tb1`` a second and ``Tc1``
    a third; ``Td1`` has none. ``Rest`` stands for all other genes. Depth varies between spots.

    Parameters
    ----------
    side : int
        The number of rows and of spots in a row.
    smoothing : float
        As in `simulate_maps`, in spots.
    seed : int, optional
        Fixes the result.

    Returns
    -------
    counts : AnnData
        Poisson counts; ``var["pattern"]`` is the truth.
    transporters : DataFrame
        Seven invented metabolites, ``M1`` to ``M7``, and their genes.

    Examples
    --------
    >>> counts, transporters = simulate_counts(side=10, seed=0)
    >>> counts.shape, transporters["metabolite"].nunique()
    ((100, 7), 7)
    """
    rng = np.random.default_rng(choose_seed(seed))
    points = _layout("hexagonal", side, rng)
    a, b, c = np.exp(0.8 * _fields(points, 3, smoothing, rng))
    flat = np.ones(len(points))
    depth = rng.lognormal(0, 0.3, len(points))
    rates = np.column_stack([2 * a, 2 * a, 2 * a, 2 * b, 2 * c, 2 * flat, 5000 * flat])
    obs = pd.DataFrame(points, columns=["x", "y"]).rename(index=str)
    names = ["Ta1", "Ta2", "Ta3", "Tb1", "Tc1", "Td1", "Rest"]
    var = pd.DataFrame({"pattern": ["a", "a", "a", "b", "c", "", ""]}, names)
    counts = AnnData(rng.poisson(depth[:, None] * rates), obs=obs, var=var)
    genes = ["Ta1 / Ta2", "Ta3", "Tb1", "Tb1", "Tb1 / Tc1", "Tc1 / Td1", "Td1"]
    return counts, pd.DataFrame({"metabolite": [f"M{n}" for n in range(1, 8)], "gene": genes})


def _letters(index: int) -> str:
    """A, B, ..., Z, AA, AB, ..."""
    rest, last = divmod(index, 26)
    return (_letters(rest - 1) if rest else "") + chr(ord("A") + last)


def _layout(layout: str, side: int, rng: np.random.Generator) -> np.ndarray:
    check_choice("layout", layout, ["square", "outline", "hexagonal", "scattered"])
    check_count("side", side, 4, most=10_000)
    y, x = np.divmod(np.arange(side**2, dtype=float), side)
    if layout == "hexagonal":
        x, y = x + y % 2 / 2, y * np.sqrt(3) / 2
    elif layout == "scattered":
        # Drawn from a finer lattice, so that no two coincide and fields stay cheap to evaluate.
        row, column = np.divmod(rng.choice((5 * side) ** 2, side**2, replace=False), 5 * side)
        x, y = column / 5, row / 5
    elif layout == "outline":
        place = (x + 1j * y) / (side - 1) - (0.5 + 0.5j)
        inside = np.abs(place) < 0.45 + 0.07 * np.sin(3 * np.angle(place))
        inside &= np.abs(place - 0.1) > 0.13
        x, y = x[inside], y[inside]
    return np.column_stack([x, y])


def _fields(
    points: np.ndarray, count: int, smoothing: float, rng: np.random.Generator
) -> np.ndarray:
    """Stationary fields of variance 1: fields by points."""
    if smoothing == 0:
        return rng.normal(size=(count, len(points)))
    check_positive("smoothing", smoothing)
    kernels, indices = [], []
    for axis in points.T:
        lines, index = np.unique(axis, return_inverse=True)
        # White noise beyond the border keeps the border as variable as the middle.
        step, margin = max(1, int(smoothing / 2)), np.ceil(4 * smoothing)
        sources = np.arange(-margin, lines[-1] + margin + 1, step)
        squared = ((lines[:, None] - sources) / smoothing) ** 2
        kernel = np.exp((squared.min(axis=1, keepdims=True) - squared) / 2)
        kernels.append(kernel / np.linalg.norm(kernel, axis=1, keepdims=True))
        indices.append(index)
    fields = np.empty((count, len(points)))
    for field in fields:
        white = rng.normal(size=(kernels[0].shape[1], kernels[1].shape[1]))
        field[:] = (kernels[0] @ white @ kernels[1].T)[indices[0], indices[1]]
    return fields
