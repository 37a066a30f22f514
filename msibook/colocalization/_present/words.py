"""Which sentences of words.toml each result says, in a summary and in a methods section."""

from typing import Any

import pandas as pd

from ..._core.findings import Finding
from .._tables.hazards import strength

Settings = dict[str, Any]


def screen_found(table: pd.DataFrame) -> list[Finding]:
    said = [Finding("coloc_screen.found", **_counts(table, 0.05))]
    if count := table["p"].isna().sum():
        said.append(Finding("coloc_screen.untestable", count=count))
    return said


def pairs_found(
    table: pd.DataFrame, settings: Settings, alpha: float, **values: Any
) -> list[Finding]:
    said, within = [], settings["within"]
    if table["p"].count():
        best = table.loc[strength(table, settings["alternative"]).idxmax()]
        a, b, effect, q = best[["feature_a", "feature_b", "h_normalised", "q"]]
        said.append(Finding("coloc_summary.strongest", a=a, b=b, effect=effect, q=q))
        if best.get("isotopes", False):
            said.append(Finding("coloc_summary.strongest_isotopes"))
    where = "" if within is None else Finding("coloc_summary.within", column=within)
    values |= _counts(table, alpha) | {"relation": _relation(settings), "null": settings["null"]}
    said.append(Finding("coloc_summary.found", where=where, **values))
    found = table["q"] < alpha
    if "shared_transporters" in table and found.any():
        count = (found & (table["shared_transporters"] > 0)).sum()
        said.append(Finding("coloc_summary.transporters", count=count))
    if "isotopes" in table and (count := (found & table["isotopes"]).sum()):
        said.append(Finding("coloc_summary.isotopes", count=count))
    return said


def pairs_methods(settings: Settings, **values: Any) -> Finding:
    for option in ("threshold", "alternative", "null"):
        values[option] = Finding(f"coloc_setting.{settings[option]}", **settings)
    options = ("target", "adjust", "neighbours", "radius", "within")
    given = [Finding(f"coloc_methods.{o}", **settings) for o in options if settings[o] is not None]
    return Finding("coloc_methods.paragraph", options=given, **values)


def modules_found(table: pd.DataFrame, settings: Settings) -> Finding:
    sizes, left = table["module"].value_counts().sort_index(), table["module"].isna().sum()
    if len(sizes):
        return Finding("coloc_modules.found", count=len(sizes), sizes=sizes, left=left)
    by_z = settings["min_effect"] is None
    return Finding("coloc_modules.none_by_z" if by_z else "coloc_modules.none", **settings)


def samples_found(
    table: pd.DataFrame, settings: Settings, sizes: dict[Any, int], alpha: float
) -> Finding:
    values = _counts(table, alpha) | {"test": settings["test"]}
    if settings["group"] is None:
        values |= {"relation": _relation(settings), "replicates": sizes[None]}
        return Finding("coloc_samples.on_average", **values)
    groups = [Finding("coloc_samples.size", count=n, group=name) for name, n in sizes.items()]
    return Finding("coloc_samples.differ", **values, replicates=groups)


def _counts(table: pd.DataFrame, alpha: float) -> dict[str, Any]:
    return {"found": (table["q"] < alpha).sum(), "tested": table["p"].count(), "alpha": alpha}


def _relation(settings: Settings) -> Finding:
    return Finding(f"coloc_relation.{settings['alternative']}")
