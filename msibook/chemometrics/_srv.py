"""Statistical recoupling of variables: grouping neighbouring bins into peaks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._errors import InputError, check_count, check_fraction
from .._result import Result
from . import _nipals, _plots
from ._axis import Regions, as_spectra, gaps, inside, rising
from ._tables import as_frame, is_labelled, numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(repr=False, eq=False)
class SRV(Result):
    """What :func:`srv` returns.

    Attributes
    ----------
    table : DataFrame
        A row for each super-cluster, in ascending ppm: ``first`` and ``last``, its columns in the
        input (0-based, inclusive); ``ppm_low``, ``ppm_high`` and their midpoint ``ppm``;
        ``n_clusters`` merged; ``n_bins`` averaged, which omits bins dropped between them.
    intensities : DataFrame
        A row for each sample and a column for each super-cluster, named by its ``ppm``.
    clusters : DataFrame
        The clusters before merging: ``first``, ``last``, ``ppm_low``, ``ppm_high``, and
        ``super_cluster``, their row in ``table``.
    profile : DataFrame
        For each input column, its ``ppm``, ``mean``, ``sd`` and ``landscape`` (its sd times that
        of the next higher ppm; NaN where a gap follows).
    settings : dict
    """

    table: pd.DataFrame
    intensities: pd.DataFrame
    clusters: pd.DataFrame
    profile: pd.DataFrame
    settings: dict[str, Any]

    def summary(self) -> str:
        """How many bins became how many clusters."""
        if self.table.empty:
            return f"No cluster has {self.settings['min_size']} bins. Try a smaller min_size."
        return (
            f"{self.table['n_bins'].sum():,} of {len(self.profile):,} bins form "
            f"{len(self.clusters):,} clusters, merged into {len(self.table):,} super-clusters."
        )

    def transform(self, spectra: Any, *, ppm: Any = None) -> pd.DataFrame:
        """The intensities of these super-clusters in new spectra, prepared in the same way.

        The axis is that of the fit, in either direction. An array without ``ppm`` is taken to
        have the fitted columns in the fitted order.
        """
        fitted = self.profile["ppm"].to_numpy()
        if ppm is None and not is_labelled(spectra):
            ppm = fitted if as_frame(spectra, "spectra").shape[1] == len(fitted) else None
        table, axis = as_spectra(spectra, ppm)
        if rising(axis) != rising(fitted):
            table, axis = table.iloc[:, ::-1], axis[::-1]
        slack = 0.1 * np.abs(np.diff(fitted)).min()
        if len(axis) != len(fitted) or np.abs(axis - fitted).max() > slack:
            raise InputError(
                f"The clusters were fitted to {len(fitted)} bins from {fitted[0]:g} to "
                f"{fitted[-1]:g} ppm, and these {len(axis)} from {axis[0]:g} to {axis[-1]:g} are "
                "not the same. Bin and exclude the new spectra as the old ones were."
            )
        limits = self.clusters[["first", "last"]].to_numpy()
        sums = _sums(numbers(table, "spectra", missing=False), limits)
        return _intensities(sums, self.clusters, self.table, table.index)

    def plot_clusters(
        self, *, limits: tuple[float, float] | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw the mean spectrum, the landscape and the clusters, between ``limits`` in ppm.

        The landscape is drawn as its square root, which has the units of the spectrum and the
        same minima. Neighbouring clusters of one colour form a super-cluster.
        """
        return _plots.clusters(self.profile, self.clusters, limits, ax)


