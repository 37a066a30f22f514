"""Between a file and a model: normalising intensities and finding the tissue."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._core.errors import InputError, check_choice, warn
from ..._core.factors import record_factors
from ..._core.grid import rescale_grid
from ..._core.logs import restore_intensities
from ..._core.pixels import Pixels, in_any_case, split_pixels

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
    check_choice("method", method, ("tic", "rms", "median"))
    if "log1p" in getattr(data, "uns", ()) and not isinstance(data, pd.DataFrame):
        data = data.to_memory(copy=True)
        restore_intensities(data)
    pixels = split_pixels(data)
    tic = tic_column(pixels.obs)
    if len(pixels.features) == 1 and not (method == "tic" and tic):
        raise InputError("Normalising one feature by itself would make it constant. Read more.")
    size = _size(pixels, method)
    usable = size > 0
    if not usable.any():
        raise InputError(
            f"No pixel has a positive {method}. Normalise raw intensities, not their logarithms."
        )
    if not usable.all():
        warn(f"{(~usable).sum()} pixel(s) have no signal and were left as they are.")
    factor = np.divide(np.median(size[usable]), size, out=np.ones(len(size)), where=usable)
    if isinstance(data, pd.DataFrame):
        scaled = pd.DataFrame(pixels.values * factor[:, None], data.index, pixels.features)
        scaled = scaled.astype(
            {n: "float32" for n in pixels.features if data[n].dtype.type is np.float32}
        )
        result = pd.concat([data.drop(columns=pixels.features), scaled], axis=1)
        result = obs = result.reindex(columns=data.columns)
        result.attrs = data.attrs
    else:
        result = data.to_memory(copy=True) if data.isbacked else data.copy()
        matching = factor.astype(np.float32) if result.X.dtype == np.float32 else factor
        if sparse.issparse(result.X):
            result.X = sparse.csr_matrix(sparse.diags(matching) @ result.X)
        else:
            result.X = None  # assigning over whole numbers would round the result
            result.X = pixels.values * matching[:, None]
        result.uns["normalisation"] = method
        obs = result.obs
    if tic:
        obs[tic] = obs[tic] * factor
    record_factors(obs, factor, again=obs is not result and "normalisation" in data.uns)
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
            raise InputError(
                "No feature was measured in every pixel, so their sizes cannot be compared. "
                "If a blank means that the ion was not detected, replace it with 0."
            )
        if not complete.all():
            warn(
                f"{(~complete).sum()} feature(s) with missing values were left out of the {method}."
            )
        values = np.nan_to_num(values[:, complete])
    if method == "tic":
        return values.sum(axis=1, dtype=float)
    if method == "rms":
        return np.sqrt(np.einsum("ij,ij->i", values, values, dtype=float) / values.shape[1])
    ordered, count = np.sort(values, axis=1), (values > 0).sum(axis=1)
    middle = values.shape[1] - 1 - np.column_stack([count // 2, np.maximum(count - 1, 0) // 2])
    return np.take_along_axis(ordered, middle, axis=1).mean(axis=1, dtype=float)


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
        raise InputError(
            "Some pixels share coordinates. Add a column 'sample' that names their sections, or in "
            "Python name it in tissue_mask(data, sample=...)."
        )
    codes = obs.groupby(keys, dropna=False, observed=True).ngroup() if keys else np.zeros(len(obs))
    mask, unclear = np.zeros(len(obs), bool), 0
    for code in np.unique(codes):
        rows = np.flatnonzero((np.asarray(codes) == code) & np.isfinite(signal))
        bright = _otsu(signal[rows])
        if bright is None:
            unclear += 1
            mask[rows] = (signal[rows] > 0) | (feature is not None)
            continue
        edge = _on_edge(obs.iloc[rows])
        tissue = bright if edge[bright].mean() <= edge[~bright].mean() else ~bright
        mask[rows] = tissue & ((signal[rows] > 0) | (feature is not None))
    if unclear:
        warn(
            f"{unclear} section(s) show no clear background, and were kept whole. If there is "
            "one, annotate the tissue, or in Python choose an ion that shows it, with "
            "tissue_mask(data, feature=...)."
        )
    return pd.Series(mask, index=obs.index, name="on_tissue")


def _otsu(signal: np.ndarray) -> np.ndarray | None:
    """Which pixels are in the brighter of two classes; None if there are not two."""
    positive = signal[signal > 0]
    if len(positive) == 0:
        return None
    # A few dead pixels must not become a class of their own, nor zeros merge with the faintest.
    floor = positive.min() / 10 if (signal <= 0).mean() > 0.05 else np.quantile(positive, 0.005)
    logs = np.log(np.maximum(signal, floor))
    ordered = np.sort(logs - logs.mean())
    if ordered[-1] - ordered[0] < 1e-6:
        return None
    below = np.arange(1, len(logs))
    between = np.cumsum(ordered)[:-1] ** 2 / (below * (len(logs) - below))
    if between.max() < _SEPARATION * ordered.var():
        return None
    return logs - logs.mean() > ordered[between.argmax()]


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
