import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from expect import found, refused, warned
from msibook import InputWarning, datasets
from msibook.chemometrics import PLS, pls_cross_validate
from msibook.chemometrics._pls import press as pls_press
from msibook.chemometrics._pls.resampling import constant_within, permute, permute_within


def blocks(seed=0, n=42, p=8, q=2):
    rng = np.random.default_rng(seed)
    latent = rng.normal(size=(n, 2))
    x = latent @ rng.normal(size=(2, p)) + rng.normal(0, 0.3, (n, p))
    return 100 + 5 * x, latent @ rng.normal(size=(2, q)) + rng.normal(0, 0.3, (n, q))


@given(
    st.integers(0, 99),
    st.sampled_from([True, False, "x", "pareto"]),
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
    with warnings.catch_warnings(record=True, action="always", category=InputWarning) as caught:
        result = pls_cross_validate(x, y, max_components=3, folds=3, scale=scale)
        for out in np.arange(42) % 3 == np.arange(3)[:, None]:
            model = PLS(3, scale=scale).fit(x[~out], y[~out])
            for h in range(3):
                errors = model.predict(x[out], n_components=h + 1) - y[out]
                expected[h] += np.nansum(errors**2, axis=0)
    if scale is True:
        expected /= np.nanvar(y, axis=0, ddof=1)
    if ("pls.not_converged", {"component": 3}) in [
        (w.message.kind, w.message.values) for w in caught
    ]:
        expected = expected[:2]  # the third is noise, and where it stops depends on rounding
    assert_allclose(result.responses["press"][: expected.size], expected.ravel(), rtol=1e-6)


@pytest.mark.parametrize("press", ["refit", "deflated"])
def test_batches_and_a_missing_value_barely_change_the_answer(press, monkeypatch):
    x, y = blocks()
    expected = pls_cross_validate(x, y, max_components=2, press=press).table
    monkeypatch.setattr(pls_press, "_MOST_CELLS", 1)
    assert_allclose(pls_cross_validate(x, y, max_components=2, press=press).table, expected)
    x[0, 0] = np.nan
    gappy = pls_cross_validate(x, y, max_components=2, press=press).table
    assert_allclose(gappy["q2"], expected["q2"], atol=0.02)


def test_the_three_published_rules():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(400, 3))
    y = np.column_stack([x[:, 0], np.zeros((400, 19))]) + rng.normal(0, 0.2, (400, 20))
    result = pls_cross_validate(x, y, rule="any_response")
    assert result.choices == {"parsimonious": 1, "q2": 0, "any_response": 1, "min_press": 1}
    assert result.n_components == 1 and "1 of 3" in result.summary()


def test_noise_gives_no_component_and_signal_a_small_p():
    x, y = blocks()
    null = pls_cross_validate(x, blocks(1)[1], permutations=19, seed=0)
    assert null.n_components == 0 and f"{null.table.q2_cumulative.max():.3f}" in null.summary()
    assert len(null.plot_q2().patches) == 8
    result = pls_cross_validate(x, y, permutations=19, seed=0)
    assert result.n_components == 2 and result.p == 1 / 20
    assert result.plot_permutations().lines[0].get_xdata()[0] == result.table.q2_cumulative.max()


@pytest.mark.parametrize("press", ["refit", "deflated"])
@pytest.mark.parametrize("components", [1, 2, 4, 10, 18])
def test_no_q2_leaves_the_axes_and_0_to_1_stays_readable(components, press):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(30, 100))
    result = pls_cross_validate(x, rng.normal(size=30), max_components=components, press=press)
    ax = result.plot_q2()
    ax.figure.canvas.draw()

    def heights(values):
        points = np.column_stack([np.ones(len(values)), values])
        return (ax.transData - ax.transAxes).transform(points)[:, 1]

    bars = [bar.get_height() for bar in ax.patches]
    assert bars == pytest.approx(result.table.q2.tolist())
    drawn = heights([*bars, *result.table.q2_cumulative, *result.table.r2])
    assert ((drawn > 0) & (drawn < 1)).all()
    zero, half, one = heights([0, 0.5, 1])
    assert one - zero > 0.4 and half - zero == pytest.approx(one - half)
    compressed = result.table[["q2", "q2_cumulative"]].min(axis=None) < -1
    assert ("log scale" in ax.get_ylabel()) == compressed
    if press == "refit" and components >= 4:
        assert compressed
    if compressed:
        assert min(ax.get_yticks()) <= -1 and np.abs(np.diff(heights(ax.get_yticks()))).min() > 0.05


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


