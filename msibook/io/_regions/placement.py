"""From the coordinates of a slide, on which outlines were drawn, to those of the image."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.frame import Frame
from .._guard import existing
from .._images.coordinates import numbers, row_of
from .._tables.cells import Reading
from .._tables.labels import column_names
from .._tables.table import load_table
from .sections import match_sections
from .shapes import FARTHEST, pixel_step

_COLUMNS = ["slide_x", "slide_y", "image_x", "image_y"]

_THINNEST = 0.02  # the landmarks' width over their length; below this they are a line
_MOST_ERROR = 1.0  # pixels: a larger error gives whole rows of pixels the wrong label
_MISMATCHED = 0.2  # an error of this share of the landmarks' spread is no slip of the hand
_MOST_STRETCH = 1.25  # of one direction over another, which is more than tissue deforms
_MOST_LEVERAGE = 25  # a landmark's error then moves some outline five times as far


@dataclass(frozen=True)
class Placement:
    """What the user has said about where outlines lie; `annotate` explains these."""

    scale: Any = None
    offset: Any = None
    landmarks: Any = None

    def __post_init__(self) -> None:
        if self.landmarks is not None and (self.scale is not None or self.offset is not None):
            raise InputError.of("landmarks.both")
        if self.scale is not None and not _pair(self.scale, (1, 2)).all():
            raise InputError.of("landmarks.zero_scale")
        if self.offset is not None:
            _pair(self.offset, (2,))

    def __bool__(self) -> bool:
        return any(value is not None for value in (self.scale, self.offset, self.landmarks))


class Landmarks(NamedTuple):
    source: object  # what a message calls them
    table: pd.DataFrame


class Affine(NamedTuple):
    """``image = slide @ matrix + shift``, for rows of x and y."""

    matrix: np.ndarray
    shift: np.ndarray
    landmarks: int = 0
    error: float = np.nan  # in pixels; unknown with three landmarks, which always fit

    def __call__(self, points: np.ndarray) -> np.ndarray:
        # Rounded, so that an edge drawn through pixel centres still passes through them.
        return np.round(points @ self.matrix + self.shift, 9)


def _pair(value: Any, sizes: tuple[int, ...]) -> np.ndarray:
    try:
        values = np.asarray(value, float)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim > 1 or values.size not in sizes or not (np.abs(values) < FARTHEST).all():
        raise InputError.of("landmarks.scale" if 1 in sizes else "landmarks.offset", value=value)
    return np.broadcast_to(values, 2)


def find_affine(
    placement: Placement,
    landmarks: Landmarks | None,
    obs: pd.DataFrame,
    frame: Frame,
    keep_case: bool,
) -> Affine:
    """The map onto the pixels of one section."""
    if landmarks is None:
        scale = 1 if placement.scale is None else placement.scale
        offset = (0, 0) if placement.offset is None else placement.offset
        return Affine(np.diag(_pair(scale, (1, 2))), _pair(offset, (2,)))
    source, table = landmarks
    keys, (section,), rows = match_sections(obs.iloc[:1], table, keep_case)
    if keys:
        source = Finding("landmarks.of_section", source=source, names=obs[list(keys)].iloc[0])
    return _fit(source, table[rows == section], frame)


def read_landmarks(landmarks: Any, reading: Reading) -> Landmarks | None:
    if landmarks is None:
        return None
    source: object
    if isinstance(landmarks, pd.DataFrame):
        source = Finding("landmarks.the_table")
        table = landmarks.set_axis(column_names(source, landmarks.columns), axis=1)
    else:
        source = path = existing(landmarks)
        table = load_table(path, reading.of(path, main=False))
    roles = [_role(name) for name in table.columns]
    if wrong := [name for name in _COLUMNS if roles.count(name) != 1]:
        raise InputError.of("landmarks.columns", source=source, wrong=wrong, columns=table.columns)
    return Landmarks(source, table.set_axis(roles, axis=1))


def _role(name: str) -> str:
    """``slide_x`` for ``Slide X``, ``x.slide`` or ``slide x (px)``; other names as they are."""
    words = re.split(r"[\s_.-]+", re.sub(r"\s*[(\[].*", "", name.lower()))
    spellings = ("".join(words), "".join(reversed(words)))
    return next((role for role in _COLUMNS if role.replace("_", "") in spellings), name)


def _fit(source: object, table: pd.DataFrame, frame: Frame) -> Affine:
    """The affine map of least squares, with a warning of whatever makes it doubtful."""
    values = numbers(source, table, _COLUMNS)
    if (blank := ~(np.abs(values) < FARTHEST).all(axis=1)).any():
        raise InputError.of("landmarks.blank", source=source, place=row_of(table, blank.argmax()))
    distinct = ~pd.DataFrame(values).duplicated().to_numpy()  # a repeat confirms nothing
    values, table, count = values[distinct], table[distinct], int(distinct.sum())
    if count < 3:
        raise InputError.of("landmarks.too_few", source=source, count=count)
    centre = values.mean(axis=0)
    slide, image = np.hsplit(values - centre, 2)
    for side, points in (("slide", slide), ("image", image)):
        length, width = np.linalg.svd(points, compute_uv=False)
        if width <= _THINNEST * length:
            raise InputError.of("landmarks.on_a_line", source=source, side=side)
    matrix = np.linalg.lstsq(slide, image, rcond=None)[0]
    step = pixel_step(frame.points)
    misses = np.hypot(*(image - slide @ matrix).T) / step
    # Each coordinate's fit has three parameters, which make the residuals too small.
    error = np.sqrt((misses**2).sum() / (count - 3)) if count > 3 else np.nan
    notes = []
    if error > _MOST_ERROR:
        fault = Finding("landmarks.disagree", error=error)
        if count > 4:  # among four, an error in any one leaves the same pattern of residuals
            # A landmark pulls the fit towards itself, the more so the greater its leverage.
            free = np.maximum(1 - _leverage(slide, slide), 1e-9)
            worst = row_of(table, (misses**2 / free).argmax())
            fault = Finding("landmarks.disagree_most", error=error, place=worst)
        if error * step > _MISMATCHED * np.sqrt((image**2).sum(axis=1).mean()):
            raise InputError.of("landmarks.mismatched", source=source, fault=fault)
        notes.append(Finding("landmarks.imprecise", fault=fault))
    unit = np.abs(frame.um_per_unit or (1, 1))
    longest, shortest = np.linalg.svd(matrix * unit, compute_uv=False)
    if longest > _MOST_STRETCH * shortest:
        notes.append(Finding("landmarks.stretched", ratio=longest / shortest))
    if (leverage := _leverage(image, frame.points - centre[2:]).max()) > _MOST_LEVERAGE:
        notes.append(Finding("landmarks.huddled", growth=leverage**0.5))
    if notes:
        warn(Finding("landmarks.notes", source=source, notes=notes))
    return Affine(matrix, centre[2:] - centre[:2] @ matrix, count, float(error))


def _leverage(landmarks: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The variance of the fit at each point over that of one landmark; both are centred."""
    spread = np.linalg.inv(landmarks.T @ landmarks)
    return 1 / len(landmarks) + ((points @ spread) * points).sum(axis=1)


def describe_fits(fits: Sequence[Affine]) -> list[Finding]:
    """How well the landmarks of one or more sections agree."""
    checked = [fit for fit in fits if fit.landmarks > 3]
    errors, said = [fit.error for fit in checked], []
    if len(checked) == 1:
        said.append(Finding("landmarks.fit", count=checked[0].landmarks, error=errors[0]))
    elif checked:
        said.append(Finding("landmarks.fits", count=len(errors), low=min(errors), high=max(errors)))
    if unchecked := sum(fit.landmarks == 3 for fit in fits):
        said.append(Finding("landmarks.unchecked", count=unchecked))
    return said
