"""The checks of X and Y that every PLS fit and cross-validation share."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from .._input.scaling import Scaling
from .._input.tables import numbers, refuse_blank_columns, refuse_blank_samples

_MOST_MISSING = 0.9  # of a component's squared weights; beyond it, a score is mostly noise


@dataclass
class Blocks:
    """X as given and Y standardised, for the rows in ``used``."""

    x: np.ndarray
    y: np.ndarray
    x_scaling: Scaling
    y_scaling: Scaling
    scaled: tuple[float, float]  # as from `which_scaled`
    used: np.ndarray

    @cached_property
    def z(self) -> np.ndarray:
        """X standardised."""
        return self.x_scaling.apply(self.x)


def which_scaled(scale: Any) -> tuple[float, float]:
    """The power of its standard deviation that divides a column of X, and one of Y."""
    if isinstance(scale, bool | np.bool_):
        return float(scale), float(scale)
    if isinstance(scale, str) and scale in ("x", "pareto"):
        return 1.0 if scale == "x" else 0.5, 0.0
    raise InputError.of("pls.scale", value=scale)


def check_blocks(x_table: pd.DataFrame, y_table: pd.DataFrame, scale: Any) -> Blocks:
    scaled = which_scaled(scale)
    x, y = numbers(x_table, "X"), numbers(y_table, "Y")
    refuse_blank_columns(y_table, y, "Y")
    refuse_blank_samples(x_table, x, "X")
    used = ~np.isnan(y).all(axis=1)
    if not used.all():
        warn(Finding("pls.no_response", samples=y_table.index[~used]))
        x, y = x[used], y[used]
    refuse_blank_columns(x_table, x, "X")
    if len(x) < 2:
        raise InputError.of("pls.one_sample")
    x_scaling, y_scaling = Scaling.of(x, scaled[0]), Scaling.of(y, scaled[1])
    for name, table, scaling in (("X", x_table, x_scaling), ("Y", y_table, y_scaling)):
        constant = table.columns[scaling.gain == 0]
        if len(constant) == table.shape[1]:
            raise InputError.of("pls.all_constant", name=name, columns=constant)
        if len(constant):
            warn(Finding("pls.constant", name=name, columns=constant))
    return Blocks(x, y_scaling.apply(y), x_scaling, y_scaling, scaled, used)


def check_found(found: int, asked: int | None) -> None:
    """Say so if the data hold fewer components than were asked for."""
    if not found:
        raise InputError.of("pls.no_component")
    if asked is not None and found < asked:
        warn(Finding("pls.fewer_components", asked=asked, found=found))


def check_scored(x: np.ndarray, w: np.ndarray, samples: pd.Index) -> None:
    """A score divides by the squared weights of the values present, so it can explode."""
    if (thin := (np.isnan(x) @ w.T**2 > _MOST_MISSING).any(axis=1)).any():
        warn(Finding("pls.thin_scores", samples=samples[thin], share=_MOST_MISSING))
