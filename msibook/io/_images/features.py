"""Features as m/z windows: naming them, summing them and matching them across files."""

from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from ..._core.errors import InputError, check_positive, warn
from ..._core.mz import parse_mz
from ..._core.numbers import listing
from ..._core.pixels import in_any_case, summed
from .._guard import check_shape
from .._tables.labels import unique_names


def check_ppm(ppm: float) -> None:
    check_positive("ppm", ppm)
    if ppm > 100_000:
        raise InputError(f"ppm is {ppm:g}, more than a tenth of the m/z. Give at most 100000.")


def requested(mz: Any, ppm: float) -> pd.DataFrame:
    """The user's m/z list as a table of features, in the order given."""
    if isinstance(mz, pd.DataFrame):
        if "mz" not in mz.columns:
            raise InputError(f"mz has no column 'mz', only {listing(mz.columns)}.")
        mz = mz["mz"]
    items = list(mz) if np.iterable(mz) and not isinstance(mz, str) else [mz]
    masses = np.array([parse_mz(item) or np.nan for item in items], float)
    if not items or np.isnan(masses).any():
        wrong = listing(item for item, mass in zip(items, masses, strict=True) if np.isnan(mass))
        raise InputError(f"mz must list positive numbers, not {wrong or 'nothing'}.")
    if repeats := masses[pd.Index(masses).duplicated()].tolist():
        raise InputError(f"mz lists {listing(repeats)} more than once. Delete the repeats.")
    ordered = np.sort(masses)
    if (close := np.diff(ordered) < ppm * 1e-6 * (ordered[1:] + ordered[:-1])).any():
        at = np.argmax(close)
        warn(
            f"{close.sum()} pair(s) of windows overlap at {ppm:g} ppm and may count the same "
            f"signal, first m/z {ordered[at]} and {ordered[at + 1]}."
        )
    return pd.DataFrame({"mz": masses}, index=mz_names(masses, decimals=8))


def mz_names(masses: np.ndarray, decimals: int = 4) -> pd.Index:
    """Each m/z as text, with more decimals wherever two would share a name."""
    names = np.empty(len(masses), object)
    clash = np.ones(len(masses), bool)
    for digits in range(decimals, max(decimals, 8) + 1):
        names[clash] = [np.format_float_positional(m, digits, trim="0") for m in masses[clash]]
        clash = pd.Index(names).duplicated(keep=False)
    return unique_names(list(names))


def window_edges(masses: np.ndarray, ppm: float | np.ndarray) -> np.ndarray:
    """Lower and upper limits in turn, such that one search on the left includes both ends."""
    upper = np.nextafter(masses * (1 + ppm * 1e-6), np.inf)
    return np.column_stack([masses * (1 - ppm * 1e-6), upper]).ravel()


def sum_columns(source: object, image: AnnData, var: pd.DataFrame, ppm: float) -> AnnData:
    """Sum the features of a peak table in each window; a window without one is missing."""
    own = feature_masses(image)
    if np.isnan(own).all():
        raise InputError(f"The features of {source} are not named by m/z. Leave mz= out.")
    check_shape(source, image.n_obs, len(var))
    order = np.argsort(own)
    bounds = np.searchsorted(own[order], window_edges(var["mz"].to_numpy(), ppm)).reshape(-1, 2)
    matrix = image.X.tocsc() if sparse.issparse(image.X) else image.X
    values = np.full((image.n_obs, len(var)), np.nan)
    for j, (first, last) in enumerate(bounds):
        if last > first:
            values[:, j] = np.asarray(matrix[:, order[first:last]].sum(axis=1)).ravel()
    counts = bounds[:, 1] - bounds[:, 0]
    if (counts > 1).any():
        warn(
            f"{source}: {(counts > 1).sum()} window(s) of {ppm:g} ppm hold more than one of its "
            f"features, which were summed: m/z {listing(var.index[counts > 1])}."
        )
    obs = image.obs.copy()
    if not in_any_case(obs.columns, "tic"):
        obs["tic"] = summed(matrix)
    var = var.assign(measured=counts > 0)
    return AnnData(values, obs=obs, var=var, uns=dict(image.uns))


def feature_masses(image: AnnData) -> np.ndarray:
    """The m/z of each feature; NaN where it has none."""
    if "mz" in image.var.columns:
        return pd.to_numeric(image.var["mz"], errors="coerce").to_numpy(float, na_value=np.nan)
    return np.full(image.n_vars, np.nan)


def match_masses(lists: list[np.ndarray], ppm: float) -> tuple[np.ndarray, list[np.ndarray]]:
    """One ascending m/z list, and where each value of each list went.

    Values are one feature if neighbours are within ``ppm``, all are within ``ppm`` of their mean
    and no two come from one list. A group that fails is cut at its widest gap.
    """
    masses = np.concatenate(lists)
    owner = np.repeat(np.arange(len(lists)), [len(own) for own in lists])
    # Equal m/z within a list (isomers, drift times) pair off in their order.
    repeat = pd.DataFrame({"owner": owner, "mz": masses}).groupby(["owner", "mz"]).cumcount()
    order = np.lexsort((masses, repeat.to_numpy()))
    gaps = np.diff(masses[order]) / masses[order][1:] * 1e6
    cuts = (gaps > ppm) | (np.diff(repeat.to_numpy()[order]) > 0)
    waiting, groups = np.split(order, np.flatnonzero(cuts) + 1), []
    while waiting:
        group = waiting.pop()
        values = masses[group]
        tight = np.abs(values / values.mean() - 1).max() <= ppm * 1e-6
        if len(group) == 1 or (tight and len(set(owner[group])) == len(group)):
            groups.append(group)
        else:
            waiting += np.split(group, [np.argmax(np.diff(values)) + 1])
    # Written so that the mean of equal values is exactly that value.
    centres = np.array([masses[g[0]] + (masses[g] - masses[g[0]]).mean() for g in groups])
    ranking = np.lexsort(([repeat[group[0]] for group in groups], centres))
    place = np.empty(len(masses), np.int64)
    for rank, number in enumerate(ranking):
        place[groups[number]] = rank
    return centres[ranking], np.split(place, np.cumsum([len(own) for own in lists])[:-1])
