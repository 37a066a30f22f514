"""Tables with a feature in each row, as XCMS, MZmine, MS-DIAL and MetaboAnalyst write them."""

import re
from collections.abc import Iterator
from itertools import chain, islice
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ..._core.errors import InputError, warn
from ..._core.mz import mz_text
from ..._core.numbers import listing
from .._images.features import unique_names
from .cells import MISSING, TEXT, WHOLE, Style, classify, find_summary, tabulate
from .header import fit_rows, split_header
from .labels import column_names, tidy
from .text import Row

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


def msdial_header(first_rows: list[Row]) -> int:
    """The place of the header, if MS-DIAL's descriptions of the samples lie above it; else 0."""
    for at, (_, cells) in enumerate(first_rows[:_MSDIAL_ROWS]):
        if at and cells[0].strip().lower() == "alignment id" and not first_rows[0][1][0].strip():
            return at
    return 0


def is_peak_list(names: list[str]) -> bool:
    """Whether a header is that of XCMS, MZmine or another program that lists m/z in a column."""
    marks = (_TIME.fullmatch(name) or _MZMINE.fullmatch(name) for name in names)
    return any(map(_MZ.fullmatch, names)) and any(marks)


def transpose(
    path: Path, rows: Iterator[Row], style: Style, header_line: int | None = None
) -> Transposed:
    first_rows = list(islice(rows, _MSDIAL_ROWS))
    above: list[Row] = []
    if at := 0 if header_line else msdial_header(first_rows):
        names = [tidy(cell) for cell in first_rows[at][1]]
        body = list(fit_rows(path, names, chain(first_rows[at + 1 :], rows)))
        above = [
            (line, (cells + [""] * len(names))[: len(names)]) for line, cells in first_rows[:at]
        ]
    else:
        names, rest = split_header(path, chain(first_rows, rows), style, header_line)
        body = list(rest)
    if not body:
        raise InputError(f"{path} has a header but no rows.")
    cells = pa.array([cell for _, own in body for cell in own], pa.large_string())
    kinds, values = (part.reshape(len(body), -1) for part in classify(cells))
    if found := find_summary(cells, kinds, values):
        line, own = body[found[0]]
        raise InputError(
            f"{path}, line {line}: {own[found[1]]!r} sums up the rows above. Delete it."
        )

    samples = _msdial_samples(above) if above else _samples(names, kinds, values)
    if not samples:
        raise InputError(
            f"{path} was read with a feature in each row, but none of its columns holds a "
            f"sample's intensities. It has {listing(names)}."
        )
    measured = _mostly_numbers(kinds[:, samples], axis=1) | (kinds[:, samples] == MISSING).all(1)
    others = sorted(set(range(len(names))) - set(samples))
    features = _feature_names(path, names, others, body, measured)
    described = [tidy(own[samples[0] - 1]) for _, own in above]
    taken = {name.lower() for name in described + features}
    header = column_names(path, ["id" if "sample" in taken else "sample", *described, *features])
    turned = (
        (place, [sample_name(names[j]), *(own[j] for _, own in above + body)])
        for place, j in enumerate(samples, 1)
    )
    lines = [line for line, _ in above + body]

    def where(row: int, column: int) -> str:
        return f"line {lines[max(column - 1, 0)]}, column {names[samples[row]]!r}"

    table = tabulate(path, header, turned, style, where=where).rename_axis("sample number")
    described += [
        name
        for name, has_numbers in zip(features, measured, strict=True)
        if not has_numbers or _ABOUT_SAMPLES.fullmatch(name)
    ]
    return Transposed(table, described, [names[j] for j in others[1:] if names[j]])


def _mostly_numbers(kinds: np.ndarray, axis: int) -> np.ndarray:
    words = (kinds == TEXT).sum(axis)
    numbers = (kinds != MISSING).sum(axis) - words
    return (numbers > 0) & (numbers >= words)


def _msdial_samples(above: list[Row]) -> list[int]:
    """The columns after the names of those rows, but for each class's average and sd."""
    corner = next((j for j, cell in enumerate(above[0][1]) if cell.strip()), len(above[0][1]))
    return [
        j
        for j in range(corner + 1, len(above[0][1]))
        if any(cells[j].strip() for _, cells in above)
        and not any(cells[j].strip() in ("Average", "Stdev") for _, cells in above)
    ]


def _samples(names: list[str], kinds: np.ndarray, values: np.ndarray) -> list[int]:
    found = [_MZMINE.fullmatch(name) for name in names]
    for quantity in ("area", "height"):
        if chosen := [
            j for j, own in enumerate(found) if j and own and quantity in own.group(2, 4)
        ]:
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


def _feature_names(
    path: Path, names: list[str], others: list[int], body: list[Row], measured: np.ndarray
) -> list[str]:
    """The first column, unless it only numbers the rows; then the m/z, or a column of names."""

    def column(j: int) -> list[str]:
        return [tidy(cells[j]) for (_, cells), own in zip(body, measured, strict=True) if own]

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
    remaining = iter(labels)
    found = [
        (next(remaining) if own else tidy(cells[0])) or f"line {line}"
        for (line, cells), own in zip(body, measured, strict=True)
    ]
    if len(repeats := pd.Index(found)[pd.Index(found).duplicated()]):
        warn(f"{path}: {len(repeats)} repeated feature name(s) were numbered: {listing(repeats)}.")
    return list(unique_names(found))
