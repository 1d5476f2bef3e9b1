"""The promise that makes a backtest worth running: how the rows arrive does not matter."""

from functools import cache

from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.engine import restart
from tests.support.farms import day, healthy, rewritten, setup_for
from windwarden.backtest.replay import Replay
from windwarden.engine.scored import Scored
from windwarden.engine.settings import LearningSettings
from windwarden.sdk.times import DAY
from windwarden_sim.faults import Fault, plant

LEARNT, END = day(30), day(62)


@cache
def troubled():
    table = plant(healthy(62, 3), Fault("bearing_heat", "T02", day(32), 25, 3 * DAY, end=day(37)))
    table = plant(table, Fault("derating", "T03", day(52), 0.35))
    table = plant(table, Fault("stuck_sensor", "T01", day(33), end=day(36)))
    table = plant(table, Fault("bearing_heat", "T01", day(50), 40, 16 * DAY))
    table = rewritten(table, "ambient_temp", "T03", day(52), lambda values: values + 30, end=day(54))
    return table.take((table.time < day(41)) | (table.time > day(50)))  # a gap long enough to be jumped


def new_replay(table):
    return Replay(table, setup_for(table, learning=LearningSettings(every=25 * DAY)))


@cache
def first_models():
    return new_replay(troubled()).train(LEARNT)


def changes(table, cuts):
    return outcome(table, cuts)[0]


def outcome(table, cuts):
    replay, found = new_replay(table), []
    replay.library.newest = first_models()
    for until in [*sorted(cuts), END]:
        for work in replay.advance(until):
            found += work.changes if isinstance(work, Scored) else []
        restart(replay)
    return found, replay.state.ledger.alarms


@cache
def outcome_at_once():
    return outcome(troubled(), [])


def at_once():
    return outcome_at_once()[0]


def test_the_case_holds_every_kind_of_change():
    assert {(change.event, change.alarm.kind) for change in at_once()} >= {
        ("raised", "fault"),
        ("escalated", "fault"),
        ("cleared", "fault"),
        ("raised", "sensor"),
        ("cleared", "sensor"),
    }
    assert any(alarm.trend for alarm in outcome_at_once()[1].values())


@settings(max_examples=12)
@given(st.sets(st.integers(LEARNT // 600, END // 600), min_size=1, max_size=25))
def test_any_way_of_cutting_the_rows_gives_the_same_alarms(cuts):
    assert outcome(troubled(), [600 * cut for cut in cuts]) == outcome_at_once()


def test_one_row_at_a_time_around_each_change():
    cuts = {change.time + 600 * step for change in at_once() for step in range(-7, 2)}
    assert outcome(troubled(), cuts) == outcome_at_once()


def test_no_alarm_depends_on_a_later_row():
    table = troubled()
    for change in at_once()[:4]:
        known = changes(table.take(table.time < change.time), [])
        assert [c for c in known if c.time <= change.time] == [c for c in at_once() if c.time <= change.time]
