"""Rows that come after their hour has been scored."""

from functools import cache

import numpy as np
import pytest

from tests.support.farms import day, healthy, setup_for
from tests.support.scoring import score
from tests.support.sites import configure
from windwarden.backtest.run import backtest
from windwarden.config.site import load_site
from windwarden.daemon.status import site_status
from windwarden.scoring.jobs import Jobs
from windwarden.scoring.pace import Pace
from windwarden.sdk.times import DAY, HOUR, format_time
from windwarden.store.database import Store
from windwarden.store.learning import StoredLibrary
from windwarden_sim.faults import Fault, plant

LIVE, END = day(30), day(39)


@cache
def farm():
    table = plant(healthy(39, 3), Fault("bearing_heat", "T02", day(30.5), 30, end=day(31.5)))
    return plant(table, Fault("dead_sensor", "T01", day(30.2), end=day(30.6)))


@cache
def on_time():
    return [(a.id, a.cleared_at) for a in backtest(farm(), setup_for(farm()), LIVE).alarms]


@pytest.mark.parametrize(("late", "step"), [(2 * HOUR, 5 * HOUR), (DAY, DAY), (7 * DAY, DAY)])
def test_a_late_turbine_gets_the_alarms_that_it_would_have_had(tmp_path, late, step):
    table, setup = farm(), setup_for(farm())
    comes = table.time + np.where((table.turbine == 1) & (table.time >= LIVE), late, 0)
    with Store.open(tmp_path, 600) as store:
        store.rows.write(table.take(comes < LIVE))
        Jobs(store).learn(setup, LIVE).save(store)
        for now in range(LIVE + step, END + late + step, step):
            store.rows.write(table.take((comes >= now - step) & (comes < now)))
            score(store, setup, min(now, END))
            assert store.record.last() == min(now, END), "the other turbines do not wait"
        assert {alarm.turbine for alarm in store.alarms.all()} == {"T01", "T02"}
        assert [(alarm.id, alarm.cleared_at) for alarm in store.alarms.all()] == on_time()
        assert [event["event"] for event in store.alarms.events()].count("raised") == len(on_time())
        assert not (store.record.read(LIVE, END)["minutes/no_data"] > 0).any()
        assert len(store.state.checkpoint_times()) <= 12


def test_rows_that_contradict_an_alarm_do_not_take_it_back(tmp_path):
    table, setup = farm(), setup_for(farm())
    with Store.open(tmp_path, 600) as store:
        store.rows.write(plant(healthy(39, 3), Fault("bearing_heat", "T02", day(36), 30)).take(table.time < day(37)))
        Jobs(store).learn(setup, LIVE).save(store)
        score(store, setup, day(37))
        published = store.alarms.events()
        store.rows.write(healthy(39, 3).take(table.time < day(38)))
        score(store, setup, day(38))
        assert published
        assert store.alarms.events() == published


def test_late_rows_are_scored_when_no_hour_closes():
    now = 0
    pace = Pace(600, HOUR, lambda: now)
    assert pace.is_due(DAY, None)
    now = 60
    assert [pace.is_due(DAY, DAY, late) for late in (False, True, True)] == [False, True, False]


@pytest.fixture
def without_t02(tmp_path):
    """A site that is scored until day 52, with T02's rows until day 30. Gives a function that stores more."""
    table = healthy(70, 3)
    configure(tmp_path)
    site, setup = load_site(tmp_path / "windwarden.yaml"), setup_for(table)
    with Store.open(tmp_path / "data", 600) as store:

        def add(turbines, start, end):
            rows = np.isin(table.turbine, turbines) & (table.time >= day(start)) & (table.time < day(end))
            store.rows.write(table.take(rows))
            if StoredLibrary(store).starts():
                score(store, setup, store.rows.span()[1] + 600)
            gaps = site_status(site, store)["not_watched"]
            return {name: gap["summary"] for gap in gaps for name in gap["turbines"] if "too late" in gap["summary"]}

        add([0, 1, 2], 5, 30)
        Jobs(store).learn(setup, LIVE).save(store)
        assert not add([0, 2], 30, 52)
        yield add


def test_rows_that_come_three_weeks_late_are_named_until_they_come_in_time(without_t02, caplog):
    for number in (31, 32):
        notices = without_t02([1], number - 1, number)
        assert list(notices) == ["T02"]
        assert format_time(day(number) - 600) in notices["T02"]
        assert "last 8 days" in notices["T02"]
    assert without_t02([0, 2], 52, 53) == without_t02([1], 0, 5) == notices
    assert not without_t02([1], 32, 53)
    assert caplog.text.count("T02: rows up to") == 1


def test_a_turbine_whose_late_rows_stop_is_just_silent(without_t02):
    assert without_t02([1], 30, 31)
    assert not without_t02([0, 2], 52, 61)


def test_old_history_and_rows_that_come_again_are_not_late(without_t02, caplog):
    assert not without_t02([0, 1, 2], 0, 30)
    assert not without_t02([0], 0, 53)
    assert "too late" not in caplog.text


def test_a_backlog_that_is_partly_too_late_is_only_logged(without_t02, caplog):
    assert not without_t02([1], 30, 52)
    assert f"T02: rows up to {format_time(day(44) - 1200)} came too late" in caplog.text
