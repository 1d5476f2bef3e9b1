"""Turns the hours in which a `sensor` or `monitoring` alarm may rise or clear into its events."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Literal

import numpy as np

from windwarden.engine.alarms.ledger import Ledger, Place
from windwarden.engine.setup import Setup
from windwarden.sdk.alarms import Alarm, EventName, Kind
from windwarden.sdk.detector import State
from windwarden.sdk.filters import tally
from windwarden.sdk.table import Array
from windwarden.sdk.times import parse_time


def lasting(condition: Array, scored: Array, blocks: int, state: State, key: str) -> Array:
    """Where `condition` has held for this many scored hours in a row. Other hours are skipped."""
    return np.asarray(scored & (tally(scored & condition, scored & ~condition, state, key) >= blocks))


@dataclass(frozen=True)
class Triggers:
    """(turbines, hours) at which an alarm may rise, become critical, and clear."""

    rise: Array
    critical: Array
    clear: Array
    least_seconds: int = 0
    """No alarm clears sooner. So rows that come late cannot take it back."""
    fresh: Array | None = None
    """The hours that have figures for an active alarm. The last before an event, or the end, is a `current` moment."""

    def moments(self, component: str, kind: Kind, times: Array, setup: Setup, ledger: Ledger) -> Iterator["Moment"]:
        """The caller enters each one in the ledger before it asks for the next."""
        for index, turbine in enumerate(setup.turbines):
            place = turbine.name, component, kind
            while (alarm := ledger.active(*place)) or self.rise[index].any():
                wanted = clear = self.rise[index]
                if alarm:
                    wanted = clear = self.clear[index] & (times >= parse_time(alarm.raised_at) + self.least_seconds)
                if alarm and alarm.severity == "warning":
                    wanted = wanted | self.critical[index]
                first = int(times.searchsorted(ledger.closed_until(place), "right"))
                hour = first + int(np.append(wanted[first:], True).argmax())
                if alarm and self.fresh is not None and self.fresh[index, first:hour].any():
                    last = first + int(np.flatnonzero(self.fresh[index, first:hour])[-1])
                    yield Moment("current", int(times[last]), index, last, place, alarm)
                    alarm = ledger.active(*place)
                if hour == len(times):
                    break
                event: EventName = "raised" if not alarm else "cleared" if clear[hour] else "escalated"
                yield Moment(event, int(times[hour]), index, hour, place, alarm)


@dataclass(frozen=True)
class Moment:
    event: EventName | Literal["current"]
    time: int
    index: int
    hour: int
    place: Place
    alarm: Alarm | None
    """The alarm that is active before this moment."""
