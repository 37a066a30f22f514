"""One view of pixel data, whether it came as AnnData or as a DataFrame."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .errors import InputError, warn
from .findings import Finding
from .intensities import Intensities
from .mz import MZ_COLUMNS, mz_text, parse_mz

RAW_SUM = "sum_before_normalising"  # in obsm; afterwards, background is as bright as tissue

_MOST_VALUES = 2_000_000_000

# Numeric columns with these names describe the pixel; they are features only on request.
_IDENTIFIERS = {
    "x", "y", "z", "roi", "subject", "patient", "sample", "section", "slide", "batch", "spot",
    "pixel", "index", "tic", "id", "unnamed: 0", "normalisation_factor",
}  # fmt: skip
# What a long table calls its one column of intensities.
VALUE_COLUMN = re.compile(
    r"(?i)(peak[\W_]?)?(int|intensity|intensities|value|abundance|signal|area|height|counts?)"
    r"(\s*[(\[].*)?"
)
LONG_NUMBERS = 3  # the most numeric columns that are expected of such a table


def is_identifier(name: object) -> bool:
    """Whether a column's name, such as ``roi`` or ``Patient ID``, says it is not a feature."""
    return re.sub(r"(?<=\w)[\s_.]?(id|index)$", "", str(name).strip().lower()) in _IDENTIFIERS


def in_any_case(names: Iterable[Any], wanted: Any) -> Any:
    """``wanted`` if it is among the names; else the only one that differs by case; else None."""
    alike = [name for name in names if str(name).casefold() == str(wanted).casefold()]
    if wanted in alike:
        return wanted
    return alike[0] if len(alike) == 1 else None


@dataclass(frozen=True)
class Pixels:
    """Pixel descriptions and intensities. ``values`` may be the caller's memory: only read it."""

    obs: pd.DataFrame  # x, y and covariates, with the caller's row labels
    values: np.ndarray  # pixels by features; NaN is a missing value
    features: list[Any]  # the caller's labels


def split_pixels(data: Any, features: Any = None, *, columns: Iterable[str] = ()) -> Pixels:
    """Separate intensities from descriptions; ``columns`` are descriptions that must exist."""
    obs, intensities, names = open_pixels(data, features, columns)
    is_sparse = not isinstance(data, pd.DataFrame) and (
        sparse.issparse(data.X) or hasattr(data.X, "to_memory")
    )
    if is_sparse and len(obs) * len(names) > _MOST_VALUES:
        raise InputError.of("pixels.too_many", pixels=len(obs), features=len(names))
    return Pixels(obs, intensities.read(), names)


def open_pixels(
    data: Any, features: Any, columns: Iterable[str]
) -> tuple[pd.DataFrame, Intensities, list[Any]]:
    """The parts of `split_pixels`, with the intensities not yet read."""
    needed = list(dict.fromkeys(["x", "y", *columns]))
    obs = describe_pixels(data)
    spelt = {name: in_any_case(obs.columns, name) for name in needed}
    if absent := [name for name, own in spelt.items() if own is None]:
        raise InputError.of("pixels.no_column", absent=absent, columns=obs.columns)
    if len(obs) == 0:
        raise InputError.of("pixels.empty")
    if isinstance(data, pd.DataFrame):
        if features is None:
            names, others = _feature_columns(data, list(spelt.values()))
            if others:
                warn(Finding("pixels.passed_over", count=len(others), columns=others))
        else:
            names = _select(list(data.columns), features)
        if both := [name for name in names if name in spelt.values()]:
            raise InputError.of("pixels.feature_and_covariate", columns=both)
        if text := [name for name in names if not pd.api.types.is_numeric_dtype(data[name])]:
            raise InputError.of("pixels.text", features=text)
        intensities = Intensities(data, data.columns.get_indexer(names))
        obs = obs.drop(columns=names)
    else:
        if data.X is None:
            raise InputError.of("pixels.no_matrix")
        names = list(data.var_names)
        _refuse_repeats(data.var_names, "feature")
        if features is not None:
            names = _select(names, features)
        intensities = Intensities(data.X, data.var_names.get_indexer(names))
    if not names:
        raise InputError.of("pixels.no_features")
    for name, own in spelt.items():
        if own != name:
            obs = obs.copy(deep=False)
            obs[name] = obs[own]
    for axis in ("x", "y"):
        numbers = pd.to_numeric(obs[axis], errors="coerce").to_numpy(float, na_value=np.nan)
        if not np.isfinite(numbers).all():
            row = obs.index[int(np.argmin(np.isfinite(numbers)))]
            raise InputError.of("pixels.coordinate", axis=axis, row=row)
        obs = obs.assign(**{axis: numbers})
    texts = map(str, names if len(names) <= LONG_NUMBERS else [])
    is_suspect = any(name.lower() in MZ_COLUMNS or VALUE_COLUMN.fullmatch(name) for name in texts)
    if is_suspect and repeats_pixels(obs, needed):
        raise InputError.of("pixels.long", features=names)
    return obs, intensities, names


