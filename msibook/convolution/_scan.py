"""Fold changes for every feature of a study."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import joblib
import numpy as np

from .._errors import RunError
from .._progress import progress
from .._seed import choose_seed
from . import _steps
from ._adjust.adjustment import MOST_REFERENCES, Adjustment, check_references, learn_adjustment
from ._design.study import Source, read_source, with_every_feature
from ._options import check_options
from ._outcome import Outcome, one_thread
from ._regions.cells import Cells
from ._regions.priors import WEAK_STEEPNESS, Steepness, learn_steepness
from ._regions.survey import Survey, stack
from ._result import FoldChange
from ._running.checkpoint import Checkpoint
from ._running.execute import WorkersLost, check_workers, run_tasks
from ._subjects.learn import LEAST_FEATURES, learn_priors
from ._subjects.prior import Learned
from ._table import Labels

_PILOT_FEATURES = 40  # fitted first, to learn how steep detection curves tend to be
_PILOT_ZEROS = (0.02, 0.98)  # beyond these shares of zeros, a feature says little about that
_MOST_THREADS = 8  # by default; more would wait for the interpreter, each holding a block
_WORTH_PROCESSES = 8.0  # seconds of sampling; starting processes takes about half of this


def fold_change(
    data: Any,
    formula: str,
    *,
    roi: str | None = "roi",
    subject: str | None = "subject",
    features: Any = None,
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

    For pixel :math:`k` of ROI :math:`j` of subject :math:`i`,

    .. math:: \log y_{ijk} = x_{ijk}'\beta + b_i + r_j + \sum_m K_{km} u_{jm} + e_{ijk},

    where :math:`\beta` holds the log fold changes, :math:`b_i` and :math:`r_j` are the subject's
    and the ROI's random effects, the sum is a smooth spatial process that averages 0 over the
    ROI, and :math:`e` is noise. If subjects give several ROIs of one condition, those share a
    third random effect, the subject-by-condition interaction, whose sd is ``response_sd``.

    Parameters
    ----------
    data : AnnData or DataFrame
        Pixels with ``x``, ``y``, covariates and intensities (not logs). 0 is no signal; NaN is
        not measured. Float32 and sparse intensities are read in blocks, and never copied whole.
    formula : str
        Such as ``"~ tissue"`` or ``"~ tissue * sex + age"``. Covariates may vary between
        subjects, ROIs or pixels. A factor's first level, in sorted or categorical order, is the
        reference. Write ``C(dose)`` to treat numbers as levels.
    roi : str or None
        The column of ROI labels, which may repeat between subjects. With None, each connected
        patch of pixels is a ROI.
    subject : str or None
        The column of subjects. With None, every ROI is its own.
    features : list, optional
        Names or m/z values; all features by default. The others still help to find each pixel's
        detection limit.
    variant : {"hierarchical", "published"}
        The published model has no :math:`r_j`, and gives many false positives on real tissue.
    zeros : {"learned", "censored", "two-part"}, optional
        Learned, the default: a pixel has a signal with a chance that rises with its intensity,
        along a curve fitted to each feature, from a limit that may differ between pixels.
        Censored: a zero is an intensity below the feature's smallest positive value. This is the
        default with ``variant="published"``, ``exact=True`` or shared ``variances``, where
        ``"learned"`` takes the PyMC engine. Two-part: a zero is a true zero, and fold changes are
        ratios of overall means.
    engine : {"fast", "pymc"}
        PyMC samples the model as it is defined, in about a minute a feature. The fast engine
        approximates the default model for all features together, with no sampling.
    adjust : {"median", "factors"}, optional
        Remove from each ROI what many features share, which changes the question. With
        ``"median"`` it is whether a feature changes more than the median feature does. With
        ``"factors"`` it is whether a feature changes more than the patterns within ROIs predict
        from the others; a real change that follows those patterns is removed too. Both assume
        that most features do not change, and learn from the features in the data (5 or 20 at
        least), whichever are in ``features``.
    slide : str, optional
        A column whose groups each have their own detection limit.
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
    if store is not None:
        seed, zeros = store.defaults(seed, zeros)
    options = check_options(
        formula=formula, roi=roi, subject=subject, variant=variant, zeros=zeros, engine=engine,
        sites=sites, kernel_sd=kernel_sd, variances=variances, process_by=process_by, slide=slide,
        moderate=moderate, exact=exact, draws=draws, seed=choose_seed(seed), adjust=adjust,
    )  # fmt: skip
    with one_thread():
        source = read_source(data, features, options)
        reference = source
        if adjust is not None:
            reference = source if features is None else with_every_feature(data, source)
            check_references(adjust, len(reference.features))
        if store is not None:
            store.claim(source, reference)
        scan, adjustment = _Scan(source, store, executor, workers), None
        if store is not None and store.finished is not None:
            steepness, (surveys, outcomes) = WEAK_STEEPNESS, store.finished
            priors = scan.learn_priors(surveys)
        else:
            steepness = scan.learn_steepness()
            surveys = scan.survey("survey", source, list(range(len(source.features))), steepness)
            compared = surveys
            if adjust is not None:
                adjustment = scan.learn_adjustment(reference, surveys, steepness)
                compared = adjustment.apply(surveys)
            priors = scan.learn_priors(compared)
            outcomes = scan.posteriors(compared, priors, steepness)
    # A checkpoint of format 1 holds ROI estimates from which step 2 cannot be repeated.
    repeatable = options.method == "quadrature" and (store is None or store.finished is None)
    return FoldChange(
        options, Labels.of(source), surveys, outcomes, priors, steepness, source,
        design=source.study.design, repeatable=repeatable, adjustment=adjustment,
    )  # fmt: skip


class _Scan:
    """The steps of a scan. Each runs by blocks of features, skipping those in the checkpoint."""

    _LABELS = {
        "pilot": "Learning detection",
        "survey": "Fitting ROIs",
        "reference": "Fitting the other features",
        "outcome": "Comparing",
    }

    def __init__(
        self, source: Source, store: Checkpoint | None, executor: Any, workers: int | None
    ) -> None:
        self.source, self.study, self.options = source, source.study, source.study.options
        self.store, self.executor, self.workers = store, executor, workers
        self.cells, self.had_workers = Cells(source.study), False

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

        return self._run(step, _steps.survey_features, source.blocks(numbers), arguments)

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
        seconds = tasks * (0.1 + 5e-4 * len(self.study.roi))  # with the compiled density
        if self.options.method == "compiled" and seconds < _WORTH_PROCESSES:
            return 1
        return min(joblib.cpu_count(), tasks)
