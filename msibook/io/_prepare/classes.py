"""Samples in classes, from tables to the matrix that PLS-DA takes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError, check_choice, warn
from ..._core.numbers import listing
from .._tables.cells import Reading
from .._tables.join import describe_join, read_joined
from .._tables.names import as_list, as_paths, choose
from .samples import _is_label, _joined, _numeric, _without_words

_SKEWED = 1.5  # a log-normal intensity has this skewness when its sd is about half its mean


@dataclass(frozen=True)
class Classes:
    features: pd.DataFrame
    labels: pd.Series
    groups: pd.Series | None
    unused: list[str]
    joins: str
    steps: list[str]

    def summary(self) -> str:
        """What was read, and the role of each column."""
        samples, width = self.features.shape
        grouped = "" if self.groups is None else f" from {self.groups.nunique():,} groups"
        lines = [
            f"{samples:,} samples{grouped}, in {self.labels.nunique()} classes of "
            f"{self.labels.name!r}. {self.joins}",
            f"{width:,} features: {listing(self.features.columns, 6)}.",
            f"Not used: {listing(self.unused, 40) or 'none'}.",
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
    id_column: str | None = None,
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
        The features, then any tables that describe the samples; or one table with both.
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
    id_column, shared_only, decimal, keep_case, features_in_rows
        As in `read_isolates`.

    Returns
    -------
    Classes
        Its ``features``, ``labels`` and ``groups`` are aligned by id. ``unused`` lists the columns
        that were given no role. ``joins`` says in words which columns matched the tables, and
        ``steps`` has a sentence for each thing done to the features.
    """
    if dilution is not None:
        check_choice("dilution", dilution, ("pqn", "area"))
    check_choice("missing", missing, ("mean", "low"))
    paths = as_paths(files)
    joined = read_joined(
        paths,
        Reading(decimal=decimal, keep_case=keep_case),
        id_column=id_column,
        shared_only=shared_only,
        roles=[label, groups, features],
        in_rows=paths[0] if features_in_rows else None,
    )
    table = _joined(paths, [own.data for own in joined])
    roles = [_one_column(table, label, "label")]
    if groups is not None:
        roles.append(_one_column(table, groups, "groups"))
    if features is None:
        taken = {*roles, *joined[0].descriptions}
        free = [name for name in joined[0].data if name not in taken and not _is_label(name)]
        features = _without_words(table[free])
    else:
        features = choose(table.columns, features, "features")
    if (given := pd.Index([*roles, *features])).has_duplicates:
        raise InputError(f"Column {listing(given[given.duplicated()])} has two roles. Give it one.")

    labels = _labels(table[roles[0]], classes)
    values = _without_empty(_numeric(table.loc[labels.index, features], "features").astype(float))
    values, steps = _prepare(values, dilution, log, missing)
    return Classes(
        features=values,
        labels=labels,
        groups=None if groups is None else table.loc[labels.index, roles[1]],
        unused=[name for name in table.columns if name not in given],
        joins=describe_join(joined),
        steps=steps,
    )


def _one_column(table: pd.DataFrame, wanted: Any, option: str) -> Any:
    names = choose(table.columns, wanted or "", option)
    if len(names) != 1:
        raise InputError(f"{option}= must name one column, not {listing(names)}.")
    return names[0]


def _labels(column: pd.Series, wanted: Any) -> pd.Series:
    """The classes of the samples to use. Whole numbers stay numbers, so that 2 sorts before 10."""
    if column.isna().any():
        blank = column.index[column.isna()]
        warn(f"{len(blank)} sample(s) have no {column.name!r} and were left out: {listing(blank)}.")
        column = column.dropna()
    if column.dtype.kind == "f":
        column = column.astype(int if (column % 1 == 0).all() else str)
    if wanted is not None:
        texts = column.astype(str)
        column = column[texts.isin(choose(texts.unique(), map(str, as_list(wanted)), "classes"))]
    if column.nunique() > len(column) / 2:
        raise InputError(
            f"Column {column.name!r} has {column.nunique()} values in {len(column)} samples, so it "
            "does not hold classes. Name the column of classes in label=."
        )
    return column


def _without_empty(values: pd.DataFrame) -> pd.DataFrame:
    empty = values.columns[values.isna().all()]
    if len(empty) == values.shape[1]:
        raise InputError("Every feature is blank. Name the right columns in features=.")
    if len(empty):
        warn(f"{len(empty)} feature(s) have no value and were left out: {listing(empty)}.")
    return values.drop(columns=empty)


def _prepare(
    values: pd.DataFrame, dilution: str | None, log: bool, missing: str
) -> tuple[pd.DataFrame, list[str]]:
    steps = []
    negative = values.columns[(values < 0).any()]
    if len(negative) and (log or dilution):
        raise InputError(
            f"The features {listing(negative, 3)} have negative values, so they may be logs "
            "already. Leave out log=True and dilution=, or give raw intensities."
        )
    if dilution is not None:
        values = values.div(_dilutions(values, dilution), axis=0)
        by = "probabilistic quotients" if dilution == "pqn" else "total intensity"
        steps.append(f"Samples were normalised by {by}.")
    if log:
        if (values == 0).any(axis=None):
            floor = values.where(values > 0).min().fillna(1.0) / 2
            values = values.mask(values == 0, floor, axis=1)
            steps.append("Zeros were replaced by half of the feature's lowest other value.")
        values = values.apply(np.log)
        steps.append("Natural logarithms were taken.")
    elif not len(negative) and values.skew().median() > _SKEWED:
        warn("Most features are skewed, so a few high values will steer the model. Give log=True.")
    if missing == "low" and values.isna().any(axis=None):
        values = values.fillna(values.min())
        steps.append("Missing values were replaced by the feature's lowest value.")
    return values, steps


def _dilutions(values: pd.DataFrame, method: str) -> pd.Series:
    """Each sample's factor, from the values that it has. Their median is 1."""
    seen = values.where(values > 0)
    factors = (seen / seen.median()).median(axis=1) if method == "pqn" else seen.sum(axis=1)
    if len(empty := factors.index[~(factors > 0)]):
        raise InputError(f"The samples {listing(empty)} have no signal to normalise. Remove them.")
    return factors / factors.median()
