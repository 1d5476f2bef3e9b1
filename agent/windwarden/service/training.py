"""Learning on request, in a worker with the daemon's limits."""

from collections.abc import Callable
from typing import Any

from windwarden.config.site import Site
from windwarden.sdk.errors import InputError
from windwarden.sdk.times import format_time
from windwarden.service.scoring import Scoring
from windwarden.store.database import Store


async def train(site: Site, store: Store, until: int | None, on_progress: Callable[[], None]) -> dict[str, Any]:
    """A packed set of models from the stored rows before `until`, or from all."""
    span, interval = store.rows.span(), site.config.interval_seconds
    if span is None:
        raise InputError("nothing is stored yet; load history with 'windwarden import FILE'")
    end = span[1] + interval if until is None else min(until - until % interval, span[1] + interval)
    if end <= span[0]:
        raise InputError(f"no row is stored before {format_time(end)}; the first is of {format_time(span[0])}")
    scoring = Scoring(site, store, on_progress)
    try:
        packed: dict[str, Any] = (await scoring.learn(end))["models"]
    finally:
        await scoring.close()
    return packed
