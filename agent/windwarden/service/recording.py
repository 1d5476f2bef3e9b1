"""Puts polled rows in the store, and takes up an unfinished one after a restart."""

import math

from windwarden.service.aggregate import Row, table_of
from windwarden.service.clock import Clock
from windwarden.store.database import Store


class Recorder:
    def __init__(self, store: Store, clock: Clock) -> None:
        self._store, self._clock = store, clock

    def save(self, rows: list[Row], until: int | None, wait: bool = False) -> None:
        store, first, last = self._store, min(row.start for row in rows), max(row.start for row in rows)
        with store.transaction(wait=wait):
            if store.meta.get("polled") is None and store.rows.span():
                store.meta.set("live_from", first)
            # A clock that went back must not rewrite the past: a row that opens too late only fills gaps.
            for late in (False, True):
                if some := [row for row in rows if row.late == late]:
                    store.rows.write(*table_of(some), overwrite=not late)
            before = store.meta.get("polled", {"until": first, "last_row": 0})
            store.meta.set(
                "polled", {"until": max(until or 0, before["until"]), "last_row": max(before["last_row"], last)}
            )
            store.meta.set("clock", self._clock.now())

    def resume(self, row: Row) -> None:
        """Give a turbine's first row since the start what was stored of it before."""
        scored = self._store.meta.get("scored_until")
        row.late = row.start <= (-math.inf if scored is None else scored)
        row.resume(self._store.rows.summaries(row.turbine, row.start))

    def passed(self) -> int:
        """Rows before this time will not be judged any more."""
        meta = self._store.meta
        return int(max(meta.get("scored_until") or 0, meta.get("polled", {}).get("until", 0)))

    def complete_until(self) -> int | None:
        """Before polling has a mark: None, for all that is stored, unless the newest rows are still open."""
        polled, span = self._store.meta.get("polled"), self._store.rows.span()
        return int(polled["until"]) if polled and span and span[1] <= polled["last_row"] else None
