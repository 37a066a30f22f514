"""What a cross-validated PLS-DA says. ``predictive`` and ``orthogonal`` count components."""

from collections.abc import Iterator
from typing import Any

from ..._core.findings import Finding
from ..._core.versions import versions
from .._classes.discriminant import TUNING_FOLDS
from .._classes.validation import Performance
from .._pls.blocks import which_scaled
from .._pls.folds import LEVEL

_SCALINGS = {1.0: "plsda_methods.unit", 0.5: "plsda_methods.pareto", 0.0: "plsda_methods.centred"}


def _components(settings: dict[str, Any], predictive: int, orthogonal: int) -> Finding:
    kind = "plsda_summary.orthogonal" if settings["orthogonal"] else "plsda_summary.components"
    return Finding(kind, predictive=predictive, orthogonal=orthogonal)


def summary(found: Performance, predictive: int, orthogonal: int) -> list[str]:
    """A paragraph on the predictions and, if they beat chance, one on the leading features."""
    unit = Finding("plsda_summary.groups" if found.settings["groups"] else "plsda_summary.samples")
    error, guess = found.balanced_error, 1 - 1 / len(found.table)
    held_out = Finding("plsda_summary.held_out", unit=unit, error=error, guess=guess, auc=found.auc)
    chance = Finding("plsda_summary.untested")
    if len(found.null):
        kind = "plsda_summary.better" if found.p <= LEVEL else "plsda_summary.no_better"
        chance = Finding(kind, p=found.p, permutations=len(found.null))
    components = _components(found.settings, predictive, orthogonal)
    fit = Finding("plsda_summary.fit", components=components, r2=found.r2, q2=found.q2)
    lines = [" ".join([held_out, chance, fit])]
    if found.p <= LEVEL:
        rows = found.features.head(3).itertuples()
        named = [Finding("plsda_summary.feature", name=r.feature, highest=r.highest) for r in rows]
        lines.append(Finding("plsda_summary.leading", features=named))
    return lines


def methods(found: Performance, predictive: int, orthogonal: int) -> Iterator[Finding]:
    settings = found.settings
    yield Finding(
        "plsda_methods.model",
        samples=found.table["samples"].sum(),
        classes=len(found.table),
        features=len(found.features),
        method=Finding("plsda_methods.opls" if settings["orthogonal"] else "plsda_methods.pls"),
        components=_components(settings, predictive, orthogonal),
    )
    yield Finding(_SCALINGS[which_scaled(settings["scale"])[0]])
    if found.features["missing"].any():
        yield Finding("plsda_methods.missing")
    yield Finding("plsda_methods.assigned")
    if settings["tuned"]:
        yield Finding("plsda_methods.tuned", folds=TUNING_FOLDS)
    repeats, groups = settings["repeats"], settings["groups"]
    yield Finding(
        "plsda_methods.validation",
        repeats=Finding("plsda_methods.repeats", count=repeats) if repeats > 1 else "",
        folds=settings["folds"],
        groups=Finding("plsda_methods.groups", count=groups) if groups else "",
        seed=settings["seed"],
    )
    if len(found.table) > 2:
        yield Finding("plsda_methods.mean_auc")
    if len(found.null):
        yield Finding("plsda_methods.permutations", count=len(found.null))
    yield Finding("plsda_methods.software", versions=versions("NumPy", "SciPy"))
