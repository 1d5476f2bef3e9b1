"""EDP's summer over Modbus and through Mosquitto, against its backtest: `python -m tests.benchmarks.live DATA`."""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.benchmarks.farms import EDP, rows_of
from tests.benchmarks.speed.farm import configure, noted, write
from tests.faults.replay import heard
from tests.support.mqtt import subscribed
from tests.support.programs import WINDWARDEN, Mosquitto, background, free_port, wait_for, windwarden, windwarden_json
from windwarden.sdk.times import parse_time

FIRST, END = "2016-06-01", "2016-10-01"


def told(alarms):
    names = "id", "raised_at", "turbine", "component", "kind", "severity", "cleared_at"
    return sorted(tuple(str(alarm[name]) for name in names) for alarm in alarms)


def compare(data, folder):
    table = rows_of(data, EDP)
    table = table.take(table.time < parse_time(END))
    write(table, folder / "all.csv")
    write(table.take(table.time < parse_time(FIRST)), folder / "past.csv")
    with Mosquitto(folder) as broker, subscribed(broker.port, "windwarden/bench/events/#") as messages:
        path = configure(folder, table, free_port(), broker.port, clock=True) / "windwarden.yaml"
        config = json.loads(path.read_text())
        config["sources"][0]["poll"] = "10ms"
        path.write_text(json.dumps(config))
        windwarden("import", "past.csv", cwd=folder)
        windwarden("train", "--until", FIRST, cwd=folder)
        replay = *WINDWARDEN, "simulate", "all.csv", "--from", FIRST, "--speed", "max"
        with background(*replay, cwd=folder), background(*WINDWARDEN, "run", cwd=folder):
            wait_for(lambda: noted(folder, "scored_until") == int(table.time.max()), "the last row", seconds=3600)
            events = windwarden_json("events", cwd=folder)
            wait_for(lambda: len(heard(messages)) >= len(events), "the subscriber")
    live = told({event["alarm"]["id"]: event["alarm"] for event in heard(messages).values()}.values())
    options = "--learn-until", FIRST, "-c", "windwarden.yaml"
    expected = told(windwarden_json("backtest", "all.csv", *options, cwd=folder)["alarms"])
    for alarm in sorted({*live, *expected}, key=lambda alarm: alarm[1]):
        print(*alarm, "" if alarm in live else "ONLY IN THE BACKTEST", "" if alarm in expected else "ONLY LIVE")
    return live == expected


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        sys.exit(not compare(Path(sys.argv[1]), Path(scratch)))
