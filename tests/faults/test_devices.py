import csv
import io
import random
import socketserver
import struct
import threading
import time
from collections import Counter
from contextlib import suppress

import pytest

from tests.faults.replay import EVENTS, HISTORY_DAYS, LONG, Replay, in_order
from tests.support.farms import FEW_SIGNALS, day
from tests.support.mqtt import subscribed
from tests.support.programs import windwarden
from windwarden.sdk.times import parse_time

DAYS = 15 if LONG else 2
MISDEEDS = ("garbage", "half", "late", "half and gone", "garbage in a frame")
TIMEOUT_SECONDS = 0.3


class Park(socketserver.ThreadingTCPServer):
    """Three Modbus units that move on a row when each has given it properly, and now and then do not."""

    daemon_threads = True

    def __init__(self):
        super().__init__(("127.0.0.1", 0), None)
        self.row, self.given, self.requests, self.done = 3 * 144 * HISTORY_DAYS, set(), 0, Counter()
        self.chance, self.table = random.Random(1), None

    def finish_request(self, link, _):
        with suppress(OSError, struct.error):
            while True:
                self.answer(link, *struct.unpack(">H4xBBHH", link.recv(12)))

    def answer(self, link, transaction, unit, function, address, count):
        row = self.row + unit - 1
        words = struct.pack(">I7f", self.table.time[row], *(self.table.signals[name][row] for name in FEW_SIGNALS))
        body = bytes([unit, function, 2 * count]) + words[2 * address : 2 * (address + count)]
        reply = struct.pack(">HHH", transaction, 0, len(body)) + body
        self.requests += 1
        if self.requests % 80:
            link.sendall(reply)
            self.given.add(unit)
            if len(self.given) == 3 and self.row + 3 < len(self.table):
                self.row, self.given = self.row + 3, set()
            return
        misdeed = MISDEEDS[self.done.total() % len(MISDEEDS)]
        self.done[misdeed] += 1
        if misdeed == "garbage":
            link.sendall(self.chance.randbytes(self.chance.randrange(1, 300)))
        elif misdeed == "garbage in a frame":
            link.sendall(reply[:7] + self.chance.randbytes(len(body) - 1))
        elif misdeed == "late":
            time.sleep(1.5 * TIMEOUT_SECONDS)
            link.sendall(reply)
        else:
            link.sendall(reply[: len(reply) // 2])
            if misdeed == "half and gone":
                raise ConnectionAbortedError


@pytest.mark.timeout(1800)
def test_garbage_half_replies_and_late_ones_store_no_wrong_value(tmp_path, mosquitto):
    with Park() as park, subscribed(mosquitto.port, EVENTS) as messages:
        source = {
            "type": "modbus",
            "host": "127.0.0.1",
            "port": park.server_address[1],
            "poll": "10ms",
            "timeout": f"{TIMEOUT_SECONDS}s",
            "units": {"T01": 1, "T02": 2, "T03": 3},
            "time": {"address": 0, "type": "uint32"},
            "registers": {name: {"address": 2 + 2 * i, "type": "float32"} for i, name in enumerate(FEW_SIGNALS)},
        }
        replay = Replay(tmp_path, DAYS, {"port": mosquitto.port}, source)
        table = park.table = replay.table
        threading.Thread(target=park.serve_forever, args=[0.05], daemon=True).start()
        with replay.daemon():
            replay.finish()
        park.shutdown()
        # A proper reply may be thrown out with the rubbish before it, so a few rows may be missing.
        events = replay.verify(messages, like_a_backtest=False)
    assert in_order(messages)
    assert set(park.done) == set(MISDEEDS)
    rows = list(csv.DictReader(io.StringIO(windwarden("export", cwd=tmp_path).stdout)))
    live = [row for row in rows if parse_time(row["time"]) >= day(HISTORY_DAYS)]
    assert len(live) >= 0.97 * 3 * 144 * DAYS
    for row in live:
        at = 3 * (parse_time(row["time"]) - day(0)) // 600 + table.turbines.index(row["turbine"])
        for name in FEW_SIGNALS:
            assert float(row[name]) == pytest.approx(table.signals[name][at], rel=1e-5, abs=1e-4), (row, name)
    print(f"{dict(park.done)}: {len(live)} of {3 * 144 * DAYS} rows, {events} events")
