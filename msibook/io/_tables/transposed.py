"""Tables with a feature in each row, turned to have a row for each sample."""

import re
from collections import Counter
from itertools import compress, takewhile
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.mz import mz_text
from ..._core.pixels import in_any_case
from .arranged import Arranged, Table, blanked
from .cells import SAMPLE_ROWS, Layout
from .columns import refuse_summary, tabulate
from .header import Rows, source_of
from .labels import column_names, merge_labels, tidy, unique_names
from .layouts import ABOUT_FEATURES, ABOUT_SAMPLES, HEADINGS, MZ, NAMING, TIME, Known, fits, places
from .numbers import MISSING, NUMBER, TEXT, WHOLE, are_numbers

_MZMINE = re.compile(r"(?i)(.+?)(?:.filtered)?.Peak.(?:area|height)|datafile.(.+).(?:area|height)")
_RAW_FILE = re.compile(r"\.(mzx?ml|mzdata|cdf|raw|d|wiff2?|abf|lcd)$", re.IGNORECASE)


def sample_name(header: str) -> str:
    """A column's name without what MZmine adds to it."""
    found = _MZMINE.fullmatch(header)
    return (found[1] or found[2]) if found else header


def id_key(name: object) -> str:
    """What is left of a sample's name as a raw file's, or after R has made it a column's."""
    text = _RAW_FILE.sub("", sample_name(tidy(str(name))))
    return re.sub(r"\W", ".", re.sub(r"^X(?=\d)", "", text))


def by_columns(arranged: Arranged) -> Table:
    """A row for each sample's column. The ids come first, then the descriptions and features."""
    body, known, above = arranged
    path, reading = body.cells.path, body.cells.reading
    refuse_summary(body)
    top = Layout(above, body.names, above.places(len(body.names))) if above else None
    upper = [blanked(top.words(n, slice(None))) for n in range(len(top.places))] if top else []
    samples, block = _samples(body, known, upper)
    ids, id_row, about = [sample_name(body.names[j]) for j in samples], None, pd.DataFrame()
    if top and known.labelled:
        labels = [row[_corner(upper)] for row in upper]
        about = _turned(top, labels, samples)
        for row in places(known.ids, labels)[:1]:
            ids, id_row = [upper[row][j] for j in samples], labels[row]
    rows, column, described = _row_names(body, known, samples)
    data = pd.concat([about, _turned(body, rows, samples)], axis=1)
    key = "id" if in_any_case(data.columns, "sample") else "sample"
    is_whole = all(re.fullmatch(r"0|[1-9][0-9]{0,14}", own) for own in ids)
    first = pd.Series(ids, data.index, name=key).astype(int if is_whole else object)
    data = pd.concat([first, data], axis=1)
    data.columns = pd.Index(column_names(path, data.columns))
    given = in_any_case(data.columns, reading.id_column) if reading.id_column else None
    if not given and len(repeats := first[first.duplicated()].unique()):
        raise InputError.of("turned.repeated_sample", path=path, names=repeats)
    used = {"", column, *(body.names[j] for j in samples)}
    found = {"layout": known.program or None, "name_column": column, "id_column": given or id_row}
    return Table(
        path,
        merge_labels(path, data, reading.keep_case),
        source_of(body) | found | {"block": block},
        given=given,
        usual=key,
        transposed=True,
        descriptions=[key, *about, *described],
        left_out=[name for name in body.names if name not in used],
    )


def _turned(layout: Layout, rows: Any, samples: list[int]) -> pd.DataFrame:
    """The rows that have a name, as columns."""
    named = np.array(rows, object) != ""
    cells, chosen = layout.cells[named], layout.places[np.ix_(named, samples)]
    source = Layout(cells, [layout.names[j] for j in samples], chosen)
    header = column_names(cells.path, compress(rows, named))
    return tabulate(Layout(cells, header, chosen.T, turned=source), ids=[cells.reading.id_column])


def _mostly_numbers(kinds: np.ndarray, axis: int) -> np.ndarray:
    numbers = np.count_nonzero(kinds & NUMBER, axis)
    return (numbers > 0) & (numbers >= (kinds == TEXT).sum(axis))


def _corner(upper: Rows) -> int:
    """The column in which the rows above the header have their labels."""
    return int(np.argmax((np.array(upper) != "").mean(axis=0) > 0.5))


def _samples(body: Layout, known: Known, upper: Rows) -> tuple[list[int], str | None]:
    """The columns of intensities, and the title of their block if they have one."""
    names, block = body.names, None
    start = max(places(known.after, names), default=0) + 1
    named = in_any_case(names, body.cells.reading.name_column or "")
    free = [j for j in range(start, len(names)) if not fits(known.others, names[j])]
    free = [j for j in free if not names[j] or names[j] != named]
    if known.columns:
        samples = next(filter(None, (sorted(places(own, names)) for own in known.columns)))
    elif known.labelled and upper:
        over = list(enumerate(zip(*upper, strict=True)))[_corner(upper) + 1 :]
        free = [j for j, cells in over if any(cells) and not places(known.others, cells)]
        samples = list(compress(free, ~(body.numbers[0][:, free] == TEXT).all(axis=0)))
    elif known.blocks and upper:
        found = ((row, j) for title in known.blocks for row in upper for j in places(title, row))
        titles, first = next(found, ([""], 0))
        block = titles[first]
        within = takewhile(lambda j: titles[j] in ("", block), range(first, len(titles)))
        samples = _of_numbers(body, known, sorted({*free} & {*within}))
        twice = {name for name, count in Counter(names).items() if name and count > 1}
        if sorted(names[j] for j in samples if names[j] in twice) != sorted(twice):
            raise InputError.of("turned.blocks", path=body.cells.path, block=block)
    else:
        samples = _of_numbers(body, known, free)
    if not samples:
        raise InputError.of("turned.no_samples", path=body.cells.path, names=names)
    return samples, block


