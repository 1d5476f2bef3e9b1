"""Reads a log of failures or repairs: a time, a turbine and a component on each line."""

import csv
import io
import re
from dataclasses import dataclass
from pathlib import Path

from windwarden.sdk.errors import InputError
from windwarden.sdk.signals import Catalogue
from windwarden.sdk.times import parse_time

MAX_BYTES = 10 * 2**20

_COLUMNS = {
    "time": ("time", "timestamp", "date_time", "datetime", "date"),
    "turbine": ("turbine", "turbine_id", "wind_turbine_name"),
    "component": ("component",),
    "note": ("note", "remarks", "description", "comment"),
}
_COMPONENTS = {"generator_bearing": "generator", "hydraulic_group": "hydraulics", "hydraulic": "hydraulics"}


@dataclass(frozen=True, order=True)
class Entry:
    time: int
    turbine: str
    component: str
    note: str = ""


def _word(text: str) -> str:
    return re.sub(r"\W+", "_", text.strip().lower())


def read_logbook(path: Path, timezone: str, catalogue: Catalogue) -> list[Entry]:
    raw = path.read_bytes()
    text = raw.decode("utf-8-sig", "replace")
    reader = csv.reader(io.StringIO(text), delimiter=max(";,\t", key=text.partition("\n")[0].count))
    header = [_word(cell) for cell in next(reader, [])]
    places = {role: next((header.index(n) for n in names if n in header), None) for role, names in _COLUMNS.items()}
    for role in ("time", "turbine", "component"):
        if places[role] is None:
            raise InputError(f"{path}:1: no column {role!r}")
    known = {signal.component for signal in catalogue}
    entries = []
    for cells in reader:
        if any(cells):
            time, turbine, component, note = ("" if p is None else cells[p].strip() for p in places.values())
            component = (
                _word(component) if _word(component) in known else _COMPONENTS.get(_word(component), _word(component))
            )
            entries.append(Entry(parse_time(time, timezone), turbine, component, note))
    return sorted(entries)
