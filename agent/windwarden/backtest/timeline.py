"""Keeps the hourly results of a backtest, from which all its scores are calculated."""

from collections import Counter

import numpy as np

from windwarden.engine.alarms.faults import decide
from windwarden.engine.alarms.ledger import Ledger
from windwarden.engine.scored import Scored
from windwarden.engine.setup import Setup
from windwarden.sdk.alarms import Alarm
from windwarden.sdk.table import Array

_RUNNING = "running hours"


class Timeline:
    """Arrays are (turbines, hours). Unless `detailed`, it only counts the hours that were scored."""

    def __init__(self, setup: Setup, *, detailed: bool = True) -> None:
        self.setup, self._detailed = setup, detailed
        self._place = {turbine.name: i for i, turbine in enumerate(setup.turbines)}
        self._pieces: list[tuple[list[int], Array, dict[str, Array]]] = []
        self._running_hours, self._scored_hours = 0, Counter[str]()
        self._ledgers = {name: Ledger() for name in setup.detectors}

    def observe(self, scored: Scored) -> None:
        """Also finds the alarms that each detector's tests would raise alone."""
        if not scored.levels:
            return
        running = scored.running
        self._running_hours += int(running.sum())
        self._scored_hours.update({c: int(np.sum(running & ~np.isnan(v))) for c, v in scored.levels.items()})
        if not self._detailed:
            return
        names = [turbine.name for turbine in scored.setup.turbines]
        arrays = {_RUNNING: running} | {name: level.astype(np.float16) for name, level in scored.levels.items()}
        self._pieces.append(([self._place[name] for name in names], scored.times, arrays))
        for name, ledger in self._ledgers.items():
            ledger.note_repairs(scored.start, scored.setup)
            for component, traces in scored.traces.items():
                if (own := [trace for trace in traces if trace.detector == name]) and scored.recent:
                    decide(component, own, scored.recent, scored.setup, ledger)

    @property
    def times(self) -> Array:
        return np.unique(np.concatenate([np.empty(0, np.int64), *(times for _, times, _ in self._pieces)]))

    @property
    def running(self) -> Array:
        return np.asarray(self.level(_RUNNING) == 1)

    @property
    def components(self) -> list[str]:
        return sorted(self._scored_hours)

    def level(self, component: str) -> Array:
        """The indicator as a share of its limit; NaN where nothing was scored."""
        times = self.times
        level = np.full((len(self._place), len(times)), np.nan, np.float16)
        for turbines, hours, arrays in self._pieces:
            level[np.ix_(np.array(turbines), np.searchsorted(times, hours))] = arrays.get(component, np.nan)
        return level

    def scored_share(self) -> dict[str, float]:
        """By component, the share of running hours in which it was scored."""
        return {name: round(self._scored_hours[name] / max(self._running_hours, 1), 3) for name in self.components}

    def alarms_by_detector(self) -> dict[str, list[Alarm]]:
        return {
            name: list({change.alarm.id: change.alarm for change in ledger.changes}.values())
            for name, ledger in self._ledgers.items()
        }
