"""The result of a scan: its tables, its posteriors, and the questions that it answers."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_alpha, check_positive
from .._core.findings import Finding
from .._core.numbers import listing
from .._core.pixels import find_feature, in_any_case
from .._core.result import Result
from .._core.stats import benjamini_hochberg
from ._design.coding import Comparison
from ._design.experiment import Experiment
from ._design.formula import Design
from ._fit import FeatureFit
from ._present.report import Reported
from ._present.summary import cautions, findings, how_zeros_were_read
from ._present.words import describe_terms
from ._questions import Posteriors
from ._store.result import write_result
from ._store.scan import Scan
from ._table import SHOWN, tabulate, tabulate_details


class FoldChange(Reported, Result):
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
        self._scan, options, labels, design = scan, scan.options, scan.labels, scan.design
        surveys, outcomes, priors, adjustment = (
            scan.roi_fits,
            scan.outcomes,
            scan.priors,
            scan.adjustment,
        )
        self._options, self._labels = options, labels
        self._source = None if isinstance(experiment, Finding) else experiment
        self._why_no_source = experiment if isinstance(experiment, Finding) else ""
        self._surveys, self._outcomes = surveys, outcomes
        self._priors, self._steepness = priors, scan.steepness
        self._design, self._repeatable, self._adjusted = design, scan.repeatable, adjustment
        self._within: dict[tuple[str, str], pd.DataFrame] = {}
        self._tables: dict[str, pd.DataFrame] = {}
        self.settings = options.as_dict()
        self.table = self._coefficients_or_pairs("")
        self.comparisons = describe_terms(labels, options.formula, design)
        self.details = tabulate_details(options, labels, surveys, outcomes)
        self.zeros = how_zeros_were_read(options, labels, self.details)
        rows = [(name, prior.df, prior.parts[1:, 0].sum()) for name, prior in priors.items()]
        self.priors = pd.DataFrame(rows, columns=["stratum", "df", "unusual"])
        self.adjustment = None
        if adjustment is not None:
            self.adjustment = adjustment.table(self._need_design())
            shares = adjustment.variance_removed(surveys)
            self.details["variance_removed"] = np.repeat(shares, len(labels.classes))

    def _shown(self) -> pd.DataFrame:
        return self.table.assign(comparison=self.table["term"].map(self.comparisons))[SHOWN]

    def summary(self, *, alpha: float = 0.05) -> str:
        """The result in a few sentences, counting features with ``q`` below ``alpha``.

        It ends with the `warnings`.
        """
        check_alpha(alpha)
        return " ".join([*findings(self, alpha), *cautions(self, alpha)])

    def warnings(self, *, alpha: float = 0.05) -> list[str]:
        """Reasons not to trust the result, each with what to try.

        They say when most features move the same way, as they do in data that need normalising,
        and when a condition cannot be told from its slides.
        """
        check_alpha(alpha)
        return cautions(self, alpha)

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
        if by is None:
            factor = self._factor(factor)
            table, families = self._coefficients_or_pairs(factor), None
        else:
            comparisons = self._need_design().coding.comparisons(factor, by)
            table = self._within_levels(comparisons)
            families = table["by"]
        if beyond is not None:
            contrasts = self._contrasts(factor) if by is None else _contrasts_of(comparisons)
            table = self._beyond(table, contrasts, beyond, "beyond")
        if families is None:
            return table.assign(q=benjamini_hochberg(table["p"]))
        return table.assign(q=table.groupby(families)["p"].transform(benjamini_hochberg))

    def beyond(self, fold_change: float) -> pd.DataFrame:
        """``table``, with ``p`` and ``q`` for a change of more than ``fold_change`` either way.

        This is the test of limma's ``treat``. Keeping the rows whose estimate passes a threshold
        is no such test: it holds no false discovery rate for changes above the threshold.
        """
        table = self._beyond(self.table, self._contrasts(""), fold_change, "fold_change")
        return table.assign(q=table.groupby("term")["p"].transform(benjamini_hochberg))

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
        return self._posteriors().test(*self._need_design().coding.tested(term))

    def _factor(self, name: str) -> str:
        known = [name for name in dict.fromkeys(self._labels.factors) if name]
        if (own := in_any_case(known, name)) is None:
            raise InputError(
                f"{name!r} is not a factor of the formula, which has {listing(known) or 'none'}."
            )
        return own

    def _need_design(self) -> Design:
        if self._design is None:  # formats 1 and 2 do not hold it
            raise InputError(self._why_no_source)
        return self._design

    def _interactions(self) -> list[tuple[str, str]]:
        return [] if self._design is None else self._design.coding.interactions()

    def _posteriors(self) -> Posteriors:
        surveys = self._adjusted.apply(self._surveys) if self._adjusted else self._surveys
        design = self._design if self._repeatable else None
        return Posteriors(self._labels.features, surveys, self._outcomes, self._priors, design)

    def _contrasts(self, factor: str) -> np.ndarray:
        """Of the formula's coefficients, for a factor's pairs, or for "" the coefficients."""
        size = 1 + self._labels.factors.count("")
        if not factor:
            return np.eye(size)[1:]
        design = self._need_design()
        pairs = design.contrasts[np.array(design.factors) == factor]
        return pairs @ np.linalg.inv(design.contrasts[:size])

    def _coefficients_or_pairs(self, factor: str) -> pd.DataFrame:
        if factor not in self._tables:
            outcomes, places = (
                self._outcomes,
                np.flatnonzero(np.equal(self._labels.factors, factor)),
            )
            if any(o.statistics is not None and len(o.statistics) <= places[-1] for o in outcomes):
                outcomes = self._posteriors().with_pairs(places, self._contrasts(factor))
            table = tabulate(self._labels, self._surveys, outcomes, factor)
            if self._adjusted:
                table = self._with_removed(table, self._contrasts(factor))
            self._tables[factor] = table
        return self._tables[factor].copy()

    def _within_levels(self, comparisons: list[Comparison]) -> pd.DataFrame:
        factor, by = key = comparisons[0].factor, comparisons[0].by
        if key not in self._within:
            plain = self._need_design().coding.partners(factor) == {by}
            table = self._posteriors().within_levels(comparisons, plain)
            self._within[key] = self._with_removed(table, _contrasts_of(comparisons))
        return self._within[key]

    def _with_removed(self, table: pd.DataFrame, contrasts: np.ndarray) -> pd.DataFrame:
        if self._adjusted is None:
            return table
        shared = self._adjusted.effects(self._need_design(), contrasts)[..., 0]
        removed = (self._adjusted.loadings @ shared).ravel()
        return table.assign(removed=np.where(table["log_fc"].isna(), np.nan, removed))

    def _beyond(
        self, table: pd.DataFrame, contrasts: np.ndarray, fold_change: float, name: str
    ) -> pd.DataFrame:
        check_positive(name, fold_change)
        if fold_change < 1:
            raise InputError(
                f"{name} must be at least 1, and counts both ways: for a change of {fold_change:g}"
                f" or less, give {1 / fold_change:.3g}."
            )
        # With draws, the two p-values come by different routes; this one cannot be the smaller.
        return table.assign(
            p=np.maximum(table["p"], self._posteriors().p_beyond(contrasts, fold_change))
        )

    def _removed(self, feature: Any) -> np.ndarray:
        """The log amount that the adjustment took from each of the study's pixels."""
        study = self._need_source().study
        if self._adjusted is None:
            return np.zeros(len(study.roi))
        removed = self._adjusted.removed(self._number(feature))[study.roi]
        return removed[:, 0] + np.vecdot(study.within, removed[:, 1:])

    def _sides(self, term: str) -> tuple[np.ndarray, np.ndarray] | None:
        """Which of the study's pixels are in a term's numerator, and in its denominator."""
        study = self._need_source().study
        if term in study.design.terms:
            place = study.design.terms.index(term)
            above, below = study.groups.above[place], study.groups.below[place]
        else:
            comparison = self._comparison(term)
            above, below = comparison.above, comparison.below
        return (above[study.groups.code], below[study.groups.code]) if above.any() else None

    def _comparison(self, term: str) -> Comparison:
        for pair in self._interactions():
            for comparison in self._need_design().coding.comparisons(*pair):
                if comparison.term == term:
                    return comparison
        raise InputError(f"There is no term {term!r}. The terms are {listing(self.comparisons)}.")

    def _need_source(self) -> Experiment:
        if self._source is None:
            raise InputError(self._why_no_source)
        return self._source

    def _number(self, feature: Any) -> int:
        """The place of a feature that has draws; None stands for the only feature."""
        names = self._labels.features
        if feature is None and len(names) > 1:
            raise InputError(f"Name a feature: {listing(names)}.")
        number = 0 if feature is None else names.index(find_feature(names, feature))
        if not self._outcomes[number].draws:
            status = self._outcomes[number].status
            raise InputError(f"Feature {str(names[number])!r} was not fitted: it is {status!r}.")
        return number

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
        import xarray

        from ._model.sampler import arviz

        labels, outcome = self._labels, self._outcomes[self._number(feature)]
        draws = outcome.draws
        variables = {}
        for name, values in draws.items():
            last = "term" if name in ("log_fc", "presence_log_odds") else "roi"
            variables[name] = ("chain", "draw", last)[: values.ndim], values.astype(float)
        chains, length = draws["intercept"].shape
        terms = labels.terms[: labels.factors.count("")]
        coords = {"chain": range(chains), "draw": range(length), "term": terms, "roi": labels.rois}
        groups = {"posterior": xarray.Dataset(variables, coords)}
        axes = {"chain": range(chains), "draw": range(length)}
        if outcome.sample_stats:
            stats = {name: (list(axes), values) for name, values in outcome.sample_stats.items()}
            groups["sample_stats"] = xarray.Dataset(stats, axes)
        if outcome.log_likelihood is not None and outcome.pixels is not None:
            order = np.argsort(outcome.pixels)
            pointwise = [*axes, "pixel"], outcome.log_likelihood[..., order].astype(float)
            groups["log_likelihood"] = xarray.Dataset(
                {"intensity": pointwise}, axes | {"pixel": outcome.pixels[order]}
            )
        if arviz.__version__.startswith("0."):
            return arviz.InferenceData(**groups)
        return xarray.DataTree.from_dict(groups)

    def fit(self, feature: Any = None) -> FeatureFit:
        """One feature in detail: its variogram, sites, detection curve, surface and checks.

        These describe the pixels as they were measured, with no adjustment.
        """
        number, source = self._number(feature), self._need_source()
        survey = self._surveys[number]
        priors = {} if self._adjusted else self._priors  # which would be too narrow for these
        return FeatureFit(source, number, survey, priors, self._steepness)

    def _rows(self, term: str | None) -> tuple[pd.DataFrame, str]:
        """The features tested for a term, and the term in words."""
        terms = self._labels.terms
        term = terms[0] if term is None else term
        if term in terms:
            factor = self._labels.factors[terms.index(term)]
            table = self.pairwise(factor) if factor else self.table
        else:
            comparison = self._comparison(term)
            table = self.pairwise(comparison.factor, by=comparison.by)
        return table[table["term"] == term].dropna(subset="p"), self.comparisons[term]

    def save(self, path: str | os.PathLike, *, overwrite: bool = False) -> None:
        """Write the tables, settings and draws to a ZIP file, for `load_fold_change`."""
        path = Path(path).expanduser()
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists. Choose another name, or give overwrite=True.")
        write_result(path, self._scan)


def _contrasts_of(comparisons: list[Comparison]) -> np.ndarray:
    return np.array([comparison.contrast for comparison in comparisons])
