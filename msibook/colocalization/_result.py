"""The result of `colocalize`, and the analyses that start from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd
from scipy import sparse

from .._errors import check_choice, listing
from .._result import Result
from ._modules import Modules, find_modules, leaf_order
from ._pairs import pair_matrix
from ._plots import draw_heatmap, draw_overlay
from ._replicates import SampleTest, across_samples, compare_groups, sample_effects
from ._sections import Maps

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(repr=False, eq=False)
class Colocalization(Result):
    """The tests of all pairs of features.

    Attributes
    ----------
    table : DataFrame
        One row a pair; `colocalize` lists the columns.
    settings : dict
        The null and the graph that were used.
    untestable : list
        Features with no pixel above their threshold in any section.
    """

    table: pd.DataFrame
    settings: dict[str, Any]
    untestable: list[Any]
    _maps: Maps
    _graphs: list[sparse.csr_array]

    def summary(self) -> str:
        """How many pairs are co-localized, and what to beware of."""
        table, null = self.table, self.settings["null"]
        found, tested = table["q"] < 0.05, int(table["p"].count())
        pixels = sum(len(section.rows) for section in self._maps.sections)
        lines = [
            f"{found.sum():,} of {tested:,} testable pairs are co-localized at q < 0.05 under the "
            f"{null} null ({len(self._maps.features):,} features, {pixels:,} pixels)."
        ]
        if null != "spatial":
            lines.append("This null gives too many false positives when both maps are smooth.")
        if len(self._maps.sections) > 1:
            lines.append(
                f"The test pools {len(self._maps.sections)} sections; across_samples() treats "
                "them as replicates."
            )
        if "shared_transporters" in table and found.any():
            shared = (found & (table["shared_transporters"] > 0)).sum()
            lines.append(
                f"Of those found, {shared:,} share a transporter, so are related by design."
            )
        if self.untestable:
            lines.append(f"Untestable, with no pixel above threshold: {listing(self.untestable)}.")
        return " ".join(lines)

    def matrix(self, column: str = "h_normalised") -> pd.DataFrame:
        """One numeric column of ``table`` as a features-by-features table, its diagonal empty."""
        numeric = self.table.drop(columns=["feature_a", "feature_b"]).select_dtypes("number")
        check_choice("column", column, numeric.columns)
        names = self._maps.features
        return pd.DataFrame(pair_matrix(self.table, numeric[column], names), names, names)

    def modules(self, *, alpha: float = 0.05, min_size: int = 3) -> Modules:
        """Group the features that share a place.

        Features are joined by average linkage on Z, until the average Z between two groups
        falls below that of the weakest significant pair. Under the spatial null, a positive Z
        is first replaced by the normal deviate that has the same p-value.

        Parameters
        ----------
        alpha : float
            Pairs with ``q`` below this are significant.
        min_size : int
            Smaller groups are left in no module.
        """
        return find_modules(self.table, self.settings, self._maps, self._graphs, alpha, min_size)

    def sample_effects(self) -> pd.DataFrame:
        """Each pair's effect sizes in each section.

        Returns
        -------
        DataFrame
            ``sample``, ``feature_a``, ``feature_b``, ``h_normalised`` and ``cosine``.
            ``h_normalised`` is missing where the pair is untestable in that section.
        """
        return sample_effects(self._maps, self._graphs)

    def across_samples(self, *, subject: str | None = None) -> SampleTest:
        """Test whether each pair is co-localized on average, with samples as the replicates.

        This is a one-sided t-test that the mean ``h_normalised`` is above 0.

        Parameters
        ----------
        subject : str, optional
            The column that names each section's animal or patient. A subject's sections are
            averaged and count as one replicate.
        """
        return across_samples(self.table, self._maps, self._graphs, subject)

    def compare_groups(self, group: str, *, subject: str | None = None) -> SampleTest:
        """Test whether each pair's mean ``h_normalised`` differs between groups of samples.

        Each group is compared with the first, in sorted or categorical order, by a two-sided
        Welch's t-test; or by a paired t-test if every subject is in both groups.

        Parameters
        ----------
        group : str
            The column that gives each section's group.
        subject : str, optional
            As in `across_samples`.
        """
        return compare_groups(self.table, self._maps, self._graphs, group, subject)

    def plot_overlay(
        self, a: Any, b: Any, *, sample: Any = None, hot: bool = False, ax: Axes | None = None
    ) -> Axes:
        """Draw feature ``a`` in magenta and ``b`` in green; where both are high they make white.

        Each colour runs from the feature's 1st to its 99th percentile, or with ``hot=True``
        marks its hot pixels. ``sample`` names the section if there are several.
        """
        return draw_overlay(self._maps, a, b, sample, hot, ax)

    def plot_heatmap(self, column: str = "h_normalised", *, ax: Axes | None = None) -> Axes:
        """Draw a column of ``table`` for all pairs, with features in their clustered order."""
        order = leaf_order(self.table, self.settings, self._maps.features)
        return draw_heatmap(self.matrix(column).iloc[order, order], column, ax)
