"""Tables with a feature in each row, as XCMS, MZmine, MS-DIAL and MetaboAnalyst write them."""

import re
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.mz import mz_text
from .cells import Cells, Layout
from .columns import refuse_summary, tabulate
from .header import under
from .labels import column_names, tidy, unique_names
from .numbers import MISSING, NUMBER, TEXT, WHOLE

_MZ = re.compile(r"(row |average |precursor )?m[/.]?z(med)?|mass.to.charge", re.IGNORECASE)
_TIME = re.compile(r"(row |average )?(rt(med)?|retention.time)(\W.*)?", re.IGNORECASE)
# Numeric columns that describe a feature, and are no sample.
_DESCRIPTION = re.compile(
    r"(mz|rt)(min|max|_range.*)|npeaks|peakidx|ms.level|pcgroup|fold|log2fold|tstat|[pq]value"
    r"|anova|row .*|(.*[ _])?id|index|(neutral )?mass|charge|taxid|reliability|ccs|area|height"
    r"|.*group.*|.*score.*|smallmolecule_abundance.*",
    re.IGNORECASE,
)
_MZMINE = re.compile(r"(.+?)(?: filtered)? Peak (area|height)|datafile:(.+):(area|height)")
_RAW_FILE = re.compile(r"\.(mzx?ml|mzdata|cdf|raw|d|wiff2?|abf|lcd)$", re.IGNORECASE)
# Rows that describe the samples, though they may hold numbers.
_ABOUT_SAMPLES = re.compile(r"label|class|group|(injection|run).order|batch.*", re.IGNORECASE)
_MSDIAL_ROWS = 10  # the most above its header


class Transposed(NamedTuple):
    table: pd.DataFrame  # a row for each sample, whose id is in the first column
    descriptions: list[str]  # the columns that describe the samples, and are not features
    left_out: list[str]  # the file's columns that describe the features


def sample_name(header: str) -> str:
    """A column's name without what MZmine adds to it."""
    found = _MZMINE.fullmatch(header)
    return (found[1] or found[3]) if found else header


def id_key(name: object) -> str:
    """What is left of a sample's name as a raw file's, or after R has made it a column's."""
    text = _RAW_FILE.sub("", sample_name(tidy(str(name))))
    return re.sub(r"\W", ".", re.sub(r"^X(?=\d)", "", text))


def msdial_layout(cells: Cells) -> Layout | None:
    """The layout, if MS-DIAL's descriptions of the samples lie above the header."""
    rows = cells.head(_MSDIAL_ROWS)
    for at, row in enumerate(rows):
        if row[0].strip().lower() == "alignment id" and not rows[0][0].strip():
            body = under(list(map(tidy, row)), cells[at + 1 :])
            kept = cells[np.isin(cells.lines, cells.lines[:at] + body.cells.lines)]
            return Layout(kept, body.names, kept.places(len(row)), above=at)
    return None


def is_peak_list(names: list[str]) -> bool:
    """Whether a header is that of XCMS, MZmine or another program that lists m/z in a column."""
    marks = (_TIME.fullmatch(name) or _MZMINE.fullmatch(name) for name in names)
    return any(map(_MZ.fullmatch, names)) and any(marks)


def transpose(layout: Layout) -> Transposed:
    path, names, above = layout.cells.path, layout.names, layout.above
    body = Layout(layout.cells[above:], names, layout.places[above:])
    refuse_summary(body)
    samples = _msdial_samples(layout) if above else _samples(names, *body.numbers)
    if not samples:
        raise InputError.of("turned.no_samples", path=path, names=names)
    kinds = body.numbers[0][:, samples]
    measured = _mostly_numbers(kinds, axis=1) | (kinds == MISSING).all(axis=1)
    others = sorted(set(range(len(names))) - set(samples))
    features = _feature_names(body, others, measured)
    described = list(map(tidy, layout.words(slice(above), samples[0] - 1)))
    taken = {name.lower() for name in described + features}
    header = column_names(path, ["id" if "sample" in taken else "sample", *described, *features])
    described += [
        name
        for name, has_numbers in zip(features, measured, strict=True)
        if not has_numbers or _ABOUT_SAMPLES.fullmatch(name)
    ]
    left_out = [names[j] for j in others[1:] if names[j]]
    return Transposed(tabulate(_turned(layout, samples, header)), described, left_out)


