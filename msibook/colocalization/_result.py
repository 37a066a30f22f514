"""The result of `colocalize`, and the analyses that start from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_choice
from .._core.numbers import listing
from .._core.result import Result, with_warnings
from ._hazards import shared_pattern, single_pixels, strength, too_small
from ._modules import Modules, find_modules, leaf_order
from ._pairs import Pairs, pair_matrix
from ._parts import Part
from ._present.plots import draw_heatmap, draw_overlay, draw_overlays
from ._present.words import FINDINGS, methods_paragraph
from ._replicates import SampleTest, across_samples, compare_groups, sample_effects
from ._sections import Maps

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(repr=False, eq=False)
class Colocalization(Result):
    """The tests of all pairs of features, or of each feature with a target.

    Attributes
    ----------
    table : DataFrame
        One row a pair; `colocalize` lists the columns.
    settings : dict
        The options that were used.
    untestable : list
        Features with no pixel above their threshold in any section.
    """

    table: pd.DataFrame
    settings: dict[str, Any]
    untestable: list[Any]
    _maps: Maps
    _parts: list[Part]
    _pairs: Pairs
    _dominated: bool  # by one shared pattern
    _about_maps: list[str]  # warnings about the adjustment and the threshold

    @property
    def warnings(self) -> list[str]:
        """Reasons not to take the table at face value, each with its remedy."""
        found = self._shared_pattern()
        if self.settings["null"] != "spatial":
            found.append(
                f"The {self.settings['null']} null gives too many false positives when both maps "
                "are smooth."
            )
        found += too_small(self.table, self.settings["alternative"])
        return found + self._cautions()

    def ranked(self) -> pd.DataFrame:
        """``table`` with the strongest effect, in the direction that was tested, first."""
        order = strength(self.table["h_normalised"], self.settings["alternative"])
        return self.table.iloc[np.argsort(-order.to_numpy(), kind="stable")]

    def finding(self, alpha: float = 0.05) -> str:
        """The strongest pair, and how many pairs have ``q`` below ``alpha``."""
        table, settings = self.table, self.settings
        found, tested = table["q"] < alpha, int(table["p"].count())
        lines = []
        if tested:
            best = table.loc[strength(table["h_normalised"], settings["alternative"]).idxmax()]
            lines.append(
                f"The strongest pair is {best['feature_a']} with {best['feature_b']}: normalised "
                f"H is {best['h_normalised']:.2f} (q = {best['q']:.2g})."
            )
            if best.get("isotopes", False):
                lines.append("By their masses, these may be peaks of one ion.")
        where = "" if settings["within"] is None else f" within each {settings['within']}"
        pixels = sum(len(part.hot) for part in self._parts)
        lines.append(
            f"{found.sum():,} of {tested:,} testable pairs {FINDINGS[settings['alternative']]}"
            f"{where} at q < {alpha:g} under the {settings['null']} null "
            f"({len(self._maps.features):,} features, {pixels:,} pixels)."
        )
        if "shared_transporters" in table and found.any():
            shared = (found & (table["shared_transporters"] > 0)).sum()
            lines.append(
                f"Of those found, {shared:,} share a transporter, so are related by design."
            )
        if "isotopes" in table and (isotopes := (found & table["isotopes"]).sum()):
            lines.append(f"Of those found, {isotopes:,} may be isotope peaks of one ion.")
        if self.untestable:
            lines.append(f"Untestable, with no pixel above threshold: {listing(self.untestable)}.")
        return " ".join(lines)

    def summary(self) -> str:
        """The finding, and what to beware of."""
        text = self.finding()
        if len(self._maps.sections) > 1:
            text += (
                f" The test pools {len(self._maps.sections)} sections; across_samples() treats "
                "them as replicates."
            )
        return with_warnings([text], self.warnings)

    def methods(self, alpha: float = 0.05) -> str:
        """A paragraph for the methods section of a paper, at this false discovery rate."""
        return methods_paragraph(self.settings, len(self.table), len(self._maps.sections), alpha)

    def matrix(self, column: str = "h_normalised") -> pd.DataFrame:
        """One numeric column of ``table`` as a features-by-features table, its diagonal empty."""
        self._need_all_pairs("A matrix")
        numeric = self.table.drop(columns=["feature_a", "feature_b"]).select_dtypes("number")
        check_choice("column", column, numeric.columns)
        names = self._maps.features
        return pd.DataFrame(pair_matrix(self.table, numeric[column], names), names, names)

    def modules(
        self, *, min_effect: float | None = None, alpha: float | None = None, min_size: int = 3
    ) -> Modules:
        r"""Group the features that share a place.

        Features are joined by average linkage on their pattern correlation,

        .. math:: R_{ab} = \frac{G_{ab}}{\sqrt{G_{aa} G_{bb}}},

        where :math:`G` is the normalised H of the standardised intensities, not of the hot
        pixels. It is the correlation of two images without their pixel noise. :math:`G_{aa}`
        counts as at least 0.2, so that a feature with no pattern joins nothing.

        Parameters
        ----------
        min_effect : float, optional
            Two groups are joined while their average pattern correlation is at least this. The
            default is 0.6.
        alpha : float, optional
            Cut on significance instead, as published: join by Z until its average falls below
            that of the weakest pair with ``q`` below ``alpha``. Under the spatial null, a positive
            Z is first replaced by the normal deviate that has the same p-value. After either
            published test of co-localization, this is the default, at 0.05.
        min_size : int
            Smaller groups are left in no module.
        """
        self._need_all_pairs("A module")
        return find_modules(self, alpha, min_effect, min_size)

    def sample_effects(self) -> pd.DataFrame:
        """Each pair's effect sizes in each section.

        Returns
        -------
        DataFrame
            ``sample``, ``feature_a``, ``feature_b``, ``h_normalised`` and ``cosine``.
            ``h_normalised`` is missing where the pair is untestable in that section.
        """
        return sample_effects(self)

    def across_samples(self, *, subject: str | None = None) -> SampleTest:
        """Test whether each pair is co-localized on average, with samples as the replicates.

        This is a t-test of the mean ``h_normalised`` against 0, with the same ``alternative``.

        Parameters
        ----------
        subject : str, optional
            The column that names each section's animal or patient. A subject's sections are
            averaged and count as one replicate.
        """
        return across_samples(self, subject)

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
        return compare_groups(self, group, subject)

    def plot_overlay(
        self, a: Any, b: Any, *, sample: Any = None, hot: bool = False, ax: Axes | None = None
    ) -> Axes:
        """Draw feature ``a`` in magenta and ``b`` in green; where both are high they make white.

        Each colour runs from the feature's 1st to its 99th percentile, or with ``hot=True``
        marks its hot pixels. ``sample`` names the section if there are several.
        """
        return draw_overlay(self._maps, self._parts, a, b, sample, hot, ax)

    def plot_sections(self, a: Any, b: Any) -> np.ndarray:
        """Draw `plot_overlay` for every section, each on its own scale, and return the axes."""
        return draw_overlays(self._maps, a, b)

    def plot_heatmap(self, column: str = "h_normalised", *, ax: Axes | None = None) -> Axes:
        """Draw a column of ``table`` for all pairs, with features in their clustered order."""
        matrix, order = self.matrix(column), leaf_order(self)
        return draw_heatmap(matrix.iloc[order, order], column, ax)

    def _shown(self) -> pd.DataFrame:
        return self.ranked()

    def _shared_pattern(self) -> list[str]:
        return [shared_pattern(self.settings)] if self._dominated else []

    def _cautions(self) -> list[str]:
        """The warnings about how H was measured, which hold for any test of it."""
        return [*self._about_maps, *single_pixels(self.table)]

    def _need_all_pairs(self, what: str) -> None:
        if self._pairs.target is not None:
            raise InputError(f"{what} needs every pair of features. Leave target= out.")
