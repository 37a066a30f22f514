"""Meeting in the middle: from exposures, through metabolites, to disease."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from .._core.errors import InputError, check_alpha, check_choice, check_count
from .._core.numbers import listing
from .._core.seed import choose_seed
from . import _nipals, _refits
from ._confounders import pc_pr2, residuals
from ._cross_validate import RULES, pls_cross_validate
from ._labels import refuse_classes
from ._logistic import Study, check_study, fit_logistic, independent, wald
from ._mediation import Question, bootstrap_quantiles, estimate
from ._meet_result import MeetInTheMiddle
from ._pls import PLS
from ._prevalence import assess_rarity, check_prevalence
from ._roc import compare_models
from ._tables import check_present, numbers, warn

_FOLDS = 7


def meet_in_the_middle(
    exposures: Any,
    metabolites: Any,
    outcome: Any,
    *,
    strata: Any = None,
    confounders: Any = None,
    n_components: int | None = None,
    rule: str = "min_press",
    variant: str = "held-out",
    interaction: bool = False,
    case_control: bool = True,
    prevalence: float | None = None,
    bootstrap: int = 0,
    alpha: float = 0.05,
    seed: int | None = None,
) -> MeetInTheMiddle:
    """Find patterns of exposure and metabolism that go together, and relate them to disease.

    Both tables are replaced by their residuals on the confounders, and :class:`PLS` regresses the
    metabolites on the exposures without seeing the outcome. Each pair of scores then goes to
    :func:`odds_ratios` and to :func:`mediate`, with the X-score as exposure and the Y-score as
    mediator; the assumptions of :func:`mediate` apply. Labelled inputs are aligned by id.

    The X-scores are uncorrelated, so exposures that correlate are shared among the components,
    and each effect is that of the whole mixture in the loadings. For single exposures and single
    metabolites, use :func:`mediate_features`.

    Parameters
    ----------
    exposures, metabolites : DataFrame or array
        Numeric, with a row for each sample. Values may be missing.
    outcome : Series or array
        1 or True for a case, 0 or False for a control.
    strata : Series or array, optional
        Each sample's matched set. Sets without a case or a control are left out, with a warning.
    confounders : DataFrame, optional
        Including the matching variables. Text and categorical columns are treated as categories.
    n_components : int, optional
        By default chosen by seven-fold cross-validation that keeps matched sets whole.
    rule : {"min_press", "parsimonious", "q2", "any_response"}
        The rule of :func:`pls_cross_validate`. With many metabolites the default seldom keeps
        noise, and the others miss exposures that move only a few of them.
    variant : {"held-out", "published"}
        PLS makes its scores correlate even in noise, so they overstate the indirect effect.
        ``"held-out"`` also estimates each effect from scores whose weights were fitted without
        the sample's fold, which understate it. Intervals then span both estimates' intervals, and
        ``p`` is the larger of the two, or 1 if they disagree in sign. It also adjusts each
        component for the others: their X-scores are confounders, their Y-scores further mediators,
        and intervals allow for how much the components mix from fold to fold.
        ``"published"`` takes each component alone, with plain delta-method and percentile
        intervals. With one component, both give the same ``odds_ratio``, ``log_or`` and ``se``.
    interaction : bool
        Let the effect of the Y-score depend on the X-score.
    case_control : bool
        Let the controls stand for the population. Use False for a whole cohort.
    prevalence : float, optional
        The share of the population that has the outcome, as in :func:`mediate`.
    bootstrap : int
        Resamples for percentile intervals; 1,000 is usual. Each redoes the residuals, the PLS
        and both regressions, whereas the delta method takes the scores as given.
    alpha : float
        Intervals have confidence ``1 - alpha``.
    seed : int, optional
        Only the bootstrap is random.

    Returns
    -------
    MeetInTheMiddle

    Examples
    --------
    >>> from msibook.chemometrics import simulate_cohort
    >>> c = simulate_cohort(seed=0)
    >>> result = meet_in_the_middle(
    ...     c.exposures, c.metabolites, c.outcome, strata=c.strata, confounders=c.confounders
    ... )
    >>> indirect = result.table.set_index("effect").loc["indirect"]
    >>> bool(indirect["lower"] < c.truth["indirect"] < indirect["upper"])
    True
    """
    check_alpha(alpha)
    check_count("bootstrap", bootstrap, 0, most=1_000_000)
    seed = choose_seed(seed)
    check_prevalence(prevalence, case_control)
    check_choice("rule", rule, RULES)
    check_choice("variant", variant, ("held-out", "published"))
    if n_components is not None:
        check_count("n_components", n_components)
    study, confounders, tables = check_study(
        outcome, strata, confounders, exposures=exposures, metabolites=metabolites
    )
    refuse_classes(tables[1], "metabolites")
    x_raw, x = _adjusted(tables[0], "exposures", study)
    y_raw, y = _adjusted(tables[1], "metabolites", study)
    # Folds follow the sorted ids, so that the order of the rows does not matter.
    if (units := study.units()) is None:
        units = pd.factorize(x.index, sort=True)[0]
    if units.max() < 2:
        raise InputError("There are under three matched sets or sample ids. Give more.")
    validation, folds = None, units % _FOLDS
    if n_components is None:
        validation = pls_cross_validate(x, y, folds=folds, groups=units, rule=rule)
        n_components = validation.n_components
    model, t, u = None, np.empty((len(x), 0)), np.empty((len(x), 0))
    if n_components:
        model = PLS(n_components).fit(x, y)
        t, u = (_standard(s, study, case_control) for s in (model.x_scores_, model.y_scores_))
    count = t.shape[1]
    settings = {
        "n_exposures": x.shape[1],
        "n_metabolites": y.shape[1],
        "n_components": count,
        "rule": None if validation is None else rule,
        "variant": variant,
        "matched": strata is not None,
        "confounders": [] if confounders is None else list(map(str, confounders)),
        "interaction": interaction,
        "case_control": case_control,
        "prevalence": prevalence,
        "bootstrap": bootstrap,
        "alpha": alpha,
        "seed": seed if bootstrap else None,
    }
    question = Question(interaction, case_control=case_control, prevalence=prevalence)
    rarity = assess_rarity(study, case_control, prevalence)
    warnings, notes = (rarity.warnings, rarity.notes) if count else ([], [])
    x_unit, y_unit = _nipals.unit_scaled(x.to_numpy()), _nipals.unit_scaled(y.to_numpy())

    def effects(of: Study, scores: Any, together: bool) -> tuple[np.ndarray, np.ndarray]:
        x_scores, y_scores = (_standard(s, of, case_control) for s in scores)
        return _effects(of, x_scores, y_scores, question, together)

    def fit(together: bool) -> tuple[list[pd.DataFrame], list[str]]:
        """The effects from fitted and, unless published, from held-out scores; any doubts."""
        scores: list[Any] = [
            _refits.rescore(x_unit, y_unit, t, slice(None), False) if together else (t, u)
        ]
        mixing = np.zeros((count, count))
        if variant == "held-out":
            refits = _refits.without_each_fold(x_unit, y_unit, t, folds, deflate=not together)
            scores.append(_refits.held_out(refits, t, folds))
            mixing = _refits.measure_mixing(refits, t) if count > 1 else mixing
        found = [effects(study, pair, together) for pair in scores]
        widened = [_refits.allow_for_mixing(*each, mixing, alpha) for each in found]
        return widened, _refits.doubt_mixing(mixing)

    together = variant == "held-out" and count > 1
    try:
        fits, doubts = fit(together)
    except InputError:
        if not together:
            raise
        together, (fits, doubts) = False, fit(False)
        doubts.append(
            f"The samples are too few to adjust {count} components for each other, so a harmless "
            "one may take the credit for another. Set a smaller n_components=."
        )
    if variant == "published" and count > 1:
        doubts.append(
            "The published variant takes each component alone, so a harmless one that correlates "
            "with a harmful one takes credit for it. Use variant='held-out'."
        )
    if validation is not None and not count and validation.choices["min_press"]:
        doubts.append(
            f"The rule {rule!r} misses exposures that move few of many metabolites, and "
            "cross-validation does show some gain here. Use rule='min_press'."
        )
    warnings = [*warnings, *doubts]
    settings["adjusted_for_others"] = together
    table, estimates = fits[0], [each["log_or"].to_numpy() for each in fits]
    table.insert(0, "component", np.repeat(np.arange(count) + 1, len(question.effects)))
    table.insert(1, "effect", np.tile(question.effects, count))
    if variant == "held-out":
        other = fits[1]
        table["lower"] = np.minimum(table["lower"], other["lower"])
        table["upper"] = np.maximum(table["upper"], other["upper"])
        table["p"] = np.where(np.prod(estimates, axis=0) > 0, np.maximum(table.p, other.p), 1.0)
        table["held_out"] = other["odds_ratio"]

    if model is not None and count > 1:
        warnings += _refits.doubt_sharing(model.x_loadings_, table, alpha)

    def refit(rows: np.ndarray, new: Study) -> np.ndarray:
        xs, ys = (
            _nipals.unit_scaled(residuals(raw[rows], new.confounders)) for raw in (x_raw, y_raw)
        )
        scores = _refits.rescore(xs, ys, t[rows], slice(None), deflate=not together)
        return effects(new, scores, together)[0]

    if bootstrap and count:
        low, middle, high = bootstrap_quantiles(study, refit, settings)
        if variant == "held-out":
            # Refitting overfits a second time, so only the resamples' spread is used.
            low = low - middle + np.min(estimates, axis=0)
            high = high - middle + np.max(estimates, axis=0)
        table[["boot_lower", "boot_upper"]] = np.resize(np.exp([low, high]).T, (len(table), 2))

    scores = {f"{b}{h + 1}": s[:, h] for h in range(count) for b, s in (("x", t), ("y", u))}
    roc, risks = compare_models(study, t, u, alpha)
    return MeetInTheMiddle(
        table=table,
        odds_ratios=_score_odds_ratios(study, scores, alpha),
        roc=roc,
        scores=pd.DataFrame(scores, index=x.index),
        risks=pd.DataFrame({"outcome": study.y.astype(int)} | risks, index=x.index),
        n_components=count,
        pls=model,
        cross_validation=validation,
        pc_pr2=None if confounders is None else pc_pr2(tables[1], confounders),
        settings=settings,
        warnings=warnings,
        notes=notes,
    )


def _adjusted(table: pd.DataFrame, name: str, study: Study) -> tuple[np.ndarray, pd.DataFrame]:
    """The columns that vary given the confounders: as they were, and as residuals."""
    values = numbers(table, name)
    check_present(table, values, name, axis=0)
    check_present(table, values, name, axis=1)
    left = residuals(values, study.confounders)
    varies = np.nan_to_num(left).any(axis=0)
    if not varies.all():
        problem = (
            f"The {name} {listing(table.columns[~varies])} are constant, or fully explained by "
            "the confounders"
        )
        if not varies.any():
            raise InputError(f"{problem}. Give {name} that vary, or fewer confounders.")
        warn(f"{problem}, and were left out.")
        check_present(table, values[:, varies], name, axis=1)
    return values[:, varies], pd.DataFrame(left[:, varies], table.index, table.columns[varies])


def _standard(scores: Any, study: Study, case_control: bool) -> np.ndarray:
    """In the population's units, which do not depend on how many cases were sampled."""
    scores = np.asarray(scores)
    scaling = _nipals.scaling(scores[study.population(case_control)], True)
    if not scaling.gain.all():
        raise InputError("A score is constant among the controls. Add controls that differ.")
    return scaling.apply(scores)


