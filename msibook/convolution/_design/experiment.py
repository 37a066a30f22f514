"""The user's data as a study with its intensities, which are read in blocks and never copied."""

import hashlib
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.arrays import runs
from ..._core.errors import InputError, warn
from ..._core.factors import recorded_factors
from ..._core.findings import Finding
from ..._core.formula import parse_formula
from ..._core.frame import Frame, frame_of
from ..._core.intensities import Intensities
from ..._core.levels import column_with, with_reference
from ..._core.logs import refuse_logs, stored_intensities
from ..._core.pixels import describe_pixels, every_feature, in_any_case, open_pixels
from ..._core.refusals import refuse_blanks
from .limits import limit_offsets
from .options import Options
from .runs import with_suspicions
from .study import Study, build_study
from .zeros import Census, read_zeros, take_census

_BLOCK_FEATURES, _BLOCK_VALUES = 64, 16_000_000  # the most that one task holds
_CACHED_ROWS = 256  # stay in the processor's cache while they are transposed
_FEATURES_FOR_RUNS = 200  # from which to learn whose limits are raised, if a block holds so many
_LEAST_REFERENCES = {"median": 5, "factors": 20}


@dataclass(frozen=True)
class Experiment:
    study: Study
    positions: pd.DataFrame  # x and y, in the user's rows
    covariates: pd.DataFrame  # in the same rows
    frame: Frame
    features: list[Any]
    values: Intensities
    order: np.ndarray  # the user's row of each of the study's pixels
    digest: str = ""  # changes with the design, and with any intensity of these features
    census: Census | None = None  # if one was taken of just these features

    def recorded(self, numbers: list[int]) -> np.ndarray:
        """These features by the study's pixels."""
        part = self.values.read(features=numbers)
        block = np.empty(part.shape[::-1], part.dtype)
        if part.flags.f_contiguous:  # as from a DataFrame, whose features need no transposing
            return np.take(part.T, self.order, axis=1, out=block, mode="clip")
        for own in runs(len(self.order), _CACHED_ROWS):
            block[:, own] = part[self.order[own]].T
        return block

    def intensities(self, numbers: list[int]) -> np.ndarray:
        """The same, as zeros and blanks are read."""
        return self.study.zeros.apply(self.recorded(numbers))

    def blocks(self, numbers: Iterable[int]) -> list[list[int]]:
        """Features in groups that fit in memory. They depend on the data alone, not on workers."""
        features, size = list(numbers), min(_BLOCK_FEATURES, _BLOCK_VALUES // len(self.order))
        return [features[own] for own in runs(len(features), size)]

    def zero_shares(self) -> np.ndarray:
        """Each feature's, as zeros are read."""
        study = self.study
        census = self.census or take_census(self.values, None, study.roi[np.argsort(self.order)])
        return study.zeros.of_features(census) / (len(self.order) - len(study.zeros.holes))


def read_experiment(data: Any, features: Any, options: Options) -> Experiment:
    known = describe_pixels(data).columns
    formula = parse_formula(options.formula, known)
    for name, given in (("subject", options.subject), ("roi", options.roi)):
        if given == name and not in_any_case(known, name):
            raise InputError.of(f"design.no_{name}")
    columns = [*formula.columns, *options.columns]
    obs, values, names = open_pixels(data, features, columns)
    for name in columns:
        refuse_blanks(obs[name])
    study, order = build_study(obs, formula, options)
    positions, covariates = obs[["x", "y"]], obs[formula.columns]
    experiment = Experiment(study, positions, covariates, frame_of(data), names, values, order)
    # Each of these passes over all the intensities, so they run side by side.
    with ThreadPoolExecutor(1) as pool, np.errstate(all="ignore"):
        checksum = pool.submit(_checksum, experiment)
        try:
            everything = replace(experiment, values=every_feature(data, columns))
            study, census = _with_zeros(everything, recorded_factors(data))
        finally:  # an impossible intensity is the cause of whatever else went wrong
            digest = checksum.result()
    census = census if features is None else None
    return replace(experiment, study=study, digest=digest, census=census)


def _with_zeros(everything: Experiment, factors: np.ndarray | None) -> tuple[Study, Census | None]:
    """Add what all the features show of the zeros, whichever features were chosen."""
    study, values, order = everything.study, everything.values, everything.order
    if not values.shape[1] or (study.options.published and study.options.zeros != "learned"):
        return study, None
    census = take_census(values, factors, study.roi[np.argsort(order)])
    if (census.feature_signals == len(order)).all():
        return study, census
    study = replace(study, zeros=read_zeros(values, census, order, study.roi, study.groups.code))
    if study.model_of_zeros != "learned":
        return study, census
    if factors is not None:
        study = replace(study, offset=np.log(factors[order]))
    study = replace(study, offset=limit_offsets(study, values, census, order))

    # A sample of the features with zeros shows which runs have higher limits.
    partial = np.flatnonzero(census.feature_signals < len(order) - len(study.zeros.holes))
    count = min(len(partial), _FEATURES_FOR_RUNS, max(_BLOCK_VALUES // 2 // len(order), 16))
    if not count:
        return study, census
    some = np.sort(np.random.default_rng(0).choice(partial, count, replace=False)).tolist()
    sample = study.zeros.apply(everything.recorded(some))
    slides, conditions = (
        with_suspicions(own, sample, study.offset) if len(own.pixels) > 1 else own
        for own in (study.slides, study.conditions)
    )
    return replace(study, slides=slides, conditions=conditions), census


def _checksum(experiment: Experiment) -> str:
    """Refuse impossible intensities. Stored results hold this, so its recipe must never change."""
    names, rows, order = experiment.features, experiment.positions.index, experiment.order
    digest, doubles = hashlib.sha256(experiment.study.digest.encode()), np.empty(len(order))
    for numbers in experiment.blocks(range(len(names))):
        for number, own in zip(numbers, experiment.recorded(numbers), strict=True):
            if np.fmin.reduce(own) < 0 or np.fmax.reduce(own) == np.inf:
                infinite = np.isinf(own)
                raise InputError.of(
                    "design.infinite" if infinite.any() else "design.negative",
                    feature=names[number],
                    row=rows[order[infinite if infinite.any() else own < 0].min()],
                )
            digest.update(repr(str(names[number])).encode())
            doubles[:] = own
            doubles[np.isnan(own)] = -1.0
            digest.update(doubles.data)
    return digest.hexdigest()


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
    """The same study with all the features of the data, if an adjustment needs them."""
    options = experiment.study.options
    if options.adjust is None:
        return experiment
    if features is not None:
        _, values, names = open_pixels(data, None, [*experiment.covariates, *options.columns])
        if names != experiment.features:
            experiment = replace(experiment, features=names, values=values, census=None)
            experiment = replace(experiment, digest=_checksum(experiment))
    check_references(options.adjust, len(experiment.features))
    return experiment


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
        # The parts of an AnnData that a scan reads. A real one would copy or convert them.
        parts = {name: getattr(data, name) for name in ("var_names", "n_vars", "obsm", "uns")}
        return SimpleNamespace(X=stored_intensities(data, options.layer), obs=obs, **parts)
    if options.layer is not None:
        raise InputError.of("scan_option.no_layers")
    return obs


def _with_slide(obs: pd.DataFrame, options: Options) -> Options:
    """Take a column named slide unasked, except in the published model, which has no slides."""
    name = in_any_case(obs.columns, "slide")
    if name is None or options.slide is not None or options.published:
        return options
    blank = np.count_nonzero(obs[name].isna() | obs[name].isin([""]))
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
