"""Which of the sentences of words.toml a fold-change result says."""

from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._core.findings import Finding
from ..._core.versions import versions
from .._design.options import Options
from .._questions.means import speaks_for_itself
from .._questions.tables import Tables, count_changes, leading, repeats
from .._questions.terms import Part, paired_factors

# Most features move the same way if this share of at least so many do, the typical one by this
# much, and a few of them are called.
_MOST, _LEAST_TESTED, _TYPICAL, _LEAST_CALLED = 0.75, 5, np.log(1.1), 3
_SMALLEST_Q = 0.001  # a smaller one depends on the tails that the model assumes
_MOST_SENTENCES = 3  # of one kind in a report, so that its warnings are on the first screen
_EFFECTS = ["subject_sd", "response_sd", "roi_sd", "slide_sd", "slope_sd"]
_FAULTS = {"share of zeros": "zeros", "neighbour semivariance": "semivariance"}
# How far outside the replicates' range a statistic must lie to be worth acting on.
_BY_DIFFERENCE = {"share of zeros": 0.05, "mean": 0.1, "skewness": 0.5}
_BY_SHARE = {"sd": 0.15, "neighbour semivariance": 0.3}  # of the range's nearer end


class Question(NamedTuple):
    """What was asked of a result."""

    alpha: float
    by: str | None
    beyond: float | None
    test: Sequence[str]


def _joined(kind: str, items: list[Any]) -> Any:
    return reduce(lambda first, second: Finding(kind, first=first, second=second), items)


def comparison(tables: Tables, name: str) -> str:
    """A term in words: ``tissue[T.tumour]`` is "tumour against margin"."""
    term = tables.terms[name]
    among_others = term.within is None and len(paired_factors(tables.scan)) > 1
    parts = [_part(part, among_others) for part in term.parts]
    words = parts[0]
    if len(parts) > 1:
        parts = [Finding("term.part", part=part) for part in parts]
        words = Finding("term.interaction", parts=_joined("term.and", parts))
    elif term.parts[0].high is None:
        words = Finding("term.number", name=words)
    for own in term.holds_in:
        words = Finding("term.within", term=words, by=own.by, level=own.level)
    return str(words)


def _part(part: Part, among_others: bool) -> str:
    if part.high is None:
        return part.name
    if part.low is None:
        return Finding("term.no_reference", **part._asdict())
    alone = speaks_for_itself(part.high) and speaks_for_itself(part.low) and not among_others
    return Finding("term.levels" if alone else "term.factor", **part._asdict())


def estimate(row: Mapping[Any, Any]) -> Finding:
    """A row's fold change, with its interval and q."""
    q = max(row["q"], _SMALLEST_Q)
    return Finding(
        "answer.estimate",
        fold_change=row["fold_change"],
        lower=row["fold_change_lower"],
        upper=row["fold_change_upper"],
        q=q,
        below=row["q"] < q,
        bound=Finding("answer.bound") if row["status"] == "bound only" else "",
    )


def zeros(tables: Tables) -> str:
    """How zeros were read, or nothing if there were none."""
    labels, details = tables.scan.labels, tables.details.drop_duplicates("feature")
    details = details[details["zeros"] > 0]
    if details.empty and not labels.holes:
        return ""
    fitted = details[details["structure"].notna()]
    clauses = [Finding("zeros_read.none")]
    if len(details):
        clauses = [Finding("zeros_read.read", blanks=labels.blanks, how=_reading(tables, fitted))]
    if unequal := fitted["unequal_limits"].sum():
        clauses.append(Finding("zeros_read.unequal_limits", features=unequal))
    if labels.holes:
        clauses.append(Finding("zeros_read.holes", pixels=labels.holes))
    return Finding("zeros_read.sentence", clauses=clauses)


def _reading(tables: Tables, fitted: pd.DataFrame) -> Finding:
    options, absent = tables.scan.options, (fitted["zeros_as"] == "two-part").sum()
    if tables.scan.labels.counts:
        return Finding("zeros_read.counts")
    if options.zeros == "censored":
        kind = "zeros_read.censored" if options.slide is None else "zeros_read.censored_by_slide"
        return Finding(kind, slide=options.slide)
    if options.zeros == "two-part" or 0 < absent == len(fitted):
        return Finding("zeros_read.absent")
    return Finding("zeros_read.dim_or_absent" if absent else "zeros_read.dim", features=absent)


def summary(tables: Tables, alpha: float) -> Iterator[str]:
    options, labels = tables.scan.options, tables.scan.labels
    yield Finding(
        "scan_summary.size",
        features=len(labels.features),
        pixels=labels.pixels,
        rois=len(labels.rois),
        subjects=len(labels.subjects),
        variant=options.variant,
    )
    yield Finding("scan_summary.ratio", means=options.ratio == "means")
    if read := zeros(tables):
        yield read
    yield from _counts("scan_summary.counts", tables, tables.main, alpha)
    yield from _untested(tables.main)
    if (adjustment := tables.scan.adjustment) and tables.adjustment is not None:
        kind = f"scan_summary.removed_{options.adjust}"
        sizes = {"factors": adjustment.factors, "features": adjustment.references}
        yield Finding(kind, share=_share_removed(tables), **sizes)
        for row in _records(tables.adjustment.query("component == 'constant'")):
            yield Finding("scan_summary.typical", comparison=comparison(tables, row["term"]), **row)


