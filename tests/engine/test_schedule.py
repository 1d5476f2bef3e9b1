from dataclasses import replace

import numpy as np
import pytest

from tests.support.farms import day, healthy, named, setup_for
from windwarden.backtest.replay import Replay
from windwarden.backtest.run import backtest
from windwarden.engine.archive import gathered
from windwarden.engine.learn.models import ModelSet
from windwarden.engine.settings import LearningSettings
from windwarden.engine.setup import Repair
from windwarden.sdk.times import DAY
from windwarden_sim.faults import Fault, plant


def setup(table, repairs=(), **learning):
    learning = LearningSettings(**{"min_history": 40 * DAY} | learning)
    return setup_for(table, ["fleet_reference"], learning=learning, repairs=repairs)


def test_a_new_site_starts_watching_by_itself_and_learns_again_on_schedule():
    table = healthy(100, 3)
    work = Replay(table, setup(table, every=25 * DAY)).advance(day(100))
    learnt = [(w.version, w.applies_from) for w in work if isinstance(w, ModelSet)]
    assert learnt == [(1, day(40)), (2, day(65)), (3, day(90))]


@pytest.mark.parametrize("ramp_days", [5, 50])
def test_learning_again_does_not_absorb_a_fault(ramp_days):
    table = plant(healthy(130, 3), Fault("bearing_heat", "T01", day(45), 12, ramp_days * DAY))
    result = backtest(table, setup(table, every=20 * DAY), None)
    assert result.models.version == 5
    assert named(result.alarms) == [("T01", "generator", "fault")]
    assert result.alarms[0].state == "active"


def test_a_repair_ends_the_alarm_and_its_new_normal_is_learnt_and_watched():
    table = plant(healthy(130, 3), Fault("bearing_heat", "T01", day(45), 20, end=day(55)))
    table = plant(table, Fault("bearing_heat", "T01", day(55), 7))
    table = plant(table, Fault("bearing_heat", "T01", day(115), 9))
    assert [alarm.state for alarm in backtest(table, setup(table), None).alarms] == ["active"]

    result = backtest(table, setup(table, [Repair(day(55), "T01", "generator")]), None)
    first, second = result.alarms
    times = {(change.alarm.id, change.event): change.time for change in result.changes}
    assert times[first.id, "cleared"] == day(55)
    assert day(115) < times[second.id, "raised"]


def test_a_long_gap_after_learning_is_jumped_with_one_relearning():
    table = healthy(100, 3)
    table = replace(table, time=np.where(table.time < day(50), table.time, table.time + 900 * DAY))
    replay = Replay(table, setup(table))
    replay.train(day(50))
    assert [w.applies_from for w in replay.advance(day(1000)) if isinstance(w, ModelSet)] == [day(950)]


def test_a_stray_old_row_is_no_history():
    table = healthy(100, 3)
    table = replace(table, time=np.where(table.time == day(0), day(-900), table.time))
    replay = Replay(table, setup(table))
    assert [w.applies_from for w in replay.advance(day(100)) if isinstance(w, ModelSet)] == [day(40) + 600]
    assert gathered(replay.archive, day(20)) == pytest.approx(21 * DAY, abs=600)
