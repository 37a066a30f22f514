"""The result of a scan: its tables, its posteriors, and the questions that it answers."""

from __future__ import annotations

import os
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_alpha, check_count
from .._core.findings import Finding
from .._core.pixels import find_feature
from .._core.result import Result, with_warnings
from ._design.experiment import Experiment
from ._fit import FeatureFit
from ._present import hits, plots, words
from ._questions.draws import for_arviz
from ._questions.isotopes import find_isotopes
from ._questions.means import Measured
from ._questions.tables import Tables
from ._store.result import write_result
from ._store.scan import Scan

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_IN_HEATMAP = 30  # names that fit across a page
# What a notebook displays: every number that stands beside a fold change is on its scale.
_SHOWN = [
    "feature", "comparison", "fold_change", "fold_change_lower", "fold_change_upper", "log2_fc",
    "ratio_of_means", "p", "q", "status",
]  # fmt: skip


class FoldChange(Result):
    """What `~msibook.fold_change` returns.

    Attributes
    ----------
    table : DataFrame
        A row for each ``feature`` and ``term``, with these columns:

        - ``fold_change``, and its 95% interval from ``fold_change_lower`` to ``fold_change_upper``.
          It is a ratio of mean intensities. The published variant, and results stored by earlier
          versions, may hold a ratio of geometric means: ``settings["ratio"]`` says which.
        - ``log2_fc``, the same in doublings.
        - ``log_fc`` and ``sd``, the posterior mean and sd of its natural log, and that log's 95%
          interval from ``lower`` to ``upper``.
        - ``ratio_of_means``, the plain ratio of the two groups' mean intensities over their pixels,
          zeros included and adjusted for nothing. A term that compares no two groups has none.
        - ``p``, twice the posterior probability of the other sign, and ``q``, its
          Benjamini-Hochberg adjustment over the features, within a term.
        - ``ess`` and ``r_hat``, which describe the draws of `posterior`.
        - ``status``: ``"ok"``; ``"bound only"`` if a condition has nothing but zeros, or a few
          stray pixels, so that the sign holds but the size is the prior's; or, with no p-value,
          ``"constant"``, ``"nearly all zero"``, ``"too many missing"`` or ``"not converged"``. A
          feature needs five positive pixels, in two ROIs.
        - With ``adjust``, ``removed``: what it took from ``log_fc``.
    comparisons : dict
        Each term in words, such as ``"tumour against margin"``.
    details : DataFrame
        A row for each feature (and class, with ``process_by``): its share of ``zeros``, count of
        ``missing`` pixels, variogram ``range``, ``structure``, ``kernel_sd``, whether the sampler
        was ``retried``, and the ``approximations`` made, in words. With learned zeros, a pixel of
        intensity ``y`` has a signal with chance ``c * Phi(a + b * log(y / limit))``. Those are
        ``detection_ceiling``, ``detection_a``, ``detection_b`` and, for a typical pixel,
        ``detection_limit``. ``detection_log_b_sd`` is the posterior sd of ``log(b)``. With
        ``adjust``, ``variance_removed`` is the share of its variance between ROIs that went.
        ``zeros_as`` is the model of zeros that the feature got, and ``unequal_limits`` says whether
        its detection limit differs between parts of the study.
    adjustment : DataFrame or None
        Whether what ``adjust`` removed differs between conditions. For each ``component`` and
        ``term``: its ``fold_change``, ``fold_change_lower``, ``fold_change_upper`` and ``p``. The
        constant's fold change is the typical feature's. A factor's is the further change of a
        feature that follows it one sd more than the typical feature does.
    priors : DataFrame
        For each ``stratum`` whose prior was learned: the degrees of freedom ``df`` that a feature
        borrows from the others, and the share of ``unusual`` features, which have other priors.
    zeros : str
        How the zeros were read, in one sentence. It is empty if there were none.
    settings : dict
        The options, with the seed and the model for zeros that were used.
    """

    def __init__(self, scan: Scan, experiment: Experiment | Finding) -> None:
        """``experiment`` has the pixels, or says why the result lacks them."""
        self._scan, self._experiment = scan, experiment
        self._tables = tables = Tables(scan, no_design=experiment)
        self.table, self.details = tables.main, tables.details
        self.adjustment, self.priors = tables.adjustment, tables.priors
        self.comparisons = {name: words.comparison(tables, name) for name in tables.terms}
        self.zeros, self.settings = words.zeros(tables), scan.options.as_dict()

    def _shown(self) -> pd.DataFrame:
        return self.table.assign(comparison=self.table["term"].map(self.comparisons))[_SHOWN]

    def summary(self, *, alpha: float = 0.05) -> str:
        """The result in a few sentences, counting features with ``q`` below ``alpha``.

        It ends with the `warnings`.
        """
        warnings = self.warnings(alpha=alpha)
        return with_warnings([" ".join(words.summary(self._tables, alpha))], warnings)

    def warnings(self, *, alpha: float = 0.05) -> list[Finding]:
        """Reasons not to trust the result, each with what to try.

        They say when most features move the same way, as they do in data that need normalising,
        and when a condition cannot be told from its slides.
        """
        check_alpha(alpha)
        return list(words.warnings(self._tables, alpha))

    def pairwise(
        self, factor: str, *, by: str | None = None, beyond: float | None = None
    ) -> pd.DataFrame:
        """Every level of a factor against every other, with the columns of ``table``.

        If the factor is in an interaction, the comparison holds at the reference level (or 0) of
        the other covariates. ``q`` adjusts over all features and pairs together. With more than
        ten pairs in the formula, ``ess`` and ``r_hat`` are the worst of the coefficients'.

        Parameters
        ----------
        by : str, optional
            Another factor, with which the formula gives this one an interaction, as in
            ``"~ group * tissue"``. The pairs are then compared within each of its levels, which
            the extra column ``by`` names, and ``q`` adjusts within each level. ``ess`` and
            ``r_hat`` are the worst of the coefficients'.
        beyond : float, optional
            Test for more than this fold change, as `beyond` does.
        """
        return self._tables.pairwise(factor, by, beyond)

    def beyond(self, fold_change: float) -> pd.DataFrame:
        """``table``, with ``p`` and ``q`` for a change of more than ``fold_change`` either way.

        This is the test of limma's ``treat``. Keeping the rows whose estimate passes a threshold
        is no such test: it holds no false discovery rate for changes above the threshold.
        """
        return self._tables.beyond(fold_change)

    def test(self, term: str) -> pd.DataFrame:
        """One p-value a feature for a whole factor, such as "group", or for "group:tissue".

        It tests all the coefficients that involve the term. With ``"~ group * tissue"``, "group"
        thus asks whether the groups differ in any tissue, and "group:tissue" whether they differ
        by more in one tissue than in another. Neither depends on the reference levels.

        Returns
        -------
        DataFrame
            ``feature``, ``term``, the Wald statistic ``F``, the number of coefficients ``df``,
            ``p``, its Benjamini-Hochberg adjustment ``q``, and ``status``.
        """
        return self._tables.test(term)

    def posterior(self, feature: Any = None) -> Any:
        """A feature's draws for ArviZ: an ``InferenceData``, or from ArviZ 1 a ``DataTree``.

        It holds ``log_fc`` by term, the ``intercept``, and whichever of ``slide_sd``,
        ``subject_sd``, ``response_sd``, ``roi_sd`` and ``slope_sd`` the design has. Subjects'
        slopes on a covariate such as time have ``time_slope_sd``, for one sd of it within subjects.
        Where conditions have variances of their own, each has a name such as
        ``roi_sd_group_tumour``. A joint model of the pixels adds ``error_sd`` and ``process_sd`` by
        ROI and, if two-part, ``presence_log_odds`` and ``subject_correlation``. The default model's
        draws are independent, so its two chains are only halves of one sample.

        A model that was sampled has the detection curve's parameters, and the group
        ``sample_stats``, whose ``diverging`` marks the divergent draws. With ``engine="pymc"``
        there is also the group ``log_likelihood``, whose ``pixel`` counts the data's rows from 0.
        """
        return for_arviz(self._scan.outcomes[self._number(feature)], self._scan.labels)

    def fit(self, feature: Any = None) -> FeatureFit:
        """One feature in detail: its variogram, sites, detection curve, surface and checks.

        These describe the pixels as they were measured, with no adjustment.
        """
        number = self._number(feature)
        return FeatureFit(self._scan, self._pixels.experiment, number)

    def plot_forest(
        self,
        term: str | None = None,
        *,
        features: Any = None,
        table: pd.DataFrame | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw fold changes with their intervals, by default of the 20 with the smallest p.

        ``term`` and ``table`` are as in `plot_volcano`.
        """
        rows, title = self._tested(term, table)
        if features is None:
            rows = rows.nsmallest(20, "p").sort_values("log_fc", ascending=False)
        else:
            names = [self._scan.labels.features[number] for number in self._numbers(features)]
            rows = rows.set_index("feature").reindex(names).reset_index()
        return plots.forest(rows, title, ax)

    def plot_volcano(
        self,
        term: str | None = None,
        *,
        alpha: float = 0.05,
        labels: int = 0,
        table: pd.DataFrame | None = None,
        ax: Axes | None = None,
    ) -> Axes:
        """Draw p against fold change, marking the features with ``q`` below ``alpha``.

        Parameters
        ----------
        term : str, optional
            A key of ``comparisons``; by default the first term of the table.
        labels : int
            How many of the marked features to name, from the smallest p.
        table : DataFrame, optional
            A table from `beyond` or `pairwise`, whose ``p`` and ``q`` are then used.
        """
        check_alpha(alpha)
        check_count("labels", labels, 0, most=20)
        return plots.volcano(*self._tested(term, table), alpha, ax, labels)

    def plot_p_values(
        self, term: str | None = None, *, table: pd.DataFrame | None = None, ax: Axes | None = None
    ) -> Axes:
        """Draw a histogram of p. The dashed line is its height if no feature differs.

        ``term`` and ``table`` are as in `plot_volcano`.
        """
        return plots.p_values(*self._tested(term, table), ax)

    def plot_hit(
        self, feature: Any = None, term: str | None = None, *, table: pd.DataFrame | None = None
    ) -> Figure:
        """Draw a feature's image in every section, on one colour scale, with `plot_subjects`.

        The images are as measured, with no adjustment. Where a section holds several conditions,
        the two that are compared are outlined. ``term`` and ``table`` are as in `plot_volcano`.
        """
        (rows, comparison), number = self._tested(term, table), self._number(feature)
        name, term = self._scan.labels.features[number], self._term(term, table)
        estimates = map(words.estimate, rows[rows["feature"] == name].to_dict("records"))
        title = hits.title(name, comparison, next(estimates, None))
        return hits.hit(self._pixels, number, self._tables.terms[term], title)

    def plot_subjects(
        self, feature: Any = None, term: str | None = None, *, ax: Axes | None = None
    ) -> Axes:
        """Draw each subject's mean intensity in the conditions that a term compares.

        Lines join a subject's dots. The means include zeros, and are divided by whatever
        ``adjust`` removed. The axis is logarithmic, so a mean of zero is an open triangle below the
        rest. For a number that varies within a subject, each third of its pixels has a dot.
        """
        number, own = self._number(feature), self._tables.terms[self._term(term, None)]
        return hits.subjects(self._pixels, number, own, ax)

    def plot_heatmap(self, features: Any = None) -> Axes:
        """Draw up to 30 features' mean intensities in every ROI, grouped by condition.

        By default they are those with the smallest p for the first term. Each is divided by
        whatever ``adjust`` removed, and by its geometric mean over the rows. A ROI that holds
        several conditions has a row in each. Grey means no signal, and blank not measured.
        """
        if features is None:
            rows = self._tested(None, None)[0].nsmallest(_MOST_IN_HEATMAP, "p")
            features = rows.sort_values("log_fc")["feature"]
        numbers = self._numbers(features)
        if not 0 < len(numbers) <= _MOST_IN_HEATMAP:
            raise InputError.of("fold_change.heat_map", most=_MOST_IN_HEATMAP, count=len(numbers))
        return plots.heatmap(self._pixels.roi_means(numbers), self._scan.labels.rois)

    def isotopes(self) -> pd.DataFrame:
        """The features that seem to be carbon-13 peaks of another, and so are no separate finding.

        Features must be named by m/z, and are taken as singly charged. Such a peak lies 1.0034 or
        2.0067 above a lighter one, and is no higher than carbon-13 can make it. In blocks of 3 by
        3 pixels, the two images correlate at 0.7 or more. Within ROIs they correlate at 0.4 or
        more, and better than the peak does with 90% of the other features. A faint isotope peak
        can be missed.

        Returns
        -------
        DataFrame
            ``feature``; its ``parent``; the ``isotope``, such as "M+1"; ``error_ppm``, its distance
            from the expected m/z; ``height``, its mean intensity over the parent's; and the
            ``correlation`` with the lighter peak.
        """
        return find_isotopes(self._pixels.experiment)

    def methods(
        self,
        *,
        alpha: float = 0.05,
        by: str | None = None,
        beyond: float | None = None,
        test: str | Sequence[str] = (),
    ) -> str:
        """A methods paragraph for a paper.

        Give what you passed to `pairwise`, `beyond` and `test` as ``by``, ``beyond`` and ``test``.
        """
        check_alpha(alpha)
        question = words.Question(alpha, by, beyond, [test] if isinstance(test, str) else test)
        return " ".join(words.methods(self._tables, question))

    def save(self, path: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write the tables, settings and draws to a ZIP file, for `load_fold_change`."""
        path = Path(path).expanduser()
        if path.exists() and not overwrite:
            raise InputError.of("fold_change.exists", path=path)
        write_result(path, self._scan)

    @cached_property
    def _pixels(self) -> Measured:
        if isinstance(self._experiment, Finding):
            raise InputError(self._experiment)
        return Measured(self._experiment, self._scan.adjustment)

    def _number(self, feature: Any) -> int:
        """The place of a feature that has draws; None stands for the only feature."""
        names = self._scan.labels.features
        if feature is None and len(names) > 1:
            raise InputError.of("fold_change.which_feature", features=names)
        number = 0 if feature is None else names.index(find_feature(names, feature))
        name, outcome = names[number], self._scan.outcomes[number]
        if not outcome.draws:
            raise InputError.of("fold_change.not_fitted", feature=name, status=outcome.status)
        return number

    def _numbers(self, features: Any) -> list[int]:
        return [self._number(name) for name in ([features] if np.isscalar(features) else features)]

    def _term(self, term: str | None, table: pd.DataFrame | None) -> str:
        if table is None:
            terms = list(dict.fromkeys([self._scan.labels.terms[0], *self.comparisons]))
        elif isinstance(table, pd.DataFrame) and len(table) and "fold_change" in table:
            terms = list(table["term"].unique())
        else:
            raise InputError.of("fold_change.other_table")
        if term is not None and term not in terms:
            raise InputError.of("fold_change.no_term", term=term, terms=terms)
        return terms[0] if term is None else term

    def _tested(self, term: str | None, table: pd.DataFrame | None) -> tuple[pd.DataFrame, str]:
        """The features tested for a term, and the term in words."""
        term = self._term(term, table)
        if table is None:
            own = self._tables.terms[term]
            by = None if own.within is None else own.within.by
            table = self.pairwise(own.factor, by=by) if own.factor else self.table
        return table[table["term"] == term].dropna(subset="p"), self.comparisons[term]
