"""The factor by which normalising multiplied each pixel, kept in a column beside its labels."""

from typing import Any

import numpy as np
import pandas as pd

from .pixels import in_any_case

FACTOR_COLUMN = "normalisation_factor"


def recorded_factors(data: Any) -> np.ndarray | None:
    """A factor for each row of ``data``; None if any is unknown, or not positive and finite."""
    table = data if isinstance(data, pd.DataFrame) else data.obs
    column = in_any_case(table.columns, FACTOR_COLUMN)
    if column is None:
        return None
    factors = pd.to_numeric(table[column], errors="coerce").to_numpy(float, na_value=np.nan)
    return factors if (np.isfinite(factors) & (factors > 0)).all() else None


def record_factors(obs: pd.DataFrame, factors: np.ndarray, *, again: bool) -> None:
    """Multiply up the column. If data are normalised ``again`` without it, the total is unknown."""
    if column := in_any_case(obs.columns, FACTOR_COLUMN):
        obs[column] = pd.to_numeric(obs[column], errors="coerce").astype(float) * factors
    else:
        obs[FACTOR_COLUMN] = np.nan if again else factors
