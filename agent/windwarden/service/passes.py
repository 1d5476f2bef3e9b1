"""The engine's work on a stored site. It only reads; whoever asked commits the result."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from windwarden.config.engine import engine_setup
from windwarden.config.site import Site
from windwarden.engine.models import ModelSet, set_at
from windwarden.engine.overview import coverage
from windwarden.engine.schedule import Learned, learn_until, learning_due, next_work
from windwarden.engine.setup import Setup
from windwarden.sdk.errors import InputError
from windwarden.sdk.packing import pack
from windwarden.sdk.times import format_time
from windwarden.store.answers import stored_repairs
from windwarden.store.database import Store
from windwarden.store.learning import StoredLibrary, load_state, packed_set


def stored_setup(site: Site, store: Store) -> Setup:
    setup = engine_setup(site, store.rows.turbines(), stored_repairs(store))
    return replace(setup, live_from=store.meta.get("live_from"))


def train(site: Site, store: Store, until: int | None, announce: Callable[[str | None], None]) -> ModelSet:
    """Learn from the stored rows before `until`, or from all."""
    setup = replace(stored_setup(site, store), announce=announce)
    span = store.rows.span()
    if span is None:
        raise InputError("nothing is stored yet; load history with 'windwarden import FILE'")
    end = span[1] + setup.interval if until is None else min(setup.floor(until), span[1] + setup.interval)
    if end <= span[0]:
        raise InputError(f"no row is stored before {format_time(end)}; the first is of {format_time(span[0])}")
    return learn_until(setup, store.rows, StoredLibrary(store), load_state(store), end)


class Passes:
    def __init__(self, site: Site, store: Store, announce: Callable[[str | None], None]) -> None:
        self._site, self._store, self._announce = site, store, announce
        self._library = StoredLibrary(store)

    def run(self, until: int, set_aside: Mapping[str, str], starting: bool) -> dict[str, Any] | None:
        """The next piece of work before `until`, as plain data; None if there is none."""
        store = self._store
        setup = replace(stored_setup(self._site, store), set_aside=set_aside, announce=self._announce)
        state, span = load_state(store), store.rows.span()
        # History that was imported and never trained on is for learning, not for raising the alarms of past years.
        if (
            starting
            and not state
            and not self._library.starts()
            and span
            and until - span[0] >= setup.learning.min_history
        ):
            return _learned(learn_until(setup, store.rows, self._library, state, until))
        work = next_work(setup, store.rows, self._library, state, until)
        if work is None:
            return None
        if isinstance(work, Learned):
            return _learned(work.models)
        return {
            "state": pack(state),
            "mark": state["mark"],
            "meta": {
                "scored_until": state.get("last_row"),
                "coverage": coverage(state),
                "commissioning": state.get("commissioning", []),
                "next_learning": learning_due(setup, set_at(self._library, state["mark"]), state, state["mark"]),
            },
            "changes": work.changes,
            "failures": work.failures,
        }


def _learned(models: ModelSet) -> dict[str, Any]:
    return {"models": packed_set(models), "failures": models.failures}
