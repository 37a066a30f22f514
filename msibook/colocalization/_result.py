"""The result of `colocalize`, and those of the analyses that start from it."""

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
from ._present import plots, words
from ._statistic.pairs import Pairs
from ._tables import modules, replicates
from ._tables.hazards import ranking

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(repr=False, eq=False)
class Modules(Result):
    """Groups of co-localized features.

    Attributes
    ----------
    table : DataFrame
        One row a feature: ``feature``; ``module``, numbered from 1 by size, or missing if the
        feature is in none; and ``loading``, its weight in the module's score.
    scores : DataFrame
        Pixels by modules, labelled as in the data. A score is the first principal component of
        the members, each standardised within its sample and averaged with its neighbours. It
        has variance 1 and is high where the members are.
    overview : DataFrame
        One row a module: ``module``; ``features``, their number; ``effect``, the mean pattern
        correlation of its pairs; ``significant``, the share of its pairs that co-localize at
        q < 0.05; and ``members``, by loading.
    correlations : DataFrame
        The pattern correlation of every two features, as `Colocalization.modules` defines it.
    settings : dict
        Those of the test, with ``min_size`` and where the tree was cut: ``min_effect``, or else
        ``alpha`` and ``z_cut``.
    warnings : list of Finding
        Reasons not to take the modules at face value.
    """

    table: pd.DataFrame
    scores: pd.DataFrame
    overview: pd.DataFrame
    correlations: pd.DataFrame
    settings: dict[str, Any]
    warnings: list[Finding]
    _maps: Maps

    def finding(self) -> str:
        """The number and sizes of the modules."""
        return words.modules_found(self.table, self.settings)

    def summary(self) -> str:
        """The finding, and what to beware of."""
        return with_warnings([self.finding()], self.warnings)

    def methods(self) -> str:
        """A sentence for the methods section of a paper."""
        by_z = self.settings["min_effect"] is None
        return Finding("coloc_modules.by_z" if by_z else "coloc_modules.by_effect", **self.settings)

    def plot_map(self, module: int, *, sample: Any = None, ax: Axes | None = None) -> Axes:
        """Draw one module's score. ``sample`` names the section if there are several."""
        scores = self._score(module)
        title = f"Module {module} ({(self.table['module'] == module).sum()} features)"
        return plots.draw_score(self._maps, scores, sample, title, ax)

    def plot_sections(self, module: int) -> np.ndarray:
        """Draw one module's score in every section, on one colour scale, and return the axes."""
        return plots.section_panels(self._maps).draw(self._score(module), f"module {module} (sd)")

    def _score(self, module: int) -> np.ndarray:
        if module not in self.scores:
            raise InputError.of("coloc_modules.unknown", module=module, count=self.scores.shape[1])
        return self.scores[module].to_numpy()


@dataclass(repr=False, eq=False)
class SampleTest(Result):
    """A t-test of each pair's normalised H over samples.

    Attributes
    ----------
    table : DataFrame
        One row a pair, or for a comparison one row a pair and group:

        ``feature_a``, ``feature_b``
            The pair.
        ``group``, ``reference``
            Comparisons only: the groups compared.
        ``n``
            The number of replicates in which the pair is testable.
        ``effect``, ``lower``, ``upper``
            The mean normalised H, or the group's mean minus the reference's, with its
            two-sided 95% interval.
        ``t``, ``df``, ``p``, ``q``
            The test, and the Benjamini-Hochberg adjustment over all testable rows.
        ``status``
            ``"ok"``, or ``"untestable"`` if a mean rests on fewer than two replicates or they
            are all equal.

        The flags for shared transporters and for isotopes are carried over from `colocalize`.
    settings : dict
        The ``test`` and its ``alternative``, and the ``subject`` and ``group`` columns.
    warnings : list of Finding
        Reasons not to take the table at face value.
    """

    table: pd.DataFrame
    settings: dict[str, Any]
    warnings: list[Finding]
    _pairs: Pairs
    _effects: replicates.Effects

    def finding(self, alpha: float = 0.05) -> str:
        """How many tests have ``q`` below ``alpha``, and on how many replicates."""
        sizes = {group: len(own) for group, own in self._effects.items()}
        return words.samples_found(self.table, self.settings, sizes, alpha)

    def summary(self) -> str:
        """The finding, and what to beware of."""
        return with_warnings([self.finding()], self.warnings)

    def methods(self) -> str:
        """A sentence for the methods section of a paper."""
        alone, by_subject = self.settings["group"] is None, self.settings["subject"] is not None
        kind = "coloc_samples.against_zero" if alone else "coloc_samples.between_groups"
        return Finding(kind, **self.settings, by_subject=by_subject)

    def plot_pair(self, a: Any, b: Any, *, ax: Axes | None = None) -> Axes:
        """Draw one pair's normalised H in every replicate, with a bar at each group's mean."""
        a, b, row = self._pairs.find(a, b)
        effects = {group: own[row].dropna().to_numpy() for group, own in self._effects.items()}
        return plots.draw_replicates(effects, a, b, ax)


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
        return self.table.iloc[ranking(self.table, self.settings["alternative"])]

    def finding(self, alpha: float = 0.05) -> str:
        """The strongest pair, and how many pairs have ``q`` below ``alpha``."""
        n = {"features": len(self._maps.features), "pixels": sum(len(p.hot) for p in self._parts)}
        said = words.pairs_found(self.table, self.settings, alpha, **n)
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
        counts = {"pairs": len(self.table), "sections": len(self._maps.sections)}
        return words.pairs_methods(self.settings, alpha=alpha, **counts)

    def matrix(self, column: str = "h_normalised") -> pd.DataFrame:
        """One numeric column of ``table`` as a features-by-features table, its diagonal empty."""
        numeric = self.table.drop(columns=["feature_a", "feature_b"]).select_dtypes("number")
        check_choice("column", column, numeric.columns)
        names = self._maps.features
        return pd.DataFrame(self._pairs.matrix(numeric[column]), names, names)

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
        check_count("min_size", min_size, 2)
        settings = modules.with_cut(self.settings, alpha, min_effect) | {"min_size": min_size}
        tests, pairs = self.table, self._pairs
        found = pairs.matrix((tests["q"] < 0.05) & (tests["h"] > 0))
        if settings["alternative"] == "less":
            found[:] = np.nan  # co-localization was not tested
        alike = modules.pattern_correlations(self._parts)
        groups, settings["z_cut"] = modules.find_groups(tests, pairs, alike, settings)
        table, scores = modules.score_groups(self._maps, self._parts, groups)
        overview = modules.overview(table, alike, found)
        correlations = pd.DataFrame(alike, pairs.features, pairs.features)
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
        order = modules.leaf_order(self.table, self._pairs, self._parts, self.settings)
        return plots.draw_heatmap(matrix.iloc[order, order], column, ax)

    def _shown(self) -> pd.DataFrame:
        return self.ranked()

    def _sample_test(self, group: str | None, subject: str | None) -> SampleTest:
        pairs = self._pairs
        effects = replicates.replicate_effects(self._maps, self._parts, pairs, group, subject)
        alternative = self.settings["alternative"] if group is None else "two-sided"
        table, name = replicates.t_tests(effects, pairs, alternative, self.table)
        settings = {"test": name, "alternative": alternative, "group": group, "subject": subject}
        warnings = replicates.hazards(effects, self.settings, self.warnings)
        return SampleTest(table, settings, warnings, pairs, effects)
