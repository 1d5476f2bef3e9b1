"""`windwarden watch` as a process, and what it has printed and stored."""

import json
import sqlite3
import subprocess
import threading
from contextlib import closing, contextmanager

from tests.support.programs import WINDWARDEN, background, wait_for


@contextmanager
def watching(folder, *options):
    """Gives the process and its JSON lines, once it has subscribed."""
    command, lines = [*WINDWARDEN, "watch", "--json", "--db", folder / "watch.db", *options], []

    def read():
        for line in process.stdout:
            lines.append(json.loads(line))

    with background(*command, stdout=subprocess.PIPE, cwd=folder) as process:
        reader = threading.Thread(target=read)
        reader.start()
        try:
            wait_for(lambda: notices(lines, "connected"), "watch to connect")
            yield process, lines
        finally:
            process.terminate()
            reader.join(15)


def notices(lines, kind):
    return [line for line in list(lines) if line.get("notice") == kind]


def events(lines):
    return [line for line in list(lines) if "seq" in line]


def stored_events(folder):
    with closing(sqlite3.connect(folder / "watch.db")) as db:
        return [json.loads(text) for (text,) in db.execute("SELECT payload FROM events ORDER BY site, stream, seq")]
