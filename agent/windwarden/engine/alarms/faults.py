"""Judges one component, hour by hour: asks the explanations, and applies the alarm rule."""

from dataclasses import dataclass, field, replace

import numpy as np

from windwarden.engine.alarms.causes import cause_of, doubt_of, farms_share, go_live_offsets, new_offset
from windwarden.engine.alarms.ledger import Ledger
from windwarden.engine.alarms.level import OPERATING, Reading, Tests
from windwarden.engine.alarms.rule import Rule
from windwarden.engine.baseline.model import Baseline
from windwarden.engine.constants import NEAR_LEVEL, ORDER_PERCENT, POWER_WAIT_SECONDS
from windwarden.engine.explain.sensor import Offset, has_ended
from windwarden.engine.explain.weeks import Recent
from windwarden.engine.learn.retraining import last_repair
from windwarden.engine.score.traces import Trace
from windwarden.engine.setup import WHOLE_SITE, Setup
from windwarden.sdk.table import Array


@dataclass
class Judgement:
    """Arrays are (turbines, hours)."""

    level: Array
    causes: Array
    """The `Cause` that a loss of power was put down to; NaN for none."""
    shared: dict[int, list[Reading]] = field(default_factory=dict)
    """By hour, the readings that most turbines share."""


def decide(component: str, traces: list[Trace], recent: Recent, setup: Setup, ledger: Ledger) -> Judgement:
    """Enter the component's alarms, waits and offsets in the ledger."""
    tests, times = Tests(traces), recent.new.times
    level = np.fmax.reduce(tests.agreed)
    judged, first = (
        Judgement(level, np.full(level.shape, np.nan)),
        int(times.searchsorted(ledger.decided_until, "right")),
    )
    for index, turbine in enumerate(setup.turbines):
        baseline = recent.baselines.get(turbine.name, Baseline())
        _Part(component, index, tests, recent, baseline, setup, ledger, judged).follow(first)
    site = Rule((WHOLE_SITE, component, "fault"), ledger, recent, setup)
    for hour in range(first, len(times)) if judged.shared or site.case or site.alarm else ():
        if own := [n for n, trace in enumerate(traces) if site.case and trace.signal == site.case.signal]:
            level[np.isnan(tests.values[own, :, hour]).all(axis=0) & (level[:, hour] <= 1), hour] = np.nan
        reading = max(judged.shared.get(hour, ()), key=lambda one: one.level, default=None)
        doubt = doubt_of(reading, WHOLE_SITE, shared=True) if reading and not site.alarm else None
        # A few turbines cannot show that most are well again, so they do not end a wait.
        enough = np.isfinite(level[:, hour]).sum() > (0 if site.alarm else len(level) / 2)
        site.follow(int(times[hour]), reading, doubt, calm=not reading and bool(enough))
    site.finish()
    near = set(ledger.near.get(component, ()))
    for turbine, own in zip(setup.turbines, level[:, first:], strict=True):
        for newest in own[~np.isnan(own)][-1:]:
            (near.add if newest > NEAR_LEVEL else near.discard)(turbine.name)
    ledger.near[component] = sorted(near)
    return judged


@dataclass
class _Part:
    """One turbine's component."""

    component: str
    index: int
    tests: Tests
    recent: Recent
    baseline: Baseline
    setup: Setup
    ledger: Ledger
    judged: Judgement

    def follow(self, first: int) -> None:
        self._turbine, times = self.setup.turbines[self.index].name, self.recent.new.times.tolist()
        self._rule = rule = Rule((self._turbine, self.component, "fault"), self.ledger, self.recent, self.setup)
        self._repaired = last_repair(self.setup, self._turbine, self.component, times[0]) or 0
        level, live_from = self.judged.level[self.index], self.setup.live_from or -np.inf
        go_live = self._off_at_go_live(first, live_from)
        if not (go_live or rule.case or rule.alarm or self._offsets(times[-1]) or (level[first:] > NEAR_LEVEL).any()):
            return
        for hour, measured in list(enumerate(level.tolist()))[first:]:
            time = times[hour]
            if np.isnan(measured):
                rule.follow(time, None)
                continue
            if hour in go_live:
                self._add(*go_live_offsets(self._reading(hour), self._turbine, int(live_from)))
            if rule.alarm or rule.case or measured > NEAR_LEVEL or (self.ledger.offsets and self._offsets(time)):
                self._judge(self._reading(hour), measured)
        rule.finish()

    def _off_at_go_live(self, first: int, live_from: float) -> set[int]:
        """The hours of the first polled week in which a signal is off by more than a limit."""
        times = self.recent.new.times
        new = np.flatnonzero((times > live_from) & (times <= live_from + POWER_WAIT_SECONDS))
        if not len(new := new[new >= first]):
            return set()
        off = [abs(one.own[self.index, new]) > one.limits[self.index] for one in self.tests.traces]
        return set(new[np.any(off, axis=0)].tolist())

    def _judge(self, reading: Reading, measured: float) -> None:
        rule, time, hour, doubt = self._rule, reading.weeks.now, reading.hour, None
        self._follow_offsets(reading, measured)
        if not rule.tells(reading):
            self.judged.level[self.index, hour] = np.nan
            rule.follow(time, None)
            return
        whole, own_alarm = reading, rule.case.signal if rule.alarm and rule.case else None
        while (
            reading.level > NEAR_LEVEL
            and reading.lead.signal not in (own_alarm, *reading.shared)
            and farms_share(reading)
        ):
            self.judged.shared.setdefault(hour, []).append(reading)
            signals = OPERATING if reading.lead.signal in OPERATING else [reading.lead.signal]
            reading = replace(reading, shared=[*reading.shared, *signals])
        if reading.level > 1 and not rule.alarm:
            if offset := new_offset(reading, self._turbine):
                self._add(replace(offset, raised=time))
                reading = replace(self._reading(hour), shared=reading.shared)
            doubt = doubt_of(reading, self._turbine, shared=False) if reading.level > 1 else None
        self.judged.level[self.index, hour] = whole.level if reading.shared and not rule.alarm else reading.level
        rule.follow(time, reading, doubt)
        if self.component == "performance" and measured > 1 and reading.weeks["residual/power"][-1] > ORDER_PERCENT:
            self.judged.causes[self.index, hour] = cause_of(reading, doubt, shared=bool(reading.shared)) or np.nan

    def _reading(self, hour: int) -> Reading:
        weeks = self.recent.weeks(self.index, hour)
        offsets = [replace(one) for one in self._offsets(weeks.now)]
        return Reading(self.tests, self.index, hour, weeks, self.setup, self.baseline, offsets, self._repaired)

    def _offsets(self, time: int) -> list[Offset]:
        own = (one for one in self.ledger.offsets if one.turbine == self._turbine and one.found <= time)
        return [one for one in own if one.component(self.setup.catalogue) == self.component]

    def _add(self, *offsets: Offset) -> None:
        for offset in offsets:
            if not any((one.signal, one.found) == (offset.signal, offset.found) for one in self._offsets(offset.found)):
                self.ledger.add_offset(offset, self.setup)

    def _follow_offsets(self, reading: Reading, measured: float) -> None:
        time, totals = reading.weeks.now, dict[str, float]()
        for offset in (one for one in self._offsets(time) if not one.ended):
            totals[offset.signal] = total = totals.get(offset.signal, 0) + offset.size
            if has_ended(offset, total, self.setup.catalogue[offset.signal], reading.weeks):
                offset.ended = time
            elif measured > 1 and offset.raised is None:
                offset.raised = time
