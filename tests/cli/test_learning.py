import json

import pytest
from click.testing import CliRunner

from tests.support.farms import day, healthy, write_history
from windwarden.cli.main import program
from windwarden.sdk.errors import InputError
from windwarden.sdk.times import format_time
from windwarden_sim.faults import Fault, plant


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    others = "nset: false, fuzzy_ali: false, regression_chart: false, power_curve: false"
    (tmp_path / "windwarden.yaml").write_text(f"detectors: {{{others}}}\n")
    return tmp_path


def run(*arguments):
    return json.loads(CliRunner().invoke(program, [*map(str, arguments), "--json"], catch_exceptions=False).stdout)


def test_a_new_site_says_how_far_it_is(folder):
    run("import", write_history(folder / "farm.csv", healthy(12, 2)))
    learning = run("status")["learning"]
    assert (learning["state"], learning["days_stored"], learning["days_needed"]) == ("learning", 12, 60)
    assert "12 of the 60 days" in learning["summary"]


def test_a_rollback_brings_back_earlier_models_as_a_new_version(folder):
    run("import", write_history(folder / "farm.csv", healthy(55, 2)))
    run("train", "--until", format_time(day(40)))
    first = run("models")
    run("train")
    assert run("models") != first
    assert [entry["version"] for entry in run("models", "--rollback", 1)] == [1, 2, 3]
    assert [(m["signal"], m["learnt_until"], m["limit"]) for m in run("models")] == [
        (m["signal"], m["learnt_until"], m["limit"]) for m in first
    ]
    assert run("status")["learning"]["state"] == "watching"
    with pytest.raises(InputError, match="no version 9"):
        run("models", "--rollback", 9)


def test_a_backtest_is_scored_against_failures_and_told_of_repairs(folder):
    table = plant(healthy(55, 2), Fault("bearing_heat", "T02", day(43), 20, end=day(50)))
    log = folder / "log.csv"
    log.write_text(f"time,turbine,component\n{format_time(day(50))},T02,generator\n")
    history = write_history(folder / "farm.csv", table)
    result = run("backtest", history, "--learn-until", format_time(day(40)), "--failures", log, "--repairs", log)
    assert [alarm["cleared_at"] for alarm in result["alarms"]] == [format_time(day(50))]
    for scores in (result["scores"], result["scores"]["by_detector"]["fleet_reference"]):
        assert (scores["failures"], scores["warned"], scores["false_alarms"]) == (1, 1, 0)
    alone = result["scores"]["by_detector"]["fleet_reference"]
    assert alone["time_in_alarm"] == result["scores"]["time_in_alarm"]
