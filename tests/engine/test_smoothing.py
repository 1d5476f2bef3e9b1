import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from tests.support.farms import healthy, setup_for
from windwarden.engine.score.hours import last_scored, moving_median
from windwarden.engine.score.traces import TraceMemory, traces_of
from windwarden.sdk import Indicator, Window
from windwarden.sdk.baseline import median_of_others
from windwarden.sdk.sample import sample_farm

VALUES = st.one_of(st.just(np.nan), st.integers(-5, 5).map(float))


@given(arrays(float, st.tuples(st.integers(1, 7), st.just(4)), elements=VALUES))
def test_median_of_others_is_numpys_median_without_that_row(values):
    padded = np.vstack([values, np.full(4, np.nan)])
    with warnings.catch_warnings(action="ignore"):
        expected = [np.nanmedian(np.delete(padded, i, axis=0), axis=0) for i in range(len(values))]
    np.testing.assert_array_equal(median_of_others(values), expected)


@pytest.mark.parametrize("cuts", [[], [1, 20, 400, 1100], range(100, 1200, 100)])
@pytest.mark.parametrize("size", [1, 24, 167])
def test_a_moving_median_is_that_of_pandas_in_long_and_short_batches(size, cuts):
    random, past, parts = np.random.default_rng(0), np.full((2, 170), np.nan), []
    values = np.where(random.random((2, 1200)) < 0.3, np.nan, random.integers(-500, 500, (2, 1200)))
    for part in np.split(values, cuts, axis=1):
        parts.append(moving_median(part, size, past))
        past = last_scored(past, part)
    for line, medians in zip(values, np.hstack(parts), strict=True):
        expected = pd.Series(line).dropna().rolling(size, min_periods=-(-3 * size // 4)).median()
        np.testing.assert_array_equal(medians, expected.reindex(range(len(line))))


def test_a_long_window_that_must_still_hold_ends_with_its_cause():
    farm = sample_farm(days=20, turbines=1)
    farm = replace(farm, running=np.ones(farm.shape, bool))
    rise = np.where(np.arange(farm.shape[1]) < 15 * 144, 10.0, 0.0)[None]
    windows = Window(168, 1), Window(167, 1, still=24)
    indicator = Indicator("gearbox_oil_temp", rise, rise, rise, "°C", windows, against_farm=False)
    setup, limits = setup_for(healthy(20, 1)), {168: np.ones(1), 167: np.ones(1)}
    week, still = traces_of("any", indicator, farm, True, limits, [], setup, TraceMemory())
    assert [trace.value[0, [14 * 24, 16 * 24]].tolist() for trace in (week, still)] == [[10, 10], [10, 0]]
