import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.cross_decomposition import PLSRegression
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

from expect import refused, warned
from msibook.chemometrics import PLS
from msibook.chemometrics._pls import nipals


def tables(seed=0, n=30, p=6, q=3):
    rng = np.random.default_rng(seed)
    x = rng.normal(size=(n, 2)) @ rng.normal(size=(2, p)) + rng.normal(0, 0.5, (n, p))
    y = x @ rng.normal(size=(p, q)) + rng.normal(size=(n, q))
    ids = [f"s{i}" for i in range(n)]
    return (
        pd.DataFrame(x * rng.uniform(0.1, 50, p) + 7, ids).add_prefix("x"),
        pd.DataFrame(y + 3, ids).add_prefix("y"),
    )


@pytest.mark.filterwarnings("ignore::msibook.InputWarning")
@parametrize_with_checks([PLS()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@given(st.integers(0, 999), st.integers(3, 40), st.integers(1, 5), st.booleans())
def test_equals_scikit_learn_and_has_the_defining_properties(seed, p, q, scale):
    x, y = (table.to_numpy() for table in tables(seed, 20, p, q))
    model = PLS(3, scale=scale).fit(x, y)
    peer = PLSRegression(3, scale=scale, tol=1e-24, max_iter=10_000).fit(x, y)
    for name in ("x_weights_", "x_loadings_", "y_loadings_", "x_scores_", "y_scores_", "coef_"):
        assert_allclose(getattr(model, name), getattr(peer, name), rtol=1e-5, atol=1e-6)
    assert_allclose(model.predict(x), x @ model.coef_.T + model.intercept_, atol=1e-8)
    assert_allclose(np.corrcoef(model.x_scores_.T), np.eye(3), atol=1e-10)
    assert (model.vip_**2).mean() == pytest.approx(1)
    correlations = np.corrcoef(model.x_scores_.T, y.T)[:3, 3:]
    assert_allclose(model.redundancy_, (correlations**2).mean(axis=1), atol=1e-12)


def test_all_components_give_least_squares_and_explain_all_of_x():
    x, y = tables(n=80, p=40)
    model, peer = PLS(40).fit(x, y), LinearRegression().fit(x, y)
    assert_allclose(model.coef_, peer.coef_, atol=1e-9)
    assert model.x_variance_ratio_.sum() == pytest.approx(1)
    assert model.y_variance_ratio_.sum() == pytest.approx(peer.score(x, y))


def test_fewer_components_equal_a_smaller_model():
    x, y = tables()
    model = PLS(4).fit(x, y)
    assert_allclose(model.predict(x, n_components=2), PLS(2).fit(x, y).predict(x))
    with refused("argument.too_many", name="n_components", value=5, most=4):
        model.predict(x, n_components=5)


def test_labels_are_kept_and_rows_and_columns_are_aligned():
    x, y = tables()
    model = pickle.loads(pickle.dumps(PLS().fit(x, y.iloc[::-1])))
    assert_allclose(model.coef_, PLS().fit(x.to_numpy(), y.to_numpy()).coef_)
    assert list(model.coef_.index) == list(y) and list(model.vip_.index) == list(x)
    assert model.x_scores_.index.equals(x.index) and list(model.x_scores_) == [1, 2]
    pd.testing.assert_frame_equal(model.predict(x.iloc[:, ::-1]), model.predict(x))
    assert model.score(x, y.iloc[::-1, ::-1]) == pytest.approx(model.y_variance_ratio_.sum())
    assert PLS().fit(x, y["y1"]).predict(x).name == "y1"
    with refused("pls.absent_columns", columns=["x0"]):
        model.predict(x.iloc[:, 1:])


def test_signs_do_not_depend_on_the_sign_of_y_or_the_order_of_rows():
    x, y = tables()
    assert_allclose(PLS(3).fit(x, y).x_weights_, PLS(3).fit(x[::-1], -y).x_weights_)


def test_works_in_a_pipeline_as_regressor_and_as_transformer():
    x, y = tables()
    search = GridSearchCV(make_pipeline(StandardScaler(), PLS()), {"pls__n_components": [1, 4]})
    assert search.fit(x, y).best_params_ == {"pls__n_components": 4}
    chain = make_pipeline(PLS(), LinearRegression()).set_output(transform="pandas").fit(x, y)
    assert_allclose(chain.predict(x), PLS().fit(x, y).predict(x))
    assert list(chain[0].transform(x)) == ["t1", "t2"]


def test_nipals_equals_the_fast_algorithm_on_complete_data():
    x, y = ((t - t.mean()).to_numpy() for t in tables())
    slow, fast = nipals._fit_available(x, y, 4), nipals.fit(x, y, 4)
    assert_allclose(slow.t.T @ slow.c, fast.t.T @ fast.c, atol=1e-8)


def test_with_missing_values_every_vector_is_a_slope_over_the_values_present():
    x, y = tables(n=60)
    rng = np.random.default_rng(1)
    gappy_x, gappy_y = (t.mask(rng.random(t.shape) < 0.08) for t in (x, y))
    before = gappy_x.copy()
    model = PLS().fit(gappy_x, gappy_y)
    pd.testing.assert_frame_equal(gappy_x, before)

    def slopes(table, along):
        return table.apply(lambda v: (v * along).sum() / (along[v.notna()] ** 2).sum())

    left_x, left_y = ((t - t.mean()) / t.std() for t in (gappy_x, gappy_y))
    for h in (1, 2):
        w, t, u = model.x_weights_[h], model.x_scores_[h], model.y_scores_[h]
        p, c = model.x_loadings_[h], model.y_loadings_[h]
        assert_allclose(slopes(left_x, u) / np.linalg.norm(slopes(left_x, u)), w, atol=1e-8)
        for table, along, fitted in [(left_x.T, w, t), (left_y.T, c, u), (left_x, t, p)]:
            assert_allclose(slopes(table, along), fitted, atol=1e-8)
        assert_allclose(slopes(left_y, t), c, atol=1e-8)
        left_x, left_y = left_x - np.outer(t, p), left_y - np.outer(t, c)
    whole = gappy_x.dropna().index
    assert_allclose(model.transform(gappy_x), model.x_scores_, atol=1e-10)
    assert_allclose(model.transform(x.loc[whole]), model.x_scores_.loc[whole], atol=1e-10)
    assert_allclose(PLS().fit(gappy_x.astype("Float64"), gappy_y).coef_, model.coef_)


def test_a_score_that_rests_on_almost_nothing_is_flagged():
    x = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3)))
    model = PLS(1).fit(x, x[0])
    with warned("pls.thin_scores", samples=[0, 1]):
        model.predict(x[:2].reindex(columns=[1, 2]).reindex(columns=x.columns))


