"""Opening a saved result, of any format."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from .._core.errors import InputError
from .._core.findings import Finding
from .._core.formula import parse_formula
from .._core.pixels import describe_pixels
from ._result import FoldChange
from ._store.older import read_again
from ._store.result import read_result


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
    scan, version = read_result(Path(path).expanduser())
    options, labels = scan.options, scan.labels
    if formula is not None and formula != options.formula:
        raise InputError.of(
            "stored.other_formula", path=path, stored=options.formula, given=formula
        )
    if data is None:
        return FoldChange(scan, Finding("stored.needs_pixels"))
    if formula is None and not _is_plain(options.formula, describe_pixels(data).columns):
        return FoldChange(scan, Finding("stored.unsafe_formula", path=path, stored=options.formula))
    _, experiment = read_again(data, labels.features, options, labels.digest, version)
    if experiment.digest != labels.digest:
        raise InputError.of("stored.other_data", path=path)
    design = scan.design or experiment.study.design
    return FoldChange(replace(scan, design=design, levels=design.coding.levels), experiment)


def _is_plain(formula: str, columns: pd.Index) -> bool:
    try:
        return parse_formula(formula, columns).is_plain()
    except InputError:
        return False
