"""From the coordinates of a slide, on which outlines were drawn, to those of the image."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.numbers import listing
from .._guard import existing
from .._images.exports import numbers
from .._tables.cells import Reading
from .._tables.labels import column_names, section_keys, shared_keys
from .._tables.table import load_table
from .shapes import FARTHEST
from .vertices import pixel_step

OPTIONS = "outline_scale= and outline_offset=, or landmarks="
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
            raise InputError(f"Give either {OPTIONS}, not both.")
        if self.scale is not None and not _pair("outline_scale", self.scale, (1, 2)).all():
            raise InputError("outline_scale must not be 0.")
        if self.offset is not None:
            _pair("outline_offset", self.offset, (2,))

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


def _pair(name: str, value: Any, sizes: tuple[int, ...]) -> np.ndarray:
    try:
        values = np.asarray(value, float)
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim > 1 or values.size not in sizes or not (np.abs(values) < FARTHEST).all():
        one = "one number, or " if 1 in sizes else ""
        raise InputError(f"{name} must be {one}two numbers, for x and y, not {value!r}.")
    return np.broadcast_to(values, 2)


def find_affine(
    placement: Placement,
    landmarks: Landmarks | None,
    section: pd.DataFrame,
    pixels: np.ndarray,
    unit: tuple[float, float] | None,
    keep_case: bool,
) -> Affine:
    """The map onto one section, whose ``pixels`` have ``unit`` micrometres to a unit if known."""
    if landmarks is None:
        scale = 1 if placement.scale is None else placement.scale
        offset = (0, 0) if placement.offset is None else placement.offset
        return Affine(np.diag(_pair("", scale, (1, 2))), _pair("", offset, (2,)))
    source, table = landmarks
    if keys := shared_keys(section, table):
        ours, theirs = section_keys(section.iloc[:1], table, keys, keep_case)
        table = table[theirs == ours[0]]
        source = f"{source}, for {listing(section[name].iloc[0] for name, _ in keys)},"
    return _fit(source, table, pixels, unit)


def read_landmarks(landmarks: Any, reading: Reading) -> Landmarks | None:
    if landmarks is None:
        return None
    source: object
    if isinstance(landmarks, pd.DataFrame):
        source = "The table of landmarks"
        table = landmarks.set_axis(column_names(source, landmarks.columns), axis=1)
    else:
        source = path = existing(landmarks)
        table = load_table(path, reading)
    roles = [_role(name) for name in table.columns]
    if wrong := [name for name in _COLUMNS if roles.count(name) != 1]:
        raise InputError(
            f"{source} needs one column {listing(wrong)}; it has {listing(table.columns)}. Give "
            "each landmark a row with slide_x, slide_y, image_x and image_y."
        )
    return Landmarks(source, table.set_axis(roles, axis=1))


def _role(name: str) -> str:
    """``slide_x`` for ``Slide X``, ``x.slide`` or ``slide x (px)``; other names as they are."""
    words = re.split(r"[\s_.-]+", re.sub(r"\s*[(\[].*", "", name.lower()))
    spellings = ("".join(words), "".join(reversed(words)))
    return next((role for role in _COLUMNS if role.replace("_", "") in spellings), name)


def _fit(
    source: object, table: pd.DataFrame, pixels: np.ndarray, unit: tuple[float, float] | None
) -> Affine:
    """The affine map of least squares, with a warning of whatever makes it doubtful."""
    values, row = numbers(source, table, _COLUMNS), table.index.name or "row"
    if (blank := ~(np.abs(values) < FARTHEST).all(axis=1)).any():
        raise InputError(
            f"{source}, {row} {table.index[blank.argmax()]}: a coordinate is missing or far from "
            "all the others. Correct it, or delete the landmark."
        )
    distinct = ~pd.DataFrame(values).duplicated().to_numpy()  # a repeat confirms nothing
    values, lines, count = values[distinct], table.index[distinct], int(distinct.sum())
    if count < 3:
        raise InputError(
            f"{source} has {count} different landmark(s). Give three or more, or better five, "
            "spread round the section."
        )
    centre = values.mean(axis=0)
    slide, image = np.hsplit(values - centre, 2)
    for side, points in (("slide", slide), ("image", image)):
        length, width = np.linalg.svd(points, compute_uv=False)
        if width <= _THINNEST * length:
            raise InputError(
                f"{source} has landmarks that lie on one line in the {side}, which leaves open "
                "where the rest of the section goes. Add some far from that line."
            )
    matrix = np.linalg.lstsq(slide, image, rcond=None)[0]
    step = pixel_step(pixels)
    misses = np.hypot(*(image - slide @ matrix).T) / step
    # Each coordinate's fit has three parameters, which make the residuals too small.
    error = np.sqrt((misses**2).sum() / (count - 3)) if count > 3 else np.nan
    notes = []
    if error > _MOST_ERROR:
        fault = f"the landmarks disagree by {error:.1f} pixels"
        if count > 4:  # among four, an error in any one leaves the same pattern of residuals
            # A landmark pulls the fit towards itself, the more so the greater its leverage.
            free = np.maximum(1 - _leverage(slide, slide), 1e-9)
            fault += f", most of all in {row} {lines[(misses**2 / free).argmax()]}"
        if error * step > _MISMATCHED * np.sqrt((image**2).sum(axis=1).mean()):
            raise InputError(
                f"{str(source).rstrip(',')}: {fault}. Check that each row holds the same point "
                "in the slide and in the image."
            )
        notes.append(f"{fault}, so labels near an outline may be wrong")
    longest, shortest = np.linalg.svd(matrix * np.abs(unit or (1, 1)), compute_uv=False)
    if longest > _MOST_STRETCH * shortest:
        notes.append(
            f"the slide is stretched {longest / shortest:.2g} times as much in one direction as "
            "in another, which suggests a wrong landmark unless the pixels are oblong"
        )
    if (leverage := _leverage(image, pixels - centre[2:]).max()) > _MOST_LEVERAGE:
        notes.append(
            f"the landmarks cover so little of the image that their errors grow {leverage**0.5:.0f}"
            "-fold at its edge"
        )
    if notes:
        warn(
            f"{str(source).rstrip(',')}: {'; '.join(notes)}. Check the landmarks, add more round "
            "the section, and look at the outlines over the image."
        )
    return Affine(matrix, centre[2:] - centre[:2] @ matrix, count, float(error))


def _leverage(landmarks: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The variance of the fit at each point over that of one landmark; both are centred."""
    spread = np.linalg.inv(landmarks.T @ landmarks)
    return 1 / len(landmarks) + ((points @ spread) * points).sum(axis=1)


def describe_fits(fits: list[Affine]) -> str:
    """How well the landmarks of one or more sections agree, in words."""
    fitted = [fit for fit in fits if fit.landmarks]
    errors = [fit.error for fit in fitted if fit.landmarks > 3]
    sentences = []
    if len(errors) == 1:
        count = max(fit.landmarks for fit in fitted)
        sentences.append(
            f"An affine fit to {count} landmarks left a residual error of {errors[0]:.2f} pixels."
        )
    elif errors:
        sentences.append(
            f"Affine fits to the landmarks of {len(errors)} sections left residual errors of "
            f"{min(errors):.2f} to {max(errors):.2f} pixels."
        )
    if unchecked := len(fitted) - len(errors):
        sentences.append(
            f"The outlines of {unchecked} section(s) were placed by three landmarks, which always "
            "fit exactly, so their error is unknown."
        )
    return " ".join(sentences)
