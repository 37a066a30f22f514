"""How a study is arranged: its ROIs, subjects, conditions and slides, and its acquisition order."""

import re
import warnings
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial import cKDTree

from ..._core.errors import InputError, InputWarning
from ..._core.formula import parse_formula
from ..._core.frame import Frame, frame_of
from ..._core.grid import rescale_grid
from ..._core.patches import label_rois
from ..._core.pixels import Intensities, describe_pixels, in_any_case, open_pixels
from ..._core.refusals import refuse_blanks
from ..._core.stats import members

BLANK = "(blank)"

_SECTION_COLUMNS = ("sample", "section", "file", "z")
# Not "day", which is as often a time point of the experiment.
_SLIDE_COLUMN = re.compile(
    r"(\w+[ _.-])?(slide|batch|plate|run|tma)([ _.-]?(id|no|nr|number|name|date))?"
    r"|(acquisition|measurement)[ _.-]?(date|day)|file",
    re.IGNORECASE,
)
_MOST_NUMERIC_LEVELS = 6  # a number with more values is cut at its median
_LEAST_SLIDE = 4  # pixels, on average
_LEAST_PATCH = 10  # pixels; a smaller patch is a crumb of its nearest neighbour


class Labels(NamedTuple):
    """A column as codes from 0, and the name of each code."""

    code: np.ndarray
    names: list[str]

    def at(self, rows: np.ndarray) -> "Labels":
        return Labels(self.code[rows], self.names)

    def text(self) -> np.ndarray:
        return np.array(self.names, object)[self.code]


@dataclass(frozen=True)
class Layout:
    """A *part* is the pixels of one ROI in one condition; most ROIs are one part."""

    # For each pixel, in the caller's order
    frame: Frame
    cells: np.ndarray | None  # column and row in its ROI; None off a grid
    roi: Labels
    part: np.ndarray
    turn: np.ndarray  # its place in the acquisition order
    # For each part
    pixels: np.ndarray
    part_roi: np.ndarray
    subject: Labels | None
    replicate: np.ndarray  # the subject, or the ROI if there are not two subjects
    section: np.ndarray
    factors: dict[str, Labels]
    condition: Labels  # the combination of all factors
    slides: dict[str, Labels]  # the named column, or those that look like one
    # For the study
    modelled: list[str]  # the columns of the formula
    as_listed: bool  # whether the rows are in acquisition order

    @property
    def slide(self) -> Labels | None:
        return next(iter(self.slides.values()), None)

    @property
    def slide_column(self) -> str:
        return next(iter(self.slides))

    @property
    def replicates(self) -> str:
        return "subjects" if self.subject is not None and self.subject.code.any() else "ROIs"


def read_layout(
    data: Any, formula: str | None, roi: str | None, subject: str | None, slide: str | None
) -> tuple[Layout, Intensities, list[Any]]:
    described = describe_pixels(data)
    known = described.columns
    if formula is not None and not isinstance(formula, str):
        raise InputError.of("quality_input.formula", formula=formula)
    modelled = [] if formula is None else list(parse_formula(formula, known).aliases.values())
    if roi == "roi" and in_any_case(known, roi) is None:
        roi = None
    if subject == "subject" and in_any_case(known, subject) is None:
        subject = None
    section_columns = [name for name in _SECTION_COLUMNS if in_any_case(known, name) is not None]
    slide_columns = [slide] if slide is not None else _slide_columns(described)
    needed = [*modelled, roi, subject, *slide_columns, *section_columns]
    with warnings.catch_warnings():  # about the choice of features, which the method repeats
        warnings.simplefilter("ignore", InputWarning)
        obs, values, features = open_pixels(data, None, [n for n in needed if n is not None])

    # Beside a condition, a slide or a subject in the formula is a block, and is not compared.
    blocks = {str(name).casefold() for name in (subject, *slide_columns) if name is not None}
    compared = [name for name in modelled if name.casefold() not in blocks] or modelled
    factors = {name: _factor(obs[name], name, str(formula)) for name in compared}
    slides = {str(n): _labels(obs[n]) for n in slide_columns if in_any_case(compared, n) is None}
    subjects = None if subject is None else _labels(obs[subject])
    sections = _combine([_labels(obs[name]) for name in section_columns], len(obs))
    frame = frame_of(data)
    points = frame.points
    owners = [] if subjects is None else [subjects]
    images = _combine([sections, *slides.values()], len(obs))
    if roi is None:
        rois = _patches(points, _combine([*owners, images], len(obs)))
    else:
        rois = _named_rois(_labels(obs[roi]), owners, images, points)
    condition = _combine(list(factors.values()), len(obs), ", ")
    _, first, part = np.unique(
        rois.code * len(condition.names) + condition.code, return_index=True, return_inverse=True
    )
    several = subjects is not None and len(subjects.names) > 1
    replicate = (owners[0] if several else rois).code[first]
    if slide is None and "file" in slides and len(slides["file"].names) > replicate.max():
        del slides["file"]  # a file is a batch only if it holds several replicates
    turn, as_listed = _acquisition_order(points, rois.code)
    layout = Layout(
        frame=frame,
        cells=_cells(points, rois.code),
        roi=rois,
        part=part,
        turn=turn,
        pixels=np.bincount(part),
        part_roi=rois.code[first],
        subject=None if subjects is None else subjects.at(first),
        replicate=replicate,
        section=sections.code[first],
        factors={name: own.at(first) for name, own in factors.items()},
        condition=condition.at(first),
        slides={name: own.at(first) for name, own in slides.items()},
        modelled=modelled,
        as_listed=as_listed,
    )
    return layout, values, features


