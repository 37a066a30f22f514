"""A study with the user's intensities behind it, which are read in blocks of features."""

import hashlib
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError
from ..._core.factors import recorded_factors
from ..._core.formula import parse_formula
from ..._core.frame import Frame, frame_of
from ..._core.intensities import Intensities
from ..._core.pixels import describe_pixels, every_feature, in_any_case, open_pixels
from .limits import limit_offsets
from .options import Options
from .runs import with_suspicions
from .study import Study, build_study
from .zeros import Census, read_zeros, take_census

_BLOCK_FEATURES, _BLOCK_VALUES = 64, 16_000_000  # the most that one task holds
_FEATURES_FOR_RUNS = 200  # from which to learn whose limits are raised, if a block holds so many


@dataclass(frozen=True)
class Experiment:
    study: Study
    positions: pd.DataFrame  # x and y, in the user's rows
    covariates: pd.DataFrame  # in the same rows
    frame: Frame
    features: list[Any]
    values: Intensities
    order: np.ndarray  # the user's row of each of the study's pixels
    digest: str  # changes with the design, and with any intensity of these features
    census: Census | None  # if one was taken of just these features

    def intensities(self, numbers: list[int]) -> np.ndarray:
        """These features by the study's pixels."""
        return self.study.zeros.apply(_read_block(self.values, numbers, self.order))

    def blocks(self, numbers: Iterable[int]) -> list[list[int]]:
        return _blocks(numbers, len(self.order))

    def zero_shares(self) -> np.ndarray:
        """Each feature's, as zeros are read."""
        study = self.study
        census = self.census or take_census(self.values, None, study.roi[np.argsort(self.order)])
        return study.zeros.of_features(census) / (len(self.order) - len(study.zeros.holes))


def _blocks(numbers: Iterable[int], pixels: int) -> list[list[int]]:
    """Features in groups that fit in memory. They depend on the data alone, not on workers."""
    features, size = list(numbers), max(min(_BLOCK_FEATURES, _BLOCK_VALUES // pixels), 1)
    return [features[start : start + size] for start in range(0, len(features), size)]


def _read_block(values: Intensities, numbers: list[int], order: np.ndarray) -> np.ndarray:
    part = values.read(features=numbers)
    block = np.empty(part.shape[::-1], part.dtype)
    step = 256  # rows that stay in the processor's cache while they are transposed
    if part.flags.f_contiguous:  # as from a DataFrame, whose features need no transposing
        return np.take(part.T, order, axis=1, out=block, mode="clip")
    for start in range(0, len(order), step):
        block[:, start : start + step] = part[order[start : start + step]].T
    return block


def read_experiment(data: Any, features: Any, options: Options) -> Experiment:
    formula = parse_formula(options.formula, describe_pixels(data).columns)
    columns = [*formula.columns, *options.columns]
    obs, values, names = _open(data, features, columns, options)
    study, order = build_study(obs, formula, options)
    # Each of these passes over all the intensities, so they run side by side.
    with ThreadPoolExecutor(1) as pool, np.errstate(all="ignore"):
        checksum = pool.submit(_checksum, values, names, obs.index, order, study.digest)
        try:
            everything = every_feature(data, columns)
            study, census = _with_zeros(study, everything, recorded_factors(data), order)
        finally:  # an impossible intensity is the cause of whatever else went wrong
            digest = checksum.result()
    return Experiment(
        study=study, positions=obs[["x", "y"]], covariates=obs[formula.columns],
        frame=frame_of(data), features=names, values=values, order=order, digest=digest,
        census=census if features is None else None,
    )  # fmt: skip


def with_every_feature(data: Any, experiment: Experiment) -> Experiment:
    """The same study with all the features of the data, whichever were chosen."""
    study = experiment.study
    obs, values, names = open_pixels(data, None, [*experiment.covariates, *study.options.columns])
    if names == experiment.features:
        return experiment
    digest = _checksum(values, names, obs.index, experiment.order, study.digest)
    return replace(experiment, features=names, values=values, digest=digest, census=None)


def _open(
    data: Any, features: Any, columns: list[Any], options: Options
) -> tuple[pd.DataFrame, Intensities, list[Any]]:
    known = describe_pixels(data).columns
    if options.subject == "subject" and not in_any_case(known, "subject"):
        raise InputError.of("design.no_subject")
    if options.roi == "roi" and not in_any_case(known, "roi"):
        raise InputError.of("design.no_roi")
    obs, values, names = open_pixels(data, features, columns)
    for name in columns:
        if len(blank := blank_rows(obs[name])):
            raise InputError.of("design.blank", column=name, count=len(blank), row=blank[0])
    return obs, values, names


def blank_rows(column: pd.Series) -> pd.Index:
    return column.index[column.isna() | column.isin([""])]


def _with_zeros(
    study: Study, everything: Intensities, factors: np.ndarray | None, order: np.ndarray
) -> tuple[Study, Census | None]:
    """Add what all the features show of the zeros, whichever features were chosen."""
    options = study.options
    if not everything.shape[1] or (options.published and options.zeros != "learned"):
        return study, None
    census = take_census(everything, factors, study.roi[np.argsort(order)])
    if (census.feature_signals == len(order)).all():
        return study, census
    study = replace(
        study, zeros=read_zeros(everything, census, order, study.roi, study.groups.code)
    )
    if study.model_of_zeros != "learned":
        return study, census
    offset = limit_offsets(everything, census, study.zeros, factors, order, study.roi)
    return _with_raised_runs(replace(study, offset=offset), everything, census, order), census


def _with_raised_runs(
    study: Study, everything: Intensities, census: Census, order: np.ndarray
) -> Study:
    """Learn from a sample of the features with zeros which runs have higher limits."""
    partial = np.flatnonzero(census.feature_signals < len(order) - len(study.zeros.holes))
    count = min(len(partial), _FEATURES_FOR_RUNS, max(_BLOCK_VALUES // 2 // len(order), 16))
    if not count:
        return study
    some = np.sort(np.random.default_rng(0).choice(partial, count, replace=False)).tolist()
    values = study.zeros.apply(_read_block(everything, some, order))
    slides, conditions = (
        with_suspicions(runs, values, study.offset) if len(runs.pixels) > 1 else runs
        for runs in (study.slides, study.conditions)
    )
    return replace(study, slides=slides, conditions=conditions)


def _checksum(
    values: Intensities, names: list[Any], rows: pd.Index, order: np.ndarray, start: str
) -> str:
    """Refuse impossible intensities. Stored results hold this, so its recipe must never change."""
    digest, doubles = hashlib.sha256(start.encode()), np.empty(len(order))
    for numbers in _blocks(range(len(names)), len(order)):
        for number, own in zip(numbers, _read_block(values, numbers, order), strict=True):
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
