"""An active alarm says what is true now, and clears only on evidence."""

import re
from dataclasses import replace

import numpy as np
import pytest

from tests.support.farms import alarms_of, day, healthy, named, rewritten, setup_for
from windwarden.backtest.run import backtest
from windwarden.engine.explain.trend import clear_slope
from windwarden.engine.settings import LearningSettings, TypeSettings
from windwarden.sdk.times import DAY, HOUR, format_time, parse_time
from windwarden_sim.faults import Fault, plant

BEARING = "generator_bearing_temp"


def before(table, number):
    return table.take(table.time < day(number))


def adds_up(summary):
    pattern = r"runs ([\d.]+)(%?).*? (above|below) .*lately ([\d.]+) .*expected ([\d.]+) "
    size, percent, side, observed, expected = re.search(pattern, summary).groups()
    gap = (float(observed) - float(expected)) * (1 if side == "above" else -1)
    return float(size) == pytest.approx(100 * gap / float(expected) if percent else gap, abs=0.051)


def test_a_ramp_has_current_figures_a_trend_and_the_days_to_its_trip():
    table = plant(healthy(), Fault("bearing_heat", "T01", day(60), 40, 40 * DAY))
    for turbine in table.turbines:  # what all share is no part of the fault
        table = plant(table, Fault("bearing_heat", turbine, day(61), 5, 3 * DAY))
    lately = (table.turbine == 0) & (table.time > day(68)) & (table.time < day(82))
    trip = float(healthy().signals[BEARING][lately].max()) + 5 + 22 + 10  # shared, planted so far, and ten days more
    result = backtest(before(table, 82), setup_for(table, types={"": TypeSettings(trip={BEARING: trip})}), day(60))
    (alarm,), raised = result.alarms, result.changes[0].alarm
    assert (raised.as_of, [change.event for change in result.changes]) == (raised.raised_at, ["raised", "escalated"])
    assert parse_time(alarm.as_of) > day(81)
    assert alarm.level > 2 * raised.level > 2
    assert alarm.evidence[0].observed - alarm.evidence[0].expected == pytest.approx(21, abs=3)
    assert (alarm.trend.per_day, alarm.trend.unit) == (pytest.approx(1, rel=0.15), "°C")
    assert alarm.trend.days_to_trip == pytest.approx(10, abs=3)
    assert f"at {alarm.level:.1f} times the limit" in alarm.summary
    assert all(adds_up(one.summary) for one in (alarm, *(change.alarm for change in result.changes)))


def test_lost_energy_is_current_and_a_level_loss_has_no_trend():
    table = before(plant(healthy(), Fault("derating", "T03", day(65), 0.3)), 85)
    lost = (before(healthy(), 85).signals["power"] - table.signals["power"]).sum() / 6000
    (alarm,) = alarms_of(table)
    assert (alarm.lost_energy_mwh, alarm.trend) == (pytest.approx(lost, rel=0.15), None)
    assert f"{alarm.lost_energy_mwh:.1f} MWh lost so far" in alarm.summary
    assert adds_up(alarm.summary)


def test_only_a_change_that_goes_on_has_a_slope():
    random, days = np.random.default_rng(0), np.arange(28.0)
    slopes = []
    for _ in range(20):
        noise, load = random.normal(0, 0.7, 28), random.uniform(0.2, 0.9, 28)
        slopes.append(clear_slope(noise + 0.8 * np.maximum(days - 12, 0), load))
        shapes = 0, 12 * (days > 20), np.clip(days, 5, 18), 10 * (days > 12) + 10 * (days > 21)
        assert np.isnan([clear_slope(noise + shape, load) for shape in shapes]).all()
        rising = np.clip((days - 16) / 11, 0.1, 1) + random.normal(0, 0.08, 28)
        assert np.isnan(clear_slope(noise + 30 * rising * (days > 14), rising))
    assert sum(slope == pytest.approx(0.8, rel=0.2) for slope in slopes) >= 18


@pytest.mark.parametrize("wind_returns", [True, False])
def test_heat_at_high_load_does_not_clear_in_light_wind(wind_returns):
    table = healthy(160, 2)
    own, power = table.turbine == 0, table.signals["power"]
    hot = plant(table, Fault("bearing_heat", "T01", day(80), 25, 6 * HOUR, end=day(88))).signals[BEARING]
    heat = (hot - table.signals[BEARING]) * np.clip(power / power.max() * 3 - 1.5, 0, 1)
    heat[own] = np.convolve(heat[own], np.ones(6) / 6)[: own.sum()]  # it takes an hour to come and to go
    table = replace(table, signals={**table.signals, BEARING: table.signals[BEARING] + heat})
    light = (table.time > day(88)) & (table.time < day(104 if wind_returns else 160))
    table = table.take(~(own & light & (power > 0.4 * power.max())))
    options = {"learning": LearningSettings(every=0)}
    (waiting,), (ended,) = alarms_of(before(table, 103), **options), alarms_of(table, **options)
    assert waiting.state == "active"
    assert "until the turbine runs well at that load" in waiting.summary
    assert day(104) < parse_time(ended.cleared_at) < day(140 if wind_returns else 160)
    assert ("too few good hours" in ended.summary) != wind_returns
    assert (ended.level > 2, parse_time(ended.as_of) < day(89)) == (True, True)


def test_a_second_broken_sensor_joins_the_alarm():
    table = healthy(8, 2, signals=None)
    table = plant(table, Fault("dead_sensor", "T01", day(2), signal="gearbox_oil_temp"))
    table = plant(table, Fault("dead_sensor", "T01", day(4), signal="gearbox_bearing_temp"))
    result = backtest(table, setup_for(table), None)
    (alarm,), (raised,) = result.alarms, result.changes
    assert [one.signal for one in raised.alarm.evidence] == ["gearbox_oil_temp"]
    assert [one.signal for one in alarm.evidence] == ["gearbox_bearing_temp", "gearbox_oil_temp"]
    assert re.findall(r"since (\S+)", alarm.summary) == ["2024-04-05", "2024-04-03"]
    assert alarm.as_of == format_time(day(8))


@pytest.mark.parametrize(("rotor", "alarms"), [(0, []), (14.2, [("T01", "performance", "sensor")])])
def test_a_stop_is_no_stuck_sensor_unless_a_shaft_disagrees(rotor, alarms):
    table = healthy(75, 3, signals=None)
    start = int(table.time[(table.turbine == 0) & (table.time > day(61)) & (table.signals["power"] > 1500)][0])
    resting = {"power": -5, "rotor_speed": rotor, "generator_speed": 0, "pitch": 88}
    for signal, value in resting.items():
        table = rewritten(table, signal, "T01", start, lambda _, value=value: value, end=start + 6 * DAY)
    assert [place for place in named(alarms_of(table)) if place[2] == "sensor"] == alarms


def test_the_monitoring_alarm_counts_on():
    table = healthy(70, 2)
    result = backtest(table, replace(setup_for(table), detectors={}), day(60))
    (alarm,) = result.alarms
    assert f"for {alarm.evidence[0].indicator:.0f} h" in alarm.summary
    assert (alarm.evidence[0].indicator > 100, parse_time(alarm.as_of) > day(69)) == (True, True)
