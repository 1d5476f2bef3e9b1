"""What a release stored opens whole, and its models and state go on judging."""

import json
import lzma
from pathlib import Path

import pytest

from tests.support.programs import WINDWARDEN, background, wait_for, windwarden, windwarden_json

RELEASES = Path(__file__).with_name("releases")


def holds(now, then):
    """Fields may have been added since."""
    if isinstance(then, dict):
        return all(key in now and holds(now[key], value) for key, value in then.items())
    return len(now) == len(then) and all(map(holds, now, then)) if isinstance(then, list) else now == then


@pytest.mark.parametrize("name", ["format-1"])
def test_a_site_of_an_earlier_release(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    kept = {path.stem: lzma.decompress(path.read_bytes()) for path in (RELEASES / name).glob("*.xz")}
    Path("data").mkdir()
    Path("data/windwarden.db").write_bytes(kept["windwarden.db"])
    Path("later.csv").write_bytes(kept["later.csv"])
    Path("windwarden.yaml").write_text("site: kept\n")
    shown = json.loads(kept["shown.json"])

    assert windwarden("export").stdout == shown.pop("export")
    for command, printed in shown.items():
        assert holds(windwarden_json(command), printed), command

    last_row = windwarden_json("import", "later.csv")["last_row"]
    with background(*WINDWARDEN, "run"):
        wait_for(lambda: windwarden_json("status")["scored_until"] == last_row)
        status = windwarden_json("status")
    assert (status["scoring"]["set_aside"], status["learning"]["version"]) == ({}, 1)
    (alarm,) = windwarden_json("alarms", "--all")
    assert (alarm["id"], alarm["state"], alarm["acknowledged"]) == (shown["alarms"][0]["id"], "cleared", True)