@pytest.mark.parametrize("given", [False, True])
def test_permuted_labels_meet_folds_as_balanced_as_the_true_ones(given, monkeypatch):
    x, y, seen = blocks()[0], np.arange(42) >= 21, []
    refit = pls_press.refit

    def spy(x, y, folds, *rest):
        seen.append((tuple(y[:, 0] > 0), np.bincount(folds, y[:, 0] > 0).tolist()))
        return refit(x, y, folds, *rest)

    monkeypatch.setattr(pls_press, "refit", spy)
    pls_cross_validate(x, y, folds=np.arange(42) % 7 if given else 7, permutations=9, seed=0)
    assert len({labels for labels, _ in seen}) == 10
    assert all(cases == [3] * 7 for _, cases in seen)


@pytest.mark.parametrize("sizes", [[1] * 6, [1, 3, 2, 1, 2, 3]])
def test_each_permutation_is_the_study_with_its_predictors_reordered(sizes):
    """So, if the predictors are unrelated to Y, the true Q² is one more draw from the null."""
    group = np.repeat(np.arange(6), sizes)
    x, y = blocks(n=len(group))[0], np.array([0.0, 0, 1, 1, 2, 5.5])
    options = {"max_components": 1, "folds": 3}
    result = pls_cross_validate(x, y[group], groups=group, permutations=3, seed=0, **options)
    rng = np.random.default_rng(0)
    for value in result.null:
        place = group[permute(y[group], group, rng)]
        rows = np.argsort(place, kind="stable")
        again = pls_cross_validate(x[rows], y[place[rows]], groups=place[rows], **options)
        assert value == pytest.approx(again.table["q2_cumulative"][0])


def test_given_folds_with_one_response_each_exchange_whole():
    fold, y = np.repeat(np.arange(6), 3), np.repeat(np.arange(6.0), 3)
    moved = y[permute_within(fold, y, np.arange(18), np.random.default_rng(0))]
    assert constant_within(moved, fold) and sorted(moved) == sorted(y) != list(moved)


def test_signal_behind_a_weak_first_component_is_found_in_real_serum(real_data):
    real_data("adenoma")
    serum, rng, kept = datasets.load_adenoma()[0].to_numpy(), np.random.default_rng(0), []
    for _ in range(20):
        x, y = serum.copy(), rng.permutation(258) < 129
        shifted = rng.choice(149, 5, replace=False)
        x[np.ix_(y, shifted)] += 0.7 * serum.std(axis=0)[shifted]
        kept.append(pls_cross_validate(x, y))
    assert sum(result.n_components > 0 for result in kept) >= 18
    assert sum(result.choices["q2"] > 0 for result in kept) <= 4
    strict = pls_cross_validate(x, y, rule="q2")
    assert found(strict.warnings, "pls_choice.too_soon") in strict.summary()


def test_the_default_rule_rejects_the_noise_that_the_smallest_press_keeps():
    draw, y = np.random.default_rng(0).normal, np.arange(28) >= 14
    results = [pls_cross_validate(draw(size=(28, 100)), y, max_components=3) for _ in range(200)]
    rates = (pd.DataFrame([result.choices for result in results]) > 0).mean()
    assert rates["parsimonious"] <= 0.07 and rates["min_press"] > 0.2


