"""The daemon's side of scoring: asks the worker for each piece of work and commits it in one transaction."""

import asyncio
import logging
import pickle
import sys
import time
from contextlib import suppress
from typing import Any

from windwarden.config.site import Site
from windwarden.sdk.errors import Failure
from windwarden.store.database import Store
from windwarden.store.learning import save_set, save_state

log = logging.getLogger(__name__)

_TIME_LIMIT_SECONDS = 600
_RETRY_SECONDS = 3600


class Scoring:
    def __init__(self, site: Site, store: Store) -> None:
        self._site, self._store = site, store
        self._worker: asyncio.subprocess.Process | None = None
        self._inside: str | None = None
        self._set_aside: dict[str, tuple[str, float]] = {}
        span = store.rows.span()
        self._history_end = span[1] + site.config.interval_seconds if span else None

    async def advance(self, until: int | None) -> None:
        """Judge every stored row before `until`; with None, those that were stored before the daemon started."""
        end = self._history_end if until is None else until
        while end is not None:
            now = time.monotonic()
            self._set_aside = {name: entry for name, entry in self._set_aside.items() if entry[1] > now}
            aside = {name: reason for name, (reason, _) in self._set_aside.items()}
            try:
                result = await self._ask({"until": end, "set_aside": aside, "starting": until is None})
            except (TimeoutError, asyncio.IncompleteReadError, ConnectionError) as error:
                reason = "ran past its time limit" if isinstance(error, TimeoutError) else "ended its process"
                culprit = self._inside
                await self.close()
                if culprit is None:
                    raise Failure(f"the scoring worker {reason}") from error
                self._put_aside(culprit, reason)
                continue
            if result is None:
                return
            self._commit(result)
            if result.get("mark", end - 1) >= end:
                return

    def health(self) -> dict[str, Any]:
        return {"set_aside": {name: reason for name, (reason, _) in self._set_aside.items()}}

    async def close(self) -> None:
        worker, self._worker, self._inside = self._worker, None, None
        if worker:
            with suppress(ProcessLookupError):
                worker.kill()
            await worker.communicate()

    def _put_aside(self, detector: str, reason: str) -> None:
        if detector not in self._set_aside:
            log.warning("detector %s is set aside: %s", detector, reason)
            self._set_aside[detector] = reason, time.monotonic() + _RETRY_SECONDS

    def _commit(self, result: dict[str, Any]) -> None:
        with self._store.transaction():
            if "models" in result:
                log.info(
                    "learnt %d models as version %d", result["models"]["count"], save_set(self._store, result["models"])
                )
            else:
                save_state(self._store, result["state"])
                for key, value in result["meta"].items():
                    self._store.meta.set(key, value)
                self._store.alarms.apply(result["changes"])
        for detector, reason in result["failures"].items():
            self._put_aside(detector, reason)

    async def _ask(self, request: dict[str, Any]) -> dict[str, Any] | None:
        greeting = b""
        if self._worker is None:
            pipe = asyncio.subprocess.PIPE
            self._worker = await asyncio.create_subprocess_exec(
                sys.executable, "-P", "-m", "windwarden.service.worker", stdin=pipe, stdout=pipe
            )
            greeting = pickle.dumps(self._site.document)
        requests, replies = self._worker.stdin, self._worker.stdout
        assert requests is not None
        assert replies is not None
        requests.write(greeting + pickle.dumps(request))
        while True:
            async with asyncio.timeout(_TIME_LIMIT_SECONDS):
                size = int.from_bytes(await replies.readexactly(8))
                kind, body = pickle.loads(await replies.readexactly(size))
            if kind == "result":
                result: dict[str, Any] | None = body
                return result
            self._inside = body
