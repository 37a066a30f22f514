"""The user's data as the model is to see them. They are neither changed nor copied."""

from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.formula import parse_formula
from ..._core.levels import column_with, with_reference
from ..._core.logs import refuse_logs, stored_intensities
from ..._core.pixels import describe_pixels, every_feature, in_any_case
from .experiment import Experiment, blank_rows, read_experiment, with_every_feature
from .options import Options

_LEAST_REFERENCES = {"median": 5, "factors": 20}


@dataclass(frozen=True)
class _View:
    """The parts of an AnnData that a scan reads."""

    X: Any
    obs: pd.DataFrame
    var_names: pd.Index
    obsm: Any
    uns: Any

    @property
    def n_vars(self) -> int:
        return len(self.var_names)


def read_data(data: Any, features: Any, options: Options) -> tuple[Experiment, Experiment]:
    """The chosen features, and those from which an adjustment is learned."""
    data = prepare(data, options)
    experiment = read_experiment(data, features, _with_slide(describe_pixels(data), options))
    # The more features there are, the surer it is whether they are logarithms.
    candidates = [experiment.values]
    if features is not None:
        candidates.append(every_feature(data, experiment.covariates))
    refuse_logs(max(candidates, key=lambda own: own.shape[1]))
    return experiment, references_of(data, features, experiment)


def references_of(data: Any, features: Any, experiment: Experiment) -> Experiment:
    if (adjust := experiment.study.options.adjust) is None:
        return experiment
    references = experiment if features is None else with_every_feature(data, experiment)
    check_references(adjust, len(references.features))
    return references


def check_references(adjust: str, count: int, which: Finding | str = "") -> None:
    if count < (least := _LEAST_REFERENCES[adjust]):
        other = Finding("adjust.median" if count >= _LEAST_REFERENCES["median"] else "adjust.none")
        raise InputError.of(
            "adjust.too_few", adjust=adjust, least=least, count=count, which=which, other=other
        )


def prepare(data: Any, options: Options) -> Any:
    """``data`` with the chosen layer's intensities, and with each reference level first."""
    obs = describe_pixels(data)
    if options.reference is not None:
        obs = obs.copy(deep=False)
        for name, level in _reference_levels(obs, options.formula, options.reference).items():
            obs[name] = with_reference(obs, name, level)
    if not isinstance(data, pd.DataFrame):
        matrix = stored_intensities(data, options.layer)
        return _View(matrix, obs, data.var_names, data.obsm, data.uns)
    if options.layer is not None:
        raise InputError.of("scan_option.no_layers")
    return obs


def _with_slide(obs: pd.DataFrame, options: Options) -> Options:
    """Take a column named slide unasked, except in the published model, which has no slides."""
    name = in_any_case(obs.columns, "slide")
    if name is None or options.slide is not None or options.published:
        return options
    blank = len(blank_rows(obs[name]))
    if 0 < blank < len(obs):
        warn(Finding("design.blank_slides", column=name, count=blank))
    return options if blank else replace(options, slide=name)


def _reference_levels(
    obs: pd.DataFrame, formula: str, reference: str | dict[str, str]
) -> dict[str, str]:
    """The reference level of each column that is given one, as the data spell the column."""
    spelt = (in_any_case(obs.columns, name) for name in parse_formula(formula, obs.columns).columns)
    covariates = [name for name in spelt if name is not None]
    if not covariates:  # reading the pixels says which columns are missing
        return {}
    if isinstance(reference, dict):
        if absent := [name for name in reference if in_any_case(covariates, name) is None]:
            raise InputError.of("scan_option.reference_column", absent=absent, columns=covariates)
        return {in_any_case(covariates, name): level for name, level in reference.items()}
    return {column_with(obs, covariates, reference): reference}
