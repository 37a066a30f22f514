"""The conditions of a study's pixels in words, and mean intensities, for figures."""

import re

import numpy as np
import pandas as pd

from .._design.experiment import Experiment


def covariates_of(source: Experiment) -> pd.DataFrame:
    """The formula's columns, for the study's pixels in the study's order."""
    return source.covariates.iloc[source.order].reset_index(drop=True)


def factors_of(source: Experiment) -> list[str]:
    """The columns whose values are labels, not amounts."""
    return [
        str(name)
        for name, column in source.covariates.items()
        if name in source.study.design.factors
        or not pd.api.types.is_numeric_dtype(column)
        or column.nunique() == 2
    ]


def named_in(term: str, columns: pd.Index) -> list[str]:
    """The columns that a term such as ``group[T.treated]:log(dose)`` is made of."""
    bare = re.sub(r"\[T\..*?\](?=:|$)", "", term)
    return [name for name in columns if re.search(rf"(?<!\w){re.escape(name)}(?!\w)", bare)]


def conditions(covariates: pd.DataFrame) -> pd.Categorical:
    """Each pixel's combination of these columns, such as "treated, dose 2", in level order."""
    if covariates.columns.empty:
        return pd.Categorical.from_codes(np.zeros(len(covariates), int), pd.Index([""]))
    code = covariates.groupby(list(covariates), observed=True).ngroup().to_numpy()
    examples = covariates.iloc[np.unique(code, return_index=True)[1]]
    names = [
        ", ".join(map(_level, examples.columns, levels))
        for levels in examples.itertuples(index=False)
    ]
    if len(set(names)) < len(names):  # levels that hold commas can read alike
        names = [f"{name} ({number})" for number, name in enumerate(names, 1)]
    return pd.Categorical.from_codes(code, pd.Index(names))


def _level(column: str, level: object) -> str:
    text = str(level)
    speaks_for_itself = re.search(r"[^\W\d]{2}", text) and text not in ("True", "False")
    return text if speaks_for_itself else f"{column} {text}"
