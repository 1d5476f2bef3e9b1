"""Findings from the hours in which the engine put a loss of power down to a cause."""

from dataclasses import replace

import numpy as np
import pytest

from tests.support.farms import day, healthy, setup_for
from windwarden.analysis.rows import screened_rows
from windwarden.backtest.rows import MemoryArchive
from windwarden.sdk import HOUR, Survey
from windwarden.sdk.analysis import Hours
from windwarden_plugins.analyses.reduction.analysis import Reduction
from windwarden_sim.faults import ALL, Fault, plant

ENDS = np.arange(day(70), day(100), HOUR) + HOUR
NIGHTS = (day(78) < ENDS) & ((ENDS // HOUR - 23) % 24 < 8)


def found(marks, fault=None, without=()):
    """`marks` are (turbine's index, hours, cause). Each hour lacks 500 kW."""
    table = plant(healthy(seed=3), fault) if fault else healthy(seed=3)
    setup, causes = setup_for(table), np.full((4, len(ENDS)), np.nan, np.float32)
    for index, hours, cause in marks:
        causes[index, hours] = cause
    causes.flags.writeable = False
    series = {"expected/power": np.full(causes.shape, 1500.0), "observed/power": np.full(causes.shape, 1000.0)}
    series = {name: one for name, one in (series | {"explained/performance": causes}).items() if name not in without}
    farm = screened_rows(MemoryArchive(table), setup, setup.turbines, day(70), day(100)).farm
    survey = replace(Survey(setup.turbines, day(70), day(100), lambda *_: farm), record=lambda *_: Hours(ENDS, series))
    with np.errstate(all="ignore"):
        return {(one.turbine, one.key): one for one in Reduction().analyse(survey)}


def test_each_cause_is_listed_with_its_hours_and_energy():
    findings = found([(0, slice(10, 16), 1), (0, [30], 2), (2, slice(40, 44), 3), (3, slice(50, 70), 4)])
    assert {place: (one.value, one.since) for place, one in findings.items()} == {
        ("T01", "clock"): (3, day(70) + 10 * HOUR),
        ("T01", "sector"): (0.5, day(70) + 30 * HOUR),
        ("T03", "park"): (2, day(70) + 40 * HOUR),
        ("T04", "ice"): (10, day(70) + 50 * HOUR),
    }
    assert findings["T04", "ice"].summary == (
        "It made too little power in 20 hours. That looks like ice on the blades, so it raised no alarm. "
        "It cost 10.0 MWh."
    )


def test_a_series_may_be_absent():
    assert not found([(0, [5], 1)], without=["explained/performance"])
    assert found([(0, [5], 1)], without=["expected/power"])["T01", "clock"].value is None


@pytest.mark.parametrize("cause", [1, 3])
def test_a_night_mode_is_listed_once(cause):
    nights = NIGHTS & (day(80) < ENDS) & (day(97) > ENDS)
    findings = found([(1, nights, cause), (1, [12], 2), (2, [12], 1)], Fault("noise_mode", "T02", day(78)))
    assert findings.keys() == {("T02", ""), ("T02", "sector"), ("T03", "clock")}


def test_a_park_limit_is_listed_once_and_ice_is_no_park_limit():
    fault = Fault("park_limit", ALL, day(78))
    assert found([(slice(None), slice(300, 310), 3)], fault).keys() == {("_site", "")}
    assert {key for _, key in found([(slice(None), day(78) < ENDS, 4)], fault)} == {"ice"}
