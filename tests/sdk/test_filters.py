import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from windwarden.sdk.filters import delayed, held, lagged, moving_sum, recur, tally

RANDOM = np.random.default_rng(0)
WHOLE = RANDOM.normal(50, 20, (2, 3000)).astype(np.float32)
GAPPY = np.where(RANDOM.random(WHOLE.shape) < 0.2, np.nan, WHOLE)
FRAME = pd.DataFrame(GAPPY.T)

CASES = {
    "recur": (WHOLE, lambda x, s: recur(0.9, x, s, "k"), lfilter([1], [1, -0.9], WHOLE).T),
    "lagged": (GAPPY, lambda x, s: lagged(x, 3, s, "k"), FRAME.ewm(alpha=1 - np.exp(-1 / 3)).mean() + 0 * FRAME),
    "delayed": (GAPPY, lambda x, s: delayed(x, 5, s, "k"), FRAME.shift(5)),
    "held": (GAPPY, lambda x, s: held(x, s, "k"), FRAME.ffill().shift(1)),
    "moving_sum": (GAPPY, lambda x, s: moving_sum(x, 9, s, "k")[0], FRAME.rolling(9, min_periods=0).sum()),
    "tally": (
        GAPPY,
        lambda x, s: tally(x > 40, np.isnan(x), s, "k"),
        FRAME.apply(lambda column: (column > 40).groupby(column.isna().cumsum()).cumsum()),
    ),
}


@pytest.mark.parametrize("cuts", [[], [1, 2, 3, 700, 701, 2999]])
@pytest.mark.parametrize("name", CASES)
def test_a_filter_agrees_with_pandas_or_scipy_however_it_is_fed(name, cuts):
    values, run, expected = CASES[name]
    state = {}
    result = np.concatenate([run(part, state) for part in np.split(values, cuts, axis=1)], axis=1)
    np.testing.assert_allclose(result, np.asarray(expected).T, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("least", [0.0, 0.51, 0.99, 1.0])
def test_a_long_recurrence_equals_its_definition(least):
    random = np.random.default_rng(0)
    keep, add = random.uniform(least, 1, 3000), random.normal(size=3000)
    expected = [add[0]]
    for factor, term in zip(keep[1:], add[1:], strict=True):
        expected.append(factor * expected[-1] + term)
    assert recur(keep, add, {}, "") == pytest.approx(expected, abs=1e-9)