def _records(table: pd.DataFrame) -> list[Any]:
    return table.to_dict("records")


def _counts(
    kind: str, tables: Tables, table: pd.DataFrame, alpha: float, **values: Any
) -> Iterator[Finding]:
    for row in _records(count_changes(table, alpha).reset_index()):
        words = comparison(tables, row["term"])
        yield Finding(kind, comparison=words, percent=100 * alpha, **row, **values)


def _untested(table: pd.DataFrame) -> Iterator[Finding]:
    counts = table[table["p"].isna()].drop_duplicates("feature")["status"].value_counts()
    if len(counts):
        reasons = [Finding("scan_summary.status", count=n, status=s) for s, n in counts.items()]
        yield Finding("scan_summary.untested", reasons=reasons)


def _share_removed(tables: Tables) -> float:
    return max(tables.details["variance_removed"].median(), 0)


def warnings(tables: Tables, alpha: float) -> Iterator[Finding]:
    options, design, table = tables.scan.options, tables.scan.design, tables.main
    for term in table["term"].unique():
        if tables.adjustment is None:
            yield from _same_way(table[table["term"] == term], comparison(tables, term), alpha)
            continue
        rows = tables.adjustment[tables.adjustment["term"] == term]
        if differing := list(rows["component"][rows["p"] < alpha / len(rows)]):  # Bonferroni
            names = [Finding("scan_warning.constant") if n == "constant" else n for n in differing]
            words = comparison(tables, term)
            yield Finding("scan_warning.removed", components=names, comparison=words)
    confounded = [] if design is None else design.confounded_with_slides
    if columns := [name for name in confounded if name != options.slide]:
        yield Finding("scan_warning.slides", columns=columns)
    sparse = tables.details["feature"][tables.details["zeros"] > 0.5]
    unsure = set(sparse) & set(table["feature"][table["q"] < alpha])
    if options.zeros == "censored" and unsure:
        yield Finding("scan_warning.censored", features=len(unsure))
    if options.published:
        yield Finding("scan_warning.published")


def _same_way(rows: pd.DataFrame, words: str, alpha: float) -> Iterator[Finding]:
    rows = rows.dropna(subset="p")
    if len(rows) < _LEAST_TESTED or abs(typical := rows["log_fc"].median()) < _TYPICAL:
        return
    along = rows[rows["log_fc"] * typical > 0]
    if len(along) >= _MOST * len(rows) and (along["q"] < alpha).sum() >= _LEAST_CALLED:
        counts = {"count": len(along), "tested": len(rows), "higher": typical > 0}
        yield Finding("scan_warning.same_way", comparison=words, median=np.exp(typical), **counts)


def answer(
    tables: Tables, table: pd.DataFrame, further: dict[str, pd.DataFrame], question: Question
) -> list[str]:
    """A report's findings in ``table``. ``further`` has its "isotopes", and any "tests"."""
    alpha, beyond, isotopes = question.alpha, question.beyond, further["isotopes"]
    found, tested = table[table["q"] < alpha], count_changes(table, alpha)["tested"]
    size = "" if beyond is None else Finding("answer.beyond", fold_change=beyond)
    if len(tested) <= _MOST_SENTENCES:
        said: list[str] = [*_counts("answer.counts", tables, table, alpha, beyond=size)]
    else:
        counts = {"count": len(tested), "found": found["feature"].nunique(), "tested": tested.max()}
        said = [Finding("answer.many", percent=100 * alpha, beyond=size, **counts)]
    for term, rows in further["tests"].groupby("term", sort=False) if "tests" in further else ():
        names = rows[rows["q"] < alpha].sort_values("p", kind="stable")["feature"].tolist()
        kind = "answer.test" if names else "answer.empty_test"
        said.append(Finding(kind, term=term, count=len(names), features=names))
    for row in _records(leading(found, isotopes).head(max(_MOST_SENTENCES + 1 - len(said), 1))):
        names = {"comparison": comparison(tables, row["term"]), "feature": row["feature"]}
        said.append(Finding("answer.hit", estimate=estimate(row), **names))

    notes = [read] if (read := zeros(tables)) else []
    if count := found["feature"][repeats(found, isotopes)].nunique():
        notes.append(Finding("answer.isotopes", count=count))
    if adjust := tables.scan.options.adjust:
        by_median = adjust == "median"
        notes.append(Finding("answer.relative", median=by_median, share=_share_removed(tables)))
    notes += _untested(table)
    return [*said, Finding("answer.notes", notes=notes)] if notes else said


