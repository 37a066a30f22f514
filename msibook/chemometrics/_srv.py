"""Statistical recoupling of variables: grouping neighbouring bins into peaks."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_count, check_fraction
from .._core.result import Result, with_warnings
from . import _nipals, _plots
from ._axis import Regions, as_spectra, gaps, inside, rising
from ._tables import as_frame, is_labelled, numbers

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Clean spectra lose about 5% in the tails of their lines, so only more than this is a warning.
_TOLERATED_LOSS = 0.1
_TALLEST = 50  # about as many peaks as a reader can pick out of a spectrum by eye
_NOISE_BAND = 3  # standard errors of the mean spectrum, which noise seldom exceeds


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
    losses : DataFrame
        For each ``min_size``, from the one used down to 1: the ``n_clusters`` it keeps, the share
        ``signal_dropped``, and ``peaks_dropped`` among the ``n_peaks`` tallest (at most 50). The
        signal is the area of the mean spectrum above its median and its noise, outside excluded
        regions. Sizes above that of the widest cluster plus one are not listed.
    warnings : list of str
        Says so if over a tenth of the signal or of those peaks was dropped.
    """

    table: pd.DataFrame
    intensities: pd.DataFrame
    clusters: pd.DataFrame
    profile: pd.DataFrame
    settings: dict[str, Any]
    losses: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def warnings(self) -> list[str]:
        """What was lost, and the largest ``min_size`` that keeps it, if the loss is large."""
        if self.losses.empty:
            return []
        rows = list(self.losses.itertuples())
        better = next(row for row in rows if not _loses_much(row))
        if better is rows[0]:
            return []
        return [
            f"SRV dropped {_loss(rows[0])} as too narrow, so metabolites may be missing from the "
            f"table. min_size={better.min_size} would drop {_loss(better)}, but keep more noise "
            f"among its {better.n_clusters:,} clusters. Peaks also break up if they move between "
            "samples: check their alignment."
        ]

    def summary(self) -> str:
        """How many bins became how many clusters, and how much signal was dropped."""
        if self.table.empty:
            lines = [f"No cluster has {self.settings['min_size']} bins. Try a smaller min_size."]
        else:
            lines = [
                f"{self.table['n_bins'].sum():,} of {len(self.profile):,} bins form "
                f"{len(self.clusters):,} clusters, merged into {len(self.table):,} super-clusters."
            ]
        if not (self.warnings or self.losses.empty):
            lines.append(
                f"The bins that were dropped hold {_loss(next(self.losses.itertuples()))}."
            )
        return with_warnings(lines, self.warnings)

    def methods(self) -> str:
        """A sentence for the methods section of a paper."""
        settings = self.settings
        text = (
            "Peaks were found by statistical recoupling of variables (Blaise et al. 2009), with at "
            f"least {settings['min_size']} bins each, merging up to {settings['max_merge']} that "
            f"correlated above {settings['min_correlation']:g}."
        )
        if not self.losses.empty:
            text += f" They held {1 - self.losses['signal_dropped'].iloc[0]:.0%} of the signal."
        return text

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
        The fewest bins in a cluster: about the base width of a singlet. The summary says how much
        signal narrower clusters held, and which size would keep it.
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
    first, last = first[usable[first]], last[usable[first]]
    widths = last - first + 1
    noise = float(np.median(sd[order][usable])) / np.sqrt(len(values)) if usable.any() else 0.0
    losses = _losses(mean[order][usable], noise, widths, min_size)
    first, last = first[widths >= min_size], last[widths >= min_size]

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
        losses=losses,
    )


def _losses(mean: np.ndarray, noise: float, widths: np.ndarray, min_size: int) -> pd.DataFrame:
    """What each minimum size drops of a mean spectrum that clusters of these widths divide.

    Empty if nothing rises above the noise, as in spectra that were centred.
    """
    from scipy.signal import find_peaks

    if not len(mean):
        return pd.DataFrame()
    signal = np.maximum(mean - np.median(mean) - _NOISE_BAND * noise, 0)
    if not signal.any():
        return pd.DataFrame()
    # A wiggle of noise on a line's tail rises by at most the whole band, from below to above.
    peaks, _ = find_peaks(signal, prominence=2 * _NOISE_BAND * noise)
    peaks = peaks[np.argsort(-signal[peaks], kind="stable")[:_TALLEST]]
    width_at = np.repeat(widths, widths)
    sizes = np.arange(min(min_size, widths.max() + 1), 0, -1)

    def narrower(width: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.cumsum(np.bincount(width, weights, minlength=sizes[0]))[sizes - 1]

    return pd.DataFrame(
        {
            "min_size": sizes,
            "n_clusters": len(widths) - narrower(widths),
            "signal_dropped": narrower(width_at, signal) / signal.sum(),
            "peaks_dropped": narrower(width_at[peaks]),
            "n_peaks": len(peaks),
        }
    )


def _loses_much(row: Any) -> bool:
    return bool(max(row.signal_dropped, row.peaks_dropped / max(row.n_peaks, 1)) > _TOLERATED_LOSS)


def _loss(row: Any) -> str:
    peaks = f" and {row.peaks_dropped} of the {row.n_peaks} tallest peaks" if row.n_peaks else ""
    return f"{row.signal_dropped:.0%} of the signal{peaks}"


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
