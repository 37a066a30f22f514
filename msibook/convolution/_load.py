"""Opening a saved result, of any format."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from .._core.errors import InputError
from .._core.formula import parse_formula
from .._core.pixels import describe_pixels
from ._fast.adjust.adjustment import Adjustment
from ._fast.regions.priors import Steepness
from ._fast.subjects.prior import Learned
from ._input import read_again
from ._options import Options
from ._present.words import describe_terms
from ._result import KIND, FoldChange
from ._store.older import as_it_was_fitted, upgrade_result
from ._store.store import VERSION, as_design, as_outcome, as_survey, read_archive
from ._table import Labels


def load_fold_change(
    path: str | os.PathLike, *, data: Any = None, formula: str | None = None
) -> FoldChange:
    """Open a result written by `FoldChange.save`.

    The file does not hold the pixels. To use `FoldChange.fit`, pass the same ``data`` again.
    A result from an earlier msibook keeps its numbers, and ``settings["ratio"]`` says whether they
    are ratios of "means" or of "geometric means".

    A formula can hold Python code, so the stored one is evaluated only if it keeps to columns,
    operators and the usual transforms. If it does not, read ``settings["formula"]``, and if you
    trust it, write it out as ``formula``.
    """
    content = read_archive(Path(path).expanduser(), KIND)
    try:
        content = upgrade_result(content)
        options, labels = Options(**content["settings"]), Labels(**content["labels"])
        design, adjustment = content["design"], content["adjustment"]
        result = FoldChange(
            options,
            labels,
            [as_survey(survey) for survey in content["surveys"]],
            [as_outcome(outcome) for outcome in content["outcomes"]],
            {name: Learned(**prior) for name, prior in content["priors"].items()},
            Steepness(**content["steepness"]),
            None,
            design=design and as_design(design),
            repeatable=content["repeatable"],
            adjustment=adjustment and Adjustment(**adjustment),
        )
    except (KeyError, TypeError, IndexError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged: a part of the result is missing.") from error
    if formula is not None and formula != options.formula:
        raise InputError(f"{path} was computed with {options.formula!r}, not with {formula!r}.")
    if data is None:
        return result
    if formula is None and not _is_plain(options.formula, describe_pixels(data).columns):
        result._why_no_source = (
            f"The formula stored in {path}, {options.formula!r}, could run code, so it was not "
            "evaluated. If you trust it, pass it yourself: load_fold_change(path, data=..., "
            "formula=...)."
        )
        return result
    result._source = read_again(data, labels.features, options, labels.digest)[1]
    if result._source.digest != labels.digest:
        raise InputError(
            f"These are not the data from which {path} was computed. They must agree to the "
            "last digit, so read them as you did then. Without data=, the table and draws open."
        )
    if content["version"] < VERSION:
        result._source = as_it_was_fitted(result._source)
    if result._design is None:
        result._design = result._source.study.design
        result.comparisons = describe_terms(labels, options.formula, result._design)
    return result


def _is_plain(formula: str, columns: pd.Index) -> bool:
    try:
        return parse_formula(formula, columns).is_plain()
    except InputError:
        return False
