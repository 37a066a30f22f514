import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from msibook import InputError, InputWarning
from msibook.chemometrics import PLS, _press, pls_cross_validate


def blocks(seed=0, n=42, p=8, q=2):
    rng = np.random.default_rng(seed)
    latent = rng.normal(size=(n, 2))
    x = latent @ rng.normal(size=(2, p)) + rng.normal(0, 0.3, (n, p))
    return 100 + 5 * x, latent @ rng.normal(size=(2, q)) + rng.normal(0, 0.3, (n, q))


@given(
    st.integers(0, 99),
    st.sampled_from([True, False, "x"]),
    st.sampled_from(["plain", "missing", "outlier", "one non-zero", "constant", "wide"]),
)
def test_press_equals_refitting_the_estimator_in_each_fold(seed, scale, kind):
    x, y = blocks(seed, p=60 if kind == "wide" else 8)
    if kind == "missing":
        x[[1, 5, 9], [0, 2, 2]] = y[[3, 5], [0, 1]] = np.nan
    elif kind == "outlier":
        x[0, 0] = 1e7
    elif kind != "plain":
        x[:, 1] = 0
        x[3, 1] = kind == "one non-zero"
    expected = np.zeros((3, 2))
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        result = pls_cross_validate(x, y, max_components=3, folds=3, scale=scale)
        for out in np.arange(42) % 3 == np.arange(3)[:, None]:
            model = PLS(3, scale=scale).fit(x[~out], y[~out])
            for h in range(3):
                errors = model.predict(x[out], n_components=h + 1) - y[out]
                expected[h] += np.nansum(errors**2, axis=0)
    if scale is True:
        expected /= np.nanvar(y, axis=0, ddof=1)
    assert_allclose(result.responses["press"], expected.ravel(), rtol=1e-6)


@pytest.mark.parametrize("press", ["refit", "deflated"])
def test_batches_and_a_missing_value_barely_change_the_answer(press, monkeypatch):
    x, y = blocks()
    expected = pls_cross_validate(x, y, max_components=2, press=press).table
    monkeypatch.setattr(_press, "_MOST_CELLS", 1)
    assert_allclose(pls_cross_validate(x, y, max_components=2, press=press).table, expected)
    x[0, 0] = np.nan
    found = pls_cross_validate(x, y, max_components=2, press=press).table
    assert_allclose(found["q2"], expected["q2"], atol=0.02)


def test_the_three_rules():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 3))
    y = np.column_stack([x[:, 0], np.zeros((400, 19))]) + rng.normal(0, 0.2, (400, 20))
    result = pls_cross_validate(x, y, rule="any_response")
    assert result.choices == {"q2": 0, "any_response": 1, "min_press": 1}
    assert result.n_components == 1 and "Keep 1 of 3" in result.summary()


def test_noise_gives_no_component_and_signal_a_small_p():
    x, y = blocks()
    null = pls_cross_validate(x, blocks(1)[1], permutations=19, seed=0)
    assert null.n_components == 0 and "No component is significant" in null.summary()
    assert len(null.plot_q2().patches) == 8
    result = pls_cross_validate(x, y, permutations=19, seed=0)
    assert result.n_components == 2 and result.p == 1 / 20
    assert result.plot_permutations().lines[0].get_xdata()[0] == result.table.q2_cumulative.max()


@pytest.mark.parametrize("varies_within", [0, 0.3])
def test_repeated_samples_leak_unless_grouped(varies_within):
    person, leaky, p = np.repeat(np.arange(10), 3), [], []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(10, 30))[person] + rng.normal(0, 0.3, (30, 30))
        y = rng.normal(size=10)[person] + varies_within * rng.normal(size=30)
        options = {"max_components": 1, "folds": 5, "seed": seed}
        leaky.append(pls_cross_validate(x, y, **options).n_components)
        result = pls_cross_validate(x, y, groups=person, permutations=9, **options)
        assert result.folds.groupby(person).nunique().eq(1).all(axis=None)
        p.append(result.p)
    assert np.mean(leaky) > 0.9
    # Uniform on 0.1, 0.2, ..., 1: the mean of 30 is 0.55 with standard error 0.052.
    assert np.mean(p) == pytest.approx(0.55, abs=0.16)


def test_repeats_average_different_seeded_splits():
    x, y = blocks()
    result = pls_cross_validate(x, y, repeats=3, seed=1)
    assert len(result.folds.T.drop_duplicates()) == 3
    each = [pls_cross_validate(x, y, folds=result.folds[k]).table["press"] for k in range(3)]
    assert_allclose(result.table["press"], np.mean(each, axis=0))
    assert result.table.equals(pls_cross_validate(x, y, repeats=3, seed=1).table)


def test_tables_and_groups_are_aligned_by_id():
    x, y = map(pd.DataFrame, blocks())
    groups = pd.Series(np.arange(42) // 4)
    expected = pls_cross_validate(x, y, groups=groups).table
    assert_allclose(pls_cross_validate(x, y[::-1], groups=groups[::-1]).table, expected)
    with pytest.raises(InputError, match="groups has no ids to say which it follows"):
        pls_cross_validate(x, y[::-1], groups=groups.to_numpy())


def test_more_components_than_the_folds_or_the_rank_hold():
    x, y = blocks(n=6, p=20)
    with pytest.warns(InputWarning, match="only 5 exist"):
        press = pls_cross_validate(x, y, max_components=9, folds=3).table["press"]
    assert_allclose(press[3:], press[2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"folds": 50}, "50 folds need 50 samples"),
        ({"folds": 1}, "folds must be a whole number"),
        ({"folds": "all"}, "folds must be a number"),
        ({"folds": [0] * 42}, "fewer than two samples"),
        ({"folds": [0, 1] * 21, "repeats": 2}, "cannot be shuffled"),
        ({"folds": [0, 1] * 21, "groups": list("abc") * 14}, "groups 'a', 'b', 'c' span folds"),
        ({"groups": [0, 1] * 21}, "7 folds need 7 groups, but there are 2"),
        ({"groups": [None, *range(41)]}, "groups is missing for the samples '0'"),
        ({"press": "simca"}, "press must be one of"),
        ({"scale": "y"}, "scale must be"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        pls_cross_validate(*blocks(), **options)
