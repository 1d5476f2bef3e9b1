"""Delivers the outbox in order, and keeps the retained topics true."""

import asyncio
import json
import logging
import math
import sqlite3
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from windwarden.config.mqtt import MqttSettings
from windwarden.sdk.alarms import Alarm
from windwarden.sdk.errors import Failure
from windwarden.sdk.times import format_time
from windwarden.service.connection import Connection, Refused
from windwarden.service.topics import active_topic, event_topic, topic
from windwarden.store.alarms import SCHEMA
from windwarden.store.database import Store

STATUS_SECONDS = 60
CHANGED_STATUS_SECONDS = 5
RETRY_SECONDS = 2
GOODBYE_SECONDS = 3
_LOOK_SECONDS = 0.1  # the outbox is polled, since other processes write to it too

log = logging.getLogger(__name__)


class Publisher:
    def __init__(self, settings: MqttSettings, site: str, store: Store, status: Callable[[], dict[str, Any]]) -> None:
        self.label = f"broker {settings.host}:{settings.port}"
        self.connected = False
        self.refusal: str | None = None
        self._settings, self._password = settings, settings.read_password()
        self._store, self._status = store, status
        self._site, self._status_topic = site, topic(site, "status")
        self._delivered = 0
        self._retained: dict[str, str] = {}
        """What is still to be sent to each retained topic."""

    async def run(self) -> None:
        """Serve one connection, and raise when it ends."""
        will = json.dumps({"schema": SCHEMA, "state": "offline", "time": None, "site": self._site})
        client_id = f"windwarden-{self._store.alarms.stream}"
        connection = Connection(self._settings, self._password, client_id, (self._status_topic, will))
        try:
            await connection.open()
            self.connected = True
            log.info("%s: connected", self.label)
            await self._serve(connection)
        except asyncio.CancelledError:
            if self.connected:
                with suppress(Failure, TimeoutError):
                    await asyncio.wait_for(self._say_goodbye(connection), GOODBYE_SECONDS)
            raise
        finally:
            self.connected = False
            connection.drop()

    async def _serve(self, connection: Connection) -> None:
        # Cleared topics too: a broker restored from an old snapshot would show their alarms again.
        self._retained = dict(map(_retained_message, self._store.alarms.last_delivered())) | self._retained
        status_at, reported = -math.inf, None
        while True:
            age = time.monotonic() - status_at
            progress = self._store.alarms.seq, self._store.meta.get("scored_until")
            if age >= STATUS_SECONDS or (age >= CHANGED_STATUS_SECONDS and progress != reported):
                self._retained[self._status_topic] = self._status_payload("online")
                status_at, reported = time.monotonic(), progress
            # A refusal on one kind of topic must not hold back the other.
            refusals = [await self._send_retained(connection), await self._send_event(connection)]
            refusal = refusals[1] or refusals[0]
            if refusal and refusal != self.refusal:
                log.warning("%s: %s; trying again", self.label, refusal)
            self.refusal = refusal
            if refusals[1] or not self._store.outbox.first_after(self._delivered):
                await connection.idle(RETRY_SECONDS if refusal else _LOOK_SECONDS)

    async def _send_retained(self, connection: Connection) -> str | None:
        refusal = None
        for name, payload in list(self._retained.items()):
            try:
                await connection.publish(name, payload, retain=True)
                del self._retained[name]
            except Refused as error:
                refusal = str(error)
        return refusal

    async def _send_event(self, connection: Connection) -> str | None:
        """One at a time: with several in flight, a later event could overtake one that is refused."""
        if waiting := self._store.outbox.first_after(self._delivered):
            seq, payload = waiting
            alarm = Alarm(**json.loads(payload)["alarm"])
            try:
                await connection.publish(event_topic(alarm), payload)
            except Refused as error:
                return str(error)
            self._delivered = seq
            self._retained.update([_retained_message(alarm)])
            await self._send_retained(connection)
        if (oldest := self._store.outbox.first_after(0)) and oldest[0] <= self._delivered:
            # While an import holds the database, or the disk is full, this waits for a later round.
            with suppress(sqlite3.OperationalError), self._store.transaction(wait=False):
                self._store.outbox.remove_through(self._delivered)
        return None

    async def _say_goodbye(self, connection: Connection) -> None:
        await connection.publish(self._status_topic, self._status_payload("offline"), retain=True)
        await connection.disconnect()

    def _status_payload(self, state: str) -> str:
        head = {"schema": SCHEMA, "state": state, "time": format_time(time.time())}
        return json.dumps(head | self._status())


def _retained_message(alarm: Alarm) -> tuple[str, str]:
    return active_topic(alarm), alarm.model_dump_json() if alarm.state == "active" else ""