def _effects(
    study: Study, t: np.ndarray, m: np.ndarray, question: Question, together: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The log effects of all components, one after another, and their variances.

    Each X-score ``t`` has its own column of ``m`` as mediator. ``together`` adds the other
    X-scores as confounders and the other columns of ``m`` as further mediators.
    """
    count = t.shape[1]
    log_or, variance = np.zeros((2, count, len(question.effects)))
    for h in range(count):
        others = [j for j in range(count) if j != h and together]
        adjusted = study.adjusted_for(t[:, others], [f"X-score {j + 1}" for j in others])
        mediators = np.array([h, *others])
        if others:
            # With more components than metabolites, some of the mediators repeat the rest.
            mediators = mediators[independent(m[:, mediators])]
        names = (f"X-score {h + 1}", *(f"Y-score {j + 1}" for j in mediators))
        log_or[h], variance[h], _ = estimate(
            adjusted, t[:, h], m[:, mediators], question._replace(names=names)
        )
    return log_or.ravel(), variance.ravel()


def _score_odds_ratios(study: Study, scores: dict[str, np.ndarray], alpha: float) -> pd.DataFrame:
    fits = [
        fit_logistic(study, score[:, None], [f"{name[0].upper()}-score {name[1:]}"])
        for name, score in scores.items()
    ]
    table = wald(np.ravel([f.coef for f in fits]), np.ravel([f.covariance for f in fits]), alpha)
    table.insert(0, "component", np.arange(len(scores)) // 2 + 1)
    table.insert(1, "score", [name[0].upper() for name in scores])
    return table
