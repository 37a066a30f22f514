import subprocess
import sys

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.metrics import roc_auc_score

from expect import found, kinds, refused, warned
from msibook import Finding
from msibook.chemometrics import (
    PLS,
    mediate,
    meet_in_the_middle,
    odds_ratios,
    residualise,
    simulate_cohort,
    srv,
)

C = simulate_cohort(200, seed=0)
INPUTS = ("exposures", "metabolites", "outcome", "strata", "confounders")


def meet(cohort=C, **options):
    return meet_in_the_middle(**{name: getattr(cohort, name) for name in INPUTS} | options)


@pytest.mark.parametrize("interaction", [False, True])
def test_the_published_variant_is_its_public_steps(interaction):
    result = meet(n_components=2, variant="published", interaction=interaction)
    model = PLS(2).fit(*(residualise(t, C.confounders) for t in (C.exposures, C.metabolites)))
    design = {"strata": C.strata, "confounders": C.confounders}
    for h in (1, 2):
        t, u = (s[h] for s in (model.x_scores_, model.y_scores_))
        t, u = ((s - s[C.outcome == 0].mean()) / s[C.outcome == 0].std() for s in (t, u))
        assert_allclose(result.scores[f"y{h}"], u)
        expected = mediate(t, u, C.outcome, interaction=interaction, **design).table
        rows = result.table.query("component == @h").drop(columns="component")
        assert_frame_equal(rows.reset_index(drop=True), expected)
        alone = odds_ratios(u, C.outcome, **design)
        assert_allclose(
            result.odds_ratios.iloc[2 * h - 1, 2:].astype(float), alone.values[0, 1:].astype(float)
        )


def test_held_out_scores_only_widen_the_intervals():
    ours, published = meet().table, meet(variant="published").table
    assert ours["odds_ratio"].equals(published["odds_ratio"])
    assert (ours.lower <= published.lower).all() and (ours.upper >= published.upper).all()
    assert_allclose(ours["held_out"], ours["odds_ratio"], rtol=0.1)
    assert ((ours["p"] < 0.05) == ((ours["lower"] > 1) | (ours["upper"] < 1))).all()


@pytest.mark.parametrize("options", [{}, {"mediator_effect": 0}, {"link": 0}])
def test_the_indirect_interval_covers_the_truth(options):
    covered, naive = [], []
    for seed in range(50):
        cohort = simulate_cohort(150, **options, seed=seed)
        row, truth = meet(cohort, n_components=1).table.iloc[1], cohort.truth["indirect"]
        covered.append(row["lower"] <= truth <= row["upper"])
        naive.append(abs(row["log_or"] - np.log(truth)) <= 1.96 * row["se"])
    assert sum(covered) >= stats.binom.ppf(0.01, 50, 0.95)
    assert (sum(naive) < 40) == ("link" in options)


def two_pathways(seed, n_sets=300, links=(0.6, 0.5)):
    """Two patterns move a pathway each. The pathways correlate, but only the first does harm."""
    rng, case = np.random.default_rng(seed), np.arange(2 * n_sets) % 2 == 0
    link, spread = np.diag(links), np.sqrt(1 - np.square(links))
    pathways = link @ link + np.outer(spread, spread) * [[1, 0.6], [0.6, 1]]
    covariance = np.block([[np.eye(2), link], [link, pathways]])
    scores = rng.multivariate_normal(np.zeros(4), covariance, len(case), method="cholesky")
    scores[case] += covariance @ [0.3, 0, 0.6, 0]
    blocks = []
    for score, width in zip(scores.T, (4, 3, 8, 6), strict=True):
        errors = rng.normal(size=(len(case), width))
        blocks.append(score[:, None] + errors - errors.mean(axis=1, keepdims=True))
    return np.hstack(blocks[:2]), np.hstack(blocks[2:]), case


def test_a_harmless_pathway_gets_no_credit_for_one_that_it_follows():
    wrong, covered = {"held-out": 0, "published": 0}, 0
    for seed in range(30):
        for variant in wrong:
            result = meet_in_the_middle(*two_pathways(seed), n_components=2, variant=variant)
            wrong[variant] += (result.table["p"][3:5] < 0.05).to_numpy()
            assert ("meet.published" in kinds(result.warnings)) == (variant == "published")
            if variant == "held-out":
                covered += result.table["lower"][1] < np.exp(0.36) < result.table["upper"][1]
    assert wrong["held-out"].max() <= stats.binom.ppf(0.99, 30, 0.05) < wrong["published"].min()
    assert covered >= stats.binom.ppf(0.01, 30, 0.95)


