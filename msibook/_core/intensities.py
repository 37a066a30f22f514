"""Reading a part of the caller's intensities, at the same pace however they are stored."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

_CHUNK_VALUES = 250_000
_TILE_ROWS = 2048  # of a table that is stored by rows, these stay in the cache between columns


@dataclass(frozen=True)
class Logged:
    """A matrix of ``log(1 + intensity) / log(base)``, which `Intensities` reads as intensities."""

    matrix: Any
    base: float


class Intensities:
    """Some columns of the caller's matrix, read a part at a time and never copied whole."""

    def __init__(self, matrix: Any, columns: np.ndarray) -> None:
        self._base = None
        if isinstance(matrix, Logged):
            matrix, self._base = matrix.matrix, matrix.base
        if hasattr(matrix, "to_memory"):  # sparse, and on disk
            matrix = matrix.to_memory()
        self.shape = matrix.shape[0], len(columns)
        if isinstance(matrix, pd.DataFrame):
            matrix, columns = _arrays_of(matrix, columns), np.arange(len(columns))
        elif sparse.issparse(matrix):
            matrix = matrix if matrix.format in ("csr", "csc") else matrix.tocsr()
            matrix = matrix if matrix.has_sorted_indices else matrix.sorted_indices()
        self._matrix, self._columns = matrix, columns

    def row_chunks(self) -> list[slice]:
        """Runs of pixels that are quick to read, and small enough for the processor's cache."""
        pixels, features = self.shape
        step = max(_CHUNK_VALUES // features, 1)
        return [slice(start, start + step) for start in range(0, pixels, step)]

    def read(self, rows: slice = slice(None), features: Any = slice(None)) -> np.ndarray:
        """A dense array of floats, pixels by features; float32 stays float32."""
        matrix, columns = self._matrix, self._columns[features]
        if isinstance(matrix, list):
            part = _read_arrays([matrix[k] for k in columns], rows)
        elif sparse.issparse(matrix):
            part = _read_sparse(matrix, np.arange(*rows.indices(self.shape[0])), columns)
        elif _is_run(columns):
            part = np.asarray(matrix[rows, columns[0] : columns[-1] + 1])
        else:
            wanted, order = np.unique(columns, return_inverse=True)
            part = np.asarray(matrix[rows, wanted])[:, order]  # a file is read in rising order only
        values = part if part.dtype in (np.float32, np.float64) else part.astype(float)
        return values if self._base is None else np.expm1(values * float(np.log(self._base)))


def _is_run(numbers: np.ndarray) -> bool:
    return len(numbers) > 0 and bool((np.diff(numbers) == 1).all())


def _arrays_of(table: pd.DataFrame, columns: np.ndarray) -> list[Any]:
    """Each column's own memory. Asked for several columns at once, pandas copies all their rows."""
    series = [table.iloc[:, k] for k in columns]
    return [s.to_numpy() if isinstance(s.dtype, np.dtype) else s.array for s in series]


def _read_arrays(arrays: list[Any], rows: slice) -> np.ndarray:
    parts = [_as_numbers(array[rows]) for array in arrays]
    values = np.empty((len(parts), len(parts[0])), np.result_type(*{part.dtype for part in parts}))
    for start in range(0, values.shape[1], _TILE_ROWS):
        tile = slice(start, start + _TILE_ROWS)
        values[:, tile] = [part[tile] for part in parts]
    return values.T


def _as_numbers(column: Any) -> np.ndarray:
    """From a NumPy array, or from one of pandas' sparse or nullable arrays."""
    if isinstance(column, np.ndarray):
        return column
    if isinstance(column, pd.arrays.SparseArray):
        return np.asarray(column, np.float32 if column.dtype.subtype == np.float32 else float)
    return column.to_numpy(dtype=float, na_value=np.nan)


def _read_sparse(matrix: Any, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    if matrix.format == "csr":
        return _read_lines(matrix, rows, columns)
    return _read_lines(matrix, columns, rows).T


def _read_lines(matrix: Any, lines: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Some ``places`` along some ``lines``, which are the rows of CSR and the columns of CSC.

    SciPy would pass over every entry of those lines. Here the span that holds the places is found
    in each by bisection, and only that is read.
    """
    wanted, order = np.unique(lines, return_inverse=True)
    first, stop = int(places.min()), int(places.max()) + 1
    edges = np.column_stack([_first_from(matrix, wanted, place) for place in (first, stop)])
    # The same entries, with each span as a row of its own and the gaps as the rows between.
    pointers = np.r_[0, edges.ravel(), matrix.nnz].astype(matrix.indptr.dtype)
    shape = len(pointers) - 1, max(matrix.shape)
    spans = sparse.csr_array((matrix.data, matrix.indices, pointers), shape)[2 * order + 1]
    spans.indices -= first
    part = sparse.csr_array((spans.data, spans.indices, spans.indptr), (len(lines), stop - first))
    return (part if _is_run(places) else part[:, places - first]).toarray()


def _first_from(matrix: Any, lines: np.ndarray, place: int) -> np.ndarray:
    """Where each line's entries at or after ``place`` begin."""
    low, high = matrix.indptr[lines], matrix.indptr[lines + 1]
    if place == 0:
        return low
    while (undecided := low < high).any():
        middle = low + (high - low) // 2
        before = undecided & (matrix.indices.take(middle, mode="clip") < place)
        low, high = np.where(before, middle + 1, low), np.where(before, high, middle)
    return low
