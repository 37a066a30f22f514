"""Choosing the level of a factor with which the others are compared."""

from typing import Any

import pandas as pd

from .errors import InputError
from .findings import Finding
from .pixels import in_any_case


def _levels(column: pd.Series) -> list[Any]:
    return list(column.astype("category").cat.remove_unused_categories().cat.categories)


def _find_level(column: pd.Series, wanted: Any) -> Any:
    """The level that ``wanted`` spells, in any letter case and with 2 for 2.0; or None."""
    levels = _levels(column)
    spelt = {str(own).removesuffix(".0"): own for own in levels} | {str(own): own for own in levels}
    for text in (str(wanted), str(wanted).removesuffix(".0")):
        if (own := in_any_case(spelt, text)) is not None:
            return spelt[own]
    return None


def column_with(obs: pd.DataFrame, covariates: list[str], level: str) -> str:
    """The one covariate that has this level."""
    owners = [name for name in covariates if _find_level(obs[name], level) is not None]
    if len(owners) > 1:
        raise InputError.of(
            "reference.ambiguous", level=level, columns=owners, choice={owners[0]: level}
        )
    if not owners:
        known = [Finding("reference.levels", name=n, levels=_levels(obs[n])) for n in covariates]
        raise InputError.of(
            "reference.nowhere" if known else "reference.no_factor", level=level, known=known
        )
    return owners[0]


def with_reference(obs: pd.DataFrame, name: str, level: Any) -> pd.Categorical:
    """A column as a factor whose first level is ``level``; the others keep their order."""
    if name not in obs:
        raise InputError.of("reference.no_column", name=name, columns=obs.columns)
    levels, first = _levels(obs[name]), _find_level(obs[name], level)
    if first is None:
        raise InputError.of("reference.no_level", level=level, name=name, levels=levels)
    return pd.Categorical(obs[name], [first, *(rest for rest in levels if rest != first)])
