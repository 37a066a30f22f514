"""Whether the outcome is rare enough for the formulas of direct and indirect effects."""

from numbers import Real
from typing import Any, NamedTuple

from .._core.errors import InputError
from ._logistic import Study

# The formulas take odds for risks. The usual limit, at which the two differ by a ninth.
RARE = 0.1


class Rarity(NamedTuple):
    """Sentences for a result: that the outcome is common, or that the data cannot tell."""

    warnings: list[str]
    notes: list[str]


def check_prevalence(prevalence: Any, case_control: bool) -> None:
    if prevalence is None:
        return
    if not isinstance(prevalence, Real) or not 0 < float(prevalence) < 1:
        raise InputError(
            f"prevalence must be above 0 and below 1, such as 0.02 for 2%, not {prevalence!r}."
        )
    if not case_control:
        raise InputError(
            "A whole cohort shows its own prevalence. Leave out prevalence= or case_control=False."
        )


def assess_rarity(study: Study, case_control: bool, prevalence: float | None) -> Rarity:
    share = study.y.mean() if prevalence is None else prevalence
    if share <= RARE:
        return Rarity([], [])
    if case_control and prevalence is None:
        note = (
            f"The effects assume a rare outcome (under {RARE:.0%}), but {share:.0%} of the samples "
            "are cases. If cases were oversampled, give the population's share as prevalence=. If "
            "this is a whole cohort, the outcome is too common: set case_control=False."
        )
        return Rarity([], [note])
    warning = (
        f"The outcome is too common for the formulas: its prevalence is {share:.0%}, and they "
        f"assume under {RARE:.0%}. The odds ratios overstate the effects in the population, so "
        "their intervals may miss the truth. Rely on the direction of an indirect effect and on "
        "its test, not on its size."
    )
    return Rarity([warning], [])


def describe_population(settings: dict[str, Any]) -> str:
    """In whom the mediator was modelled, for a methods paragraph."""
    if settings.get("prevalence") is not None:
        return f"all samples, weighted to a prevalence of {settings['prevalence']:g}"
    return "the controls" if settings["case_control"] else "all samples"
