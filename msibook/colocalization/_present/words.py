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
    table: pd.DataFrame, settings: Settings, alpha: float, features: int, pixels: int
) -> list[Finding]:
    said, within = [], settings["within"]
    if table["p"].count():
        best = table.loc[strength(table, settings["alternative"]).idxmax()]
        a, b, effect, q = best[["feature_a", "feature_b", "h_normalised", "q"]]
        said.append(Finding("coloc_summary.strongest", a=a, b=b, effect=effect, q=q))
        if best.get("isotopes", False):
            said.append(Finding("coloc_summary.strongest_isotopes"))
    said.append(
        Finding(
            "coloc_summary.found",
            **_counts(table, alpha),
            relation=_relation(settings),
            where="" if within is None else Finding("coloc_summary.within", column=within),
            null=settings["null"],
            features=features,
            pixels=pixels,
        )
    )
    found = table["q"] < alpha
    if "shared_transporters" in table and found.any():
        count = (found & (table["shared_transporters"] > 0)).sum()
        said.append(Finding("coloc_summary.transporters", count=count))
    if "isotopes" in table and (count := (found & table["isotopes"]).sum()):
        said.append(Finding("coloc_summary.isotopes", count=count))
    return said


def pairs_methods(settings: Settings, pairs: int, sections: int, alpha: float) -> list[Finding]:
    rule, question, null = (
        Finding(f"coloc_setting.{settings[option]}", **settings)
        for option in ("threshold", "alternative", "null")
    )
    said = [] if settings["adjust"] is None else [Finding("coloc_methods.adjusted")]
    kind = "coloc_methods.pairs" if settings["target"] is None else "coloc_methods.with_target"
    what = Finding(kind, count=pairs, target=settings["target"])
    said.append(Finding("coloc_methods.measured", what=what, sections=sections, rule=rule))
    weights = "coloc_methods.weighted" if settings["weighted"] else "coloc_methods.unweighted"
    kind = "coloc_methods.nearest" if settings["radius"] is None else "coloc_methods.radius"
    said.append(Finding(kind, **settings, weights=Finding(weights)))
    if settings["within"] is not None:
        said.append(Finding("coloc_methods.within", column=settings["within"]))
    said.append(Finding("coloc_methods.tested", question=question, null=null))
    return [*said, Finding("coloc_methods.rate", alpha=alpha)]


def modules_found(table: pd.DataFrame, settings: Settings) -> Finding:
    sizes, left = table["module"].value_counts().sort_index(), table["module"].isna().sum()
    if len(sizes):
        return Finding("coloc_modules.found", count=len(sizes), sizes=sizes, left=left)
    if settings["min_effect"] is None:
        return Finding("coloc_modules.none_by_z", **settings)
    return Finding("coloc_modules.none_by_effect", **settings)


def modules_methods(settings: Settings) -> Finding:
    rule = "coloc_modules.by_z" if settings["min_effect"] is None else "coloc_modules.by_effect"
    return Finding("coloc_modules.methods", **settings, rule=Finding(rule, **settings))


def samples_found(
    table: pd.DataFrame, settings: Settings, sizes: dict[Any, int], alpha: float
) -> Finding:
    values = _counts(table, alpha) | {"test": settings["test"]}
    if settings["group"] is None:
        values |= {"relation": _relation(settings), "replicates": sizes[None]}
        return Finding("coloc_samples.on_average", **values)
    groups = [Finding("coloc_samples.size", count=n, group=name) for name, n in sizes.items()]
    return Finding("coloc_samples.differ", **values, replicates=groups)


def samples_methods(settings: Settings) -> Finding:
    unit = "coloc_samples.sections" if settings["subject"] is None else "coloc_samples.subjects"
    if settings["group"] is None:
        return Finding("coloc_samples.against_zero", **settings, unit=Finding(unit))
    return Finding("coloc_samples.between_groups", **settings, unit=Finding(unit))


def _counts(table: pd.DataFrame, alpha: float) -> dict[str, Any]:
    return {"found": (table["q"] < alpha).sum(), "tested": table["p"].count(), "alpha": alpha}


def _relation(settings: Settings) -> Finding:
    return Finding(f"coloc_relation.{settings['alternative']}")
