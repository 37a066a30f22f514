"""Samples in classes, from tables to the matrix that PLS-DA takes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError, check_choice, warn
from ..._core.findings import Finding
from ..._core.stats import median_quotients
from .._tables.cells import Reading
from .._tables.join import describe_join, describe_sources, join
from .._tables.names import as_list, as_paths, choose
from .._tables.sources import read_tables
from .roles import (
    as_numbers,
    check_one_role,
    measurements,
    one_column,
    point_out_descriptions,
    side_by_side,
    without_words,
)

_SKEWED = 1.5  # a log-normal intensity has this skewness when its sd is about half its mean


@dataclass(frozen=True)
class Classes:
    features: pd.DataFrame
    labels: pd.Series
    groups: pd.Series | None
    unused: list[str]
    joins: str
    steps: list[str]
    read: list[dict[str, Any]]
    sources: list[Finding]

    def summary(self) -> str:
        """What was read, and the role of each column."""
        samples, width = self.features.shape
        groups = "" if self.groups is None else Finding("classed.groups", n=self.groups.nunique())
        labels = {"classes": self.labels.nunique(), "label": self.labels.name}
        lines = [
            Finding("classed.samples", samples=samples, groups=groups, joins=self.joins, **labels),
            *self.sources,
            Finding("classed.features", count=width, names=self.features.columns),
            Finding("classed.unused" if self.unused else "classed.all_used", names=self.unused),
        ]
        return "\n".join([*lines, *self.steps])


def read_classes(
    files: Any,
    *,
    label: str,
    classes: Any = None,
    groups: str | None = None,
    features: Any = None,
    dilution: str | None = None,
    log: bool = False,
    missing: str = "mean",
    id_column: Any = None,
    sheet: Any = None,
    header_line: Any = None,
    name_column: Any = None,
    shared_only: bool = False,
    decimal: str | None = None,
    keep_case: bool = False,
    features_in_rows: bool = False,
) -> Classes:
    """Read the features and the class of each sample, for `msibook.PLSDA`.

    No step that prepares the features looks at the classes.

    Parameters
    ----------
    files : path or list of paths
        The features, then any tables that describe the samples; or one table with both; or
        a workbook with the features on ``sheet`` and the classes on another.
    label : str
        The column of classes. Numbers in it are names. Samples for which it is blank are left out,
        with a warning.
    classes : list, optional
        The classes to keep, so as to leave out quality controls, for example.
    groups : str, optional
        The column of subjects, or of whatever else makes samples alike.
    features : list, optional
        Names, ranges ``"first:last"`` or patterns such as ``"PC*"``. By default the first table's
        columns of numbers that have no other role, except such as ``batch``.
    dilution : {"pqn", "area"}, optional
        Divide each sample by its median ratio to the median sample, or by its total.
    log : bool
        Take natural logs. A zero first becomes half of its feature's lowest other value.
    missing : {"mean", "low"}
        Leave blanks for `PLSDA` to fill with the mean; or, if they mean "not detected", give them
        their feature's lowest value.
    id_column, sheet, header_line, name_column, shared_only, decimal, keep_case, features_in_rows
        As in `read_isolates`.

    Returns
    -------
    Classes
        Its ``features``, ``labels`` and ``groups`` are aligned by id. ``unused`` lists the columns
        that were given no role. ``joins`` says in words which columns matched the tables, and
        ``steps`` has a sentence for each thing done to the features. ``read`` and ``sources``
        are as in `read_isolates`.
    """
    if dilution is not None:
        check_choice("dilution", dilution, ("pqn", "area"))
    check_choice("missing", missing, ("mean", "low"))
    paths = as_paths(files)
    reading, roles = Reading.among(locals()), [label, groups, features]
    tables = read_tables(paths, paths[0], reading, label, features_in_rows)
    tables = join(tables, roles, shared_only)
    table = side_by_side(tables)

    label = one_column(table, label, "label")
    groups = None if groups is None else one_column(table, groups, "groups")
    labels = _labels(table[label], classes)
    if features is None:
        taken = [label, groups, *tables[0].descriptions]
        features = without_words(table[measurements(tables[0].data, taken)])
        features = _without_copies(table.loc[labels.index, features], labels)
        point_out_descriptions(table[features], "features")
    else:
        features = choose(table.columns, features, "features")
    check_one_role([label, groups, *features])
    values = _without_empty(as_numbers(table.loc[labels.index, features], "features").astype(float))
    values, steps = _prepare(values, dilution, log, missing)
    used = {label, groups, *features}
    return Classes(
        features=values,
        labels=labels,
        groups=None if groups is None else table.loc[labels.index, groups],
        unused=[name for name in table.columns if name not in used],
        joins=describe_join(tables),
        steps=steps,
        read=[own.read for own in tables],
        sources=describe_sources(tables),
    )


def _labels(column: pd.Series, wanted: Any) -> pd.Series:
    """The classes of the samples to use. Whole numbers stay numbers, so that 2 sorts before 10."""
    if len(blank := column.index[column.isna()]):
        warn(Finding("classed.blank", count=len(blank), name=column.name, ids=blank))
        column = column.dropna()
    if column.dtype.kind == "f":
        column = column.astype(int if (column % 1 == 0).all() else str)
    if wanted is not None:
        texts = column.astype(str)
        column = column[texts.isin(choose(texts.unique(), map(str, as_list(wanted)), "classes"))]
    if (count := column.nunique()) > len(column) / 2:
        raise InputError.of("classed.too_many", name=column.name, count=count, samples=len(column))
    return column


def _without_copies(table: pd.DataFrame, labels: pd.Series) -> list[Any]:
    """The columns, less those such as a group's number, which give the class away."""
    by_class = table.select_dtypes("number").dropna(axis=1).groupby(labels.to_numpy())
    least, most = by_class.min(), by_class.max()
    copies = least.columns[(least == most).all() & (least.min() < most.max())]
    if len(copies):
        warn(Finding("classed.copies", names=copies, label=labels.name))
    return list(table.columns.drop(copies))


