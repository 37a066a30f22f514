"""Step 2 by either engine, as tasks for a block of features. They may run on another computer."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._design.formula import Design
from .._design.options import Options
from .._design.study import Study
from .._fast.subjects.posterior import fitted_shift, posteriors
from .._shared.estimates import RoiFit, stack
from .._shared.outcome import Outcome, feature_seed
from .._shared.priors import Steepness
from .._shared.strata import Learned, strata
from .._spatial.process import IonImage, build_image

if TYPE_CHECKING:
    from .._model.inputs import Feature


def integrate_features(
    design: Design,
    options: Options,
    names: list[Any],
    roi_fits: list[RoiFit],
    priors: dict[str, Learned],
) -> list[Outcome]:
    """By quadrature."""
    seeds = [feature_seed(options.seed, name) for name in names]
    summaries = stack([roi_fit.summaries for roi_fit in roi_fits])
    return posteriors(design, summaries, priors, seeds, options.draws)


def sample_feature(
    study: Study,
    name: Any,
    intensities: np.ndarray,
    roi_fit: RoiFit,
    priors: dict[str, Learned],
    steepness: Steepness,
) -> list[Outcome]:
    """By sampling the joint model of the pixels. Its block is one feature."""
    from .._model.engine import sample_model
    from .._model.sampler import NoStart

    try:
        image = build_image(study, intensities, roi_fit.details)
        feature = joint_feature(study, image, roi_fit, priors, steepness)
        return [sample_model(feature, feature_seed(study.options.seed, name)).outcome]
    except (NoStart, np.linalg.LinAlgError):  # any other failure is not the feature's fault
        return [Outcome("not converged", True)]


def joint_feature(
    study: Study, image: IonImage, roi_fit: RoiFit, priors: dict[str, Learned], steepness: Steepness
) -> Feature:
    """A feature as the PyMC model takes it."""
    from .._model.inputs import Feature

    design, summaries, doubt = study.design, roi_fit.summaries, roi_fit.doubt
    if summaries is None:  # the published variant
        return Feature(study, image, roi_fit, None, steepness)
    if doubt is not None:
        # From the part that the formula cannot fit, the data could tell the size of the whole
        # shift, and so dispel a doubt that they have nothing to say about.
        doubt = fitted_shift(design, summaries, priors, doubt)
    return Feature(study, image, roi_fit, strata(design, summaries, priors), steepness, doubt)
