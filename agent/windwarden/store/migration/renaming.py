"""Gives a turbine or the site a new name everywhere in the store. Events that were delivered keep the old one."""

from typing import Any

from windwarden.sdk.packing import pack, unpack
from windwarden.store.database import Store

_BY_TURBINE_ID = ("means", "spreads", "status_codes", "hours", "hour_details")
_PACKED = ("engine_state", "checkpoints", "model_sets", "models")
_GONE = "\0"
"""In a merge, the name of the turbine whose models and state are dropped."""


def rename_site(store: Store, former: str, name: str) -> None:
    """A receiver counts events by site and stream, so the new name starts a new stream."""
    _rename_in_alarms(store, "site", former, name)
    ledger = store.state.ledger()
    ledger.alarms = {place: alarm.model_copy(update={"site": name}) for place, alarm in ledger.alarms.items()}
    store.state.save_ledger(ledger.packed())
    store.alarms.start_new_stream()
    store.meta.set("former_site", former)


def rename_turbine(store: Store, former: str, name: str) -> None:
    """Rows that are already stored under the new name join the others."""
    db = store.db
    ids = db.numbered("turbines")
    if name in ids:
        _move_rows(store, ids[name], ids[former])
        db.execute("DELETE FROM turbines WHERE name = ?", [name])
        _move_rows(store, len(ids) - 1, ids[name])  # the ids have no gap
        db.execute("UPDATE turbines SET id = ? WHERE id = ?", [ids[name], len(ids) - 1])
    db.execute("UPDATE turbines SET name = ? WHERE name = ?", [name, former])
    db.execute("UPDATE OR REPLACE repairs SET turbine = ? WHERE turbine = ?", [name, former])
    db.execute("UPDATE alarms SET turbine = ? WHERE turbine = ?", [name, former])
    _rename_in_alarms(store, "turbine", former, name)
    store.meta.set("coverage", _renamed(store.meta.get("coverage", {}), {name: _GONE, former: name}))
    for key in ("suspect", "offsets"):
        store.meta.set(key, _renamed(store.meta.get(key, []), {former: name}))
    store.meta.set("passes", store.meta.get("passes", 0) + 1)
    for table in _PACKED:
        for (row,) in db.execute(f"SELECT rowid FROM {table}").fetchall():
            data = unpack(db.execute(f"SELECT data FROM {table} WHERE rowid = ?", [row]).fetchone()[0])
            if not _holds(data, former):
                continue
            data = _renamed(data, {former: name} if table == "engine_state" else {name: _GONE, former: name})
            if table == "model_sets":
                data["fitted"] = [model for model in data["fitted"] if model["learnt"]["turbine"] != _GONE]
            db.execute(f"UPDATE {table} SET data = ? WHERE rowid = ?", [pack(data), row])


def _move_rows(store: Store, source: int, target: int) -> None:
    for table in _BY_TURBINE_ID if source != target else ():
        store.db.execute(f"UPDATE OR REPLACE {table} SET turbine = ? WHERE turbine = ?", [target, source])


def _rename_in_alarms(store: Store, field: str, former: str, name: str) -> None:
    for table, column, path, only in (
        ("alarms", "alarm", f"$.{field}", "1"),
        ("events", "payload", f"$.alarm.{field}", "seq IN outbox"),
    ):
        update = f"UPDATE {table} SET {column} = json_set({column}, ?1, ?2) WHERE json_extract({column}, ?1) = ?3"
        store.db.execute(f"{update} AND {only}", [path, name, former])


def _holds(value: Any, name: str) -> bool:
    if isinstance(value, dict | list):
        return any(_holds(item, name) for item in ([*value, *value.values()] if isinstance(value, dict) else value))
    return isinstance(value, str) and _renamed(value, {name: _GONE}) != value


def _renamed(value: Any, names: dict[str, str]) -> Any:
    """A plugin may keep a turbine's name anywhere in its data: alone, or at either end of a path like 'T01/power'."""
    if isinstance(value, dict):
        return {new: _renamed(item, names) for key, item in value.items() if (new := _renamed(key, names)) != _GONE}
    if isinstance(value, list):
        return [_renamed(item, names) for item in value]
    for former, name in names.items() if isinstance(value, str) else ():
        if value == former or value.startswith(f"{former}/"):
            return name + value.removeprefix(former)
        if value.endswith(f"/{former}"):
            return value.removesuffix(former) + name
    return value
