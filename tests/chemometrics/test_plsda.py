import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse
from sklearn import metrics
from sklearn.cross_decomposition import PLSRegression
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.utils.estimator_checks import parametrize_with_checks

from expect import found, kinds, refused
from msibook import datasets
from msibook.chemometrics import PLS, PLSDA
from msibook.chemometrics._classes import discriminant


def study(sizes=(20, 20), shift=1.5, width=20, seed=0):
    """Each class is raised in two features of its own, and a strong factor is shared by all."""
    rng = np.random.default_rng(seed)
    code = np.repeat(np.arange(len(sizes)), sizes)
    x = rng.normal(size=(len(code), width)) + np.outer(
        rng.normal(size=len(code)), rng.random(width)
    )
    x[:, : 2 * len(sizes)] += shift * np.eye(len(sizes)).repeat(2, axis=1)[code]
    ids = [f"s{i}" for i in range(len(code))]
    x = pd.DataFrame(50 + x * rng.uniform(0.5, 5, width), ids).add_prefix("m")
    return x, pd.Series(np.array(list("abcdefgh"))[code], ids)


@pytest.mark.filterwarnings("ignore::msibook.InputWarning")
@parametrize_with_checks([PLSDA(), PLSDA(orthogonal="auto", scale="pareto")])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("sizes", [(30, 10), (25, 15, 8, 12)])
@pytest.mark.parametrize("scale", [True, False, "pareto"])
def test_equals_scikit_learns_pls_then_lda_with_equal_priors(sizes, scale):
    x, y = study(sizes)
    new, dummies = study(sizes, seed=0, shift=0.7)[0], pd.get_dummies(y).astype(float)
    divisor = np.sqrt(x.std()) if scale == "pareto" else 1
    pls = PLSRegression(3, scale=scale is True, tol=1e-24, max_iter=10_000)
    t = pls.fit(x / divisor, dummies).x_scores_
    lda = LinearDiscriminantAnalysis(priors=np.ones(len(sizes)) / len(sizes)).fit(t, y)
    model = PLSDA(3, scale=scale).fit(x, y)
    assert model.predict(new).tolist() == lda.predict(pls.transform(new / divisor)).tolist()
    assert_allclose(abs(model.x_scores_), abs(t), atol=1e-6)
    linear = new @ model.coef_.T + model.intercept_
    assert_allclose(linear, pls.predict(new / divisor)[:, -linear.shape[1] :], atol=1e-6)
    assert_allclose(model.vip_, PLS(3, scale=scale).fit(x, dummies).vip_)


def test_two_classes_give_the_components_of_trygg_and_wolds_algorithm():
    x, y = study()
    z, u = ((x - x.mean()) / x.std()).to_numpy(), np.where(y == "b", 1.0, -1.0)
    w, orthogonal = z.T @ u / np.linalg.norm(z.T @ u), []
    for _ in range(3):
        p = z.T @ z @ w
        w_o = (p - (w @ p) * w) / np.linalg.norm(p - (w @ p) * w)
        orthogonal.append(t_o := z @ w_o)
        z = z - np.outer(t_o, t_o @ z) / (t_o @ t_o)
    model = PLSDA(orthogonal=3).fit(x, y)
    assert list(model.x_scores_) == ["t1", "o1", "o2", "o3"]
    assert_allclose(model.x_scores_["t1"], z @ w, atol=1e-9)
    assert_allclose(abs(model.x_scores_.iloc[:, 1:]), np.abs(orthogonal).T, atol=1e-9)
    centres = model.decision_function(x).groupby(y).mean()
    assert_allclose(centres, [-1, 1])


@pytest.mark.parametrize("sizes", [(25, 15), (15, 10, 12, 9)])
def test_orthogonal_scores_ignore_the_classes_and_change_no_prediction(sizes):
    x, y = study(sizes)
    model, plain = PLSDA(orthogonal=2).fit(x, y), PLSDA(len(sizes) + 1).fit(x, y)
    assert_allclose(model.x_scores_[["o1", "o2"]].groupby(y).mean(), 0, atol=1e-10)
    assert_allclose(model.x_scores_.corr(), np.eye(len(sizes) + 1), atol=1e-10)
    assert_allclose(model.transform(x), model.x_scores_, atol=1e-10)
    assert_allclose(model.decision_function(x), plain.decision_function(x))
    assert model.y_variance_ratio_.sum() == pytest.approx(plain.y_variance_ratio_.sum())


