"""The product as a user gets it: installed outside the checkout."""

import json
import subprocess
import sys

import pytest

from tests.support.programs import PROJECT, uv


@pytest.mark.install
def test_the_demo_runs_from_a_wheel(tmp_path):
    uv("build", "--wheel", "-o", tmp_path, PROJECT)
    uv("venv", "--python", sys.executable, tmp_path / "env")
    uv("pip", "install", "--python", tmp_path / "env", *tmp_path.glob("*.whl"))
    demo = [tmp_path / "env/bin/windwarden", "demo", "--exit", "--json"]
    printed = subprocess.run(demo, cwd=tmp_path, capture_output=True, check=True).stdout
    events = [json.loads(line) for line in printed.splitlines()]
    assert [event["seq"] for event in events] == list(range(1, len(events) + 1))
    assert any(event["alarm"]["kind"] == "fault" for event in events)
