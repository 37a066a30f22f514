"""The feature or the region with which all features are paired."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError
from ..._core.frame import section_text
from ..._core.pixels import describe_pixels, find_feature, in_any_case
from .parts import Part
from .sections import Maps


@dataclass(frozen=True)
class Target:
    name: Any
    mask: np.ndarray | None = None  # 1, 0 or NaN for each pixel; None if the target is a feature
    column: Any = None  # that the mask was made from, and that is therefore no feature

    def beside(self, features: Any) -> Any:
        """The features to read, given those that the caller chose."""
        if features is None:
            return None
        chosen = [features] if np.isscalar(features) else list(features)
        if self.mask is None:
            return [self.name, *chosen]
        return [name for name in chosen if name != self.column]


def read_target(data: Any, target: Any) -> Target:
    obs = describe_pixels(data)
    if not pd.api.types.is_scalar(target):
        return Target("mask", _aligned_mask(target, obs))
    if (column := in_any_case(obs.columns, target)) is not None:
        if (mask := _as_mask(obs[column])) is not None:
            return Target(column, mask, column)
        if not pd.api.types.is_numeric_dtype(obs[column]) or not isinstance(data, pd.DataFrame):
            own = next(iter(obs[column].dropna()), "label")
            raise InputError.of("coloc_target.needs_label", target=target, column=column, label=own)
        return Target(column)
    name, equals, label = (text.strip() for text in str(target).partition("="))
    if not equals or (column := in_any_case(obs.columns, name)) is None:
        return Target(target)
    labels = obs[column].dropna().unique()
    spelt = {section_text(own): own for own in labels}
    if (own := in_any_case(spelt, label)) is None:
        raise InputError.of("coloc_target.no_label", column=name, label=label, labels=spelt)
    # A pixel without a label is outside the region.
    return Target(target, obs[column].isin([spelt[own]]).to_numpy(float), column)


def add_target(maps: Maps, target: Target) -> tuple[Maps, int]:
    """The maps with the target among their features, and its position there."""
    if target.mask is None:
        return maps, maps.features.index(find_feature(maps.features, target.name))
    if target.name in maps.features:
        raise InputError.of("coloc_target.name_taken", name=target.name)
    sections = [
        replace(s, values=np.column_stack([s.values, target.mask[s.rows].astype(s.values.dtype)]))
        for s in maps.sections
    ]
    features = [*maps.features, target.name]
    return replace(maps, features=features, sections=sections), len(features) - 1


def mark_mask(parts: list[Part], position: int) -> None:
    """Make a mask's own pixels its hot ones, however much of a section they fill."""
    for part in parts:
        values = part.values[:, position]
        part.hot[:, position] = (values == 1) & (values == 0).any()
    if not any(part.hot[:, position].any() for part in parts):
        raise InputError.of("coloc_target.one_sided")


def _aligned_mask(target: Any, obs: pd.DataFrame) -> np.ndarray:
    if np.shape(np.asarray(target, object)) != (len(obs),):
        raise InputError.of("coloc_target.shape", pixels=len(obs))
    values = target if isinstance(target, pd.Series) else pd.Series(list(target), obs.index)
    if not values.index.equals(obs.index):
        if values.index.has_duplicates or set(values.index) != set(obs.index):
            raise InputError.of("coloc_target.row_labels")
        values = values.loc[obs.index]
    if (mask := _as_mask(values)) is None:
        raise InputError.of("coloc_target.not_binary")
    return mask


def _as_mask(values: pd.Series) -> np.ndarray | None:
    if not set(values.dropna().unique()) <= {0, 1}:
        return None
    return values.astype("Float64").to_numpy(float, na_value=np.nan)
