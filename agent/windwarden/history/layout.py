"""Decides from a file's header what each column holds."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from windwarden.history.settings import HistorySettings
from windwarden.sdk.errors import InputError
from windwarden.sdk.signals import Catalogue

MAX_COLUMNS = 5000

_KEYS = {
    "time": "time",
    "timestamp": "time",
    "date_time": "time",
    "turbine": "turbine",
    "turbine_id": "turbine",
    "wind_turbine_name": "turbine",
}


@dataclass(frozen=True)
class Layout:
    path: Path
    header: tuple[str, ...]
    time: int
    turbine: int | None
    signals: dict[str, int]
    """Each signal's place in the header."""

    @property
    def ignored(self) -> list[str]:
        used = {self.time, self.turbine, *self.signals.values()}
        return [name for place, name in enumerate(self.header) if name and place not in used]


def layout_of(cells: Sequence[str], path: Path, line: int, settings: HistorySettings, catalogue: Catalogue) -> Layout:
    """Configured columns come first, then known names, so a site can still read its own export."""
    where = f"{path}:{line}"
    if len(cells) > MAX_COLUMNS:
        raise InputError(f"{where}: a file may have at most {MAX_COLUMNS} columns")
    header = tuple(cell.strip() for cell in cells)
    lowered = [name.lower() for name in header]
    wanted = {role: column.strip().lower() for role, column in settings.columns.items()}
    candidates = {role: [p for p, name in enumerate(lowered) if name == c] for role, c in wanted.items()}
    configured = {role for role, found in candidates.items() if found}
    for place, name in enumerate(lowered):
        role = _KEYS.get(name) or catalogue.recognise(name)
        if role and role not in configured and name not in wanted.values():
            candidates.setdefault(role, []).append(place)
    places = {role: found[0] for role, found in candidates.items() if found}

    seen = "the columns are " + ", ".join(repr(name[:40]) for name in header[:12])
    seen += ", ..." if len(header) > 12 else ""
    for role, found in candidates.items():
        if len(found) > 1:
            first, second = (header[place] for place in found[:2])
            raise InputError(f"{where}: both {first!r} and {second!r} hold {role}; choose one in history.columns")
        # A file that uses none of the configured names is in another form, and may hold fewer signals.
        if not found and (configured or role == "time"):
            raise InputError(f"{where}: no column {settings.columns[role]!r} (history.columns.{role}); {seen}")
    if "time" not in places:
        raise InputError(f"{where}: no time column; call it 'time' or name it in history.columns; {seen}")
    time, turbine = places.pop("time"), places.pop("turbine", None)
    if not places:
        raise InputError(f"{where}: no column is a known signal; name them in history.columns; {seen}")
    return Layout(path, header, time, turbine, places)
