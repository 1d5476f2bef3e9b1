from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from tests.support.farms import healthy, setup_for
from windwarden.engine.learn.held_out import HeldOut
from windwarden.engine.score.traces import TraceMemory, traces_of
from windwarden.sdk import Indicator, Window
from windwarden.sdk.sample import sample_farm


@pytest.mark.parametrize("turbines", [1, 2, 3, 6])
@pytest.mark.parametrize("against_farm", [True, False])
def test_limits_are_set_on_the_values_that_scoring_gives(turbines, against_farm):
    random = np.random.default_rng(turbines)
    farm = sample_farm(days=20, turbines=turbines).cut(2, 2871)
    running = np.repeat(random.random((turbines, 300)) < 0.7, 10, axis=1)[:, : farm.shape[1]]
    farm = replace(farm, running=running, withheld={"gearbox": np.zeros(farm.shape, bool)})
    value = np.where(random.random(farm.shape) < 0.2, np.nan, random.normal(0, 3, farm.shape).round())
    windows = (*(Window(hours, 1) for hours in (1, 2, 3, 4, 7, 24, 999)), Window(168, 1, still=24), Window(120, 1))
    indicator = Indicator("gearbox_oil_temp", value, value, value, "°C", windows, "above", against_farm, farm_credit=1)
    setup, limits = setup_for(healthy(20, 1)), {window.hours: np.ones(turbines) for window in windows}

    held_out = HeldOut(farm, setup)
    for first, stop in pairwise([0, 1, 700, 1504, farm.shape[1]]):
        held_out.add([replace(indicator, value=value[:, first:stop])], first, stop)

    traces = traces_of("any", indicator, farm, True, limits, [], setup, TraceMemory())
    assert np.isfinite(traces[-1].value).any()
    for (channel, values), trace in zip(held_out.channels(), traces, strict=True):
        assert channel.hours == trace.hours
        np.testing.assert_allclose(values, trace.value, atol=0.01)
