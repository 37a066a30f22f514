"""Statistical recoupling of variables: grouping neighbouring bins into peaks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_count, check_fraction
from .._core.findings import Finding
from .._core.result import Result, with_warnings
from ._input.tables import as_frame, is_labelled, numbers
from ._present import plots, words
from ._spectra import recoupling
from ._spectra.axis import Regions, as_spectra, gaps, inside, rising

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
    losses : DataFrame
        For each ``min_size``, from the one used down to 1: the ``n_clusters`` it keeps, the share
        ``signal_dropped``, and ``peaks_dropped`` among the ``n_peaks`` tallest (at most 50). The
        signal is the area of the mean spectrum above its median and its noise, outside excluded
        regions. Sizes above that of the widest cluster plus one are not listed.
    warnings : list of Finding
        Says so if over a tenth of the signal or of those peaks was dropped.
    """

    table: pd.DataFrame
    intensities: pd.DataFrame
    clusters: pd.DataFrame
    profile: pd.DataFrame
    settings: dict[str, Any]
    losses: pd.DataFrame
    warnings: list[Finding]

    def summary(self) -> str:
        """How many bins became how many clusters, and how much signal was dropped."""
        lines = [words.srv_counts(self.table, len(self.profile), self.settings)]
        if not (self.warnings or self.losses.empty):
            lines.append(Finding("srv_summary.dropped", loss=recoupling.loss(self.losses, 0)))
        return with_warnings(lines, self.warnings)

    def methods(self) -> str:
        """A sentence for the methods section of a paper."""
        return " ".join(words.srv_methods(self.losses, self.settings))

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
            old, new = (Finding("srv.axis", bins=len(a), ends=a[[0, -1]]) for a in (fitted, axis))
            raise InputError.of("srv.other_axis", fitted=old, given=new)
        sums = recoupling.cluster_sums(numbers(table, "spectra", missing=False), self.clusters)
        return recoupling.intensities(sums, self.clusters, self.table, table.index)

    def plot_clusters(
        self, *, limits: tuple[float, float] | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw the mean spectrum, the landscape and the clusters, between ``limits`` in ppm.

        The landscape is drawn as its square root, which has the units of the spectrum and the
        same minima. Neighbouring clusters of one colour form a super-cluster.
        """
        return plots.clusters(self.profile, self.clusters, limits, ax)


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
        raise InputError.of("srv.too_few", spectra=len(table))
    values, order = numbers(table, "spectra", missing=False), rising(axis)
    mean, sd = recoupling.mean_and_sd(values)
    usable = ((sd > 0) & ~inside(axis, exclude))[order]
    joined = usable[:-1] & usable[1:] & ~gaps(axis[order])
    landscape = np.r_[np.where(joined, sd[order][:-1] * sd[order][1:], np.nan), np.nan]

    first, last = recoupling.cut(landscape, usable)
    widths = last - first + 1
    noise = float(np.median(sd[order][usable])) / np.sqrt(len(values)) if usable.any() else 0.0
    losses = recoupling.losses(mean[order][usable], noise, widths, min_size)
    first, last = first[widths >= min_size], last[widths >= min_size]

    columns = np.sort(np.arange(len(axis))[order][np.column_stack([first, last])], axis=1)
    clusters = pd.DataFrame(columns, columns=["first", "last"])
    clusters["ppm_low"], clusters["ppm_high"] = axis[order][first], axis[order][last]
    sums, stretch = recoupling.cluster_sums(values, clusters), np.cumsum(np.r_[0, ~joined])[first]
    clusters["super_cluster"] = recoupling.merge(sums, stretch, min_correlation, max_merge)
    merged = recoupling.super_clusters(clusters)
    return SRV(
        table=merged,
        intensities=recoupling.intensities(sums, clusters, merged, table.index),
        clusters=clusters,
        profile=pd.DataFrame({"ppm": axis, "mean": mean, "sd": sd, "landscape": landscape[order]}),
        settings={
            "min_size": min_size,
            "min_correlation": min_correlation,
            "max_merge": max_merge,
            "exclude": np.reshape(exclude, (-1, 2)).tolist(),
        },
        losses=losses,
        warnings=recoupling.doubts(losses),
    )
