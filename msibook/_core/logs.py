"""Values that are logarithms of intensities, whether or not the data say so."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy  # which loads stats on first use
from scipy import sparse

from .errors import InputError
from .intensities import Intensities, Logged

UNLOGGED = "log1p_undone"  # in uns: the base of the logarithm that a reader undid

_SAMPLED_VALUES, _SAMPLED_RUNS = 200_000, 20
_LEAST_VALUES = 50  # positive ones, to judge a shape by
_MOST_LOG = 40.0  # 2 ** 40 is 1e12, more than any detector reports
_BASES = (np.e, 2.0, 10.0)
_WHOLE = 2e-3  # slack for single precision, or a few decimals; 0.4% of other numbers fall within
# The brightest thousandth of real pixels are 10 to 400 times the median; their logs, 1.3 to 2.1.
_NARROW, _SHORT_TAIL = 2.5, 1.65
# Skewness where there are zeros: a normal that has lost its lower half has 1.0.
_SYMMETRIC, _CUT_SKEWNESS = 0.3, 1.1
_SEVERAL = 12  # features; fewer, if they have zeros, are judged only if they are strong:
_STRONG, _COMMON = 4.0, 0.3  # in their median value, and in their share of pixels with a signal
_MANY_VALUES = 600  # in a few small sections, a real ion may vary as little
_LEAST_TYPICAL = 1.5  # the logs of bright peaks lie above this, and most normalised values below


def stored_intensities(data: Any, layer: str | None) -> Any:
    """An AnnData's ``X`` or a layer; as `Logged` if ``uns["log1p"]`` holds for it.

    Scanpy's note does not say which matrix was logged, and stays when counts are put back in X.
    """
    if layer is not None and layer not in data.layers:
        known = [name for name in data.layers if name is not None]
        raise InputError.of(
            "logs.no_layer" if known else "logs.no_layers", layer=layer, layers=known
        )
    matrix = data.X if layer is None else data.layers[layer]
    if "log1p" not in data.uns or matrix is None or 0 in matrix.shape:
        return matrix
    values = _sample_of(matrix)
    finite = values[np.isfinite(values)]
    if not _could_be_logs(finite):
        return matrix
    signal = np.where(values > 0, values, np.nan)
    if (_totals_are_equal(signal) or _share_counted(signal) > 0.5) and not look_like_logs(values):
        return matrix  # normalised values, put back after the note was made
    if layer is not None and not look_like_logs(values):
        as_x = data.X is not None and np.array_equal(values, _sample_of(data.X), equal_nan=True)
        if not as_x:
            return matrix
    if finite.min() < 0:
        raise InputError.of("logs.scaled")
    return Logged(matrix, _base(data.uns["log1p"]))


def restore_intensities(data: Any, layer: str | None = None) -> None:
    """Put intensities in the ``X`` of an AnnData of our own, which then declares no ``log1p``."""
    matrix = stored_intensities(data, layer)
    if isinstance(matrix, Logged):
        data.uns[UNLOGGED] = matrix.base
        scaled = matrix.matrix * float(np.log(matrix.base))
        matrix = scaled.expm1() if sparse.issparse(scaled) else np.expm1(scaled)
    data.uns.pop("log1p", None)
    if matrix is not data.X:
        data.X = None  # assigning over whole numbers would round
        data.X = matrix


def _base(note: Any) -> float:
    base = note.get("base") if isinstance(note, Mapping) else None
    if base is None:
        return np.e
    if not isinstance(base, int | float | np.integer | np.floating) or not 1 < base < np.inf:
        raise InputError.of("logs.base", base=base)
    return float(base)


def refuse_logs(intensities: Intensities) -> None:
    values = _sample(intensities)
    if look_like_logs(values):
        raise InputError.of("logs.undeclared", highest=np.nanmax(values))


def look_like_logs(values: np.ndarray) -> bool:
    """Whether these pixels by features are plainly logarithms. In doubt, they are not."""
    signal = np.where((values > 0) & np.isfinite(values), values, np.nan)
    positive = signal[signal > 0]
    if len(positive) < _LEAST_VALUES or not _could_be_logs(positive):
        return False
    counted, even = _share_counted(signal), _totals_are_equal(signal)
    for base in _BASES:
        undone = np.expm1(signal * np.log(base))
        if _share_counted(undone) > max(0.5, counted + 0.2):
            return True
        if not even and _totals_are_equal(undone):
            return True
    return counted < 0.25 and not even and _shaped_like_logs(signal, positive)


def _could_be_logs(values: np.ndarray) -> bool:
    return bool((values % 1 != 0).any() and values.max() <= _MOST_LOG)


def _share_counted(signal: np.ndarray) -> float:
    """The share of larger values that are whole multiples of their pixel's smallest, as counts are.

    With few features a pixel's smallest count is seldom 1, so whole numbers are looked for too.
    """
    multiples = signal / np.fmin.reduce(signal, axis=1, keepdims=True)
    shares = [0.0]
    for own in (signal, multiples):
        telling = own[(own > 1.5) & (own < 1000)]
        if len(telling) >= _LEAST_VALUES and len(np.unique(telling.round(2))) > 2:
            shares.append(np.mean(np.abs(telling - telling.round()) < _WHOLE))
    return float(max(shares))


def _totals_are_equal(signal: np.ndarray) -> bool:
    """As they are after normalising to a total."""
    totals = np.nansum(signal[(signal > 0).sum(axis=1) > 1], axis=1)
    return len(totals) >= _LEAST_VALUES and bool(totals.std() < 1e-5 * totals.mean())


def _shaped_like_logs(signal: np.ndarray, positive: np.ndarray) -> bool:
    """Intensities span orders of magnitude, and become more symmetric when they are logged."""
    typical, top = np.quantile(positive, [0.5, 0.999])
    if typical < _LEAST_TYPICAL or top > _NARROW * typical:
        return False
    features = [own[own > 0] for own in signal.T]
    varied = [own for own in features if len(np.unique(own)) >= _LEAST_VALUES // 2]
    has_zeros, short_tail = len(positive) < signal.size, top < _SHORT_TAIL * typical
    # A few real ions, above a detection limit, can be as symmetric as logs, and nearly as narrow.
    is_strong = typical > _STRONG and len(positive) > max(_COMMON * signal.size, _MANY_VALUES)
    if len(varied) < (1 if short_tail and (is_strong or not has_zeros) else _SEVERAL):
        return False
    skews = [scipy.stats.skew([own, np.log(own)], axis=1) for own in varied]
    as_given, logged = np.median(skews, axis=0)
    if not has_zeros:
        return bool(abs(as_given) < abs(logged))
    return bool(as_given < (_CUT_SKEWNESS if short_tail else _SYMMETRIC))


def _sample_of(matrix: Any) -> np.ndarray:
    return _sample(Intensities(matrix, np.arange(matrix.shape[1])))


def _sample(intensities: Intensities) -> np.ndarray:
    """Runs of pixels from all over the data."""
    pixels, features = intensities.shape
    step = -(-pixels // _SAMPLED_RUNS)
    length = min(max(_SAMPLED_VALUES // (features * _SAMPLED_RUNS), 5), step)
    runs = [intensities.read(slice(start, start + length)) for start in range(0, pixels, step)]
    return np.concatenate(runs, dtype=float)
