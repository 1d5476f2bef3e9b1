"""A farm whose values freeze gets one alarm from the real daemon, however its rows come."""

import pytest

from tests.support.farms import day
from tests.support.programs import WINDWARDEN, background, wait_for
from tests.support.sites import configure
from windwarden.sdk.times import HOUR, format_time
from windwarden.store.database import Store

PLUGIN = f"""
import asyncio
from windwarden.sdk import *

class Freezes(Source):
    name, turbines = "freezes", ("T01", "T02")

    async def run(self, feed):
        for n in range(10**6):
            for turbine in self.turbines:
                feed.reading(turbine, dict(power=800 + min(n, 12), wind_speed=8 + min(n, 12) / 10), {day(0)} + 600 * n)
            await asyncio.sleep(0.08)

@hookimpl
def windwarden_sources():
    return [Freezes]
"""
FOLDER = {"type": "folder", "path": "drop", "poll": "50ms", "settle": "0s", "wait": "100ms"}


@pytest.mark.parametrize(("source", "component"), [({"type": "freezes"}, "link"), (FOLDER, "monitoring")])
def test_a_frozen_farm_has_one_alarm(tmp_path, source, component):
    for folder in ("plugins", "drop"):
        (tmp_path / folder).mkdir()
    (tmp_path / "plugins/freezes.py").write_text(PLUGIN)
    rows = (
        f"{format_time(day(0) + 600 * n)},{turbine},{800 + min(n, 12)},{8 + min(n, 12) / 10}\n"
        for n in range(19 * 6)
        for turbine in ("T01", "T02")
    )
    (tmp_path / "drop/rows.csv").write_text("time,turbine,power,wind_speed\n" + "".join(rows))
    configure(tmp_path, plugins_dir="plugins", sources=[source])
    with Store.open(tmp_path / "data", 600) as store, background(*WINDWARDEN, "run", cwd=tmp_path):
        wait_for(lambda: store.meta.get("watermark", 0) >= day(0) + 18 * HOUR and store.alarms.all(), "the alarm")
        (alarm,) = store.alarms.all()
    assert (alarm.turbine, alarm.component, alarm.kind, alarm.state) == ("_site", component, "link", "active")
    assert "frozen" in alarm.summary
