"""Plants faults in real rows, each in its own branch of one replay, and says what was raised.

It imports only what earlier releases have too, so that they can be run on the same cases.
"""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from windwarden.backtest.replay import Replay
from windwarden.engine.setup import Repair
from windwarden.sdk.times import DAY
from windwarden_sim.faults import ALL, Fault, plant

LEAD_IN = 2 * DAY
"""A planter may change the rows of this time before its fault."""


@dataclass
class Case:
    fault: Fault
    component: str
    days: float
    kind: str = "fault"
    planter: Callable = plant
    repaired: bool = False
    """Whether a repair of the component is reported as the fault starts."""
    raised: list = field(default_factory=list)
    """The changes that raise an alarm on that turbine, and that the unplanted rows do not have."""

    def hours_to(self, kind):
        """From the start of the fault to an alarm on its component; None if there was none."""
        times = (c.time for c in self.raised if (c.alarm.component, c.alarm.kind) == (self.component, kind))
        return next(((time - self.fault.start) / 3600 for time in times), None)

    @property
    def hours(self):
        return self.hours_to(self.kind)

    def others(self, kind):
        """The alarms of a kind that are not the wanted one."""
        wanted = self.component, self.kind
        return [c.alarm for c in self.raised if c.alarm.kind == kind and (c.alarm.component, kind) != wanted]


def branch(trunk, table, until, repairs=()):
    """What would be raised if `table` came next. A branch keeps the models that it starts with."""
    learning = trunk.setup.learning.model_copy(update={"every": 0})
    replay = Replay(table, replace(trunk.setup, learning=learning, repairs=repairs))
    replay.library.newest, replay.state = trunk.library.newest, copy.deepcopy(trunk.state)
    steps = (work for work in replay.advance(until) if hasattr(work, "changes"))
    return [change for work in steps for change in work.changes if change.event == "raised"]


def follow(trunk, table, cases, observe=lambda scored: None):
    """Advance `trunk` to the end of `table`, and fill in each case on the way."""

    def advance(until):
        for work in trunk.advance(until):
            if hasattr(work, "changes"):
                observe(work)

    def place(change):
        return change.alarm.turbine, change.alarm.component, change.alarm.kind

    unplanted = {}
    for case in sorted(cases, key=lambda case: case.fault.start):
        start, end = case.fault.start, case.fault.start + int(case.days * DAY)
        advance(start - LEAD_IN)
        rows = table.take((table.time >= start - 30 * DAY) & (table.time < end))
        repairs = [Repair(start, case.fault.turbine, case.component)] * case.repaired
        raised = branch(trunk, case.planter(rows, case.fault), end, repairs)
        case.raised = [
            change
            for change in raised
            if case.fault.turbine in (change.alarm.turbine, ALL) or change.alarm.turbine == "_site"
        ]
        case.raised = [change for change in case.raised if change.time > start]
        if case.others("fault") or case.others("sensor"):
            if (start, end) not in unplanted:
                unplanted[start, end] = set(map(place, branch(trunk, rows, end)))
            wanted = case.fault.turbine, case.component, case.kind
            case.raised = [c for c in case.raised if place(c) == wanted or place(c) not in unplanted[start, end]]
    advance(int(table.time[-1]) + trunk.setup.interval)