def _turned(layout: Layout, samples: list[int], header: list[str]) -> Layout:
    """The samples' columns as rows, each led by its id."""
    names, cells = [layout.names[j] for j in samples], layout.cells
    # The ids become a first row, at the end of the text. A message about one cites the next line.
    text = pa.concat_arrays([cells.text, pa.array(map(sample_name, names), pa.large_string())])
    places = np.vstack([np.arange(len(cells.text), len(text)), layout.places[:, samples]])
    cells = replace(cells[[0, *range(len(cells))]], text=text)
    return Layout(cells, header, places.T, turned=Layout(cells, names, places))


def _mostly_numbers(kinds: np.ndarray, axis: int) -> np.ndarray:
    numbers = np.count_nonzero(kinds & NUMBER, axis)
    return (numbers > 0) & (numbers >= (kinds == TEXT).sum(axis))


def _msdial_samples(layout: Layout) -> list[int]:
    """The columns after the names of the rows above, but for each class's average and sd."""
    corner = np.argmax([bool(cell.strip()) for cell in layout.words(0, slice(None))])
    samples = []
    for j in range(corner + 1, len(layout.names)):
        about = set(map(str.strip, layout.words(slice(layout.above), j)))
        if any(about) and not about & {"Average", "Stdev"}:
            samples.append(j)
    return samples


def _samples(names: list[str], kinds: np.ndarray, values: np.ndarray) -> list[int]:
    found = [_MZMINE.fullmatch(name) for name in names]
    for quantity in ("area", "height"):
        chosen = [j for j, own in enumerate(found) if j and own and quantity in own.group(2, 4)]
        if chosen:
            return chosen
    free = np.array([bool(name) and not _describes_feature(name) for name in names])
    free[0] = False
    if "npeaks" in names:  # XCMS follows it with the number of samples of each class
        first = names.index("npeaks")
        for j in range(first + 1, len(names)):
            if not ((kinds[:, j] == WHOLE) & (values[:, j] <= values[:, first])).all():
                break
            free[j] = False
    measured = _mostly_numbers(kinds[:, free], axis=1)
    return np.flatnonzero(free & _mostly_numbers(kinds[measured], axis=0)).tolist()


def _describes_feature(name: str) -> bool:
    # 'group1_3' and 'ID 12' are samples.
    plain = _DESCRIPTION.fullmatch(name) and not re.search(r"\d$", name)
    return bool(plain or _MZ.fullmatch(name) or _TIME.fullmatch(name))


def _feature_names(layout: Layout, others: list[int], measured: np.ndarray) -> list[str]:
    """The first column, unless it only numbers the rows; then the m/z, or a column of names."""
    names, cells = layout.names, layout.cells

    def column(j: int) -> list[str]:
        return list(map(tidy, layout.words(measured, j)))

    def first(pattern: re.Pattern[str]) -> list[str] | None:
        return next((column(j) for j in others if pattern.fullmatch(names[j])), None)

    labels = column(0)
    if _MZ.fullmatch(names[0]) or all(label.isdecimal() or not label for label in labels):
        masses, times = first(_MZ), first(_TIME)
        named = (own for own in map(column, others[1:]) if len(set(own) - {""}) == len(own))
        if masses:
            labels = [mz_text(mass) or mass for mass in masses]
            if times and len(set(labels)) < len(labels):
                labels = [f"{mass}@{time}" for mass, time in zip(labels, times, strict=True)]
        else:
            labels = next(named, [f"feature {label}" for label in labels])
    found = np.array([tidy(word) for word in layout.column(0)], object)
    found[measured] = labels
    index = pd.Index([name or f"line {n}" for name, n in zip(found, cells.lines, strict=True)])
    if len(repeats := index[index.duplicated()]):
        warn(Finding("turned.repeated", path=cells.path, count=len(repeats), names=repeats))
    return list(unique_names(list(index)))