def test_the_effective_size_counts_groups_and_responses():
    def size(y, groups=None):
        return pls_cross_validate(x, y, groups=groups).settings["effective_size"]

    (x, y), person = blocks(), np.arange(42) // 3
    unrelated = np.linalg.qr(y - y.mean(axis=0))[0]
    assert [size(y[:, 0]), size(y[:, [0, 0]])] == pytest.approx([42, 42])
    assert size(unrelated) == pytest.approx(84)
    assert size(y[person, 0], person) == pytest.approx(14)
    assert size(np.arange(42) % 3 == 0, person) == pytest.approx(42)


@pytest.mark.parametrize("kind", ["category", "text", "digits"])
def test_classes_are_coded_as_zeros_and_ones(kind):
    x, code = blocks()[0], pd.Series(np.arange(42) % 3 + 1)
    labels = {
        "category": code.astype("category"),
        "text": code.map({1: "b", 2: "c", 3: "a"}),
        "digits": code.astype(str),
    }[kind]
    assert_allclose(
        pls_cross_validate(x, labels).table, pls_cross_validate(x, pd.get_dummies(code)).table
    )
    for form in (labels, labels.array, labels.to_frame("class")):
        with refused("response.classes", classes=list(labels.unique())):
            PLS().fit(x, form)


def test_numbers_that_may_be_codes_are_doubted_in_the_summary():
    x, code = blocks()[0], np.arange(42) % 3 + 1
    with warned("response.codes"):
        result = pls_cross_validate(x, code)
    assert found(result.warnings, "response.codes") in result.summary()
    with warned("response.codes"):
        PLS().fit(x, code)
    assert not pls_cross_validate(x, code * 2.5).warnings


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
    with refused("sample_table.no_ids", name="groups"):
        pls_cross_validate(x, y[::-1], groups=groups.to_numpy())


def test_more_components_than_the_folds_or_the_rank_hold():
    x, y = blocks(n=6, p=20)
    with warned("pls.fewer_components", asked=9, found=5):
        press = pls_cross_validate(x, y, max_components=9, folds=3).table["press"]
    assert_allclose(press[3:], press[2])


@pytest.mark.parametrize(
    ("options", "kind", "values"),
    [
        ({"folds": 50}, "pls_folds.too_many", {"folds": 50, "most": 42}),
        ({"folds": 1}, "argument.count", {"name": "folds"}),
        ({"folds": "all"}, "pls_folds.unknown", {"value": "all"}),
        ({"folds": [0] * 42}, "pls_folds.too_large", {}),
        ({"folds": [0, 1] * 21, "repeats": 2}, "pls_folds.given_and_shuffled", {}),
        (
            {"folds": [0, 1] * 21, "groups": list("abc") * 14},
            "pls_folds.divided",
            {"groups": list("abc")},
        ),
        ({"groups": [0, 1] * 21}, "pls_folds.too_many", {"unit": "groups", "most": 2}),
        ({"groups": [None, *range(41)]}, "sample_table.gaps", {"name": "groups", "samples": [0]}),
        ({"press": "simca"}, "argument.choice", {"name": "press"}),
        ({"scale": "y"}, "pls.scale", {"value": "y"}),
    ],
)
def test_bad_options_are_refused(options, kind, values):
    with refused(kind, **values):
        pls_cross_validate(*blocks(), **options)


def test_a_few_predictable_responses_among_many_are_found():
    rng, kept = np.random.default_rng(0), {0.0: [], 0.7: []}
    for slope in 10 * list(kept):
        x, y = rng.normal(size=(200, 4)), rng.normal(size=(200, 150)) + rng.normal(size=(200, 1))
        y[:, :3] += np.sqrt(2) * slope * x[:, [0]]
        result = pls_cross_validate(x, y)
        kept[slope].append(result.n_components > 0)
    assert not any(kept[0.0]) and all(kept[0.7])
    own = result.responses.query("component == @result.n_components")["q2_cumulative"]
    assert own.argmax() < 3 and f"{own.max():.2f}" in result.summary()
