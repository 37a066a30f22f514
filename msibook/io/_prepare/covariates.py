"""The columns that an analysis will use: finding them, and making them fit to use."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from anndata import AnnData

from ..._core.errors import InputError
from ..._core.factors import FACTOR_COLUMN
from ..._core.findings import Finding
from ..._core.levels import column_with, with_reference
from ..._core.pixels import in_any_case
from .._images.columns import to_obs

_FROM_THE_READERS = {"x", "y", "z", "tic", "sample", FACTOR_COLUMN}


class Covariates(NamedTuple):
    formula: str | None
    others: list[Any]

    def of_formula(self, known: Iterable[Any]) -> list[Any]:
        if self.formula is None:
            return []
        from ..._core.formula import parse_formula  # formulaic is slow to import

        return parse_formula(self.formula, list(known)).columns

    def names(self, known: Iterable[Any] = ()) -> list[Any]:
        """Those of the formula, as the ``known`` columns spell them, and then the others."""
        return list(dict.fromkeys(self.of_formula(known) + self.others))


def out_of_features(data: AnnData, covariates: Covariates) -> AnnData:
    """Where features are not named by m/z, a reader takes a covariate such as age for one."""
    names = covariates.names([*data.obs.columns, *data.var_names])
    found = (in_any_case(data.var_names, name) for name in names if name not in data.obs)
    return to_obs(data, [name for name in dict.fromkeys(found) if name is not None])


def require(data: AnnData, covariates: Covariates) -> list[Any]:
    """Their names, which the columns of ``data`` take: a file may say ROI for the option's roi."""
    needed = covariates.names(data.obs.columns)
    spelt = {in_any_case(data.obs.columns, name): name for name in needed if name not in data.obs}
    data.obs = data.obs.rename(columns={k: new for k, new in spelt.items() if k not in needed})
    if section := in_any_case(data.obs.columns, "sample"):  # which has its role unasked
        data.obs["sample"] = data.obs[section]
    absent = [name for name in needed if name not in data.obs]
    if not absent:
        return needed
    known = [str(name) for name in data.obs.columns]
    bare = re.sub(r"`.*?`", "", covariates.formula or "")
    said = [Finding("pixels.no_column", absent=absent, columns=known)]
    if unquoted := [name for name in known if name in bare and not name.isidentifier()]:
        said.append(Finding("covariates.use_backticks", name=unquoted[0]))
    elif set(known) <= _FROM_THE_READERS:
        said.append(Finding("covariates.add_labels"))
    if covariates.formula:  # a fold change looks for these by default
        said += [Finding(f"covariates.name_{own}") for own in ("roi", "subject") if own in absent]
    raise InputError.of("covariates.absent", said=said)


def set_reference(data: AnnData, reference: Any, covariates: Covariates) -> None:
    """Put first the level with which the others are compared."""
    columns = data.obs.columns
    if not isinstance(reference, Mapping):
        candidates = covariates.of_formula(columns) or covariates.names(columns)
        reference = {column_with(data.obs, candidates, str(reference)): reference}
    for name, level in reference.items():
        name = in_any_case(columns, name) or name
        data.obs[name] = with_reference(data.obs, name, level)
