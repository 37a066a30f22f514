"""The checks of X and Y that a PLS fit and its cross-validation share."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._core.errors import InputError
from .._core.numbers import listing
from . import _nipals
from ._tables import check_present, numbers, warn


class Blocks(NamedTuple):
    """X and Y as given, for the rows in ``used``, and how to standardise them."""

    x: np.ndarray
    y: np.ndarray
    x_scaling: _nipals.Scaling
    y_scaling: _nipals.Scaling
    used: np.ndarray


def which_scaled(scale: Any) -> tuple[float, float]:
    """The power of its standard deviation that divides a column of X, and one of Y."""
    if isinstance(scale, bool | np.bool_):
        return float(scale), float(scale)
    if isinstance(scale, str) and scale in ("x", "pareto"):
        return 1.0 if scale == "x" else 0.5, 0.0
    raise InputError(f"scale must be True, False, 'x' or 'pareto', not {scale!r}.")


def check_blocks(x_table: pd.DataFrame, y_table: pd.DataFrame, scale: Any) -> Blocks:
    scale_x, scale_y = which_scaled(scale)
    x, y = numbers(x_table, "X"), numbers(y_table, "Y")
    check_present(y_table, y, "Y", axis=0)
    check_present(x_table, x, "X", axis=1)
    used = ~np.isnan(y).all(axis=1)
    if not used.all():
        warn(f"The samples {listing(y_table.index[~used])} have no response and were not fitted.")
        x, y = x[used], y[used]
    check_present(x_table, x, "X", axis=0)
    if len(x) < 2:
        raise InputError("There is only 1 sample. PLS needs at least two.")
    x_scaling, y_scaling = _nipals.scaling(x, scale_x), _nipals.scaling(y, scale_y)
    for name, table, scaling in (("X", x_table, x_scaling), ("Y", y_table, y_scaling)):
        constant = table.columns[scaling.gain == 0]
        if len(constant) == table.shape[1]:
            raise InputError(
                f"Every column of {name} is constant ({listing(constant)}). Give one that varies."
            )
        if len(constant):
            warn(f"The columns {listing(constant)} of {name} are constant and have no weight.")
    return Blocks(x, y, x_scaling, y_scaling, used)


def check_found(found: int, asked: int | None) -> None:
    """Say so if the data hold fewer components than were asked for."""
    if not found:
        raise InputError("No column of X covaries with Y, so there is no component. Check both.")
    if asked is not None and found < asked:
        warn(
            f"{asked} components were asked for, but only {found} exist: the rank of X, or its "
            f"covariance with Y, is then used up. The result has {found}."
        )
