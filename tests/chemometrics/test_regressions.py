"""Residuals, PC-PR2, logistic regression and the effects of one mediator."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from sklearn.decomposition import PCA
from statsmodels.discrete.conditional_models import ConditionalLogit

from expect import refused, warned
from msibook.chemometrics import (
    mediate,
    mediate_features,
    odds_ratios,
    pc_pr2,
    residualise,
    simulate_cohort,
)

C = simulate_cohort(60, controls=2, seed=0)
TERMS = ["age", "sex", "batch", "deprivation"]


def ols(values, terms):
    return smf.ols("v ~ " + " + ".join(terms), C.confounders.assign(v=values)).fit()


def test_residuals_equal_ols_on_the_values_present():
    data = C.metabolites.iloc[:, :2].copy()
    data.iloc[[0, 7], 1] = np.nan
    left = residualise(data, C.confounders[::-1])
    for name in data:
        assert_allclose(left[name], ols(data[name], TERMS).resid.reindex(data.index), atol=1e-10)


def test_pc_pr2_equals_pca_and_ols():
    pca = PCA(0.8).fit(z := (C.metabolites - C.metabolites.mean()) / C.metabolites.std())
    scores, weights = pca.transform(z).T, pca.explained_variance_
    full = [ols(score, TERMS) for score in scores]
    result = pc_pr2(C.metabolites, C.confounders)
    assert result.n_components == pca.n_components_
    assert result.r2 == pytest.approx(np.average([f.rsquared for f in full], weights=weights))
    without = [ols(score, ["age", "sex", "deprivation"]).ssr for score in scores]
    partial = 1 - np.array([f.ssr for f in full]) / without
    assert result.table["partial_r2"][2] == pytest.approx(np.average(partial, weights=weights))
    assert result.plot_partial_r2().patches[0].get_width() == 100 * result.table.partial_r2.max()


@pytest.mark.parametrize("merged", [1, 2, 8])
def test_conditional_fit_equals_statsmodels_with_one_case_a_set_or_several(merged):
    """Sets with eight cases have too many alternatives to list."""
    strata, x = C.strata // merged, C.scores.assign(d=C.confounders["deprivation"])
    peer = ConditionalLogit(C.outcome, x, groups=strata).fit(method="newton")
    repeated = x[["d"]].assign(twice=2 * x["d"], matched=strata**2)
    table = odds_ratios(1e4 + C.scores, C.outcome == 1, strata=strata, confounders=repeated)
    assert_allclose(table["log_or"], peer.params[:2], rtol=1e-6)
    assert_allclose(table[["lower", "upper"]], np.exp(peer.conf_int()[:2]), rtol=1e-5)


def test_without_strata_the_fit_is_ordinary():
    data = pd.concat([C.scores, C.confounders, C.outcome], axis=1)
    peer = smf.logit("case ~ x + y + " + " + ".join(TERMS), data).fit(disp=False)
    table = odds_ratios(C.scores, C.outcome, confounders=C.confounders, alpha=0.1)
    assert_allclose(table[["lower", "upper"]], np.exp(peer.conf_int(0.1).loc[["x", "y"]]))


@pytest.mark.parametrize("outlier", [1e5, -1e5])
def test_a_far_outlier_does_not_stop_the_fit_or_the_scan(outlier):
    data = C.scores.assign(case=C.outcome)
    data.loc["P0001", "y"] = outlier
    peer = smf.logit("case ~ x + y", data).fit(disp=False)
    table = odds_ratios(data[["x", "y"]], C.outcome)
    assert_allclose(table[["log_or", "se"]].T, [peer.params[1:], peer.bse[1:]], rtol=1e-6)
    scan = mediate_features(data["x"], data["y"], C.outcome).table
    per_sd = peer.params["y"] * data["y"][C.outcome == 0].std()
    assert scan["outcome_or"][0] == pytest.approx(np.exp(per_sd), rel=1e-6)


def test_strata_without_a_case_or_a_control_are_named_and_left_out():
    outcome = C.outcome.mask(C.strata == 3, 0).mask(C.strata == 8, 1)
    with warned("case_control.idle_strata", strata=[3, 8], samples=6):
        table = odds_ratios(C.scores, outcome, strata=C.strata)
    rest = ~C.strata.isin([3, 8])
    assert table.equals(odds_ratios(C.scores[rest], outcome[rest], strata=C.strata[rest]))


@pytest.mark.parametrize("strata", [None, C.strata, C.strata // 2])
@pytest.mark.parametrize(
    ("extra", "named"),
    [
        ({"leak": C.outcome + 0.01 * C.scores["x"]}, ["leak"]),
        ({"rare": C.outcome * (C.strata < 4)}, ["rare"]),
        ({"sum": C.outcome - 9 * C.scores["x"]}, ["x", "sum"]),
    ],
)
def test_separation_is_refused_by_name(strata, extra, named):
    with refused("logistic.separation") as caught:
        odds_ratios(C.scores.assign(**extra), C.outcome, strata=strata)
    terms = caught.value.values["terms"]
    assert terms[0] == named[0] and set(named) <= set(terms)


@pytest.mark.parametrize(
    ("options", "kind", "values"),
    [
        ({"outcome": C.outcome + 1}, "case_control.outcome", {"values": [2, 1]}),
        (
            {"outcome": C.outcome.map({0: "no", 1: "yes"})},
            "case_control.outcome",
            {"values": ["yes", "no"]},
        ),
        (
            {"outcome": C.outcome.mask(C.strata == 1)},
            "sample_table.gaps",
            {"name": "outcome", "samples": ["P0001", "P0002", "P0003"]},
        ),
        ({"strata": C.outcome}, "case_control.no_stratum", {}),
        (
            {"exposure": C.confounders["age"], "strata": C.strata},
            "logistic.not_estimable",
            {"terms": ["age"]},
        ),
        ({"mediator": 2 * C.scores["x"]}, "logistic.not_estimable", {}),
        ({"mediator": C.scores}, "sample_table.not_one_column", {"name": "mediator"}),
        (
            {"confounders": C.confounders.reset_index(drop=True)},
            "sample_table.absent_ids",
            {"other": "confounders"},
        ),
        (
            {"confounders": C.confounders.assign(id=C.scores.index)},
            "confounder.categories",
            {"name": "id", "count": 180},
        ),
        ({"confounders": C.confounders.assign(age=np.nan)}, "sample_table.gaps", {"name": "age"}),
        (
            {"confounders": C.confounders, "at": {"sex": 1}},
            "mediation.at",
            {"name": "sex", "value": 1},
        ),
        ({"contrast": (1, 1)}, "mediation.contrast", {}),
        ({"alpha": 0}, "argument.alpha", {}),
    ],
)
def test_bad_input_is_refused_by_name(options, kind, values):
    usual = {"exposure": C.scores["x"], "mediator": C.scores["y"], "outcome": C.outcome}
    with refused(kind, **values):
        mediate(**usual | options)


def test_a_large_cohort_gives_back_the_simulated_effects_and_counterfactual_risks():
    c = simulate_cohort(20_000, interaction_effect=0.2, n_metabolites=8, seed=0)
    table = mediate(c.scores.x, c.scores.y, c.outcome, strata=c.strata, interaction=True).table[:3]
    assert (abs(table["log_or"] - np.log(list(c.truth.values()))) < 3 * table["se"]).all()

    noise, weights = np.polynomial.hermite_e.hermegauss(30)

    def risk(exposure, mediator_as_if):
        m = 0.5 * mediator_as_if + np.sqrt(0.75) * noise
        return weights @ np.exp(0.3 * exposure + 0.6 * m + 0.2 * exposure * m)

    assert c.truth["direct"] == pytest.approx(risk(1, 0) / risk(0, 0))
    assert c.truth["indirect"] == pytest.approx(risk(1, 1) / risk(1, 0))


@pytest.mark.parametrize("matched", [True, False])
def test_bootstrap_is_seeded_and_near_the_delta_method(matched):
    c = simulate_cohort(400, seed=1)
    data, strata = (c.scores["x"], c.scores["y"], c.outcome), c.strata if matched else None
    result = mediate(*data, strata=strata, bootstrap=199, seed=0)
    boot, delta = result.table[["boot_lower", "boot_upper"]], result.table[["lower", "upper"]]
    assert (result.table["se"].values > abs(np.log(boot.to_numpy() / delta.to_numpy())).T).all()
    assert len(result.plot_effects().collections) == 2
    first, second = (mediate(*data, strata=strata, bootstrap=5, seed=0).table for _ in range(2))
    assert first.equals(second)


def test_resamples_that_cannot_be_fitted_are_counted():
    rare = pd.Series(0, C.outcome.index, name="rare")
    rare.iloc[[0, 3, 6, 1, 10]] = 1
    with warned("mediation.narrow_bootstrap", count=40):
        mediate(C.scores.x, C.scores.y, C.outcome, confounders=rare, bootstrap=40, seed=0)
