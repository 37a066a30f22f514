"""The user's data as the model is to see them. They are neither changed nor copied."""

import warnings
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from .._core.errors import InputError, InputWarning
from .._core.formula import parse_formula
from .._core.intensities import Logged
from .._core.levels import column_with, with_reference
from .._core.logs import stored_intensities
from .._core.numbers import listing
from .._core.pixels import describe_pixels, in_any_case
from ._design.study import Source, read_source
from ._options import Options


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


def prepare(data: Any, options: Options) -> Any:
    """``data`` with the chosen layer's intensities, and with each reference level first."""
    obs = describe_pixels(data)
    if options.reference is not None:
        obs = obs.copy(deep=False)
        for name, level in _references(obs, options.formula, options.reference).items():
            obs[name] = with_reference(obs, name, level)
    if not isinstance(data, pd.DataFrame):
        matrix = stored_intensities(data, options.layer)
        return _View(matrix, obs, data.var_names, data.obsm, data.uns)
    if options.layer is not None:
        raise InputError("Only an AnnData has layers. With a DataFrame, leave out layer=.")
    return obs


def with_slide(data: Any, options: Options) -> Options:
    """Take a column named slide unasked, except in the published model, which has no slides."""
    obs = describe_pixels(data)
    name = in_any_case(obs.columns, "slide")
    if name is None or options.slide is not None or options.published:
        return options
    blank = obs[name].isna() | obs[name].isin([""])
    if not blank.any():
        return replace(options, slide=name)
    if not blank.all():
        warnings.warn(
            f"Column {name!r} is blank in {blank.sum():,} row(s), so differences between slides "
            "are not allowed for. Fill it in.",
            InputWarning,
            stacklevel=3,
        )
    return options


def read_again(data: Any, features: Any, options: Options, digest: str) -> tuple[Any, Source]:
    """The prepared data and the source behind a stored checksum, which the caller compares."""
    data = prepare(data, options)
    source = read_source(data, features, options)
    if source.digest != digest and isinstance(data, _View) and isinstance(data.X, Logged):
        data = replace(data, X=data.X.matrix)  # formats 1 to 3 took logs for intensities
        source = read_source(data, features, options)
    return data, source


def _references(obs: pd.DataFrame, formula: str, reference: str | dict[str, str]) -> dict[str, str]:
    """The reference level of each column that is given one, as the data spell the column."""
    spelt = (in_any_case(obs.columns, name) for name in parse_formula(formula, obs.columns).columns)
    covariates = [name for name in spelt if name is not None]
    if not covariates:  # reading the pixels says which columns are missing
        return {}
    if isinstance(reference, dict):
        if absent := [name for name in reference if in_any_case(covariates, name) is None]:
            raise InputError(
                f"reference= names the column {listing(absent)}, but the formula has "
                f"{listing(covariates)}."
            )
        return {in_any_case(covariates, name): level for name, level in reference.items()}
    return {column_with(obs, covariates, reference): reference}
