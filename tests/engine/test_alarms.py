from dataclasses import replace

import pytest

from tests.support.farms import alarms_of, day, healthy, named, setup_for
from windwarden.backtest.run import backtest
from windwarden.config.site import load_site
from windwarden.sdk.residual import build_detector
from windwarden.sdk.times import DAY, parse_time
from windwarden_sim.faults import Fault, plant


@pytest.mark.parametrize("turbines", [1, 2, 4])
def test_a_healthy_farm_is_quiet(turbines):
    assert alarms_of(healthy(turbines=turbines)) == []


@pytest.mark.parametrize("turbines", [1, 2, 4])
def test_a_growing_fault_is_one_alarm_that_rises_escalates_and_clears(turbines):
    table = plant(healthy(turbines=turbines), Fault("bearing_heat", "T01", day(64), 25, 12 * DAY, end=day(80)))
    result = backtest(table, setup_for(table), day(60))

    assert named(result.alarms) == [("T01", "generator", "fault")]
    assert [(c.event, c.alarm.severity) for c in result.changes] == [
        ("raised", "warning"),
        ("escalated", "critical"),
        ("cleared", "critical"),
    ]
    raised = result.changes[0].alarm
    assert day(64) < parse_time(raised.raised_at) < day(72)
    assert raised.summary.startswith("Generator bearing runs ")
    lead = raised.evidence[0]
    assert (lead.signal, lead.unit) == ("generator_bearing_temp", "°C")
    assert lead.indicator > lead.limit
    assert lead.observed > lead.expected


def test_lost_power_is_a_performance_alarm():
    table = plant(healthy(), Fault("derating", "T03", day(65), 0.15))
    assert named(alarms_of(table)) == [("T03", "performance", "fault")]


def test_the_alarm_counts_the_energy_that_was_lost():
    table = plant(healthy(), Fault("derating", "T03", day(65), 0.3, end=day(80)))
    truly_lost_mwh = (healthy().signals["power"] - table.signals["power"]).sum() / 6 / 1000
    (alarm,) = alarms_of(table)
    assert "MWh lost in all" in alarm.summary
    assert alarm.lost_energy_mwh == pytest.approx(truly_lost_mwh, rel=0.15)


def test_what_the_whole_farm_does_is_not_a_fault():
    table = healthy()
    for turbine in table.turbines:
        table = plant(table, Fault("bearing_heat", turbine, day(62), 10, 10 * DAY))
    assert alarms_of(table) == []


def test_a_cool_neighbour_accuses_nobody():
    table = plant(healthy(turbines=2), Fault("bearing_heat", "T02", day(62), -15, 5 * DAY))
    assert alarms_of(table) == []


def test_a_gross_rise_does_not_wait_for_the_slow_window():
    table = healthy()
    producing = (table.turbine == 0) & (table.signals["power"] > 1000) & (table.time > day(65))
    start = int(table.time[producing][0])
    (alarm,) = alarms_of(plant(table, Fault("bearing_heat", "T01", start, 35)))
    assert parse_time(alarm.raised_at) - start < DAY / 2


def test_under_a_papers_rule_an_alarm_clears_in_the_next_good_hour():
    table = plant(healthy(70, 2), Fault("bearing_heat", "T01", day(61), 25, end=day(64)))
    setup = setup_for(table, ["regression_chart"])
    kind = load_site(None).registry.detectors["regression_chart"]
    setup = replace(setup, detectors={"regression_chart": build_detector(kind, kind.Settings(rule="paper"))})
    alarms = [one for one in backtest(table, setup, day(60)).alarms if one.component == "generator" and one.cleared_at]
    assert min(parse_time(one.cleared_at) - parse_time(one.raised_at) for one in alarms) < DAY
