"""Runs a kept site, with this release or an earlier one."""

import hashlib
import json
import subprocess
from contextlib import contextmanager
from urllib.request import urlopen

from tests.support.programs import background, free_port, listening, wait_for


class KeptSite:
    def __init__(self, folder, program):
        self.folder, self.program, self.port = folder, program, free_port()
        (folder / "windwarden.yaml").write_text(f"site: kept\nweb: {{port: {self.port}}}\n")

    def command(self, *arguments):
        return subprocess.check_output([*self.program, *arguments], cwd=self.folder)

    def api(self, path):
        with urlopen(f"http://127.0.0.1:{self.port}/api/{path}") as response:
            return json.load(response)

    def shown(self):
        printed = {name: json.loads(self.command(name, "--json")) for name in ("alarms", "events", "models")}
        return printed | {"rows": hashlib.sha256(self.command("export")).hexdigest()}

    @contextmanager
    def running(self):
        with background(*self.program, "run", cwd=self.folder):
            wait_for(lambda: listening(self.port))
            yield

    def score(self, path):
        last_row = json.loads(self.command("import", path, "--json"))["last_row"]
        wait_for(lambda: self.api("status")["scored_until"] == last_row, "the scoring", 120)

    def plotted(self):
        """By active alarm, the observed line of its plot."""
        charts = {one["id"]: self.api(f"alarms/{one['id']}")["charts"] for one in self.api("alarms")}
        return {
            alarm: [line for chart in own for line in chart["lines"] if line["label"] == "observed"]
            for alarm, own in charts.items()
        }
