"""What the store can tell of a site, for the `status` command and topic alike."""

from typing import Any

from windwarden.sdk.times import format_time
from windwarden.store.database import Store


def stored_status(site: str, store: Store) -> dict[str, Any]:
    span, scored_until = store.rows.span(), store.meta.get("scored_until")
    return {
        "site": site,
        "stream": store.alarms.stream,
        "seq": store.alarms.seq,
        "scored_until": None if scored_until is None else format_time(scored_until),
        "outbox": store.outbox.count(),
        "active_alarms": len(store.alarms.active()),
        "first_row": format_time(span[0]) if span else None,
        "last_row": format_time(span[1]) if span else None,
        "turbines": store.rows.turbines(),
    }
