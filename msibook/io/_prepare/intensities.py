"""Between a file and a model: normalising intensities and finding the tissue."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.errors import InputError, check_choice, warn
from ..._core.factors import record_factors
from ..._core.findings import Finding
from ..._core.grid import rescale_grid
from ..._core.logs import restore_intensities
from ..._core.pixels import Pixels, in_any_case, split_pixels
from ..._core.stats import members, otsu, row_medians
from .._regions.sections import same_rows

METHODS = ("tic", "rms", "median")
_SEPARATION = 0.8  # of the variance, between two classes; one normal class gives 0.64


def normalise(data: Any, *, method: str = "tic") -> Any:
    r"""Remove the differences in overall signal between pixels.

    The intensity :math:`y_{ij}` of feature :math:`j` in pixel :math:`i` becomes
    :math:`y_{ij}\,\tilde s / s_i`, where :math:`s_i` is the pixel's size and :math:`\tilde s` the
    median size of all pixels, so that the unit is kept. Zeros and missing values stay as they
    are, and so does a pixel without signal. Normalise a whole study in one call.

    Parameters
    ----------
    data : AnnData or DataFrame
        Pixels with ``x`` and ``y``.
    method : {"tic", "rms", "median"}
        The size: the total ion current, which is the column ``tic`` (the sum of the whole
        spectrum, kept by the readers) or else the sum of the features; the root mean square of the
        features; or the median of those above zero. Features that were not measured in some
        pixels, as when one file lacks them, do not count towards any pixel's size.

    Returns
    -------
    AnnData or DataFrame
        A copy of ``data``. Its column ``tic``, if any, is scaled like the intensities, and
        float32 intensities stay float32. A ``log1p`` that an AnnData declares is undone first.

    Notes
    -----
    A detection limit applies to the raw signal, so normalising moves it by each pixel's factor
    :math:`\tilde s / s_i`. The factors are kept for `msibook.fold_change`, and multiply up if you
    normalise again. They are in the column ``normalisation_factor``: of ``obs`` in an AnnData, and
    the last of a DataFrame. No method takes that column for a feature.

    Examples
    --------
    >>> import pandas as pd
    >>> pixels = pd.DataFrame({"x": [0, 1, 2], "y": 0, "500.1": [1, 2, 9], "600.2": [1, 2, 3]})
    >>> normalise(pixels)
       x  y  500.1  600.2  normalisation_factor
    0  0  0    2.0    2.0              2.000000
    1  1  0    2.0    2.0              1.000000
    2  2  0    3.0    1.0              0.333333
    """
    check_choice("method", method, METHODS)
    if "log1p" in getattr(data, "uns", ()) and not isinstance(data, pd.DataFrame):
        data = data.to_memory(copy=True)
        restore_intensities(data)
    pixels = split_pixels(data)
    tic = tic_column(pixels.obs)
    if len(pixels.features) == 1 and not (method == "tic" and tic):
        raise InputError.of("normalise.one_feature")
    size = _size(pixels, method)
    usable = size > 0
    if not usable.any():
        raise InputError.of("normalise.no_signal", method=method)
    if not usable.all():
        warn(Finding("normalise.empty", count=(~usable).sum()))
    factor = np.divide(np.median(size[usable]), size, out=np.ones(len(size)), where=usable)
    is_table = isinstance(data, pd.DataFrame)
    obs = data.drop(columns=pixels.features) if is_table else data.obs.copy()
    if tic:
        obs[tic] = obs[tic] * factor
    record_factors(obs, factor, again=not is_table and "normalisation" in data.uns)
    if is_table:
        scaled = pd.DataFrame(pixels.values * factor[:, None], data.index, pixels.features)
        single = {n: "float32" for n in pixels.features if data[n].dtype.type is np.float32}
        result = pd.concat([obs, scaled.astype(single)], axis=1)
        result = result.reindex(columns=data.columns.union(obs.columns, sort=False))
        result.attrs = data.attrs
        return result
    result = data.to_memory(copy=True) if data.isbacked else data.copy()
    factor = factor.astype(np.float32) if result.X.dtype == np.float32 else factor
    if sparse.issparse(result.X):
        result.X = sparse.csr_matrix(sparse.diags(factor) @ result.X)
    else:
        result.X = None  # assigning over whole numbers would round the result
        result.X = pixels.values * factor[:, None]
    result.obs, result.uns["normalisation"] = obs, method
    return result


def tic_column(obs: pd.DataFrame) -> str | None:
    """The column of total ion currents, if it has one for every pixel."""
    name = in_any_case(obs.columns, "tic")
    return name if name and obs[name].dtype.kind in "fiu" and obs[name].notna().all() else None


def _size(pixels: Pixels, method: str) -> np.ndarray:
    if method == "tic" and (tic := tic_column(pixels.obs)):
        return pixels.obs[tic].to_numpy(float)
    missing = np.isnan(pixels.values)
    values = pixels.values
    if missing.any():
        blank = missing.all(axis=1)
        complete = ~missing[~blank].any(axis=0)
        if not complete.any():
            raise InputError.of("normalise.incomplete")
        if not complete.all():
            warn(Finding("normalise.left_out", count=(~complete).sum(), method=method))
        values = np.nan_to_num(values[:, complete])
    if method == "tic":
        return values.sum(axis=1, dtype=float)
    if method == "rms":
        return np.sqrt(np.einsum("ij,ij->i", values, values, dtype=float) / values.shape[1])
    return row_medians(np.where(values > 0, values, np.float64(np.nan)))


def tissue_mask(data: Any, *, feature: Any = None, sample: str | None = None) -> pd.Series:
    """Tell the pixels on the tissue from the background around it.

    In each section, Otsu's threshold splits the logarithm of the signal into two classes. The
    background is the class that lies more on the edge of the image, since bare matrix can be
    brighter than tissue. Where there are not two clear classes, every pixel with signal is kept,
    with a warning. Use it before `normalise`, and look at the result: a section that was
    measured without background may be split into two kinds of tissue.

    Parameters
    ----------
    data : AnnData or DataFrame
        Pixels with ``x`` and ``y``.
    feature : str or float, optional
        An ion of the tissue or of the matrix. By default, the total ion current.
    sample : str, optional
        The column that names the section. By default ``sample`` and ``z``, if the data have them.

    Returns
    -------
    Series
        True on the tissue, so that ``data[mask]`` selects it.

    Examples
    --------
    >>> import numpy as np, pandas as pd
    >>> x, y = np.indices((5, 5)).reshape(2, -1)
    >>> signal = np.where((abs(x - 2) < 2) & (abs(y - 2) < 2), 900, 20) + x
    >>> int(tissue_mask(pd.DataFrame({"x": x, "y": y, "734.57": signal})).sum())
    9
    """
    pixels = split_pixels(
        data, None if feature is None else [feature], columns=[sample] if sample else []
    )
    obs = pixels.obs
    signal = _size(pixels, "tic") if feature is None else pixels.values[:, 0]
    usual = [in_any_case(obs.columns, name) for name in ("sample", "z")]
    keys = [sample] if sample else [name for name in usual if name]
    if obs.duplicated([*keys, "x", "y"]).any():
        raise InputError.of("mask.shared_coordinates")
    # The tissue may lack one ion, but a pixel with no signal at all is not on it.
    mask, unclear = np.isfinite(signal) & ((signal > 0) | (feature is not None)), 0
    for section in members(same_rows(obs[keys])):
        rows = section[np.isfinite(signal[section])]
        if (bright := _brighter(signal[rows])) is None:
            unclear += 1
            continue
        edge = _on_edge(obs.iloc[rows])
        mask[rows] &= bright if edge[bright].mean() <= edge[~bright].mean() else ~bright
    if unclear:
        warn(Finding("mask.unclear", count=unclear))
    return pd.Series(mask, index=obs.index, name="on_tissue")


def _brighter(signal: np.ndarray) -> np.ndarray | None:
    """Which pixels are in the brighter of Otsu's two classes; None if there are not two."""
    positive = signal[signal > 0]
    if len(positive) == 0:
        return None
    # A few dead pixels must not become a class of their own, nor zeros merge with the faintest.
    floor = positive.min() / 10 if (signal <= 0).mean() > 0.05 else np.quantile(positive, 0.005)
    logs = np.log(np.maximum(signal, floor))
    if np.ptp(logs) < 1e-6:
        return None
    centred = logs - logs.mean()
    threshold, between = otsu(centred[:, None])
    return centred > threshold if between >= _SEPARATION * centred.var() else None


def _on_edge(obs: pd.DataFrame) -> np.ndarray:
    """Whether each pixel is the first or last of its row or column."""
    points = obs[["x", "y"]].to_numpy()
    try:
        lines = rescale_grid(*points.T).cells
    except InputError:  # a hexagonal or irregular layout: use strips about one spot wide
        width = np.ptp(points, axis=0).max() / np.sqrt(len(points))
        lines = np.floor(points / width)
    edge = np.zeros(len(obs), bool)
    for axis in range(2):
        along = pd.Series(points[:, axis]).groupby(lines[:, 1 - axis])
        for end in ("min", "max"):
            edge |= points[:, axis] == along.transform(end).to_numpy()
    return edge
