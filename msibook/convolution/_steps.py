"""The tasks of a scan, each for one block of features. They may run on another computer."""

from typing import Any

import numpy as np

from ._design.formula import Design
from ._design.study import Study
from ._fast.regions.cells import Cells
from ._fast.regions.priors import Steepness
from ._fast.regions.survey import Survey, stack, survey_block
from ._fast.subjects.posterior import posteriors
from ._fast.subjects.prior import Learned, Strata, strata
from ._options import Options
from ._outcome import Outcome, feature_seed, one_thread
from ._spatial.process import build_field


def survey_features(
    study: Study, cells: Cells, intensities: np.ndarray, steepness: Steepness
) -> list[Survey]:
    """Step 1."""
    with one_thread():
        return survey_block(study, cells, intensities, steepness)


def integrate_features(
    design: Design,
    options: Options,
    names: list[Any],
    surveys: list[Survey],
    priors: dict[str, Learned],
) -> list[Outcome]:
    """Step 2, by quadrature."""
    seeds = [feature_seed(options.seed, name) for name in names]
    summaries = stack([survey.summaries for survey in surveys])
    with one_thread():
        return posteriors(design, summaries, priors, seeds, options.draws)


def feature_strata(design: Design, survey: Survey, priors: dict[str, Learned]) -> Strata | None:
    """None in the published variant."""
    return None if survey.summaries is None else strata(design, survey.summaries, priors)


def sample_feature(
    study: Study,
    name: Any,
    intensities: np.ndarray,
    survey: Survey,
    priors: dict[str, Learned],
    steepness: Steepness,
) -> list[Outcome]:
    """In place of step 2, sample the joint model of the pixels. Its block is one feature."""
    from ._model.engine import sample_model
    from ._model.inputs import Feature
    from ._model.sampler import NoStart

    own, seed = feature_strata(study.design, survey, priors), feature_seed(study.options.seed, name)
    try:
        with one_thread():
            field = build_field(study, intensities, survey.details)
            return [sample_model(Feature(study, field, survey, own, steepness), seed).outcome]
    except (NoStart, np.linalg.LinAlgError):  # any other failure is not the feature's fault
        return [Outcome("not converged", True)]
