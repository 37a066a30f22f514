"""The steps of a scan. Each runs by blocks of features, skipping those in the checkpoint."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ..._core.errors import RunError
from ..._core.progress import progress
from .._design.experiment import Experiment
from .._design.study import Study
from .._fast.adjust import MOST_REFERENCES, Adjustment, learn_adjustment
from .._fast.regions.cells import Cells
from .._fast.regions.features import fit_block
from .._fast.regions.steepness import choose_pilot, learn_steepness
from .._fast.subjects.learn import learn_priors
from .._fast.subjects.posterior import fitted_shift, posteriors
from .._model.inputs import Feature
from .._shared.estimates import Outcome, RoiFit, evenly, feature_seed, stack
from .._shared.priors import WEAK_STEEPNESS, Steepness
from .._shared.strata import Learned, strata
from .._spatial.process import IonImage, build_image
from .._store.checkpoint import Checkpoint
from .._store.scan import Labels, Scan
from .workers import Task, Workers

_PROGRESS = {  # by the name that a step has in a checkpoint
    "pilot": "Learning detection",
    "survey": "Fitting ROIs",
    "reference": "Fitting the other features",
    "outcome": "Comparing",
}


class Steps:
    def __init__(self, experiment: Experiment, store: Checkpoint | None, workers: Workers) -> None:
        self.experiment, self.store, self.workers = experiment, store, workers
        self.study, self.options = experiment.study, experiment.study.options
        self.cells = Cells(self.study)

    def scan(self, references: Experiment) -> Scan:
        """``references`` has the features from which an adjustment is learned."""
        experiment, options, design = self.experiment, self.options, self.study.design
        steepness = self.learn_steepness()
        blocks = experiment.blocks(range(len(experiment.features)))
        roi_fits = compared = self.fit_rois("survey", experiment, blocks, steepness)
        adjustment = None
        if options.adjust is not None:
            adjustment = self.learn_adjustment(references, roi_fits, steepness)
            compared = adjustment.apply(roi_fits)
        summaries = [own.summaries for own in compared if own.summaries is not None]
        priors = learn_priors(design, stack(summaries)) if options.moderate and summaries else {}
        scan = Scan(
            options=options,
            labels=Labels.of(experiment),
            roi_fits=roi_fits,
            outcomes=self.compare(compared, priors, steepness),
            priors=priors,
            steepness=steepness,
            design=design,
            adjustment=adjustment,
            repeatable=options.method == "quadrature",
            method=options.method,
            levels=design.coding.levels,
        )
        return scan if self.store is None else self.store.conclude(scan)

    def learn_steepness(self) -> Steepness:
        experiment, pilot = self.experiment, choose_pilot(self.experiment)
        half = len(pilot) // 2  # in one block, they would leave all cores but one idle
        blocks = experiment.blocks(pilot[:half]) + experiment.blocks(pilot[half:])
        roi_fits = self.fit_rois("pilot", experiment, blocks, WEAK_STEEPNESS)
        curves = [own.details for own in roi_fits if "detection_b" in own.details]
        if not curves:
            return WEAK_STEEPNESS
        log_b = np.log([curve["detection_b"] for curve in curves])
        return learn_steepness(log_b, np.array([curve["detection_log_b_sd"] for curve in curves]))

    def fit_rois(
        self, step: str, experiment: Experiment, blocks: list[list[int]], steepness: Steepness
    ) -> list[RoiFit]:
        def arguments(block: list[int]) -> tuple:
            return self.study, self.cells, experiment.intensities(block), steepness

        return self._run(step, fit_block, blocks, arguments)

    def learn_adjustment(
        self, references: Experiment, roi_fits: list[RoiFit], steepness: Steepness
    ) -> Adjustment:
        numbers = evenly(len(references.features), MOST_REFERENCES).tolist()
        if references is self.experiment:
            theirs = [roi_fits[number] for number in numbers]
        else:
            theirs = self.fit_rois("reference", references, references.blocks(numbers), steepness)
        by_number = dict(zip(numbers, theirs, strict=True))
        return learn_adjustment(self.experiment, references, by_number, self.cells)

    def compare(
        self, roi_fits: list[RoiFit], priors: dict[str, Learned], steepness: Steepness
    ) -> list[Outcome]:
        """Each feature's posterior. This is the one step in which the engines differ."""
        experiment = self.experiment
        seeds = [feature_seed(self.options.seed, name) for name in experiment.features]
        usable = [k for k, own in enumerate(roi_fits) if own.status == "ok"]

        def summarised(block: list[int]) -> tuple:
            fits, own = [roi_fits[k] for k in block], [seeds[k] for k in block]
            return self.study.design, fits, priors, own, self.options.draws

        def joint(block: list[int]) -> tuple:
            (k,), intensities = block, experiment.intensities(block)[0]
            return self.study, seeds[k], intensities, roi_fits[k], priors, steepness

        if self.options.method == "quadrature":
            found = self._run("outcome", posteriors, experiment.blocks(usable), summarised)
        else:
            found = self._run("outcome", sample_feature, [[k] for k in usable], joint)
        outcomes = [Outcome(own.status) for own in roi_fits]
        for k, outcome in zip(usable, found, strict=True):
            if outcome.pixels is not None:
                outcome = replace(outcome, pixels=experiment.order[outcome.pixels])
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
        store = self.store
        results: list[Any] = [store.read(step, block) if store else None for block in blocks]
        if todo := [k for k, result in enumerate(results) if result is None]:
            calls = (Task(k, function, arguments(blocks[k])) for k in todo)
            finished = self.workers.run(calls, len(todo), sampling=function is sample_feature)
            try:
                for k, result in progress(finished, total=len(todo), label=_PROGRESS[step]):
                    results[k] = result
                    if store:
                        store.write(step, blocks[k], result)
            except RunError as error:
                if store is None:
                    raise RunError.of("scan_run.start_again", cause=error.finding) from error
                folder = store.folder
                raise RunError.of("scan_run.resume", cause=error.finding, folder=folder) from error
        return [one for result in results for one in result]


def sample_feature(
    study: Study,
    seed: list[int],
    intensities: np.ndarray,
    roi_fit: RoiFit,
    priors: dict[str, Learned],
    steepness: Steepness,
) -> list[Outcome]:
    """Step 2 by sampling the joint model of the pixels. Its block is one feature."""
    from .._model.engine import sample_model
    from .._model.sampler import NoStart

    try:
        image = build_image(study, intensities, roi_fit.details)
        return [sample_model(joint_feature(image, roi_fit, priors, steepness), seed).outcome]
    except (NoStart, np.linalg.LinAlgError):  # any other failure is not the feature's fault
        return [Outcome("not converged", True)]


def joint_feature(
    image: IonImage, roi_fit: RoiFit, priors: dict[str, Learned], steepness: Steepness
) -> Feature:
    """A feature as the PyMC model takes it."""
    study, summaries, doubt = image.study, roi_fit.summaries, roi_fit.doubt
    if summaries is None:  # the published variant
        return Feature(study, image, roi_fit, None, steepness)
    if doubt is not None:
        # From the part that the formula cannot fit, the data could tell the size of the whole
        # shift, and so dispel a doubt that they have nothing to say about.
        doubt = fitted_shift(study.design, summaries, priors, doubt)
    return Feature(study, image, roi_fit, strata(study.design, summaries, priors), steepness, doubt)