def test_the_names_and_the_order_of_classes_rows_and_columns_do_not_matter():
    x, y = study((15, 15, 15))
    expected, codes = PLSDA().fit(x, y).predict(x), {"a": 2, "b": 30, "c": 1}
    for labels in (y.map(codes), y.map(codes).astype("category")[::-1]):
        assert PLSDA().fit(x, labels).predict(x.iloc[:, ::-1]).equals(expected.map(codes))
    stored = sparse.csr_array(x.to_numpy())
    assert PLSDA().fit(stored, list(y)).predict(stored).tolist() == expected.tolist()
    assert PLSDA().fit(x, y).score(x, y[::-1]) == (expected == y).mean()


def test_a_class_between_two_others_is_found():
    y = np.repeat([0, 1, 2], 30)
    x = np.random.default_rng(0).normal(size=(90, 5)) + 2.5 * y[:, None]
    result = PLSDA(1).cross_validate(x, y, seed=0)
    assert result.table["error"].max() < 0.1 and result.table["auc"].min() > 0.95


@pytest.mark.parametrize("sizes", [(35, 10), (15, 20, 10)])
def test_held_out_figures_equal_scikit_learns_on_the_same_folds(sizes):
    x, y = study(sizes)
    x = x.mask(np.random.default_rng(0).random(x.shape) < 0.05)
    before, model = x.copy(), PLSDA()
    result = model.cross_validate(x, y, seed=0)
    assert x.equals(before) and not hasattr(model, "classes_")
    folds = PredefinedSplit(result.predictions["fold"])
    predicted = cross_val_predict(model, x, y, cv=folds)
    margins = cross_val_predict(model, x, y, cv=folds, method="decision_function")
    assert result.predictions["predicted"].tolist() == list(predicted)
    assert result.balanced_error == pytest.approx(1 - metrics.balanced_accuracy_score(y, predicted))
    truth = y if len(sizes) == 2 else pd.get_dummies(y)
    assert result.auc == pytest.approx(metrics.roc_auc_score(truth, margins))
    assert_allclose(result.confusion, metrics.confusion_matrix(y, predicted))
    spread = pd.crosstab(result.predictions["fold"], y.to_numpy())
    assert (spread.max() - spread.min()).max() <= 1


def test_q2_is_that_of_pls_on_the_zeros_and_ones():
    x, y = study()
    result = PLSDA(3).cross_validate(x, y, seed=0)
    held = cross_val_predict(
        PLS(3), x, 1.0 * (y == "b"), cv=PredefinedSplit(result.predictions.fold)
    )
    assert result.q2 == pytest.approx(metrics.r2_score(y == "b", held))


def test_tuning_never_sees_the_held_out_samples_or_splits_a_group(monkeypatch):
    (x, y), person, seen = study((21, 21)), np.arange(42) // 3, []
    refit = discriminant.refit

    def spy(x, y, folds, *rest):
        seen.append(len(x))
        assert (folds.reshape(-1, 3) == folds[::3, None]).all()
        return refit(x, y, folds, *rest)

    monkeypatch.setattr(discriminant, "refit", spy)
    result = PLSDA("auto").cross_validate(x, y, groups=person, seed=0)
    assert seen == [42] + [36] * 7
    assert result.predictions.groupby(person)["fold"].nunique().eq(1).all()