def _without_empty(values: pd.DataFrame) -> pd.DataFrame:
    empty = values.columns[values.isna().all()]
    if len(empty) == values.shape[1]:
        raise InputError.of("classed.all_empty")
    if len(empty):
        warn(Finding("classed.empty", count=len(empty), names=empty))
    return values.drop(columns=empty)


def _prepare(
    values: pd.DataFrame, dilution: str | None, log: bool, missing: str
) -> tuple[pd.DataFrame, list[str]]:
    steps: list[str] = []
    negative = values.columns[(values < 0).any()]
    if len(negative) and (log or dilution):
        raise InputError.of("classed.negative", names=negative)
    if dilution is not None:
        values = values.div(_dilutions(values, dilution), axis=0)
        steps.append(Finding("classed.pqn" if dilution == "pqn" else "classed.area"))
    if log:
        if (values == 0).any(axis=None):
            floor = values.where(values > 0).min().fillna(1.0) / 2
            values = values.mask(values == 0, floor, axis=1)
            steps.append(Finding("classed.zeros"))
        values = values.apply(np.log)
        steps.append(Finding("classed.logs"))
    elif not len(negative) and values.skew().median() > _SKEWED:
        warn(Finding("classed.skewed"))
    if missing == "low" and values.isna().any(axis=None):
        values = values.fillna(values.min())
        steps.append(Finding("classed.lowest"))
    return values, steps


def _dilutions(values: pd.DataFrame, method: str) -> np.ndarray:
    """Each sample's factor, from the values that it has. Their median is 1."""
    seen = values.where(values > 0)
    if len(empty := seen.index[seen.isna().all(axis=1)]):
        raise InputError.of("classed.no_signal", ids=empty)
    if method == "pqn":
        factors = median_quotients(seen.to_numpy(), seen.median().to_numpy())
    else:
        factors = seen.sum(axis=1).to_numpy()
    return factors / np.median(factors)
