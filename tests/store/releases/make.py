"""Stores a small site as a release does: `python -m tests.store.releases.make NAME [PYTHON]`.

PYTHON is an interpreter that has that release; by default this one. Run it for each release that changes the format.
Format 1 was stored by commit 448c83c, and format 2 by 1771b3f.
"""

import json
import lzma
import sys
import tempfile
from pathlib import Path

from tests.support.farms import day, healthy, write_history
from tests.support.kept_site import KeptSite
from windwarden.sdk.times import format_time
from windwarden_sim.faults import Fault, plant

SIGNALS = ("wind_speed", "power", "ambient_temp", "gearbox_oil_temp", "generator_bearing_temp")
LEARNT, ANSWERED, KEPT, END = 24, 31, 34, 48
FAULTS = (
    Fault("bearing_heat", "T01", day(26), 20, end=day(38)),  # acknowledged
    Fault("bearing_heat", "T02", day(26), 20, signal="gearbox_oil_temp"),  # shelved
    Fault("bearing_heat", "T03", day(26), 20, end=day(ANSWERED - 0.5)),  # repaired
    Fault("sensor_step", "T03", day(26), 15, signal="gearbox_oil_temp"),  # accepted
    Fault("bearing_heat", "T03", day(42), 20, signal="gearbox_oil_temp"),
    Fault("sensor_step", "T04", day(27), 15, signal="generator_bearing_temp"),
    Fault("derating", "T04", day(25), 0.25),
    Fault("new_anemometer", "T05", day(LEARNT), 0.12),
    Fault("dead_sensor", "T05", day(32), end=day(37)),
)

target, table = Path(__file__).with_name(sys.argv[1]), healthy(END, 5, signals=SIGNALS)
target.mkdir()
for fault in FAULTS:
    table = plant(table, fault)
with tempfile.TemporaryDirectory() as name:
    site = KeptSite(folder := Path(name), [*(sys.argv[2:] or [sys.executable]), "-m", "windwarden"])

    def rows(start, end):
        return write_history(folder / f"{end}.csv", table.take((table.time >= day(start)) & (table.time < day(end))))

    site.command("import", rows(0, LEARNT))
    site.command("train", "--until", format_time(day(LEARNT)))
    with site.running():
        site.score(rows(LEARNT, ANSWERED))
        site.command("ack", "T01", "generator", "--by", "control room", "--note", "seen")
        site.command("shelve", "T02", "gearbox", "--by", "control room", "--for", "365d")
        site.command("repaired", "T03", "generator", "--by", "crew", "--note", "new bearing")
        site.command("repaired", "T03", "gearbox", "--by", "crew", "--note", "new sensor")
        site.score(rows(ANSWERED, KEPT))
        plotted = site.plotted()
    kept = {"shown": site.shown(), "plotted": plotted}
    files = {"windwarden.db": (folder / "data/windwarden.db").read_bytes(), "later.csv": rows(KEPT, END).read_bytes()}
    with site.running():
        site.score(rows(KEPT, END))
        kept["went_on"] = site.api("events")[len(kept["shown"]["events"]) :]
    for file, content in (files | {"kept.json": json.dumps(kept).encode()}).items():
        (target / f"{file}.xz").write_bytes(lzma.compress(content))
