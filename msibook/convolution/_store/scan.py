"""The numbers of a finished scan, and the content of a file that holds some of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from .._design.experiment import Experiment
from .._design.options import Options
from .._design.terms import Design
from .._fast.adjust import Adjustment
from .._shared.estimates import Outcome, RoiFit, Summaries
from .._shared.priors import Steepness
from .._shared.strata import Learned


@dataclass(frozen=True)
class Labels:
    """The names in a study, which a result keeps when the data are gone."""

    features: list[Any]
    terms: list[str]
    factors: list[str]
    rois: list[str]
    subjects: list[str]
    classes: list[str]
    pixels: int  # that were analysed
    digest: str
    holes: int = 0  # pixels left out, for having no signal in any feature
    blanks: bool = False  # whether they were read as zeros
    counts: bool = False

    @classmethod
    def of(cls, experiment: Experiment) -> Labels:
        study = experiment.study
        return cls(
            features=experiment.features,
            terms=study.design.terms[1:],
            factors=study.design.factors[1:],
            rois=study.roi_names,
            subjects=study.subject_names,
            classes=study.kind_names,
            pixels=len(study.roi) - len(study.zeros.holes),
            digest=experiment.digest,
            holes=len(study.zeros.holes),
            blanks=study.zeros.blanks,
            counts=study.model_of_zeros != study.options.zeros,
        )


@dataclass(frozen=True)
class Scan:
    """All that a result is made from. The lists have an entry for each feature."""

    options: Options
    labels: Labels
    roi_fits: list[RoiFit]  # before any adjustment
    outcomes: list[Outcome]
    priors: dict[str, Learned]
    steepness: Steepness
    design: Design | None  # None if the file lacked it, and the data were not given
    adjustment: Adjustment | None
    repeatable: bool  # whether step 2 can answer further questions; if not, the draws do
    method: str  # the options', or "summaries" if the ROIs' summaries were sampled
    levels: dict[str, list[str]]  # of each factor


def as_content(value: RoiFit | Outcome) -> dict[str, Any]:
    content = dict(vars(value))
    if isinstance(value, RoiFit) and value.summaries is not None:
        content["summaries"] = value.summaries._asdict()
    return content


def from_content(step: str, content: dict[str, Any]) -> Any:
    """What a step found of one feature."""
    if step == "outcome":
        return Outcome(**content)
    summaries = content["summaries"] and Summaries(**content["summaries"])
    fields: dict[str, Any] = content | {"summaries": summaries}
    return RoiFit(**fields)
