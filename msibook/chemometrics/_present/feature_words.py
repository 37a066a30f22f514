"""What the tests of single mediators say."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from ..._core.findings import Finding
from .._mediation.scan import Scan
from .mediation_words import population_in_words, regression_in_words
from .names import short, written

_MOST_NAMED = 3
_MOST_SKEW = 1.0  # that of a lognormal intensity whose coefficient of variation is a third


def findings(table: pd.DataFrame, alpha: float) -> Iterator[Finding]:
    tested, found = table.dropna(subset="p"), table[table["q"] <= alpha]
    exposures: Any = short(tested["exposure"].iloc[0])
    if (several := tested["exposure"].nunique()) > 1:
        exposures = Finding("mediators_summary.several", count=several)
    yield Finding(
        "mediators_summary.count" if len(found) else "mediators_summary.none",
        count=found["feature"].nunique(),
        tested=tested["feature"].nunique(),
        exposures=exposures,
        percent=100 * alpha,
    )
    for place, row in enumerate(found.head(_MOST_NAMED).to_dict("records"), start=1):
        names = {"feature": short(row["feature"]), "exposure": short(row["exposure"])}
        more = place == _MOST_NAMED < len(found)
        rest = Finding("mediators_summary.more", count=len(found) - place) if more else ""
        yield Finding("mediators_summary.through", **row | names, more=rest)
    followers = tested[tested["explained_by"].notna() & ~tested["feature"].isin(found["feature"])]
    if len(followers):
        own, leaders = (map(short, followers[c].unique()) for c in ("feature", "explained_by"))
        yield Finding("mediators_summary.followers", features=own, leaders=leaders)


def doubts(scan: Scan, exposures: pd.Index, levels: pd.DataFrame) -> Iterator[Finding]:
    """Warnings of what was not tested, of near copies, of skew, and of too many predictors."""
    names, tested = levels.columns, scan.tested.any(axis=0)
    if not tested.all():
        yield Finding("mediators.untested", features=map(written, names[~tested]))
    if len(untested := exposures[~scan.tested.any(axis=1)]):
        yield Finding("mediators.untested_exposures", exposures=untested)
    if scan.rivals:
        first, *others = list(scan.rivals.items())[:_MOST_NAMED]
        pairs = [
            Finding(kind, feature=short(names[j]), rival=short(names[k]))
            for kind, own in (("mediators.pair", [first]), ("mediators.or_pair", others))
            for j, k in own
        ]
        more = Finding("mediators.more_rivals") if len(scan.rivals) > _MOST_NAMED else ""
        yield Finding("mediators.rivals", pairs=pairs, more=more)
    if levels.loc[:, tested].skew().median() > _MOST_SKEW:
        yield Finding("mediators.skewed")
    if not scan.finished:
        yield Finding("mediators.many_predictors", count=len(scan.predictors))


def methods(
    exposures: pd.DataFrame, levels: pd.DataFrame, predictors: list[Any], settings: dict[str, Any]
) -> Iterator[Finding]:
    yield Finding("mediators_methods.test", features=levels.shape[1], samples=len(levels))
    within = Finding("mediators_methods.within_sets") if settings["matched"] else ""
    yield Finding("mediators_methods.first", population=population_in_words(settings), also=within)
    yield Finding("mediators_methods.second", regression=regression_in_words(settings))
    if predictors:
        yield Finding("mediators_methods.predictors", features=map(written, predictors))
    if settings["confounders"]:
        yield Finding("mediators_methods.confounders", names=settings["confounders"])
    if exposures.shape[1] > 1:
        yield Finding("mediators_methods.exposures", count=exposures.shape[1])
    yield Finding("mediators_methods.rate", percent=100 * settings["alpha"])
