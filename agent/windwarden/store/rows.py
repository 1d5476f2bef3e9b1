"""Interval rows. A row is one blob of float32, with a slot for each signal in the order of first sight.

A new signal therefore needs no change of schema, and older, shorter blobs simply lack it. A `status_code` is text, and
has a table of its own.
"""

import logging
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace

import numpy as np

from windwarden.sdk.status import status_number
from windwarden.sdk.table import Array, Table
from windwarden.sdk.times import DAY, format_time
from windwarden.store.connection import Connection, selection
from windwarden.store.meta import Meta
from windwarden.store.state import REACH_SECONDS

SPREAD = ("min", "max", "deviation", "count")
SPREAD_KEPT_SECONDS = 31 * DAY

_FLOAT = np.dtype("<f4")
_NAN_BYTE = b"\xff"  # four of them are a NaN
_CHUNK_ROWS = 10_000
_STATEMENT_ROWS = 200
"""Inserting many at once halves the time of an import."""

log = logging.getLogger(__name__)


class RowStore:
    def __init__(self, db: Connection) -> None:
        self._db, self._meta = db, Meta(db)
        db.create_function("merged", 2, _merged, deterministic=True)

    def write(self, table: Table, spread: Mapping[str, Array] | None = None, *, overwrite: bool = True) -> None:
        """Merge by turbine and time: new values win unless `overwrite` is off; missing ones leave what is stored.

        `spread` gives for each signal an array of rows by SPREAD.
        """
        signals = {name: values for name, values in table.signals.items() if not np.isnan(values).all()}
        if table.status_code is not None:  # a row may hold nothing but a word
            signals["status"] = table.signals.get("status", np.full(len(table), np.nan, _FLOAT))
        if not signals:
            return
        with self._db.atomic():
            self._note_too_late(table, signals)
            before = self._db.total_changes
            self._merge_codes(table, overwrite)
            self._merge("means", table, {name: values[:, None] for name, values in signals.items()}, overwrite)
            if self._db.total_changes > before:
                self._note_change(table.time)
            if spread:
                self._merge("spreads", table, {name: spread[name] for name in signals}, overwrite)
                self._db.execute("DELETE FROM spreads WHERE time < ?", [int(table.time.max()) - SPREAD_KEPT_SECONDS])

    def read(self, start: int, end: int, turbines: Collection[str] | None = None) -> Table:
        """Rows with start <= time < end, by time and then name. Names every stored turbine and signal."""
        with self._db.atomic():
            return self._with_codes(self._read("means", start, end, 1, 0, turbines), start, end, turbines)

    def sample(self, start: int, end: int, turbines: Collection[str], every: int | None) -> Table:
        """Like `read`, with only the times that are multiples of `every`, and no `status_code`."""
        return self._read("means", start, end, 1, 0, turbines, every)

    def has_codes(self) -> bool:
        return self._db.execute("SELECT 1 FROM status_codes LIMIT 1").fetchone() is not None

    def read_spread(self, start: int, end: int, statistic: str) -> Table:
        """Like `read`, for one of SPREAD. Only polled rows of the last month have it."""
        return self._read("spreads", start, end, len(SPREAD), SPREAD.index(statistic))

    def summaries(self, turbine: str, time: int) -> dict[str, list[float]]:
        """Of one polled row, each signal's mean followed by SPREAD."""
        query = """SELECT means.data, spreads.data FROM means JOIN spreads USING (time, turbine)
            WHERE time = ? AND turbine = (SELECT id FROM turbines WHERE name = ?)"""
        if (blobs := self._db.execute(query, [time, turbine]).fetchone()) is None:
            return {}
        means, spreads = np.frombuffer(blobs[0], _FLOAT), np.frombuffer(blobs[1], _FLOAT).reshape(-1, len(SPREAD))
        found = zip(self.signals(), means.tolist(), spreads.tolist(), strict=False)
        return {name: [mean, *spread] for name, mean, spread in found if spread[-1] > 0}

    def chunks(self, start: int, end: int) -> Iterator[Table]:
        """`read` in pieces of bounded size; always at least one."""
        query = "SELECT time FROM means WHERE time >= ? ORDER BY time LIMIT 1 OFFSET ?"
        while (row := self._db.execute(query, [start, _CHUNK_ROWS]).fetchone()) and row[0] + 1 < end:
            yield self.read(start, row[0] + 1)
            start = row[0] + 1
        yield self.read(start, end)

    def span(self) -> tuple[int, int] | None:
        """The times of the first and the last row."""
        query = "SELECT (SELECT min(time) FROM means), (SELECT max(time) FROM means)"
        first, last = self._db.execute(query).fetchone()
        return None if first is None else (first, last)

    def first_from(self, time: int) -> int | None:
        """The time of the first row at or after `time`."""
        query = "SELECT min(time) FROM means WHERE time >= ?"
        first: int | None = self._db.execute(query, [int(time)]).fetchone()[0]
        return first

    def delete_oldest(self, end: int, about: int) -> None:
        """About this many of the oldest rows, none from `end` on."""
        row = self._db.execute("SELECT time FROM means ORDER BY time LIMIT 1 OFFSET ?", [about]).fetchone()
        for table in ("means", "spreads", "status_codes"):
            self._db.execute(f"DELETE FROM {table} WHERE time < ?", [min(end, row[0] + 1) if row else end])

    def last_times(self, since: int) -> dict[str, int]:
        """Each turbine's newest row, if it has one from `since` on."""
        query = "SELECT name, max(time) FROM means JOIN turbines ON id = turbine WHERE time >= ? GROUP BY turbine"
        return dict(self._db.execute(query, [since]).fetchall())

    def count(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM means").fetchone()[0])

    def turbines(self) -> list[str]:
        return sorted(self._db.numbered("turbines"))

    def signals(self) -> list[str]:
        return list(self._db.numbered("signals"))

    def too_late(self) -> dict[str, str]:
        """The turbines whose newest rows came too late to be scored, each with a sentence that says so."""
        return {name: _too_late_text(last) for name, (last, _) in self._too_late().items()}

    def _too_late(self) -> dict[str, list[int]]:
        """By turbine, its newest row and how far scoring was when it came. If no more come, it is just silent."""
        now, noted = self._meta.get("scored_until") or 0, self._meta.get("too_late", {})
        return {name: times for name, times in noted.items() if 0 <= now - times[1] <= REACH_SECONDS}

    def _note_too_late(self, table: Table, signals: Mapping[str, Array]) -> None:
        """Rows before a turbine's newest are history to learn from, and need no word."""
        now, late = self._meta.get("scored_until"), self._too_late()
        if now is None or not (late or table.time.min() < now - REACH_SECONDS):
            return
        ids, filled = self._db.numbered("turbines"), np.any([~np.isnan(values) for values in signals.values()], axis=0)
        query = "SELECT 1 FROM means WHERE time >= ? AND turbine = ? ORDER BY time DESC LIMIT 1"
        for index in np.unique(table.turbine[filled]).tolist():
            name, times = table.turbines[index], table.time[filled & (table.turbine == index)]
            old = times[times < now - REACH_SECONDS].tolist()
            if old and not (name in ids and self._db.execute(query, [max(old), ids[name]]).fetchone()):
                if name not in late:
                    log.warning("%s: %s", name, _too_late_text(max(old)))
                late[name] = [max(old), now]
            if len(old) < len(times):
                late.pop(name, None)
        self._meta.set("too_late", late)

    def _note_change(self, times: Array) -> None:
        """So that rows which come late are scored."""
        if (recent := times[times >= (self._meta.get("scored_until") or 0) - REACH_SECONDS]).size:
            first = int(recent.min())
            self._meta.set("changed_from", min(first, self._meta.get("changed_from") or first))

    def _merge_codes(self, table: Table, overwrite: bool) -> None:
        """A row's status is its number or its code, whichever came last."""
        coded = np.zeros(len(table), bool) if table.status_code is None else table.status_code != ""

        def keys(rows: Array) -> list[tuple[int, int]]:
            names = [table.turbines[index] for index in table.turbine[rows].tolist()]
            ids = self._db.numbered("turbines", dict.fromkeys(names))
            return [(time, ids[name]) for time, name in zip(table.time[rows].tolist(), names, strict=True)]

        if table.status_code is not None and coded.any():
            action = "UPDATE SET code = excluded.code WHERE code != excluded.code" if overwrite else "NOTHING"
            self._db.executemany(
                f"INSERT INTO status_codes VALUES (?, ?, ?) ON CONFLICT (time, turbine) DO {action}",
                [(*key, code) for key, code in zip(keys(coded), table.status_code[coded].tolist(), strict=True)],
            )
        if overwrite and "status" in table.signals and self.has_codes():
            plain = ~coded & ~np.isnan(table.signals["status"])
            self._db.executemany("DELETE FROM status_codes WHERE time = ? AND turbine = ?", keys(plain))

    def _with_codes(self, table: Table, start: int, end: int, only: Collection[str] | None) -> Table:
        if not len(table) or not self.has_codes():
            return table
        ids, width = self._db.numbered("turbines"), len(table.turbines)
        wanted = None if only is None else [ids[name] for name in only if name in ids]
        index = np.argsort([ids[name] for name in table.turbines])
        keys, codes, known = table.time * width + table.turbine, np.full(len(table), "", object), dict[str, str]()
        cursor = self._db.execute(f"SELECT time, turbine, code {selection('status_codes', start, end, wanted)}")
        while rows := cursor.fetchmany(_CHUNK_ROWS):
            time, turbine, texts = zip(*rows, strict=True)
            key = np.array(time) * width + index[list(turbine)]
            place = np.searchsorted(keys, key).clip(max=len(keys) - 1)
            found, numbers = keys[place] == key, {text: status_number(text) for text in set(texts)}
            codes[place[found]] = np.array([known.setdefault(text, text) for text in texts], object)[found]
            table.signals["status"][place[found]] = np.array([numbers[text] for text in texts])[found]
        return replace(table, status_code=codes) if known else table

    def _merge(self, target: str, table: Table, signals: Mapping[str, Array], overwrite: bool) -> None:
        slots = self._db.numbered("signals", signals)
        depth = next(iter(signals.values())).shape[1]
        data = np.full((len(table), max(slots[name] for name in signals) + 1, depth), np.nan, _FLOAT)
        for name, values in signals.items():
            data[:, slots[name]] = values
        kept = np.flatnonzero(
            ~np.isnan(data).all(axis=(1, 2)) | (table.status_code is not None and table.status_code != "")
        )
        turbine = table.turbine[kept]
        ids = self._db.numbered("turbines", [table.turbines[index] for index in dict.fromkeys(turbine.tolist())])
        cells: list[int | bytes] = [0] * (3 * len(kept))
        cells[0::3] = table.time[kept].tolist()
        cells[1::3] = np.array([ids.get(name, -1) for name in table.turbines])[turbine].tolist()
        cells[2::3] = data[kept].ravel().view(f"V{data[0].nbytes}").tolist()
        loser_then_winner = "data, excluded.data" if overwrite else "excluded.data, data"
        whole = len(cells) - len(cells) % (3 * _STATEMENT_ROWS)
        # Only two shapes of statement, since SQLite keeps each one compiled.
        for rows, part in ((_STATEMENT_ROWS, cells[:whole]), (1, cells[whole:])):
            if part:
                self._db.executemany(
                    f"INSERT INTO {target} VALUES {', '.join(['(?, ?, ?)'] * rows)} ON CONFLICT (time, turbine) "
                    f"DO UPDATE SET data = merged({loser_then_winner}) WHERE data != excluded.data",
                    (part[at : at + 3 * rows] for at in range(0, len(part), 3 * rows)),
                )

    def _read(
        self,
        source: str,
        start: int,
        end: int,
        depth: int,
        offset: int,
        only: Collection[str] | None = None,
        every: int | None = None,
    ) -> Table:
        with self._db.atomic():  # one snapshot, whatever another process commits meanwhile
            ids, slots = self._db.numbered("turbines"), self._db.numbered("signals")
            wanted = None if only is None or ids.keys() <= set(only) else [ids[name] for name in only if name in ids]
            between = selection(source, start, end, wanted, every)
            count = self._db.execute(f"SELECT count(*) {between}").fetchone()[0]
            time, turbine = np.empty(count, np.int64), np.empty(count, np.int32)
            values = np.empty((len(slots), count), np.float32)
            size = len(slots) * depth * _FLOAT.itemsize
            cursor = self._db.execute(f"SELECT time, turbine, data {between} ORDER BY time")
            for at in range(0, count, _CHUNK_ROWS):
                part = slice(at, at + _CHUNK_ROWS)
                time[part], turbine[part], blobs = zip(*cursor.fetchmany(_CHUNK_ROWS), strict=True)
                data = np.frombuffer(b"".join([blob.ljust(size, _NAN_BYTE) for blob in blobs]), _FLOAT)
                values[:, part] = data.reshape(len(blobs), len(slots), depth)[:, :, offset].T
        names = tuple(sorted(ids))
        turbine = np.argsort([ids[name] for name in names]).astype(np.int32)[turbine]
        order = np.lexsort((turbine, time))
        for column in values:
            column[:] = column[order]
        return Table(time[order], turbine[order], names, dict(zip(slots, values, strict=True)))


def _too_late_text(last: int) -> str:
    return (
        f"rows up to {format_time(last)} came too late to be scored; they are stored for learning, "
        f"but only rows of the last {REACH_SECONDS // DAY} days are scored"
    )


def _merged(old: bytes, new: bytes) -> bytes:
    size = max(len(old), len(new))
    stored, given = (np.frombuffer(blob.ljust(size, _NAN_BYTE), _FLOAT) for blob in (old, new))
    return np.where(np.isnan(given), stored, given).astype(_FLOAT).tobytes()
