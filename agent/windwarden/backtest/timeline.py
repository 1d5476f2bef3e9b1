"""Keeps, hour by hour, what a backtest saw: enough to score it from several sides."""

from collections import defaultdict

import numpy as np

from windwarden.engine.decide import decide
from windwarden.engine.ledger import Ledger
from windwarden.engine.setup import Setup
from windwarden.engine.step import Judged
from windwarden.sdk.alarms import Alarm
from windwarden.sdk.detector import State
from windwarden.sdk.table import Array


class Timeline:
    """Arrays are (turbines, hours). With `per_detector`, also finds the alarms of each detector's tests alone."""

    def __init__(self, setup: Setup, *, per_detector: bool = False) -> None:
        self.setup, self._per_detector = setup, per_detector
        self._times: list[Array] = [np.empty(0, np.int64)]
        self._running: list[Array] = [np.empty((len(setup.turbines), 0), bool)]
        self._levels: list[dict[str, Array]] = [{}]
        self._ledgers = {name: Ledger(setup.site, {}) for name in setup.detectors}
        self._states: dict[tuple[str, str], State] = defaultdict(dict)
        self._repairs = sorted(setup.repairs, key=lambda repair: repair.time)

    def observe(self, judged: Judged) -> None:
        if not judged.levels:
            return
        self._clear_repaired(int(judged.times[0]))
        self._times.append(judged.times)
        self._running.append(judged.running)
        self._levels.append({component: level.astype(np.float16) for component, level in judged.levels.items()})
        for component, votes in judged.votes.items() if self._per_detector else ():
            for name, ledger in self._ledgers.items():
                if own := [vote for vote in votes if vote.trace.detector == name]:
                    decide(component, own, judged.times, self.setup, ledger, self._states[name, component])

    def _clear_repaired(self, before: int) -> None:
        while self._repairs and self._repairs[0].time < before:
            repair = self._repairs.pop(0)
            for ledger in self._ledgers.values():
                if alarm := ledger.active(repair.turbine, repair.component, "fault"):
                    ledger.clear(repair.time, alarm)

    @property
    def times(self) -> Array:
        return np.concatenate(self._times)

    @property
    def running(self) -> Array:
        return np.concatenate(self._running, axis=1)

    @property
    def components(self) -> list[str]:
        return sorted({component for levels in self._levels for component in levels})

    def level(self, component: str) -> Array:
        """The indicator as a share of its limit; NaN where nothing was judged."""
        parts = zip(self._levels, self._running, strict=True)
        return np.concatenate([part.get(component, np.full(like.shape, np.nan, np.float16)) for part, like in parts], 1)

    def judged_share(self) -> dict[str, float]:
        """By component, the share of running hours in which it was judged."""
        running = self.running
        return {
            component: round(float(np.sum(running & ~np.isnan(self.level(component))) / max(running.sum(), 1)), 3)
            for component in self.components
        }

    def alarms_by_detector(self) -> dict[str, list[Alarm]]:
        return {
            name: list({change.alarm.id: change.alarm for change in ledger.changes}.values())
            for name, ledger in self._ledgers.items()
        }
