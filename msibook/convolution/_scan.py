"""Fold changes for every feature of a study."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import joblib
import numpy as np

from .._core.errors import RunError
from .._core.intensities import Intensities
from .._core.logs import refuse_logs
from .._core.pixels import every_feature
from .._core.progress import progress
from .._core.seed import choose_seed
from . import _steps
from ._design.study import Source, read_source, with_every_feature
from ._execute import WorkersLost, check_workers, run_tasks
from ._fast.adjust.adjustment import MOST_REFERENCES, Adjustment, check_references, learn_adjustment
from ._fast.regions.cells import Cells
from ._fast.regions.priors import WEAK_STEEPNESS, Steepness, learn_steepness
from ._fast.regions.survey import Survey, stack
from ._fast.subjects.learn import LEAST_FEATURES, learn_priors
from ._fast.subjects.prior import Learned
from ._input import prepare, read_again, with_slide
from ._options import check_options
from ._outcome import Outcome, one_thread
from ._result import FoldChange
from ._store.checkpoint import Checkpoint
from ._store.older import OlderCheckpoint, as_it_was_fitted
from ._store.store import VERSION
from ._table import Labels

_PILOT_FEATURES = 40  # fitted first, to learn how steep detection curves tend to be
_PILOT_ZEROS = (0.02, 0.98)  # beyond these shares of zeros, a feature says little about that
_MOST_THREADS = 8  # by default; more would wait for the interpreter, each holding a block
_FEATURES_A_PROCESS = 3  # at least, since each process must first compile the model


def fold_change(
    data: Any,
    formula: str,
    *,
    roi: str | None = "roi",
    subject: str | None = "subject",
    features: Any = None,
    reference: Any = None,
    layer: str | None = None,
    variant: str = "hierarchical",
    zeros: str | None = None,
    engine: str = "fast",
    adjust: str | None = None,
    slide: str | None = None,
    sites: Any = None,
    kernel_sd: float | None = None,
    process_by: str | None = None,
    variances: str | tuple[str, str] = "roi",
    moderate: bool = True,
    exact: bool = False,
    draws: int = 500,
    seed: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike | None = None,
) -> FoldChange:
    r"""Estimate how much each feature differs between conditions, by process convolution.

    A fold change is a ratio of mean intensities. For pixel :math:`k` of ROI :math:`j` of subject
    :math:`i`,

    .. math:: \log y_{ijk} = \mu_{ij} + \sum_m K_{km} u_{jm} + e_{ijk},

    where the sum is a smooth spatial process and :math:`e` is noise. A ROI's value is its mean
    intensity, with each zero counted as what this fitted surface says that it hides, up to the
    detection limit. So a bright patch counts as it would in an extract of the tissue. The logs of
    those values are compared in a mixed model, whose coefficients are the log fold changes.
    It has the variation that the design has: between subjects, between slides and
    between ROIs, with a variance for each condition, and a random slope for a numeric covariate
    that varies within subjects. If subjects give several ROIs of one condition, those share the
    subject-by-condition interaction, whose sd is ``response_sd``.

    Parameters
    ----------
    data : AnnData or DataFrame
        Pixels with ``x``, ``y``, covariates and intensities or counts, normalised or not. 0 is no
        signal. NaN is not measured, unless the data have blanks in place of zeros. Pixels with no
        signal in any feature are left out and counted. The ``log1p`` that an AnnData declares in
        ``uns`` is undone, and other values that are plainly logarithms are refused. Intensities
        are read in blocks, and never copied whole.
    formula : str
        Such as ``"~ tissue"`` or ``"~ tissue * sex + age"``. Covariates may vary between
        subjects, ROIs or pixels. Write ``C(dose)`` to treat numbers as levels.
    roi : str or None
        The column of ROI labels, which may repeat between subjects. With None, each connected
        patch of pixels is a ROI.
    subject : str or None
        The column of subjects. With None, every ROI is its own.
    features : list, optional
        Names or m/z values; all features by default. The others still help to find each pixel's
        detection limit.
    reference : str or dict, optional
        The level with which the others are compared, such as ``"control"``, or one for each of
        several columns, as in ``{"tissue": "stroma", "dose": 0}``. Such a column is a factor even
        if it holds numbers. By default a factor's first level, in sorted or categorical order.
    layer : str, optional
        The layer of an AnnData that holds the intensities. By default ``X``.
    variant : {"hierarchical", "published"}
        The published model compares geometric means and has no random effect for the ROI. It
        gives many false positives on real tissue.
    zeros : {"learned", "censored", "two-part"}, optional
        Learned, the default, needs no choice: a zero may be a signal below a detection limit that
        differs by feature and run, a value that went unrecorded, a part of a ROI that lacks the
        feature, or a count of 0. What it adds to a mean is bounded by the limit, and the summary
        says how zeros were read. Censored, the default with ``variant="published"``: a zero is an
        intensity below the feature's smallest positive value. Two-part: a zero is a true zero.
    engine : {"fast", "pymc"}
        PyMC defines the model and samples it, a feature at a time. The fast engine approximates
        the default model for all features together, with no sampling. The published variant,
        ``exact=True`` and shared ``variances`` always go through PyMC.
    adjust : {"median", "factors"}, optional
        Remove from each ROI what many features share, which changes the question. With
        ``"median"`` it is whether a feature changes more than the median feature does. With
        ``"factors"`` it is whether a feature changes more than the patterns within ROIs predict
        from the others; a real change that follows those patterns is removed too. Both assume
        that most features do not change, and learn from the features in the data (5 or 20 at
        least), whichever are in ``features``.
    slide : str, optional
        The column of slides or runs, each with a random effect and its own detection limit. By
        default a column named ``slide``, in any letter case, except in the published variant.
    sites : str or array, optional
        A structure's name (see `~msibook.convolution.support_sites`), ``"none"``, or x and y of
        sites in the pixels' coordinates. By default chosen for each feature.
    kernel_sd : float, optional
        In pixels. By default from each feature's variogram.
    process_by : str, optional
        A column whose classes each have their own process: range, sites and sd.
    variances : {"roi", "subject", "overall"}, or a pair of them
        Who shares an error sd and who shares a process sd. Other than ``"roi"``, needs the joint
        model of all pixels.
    moderate : bool
        With 20 or more features, learn from them all the priors for the variances between ROIs
        and for the steepness of the detection curves. Hierarchical variant only.
    exact : bool
        Sample the joint model of all pixels, in whole ROIs with as many sites as the variogram
        asks for. By default the hierarchical variant fits each ROI first, with at most 200 sites,
        and the published variant cuts wide ROIs into tiles.
    draws : int
        Kept in each of two chains. The default model's estimates do not depend on them.
    seed : int, optional
        With a seed, the result is the same for any workers.
    workers : int, optional
        Cores to use. By default as many as the analysis can gain from.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Run the blocks of features there instead.
    checkpoint : path, optional
        A folder in which each finished block is saved. Repeat the call to resume.

    Returns
    -------
    ~msibook.convolution.FoldChange

    Examples
    --------
    >>> import msibook as mb
    >>> pixels = mb.convolution.simulate_study(fold_change=2, seed=1)
    >>> row = mb.fold_change(pixels, "~ tissue", seed=1).table.iloc[0]
    >>> row["term"], bool(row["lower"] < 0.693 < row["upper"])
    ('tissue[T.tumour]', True)
    """
    check_workers(executor, workers)
    store = None if checkpoint is None else Checkpoint(checkpoint)
    older = None
    if store is not None and store.manifest is not None:
        seed = store.manifest["settings"]["seed"] if seed is None else seed
        if store.manifest["version"] < VERSION:
            older = OlderCheckpoint(store.folder, store.manifest)
            zeros = older.default_zeros() if zeros is None else zeros
    options = check_options(
        formula=formula, roi=roi, subject=subject, variant=variant, zeros=zeros, engine=engine,
        sites=sites, kernel_sd=kernel_sd, variances=variances, process_by=process_by, slide=slide,
        moderate=moderate, exact=exact, draws=draws, seed=choose_seed(seed), adjust=adjust,
        reference=reference, layer=layer,
    )  # fmt: skip
    with one_thread():
        if older is not None:
            older.check_settings(options)
            pixels, source = read_again(data, features, older.options, older.digest)
            source = as_it_was_fitted(source)
            older.open(source)
            if older.finished:
                others = _others(pixels, features, source)
                return _Scan(source, older, executor, workers).result(others)
            store = older.successor()
        pixels = prepare(data, options)
        source = read_source(pixels, features, with_slide(pixels, options))
        refuse_logs(source.values if features is None else _widest(pixels, source))
        others = _others(pixels, features, source)
        if store is not None:
            store.claim(source, others)
        return _Scan(source, store, executor, workers).result(others)


def _widest(data: Any, source: Source) -> Intensities:
    """The more features there are, the surer it is whether they are logarithms."""
    return max(source.values, every_feature(data, source.covariates), key=lambda own: own.shape[1])


def _others(data: Any, features: Any, source: Source) -> Source:
    """The features from which an adjustment is learned."""
    if (adjust := source.study.options.adjust) is None:
        return source
    others = source if features is None else with_every_feature(data, source)
    check_references(adjust, len(others.features))
    return others


class _Scan:
    """The steps of a scan. Each runs by blocks of features, skipping those in the checkpoint."""

    _LABELS = {
        "pilot": "Learning detection",
        "survey": "Fitting ROIs",
        "reference": "Fitting the other features",
        "outcome": "Comparing",
    }

    def __init__(
        self,
        source: Source,
        store: Checkpoint | OlderCheckpoint | None,
        executor: Any,
        workers: int | None,
    ) -> None:
        self.source, self.study, self.options = source, source.study, source.study.options
        self.store, self.executor, self.workers = store, executor, workers
        self.cells, self.had_workers = Cells(source.study), False

    def result(self, others: Source) -> FoldChange:
        """``others`` has the features from which an adjustment is learned."""
        source, options, adjustment = self.source, self.options, None
        steepness = self.learn_steepness()
        surveys = self.survey("survey", source, list(range(len(source.features))), steepness)
        compared = surveys
        if options.adjust is not None:
            adjustment = self.learn_adjustment(others, surveys, steepness)
            compared = adjustment.apply(surveys)
        priors = self.learn_priors(compared)
        outcomes = self.posteriors(compared, priors, steepness)
        # An older checkpoint lacks its priors, so further questions are put to its stored draws.
        repeatable = options.method == "quadrature" and not isinstance(self.store, OlderCheckpoint)
        return FoldChange(
            options, Labels.of(source), surveys, outcomes, priors, steepness, source,
            design=self.study.design, repeatable=repeatable, adjustment=adjustment,
        )  # fmt: skip

    def learn_steepness(self) -> Steepness:
        options, zeros = self.options, self.source.zeros
        telling = np.flatnonzero((_PILOT_ZEROS[0] <= zeros) & (zeros <= _PILOT_ZEROS[1]))
        wanted = self.study.model_of_zeros == "learned" and options.moderate
        if not wanted or options.published or len(telling) < LEAST_FEATURES:
            return WEAK_STEEPNESS
        telling = telling[np.argsort(zeros[telling], kind="stable")]
        even = np.linspace(0, len(telling) - 1, min(len(telling), _PILOT_FEATURES)).astype(int)
        surveys = self.survey("pilot", self.source, sorted(telling[even].tolist()), WEAK_STEEPNESS)
        fitted = [survey.details for survey in surveys if "detection_b" in survey.details]
        if not fitted:
            return WEAK_STEEPNESS
        log_b = np.log([details["detection_b"] for details in fitted])
        return learn_steepness(log_b, np.array([d["detection_log_b_sd"] for d in fitted]))

    def survey(
        self, step: str, source: Source, numbers: list[int], steepness: Steepness
    ) -> list[Survey]:
        def arguments(block: list[int]) -> tuple:
            return self.study, self.cells, source.intensities(block), steepness

        blocks = source.blocks(numbers)
        if step == "pilot":  # too few features for two blocks would leave all cores but one idle
            half = len(numbers) // 2
            blocks = source.blocks(numbers[:half]) + source.blocks(numbers[half:])
        return self._run(step, _steps.survey_features, blocks, arguments)

    def learn_adjustment(
        self, reference: Source, surveys: list[Survey], steepness: Steepness
    ) -> Adjustment:
        count = len(reference.features)
        numbers = np.linspace(0, count - 1, min(count, MOST_REFERENCES)).astype(int).tolist()
        if reference is self.source:
            theirs = [surveys[number] for number in numbers]
        else:
            theirs = self.survey("reference", reference, numbers, steepness)
        by_number = dict(zip(numbers, theirs, strict=True))
        return learn_adjustment(self.source, reference, by_number, self.cells)

    def learn_priors(self, surveys: list[Survey]) -> dict[str, Learned]:
        summaries = [survey.summaries for survey in surveys if survey.summaries is not None]
        if not (self.options.moderate and summaries):
            return {}
        return learn_priors(self.study.design, stack(summaries))

    def posteriors(
        self, surveys: list[Survey], priors: dict[str, Learned], steepness: Steepness
    ) -> list[Outcome]:
        source, names = self.source, self.source.features
        usable = [k for k, survey in enumerate(surveys) if survey.status == "ok"]

        def summarised(block: list[int]) -> tuple:
            own = [names[k] for k in block], [surveys[k] for k in block]
            return self.study.design, self.options, *own, priors

        def joint(block: list[int]) -> tuple:
            (k,), intensities = block, source.intensities(block)[0]
            return self.study, names[k], intensities, surveys[k], priors, steepness

        if self.options.method == "quadrature":
            found = self._run(
                "outcome", _steps.integrate_features, source.blocks(usable), summarised
            )
        else:
            found = self._run("outcome", _steps.sample_feature, [[k] for k in usable], joint)
        outcomes = [Outcome(survey.status) for survey in surveys]
        for k, outcome in zip(usable, found, strict=True):
            if outcome.pixels is not None:
                outcome = replace(outcome, pixels=source.order[outcome.pixels])
            outcomes[k] = outcome
        return outcomes

    def _run(
        self,
        step: str,
        function: Callable[..., list],
        blocks: list[list[int]],
        arguments: Callable[[list[int]], tuple],
    ) -> list:
        """One result for each feature of the blocks, in their order."""
        store, sampling = self.store, function is _steps.sample_feature
        results: list[Any] = [store.read(step, block) if store else None for block in blocks]
        todo = [k for k, result in enumerate(results) if result is None]
        if todo:
            tasks = ((k, arguments(blocks[k])) for k in todo)
            workers = self.workers or self._default_workers(len(todo), sampling)
            finished = run_tasks(
                function,
                tasks,
                self.executor,
                workers,
                threads=not sampling,
                had_workers=self.had_workers,
            )
            try:
                for k, result in progress(finished, total=len(todo), label=self._LABELS[step]):
                    results[k] = result
                    if store:
                        store.write(step, blocks[k], result)
            except WorkersLost as error:
                raise RunError(f"{error} {self._how_to_resume()}") from error
            self.had_workers = True
        return [one for result in results for one in result]

    def _how_to_resume(self) -> str:
        if self.store is None:
            return "Run the analysis again; with checkpoint= it could resume after such a loss."
        return (
            f"The finished features are in {self.store.folder}. To resume, repeat the call with "
            "that checkpoint, on these or any other workers."
        )

    def _default_workers(self, tasks: int, sampling: bool) -> int:
        if not sampling:
            return min(joblib.cpu_count(), tasks, _MOST_THREADS)
        return min(joblib.cpu_count(), max(tasks // _FEATURES_A_PROCESS, 1))
