"""The settings of a scan, checked."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_choice, check_count, check_positive
from ._spatial.sites import support_sites

_MOST_DRAWS = 1_000_000  # the sampler sets their memory aside at once, and aborts if it cannot


@dataclass(frozen=True)
class Options:
    """Everything that a result depends on besides the data, in types that JSON can hold."""

    formula: str
    roi: Any
    subject: Any
    variant: str
    zeros: str
    sites: str | list[list[float]] | None
    kernel_sd: float | None
    variances: list[str]  # of the error, and of the process
    process_by: Any
    slide: Any
    moderate: bool
    exact: bool
    draws: int
    seed: int
    engine: str = "fast"
    adjust: str | None = None
    reference: str | dict[str, str] | None = None
    layer: str | None = None
    ratio: str = "means"  # or "geometric means": the published variant's, and older results'

    @property
    def published(self) -> bool:
        return self.variant == "published"

    @property
    def by_summaries(self) -> bool:
        """Whether this is the default model, whose ROIs can each be summarised first."""
        return not (self.published or self.exact) and self.variances == ["roi", "roi"]

    @property
    def method(self) -> str:
        """How the posterior is found: by "quadrature", or by sampling the model in "pymc"."""
        return "quadrature" if self.by_summaries and self.engine == "fast" else "pymc"

    def as_dict(self) -> dict[str, Any]:
        return asdict(self)


def check_options(**given: Any) -> Options:
    if not isinstance(given["formula"], str):
        raise InputError(f"formula must be text such as '~ tissue', not {given['formula']!r}.")
    check_choice("variant", given["variant"], ["hierarchical", "published"])
    check_choice("engine", given["engine"], ["fast", "pymc"])
    if given["zeros"] is not None:
        check_choice("zeros", given["zeros"], ["learned", "censored", "two-part"])
    if given["adjust"] is not None:
        check_choice("adjust", given["adjust"], ["median", "factors"])
    check_count("draws", given["draws"], 10, most=_MOST_DRAWS)
    for name in ("roi", "subject", "process_by", "slide"):
        if not isinstance(given[name], str | int | None):
            raise InputError(f"{name} must be the name of a column, or None.")
    for name in ("moderate", "exact"):
        if not isinstance(given[name], bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {given[name]!r}.")
        given[name] = bool(given[name])
    if given["kernel_sd"] is not None:
        check_positive("kernel_sd", given["kernel_sd"])
        given["kernel_sd"] = float(given["kernel_sd"])
    variances = given["variances"]
    variances = list(variances) if isinstance(variances, list | tuple) else [variances] * 2
    if len(variances) != 2:
        raise InputError("variances must be one word, or two: for the error and for the process.")
    for word in variances:
        check_choice("variances", word, ["roi", "subject", "overall"])
    given.update(draws=int(given["draws"]), variances=variances)
    given.update(sites=_check_sites(given["sites"]))
    given.update(reference=_check_reference(given.get("reference")))
    if not isinstance(given.get("layer"), str | None):
        raise InputError(f"layer must be the name of a layer, or None, not {given['layer']!r}.")
    of_logs = given["variant"] == "published" and given["zeros"] != "two-part"
    given.update(ratio="geometric means" if of_logs else "means")
    options = Options(**given)
    if options.adjust is not None and options.method != "quadrature":
        raise InputError(
            "adjust= works on the ROIs' estimates of all features together, which only the default "
            "model makes. Leave out adjust=, or leave variant=, engine=, exact= and variances= at "
            "their defaults."
        )
    if given["zeros"] is None:
        return replace(options, zeros="censored" if options.published else "learned")
    return options


def _check_reference(reference: Any) -> str | dict[str, str] | None:
    """Levels and columns become text, as they are in the names of terms."""
    if reference is None:
        return None
    if isinstance(reference, Mapping):
        if all(map(np.isscalar, reference.values())):
            return {str(column): str(level) for column, level in reference.items()} or None
    elif np.isscalar(reference):
        return str(reference)
    raise InputError(
        "reference must be a level, such as 'control', or a level for each column, such as "
        f"{{'tissue': 'stroma'}}, not {reference!r}."
    )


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
        raise InputError(
            "sites must be a structure's name, such as '14alt', or a table of finite x and y."
        )
    return points.tolist()
