"""From the arguments of a scan to its `Options`, with every default settled."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._core.errors import InputError, check_choice, check_count, check_positive
from ..._core.seed import choose_seed
from .._design.options import Options
from .._spatial.sites import support_sites

_MOST_DRAWS = 1_000_000  # the sampler sets their memory aside at once, and aborts if it cannot


def check_options(**given: Any) -> Options:
    _refuse_impossible(given)
    published = given["variant"] == "published"
    zeros = given["zeros"] or ("censored" if published else "learned")
    settled: dict[str, Any] = {
        "zeros": zeros,
        "ratio": "geometric means" if published and zeros != "two-part" else "means",
        "moderate": bool(given["moderate"]),
        "exact": bool(given["exact"]),
        "draws": int(given["draws"]),
        "seed": choose_seed(given["seed"]),
        "kernel_sd": given["kernel_sd"] and float(given["kernel_sd"]),
        "variances": _check_variances(given["variances"]),
        "sites": _check_sites(given["sites"]),
        "reference": _check_reference(given["reference"]),
    }
    options = Options(**given | settled)
    if options.adjust is not None and options.method != "quadrature":
        raise InputError.of("adjust.not_default")
    return options


def _refuse_impossible(given: dict[str, Any]) -> None:
    if not isinstance(given["formula"], str):
        raise InputError.of("scan_option.formula", value=given["formula"])
    check_choice("variant", given["variant"], ["hierarchical", "published"])
    check_choice("engine", given["engine"], ["fast", "pymc"])
    if given["zeros"] is not None:
        check_choice("zeros", given["zeros"], ["learned", "censored", "two-part"])
    if given["adjust"] is not None:
        check_choice("adjust", given["adjust"], ["median", "factors"])
    check_count("draws", given["draws"], 10, most=_MOST_DRAWS)
    if given["kernel_sd"] is not None:
        check_positive("kernel_sd", given["kernel_sd"])
    for name in ("roi", "subject", "process_by", "slide"):
        if not isinstance(given[name], str | int | None):
            raise InputError.of("scan_option.column", name=name)
    for name in ("moderate", "exact"):
        if not isinstance(given[name], bool | np.bool_):
            raise InputError.of("scan_option.flag", name=name, value=given[name])
    if not isinstance(given["layer"], str | None):
        raise InputError.of("scan_option.layer", value=given["layer"])


def _check_variances(variances: Any) -> list[str]:
    words = list(variances) if isinstance(variances, list | tuple) else [variances] * 2
    if len(words) != 2:
        raise InputError.of("scan_option.variances")
    for word in words:
        check_choice("variances", word, ["roi", "subject", "overall"])
    return words


def _check_reference(reference: Any) -> str | dict[str, str] | None:
    """Levels and columns become text, as they are in the names of terms."""
    if reference is None:
        return None
    if isinstance(reference, Mapping):
        if all(map(np.isscalar, reference.values())):
            return {str(column): str(level) for column, level in reference.items()} or None
    elif np.isscalar(reference):
        return str(reference)
    raise InputError.of("scan_option.reference", value=reference)


def _check_sites(sites: Any) -> str | list[list[float]] | None:
    if sites is None or isinstance(sites, str):
        if sites not in (None, "none"):
            support_sites(sites, 1.0)
        return sites
    if isinstance(sites, pd.DataFrame) and {"x", "y"} <= set(sites.columns):
        sites = sites[["x", "y"]]
    try:
        points = np.asarray(sites, float)
    except (TypeError, ValueError):
        points = np.empty(0)
    if points.ndim != 2 or points.shape[1] != 2 or not len(points) or not np.isfinite(points).all():
        raise InputError.of("scan_option.sites")
    return points.tolist()
