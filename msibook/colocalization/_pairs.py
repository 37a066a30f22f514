"""Between features-by-features matrices and tables with one row a pair."""

from typing import Any

import numpy as np
import pandas as pd


def pair_table(features: list[Any], **matrices: np.ndarray) -> pd.DataFrame:
    """The upper triangle of each matrix, as a column."""
    a, b = np.triu_indices(len(features), 1)
    names = pd.Index(features)
    columns = {name: matrix[a, b] for name, matrix in matrices.items()}
    return pd.DataFrame({"feature_a": names[a], "feature_b": names[b], **columns})


def pair_matrix(table: pd.DataFrame, values: Any, features: list[Any]) -> np.ndarray:
    """One value a row of ``table`` as a symmetric matrix, NaN on the diagonal."""
    names = pd.Index(features)
    a, b = names.get_indexer(table["feature_a"]), names.get_indexer(table["feature_b"])
    matrix = np.full((len(features), len(features)), np.nan)
    matrix[a, b] = matrix[b, a] = np.asarray(values, float)
    return matrix
