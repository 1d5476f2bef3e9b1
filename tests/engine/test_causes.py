"""Sensors' errors and ordered reductions accuse no machine, and hide no real fault."""

from functools import cache, reduce

import numpy as np
import pytest

from tests.support.farms import FEW_SIGNALS, day, healthy, named, setup_for
from windwarden.backtest.replay import Replay
from windwarden.engine.alarms.ledger import Ledger
from windwarden.engine.scored import Scored
from windwarden.engine.screen.operation import Operation
from windwarden.engine.setup import Repair
from windwarden.engine.state import EngineState
from windwarden.sdk.times import DAY, HOUR, parse_time
from windwarden_sim.faults import ALL, Fault, plant

LEARNT, END = day(45), day(75)
BEARING = "generator_bearing_temp"


def farm():
    return healthy(110, 4, signals=(*FEW_SIGNALS, "wind_direction"))


@cache
def models():
    return Replay(farm(), setup_for(farm())).train(LEARNT)


@cache
def running_at(days):
    """A time in the middle of some hours of good production of T02."""
    own = farm().take((farm().turbine == 1) & (farm().time > day(days)))
    return int(own.time[np.convolve(own.signals["power"] > 400, np.ones(18), "same").argmax()])


def replayed(*faults, cuts=(END,), **setup):
    table = reduce(plant, faults, farm())
    replay, steps = Replay(table, setup_for(table, **setup)), []
    replay.library.newest = models()
    for until in cuts:
        steps += [work for work in replay.advance(until) if isinstance(work, Scored)]
        replay.state = EngineState.restore(replay.state.checkpoint(), Ledger.unpacked(replay.state.ledger.packed()))
    return steps


def alarms_of(*faults, **options):
    return list({c.alarm.id: c.alarm for step in replayed(*faults, **options) for c in step.changes}.values())


SWAPS = {
    "bearing": (Fault("sensor_step", "T02", running_at(47), 12, signal=BEARING), "generator", 12, "Generator bearing"),
    "cooler": (Fault("sensor_step", "T02", running_at(47), -12, signal=BEARING), "generator", -12, "too low"),
    "air": (Fault("sensor_step", "T02", running_at(47), -6, signal="ambient_temp"), "conditions", -6, "Ambient"),
    "wind": (Fault("new_anemometer", "T02", running_at(47)), "conditions", 8, "Wind speed"),
}


@pytest.mark.parametrize("swap", SWAPS)
def test_a_new_sensor_is_named_with_its_size(swap):
    fault, component, size, words = SWAPS[swap]
    (alarm,) = alarms_of(fault)
    assert (alarm.turbine, alarm.component, alarm.kind, alarm.state) == ("T02", component, "sensor", "active")
    assert parse_time(alarm.raised_at) - fault.start < 7 * DAY
    assert words in alarm.summary
    assert (alarm.evidence[0].signal, alarm.evidence[0].test) == (fault.target, "step")
    assert alarm.evidence[0].indicator == pytest.approx(size, abs=1.5)


@pytest.mark.parametrize(
    ("swap", "real", "component"),
    [
        ("bearing", Fault("bearing_heat", "T02", day(63), 10), "generator"),
        ("wind", Fault("derating", "T02", day(63)), "performance"),
    ],
)
def test_watching_goes_on_net_of_a_step(swap, real, component):
    _, fault = alarms_of(SWAPS[swap][0], real)
    assert (fault.component, fault.kind) == (component, "fault")
    assert abs(parse_time(fault.raised_at) - parse_time(alarms_of(real)[0].raised_at)) < 2 * DAY


@pytest.mark.parametrize(
    ("swap", "component"), [("bearing", "generator"), ("wind", "performance"), ("wind", "conditions")]
)
def test_a_repair_accepts_the_new_normal_also_through_the_next_learning(swap, component):
    (alarm,) = alarms_of(SWAPS[swap][0], cuts=[day(110)], repairs=[Repair(day(64), "T02", component)])
    assert (alarm.kind, alarm.state) == ("sensor", "cleared")
    assert day(64) <= parse_time(alarm.cleared_at) < day(65)


@pytest.mark.parametrize(("swap", "component"), [("bearing", "generator"), ("wind", "performance")])
def test_a_swap_that_is_reported_as_it_is_made_raises_nothing(swap, component):
    assert not alarms_of(SWAPS[swap][0], repairs=[Repair(running_at(47), "T02", component)])


def test_the_alarm_clears_when_the_sensor_reads_right_again():
    (alarm,) = alarms_of(Fault("sensor_step", "T02", running_at(47), 12, signal=BEARING, end=running_at(60)))
    assert 0 < parse_time(alarm.cleared_at) - running_at(60) < 4 * DAY


def test_a_drift_is_named_when_cold_rows_show_it():
    calm = [Fault("stop", "T02", day(n), end=day(n + 0.4)) for n in range(48, 75, 3)]
    alarms = alarms_of(*calm, Fault("drifting_sensor", "T02", day(46), 12, 28 * DAY, BEARING))
    assert named(alarms) == [("T02", "generator", "sensor")]
    assert alarms[0].evidence[0].test == "drift"


@pytest.mark.parametrize(
    "fault",
    [
        Fault("bearing_heat", "T02", running_at(47), 25, lag_seconds=HOUR / 2),
        Fault("bearing_heat", "T02", day(47), 15, 10 * DAY, lag_seconds=4 * HOUR),
        Fault("derating", "T02", day(47.9), 0.2),
        Fault("yaw_error", "T02", running_at(47), 22),
    ],
    ids=str,
)
def test_a_real_fault_is_not_explained_away(fault):
    calm = [Fault("stop", "T02", day(n), end=day(n + 0.4)) for n in range(52, 75, 3)]
    assert [alarm.kind for alarm in alarms_of(*calm, fault)] == ["fault"]


@pytest.mark.parametrize(("kind", "turbine"), [("noise_mode", "T02"), ("noise_mode", ALL), ("park_limit", ALL)])
def test_an_ordered_reduction_is_no_fault(kind, turbine):
    assert not alarms_of(Fault(kind, turbine, day(47.5)))


def test_a_sector_that_has_come_back_is_left_out():
    steps = replayed(Fault("sector_limit", "T02", day(46)))
    curtailed = np.hstack([step.minutes[Operation.CURTAILED] for step in steps]).sum(axis=1)
    assert curtailed[1] > 2 * curtailed[[0, 2, 3]].max()


def test_a_night_mode_hides_no_loss_by_day():
    alarms = alarms_of(Fault("noise_mode", "T02", day(47.5)), Fault("derating", "T02", day(58)))
    assert named(alarms) == [("T02", "performance", "fault")]
    assert day(58) < parse_time(alarms[0].raised_at) < day(64)


def test_how_the_rows_are_cut_changes_nothing():
    faults = [SWAPS[name][0] for name in ("bearing", "air", "wind")] + [Fault("noise_mode", "T03", day(47.5))]
    cuts = sorted({*(600 * np.random.default_rng(0).integers(LEARNT // 600, day(62) // 600, 40)).tolist(), day(62)})
    cuts = sorted({*cuts, *range(running_at(47) - 1200, running_at(47) + 3000, 600)})
    pieces, whole = replayed(*faults, cuts=cuts), replayed(*faults, cuts=[day(62)])
    assert [c for step in pieces for c in step.changes] == [c for step in whole for c in step.changes] != []
    np.testing.assert_array_equal(*(np.concatenate([step.minutes for step in run], -1) for run in (pieces, whole)))