def _of_numbers(body: Layout, known: Known, columns: list[int]) -> list[int]:
    """Those of the columns that hold numbers, and are not known to describe the features."""
    names, (kinds, values) = body.names, body.numbers
    about = {name for name in names if fits(ABOUT_FEATURES, name) and not name[-1].isdigit()}
    free = [j for j in columns if names[j] and names[j] not in about]  # 'group1_3' is a sample
    for first in places(known.counts, names):
        for j in range(first + 1, len(names)):
            if not ((kinds[:, j] == WHOLE) & (values[:, j] <= values[:, first])).all():
                break
            free = [own for own in free if own != j]
    measured = _mostly_numbers(kinds[:, free], axis=1)
    return list(compress(free, _mostly_numbers(kinds[measured][:, free], axis=0)))


def _row_names(body: Layout, known: Known, samples: list[int]) -> tuple[Any, str, list[str]]:
    """Each row's name, blank if it is left out; their column; and the rows that are no features."""
    path, kinds = body.cells.path, body.numbers[0][:, samples]
    measured = _mostly_numbers(kinds, axis=1) | (kinds == MISSING).all(axis=1)
    rows, names = np.array(blanked(body.column(0)), object), body.names
    if (steps := _second_header(body, samples[0])) is not None:
        *labels, second = (blanked(body.words(n, slice(samples[0]))) for n in range(steps + 1))
        rows[:steps] = [" ".join(filter(None, own)) for own in labels]
        if measured[steps]:
            warn(Finding("turned.second_header", path=path, line=body.cells.lines[steps]))
        measured[: steps + 1] = False
        names = [*second, *names[samples[0] :]]
    others: dict[str, int] = {}
    for j in sorted({*range(len(names))} - {*samples}):
        others.setdefault(names[j] or (f"column {j + 1}" if j else "index"), j)
    column, rows[measured] = _feature_names(body, known, others, measured)
    if lost := list(compress(body.cells.lines, (rows == "") & (kinds != MISSING).any(axis=1))):
        setting = {path.name: "COLUMN"}
        warn(Finding("turned.nameless", path=path, lines=lost, column=column, setting=setting))
    named = pd.Index(rows[rows != ""])
    if len(repeats := named[named.duplicated()]):
        warn(Finding("turned.repeated", path=path, count=len(repeats), names=repeats))
        rows[rows != ""] = unique_names(list(named))
    roles = zip(rows, measured, strict=True)
    described = [n for n, is_measured in roles if n and (not is_measured or fits(ABOUT_SAMPLES, n))]
    return rows, column, described


def _second_header(body: Layout, width: int) -> int | None:
    """The row that names the first columns, if the rows above it describe the samples."""
    rows = [blanked(row[:width]) for row in body.cells.head(SAMPLE_ROWS)]
    # The labels of such rows stand beside the samples, and leave an unnamed column empty.
    empty = [j for j, cell in enumerate(rows[0]) if not cell and not body.names[j]]
    filled = [sum(bool(row[j]) for j in empty) for row in rows] + [0]
    at = int(np.argmax(np.array(filled) > 0))
    if filled[at] == len(empty) and filled[at + 1] and not are_numbers(rows[at]).any():
        return at
    headings = places(HEADINGS, [row[0] for row in rows])
    return headings[0] if len(headings) == 1 else None


def _feature_names(
    body: Layout, known: Known, others: dict[str, int], measured: np.ndarray
) -> tuple[str, list[str]]:
    """The column that names the features, and their names. One with none is named by its m/z."""

    def words(name: Any) -> list[str]:
        return list(map(tidy, blanked(body.words(measured, others[name]))))

    def first(pattern: str) -> str | None:
        return next((list(others)[at] for at in places(pattern, others)), None)

    path, given, mz = body.cells.path, body.cells.reading.name_column, first(MZ)
    start = next(iter(others))
    if given or first(known.names):
        column = in_any_case(others, given) if given else first(known.names)
    elif not are_numbers([*filter(None, words(start))]).all():
        column = start
    else:  # numbers of unknown meaning may be retention times, and would pass for m/z
        column = mz or (start if fits(NAMING, start) else None)
    if column is None:
        kind = "turned.no_column" if given else "turned.no_names"
        setting = {path.name: "COLUMN"}
        raise InputError.of(
            kind, path=path, name=given, names=others if given else body.names, setting=setting
        )
    if column != mz:
        labels = words(column)
        if all(label.isdecimal() for label in filter(None, labels)):  # lest they pass for m/z
            labels = [label and f"feature {label}" for label in labels]
        if mz is None or all(labels):
            return column, labels
    masses = [mz_text(mass) or mass for mass in words(mz)]
    if (time := first(TIME)) and len(set(masses)) < len(masses):
        masses = [mass and f"{mass}@{own}" for mass, own in zip(masses, words(time), strict=True)]
    if column == mz:
        return column, masses
    return column, [label or mass for label, mass in zip(labels, masses, strict=True)]