def _slide_columns(table: pd.DataFrame) -> list[str]:
    found = [
        name
        for name in table.columns
        if isinstance(name, str)
        and _SLIDE_COLUMN.fullmatch(name)
        and table[name].nunique() <= len(table) / _LEAST_SLIDE  # TMA is also a metabolite
    ]
    return sorted(found, key=lambda name: ("slide" not in name.lower(), name.lower() == "file"))


def _labels(column: pd.Series) -> Labels:
    if column.dtype == object:  # may mix numbers and text, which cannot be sorted
        column = column.astype(str).where(column.notna())
    code, levels = pd.factorize(column, sort=True)
    names = [str(level) for level in levels]
    if (code < 0).any():
        code, names = np.where(code < 0, len(names), code), [*names, BLANK]
    return Labels(code.astype(np.int64), names)


def _factor(column: pd.Series, name: str, formula: str) -> Labels:
    refuse_blanks(column)
    if not pd.api.types.is_numeric_dtype(column):
        return _labels(column)
    as_levels = re.search(rf"\bC\(\s*`?{re.escape(name)}`?\s*[,)]", formula)
    if as_levels or column.nunique() <= _MOST_NUMERIC_LEVELS:
        code, levels = _labels(column)
        return Labels(code, [f"{name} {level}" for level in levels])
    numbers = column.to_numpy(float)
    cut = min(np.median(numbers), numbers[numbers < numbers.max()].max())
    return Labels((numbers > cut).astype(np.int64), [f"{name} ≤ {cut:.4g}", f"{name} > {cut:.4g}"])


def _combine(columns: list[Labels], count: int, separator: str = "/") -> Labels:
    """The combinations that occur, named by the columns that tell them apart."""
    joined = Labels(np.zeros(count, np.int64), ["all"])
    for column in columns:
        pairs, code = np.unique(joined.code * len(column.names) + column.code, return_inverse=True)
        if len(pairs) > len(joined.names):
            before = [f"{name}{separator}" for name in joined.names] if joined.code.any() else [""]
            old, new = np.divmod(pairs, len(column.names))
            names = [before[a] + column.names[b] for a, b in zip(old, new, strict=True)]
            joined = Labels(code, names)
    return joined


def _named_rois(
    labels: Labels, owners: list[Labels], sections: Labels, points: np.ndarray
) -> Labels:
    """A name such as "tumour" may label a ROI in every subject, or in every section."""
    rois = _combine([*owners, labels], len(points))
    if pd.DataFrame(points).assign(roi=rois.code).duplicated().any():
        rois = _combine([*owners, sections, labels], len(points))
    return labels if len(rois.names) == len(labels.names) else rois


def _cells(points: np.ndarray, groups: np.ndarray) -> np.ndarray | None:
    try:
        return rescale_grid(*points.T, groups=groups).cells
    except InputError:
        return None


def _patches(points: np.ndarray, sections: Labels) -> Labels:
    """Connected patches; whole sections where there is no grid, or nothing but crumbs."""
    cells = _cells(points, sections.code)
    if cells is None:
        return sections
    patches = label_rois(*points.T, groups=sections.code)
    code, names = np.zeros(len(points), np.int64), list[str]()
    for name, rows in zip(sections.names, members(sections.code), strict=True):
        rows = rows[np.lexsort(cells[rows].T)]  # so that numbers do not depend on the rows' order
        patch = patches[rows]
        large = np.bincount(patch)[patch] >= _LEAST_PATCH
        if large.mean() < 0.5:
            patch[:] = 0
        elif not large.all():
            nearest = cKDTree(cells[rows[large]]).query(cells[rows[~large]])[1]
            patch[~large] = patch[large][nearest]
        patch = pd.factorize(patch)[0]
        code[rows] = len(names) + patch
        prefix = f"{name}/" if len(sections.names) > 1 else ""
        numbered = [f"{prefix}patch {k + 1}" for k in range(patch.max() + 1)]
        names += numbered if patch.any() else [name]
    return Labels(code, names)


def _acquisition_order(points: np.ndarray, roi: np.ndarray) -> tuple[np.ndarray, bool]:
    """The order of the rows if it steps from neighbour to neighbour; else line by line."""
    listed, by_line = np.argsort(roi, kind="stable"), np.lexsort((*points.T, roi))

    def usual_step(order: np.ndarray) -> float:
        steps = np.hypot(*np.diff(points[order], axis=0).T)
        return float(np.median(steps)) if len(steps) else 0.0

    if usual_step(listed) <= 1.5 * usual_step(by_line):
        return np.arange(len(roi)), True
    return np.argsort(by_line), False
