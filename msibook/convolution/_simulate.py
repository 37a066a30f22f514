"""Studies whose fold changes are known: simulated fields, and patches of real tissue."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._core.errors import InputError, check_count, check_fraction, check_positive
from .._core.grid import rescale_grid
from .._core.pixels import Pixels, split_pixels
from ._spatial.sites import kernel_matrix


def simulate_study(
    *,
    fold_change: ArrayLike = 1.0,
    subjects: int = 5,
    side: int = 10,
    kernel_sd: float = 1.0,
    latent_sd: float = 1.0,
    error_sd: float = 0.3,
    subject_sd: float = 0.5,
    roi_sd: ArrayLike = 0.0,
    zeros: float = 0.0,
    seed: Any = None,
) -> pd.DataFrame:
    """Simulate a square ROI of margin and one of tumour in each subject.

    The defaults are the design of Miller et al. (2020): log intensities around 5, with a process
    on a square grid of ``side + 2`` sites each way. The paper does not say where the grid ends;
    one kernel sd beyond the outer pixels reproduces its mean squared errors.

    Parameters
    ----------
    fold_change : float or array
        Tumour over margin. An array gives as many independent features.
    subjects, side : int
        The number of subjects, and a ROI's width in pixels.
    kernel_sd, latent_sd : float
        The width of the kernel in pixels, and the sd of the values at the sites.
    error_sd, subject_sd : float
        Of the noise in a pixel, and of the subjects' random effects, in natural logs.
    roi_sd : float or array
        Of the ROIs' random effects, for all features or for each. The paper has none.
    zeros : float
        The share of each feature's lowest intensities that become 0.

    Returns
    -------
    DataFrame
        ``subject``, ``roi``, ``tissue``, ``x``, ``y``, and ``intensity``, or for an array of fold
        changes one column each, named ``500.0``, ``501.0`` and so on.

    Examples
    --------
    >>> simulate_study(fold_change=[1, 2], seed=0).shape
    (1000, 7)
    """
    check_count("subjects", subjects, most=100_000)
    check_count("side", side, most=10_000)
    check_positive("kernel_sd", kernel_sd)
    check_fraction("zeros", zeros)
    effects = _log_fold_changes(fold_change)
    sds = {"latent": latent_sd, "error": error_sd, "subject": subject_sd, "roi": roi_sd}
    for name, value in sds.items():
        if np.size(value) not in (1, len(effects)) or not (np.asarray(value) >= 0).all():
            raise InputError.of("simulation.sd", name=f"{name}_sd")
    rng = np.random.default_rng(seed)
    table = _paired_design(subjects, side)
    # A normal kernel on a grid is a product of one along x and one along y.
    sites = np.linspace(-kernel_sd, side - 1 + kernel_sd, side + 2)
    along = kernel_matrix(np.arange(side)[:, None], sites[:, None], kernel_sd)
    latent = rng.normal(0, latent_sd, (2 * subjects, len(effects), side + 2, side + 2))
    logs = along @ latent @ along.T * kernel_sd * np.sqrt(2 * np.pi)
    levels = rng.normal(0, subject_sd, (subjects, len(effects))).repeat(2, axis=0)
    levels += rng.standard_normal(levels.shape) * np.asarray(roi_sd, float)
    levels[1::2] += effects
    logs = (logs + levels[:, :, None, None]).transpose(0, 2, 3, 1).reshape(len(table), -1)
    values = np.exp(rng.normal(5 + logs, error_sd))
    if zeros:
        values[values <= np.quantile(values, zeros, axis=0)] = 0
    many = [f"{500.0 + k}" for k in range(len(effects))]
    return table.join(pd.DataFrame(values, columns=many if np.ndim(fold_change) else ["intensity"]))


def spike_in(
    image: Any,
    *,
    features: Any = None,
    fold_change: ArrayLike = 1.0,
    subjects: int = 5,
    side: int = 10,
    subject_sd: float = 0.5,
    centre: bool = False,
    most_zeros: float = 1.0,
    seed: Any = None,
) -> pd.DataFrame:
    """Build a paired study from random patches of one real image, and add known effects.

    Patches do not overlap, and are dealt at random to subjects and to margin or tumour, so any
    difference between the two is the one added. Zeros stay zeros.

    Parameters
    ----------
    image : AnnData or DataFrame
        One section.
    features : list, optional
        All by default.
    fold_change : float or array
        Multiplies the tumour patches: one value, or one for each feature.
    subjects, side : int
        The number of pairs, and a patch's width in pixels.
    subject_sd : float
        Of an offset added to the log intensities of both of a subject's patches.
    centre : bool
        First move each patch's mean log intensity to 5, as Miller et al. (2020) do. This removes
        the variation between patches, and makes the test too easy.
    most_zeros : float
        Use only patches in which no feature has a larger share of zeros. The paper's is 0.

    Returns
    -------
    DataFrame
        ``subject``, ``roi``, ``tissue``, the image's ``x`` and ``y``, and the features.
    """
    check_count("subjects", subjects, most=100_000)
    check_count("side", side, most=10_000)
    check_fraction("most_zeros", most_zeros)
    pixels = split_pixels(image, features)
    effects = _log_fold_changes(fold_change)
    if len(effects) not in (1, len(pixels.features)):
        raise InputError.of("simulation.fold_changes", features=len(pixels.features))
    rng = np.random.default_rng(seed)
    rows = _patches(pixels, 2 * subjects, side, most_zeros, rng)
    values = pixels.values[rows].astype(float)
    levels = rng.normal(0, subject_sd, (subjects, values.shape[2])).repeat(2, axis=0)
    levels[1::2] += effects
    if centre:
        positive = values > 0
        totals = np.log(np.where(positive, values, 1)).sum(axis=1)
        levels += 5 - totals / np.maximum(positive.sum(axis=1), 1)
    values = (values * np.exp(levels)[:, None, :]).reshape(rows.size, -1)
    table = _paired_design(subjects, side)
    table[["x", "y"]] = pixels.obs[["x", "y"]].to_numpy()[rows.ravel()]
    return table.join(pd.DataFrame(values, columns=pixels.features))


def _log_fold_changes(fold_change: ArrayLike) -> np.ndarray:
    values = np.atleast_1d(np.asarray(fold_change, float))
    if values.ndim != 1 or not len(values) or not (np.isfinite(values) & (values > 0)).all():
        raise InputError.of("simulation.fold_change")
    return np.log(values)


def _paired_design(subjects: int, side: int) -> pd.DataFrame:
    subject, tissue, y, x = np.indices((subjects, 2, side, side)).reshape(4, -1)
    names = np.array(["margin", "tumour"])[tissue]
    return pd.DataFrame(
        {"subject": subject + 1, "roi": 2 * subject + tissue + 1, "tissue": names}
    ).assign(x=x + 1, y=y + 1)


def _patches(
    pixels: Pixels, count: int, side: int, most_zeros: float, rng: np.random.Generator
) -> np.ndarray:
    """The rows of each patch, in random order."""
    cells = rescale_grid(pixels.obs["x"], pixels.obs["y"]).cells
    shape = np.maximum(cells.max(axis=0)[::-1] + 1, side)
    if shape.prod(dtype=float) > 1e8 or pixels.obs.duplicated(["x", "y"]).any():
        raise InputError.of("simulation.sections")
    raster = np.full(shape, -1)
    raster[cells[:, 1], cells[:, 0]] = np.arange(len(cells))
    usable = _window_sums(raster < 0, side) == 0
    if most_zeros < 1:
        for column in pixels.values.T:
            usable &= _window_sums(column[raster] == 0, side) <= most_zeros * side**2
    # An unlucky early patch can block the others, so the draw is repeated.
    for _ in range(50):
        free = usable.copy()
        found: list[np.ndarray] = []
        while len(found) < count and free.any():
            top, left = np.unravel_index(rng.choice(np.flatnonzero(free)), free.shape)
            found.append(raster[top : top + side, left : left + side].ravel())
            free[max(top - side + 1, 0) : top + side, max(left - side + 1, 0) : left + side] = False
        if len(found) == count:
            return rng.permutation(found)
    raise InputError.of("simulation.no_room", count=count, side=side)


def _window_sums(raster: np.ndarray, side: int) -> np.ndarray:
    total = np.pad(raster.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))
    return total[side:, side:] - total[:-side, side:] - total[side:, :-side] + total[:-side, :-side]
