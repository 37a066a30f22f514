"""The tests of single mediators, and the warning that an outcome is not rare."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from anndata import AnnData
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import sparse, special, stats

from expect import found, kinds, refused
from msibook import Finding
from msibook.chemometrics import mediate, mediate_features, meet_in_the_middle, simulate_cohort
from msibook.chemometrics._mediation.scan import two_leg_fdr
from msibook.datasets import load_adenoma

C = simulate_cohort(300, seed=0)
DESIGN = {"strata": C.strata, "confounders": C.confounders}
LEVELS = C.metabolites.iloc[:, 8:].assign(marker=C.scores["y"])


def scan(exposure=C.scores["x"], metabolites=LEVELS, outcome=C.outcome, **options):
    return mediate_features(exposure, metabolites, outcome, **DESIGN | options)


def noise(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize(
    ("merged", "options"),
    [(None, {}), (None, {"case_control": False}), (1, {"prevalence": 0.05}), (2, {}), (8, {})],
)
def test_each_metabolite_alone_equals_mediate_on_the_samples_that_have_it(merged, options):
    """Merged sets have several cases."""
    c = simulate_cohort(24, controls=2, seed=1)
    levels = c.metabolites[["m01", "m20"]].copy()
    if "prevalence" not in options:
        levels.iloc[[1, 5, 13], 1] = np.nan
    strata = None if merged is None else (c.strata - 1) // merged
    tables = {"strata": strata, "confounders": c.confounders[["deprivation", "sex"]]}
    options = options | {"contrast": (1, 3)}
    table = mediate_features(c.scores["x"], levels, c.outcome, **tables, **options).table
    for row in table.itertuples():
        own = levels[row.feature].notna()
        part = {name: None if value is None else value[own] for name, value in tables.items()}
        peer = mediate(
            c.scores["x"][own], levels[row.feature][own], c.outcome[own], **part, **options
        )
        assert row.odds_ratio_alone == pytest.approx(peer.table["odds_ratio"][1], rel=1e-6)
        assert row.n == own.sum()


def test_both_legs_equal_statsmodels():
    x, known = C.scores["x"], C.confounders[["age", "deprivation"]]
    uneven = (C.scores["y"] + 2 * x**2 * noise(600)).rename("uneven")
    result = scan(x, LEVELS.assign(uneven=uneven), strata=None, confounders=known, contrast=(0, 1))
    table, controls = result.table.set_index("feature"), C.outcome == 0
    terms = sm.add_constant(known.join(x))
    first = sm.OLS(uneven[controls], terms[controls]).fit(cov_type="HC3", use_t=True)
    assert table.loc["uneven", "p_exposure"] == pytest.approx(first.pvalues["x"], rel=0.02)
    assert table.loc["uneven", "slope"] == pytest.approx(first.params["x"] / uneven[controls].std())
    second = sm.Logit(C.outcome, terms.join(LEVELS[result.predictors])).fit(disp=False)
    alone = sm.Logit(C.outcome, terms.join(LEVELS["marker"])).fit(disp=False)
    expected = max(second.pvalues["marker"], alone.pvalues["marker"])
    assert table.loc["marker", "p_outcome"] == pytest.approx(expected, rel=1e-4, abs=0)
    per_sd = np.exp(second.params["marker"] * LEVELS["marker"][controls].std())
    assert table.loc["marker", "outcome_or"] == pytest.approx(per_sd)


def test_the_false_discovery_rate_by_hand():
    # Four rows pass the first leg and three the second: 2 max(3 p1, 4 p2) is 0.008, 0.06.
    p1 = np.array([0.001, 0.01, 0.02, 0.0001, 0.5, 0.9, np.nan])
    p2 = np.array([0.001, 0.002, 0.3, 0.8, 0.0001, 0.9, 0.001])
    assert_allclose(two_leg_fdr(p1, p2, 0.05), [0.008, 0.03, 1, 1, 1, 1, np.nan])


def test_one_mediator_among_150_is_found():
    true = false = 0
    for seed in range(10):
        c = simulate_cohort(300, seed=seed)
        levels = np.column_stack([c.scores["y"], noise(600, 149, seed=seed + 100)])
        design = {"strata": c.strata, "confounders": c.confounders}
        hits = mediate_features(c.scores["x"], levels, c.outcome, **design).mediators["feature"]
        true, false = true + (hits == 0).sum(), false + (hits != 0).sum()
    assert true == 10 and false <= 1


@pytest.mark.parametrize("null", ["first leg only", "second leg only", "shared by the set"])
def test_the_level_holds_when_one_leg_is_strong_and_the_other_absent(null):
    """Each column is an independent replicate. Cases are oversampled and matched."""
    c, count = simulate_cohort(200, direct_effect=1.0, mediator_effect=0, seed=0), 1000
    x, levels = c.scores["x"].to_numpy(), noise(400, count, seed=1)
    levels += c.confounders[["deprivation"]].to_numpy()
    if null == "first leg only":
        levels += x[:, None]
    else:
        levels += c.outcome.to_numpy()[:, None]
    if null == "shared by the set":
        shared = noise(200, seed=2).repeat(2)
        x, levels = x + shared, levels + shared[:, None]
    table = mediate_features(x, levels, c.outcome, strata=c.strata, confounders=c.confounders).table
    assert 0 < (table["p_alone"] <= 0.05).sum() <= stats.binom.ppf(0.99, count, 0.05)
    assert (table["p"] >= table["p_alone"]).all() and not (table["q"] <= 0.05).any()


def test_a_bystander_passes_only_alone_and_a_near_copy_is_named_as_a_rival():
    bystander = C.scores["y"] + 0.5 * C.scores["x"] + 0.8 * noise(600, seed=5)
    result = scan(metabolites=LEVELS.assign(bystander=bystander))
    row = result.table.set_index("feature").loc["bystander"]
    assert result.mediators["feature"].tolist() == ["marker"] and not result.warnings
    assert row["q_alone"] < 0.05 < row["q"] and row["explained_by"] == "marker"
    followers = {"features": ["bystander"], "leaders": ["marker"]}
    assert found(result.findings(), "mediators_summary.followers", **followers) in result.summary()
    for spread in (0, 0.02):
        twins = scan(metabolites=LEVELS.assign(twin=C.scores["y"] + spread * noise(600, seed=5)))
        assert set(twins.mediators[["feature", "rival"]].iloc[0]) == {"marker", "twin"}
        assert twins.warnings[0].kind == "mediators.rivals"


def test_several_exposures_are_adjusted_for_each_other():
    x = C.scores["x"]
    exposures = pd.DataFrame({"idle": x + noise(600, seed=5), "x": x, "age": C.confounders["age"]})
    exposures.iloc[0, 0] = np.nan
    result = scan(exposures)
    assert result.mediators[["exposure", "feature"]].to_numpy().tolist() == [["x", "marker"]]
    found(result.warnings[0], "mediators.left_out", lost=2, n=600)
    found(result.warnings[1], "mediators.idle_exposures", exposures=["age"])
    assert Finding("mediators_methods.exposures", count=2) in result.methods()
    assert len(result.table) == 2 * 17


def test_units_order_and_containers_do_not_matter():
    before, usual = LEVELS.copy(), scan().table
    assert_frame_equal(LEVELS, before)
    mixed = scan(1e6 * C.scores["x"].sample(frac=1, random_state=0), 1e4 + 1e-1 * LEVELS).table
    assert_frame_equal(mixed.drop(columns="change"), usual.drop(columns="change"), rtol=1e-4)
    packed = AnnData(LEVELS)
    packed.X = sparse.csr_matrix(packed.X)
    assert_allclose(scan(metabolites=packed).table["p"], usual["p"])
    assert scan(C.scores["x"] > 0).table["change"].eq(1).all()


def test_metabolites_that_cannot_be_tested_are_named_and_do_not_count():
    odd = {"flat": 1.0, "blank": np.nan, "leak": C.outcome + 0.01 * noise(600), "x": C.scores["x"]}
    result = scan(metabolites=LEVELS.assign(**odd))
    found(result.warnings[0], "mediators.untested", features=list(odd))
    assert result.table[["p", "q", "odds_ratio"]].tail(4).isna().all(axis=None)
    assert_allclose(result.table["q"][:17], scan().table["q"])


def test_intensities_that_were_not_logged_are_flagged():
    assert scan(metabolites=np.exp(0.5 * LEVELS)).warnings[0].kind == "mediators.skewed"


def test_a_category_left_with_only_cases_by_missing_values_does_no_harm():
    site = pd.Series(np.arange(600) < 6, C.outcome.index, name="site")
    marker = LEVELS["marker"].mask(site & (C.outcome == 0))
    table = scan(metabolites=marker, strata=None, confounders=site).table
    rest = scan(
        C.scores["x"][~site], marker[~site], C.outcome[~site], strata=None, confounders=None
    )
    assert table["outcome_or"][0] == pytest.approx(rest.table["outcome_or"][0], rel=1e-4)


def test_real_serum_gives_no_mediator_until_one_is_planted(real_data):
    real_data("adenoma")
    serum, people = load_adenoma()
    options = {"confounders": people[["age", "female", "smoking", "bmi"]], "prevalence": 0.228}
    result = mediate_features(people["fish"], serum, people["adenoma"], **options)
    assert "mediators.skewed" not in kinds(result.warnings)
    assert result.mediators.empty and result.table["feature"][0].startswith("docosahexaenoate")
    # The serum's real link to adenoma, and an exposure made to move that metabolite.
    (name,), exposure = result.predictors, pd.Series(noise(258), serum.index)
    planted = serum.assign(**{name: serum[name] + 0.5 * serum[name].std() * exposure})
    again = mediate_features(exposure, planted, people["adenoma"], **options)
    assert again.mediators["feature"].tolist() == [name]


def test_plots_show_the_table_and_the_samples():
    result = scan(metabolites=LEVELS.rename(columns={"marker": "$" + "long" * 30 + "1"}))
    best = result.table.iloc[0]
    point = result.plot_legs().collections[-1].get_offsets()[0]
    assert_allclose(point, -np.log10([best["p_exposure"], best["p_outcome"]]))
    ax = result.plot_effects(top=3)
    assert ax.lines[0].get_xdata()[0] == best["odds_ratio"]
    assert len(ax.get_yticklabels()) == 3 and len(ax.get_yticklabels()[0].get_text()) <= 41
    cases = result.plot_feature(best["feature"]).collections[1].get_offsets()
    assert_allclose(cases, C.scores[C.outcome == 1])
    with refused("mediators.unknown_feature", name="urea"):
        result.plot_feature("urea")


@pytest.mark.parametrize(
    ("options", "kind", "values"),
    [
        ({"exposure": C.confounders["age"]}, "mediators.no_exposure", {"exposures": ["age"]}),
        ({"exposure": C.scores["x"] * np.nan}, "mediators.all_left_out", {"exposures": ["x"]}),
        ({"exposure": C.outcome + 0.01 * C.scores["x"]}, "logistic.separation", {}),
        ({"metabolites": LEVELS * 0}, "mediators.none_tested", {}),
        (
            {"metabolites": LEVELS.assign(sex=C.confounders["sex"])},
            "response.classes",
            {"name": "metabolites", "column": "sex"},
        ),
        ({"metabolites": LEVELS.assign(m09=np.inf)}, "sample_table.infinite", {"column": "m09"}),
        ({"contrast": (1, 1)}, "mediation.contrast", {}),
        ({"prevalence": 23}, "case_control.prevalence", {"value": 23}),
        ({"prevalence": 0.1, "case_control": False}, "case_control.cohort_with_prevalence", {}),
    ],
)
def test_bad_input_is_refused_by_name(options, kind, values):
    with refused(kind, **values):
        scan(**options)


@pytest.mark.parametrize("function", [mediate, mediate_features, meet_in_the_middle])
def test_every_function_says_when_the_outcome_is_common(function):
    half = (C.scores["x"], C.scores["y"], C.outcome)
    for options in ({"case_control": False}, {"prevalence": 0.5}):
        result = function(*half, **options)
        common = found(result.warnings[0], "case_control.common", share=0.5)
        assert f"Warning: {common}" in result.summary() and not result.notes
    unknown = function(*half)
    note = found(unknown.notes, "case_control.rarity_unknown", share=0.5)
    assert not unknown.warnings and note in unknown.summary()
    few = simulate_cohort(40, controls=19, seed=0)
    cohort = function(few.scores["x"], few.scores["y"], few.outcome, case_control=False)
    for result in (cohort, function(*half, prevalence=0.02)):
        assert not result.warnings and not result.notes


def test_weighting_by_prevalence_removes_the_link_that_choosing_controls_makes():
    a, m, luck = noise(3, 40_000)
    ill = special.ndtr(luck) < special.expit(a + m - 1.2)
    rows = np.r_[np.flatnonzero(ill)[:8000], np.flatnonzero(~ill)[:8000]]
    study = (a[rows], m[rows], ill[rows])
    assert mediate(*study).table["p"][1] < 1e-6 and mediate_features(*study).table["p"][0] < 1e-6
    weighted = mediate(*study, prevalence=ill.mean())
    assert abs(weighted.table["log_or"][1]) < 3 * weighted.table["se"][1] < 0.03
    assert weighted.parameters["sigma2"] == pytest.approx(1, abs=0.04)
    assert mediate_features(*study, prevalence=ill.mean()).table["p"][0] > 0.003