def methods(tables: Tables, question: Question) -> Iterator[str]:
    scan, options = tables.scan, tables.scan.options
    sizes = {"features": len(scan.labels.features), "pixels": scan.labels.pixels}
    yield Finding("scan_methods.size", variant=options.variant, **sizes)
    yield from _model(tables)
    yield from _departures(options)
    if scan.priors:
        yield Finding("scan_methods.priors")
    yield zeros(tables) or Finding("scan_methods.no_zeros")
    if ((tables.details["zeros"] > 0) & (tables.details["zeros_as"] == "learned")).any():
        yield Finding("scan_methods.detection")
    if scan.adjustment:
        kind = f"scan_methods.{options.adjust}"
        if options.adjust == "factors" and not scan.adjustment.factors:
            kind = "scan_methods.no_factor"
        yield Finding(kind, factors=scan.adjustment.factors)
        yield Finding("scan_methods.relative")
    yield Finding(f"scan_methods.{scan.method}", draws=options.draws, seed=options.seed)
    if question.by is not None:
        yield Finding("scan_methods.by", by=question.by)
    if question.beyond is not None:
        yield Finding("scan_methods.beyond", fold_change=question.beyond)
    for term in question.test:
        yield Finding("scan_methods.test", term=term)
    kind = "scan_methods.rate" if question.by is None else "scan_methods.rate_by"
    yield Finding(kind, alpha=question.alpha, by=question.by)
    packages = {"pymc": ["PyMC", "nutpie"], "summaries": ["nutpie"]}.get(scan.method, [])
    yield Finding("scan_methods.software", versions=versions(*packages, "NumPy", "SciPy"))


def _model(tables: Tables) -> Iterator[Finding]:
    options, design = tables.scan.options, tables.scan.design
    fitted = {name for outcome in tables.scan.outcomes for name in outcome.draws}
    effects = [Finding(f"scan_methods.{name}") for name in _EFFECTS if name in fitted]
    trends, classes = ({}, {}) if design is None else (design.trends, design.classes)
    effects += [Finding("scan_methods.trend", name=name) for name in trends]
    process = Finding("scan_methods.no_process")
    if (tables.details["structure"].dropna() != "none").any():
        kind = "scan_methods.chosen" if options.kernel_sd is None else "scan_methods.given"
        process = Finding("scan_methods.process", width=Finding(kind, sd=options.kernel_sd))
    random = Finding("scan_methods.effects", effects=effects) if effects else ""
    yield Finding("scan_methods.model", formula=options.formula, effects=random, process=process)
    yield Finding("scan_methods.ratio", means=options.ratio == "means")
    if factors := list(dict.fromkeys(factor for own in classes.values() for factor in own)):
        yield Finding("scan_methods.own_variance", factors=_joined("scan_methods.and", factors))


def _departures(options: Options) -> Iterator[Finding]:
    """The options that are not at their defaults."""
    if options.layer is not None:
        yield Finding("scan_methods.layer", layer=options.layer)
    if options.subject is None:
        yield Finding("scan_methods.no_subject")
    if options.roi is None:
        yield Finding("scan_methods.no_roi")
    if isinstance(options.sites, list):
        yield Finding("scan_methods.sites", count=len(options.sites))
    elif options.sites not in (None, "none"):
        yield Finding("scan_methods.structure", structure=options.sites)
    if options.process_by is not None:
        yield Finding("scan_methods.process_by", column=options.process_by)
    if options.variances != ["roi", "roi"]:
        error, process = (Finding(f"scan_methods.for_{scope}") for scope in options.variances)
        yield Finding("scan_methods.variances", error=error, process=process)


def advice(feature: Any, check: pd.DataFrame, options: Options) -> Iterator[Finding]:
    """What to change when the model does not reproduce a feature's data."""
    for row in _records(check.rename_axis("statistic").reset_index()):
        name, high = row["statistic"], row["observed"] > row["upper"]
        limit = row["upper"] if high else row["lower"]
        allowed = _BY_SHARE[name] * limit if name in _BY_SHARE else _BY_DIFFERENCE[name]
        if not row["inside"] and abs(row["observed"] - limit) > allowed:
            fault = Finding(f"advice.{_FAULTS.get(name, name)}", high=high)
            remedy = _remedy(name, high, options)
            yield Finding("advice.failed", feature=feature, fault=fault, remedy=remedy, **row)


def _remedy(statistic: str, high: bool, options: Options) -> Finding:
    if statistic == "skewness":
        return Finding("advice.hot_spots" if high else "advice.background")
    if statistic == "sd":
        shared = options.variances != ["roi", "roi"]
        return Finding("advice.own_variances" if shared else "advice.tissues")
    if statistic == "neighbour semivariance":
        if high:
            return Finding("advice.stripes")
        given = options.sites is not None or options.kernel_sd is not None
        return Finding("advice.variogram" if given else "advice.smoothed")
    if options.zeros != "learned":
        return Finding("advice.learn_zeros")
    return Finding("advice.area", slides="" if options.slide else Finding("advice.slides"))
