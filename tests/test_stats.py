"""The shared statistics, against other libraries and their definitions."""

import numpy as np
import pytest
from scipy.stats import false_discovery_control
from sklearn.metrics import roc_auc_score

from msibook._core.roc import area, roc_curves
from msibook._core.stats import benjamini_hochberg, otsu

seeds = pytest.mark.parametrize("seed", range(5))


@seeds
def test_q_is_scipys_over_the_tests_that_were_made(seed):
    rng = np.random.default_rng(seed)
    p = np.where(rng.random((9, 7)) < 0.2, np.nan, rng.random((9, 7)).round(1) ** 3)
    q, tested = benjamini_hochberg(p), ~np.isnan(p)
    assert np.isnan(q[~tested]).all() and np.isnan(benjamini_hochberg([np.nan])).all()
    np.testing.assert_allclose(q[tested], false_discovery_control(p[tested]), rtol=1e-14)


@seeds
def test_otsus_split_leaves_the_least_variance_within_its_classes(seed):
    values = np.random.default_rng(seed).lognormal(size=40)
    values -= values.mean()
    classes = {top: (values[values <= top], values[values > top]) for top in np.sort(values)[:-1]}
    within = {top: sum(len(own) * own.var() for own in two) / 40 for top, two in classes.items()}
    (top,), (between,) = otsu(np.r_[values, np.nan][:, None])
    assert top == min(within, key=within.get)
    assert between == pytest.approx(values.var() - within[top])


@seeds
def test_the_area_is_scikit_learns_with_ties(seed):
    rng = np.random.default_rng(seed)
    values, positive = rng.integers(6, size=(1, 50)).astype(float), rng.random((1, 50)) < 0.4
    expected = roc_auc_score(positive[0], values[0])
    assert area(roc_curves(values, positive, ~positive))[0] == pytest.approx(expected)
