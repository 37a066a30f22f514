import subprocess
import sys

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.metrics import roc_auc_score

from msibook import InputError, InputWarning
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
    assert "No component is significant" in result.summary() and result._repr_html_()
    assert result.plot_effects().get_title() == "No component is significant"
    assert result.roc["model"].tolist() == ["confounders"]


def test_missing_values_change_little_and_inputs_are_untouched():
    gappy = C.metabolites.mask(np.random.default_rng(0).random(C.metabolites.shape) < 0.03)
    before = gappy.copy()
    found = meet(metabolites=gappy, n_components=1, bootstrap=5, seed=0).table
    assert_allclose(found["odds_ratio"], meet(n_components=1).table["odds_ratio"], rtol=0.05)
    assert_frame_equal(gappy, before)


def test_useless_columns_and_surplus_components_are_named():
    exposures = C.exposures.assign(flat=0.1, age=C.confounders["age"])
    with pytest.warns(InputWarning, match="exposures 'flat', 'age' are constant, or fully"):
        assert_frame_equal(meet(exposures=exposures).table, meet().table)
    with pytest.warns(InputWarning, match="only 1 exist"):
        assert meet(exposures=C.exposures["alcohol"], n_components=3).n_components == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"metabolites": C.metabolites.assign(m03=np.nan)}, "metabolites is missing .* 'm03'"),
        ({"exposures": C.exposures[1:].reindex(C.outcome.index)}, "the samples 'P0001'"),
        ({"metabolites": C.metabolites[1:]}, "'P0001' are in exposures but not in metabolites"),
        ({"exposures": C.exposures.assign(sex=C.confounders.sex)}, "'sex' of exposures is not"),
        ({"exposures": C.outcome + 0.01 * C.scores.x}, "Perfect separation: 'X-score 1'"),
        ({"n_components": 0}, "n_components must be"),
    ],
)
def test_bad_input_is_refused_by_name(options, message):
    with pytest.raises(InputError, match=message):
        meet(**{"n_components": 1} | options)


def test_importing_loads_no_plotting_or_modelling_library():
    heavy = "{'matplotlib', 'pymc', 'statsmodels'} & set(sys.modules)"
    code = f"import sys, msibook.chemometrics; print({heavy})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
