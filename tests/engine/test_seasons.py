import json
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from tests.support.farms import alarms_of, day, healthy, named, rewritten, setup_for, write_history
from windwarden.cli import import_, status
from windwarden.engine.score.traces import farm_share
from windwarden.sdk.detector import Indicator
from windwarden.sdk.farm import Turbine


def summer(turbines):
    """From day 45, every turbine slowly loses 11% of its power."""
    table = healthy(100, turbines)
    share = np.interp(table.time, [day(45), day(95)], [1, 0.89]).astype(np.float32)
    return replace(table, signals={**table.signals, "power": table.signals["power"] * share})


def faults(table):
    return [alarm for alarm in alarms_of(table, 40, detectors=["power_curve"]) if alarm.kind == "fault"]


def test_the_season_is_no_fault_of_a_lone_turbine():
    assert faults(summer(1)) == []


def test_nor_when_the_neighbours_fall_silent():
    table = summer(3)
    assert faults(table.take((table.turbine == 0) | (table.time < day(45)))) == []


@pytest.mark.parametrize(("turbines", "alarms"), [(1, 0), (3, 1)])
def test_a_season_that_turns_within_days_is_a_fault_only_if_neighbours_do_not_share_it(turbines, alarms):
    table = rewritten(healthy(70, turbines), "power", "T01", day(55), lambda power: 0.87 * power)
    assert len(faults(table)) == alarms


def test_a_sudden_loss_is_found_and_does_not_become_normal():
    (alarm,) = faults(rewritten(summer(1), "power", "T01", day(60), lambda power: 0.75 * power))
    assert named([alarm]) == [("T01", "performance", "fault")]
    assert "2024-05-31" <= alarm.raised_at < "2024-06-07"
    assert alarm.cleared_at is None


@pytest.mark.parametrize(("types", "bounded"), [("ab", True), ("aa", False)])
def test_a_turbine_alone_in_its_type_follows_itself_up_to_a_bound(types, bounded):
    own, setup = np.tile(np.linspace(0, 10, 3000, dtype=np.float32), (2, 1)), setup_for(healthy(20, 1))
    turbines, indicator = (Turbine("A", types[0]), Turbine("B", types[1])), Indicator("oil", own, own, own, "°C")

    def share(first, stop, state):
        return farm_share(own[:, first:stop], indicator, turbines, True, setup, state)

    whole, state = share(0, 3000, {}), {}
    assert np.hstack([share(first, first + 100, state) for first in range(0, 3000, 100)]) == pytest.approx(
        whole, abs=1e-4
    )
    assert whole[0, -1] == pytest.approx(6 if bounded else 10, abs=0.1)


def test_the_status_says_what_is_missing(tmp_path):
    config = tmp_path / "site.yaml"
    config.write_text("data_dir: data\nturbines: {T01: {type: a}, T02: {type: a}, T03: {type: b}}\n")
    rows = write_history(tmp_path / "rows.csv", healthy(2, 3, signals=("power", "wind_speed")))
    assert CliRunner().invoke(import_.command, ["--config", str(config), str(rows)]).exit_code == 0
    found = json.loads(CliRunner().invoke(status.command, ["--config", str(config), "--json"]).stdout)["missing"]
    assert [(one["what"], len(one["turbines"])) for one in found] == [("neighbours", 1), ("ambient_temp", 3)]
    assert "T03: no other turbine" in CliRunner().invoke(status.command, ["--config", str(config)]).stdout