def test_auto_goes_past_a_nuisance_that_takes_the_first_component():
    rng, y = np.random.default_rng(0), np.arange(80) % 2
    x = rng.normal(size=(80, 30)) + 6 * rng.normal(size=(80, 1))
    x[:, :3] += 2 * y[:, None]
    one, tuned = (PLSDA(h).cross_validate(x, y, seed=0) for h in (1, "auto"))
    assert one.auc < 0.7 and tuned.auc > 0.95 and 2 <= tuned.model.n_components_ <= 3
    assert set(tuned.features.nlargest(3, "influence")["feature"]) == {0, 1, 2}
    assert "plsda_warning.nuisance" in kinds(tuned.warnings)
    opls = PLSDA(orthogonal="auto").cross_validate(x, y, seed=0)
    assert_allclose(opls.features["covariance"], tuned.features["covariance"])


def test_replicates_leak_and_are_noticed_unless_grouped():
    person, leaky, grouped = np.repeat(np.arange(12), 3), [], []
    for seed in range(20):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(12, 30))[person] + rng.normal(0, 0.3, (36, 30))
        options = {"folds": 3, "seed": seed}
        leaky.append(PLSDA().cross_validate(x, person < 6, **options))
        grouped.append(
            PLSDA().cross_validate(x, person < 6, groups=person, permutations=9, **options)
        )
    assert all(
        result.auc > 0.8 and "plsda_warning.replicates" in kinds(result.warnings)
        for result in leaky
    )
    assert not any("plsda_warning.replicates" in kinds(result.warnings) for result in grouped)
    # Uniform on 0.1, 0.2, ..., 1: the mean of 20 is 0.55 with standard error 0.064.
    assert np.mean([result.p for result in grouped]) == pytest.approx(0.55, abs=0.19)


def test_pairs_are_permuted_within_and_a_seed_repeats_the_result():
    x, y = study()
    options = {"groups": np.arange(40) % 20, "repeats": 2, "permutations": 19}
    result = PLSDA().cross_validate(x, y, folds=3, **options)
    again = PLSDA().cross_validate(x, y, folds=3, seed=result.settings["seed"], **options)
    assert result.predictions.equals(again.predictions) and len(result.predictions) == 80
    assert result.p == 0.05 and not result.warnings
    assert "2 repeats of 3-fold" in result.methods() and "each of 20 groups" in result.methods()


def test_hazards_are_in_the_summary():
    noise = PLSDA().cross_validate(*study(shift=0), permutations=19, seed=0)
    chance = found(noise.warnings, "plsda_warning.chance")
    assert chance in noise.summary() and chance not in noise.summary(warnings=False)
    x, y = study((20, 20, 20, 3))
    result = PLSDA().cross_validate(x.assign(m9=x["m9"].where(y != "a")), y, permutations=3)
    for kind, values in {
        "blanks": {"features": ["m9"]},
        "small": {"classes": ["d"], "least": 6, "unit": "samples"},
        "components": {"needed": 3},
        "few_permutations": {},
    }.items():
        assert found(result.warnings, f"plsda_warning.{kind}", **values) in result.summary()


def test_blanks_at_random_in_small_classes_raise_no_alarm():
    x, y = study((4, 5, 4, 12, 13, 4), width=300)
    x = x.mask(np.random.default_rng(0).random(x.shape) < 0.03)
    assert "plsda_warning.blanks" not in kinds(PLSDA(5).cross_validate(x, y, seed=0).warnings)


def test_a_small_class_that_is_ranked_well_but_missed_is_named():
    result = PLSDA().cross_validate(*study((80, 10), shift=2.5, width=200), seed=0)
    assert found(result.warnings, "plsda_warning.outnumbered", classes=["b"]) in result.summary()


def test_long_names_keep_what_tells_them_apart():
    names = [f"1-palmitoyl-2-oleoyl isomer {k} (putative annotation)" for k in (7, 35)] + ["$a"]
    x, y = study((5, 5, 5))
    ax = PLSDA().fit(x, y.map(dict(zip("abc", names, strict=True)))).plot_scores()
    dollar, late, early = (text.get_text() for text in ax.get_legend().get_texts())
    assert dollar == r"\$a" and "isomer 35" in late and "isomer 7" in early
    assert max(len(late), len(early)) <= 26


