"""Summaries and methods against the numbers that they report, and the rarer refusals."""

import numpy as np
import pandas as pd
import pytest

from expect import found, kinds, refused, warned
from msibook import Finding
from msibook import chemometrics as c
from msibook.chemometrics._pls import nipals

C = c.simulate_cohort(200, seed=0)
X, Y, CASE, EXPOSURE, MARKER = C.exposures, C.metabolites, C.outcome, C.scores.x, C.scores.y
DESIGN = {"strata": C.strata, "confounders": C.confounders}
LINES = pd.DataFrame(np.outer([1, 2, 4], [1, 5, 9, 5, 1]), columns=np.arange(5.0))
LONG = "1-palmitoyl-2-oleoyl-glycerophosphocholine, isomer {} (putative annotation)"


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize(
    ("direct", "mediated", "verdict", "verbs"),
    [
        (-0.8, 0.8, "both", {"direct": "lowers", "indirect": "raises"}),
        (0, -0.8, "indirect", {"indirect": "lowers"}),
        (0.8, 0, "direct", {"direct": "raises"}),
        (0, 0, "neither", {}),
    ],
)
def test_the_verdict_on_a_component_follows_the_simulated_effects(direct, mediated, verdict, verbs):
    s = c.simulate_cohort(200, direct_effect=direct, mediator_effect=mediated, seed=0)
    result = c.meet_in_the_middle(s.scores.x, s.scores.y, s.outcome, n_components=1, alpha=0.001)
    found(result.findings(), f"meet_findings.{verdict}", **verbs)


def test_findings_name_the_leading_variables_whole():
    levels = Y.rename(columns=LONG.format)
    result = c.meet_in_the_middle(X, levels, CASE, n_components=2, bootstrap=5, seed=3, **DESIGN)
    (said,), loadings = result.findings(), result.pls.y_loadings_[1]
    found(said, "meet_findings.some_of", count=1, fitted=2)
    pattern = found(said, "meet_findings.component", component=1).values["metabolites"].values
    assert pattern["more"] == 7 and pattern["named"][0].values["name"] == loadings.abs().idxmax()
    assert result.leading_components() == [1, 2]
    assert Finding("meet_methods.bootstrap", bootstrap=5, seed=3) in result.methods()
    assert Finding("meet_methods.confounders", names=C.confounders) in result.methods()
    assert f"{result.pc_pr2.r2:.1%}" in result.pc_pr2.summary()
    assert result.pc_pr2.summary().values["partial"] == result.pc_pr2.table["partial_r2"].max()
    cases = result.plot_scores(2).collections[1].get_offsets()
    assert np.allclose(cases, result.scores.loc[CASE == 1, ["x2", "y2"]])


def test_rivals_are_named_whole():
    twins = pd.DataFrame({LONG.format(k): MARKER for k in (1, 2)})
    pair = found(c.mediate_features(EXPOSURE, twins, CASE).warnings, "mediators.pair")
    assert set(pair.values.values()) == set(twins)


def test_an_exposure_that_is_constant_among_the_controls_is_named():
    exposures = pd.DataFrame({"x": EXPOSURE, "late": CASE * noise(400)})
    result = c.mediate_features(exposures, MARKER, CASE)
    found(result.warnings, "mediators.untested_exposures", exposures=["late"])
    assert result.plot_effects().get_yticklabels()[0].get_text() == "x → y"
    with refused("mediators.unknown_exposure", name="tea", known=["x", "late"]):
        result.plot_feature("y", exposure="tea")


def test_more_predictors_than_the_cases_can_bear_are_flagged():
    rare = np.arange(400) < 19
    result = c.mediate_features(noise(400), noise(400, 6, seed=1) + 1.5 * rare[:, None], rare)
    found(result.warnings, "mediators.many_predictors", count=1)


def test_a_choice_that_noise_could_explain_is_doubted():
    results = [
        c.pls_cross_validate(noise(28, 100, seed=k), np.arange(28) >= 14, rule="min_press")
        for k in range(10)
    ]
    doubted = [kinds(result.warnings) == ["pls_choice.may_be_noise"] for result in results]
    fooled = [bool(r.n_components and not r.choices["parsimonious"]) for r in results]
    assert doubted == fooled and any(fooled)


