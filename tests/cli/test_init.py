import json
from pathlib import Path

import pytest
from click.testing import CliRunner

from tests.support.history import utc
from windwarden.cli.main import program
from windwarden.config.site import load_site
from windwarden.sdk import InputError

CONFIG = Path("windwarden.yaml")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    return CliRunner().invoke(program, arguments, catch_exceptions=False).stdout


def test_the_config_imports_the_files_it_came_from_and_its_own_export():
    rows = [
        f"{1 + i // 24:02}/02/2024;{i % 24}:00;{name};{'25,5' if i == 9 else '2,05'};7;1\n"
        for i in range(24 * 12)
        for name in ("01", "no: #2")
    ]
    header = "Date;Time;WTG;Active power [MW];Wind speed (m/s);Power max\n"
    Path("a.csv").write_text(
        header + "".join(rows + [row.replace("/02/", "/03/").replace("25,5", "0") for row in rows])
    )
    shown = run("init", "a.csv", "--date-order", "day_first", "--timezone", "Europe/Paris")
    assert "Active power [MW]  [guessed, converted from MW]" in shown
    config = load_site(CONFIG).config
    # One absurd value does not become the rated power.
    assert {name: turbine.rated_power for name, turbine in config.turbines.items()} == {"01": 2050, "no: #2": 2050}
    assert (config.interval, config.history.columns["power"]) == (3600, "Active power [MW]")
    imported = json.loads(run("import", "a.csv", "--json"))
    assert (imported["new_rows"], imported["first_row"]) == (1152, "2024-01-31T23:00:00Z")
    assert imported["ignored_columns"] == ["Power max"]
    Path("b.csv").write_text(exported := run("export"))
    assert json.loads(run("import", "b.csv", "--json"))["new_rows"] == 0
    assert run("export") == exported


def test_a_config_is_replaced_only_by_force_and_its_examples_load():
    CONFIG.write_text("site: mine\n")
    with pytest.raises(InputError, match="--force"):
        run("init")
    assert CONFIG.read_text() == "site: mine\n"
    assert json.loads(run("init", "--force", "--json"))["config"] == "windwarden.yaml"
    assert not load_site(CONFIG).sources
    CONFIG.write_text("\n".join(line.removeprefix("# ") for line in CONFIG.read_text().splitlines()[1:]))
    site = load_site(CONFIG)
    assert (len(site.sources), site.config.mqtt.port) == (1, 1883)


def test_a_tag_list_is_named_relative_to_the_config():
    Path("tags.csv").write_text("signal,address\npower,0\n")
    run("init", "--tags", "tags.csv", "-c", "site/a.yaml")
    assert '\n    registers: "../tags.csv"' in Path("site/a.yaml").read_text()


def test_exclude_takes_a_list_of_stops_in_a_file():
    CONFIG.write_text("timezone: Europe/Paris\nturbines: [A]\nexclude: stops.csv\n")
    Path("stops.csv").write_text("Start;End;Turbine\n13.01.2020 01:00;14.01.2020;A\n2020-02-01;2020-02-02;\n")
    first, second = load_site(CONFIG).config.exclude
    assert (first.start, first.turbines, second.turbines) == (utc("2020-01-13T00:00"), ["A"], [])
    Path("stops.csv").write_text("start,end,turbine\n2020-02-01,2020-02-02,B\n")
    with pytest.raises(InputError, match=r"stops\.csv:2: turbine 'B' is not listed"):
        load_site(CONFIG)