def test_a_sample_without_a_response_is_scored_but_not_fitted():
    x, y = tables(q=1)
    y.iloc[4] = np.nan
    with warned("pls.no_response", samples=["s4"]):
        model = PLS().fit(x, y)
    assert_allclose(model.coef_, PLS().fit(x.drop("s4"), y.drop("s4")).coef_)
    assert_allclose(model.x_scores_, model.transform(x))


@pytest.mark.parametrize("scale", [True, False])
def test_constant_columns_change_nothing(scale):
    x, y = tables()
    with warned("pls.constant", columns=["flat"]):
        model = PLS(scale=scale).fit(x.assign(flat=0.1), y.assign(flat=0.3))
    plain = PLS(scale=scale).fit(x, y)
    assert_allclose(model.vip_, [*plain.vip_, 0])
    assert_allclose(model.predict(x.assign(flat=9)), plain.predict(x).assign(flat=0.3))


@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_components_stop_at_the_rank_in_any_units(unit):
    x, y = tables(p=3)
    with warned("pls.fewer_components", asked=5, found=3):
        model = PLS(5, scale=False).fit(unit * x.assign(a=x.x0 + x.x1, b=2 * x.x2), y)
    left = y - LinearRegression().fit(x, y).predict(x)
    assert model.y_variance_ratio_.sum() == pytest.approx(1 - left.var().sum() / y.var().sum())


@pytest.mark.parametrize(
    ("spoil", "kind", "values"),
    [
        (
            lambda x, y: (x.assign(x2=np.nan), y),
            "sample_table.blank_columns",
            {"name": "X", "columns": ["x2"]},
        ),
        (
            lambda x, y: (x, y.assign(y1=np.nan)),
            "sample_table.blank_columns",
            {"name": "Y", "columns": ["y1"]},
        ),
        (
            lambda x, y: (x.drop("s3").reindex(x.index), y),
            "sample_table.blank_samples",
            {"samples": ["s3"]},
        ),
        (
            lambda x, y: (x.assign(x1=np.inf), y),
            "sample_table.infinite",
            {"sample": "s0", "column": "x1"},
        ),
        (
            lambda x, y: (x.assign(note="ok"), y),
            "sample_table.text",
            {"name": "X", "column": "note"},
        ),
        (
            lambda x, y: (x, y.drop("s5")),
            "sample_table.absent_ids",
            {"ids": ["s5"], "name": "X", "other": "y"},
        ),
        (
            lambda x, y: (x, y.rename({"s5": "s6"})),
            "sample_table.absent_ids",
            {"ids": ["s5"], "name": "X", "other": "y"},
        ),
        (
            lambda x, y: (x.rename({"s5": "s6"}), y),
            "sample_table.repeated_ids",
            {"name": "X", "ids": ["s6"]},
        ),
        (
            lambda x, y: (x, y.to_numpy()[1:]),
            "sample_table.rows",
            {"name": "y", "rows": 29, "ids": 30},
        ),
        (lambda x, y: (x, y * 0), "pls.all_constant", {"name": "Y"}),
        (
            lambda x, y: (x.rename(columns={"x1": "x0"}), y),
            "sample_table.repeated_columns",
            {"columns": ["x0"]},
        ),
        (lambda x, y: ([[1], [-1], [1], [-1]], [1, 1, 2, 2]), "pls.no_component", {}),
    ],
)
def test_bad_input_is_refused_by_name(spoil, kind, values):
    with refused(kind, **values):
        PLS().fit(*spoil(*tables()))


def test_plots_show_the_fitted_values():
    x, y = tables()
    model = PLS().fit(x, y)
    drawn = model.plot_scores(colour=y["y0"][::-1]).collections[0]
    assert_allclose(drawn.get_offsets(), model.x_scores_)
    assert_allclose(drawn.get_array(), y["y0"])
    assert len(model.plot_scores(colour=["a", "$b"] * 15).collections) == 2
    widths = [bar.get_width() for bar in model.plot_vip().patches]
    assert_allclose(widths, model.vip_.sort_values(ascending=False))
    widths = [bar.get_width() for bar in model.plot_loadings(2, block="y").patches]
    assert_allclose(sorted(widths), sorted(model.y_loadings_[2]))
    spectra = x.set_axis(pd.Index(np.arange(6.0), name="ppm"), axis=1)
    assert PLS(1).fit(spectra, y).plot_loadings().xaxis_inverted()
    assert PLS(1).fit(spectra, y).plot_scores().get_ylabel() == "Y-score 1"