def test_a_fit_that_does_not_settle_is_flagged(monkeypatch):
    monkeypatch.setattr(nipals, "_MOST_STEPS", 1)
    with warned("pls.not_converged", component=1):
        c.PLS(1).fit(X.mask(noise(400, 6) > 2), Y)


def test_levels_that_are_used_as_numbers_are_flagged():
    with warned("sample_table.categorical", name="X", column="dose"):
        c.PLS().fit(X.assign(dose=(C.strata % 3).astype("category")), Y)


def test_a_bootstrap_that_mostly_fails_gives_no_interval():
    rare = C.strata.to_numpy()[:, None] == np.arange(1, 5)  # each holds one case and one control
    with warned("mediation.no_bootstrap", count=10):
        result = c.mediate(EXPOSURE, MARKER, CASE, confounders=rare, bootstrap=10, seed=0)
    assert result.table["boot_lower"].isna().all()


@pytest.mark.parametrize(
    ("call", "kind", "values"),
    [
        (lambda: c.residualise("a", CASE), "sample_table.not_a_table", {"name": "data"}),
        (lambda: c.residualise(Y[:0], CASE), "sample_table.empty", {"name": "data"}),
        (
            lambda: c.pls_cross_validate(X, X.index.to_series()),
            "response.ids",
            {"column": "sample"},
        ),
        (lambda: c.PLSDA().fit(X, np.ones((400, 2))), "response.not_one_class", {}),
        (lambda: c.PLS().fit(X, Y).score(X, X), "pls.other_responses", {"responses": list(Y)}),
        (lambda: c.pls_cross_validate(X, Y).plot_permutations(), "pls_folds.no_permutations", {}),
        (lambda: c.pc_pr2(Y * 0, X), "pls.all_constant", {"columns": list(Y)}),
        (lambda: c.pc_pr2(Y[:5], X[:5]), "pc_pr2.too_few", {"samples": 5, "covariates": list(X)}),
        (lambda: c.simulate_cohort(link=1), "simulated_cohort.infinite_risk", {}),
        (lambda: c.srv(LINES.iloc[:, :2]), "ppm_axis.few_columns", {}),
        (lambda: c.srv(LINES, "ppm"), "ppm_axis.not_numbers", {}),
        (lambda: c.srv(LINES, exclude="water"), "ppm_axis.regions", {"regions": "water"}),
        (lambda: c.srv(LINES).plot_clusters(limits=(8, 7)), "srv.no_bin", {"low": 7, "high": 8}),
        (lambda: c.bin_spectra(LINES, width=2, limits=3), "nmr.limits", {"limits": 3}),
        (lambda: c.normalise_spectra(np.eye(3)), "nmr.no_median", {}),
        (lambda: c.normalise_spectra(np.tri(3)[[2, 2, 0]]), "nmr.no_quotient", {"samples": [2]}),
        (
            lambda: c.odds_ratios(noise(402), np.arange(402) % 2, strata=np.zeros(402)),
            "case_control.large_strata",
            {"strata": [0]},
        ),
        (
            lambda: c.odds_ratios(C.scores.assign(z=EXPOSURE + 5e-6 * noise(400)), CASE),
            "logistic.not_converged",
            {"terms": ["x", "y", "z"]},
        ),
        (
            lambda: c.mediate(EXPOSURE, MARKER, CASE, mediator_level="low"),
            "mediation.mediator_level",
            {"value": "low"},
        ),
        (
            lambda: c.mediate(CASE * noise(400), MARKER, CASE),
            "mediation.too_few",
            {"population": Finding("study.controls"), "count": 200},
        ),
        (lambda: c.meet_in_the_middle(X * 0, Y, CASE), "meet.all_constant", {"name": "exposures"}),
        (
            lambda: c.meet_in_the_middle(X[:4], Y[:4], CASE[:4], strata=C.strata[:4]),
            "meet.too_few",
            {},
        ),
        (
            lambda: c.meet_in_the_middle(CASE * EXPOSURE, Y, CASE, n_components=1),
            "meet.constant_score",
            {},
        ),
        (
            lambda: c.meet_in_the_middle(X[:7], Y[:7], CASE[:7], n_components=6),
            "meet.fewer_components",
            {"count": 6, "found": 5},
        ),
    ],
)
def test_bad_input_is_refused_by_name(call, kind, values):
    with refused(kind, **values):
        call()