@pytest.mark.filterwarnings("ignore::msibook.InputWarning")
@pytest.mark.parametrize("options", [{}, {"n_components": "auto"}, {"orthogonal": "auto"}])
@pytest.mark.parametrize(("sizes", "width"), [((2, 2), 50), ((3, 2, 2), 6), ((8, 8), 1)])
def test_tiny_studies_give_finite_figures(options, sizes, width):
    x, y = study(sizes, width=50)
    result = PLSDA(**options).cross_validate(x.iloc[:, :width], y, permutations=3, seed=0)
    assert np.isfinite([result.auc, result.q2, result.balanced_error, *result.null]).all()


@pytest.mark.parametrize(
    ("model", "spoil", "kind", "values"),
    [
        (PLSDA("all"), lambda y: y, "plsda.count", {"name": "n_components"}),
        (PLSDA(orthogonal=-1), lambda y: y, "argument.count", {"name": "orthogonal"}),
        (PLSDA(scale="unit"), lambda y: y, "pls.scale", {"value": "unit"}),
        (PLSDA(), lambda y: y.mask(y.index == "s3"), "sample_table.gaps", {"samples": ["s3"]}),
        (PLSDA(), lambda y: [np.nan, *y[1:]], "sample_table.gaps", {"samples": ["s0"]}),
        (PLSDA(), lambda y: [1, *y[1:]], "response.mixed", {}),
        (PLSDA(), lambda y: np.linspace(0, 1, 40), "response.continuous", {}),
        (PLSDA(), lambda y: ["a"] * 40, "response.one_class", {}),
        (PLSDA(), lambda y: y.index, "response.own_classes", {}),
        (PLSDA(), lambda y: ["z", *y[1:]], "plsda.lone", {"classes": ["z"]}),
    ],
)
def test_bad_input_is_refused_by_name(model, spoil, kind, values):
    x, y = study()
    with refused(kind, **values):
        model.cross_validate(x, spoil(y))


def test_plots_show_the_fitted_and_the_held_out_values():
    x, y = study()
    result = PLSDA(orthogonal=1, scale="pareto").cross_validate(x, y, permutations=3, seed=0)
    t, scaled = result.model.x_scores_, x / np.sqrt(x.std())
    assert_allclose(result.model.plot_scores().collections[1].get_offsets(), t[y == "b"])
    expected = np.transpose([scaled.apply(t["t1"].cov), x.corrwith(t["t1"])])
    assert_allclose(result.model.plot_s().collections[0].get_offsets(), expected)
    dots = result.plot_held_out().collections[0].get_offsets()[:, 0]
    assert_allclose(dots, result.predictions["margin_b"][:20])
    dots = result.plot_features(2)[1].collections[0].get_offsets()[:, 0]
    assert_allclose(dots, x[result.features["feature"][1]][:20])
    assert metrics.auc(*result.plot_roc().lines[1].get_data()) == pytest.approx(result.auc)
    assert_allclose(result.plot_confusion().images[0].get_array(), result.confusion / 20)
    assert result.plot_permutations().lines[0].get_xdata()[0] == result.auc


def test_sacurine_equals_ropls(real_data):
    real_data("sacurine")
    x, people = datasets.load_sacurine()
    vip = PLSDA(3).fit(x, people["sex"]).vip_
    assert vip["1-Methyluric acid"] == pytest.approx(0.994, abs=5e-4)
    # The published Q² of OPLS-DA comes from centring and scaling once, with all the samples.
    z, y = ((x - x.mean()) / x.std()).to_numpy(), 1.0 * (people["sex"] == "male").to_numpy()
    y, press = y - y.mean(), 0
    for out in np.arange(183) % 7 == np.arange(7)[:, None]:
        model = PLS(3, scale=False).fit(np.r_[z[~out], -z[~out]], np.r_[y[~out], -y[~out]])
        press += ((y[out] - model.predict(z[out])) ** 2).sum()
    assert 1 - press / (y @ y) == pytest.approx(0.602, abs=5e-4)
    result = PLSDA(orthogonal="auto").cross_validate(x, people["sex"], seed=0)
    assert result.auc > 0.93 and not result.warnings
