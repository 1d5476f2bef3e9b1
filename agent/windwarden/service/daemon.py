"""The daemon: polls, stores, has the rows judged, and publishes."""

import asyncio
import logging
import math
import signal
import sqlite3
import time
from contextlib import suppress
from functools import partial
from typing import Any

from windwarden.config.site import Site
from windwarden.sdk.alarms import Change
from windwarden.service.aggregate import Row, table_of
from windwarden.service.deposit import Deposit
from windwarden.service.intake import Intake
from windwarden.service.lock import sole_daemon
from windwarden.service.publisher import Publisher
from windwarden.service.scoring import Scoring
from windwarden.service.sinks import deliveries
from windwarden.service.status import site_status
from windwarden.service.supervision import Supervised
from windwarden.store.answers import expired_shelves
from windwarden.store.database import Store

FLUSH_SECONDS = 0.25
HEALTH_SECONDS = 60
IDLE_SECONDS = 5
STOP_SECONDS = 5
TEND_SECONDS = 1

log = logging.getLogger(__name__)


def run(site: Site) -> None:
    """Run until SIGTERM or SIGINT."""

    async def main() -> None:
        stop = asyncio.Event()
        for number in (signal.SIGTERM, signal.SIGINT):
            asyncio.get_running_loop().add_signal_handler(number, stop.set)
        await serve(site, stop)

    asyncio.run(main())


async def serve(site: Site, stop: asyncio.Event) -> None:
    config = site.config
    with sole_daemon(config.data_dir), Store.open(config.data_dir, config.interval_seconds) as store:
        await _Daemon(site, store).run(stop)


class _Daemon:
    def __init__(self, site: Site, store: Store) -> None:
        config = site.config
        self._config, self._name, self._store = config, config.site, store
        self._publisher = Publisher(config.mqtt, config.site, store, self._status) if config.mqtt else None
        self._intake = Intake(
            config.catalogue,
            config.interval_seconds,
            link_after=config.alarms.link_after,
            deposit=Deposit(config, store),
        )
        self._feeds = [self._intake.feed(source) for source in site.sources]
        self._scoring = Scoring(site, store)
        self._tend_at = 0.0
        self._moved = asyncio.Event()
        self._polling = [Supervised(f.source.label, partial(f.source.run, f)) for f in self._feeds]
        self._sinks = {sink: Supervised(sink.label, sink.run) for sink in deliveries(site.sinks, store)}
        self._judging = Supervised("scoring", self._judge)
        self._storing = Supervised("storing", self._keep_storing, max_pause_seconds=2)
        self._publishing = self._publisher and Supervised(self._publisher.label, self._publisher.run, 10)

    async def run(self, stop: asyncio.Event) -> None:
        log.info("watching site %s with %d source(s)", self._name, len(self._feeds))
        if self._publisher is None:
            log.warning("the config has no 'mqtt' section: alarms are stored but not published")
        jobs = self._judging, self._storing, *self._polling, *self._sinks.values()
        work = [asyncio.create_task(job.run()) for job in jobs]
        publishing = [asyncio.create_task(self._publishing.run())] if self._publishing else []
        try:
            await stop.wait()
        finally:
            await _cancel(work)
            try:
                self._intake.flush(partial(self._save, wait=True), final=True)
            finally:
                await self._scoring.close()
                await _cancel(publishing)
        log.info("stopped")

    def _until(self) -> int | None:
        """Before polling has a mark: None, for all that is stored, unless the newest rows are still open."""
        if self._intake.until is not None:
            return self._intake.until
        polled, span = self._store.meta.get("polled"), self._store.rows.span()
        return int(polled["until"]) if polled and span and span[1] <= polled["last_row"] else None

    async def _judge(self) -> None:
        while True:
            self._moved.clear()
            await self._scoring.advance(self._until())
            # Another process may have brought rows or models meanwhile.
            with suppress(TimeoutError):
                async with asyncio.timeout(IDLE_SECONDS):
                    await self._moved.wait()

    async def _keep_storing(self) -> None:
        noted_at, noted = -math.inf, None
        while True:
            await asyncio.sleep(FLUSH_SECONDS)
            try:
                before = self._intake.until
                self._intake.flush(self._save)
                if self._intake.until != before:
                    self._moved.set()
                self._tend_alarms()
                # For `status`. To spare the flash, progress alone is noted only once a minute.
                health = self._health()
                if (gist := _gist(health)) != noted or time.monotonic() - noted_at > HEALTH_SECONDS:
                    with self._store.transaction(wait=False):
                        self._store.meta.set("health", health)
                    noted_at, noted = time.monotonic(), gist
            except sqlite3.OperationalError as error:
                # An import holds the database. The rows wait in memory and polling goes on.
                if not error.sqlite_errorname.startswith("SQLITE_BUSY"):
                    raise

    def _tend_alarms(self) -> None:
        """The alarm changes that follow the clock and not the rows."""

        def due() -> list[Change]:
            links = self._intake.links.changes(self._name, self._store.alarms)
            return expired_shelves(self._store, int(time.time())) + links

        if time.monotonic() >= self._tend_at:
            self._tend_at = time.monotonic() + TEND_SECONDS
            if due():
                with self._store.transaction(wait=False):
                    self._store.alarms.apply(due())  # an operator may have answered meanwhile

    def _save(self, rows: list[Row], until: int | None, wait: bool = False) -> None:
        with self._store.transaction(wait=wait):
            table, spread = table_of(rows)
            if self._store.meta.get("polled") is None and self._store.rows.span():
                self._store.meta.set("live_from", int(table.time.min()))
            self._store.rows.write(table, spread)
            before = self._store.meta.get("polled", {"until": int(table.time.min()), "last_row": 0})
            last_row = max(before["last_row"], int(table.time.max()))
            self._store.meta.set("polled", {"until": max(until or 0, before["until"]), "last_row": last_row})

    def _health(self) -> dict[str, Any]:
        mqtt = None
        if self._publisher and self._publishing:
            connected = self._publisher.connected
            error = self._publisher.refusal if connected else self._publishing.error
            mqtt = {"connected": connected, "error": error}
        return {
            "sources": [
                {"name": job.name, **job.health(), "turbines": feed.health(), "problems": feed.problems()}
                for job, feed in zip(self._polling, self._feeds, strict=True)
            ],
            "mqtt": mqtt,
            "sinks": [{"name": job.name, "waiting": sink.waiting, **job.health()} for sink, job in self._sinks.items()],
            "storing": self._storing.health(),
            "scoring": self._judging.health() | {k: v for k, v in self._scoring.health().items() if v is not None},
        }

    def _status(self) -> dict[str, Any]:
        return site_status(self._config, self._store) | self._health()


def _gist(health: Any) -> Any:
    """`health` without what changes all the time."""
    if isinstance(health, dict):
        return {k: bool(v) if k in ("last_row", "restarts") else _gist(v) for k, v in health.items()}
    return [_gist(item) for item in health] if isinstance(health, list) else health


async def _cancel(tasks: list[asyncio.Task[None]]) -> None:
    for task in tasks:
        task.cancel()
    if tasks:
        await asyncio.wait(tasks, timeout=STOP_SECONDS)
