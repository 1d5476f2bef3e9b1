import re

import pytest

from tests.faults.replay import EVENTS, LONG, Replay, in_order
from tests.support.mqtt import Link, subscribed
from tests.support.programs import wait_for


def holdings(process):
    """Resident megabytes, open files and threads."""
    status = dict(re.findall(r"(\w+):\s+(\d+)", (process / "status").read_text()))
    return round(int(status["VmRSS"]) / 1024, 1), len(list((process / "fd").iterdir())), int(status["Threads"])


@pytest.mark.skipif(not LONG, reason="set WINDWARDEN_LONG_FAULTS=1 for the long form")
@pytest.mark.timeout(3600)
def test_a_year_leaves_memory_files_and_threads_flat(tmp_path, mosquitto):
    with Link(mosquitto.port) as link, subscribed(mosquitto.port, EVENTS) as messages:
        replay, months = Replay(tmp_path, 365, {"port": link.port}, {"type": "tape", "live": True}), []
        cuts = []
        link.on_event = lambda: not (cuts and cuts.pop())
        with replay.daemon() as daemon:
            for _ in range(12):
                cuts.append(True)  # each connection has a thread and sockets of its own
                for _ in range(6):
                    replay.play(5.125)
                    replay.wait_until_judged()
                wait_for(lambda: not replay.outbox)
                processes = sorted(replay.processes(), key=lambda process: process.name != str(daemon.pid))
                months.append(list(map(holdings, processes)))
            replay.finish()
        print(*months, sep="\n")
        print(replay.verify(messages), "events")
    assert in_order(messages)
    early, late = ([month[0] for month in part] for part in (months[2:5], months[9:]))
    for index, slack in enumerate((3, 0, 0)):
        assert min(held[index] for held in late) <= max(held[index] for held in early) + slack
    # The worker learns from all that is stored, up to a year, so only its files and threads stay level.
    workers = [month[1] for month in months if month[1:]]
    assert workers[-1][1] <= workers[0][1]
    assert workers[-1][2] <= workers[0][2]
