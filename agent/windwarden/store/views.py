"""The detectors' hourly views, for plots. They are a convenience: only the last months are kept."""

from collections.abc import Iterable, Iterator, Mapping

from windwarden.engine.views import View
from windwarden.sdk.packing import pack, unpack
from windwarden.sdk.times import DAY
from windwarden.store.database import Store

KEPT_SECONDS = 200 * DAY

Packed = tuple[str, int, int, bytes]


def packed_views(views: Mapping[str, View]) -> list[Packed]:
    return [(name, int(view.times[-1]), int(view.times[0]), pack(vars(view))) for name, view in views.items()]


def save_views(store: Store, views: Iterable[Packed]) -> None:
    for view in views:
        store.db.execute("INSERT OR REPLACE INTO views VALUES (?, ?, ?, ?)", view)
        store.db.execute("DELETE FROM views WHERE component = ? AND last < ?", [view[0], view[1] - KEPT_SECONDS])


def stored_views(store: Store, component: str, start: int, end: int) -> Iterator[View]:
    query = "SELECT data FROM views WHERE component = ? AND last > ? AND first <= ? ORDER BY last"
    return (View(**unpack(data)) for (data,) in store.db.execute(query, [component, start, end]))