def repeats_pixels(obs: pd.DataFrame, sections: Iterable[Any]) -> bool:
    """Whether most rows share their position and section with another, as in a long table."""
    keys = [*sections, *(name for name in obs if is_identifier(name) and not obs[name].is_unique)]
    return bool(obs.duplicated(["x", "y", *keys], keep=False).mean() > 0.5)


def every_feature(data: Any, columns: Iterable[str]) -> Intensities:
    """All the intensities in data that `open_pixels` accepts, whichever were chosen there."""
    if not isinstance(data, pd.DataFrame):
        return Intensities(data.X, np.arange(data.n_vars))
    names = _feature_columns(data, [in_any_case(data.columns, name) for name in columns])[0]
    numeric = [name for name in names if pd.api.types.is_numeric_dtype(data[name])]
    return Intensities(data, data.columns.get_indexer(numeric))


def summed(matrix: Any) -> np.ndarray:
    """Each pixel's sum over the features, from a dense or a sparse matrix."""
    total = matrix.sum(axis=1) if sparse.issparse(matrix) else np.nansum(matrix, axis=1)
    return np.asarray(total).ravel()


def describe_pixels(data: Any) -> pd.DataFrame:
    """The table that holds coordinates and covariates."""
    if isinstance(data, pd.DataFrame):
        obs = data
    elif hasattr(data, "obs") and hasattr(data, "var_names"):
        obs = pd.DataFrame(data.obs)
        placed = all(in_any_case(obs.columns, axis) for axis in "xy")
        if not placed and "spatial" in data.obsm:
            spatial = np.asarray(data.obsm["spatial"])
            if spatial.ndim != 2 or spatial.shape[1] < 2:
                raise InputError.of("pixels.spatial")
            obs = obs.assign(x=spatial[:, 0], y=spatial[:, 1])
    else:
        raise InputError.of("pixels.type", type=type(data).__name__)
    _refuse_repeats(obs.columns, "column")
    return obs


def find_feature(names: list[Any], wanted: Any) -> Any:
    """The label that ``wanted`` means: itself, or the one m/z that rounds to it."""
    exact = [name for name in names if str(name) == str(wanted)]
    if not exact and (mz := parse_mz(wanted)) is not None:
        masses = {name: m for name in names if (m := parse_mz(name)) is not None}
        digits = _decimals(wanted)
        exact = (
            [name for name, m in masses.items() if m == mz]
            or [name for name, m in masses.items() if round(m, digits) == mz]
            # A name may be the m/z rounded, while var["mz"] keeps every digit.
            or [n for n, m in masses.items() if _decimals(n) > 2 and round(mz, _decimals(n)) == m]
        )
    if len(exact) > 1:
        raise InputError.of("pixels.ambiguous_feature", wanted=wanted, features=exact)
    if not exact:
        raise InputError.of("pixels.no_feature", wanted=wanted, features=names)
    return exact[0]


def _decimals(label: Any) -> int:
    digits = str(mz_text(label)).partition(".")[2]
    return len(digits if isinstance(label, str) else digits.rstrip("0"))


def _select(names: list[Any], features: Any) -> list[Any]:
    wanted = [features] if np.isscalar(features) else list(features)
    known = set(names)
    return list(dict.fromkeys(w if w in known else find_feature(names, w) for w in wanted))


def _refuse_repeats(labels: pd.Index, kind: str) -> None:
    if labels.has_duplicates:
        repeats = labels[labels.duplicated()].unique()
        raise InputError.of(f"pixels.repeated_{kind}", names=repeats)


def _feature_columns(table: pd.DataFrame, needed: list[str]) -> tuple[list[Any], list[Any]]:
    """The features, and the numeric columns that are passed over for not naming an m/z."""
    free = [c for c in table.columns if c not in needed and not is_identifier(c)]
    masses = [name for name in free if parse_mz(name) is not None]
    numeric = [name for name in free if table[name].dtype.kind in "fiu"]
    if not masses:
        return numeric, []
    return masses, [name for name in numeric if parse_mz(name) is None]
