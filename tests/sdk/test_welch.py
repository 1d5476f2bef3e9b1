import numpy as np
import pytest
from scipy import stats

from windwarden.sdk.welch import critical_t, welch


def test_welch_agrees_with_scipy():
    random = np.random.default_rng(0)
    a, b = random.normal(1, 3, 12), random.normal(0, 1, 90)
    t, freedom = welch(a.mean(), a.var(ddof=1), len(a), b.mean(), b.var(ddof=1), len(b))
    expected = stats.ttest_ind(a, b, equal_var=False)
    assert (t, freedom) == pytest.approx((expected.statistic, expected.df))
    assert critical_t(freedom, 0.005) == pytest.approx(stats.t.isf(0.005, expected.df))


def test_one_value_or_no_variance_decides_nothing():
    assert np.isnan([welch(5, 1, 1, 0, 1, 9)[0], welch(5, 0, 9, 0, 0, 9)[0]]).all()