def test_adjusted_effects_equal_one_model_of_all_scores_in_statsmodels():
    x, y, case = two_pathways(0)
    result = meet_in_the_middle(x, y, case, n_components=2)
    t = sm.add_constant(result.scores[["x1", "x2"]].to_numpy())
    m = stats.zscore(y) @ np.asarray(result.pls.y_loadings_)
    outcome = sm.Logit(case, np.column_stack([t, m])).fit(disp=False)
    # The indirect effect is the X-score's slope on the metabolites' part of the log odds.
    index = sm.OLS(m[~case] @ outcome.params[3:], t[~case]).fit()
    slopes = np.linalg.lstsq(t[~case], m[~case], rcond=None)[0]
    for h in (1, 2):
        rows = result.table.query("component == @h")
        assert_allclose(rows["log_or"][:2], [outcome.params[h], index.params[h]], rtol=1e-6)
        variance = index.bse[h] ** 2 + slopes[h] @ outcome.cov_params()[3:, 3:] @ slopes[h]
        assert_allclose(rows["se"][:2], [outcome.bse[h], np.sqrt(variance)], rtol=1e-6)
    assert Finding("meet_methods.adjusted") in result.methods()


def test_adjusted_effects_with_interaction_equal_counterfactual_risks():
    x, y, case = two_pathways(1)
    result = meet_in_the_middle(x, y, case, n_components=2, interaction=True, bootstrap=20, seed=0)
    t = sm.add_constant(result.scores[["x1", "x2"]].to_numpy())
    m = stats.zscore(y) @ np.asarray(result.pls.y_loadings_)
    theta = sm.Logit(case, np.column_stack([t, m, t[:, 1] * m[:, 0]])).fit(disp=False).params
    beta = np.linalg.lstsq(t[~case], m[~case], rcond=None)[0]
    sigma = np.cov((m - t @ beta)[~case].T, ddof=3)

    def log_risk(a, as_if):
        weights = theta[3:5] + [theta[5] * a, 0]
        return theta[1] * a + weights @ (beta[0] + beta[1] * as_if) + weights @ sigma @ weights / 2

    expected = np.diff([log_risk(0, 0), log_risk(1, 0), log_risk(1, 1)])
    assert_allclose(result.table["log_or"][:2], expected, rtol=1e-6)
    assert (
        result.table["odds_ratio"].between(result.table.boot_lower, result.table.boot_upper).all()
    )


def test_a_surplus_component_leaves_the_real_one_alone():
    one = meet(n_components=1).table
    assert_allclose(meet(n_components=3).table[["log_or", "se"]][:3], one[["log_or", "se"]], 0.2)
    lone = [meet(metabolites=C.scores["y"], n_components=count) for count in (1, 3)]
    assert_allclose(lone[1].table["log_or"][:3], lone[0].table["log_or"], rtol=0.1)
    assert lone[1].settings["adjusted_for_others"]


def test_components_that_cannot_be_told_apart_or_adjusted_are_flagged():
    def flagged(links):
        fits = [
            meet_in_the_middle(*two_pathways(k, links=links), n_components=2) for k in range(10)
        ]
        said = [(warning.kind, warning.values) for fit in fits for warning in fit.warnings]
        return said.count(("meet.mixed", {"first": [1], "last": 2}))

    assert flagged((0.4, 0.6)) >= 3 and flagged((0.7, 0.3)) == 0
    x, y, case = two_pathways(0, 1000)
    assert not meet_in_the_middle(x, y, case, n_components=2).warnings
    x[:, 4:] += 0.5 * x[:, :4].mean(axis=1, keepdims=True)
    assert meet_in_the_middle(x, y, case, n_components=2).warnings[0].kind == "meet.shared"
    small = meet_in_the_middle(*two_pathways(0, 10), n_components=6)
    assert found(small.warnings, "meet.not_adjusted", count=6) in small.summary()
    assert len(small.table) == 18


def test_five_of_many_metabolites_are_signal_and_a_rule_that_misses_them_is_named():
    x, levels = C.scores["x"].to_numpy(), np.random.default_rng(1).normal(size=(400, 150))
    levels += np.random.default_rng(2).normal(size=(400, 1))
    levels[:, :5] += x[:, None]
    assert meet(exposures=x, metabolites=levels).n_components == 1
    strict = meet(exposures=x, metabolites=levels, rule="q2")
    assert not strict.n_components and found(strict.warnings[0], "meet.strict_rule", name="q2")
    assert [option.setting for option in strict.warnings[0].options] == ["min_press"]


def test_from_spectra_to_a_significant_indirect_effect():
    result = meet(metabolites=srv(C.spectra).intensities, bootstrap=59, seed=0)
    row = result.table.iloc[1]
    assert 1 < row["lower"] < C.truth["indirect"] < row["upper"]
    assert 1 < row["boot_lower"] < C.truth["indirect"] < row["boot_upper"]
    assert set(result.pls.vip_.nlargest(4).index) == set(C.exposures.columns[:4])


