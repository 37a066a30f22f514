"""From a table's numbers to an image: which of them are features, and which describe pixels."""

import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import anndata
import numpy as np
import pandas as pd
from anndata import AnnData

from ..._core.errors import InputError, warn
from ..._core.findings import Finding
from ..._core.mz import MZ_COLUMNS, mz_text, parse_mz
from ..._core.pixels import is_identifier
from .._tables.ids import LABEL_NAME
from .._tables.labels import find_column, unique_names
from .reading import ImageReading

# No ion has such a name, with or without a unit.
_DESCRIPTION = re.compile(
    r"(group|class|label|cluster|segment|region|tissue|condition|treatment|genotype|mask|age|sex"
    r"|dose|time|weight|total([\W_]ion[\W_]\w+)?|rms)([\W_]?(no|number))?(\s*[(\[].*)?",
    re.IGNORECASE,
)
_NO_SLASH = "disallow_forward_slash_in_h5ad"
_LEAST_REGION = 4  # pixels, on average; a column with more labels does not name regions


def as_image(path: Path, values: np.ndarray, obs: pd.DataFrame, var: pd.DataFrame) -> AnnData:
    if np.isinf(values).any():
        row, column = np.argwhere(np.isinf(values))[0]
        x, y = obs["x"].iloc[row], obs["y"].iloc[row]
        raise InputError.of("export.infinite", path=path, feature=var.index[column], x=x, y=y)
    if var.index.has_duplicates:
        repeats = var.index[var.index.duplicated()]
        warn(Finding("export.repeated_mz", path=path, count=len(repeats), mz=repeats))
        var = var.set_axis(unique_names(list(var.index)))
    obs = obs.set_axis(obs.index.astype(str)).rename_axis(None)
    obs.attrs, var.attrs = {}, {}
    return AnnData(np.ascontiguousarray(values), obs=obs, var=var)


def named_features(labels: list[Any]) -> pd.DataFrame:
    """Features named without the ``m/z`` or ``X`` that a program put before the number."""
    names = [mz_text(label) or str(label) for label in labels]
    masses = np.array([parse_mz(label) for label in labels], float)
    return pd.DataFrame({} if np.isnan(masses).all() else {"mz": masses}, index=names)


def features_in_rows(path: Path, table: pd.DataFrame, column: str) -> pd.DataFrame:
    """Features named by the m/z in this column, and described by the others."""
    masses = [parse_mz(value) or 0.0 for value in table[column]]
    if not all(masses):
        line, text = table.index[masses.index(0)], table[column].iloc[masses.index(0)]
        raise InputError.of("export.not_mz", path=path, line=line, text=text)
    return table.drop(columns=column).assign(mz=masses).set_axis(list(map(str, masses)))


def ions_in(path: Path, table: pd.DataFrame, column: str) -> pd.DataFrame:
    """Features named by this column, whether it holds m/z values or names."""
    masses = find_column(table, *MZ_COLUMNS, "mass")
    if column == masses or all(map(parse_mz, table[column])):
        return features_in_rows(path, table, column)
    named = named_features(list(table[column]))
    others = table.drop(columns=column).rename(columns={masses: "mz"})
    return named.assign(**others.set_axis(named.index))


def is_label(name: Any) -> bool:
    return is_identifier(name) or bool(LABEL_NAME.fullmatch(str(name)))


def of_regions(obs: pd.DataFrame, numbers: pd.DataFrame) -> list[str]:
    """Those of the ``numbers``, such as an age, that have one value in each subject or region."""
    labels = [
        column.to_numpy()
        for name, column in obs.items()
        if (column.dtype.kind not in "fiu" or is_label(name))
        and name not in ("x", "y")
        and 1 < column.nunique() <= len(obs) / _LEAST_REGION
    ]
    if numbers.empty or not labels:
        return []
    groups = numbers.groupby(labels, dropna=False)
    if groups.ngroups > len(obs) / _LEAST_REGION:
        return []
    same = ~(groups.max() > groups.min()).any() & (numbers.max() > numbers.min())
    return list(numbers.columns[same])


def set_aside(path: Path, image: AnnData, reading: ImageReading) -> AnnData:
    """Put in ``obs`` the features that are ids, and warn of others that may not be ions."""
    named = [name for name in image.var_names if parse_mz(name) is None]
    ids = [name for name in named if is_label(name) and name not in image.obs]
    doubtful = [] if reading.named_features else reading.unasked([n for n in named if n not in ids])
    if doubtful and len(named) == image.n_vars:  # among m/z values, any name is in doubt
        regional = of_regions(image.obs, image.to_df())
        doubtful = [name for name in doubtful if name in regional or _DESCRIPTION.fullmatch(name)]
    if doubtful:
        warn(Finding("export.maybe_descriptions", path=path, count=len(doubtful), names=doubtful))
    if len(ids) == image.n_vars:
        raise InputError.of("export.only_ids", path=path, names=ids)
    return to_obs(image, ids)


def allow_slashes(columns: Iterable[Any]) -> None:
    """From 0.13, anndata writes a column such as 'dose (mg/kg)' only if it is told to.

    Renaming the column instead would break every formula that names it.
    """
    if any("/" in str(name) for name in columns) and getattr(anndata.settings, _NO_SLASH, False):
        setattr(anndata.settings, _NO_SLASH, False)


def to_obs(image: AnnData, names: list[str]) -> AnnData:
    """With these features as descriptions of the pixels."""
    if not names:
        return image
    values = image[:, names].to_df().apply(np.asarray)  # anndata 0.14 gives sparse columns
    image = image[:, ~image.var_names.isin(names)].copy()
    for name, column in values.items():
        image.obs[name] = column.astype(int) if (column % 1 == 0).all() else column
    return image
