"""Real programs for tests: windwarden itself, and Mosquitto."""

import json
import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest

from tests.support.contract import Auditor, check_payloads
from windwarden_sim.demo.ports import free_ports

PROJECT = Path(__file__).parents[2]
WINDWARDEN = [sys.executable, "-m", "windwarden"]


def program(name):
    """The path of a system program. Without it a test skips, or fails where all must be installed."""
    path = shutil.which(name, path=os.environ["PATH"] + os.pathsep + "/usr/sbin")
    if path is None:
        (pytest.fail if os.environ.get("WINDWARDEN_REQUIRE_PROGRAMS") else pytest.skip)(f"{name} is not installed")
    return path


def uv(*arguments):
    subprocess.run([sys.executable, "-m", "uv", "-q", *map(str, arguments)], check=True)


def free_port():
    return next(free_ports())


def wait_for(condition, what="the condition", seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)
    return result


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def windwarden(*arguments, status=0, **options):
    done = subprocess.run([*WINDWARDEN, *map(str, arguments)], capture_output=True, text=True, **options)
    assert done.returncode == status, done.stderr
    assert "Traceback" not in done.stderr
    return done


def windwarden_json(*arguments, **options):
    return json.loads(windwarden(*arguments, "--json", **options).stdout)


@contextmanager
def background(*command, **options):
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(15)
            except subprocess.TimeoutExpired:
                process.kill()


class Mosquitto:
    """A broker on a free loopback port; `stop` kills it and `start` brings it back there."""

    def __init__(self, folder, settings="allow_anonymous true", audited=True):
        self.audited = audited and "allow_anonymous true" in settings and "certfile" not in settings
        self.heard = []
        self.port = free_port()
        self.config = folder / f"mosquitto-{self.port}.conf"
        user = "user root\n" if os.geteuid() == 0 else ""
        self.config.write_text(f"{user}listener {self.port} 127.0.0.1\n{settings}\n")

    def start(self):
        self.process = subprocess.Popen([program("mosquitto"), "-c", self.config], stderr=subprocess.DEVNULL)
        wait_for(lambda: listening(self.port), "Mosquitto")
        if self.audited:
            Auditor(self.port, self.heard)

    def stop(self):
        self.process.kill()
        self.process.wait()

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self.stop()
        check_payloads(self.heard)
