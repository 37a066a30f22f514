"""The group tests and ROC curves, against SciPy, statsmodels and scikit-learn."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from sklearn.metrics import roc_auc_score, roc_curve
from statsmodels.stats.multicomp import pairwise_tukeyhsd

from expect import refused
from msibook import taxon_markers
from msibook._core.roc import area, roc_curves
from msibook.markers import tukey_kramer
from msibook.markers._search.anova import anova, anova_p, count_differences, critical_range
from msibook.markers._search.evidence import operating_point


def unbalanced(seed, k=7):
    rng = np.random.default_rng(seed)
    codes = np.repeat(np.arange(k), [3, *rng.integers(1, 9, k - 1)])
    values = rng.normal(0, 1.5, k)[codes] + rng.normal(size=len(codes))
    return values, np.array([f"g{code}" for code in codes])


@pytest.mark.parametrize("groups", [2, 5, 81, 233, 2000])
@pytest.mark.parametrize("df", [1, 4, 357, 20_000, np.inf])
def test_critical_values_have_the_tail_that_scipy_gives(groups, df):
    for alpha in (0.5, 0.05, 0.001):
        tail = stats.studentized_range.sf(critical_range(alpha, groups, df), groups, df)
        assert tail == pytest.approx(alpha, rel=1e-6)


@pytest.mark.parametrize("alpha", [1e-12, 1e-6, 0.05, 0.999])
@pytest.mark.parametrize("df", [1, 3, 100])
def test_two_groups_give_students_t(alpha, df):
    expected = np.sqrt(2) * stats.t.isf(alpha / 2, df)
    assert critical_range(alpha, 2, df) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("seed", range(6))
def test_tukey_decisions_equal_statsmodels(seed):
    values, groups = unbalanced(seed)
    alpha = [0.05, 0.01][seed % 2]
    theirs = pairwise_tukeyhsd(values, groups, alpha)
    ours = tukey_kramer(values, groups, alpha=alpha)
    assert ours["significant"].tolist() == theirs.reject.tolist()
    np.testing.assert_allclose(ours["p"], theirs.pvalues, atol=1e-7)
    np.testing.assert_allclose(ours["difference"], -theirs.meandiffs)

    a, b = np.triu_indices(7, 1)
    counts = np.bincount(np.r_[a[theirs.reject], b[theirs.reject]], minlength=7)
    means = pd.Series(values).groupby(groups).mean()
    row = taxon_markers(values, pd.Series(groups), alpha=alpha).explain(0).iloc[0]
    assert (row["differences"], row["taxon"]) == (
        counts.max(),
        means[counts == counts.max()].idxmax(),
    )


@pytest.mark.parametrize("test, peer", [("anova", stats.f_oneway), ("kruskal", stats.kruskal)])
@given(seed=st.integers(0, 10_000))
def test_p_equals_scipys_with_ties_and_missing_values(test, peer, seed):
    values, groups = unbalanced(seed)
    values = values.round()
    values[[5, -1]] = np.nan
    samples = [v for _, v in pd.Series(values).dropna().groupby(pd.Series(groups))]
    p = taxon_markers(values, pd.Series(groups), test=test).by_rank["p"].item()
    assert p == pytest.approx(peer(*samples).pvalue, rel=1e-9)


@given(st.lists(st.tuples(st.integers(0, 6), st.booleans()), max_size=30))
def test_roc_equals_scikit_learns(points):
    values, inside = map(np.array, zip(*[*points, (3, True), (2, False)], strict=True))
    curves = roc_curves(values[None].astype(float), inside[None], ~inside[None])
    assert area(curves).item() == pytest.approx(roc_auc_score(inside, values), abs=1e-12)

    fprs, tprs, _ = roc_curve(inside, values, drop_intermediate=False)
    errors = np.rint(fprs * (~inside).sum() + (1 - tprs) * inside.sum())
    tied = np.flatnonzero(errors == errors.min())
    for variant, allowed in [("exact", tied[-1:]), ("published", tied)]:
        tpr, fpr, threshold = (part.item() for part in operating_point(curves, variant))
        assert (tpr, fpr) in list(zip(tprs[allowed], fprs[allowed], strict=True))
        called = values > threshold
        assert (called[inside].mean(), called[~inside].mean()) == (tpr, fpr)


def test_exact_tukey_holds_its_level_where_the_published_one_does_not():
    noise = np.random.default_rng(0).normal(size=(20_000, 18))
    fit = anova(noise, np.repeat(range(6), 3), 6)
    assert (anova_p(fit) <= 0.05).mean() == pytest.approx(0.05, abs=0.005)
    lenient = stats.studentized_range.sf(stats.studentized_range.isf(0.05, 6, np.inf), 6, 12)
    for variant, level in [("exact", 0.05), ("published", lenient)]:
        differences = count_differences(fit, np.arange(len(noise)), 0.05, variant)
        assert differences.any(axis=1).mean() == pytest.approx(level, rel=0.1)


@pytest.mark.parametrize(
    "values, groups, kind",
    [
        ([1, 2, 3], "ab", "unaligned"),
        ([1, 2, 3], "aaa", "too_few"),
        ([1, 2, 3], "abc", "too_few"),
        ([1, 1, 1], "aab", "too_few"),
        ([1, np.inf, 3], "aab", "infinite"),
        (["x", 2, 3], "aab", "type"),
    ],
)
def test_tukey_refuses_what_it_cannot_compare(values, groups, kind):
    with refused(f"tukey.{kind}"):
        tukey_kramer(values, list(groups))
