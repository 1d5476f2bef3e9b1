import warnings

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from windwarden.engine.smoothing import median_of_others

VALUES = st.one_of(st.just(np.nan), st.integers(-5, 5).map(float))


@given(arrays(float, st.tuples(st.integers(1, 7), st.just(4)), elements=VALUES))
def test_median_of_others_is_numpys_median_without_that_row(values):
    padded = np.vstack([values, np.full(4, np.nan)])
    with warnings.catch_warnings(action="ignore"):
        expected = [np.nanmedian(np.delete(padded, i, axis=0), axis=0) for i in range(len(values))]
    np.testing.assert_array_equal(median_of_others(values), expected)
