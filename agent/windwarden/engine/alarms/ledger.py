"""The alarms that the engine has raised, and past incidents. It only moves forward in time."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from windwarden.engine.learn.retraining import BEFORE_ALARM, Incident
from windwarden.sdk.alarms import Alarm, Change, EventName, Kind, alarm_id
from windwarden.sdk.packing import pack, unpack
from windwarden.sdk.table import Array
from windwarden.sdk.times import DAY, format_time, parse_time

WHOLE_SITE = "_site"
"""The turbine of an alarm that is about all of them."""
_REMEMBERED = 800 * DAY

Place = tuple[str, str, Kind]
"""A turbine, a component and a kind of alarm. Each place has at most one active alarm."""


@dataclass
class Ledger:
    watermark: int | None = None
    """The furthest time that scoring has reached."""
    alarms: dict[Place, Alarm] = field(default_factory=dict)
    changed_at: dict[Place, int] = field(default_factory=dict)
    past: list[Incident] = field(default_factory=list)
    suspects: dict[str, list[str]] = field(default_factory=dict)
    """By component, the turbines that are near an alarm."""
    repairs: list[list[Any]] = field(default_factory=list)
    """The repairs for which an alarm has been cleared, if there was one."""
    worst: dict[str, dict[str, Any]] = field(default_factory=dict)
    """By an active `fault` alarm's id, its figures in its worst hour."""
    steps: dict[str, dict[str, list[list[float]]]] = field(default_factory=dict)
    """By turbine and signal, the time and size of each step in what a sensor reads. Learning removes them."""
    decided_until: int = -(2**62)
    """Not stored. Hours up to this time are scored only to rebuild the state, and change no alarm."""
    changes: list[Change] = field(default_factory=list)
    """Not stored. What has happened since the caller last emptied this list."""

    def packed(self) -> bytes:
        return pack(
            {
                "watermark": self.watermark,
                "alarms": [alarm.model_dump() for alarm in self.alarms.values()],
                "changed_at": [[*place, time] for place, time in self.changed_at.items()],
                "past": [vars(incident) for incident in self.past],
                "suspects": self.suspects,
                "repairs": self.repairs,
                "worst": self.worst,
                "steps": self.steps,
            }
        )

    @classmethod
    def unpacked(cls, packed: bytes) -> "Ledger":
        data = unpack(packed)
        data["alarms"] = {_place(alarm): alarm for alarm in map(Alarm.model_validate, data["alarms"])}
        data["changed_at"] = {tuple(entry[:3]): entry[3] for entry in data["changed_at"]}
        return cls(**data | {"past": [Incident(**entry) for entry in data["past"]]})

    def active(self, turbine: str, component: str, kind: Kind) -> Alarm | None:
        return self.alarms.get((turbine, component, kind))

    def first_open_hour(self, place: Place, times: Array) -> int:
        """The index of the first of `times` at which this place's alarm may change."""
        closed = max(self.decided_until, self.changed_at.get(place, self.decided_until))
        return int(np.searchsorted(times, closed, "right"))

    def raise_(self, time: int, site: str, place: Place, **fields: object) -> None:
        at = format_time(time)
        named = dict(zip(("turbine", "component", "kind"), place, strict=True)) | {
            "site": site,
            "raised_at": at,
            "as_of": at,
        }
        self._record("raised", time, Alarm.model_validate({"id": alarm_id(site, *place, at)} | named | fields))

    def escalate(self, time: int, alarm: Alarm, **fields: object) -> None:
        self._record("escalated", time, _with(alarm, {"as_of": format_time(time)} | fields))

    def refresh(self, time: int, alarm: Alarm, **fields: object) -> None:
        """Give an active alarm the figures of `time`, with no event. Rows that come late cannot make it older."""
        if (at := format_time(time)) >= (alarm.as_of or ""):
            self.alarms[_place(alarm)] = _with(alarm, {"as_of": at} | fields)

    def clear(self, time: int, alarm: Alarm, **fields: object) -> None:
        self.worst.pop(alarm.id, None)
        self._record("cleared", time, _with(alarm, {"state": "cleared", "cleared_at": format_time(time), **fields}))
        if alarm.kind == "fault":
            part, start = (alarm.turbine, alarm.component), parse_time(alarm.raised_at)
            past = [one for one in self.past if (one.end or time) > time - _REMEMBERED]
            # Two incidents become one if learning would leave out all the time between them.
            joined = [i for i in past if (i.turbine, i.component) == part and (i.end or time) >= start - BEFORE_ALARM]
            start = min([start, *(one.start for one in joined)])
            self.past = [*(one for one in past if one not in joined), Incident(*part, start, time)]

    def keep_only(self, turbines: Collection[str], time: int) -> None:
        """Clear the alarms of turbines that have left the site. No row will come to clear them."""
        for alarm in [alarm for alarm in self.alarms.values() if alarm.turbine not in (WHOLE_SITE, *turbines)]:
            self.clear(max(time, parse_time(alarm.raised_at)), alarm)

    def incidents(self, now: int) -> list[Incident]:
        faults = (alarm for alarm in self.alarms.values() if alarm.kind == "fault")
        return [
            *self.past,
            *(Incident(alarm.turbine, alarm.component, parse_time(alarm.raised_at), None) for alarm in faults),
            *(Incident(name, part, now, None) for part, names in self.suspects.items() for name in names),
        ]

    def _record(self, event: EventName, time: int, alarm: Alarm) -> None:
        if event == "cleared":
            del self.alarms[_place(alarm)]
        else:
            self.alarms[_place(alarm)] = alarm
        self.changed_at[_place(alarm)] = time
        self.changes.append(Change(event, time, alarm))


def _with(alarm: Alarm, fields: Mapping[str, object]) -> Alarm:
    return Alarm.model_validate({**dict(alarm), **fields})


def _place(alarm: Alarm) -> Place:
    return alarm.turbine, alarm.component, alarm.kind
