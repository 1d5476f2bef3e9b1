"""The real daemon judges 100 turbines with all five detectors, given a row at a time, so that each pass starts cold."""

import shutil
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass

import psutil

from tests.benchmarks.speed.farm import TURBINES, configure, farm_rows, trained_site
from tests.support.programs import WINDWARDEN, Mosquitto, background, free_port, wait_for
from windwarden.sdk.times import format_time
from windwarden.store.database import Store

WARM_UP = 2
PASSES = 6
"""An hour, at whose end the decisions are made."""


@dataclass
class Pass:
    cpu_seconds: float = 0
    peak_mb: float = 0
    shared_once_mb: float = 0
    after_mb: float = 0
    written_mb: float = 0


def next_pass(daemon):
    """From the start of a worker to its end."""
    seen, before = Pass(), daemon.cpu_times()
    written = daemon.io_counters().write_bytes
    [worker] = wait_for(daemon.children, "a worker", 180)
    with suppress(psutil.NoSuchProcess):
        while True:
            both = daemon.memory_info().rss + worker.memory_info().rss
            if both / 1e6 > seen.peak_mb:
                seen.peak_mb = both / 1e6
                seen.shared_once_mb = (daemon.memory_info().rss + worker.memory_full_info().uss) / 1e6
            time.sleep(0.01)
    after = daemon.cpu_times()
    seen.cpu_seconds = after.children_user + after.children_system - before.children_user - before.children_system
    seen.after_mb = daemon.memory_info().rss / 1e6
    seen.written_mb = (daemon.io_counters().write_bytes - written) / 1e6
    return seen


def scoring(options, scratch):
    site, port = trained_site(options.site), free_port()
    shutil.copytree(site / "data", scratch / "data")
    quiet = {"cwd": scratch, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with Store.open(scratch / "data", 600) as store:
        first, passes = store.rows.span()[1] + 600, []
    with Mosquitto(scratch, audited=False) as broker:
        configure(scratch, farm_rows(TURBINES, 1), port, broker.port, clock=True, worker={"time_limit": "10m"})
        with background(*WINDWARDEN, "run", **quiet) as process:
            for start in range(first, first + 600 * (WARM_UP + PASSES), 600):
                row = "--from", format_time(start), "--until", format_time(start + 600)
                with background(*WINDWARDEN, "simulate", (site / "later.csv").resolve(), *row, **quiet):
                    passes.append(next_pass(psutil.Process(process.pid)))
    del passes[:WARM_UP]
    yield from (", ".join(f"{name} {value:.2f}" for name, value in vars(one).items()) for one in passes)
    mean = sum(one.cpu_seconds for one in passes) / PASSES
    yield f"a pass takes {mean:.2f} s of CPU, {mean / 600:.2%} of the interval"
    yield f"passes write {sum(one.written_mb for one in passes) * 144 / PASSES:.0f} MB a day"