def srv(
    spectra: Any,
    ppm: Any = None,
    *,
    min_size: int = 10,
    min_correlation: float = 0.9,
    max_merge: int = 3,
    exclude: Regions = (),
) -> SRV:
    r"""Group the bins of NMR spectra into peaks by statistical recoupling of variables.

    With :math:`s_j` the standard deviation of bin :math:`j` across samples, the landscape is

    .. math:: L_j = s_j s_{j+1},

    and each strict local minimum ends a cluster at :math:`j`. Small clusters are dropped, and
    correlated neighbours among the rest are merged, from low ppm upwards. No cluster or
    super-cluster spans a gap in the axis, an excluded region or a constant column.

    Parameters
    ----------
    spectra : DataFrame or array
        A row for each sample and a column for each bin.
    ppm : array, optional
        The axis, ascending or descending, if the column names are not it.
    min_size : int
        The fewest bins in a cluster: about the base width of a singlet.
    min_correlation : float
        Neighbouring clusters merge if their intensities correlate above this.
    max_merge : int
        The most clusters in a super-cluster; 1 turns merging off.
    exclude : list of (float, float)
        Regions, in ppm, to leave out.

    Returns
    -------
    SRV

    Examples
    --------
    >>> import numpy as np
    >>> shapes = [[1, 5, 9, 4, 1, 0, 0, 0, 0, 0], [0, 0, 0, 0, 0, 1, 4, 9, 5, 1]]
    >>> spectra = np.array([[1, 2], [2, 1], [3, 2]]) @ shapes
    >>> srv(spectra, min_size=3).table[["first", "last"]]
       first  last
    0      0     4
    1      5     9
    """
    check_count("min_size", min_size)
    check_count("max_merge", max_merge)
    check_fraction("min_correlation", min_correlation)
    table, axis = as_spectra(spectra, ppm)
    if len(table) < 3:
        raise InputError(f"SRV needs at least three spectra, a row each, not {len(table)}.")
    values = numbers(table, "spectra", missing=False)
    # Blocks of columns stay in the processor's cache.
    blocks = [_nipals.scaling(values[:, j : j + 256], True) for j in range(0, len(axis), 256)]
    mean = np.concatenate([block.mean for block in blocks])
    sd = np.concatenate([block.sd * (block.gain > 0) for block in blocks])

    order = rising(axis)
    usable = ((sd > 0) & ~inside(axis, exclude))[order]
    joined = usable[:-1] & usable[1:] & ~gaps(axis[order])
    landscape = np.r_[np.where(joined, sd[order][:-1] * sd[order][1:], np.nan), np.nan]
    ends = np.isnan(landscape)
    stretch = np.cumsum(ends) - ends
    ends[1:-1] |= (landscape[1:-1] < landscape[:-2]) & (landscape[1:-1] < landscape[2:])
    last = np.flatnonzero(ends)
    first = np.r_[0, last[:-1] + 1]
    kept = (last - first + 1 >= min_size) & usable[first]
    first, last = first[kept], last[kept]

    limits = np.sort(np.arange(len(axis))[order][np.column_stack([first, last])], axis=1)
    sums = _sums(values, limits)
    clusters = pd.DataFrame(limits, columns=["first", "last"]).assign(
        ppm_low=axis[order][first],
        ppm_high=axis[order][last],
        super_cluster=_merge(sums, stretch[first], min_correlation, max_merge),
    )
    merged = (
        clusters.assign(size=last - first + 1)
        .groupby("super_cluster")
        .agg(
            first=("first", "min"),
            last=("last", "max"),
            ppm_low=("ppm_low", "min"),
            ppm_high=("ppm_high", "max"),
            n_clusters=("size", "count"),
            n_bins=("size", "sum"),
        )
        .reset_index(drop=True)
    )
    merged.insert(4, "ppm", ((merged["ppm_low"] + merged["ppm_high"]) / 2).round(8))
    return SRV(
        table=merged,
        intensities=_intensities(sums, clusters, merged, table.index),
        clusters=clusters,
        profile=pd.DataFrame({"ppm": axis, "mean": mean, "sd": sd, "landscape": landscape[order]}),
        settings={
            "min_size": min_size,
            "min_correlation": min_correlation,
            "max_merge": max_merge,
            "exclude": np.reshape(exclude, (-1, 2)).tolist(),
        },
    )


def _sums(values: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Each cluster's sum over its bins, a column each."""
    sums = np.empty((len(limits), len(values)))
    for row, (first, last) in zip(sums, limits, strict=True):
        np.einsum("ij->i", values[:, first : last + 1], out=row)
    return sums.T


def _merge(sums: np.ndarray, stretch: np.ndarray, least: float, most: int) -> np.ndarray:
    """The super-cluster of each cluster."""
    z = _nipals.scaling(sums, True).apply(sums)
    correlation = np.einsum("ij,ij->j", z[:, :-1], z[:, 1:]) / (len(z) - 1)
    linked = (np.minimum(correlation, 1) > least) & (np.diff(stretch) == 0)
    labels, size = np.zeros(len(stretch), int), 1
    for k, link in enumerate(linked, start=1):
        size = size + 1 if link and size < most else 1
        labels[k] = labels[k - 1] + (size == 1)
    return labels


def _intensities(
    sums: np.ndarray, clusters: pd.DataFrame, merged: pd.DataFrame, samples: pd.Index
) -> pd.DataFrame:
    starts = np.flatnonzero(~clusters["super_cluster"].duplicated())
    means = np.add.reduceat(sums, starts, axis=1) / merged["n_bins"].to_numpy()
    return pd.DataFrame(means, samples, pd.Index(merged["ppm"]), copy=False)