@pytest.mark.parametrize("matched", [True, False])
def test_the_order_of_rows_does_not_matter(matched):
    usual = {name: getattr(C, name) for name in INPUTS if matched or name != "strata"}
    mixed = {k: v.sample(frac=1, random_state=i) for i, (k, v) in enumerate(usual.items())}
    assert_frame_equal(meet_in_the_middle(**mixed).table, meet_in_the_middle(**usual).table)


def test_roc_and_likelihood_ratio_equal_scikit_learn_and_statsmodels():
    result = meet(strata=None, confounders=None, n_components=1)
    peer = sm.Logit(C.outcome, sm.add_constant(result.scores["y1"])).fit(disp=False)
    assert result.roc["auc"][0] == 0.5
    assert result.roc["auc"][2] == pytest.approx(roc_auc_score(C.outcome, peer.predict()))
    assert result.roc["p"][2] == pytest.approx(peer.llr_pvalue, rel=1e-4, abs=0)
    matched = meet(confounders=None, n_components=1)
    peer = sm.ConditionalLogit(C.outcome, matched.scores[["x1"]], groups=C.strata)
    gain = peer.loglike(matched.odds_ratios["log_or"].values[:1]) - peer.loglike(np.zeros(1))
    assert matched.roc["p"][1] == pytest.approx(stats.chi2.sf(2 * gain, 1), rel=1e-6, abs=0)
    assert len(matched.plot_roc().lines) == 4
    assert_allclose(matched.plot_odds_ratios().lines[0].get_xdata(), matched.odds_ratios.odds_ratio)


def test_a_few_large_strata_are_split_and_resampled_within():
    cohort = simulate_cohort(30, seed=0)
    options = {"confounders": None, "n_components": 1, "bootstrap": 5, "seed": 0}
    table = meet(cohort, strata=cohort.strata > 15, **options).table
    assert_allclose(table["held_out"], meet(cohort, strata=None, **options).table["held_out"], 0.1)
    assert (table["boot_upper"] > 1.05 * table["boot_lower"]).all()


def test_no_component_is_a_result():
    result = meet(simulate_cohort(100, link=0, seed=0), bootstrap=10)
    assert result.n_components == 0 and result.table.empty and result.pls is None
    assert Finding("meet_summary.none") in result.summary() and result._repr_html_()
    assert kinds(result.findings()) == ["meet_findings.none"]
    assert result.plot_effects().get_title() == "No component is significant"
    assert result.roc["model"].tolist() == ["confounders"]


def test_missing_values_change_little_and_inputs_are_untouched():
    gappy = C.metabolites.mask(np.random.default_rng(0).random(C.metabolites.shape) < 0.03)
    before = gappy.copy()
    table = meet(metabolites=gappy, n_components=1, bootstrap=5, seed=0).table
    assert_allclose(table["odds_ratio"], meet(n_components=1).table["odds_ratio"], rtol=0.05)
    assert_frame_equal(gappy, before)


def test_useless_columns_and_surplus_components_are_named():
    exposures = C.exposures.assign(flat=0.1, age=C.confounders["age"])
    with warned("meet.constant", name="exposures", columns=["flat", "age"]):
        assert_frame_equal(meet(exposures=exposures).table, meet().table)
    with warned("pls.fewer_components", found=1):
        assert meet(exposures=C.exposures["alcohol"], n_components=3).n_components == 1


@pytest.mark.parametrize(
    ("options", "kind", "values"),
    [
        (
            {"metabolites": C.metabolites.assign(m03=np.nan)},
            "sample_table.blank_columns",
            {"name": "metabolites", "columns": ["m03"]},
        ),
        (
            {"exposures": C.exposures[1:].reindex(C.outcome.index)},
            "sample_table.blank_samples",
            {"samples": ["P0001"]},
        ),
        (
            {"metabolites": C.metabolites[1:]},
            "sample_table.absent_ids",
            {"ids": ["P0001"], "name": "exposures", "other": "metabolites"},
        ),
        (
            {"exposures": C.exposures.assign(sex=C.confounders.sex)},
            "sample_table.text",
            {"name": "exposures", "column": "sex"},
        ),
        (
            {"exposures": C.outcome + 0.01 * C.scores.x},
            "logistic.separation",
            {"terms": ["X-score 1"]},
        ),
        ({"n_components": 0}, "argument.count", {"name": "n_components"}),
    ],
)
def test_bad_input_is_refused_by_name(options, kind, values):
    with refused(kind, **values):
        meet(**{"n_components": 1} | options)


def test_importing_loads_no_plotting_or_modelling_library():
    heavy = "{'matplotlib', 'pymc', 'statsmodels'} & set(sys.modules)"
    code = f"import sys, msibook.chemometrics; print({heavy})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
