"""The result of `colocalize`, and the analyses that start from it."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_choice, check_count
from .._core.findings import Finding
from .._core.result import Result, with_warnings
from ._maps.parts import Part
from ._maps.sections import Maps
from ._modules import Modules
from ._present import plots, words
from ._replicates import SampleTest
from ._statistic.pairs import Pairs, pair_matrix
from ._tables import modules, replicates
from ._tables.hazards import strength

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
    warnings : list of Finding
        Reasons not to take the table at face value, each with its remedy.
    """

    table: pd.DataFrame
    settings: dict[str, Any]
    untestable: list[Any]
    warnings: list[Finding]
    _maps: Maps
    _parts: list[Part]
    _pairs: Pairs

    def ranked(self) -> pd.DataFrame:
        """``table`` with the strongest effect, in the direction that was tested, first."""
        order = strength(self.table, self.settings["alternative"])
        return self.table.iloc[np.argsort(-order.to_numpy(), kind="stable")]

    def finding(self, alpha: float = 0.05) -> str:
        """The strongest pair, and how many pairs have ``q`` below ``alpha``."""
        features, pixels = len(self._maps.features), sum(len(part.hot) for part in self._parts)
        said = words.pairs_found(self.table, self.settings, alpha, features, pixels)
        if self.untestable:
            said.append(Finding("coloc_summary.untestable", features=self.untestable))
        return " ".join(said)

    def summary(self) -> str:
        """The finding, and what to beware of."""
        said = [self.finding()]
        if (sections := len(self._maps.sections)) > 1:
            said.append(Finding("coloc_summary.pooled", sections=sections))
        return with_warnings([" ".join(said)], self.warnings)

    def methods(self, alpha: float = 0.05) -> str:
        """A paragraph for the methods section of a paper, at this false discovery rate."""
        sections = len(self._maps.sections)
        return " ".join(words.pairs_methods(self.settings, len(self.table), sections, alpha))

    def matrix(self, column: str = "h_normalised") -> pd.DataFrame:
        """One numeric column of ``table`` as a features-by-features table, its diagonal empty."""
        if self._pairs.target is not None:
            raise InputError.of("coloc_target.no_matrix")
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
        if self._pairs.target is not None:
            raise InputError.of("coloc_target.no_modules")
        check_count("min_size", min_size, 2)
        settings = modules.with_cut(self.settings, alpha, min_effect) | {"min_size": min_size}
        names = self._maps.features
        correlations = pd.DataFrame(modules.pattern_correlations(self._parts), names, names)
        groups, settings["z_cut"] = modules.find_groups(self.table, correlations, settings)
        table, scores = modules.score_groups(self._maps, self._parts, groups)
        overview = modules.overview(table, correlations, self.table, self.settings["alternative"])
        warnings = modules.hazards(overview, settings, self.warnings)
        return Modules(table, scores, overview, correlations, settings, warnings, self._maps)

    def sample_effects(self) -> pd.DataFrame:
        """Each pair's effect sizes in each section.

        Returns
        -------
        DataFrame
            ``sample``, ``feature_a``, ``feature_b``, ``h_normalised`` and ``cosine``.
            ``h_normalised`` is missing where the pair is untestable in that section.
        """
        return replicates.effects_table(self._maps, self._parts, self._pairs)

    def across_samples(self, *, subject: str | None = None) -> SampleTest:
        """Test whether each pair is co-localized on average, with samples as the replicates.

        This is a t-test of the mean ``h_normalised`` against 0, with the same ``alternative``.

        Parameters
        ----------
        subject : str, optional
            The column that names each section's animal or patient. A subject's sections are
            averaged and count as one replicate.
        """
        return self._sample_test(None, subject)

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
        if group is None:
            raise InputError.of("coloc_maps.one_column", option="group")
        return self._sample_test(group, subject)

    def plot_overlay(
        self, a: Any, b: Any, *, sample: Any = None, hot: bool = False, ax: Axes | None = None
    ) -> Axes:
        """Draw feature ``a`` in magenta and ``b`` in green; where both are high they make white.

        Each colour runs from the feature's 1st to its 99th percentile, or with ``hot=True``
        marks its hot pixels. ``sample`` names the section if there are several.
        """
        return plots.draw_overlay(self._maps, self._parts, a, b, sample, hot, ax)

    def plot_sections(self, a: Any, b: Any) -> np.ndarray:
        """Draw `plot_overlay` for every section, each on its own scale, and return the axes."""
        return plots.draw_overlays(self._maps, a, b)

    def plot_heatmap(self, column: str = "h_normalised", *, ax: Axes | None = None) -> Axes:
        """Draw a column of ``table`` for all pairs, with features in their clustered order."""
        matrix = self.matrix(column)
        order = modules.leaf_order(self.table, self._maps.features, self._parts, self.settings)
        return plots.draw_heatmap(matrix.iloc[order, order], column, ax)

    def _shown(self) -> pd.DataFrame:
        return self.ranked()

    def _sample_test(self, group: str | None, subject: str | None) -> SampleTest:
        pairs = self._pairs
        effects = replicates.replicate_effects(self._maps, self._parts, pairs, group, subject)
        if group is None:
            alternative = self.settings["alternative"]
            tests, name = replicates.against_zero(effects, pairs, alternative)
        else:
            alternative = "two-sided"
            tests, name = replicates.between_groups(effects, pairs)
        settings = {"test": name, "alternative": alternative, "group": group, "subject": subject}
        warnings = replicates.hazards(effects, self.settings, self.warnings)
        table = replicates.completed(tests, self.table)
        return SampleTest(table, settings, warnings, pairs, effects)
