"""The last weeks of the hourly record, as an explanation sees them."""

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from windwarden.engine.baseline.model import Baseline
from windwarden.engine.constants import FULL_LOAD, GONE_SHARE, RECALLED_SECONDS, STRETCH_HOURS
from windwarden.engine.record import Record, is_evidence
from windwarden.engine.score.traces import weather_bound
from windwarden.sdk.signals import Signal
from windwarden.sdk.table import Array
from windwarden.sdk.times import DAY


class Earlier(Protocol):
    """The hours before those that are being scored."""

    def read(self, start: int, end: int, turbines: Collection[str] | None, wanted: Callable[[str], bool]) -> Record: ...


@dataclass(frozen=True)
class InMemory:
    """A replay's last weeks. A site reads them from its store."""

    record: Record

    def read(self, start: int, end: int, turbines: Collection[str] | None, wanted: Callable[[str], bool]) -> Record:
        record = self.record.only(filter(wanted, self.record.series)).between(start, end)
        return record if turbines is None else record.of(turbines)

    def with_hours(self, new: Record) -> "InMemory":
        end = int(new.times[-1])
        parts = (one.between(end - RECALLED_SECONDS, end) for one in (self.record, new))
        return InMemory(Record.join(part.only(filter(is_evidence, part.series)) for part in parts))


class Recent:
    """New hours, and those before them. The earlier ones are read only for a turbine that is asked about."""

    def __init__(self, earlier: Earlier, new: Record, baselines: Mapping[str, Baseline]) -> None:
        self._earlier, self.new, self.baselines = earlier, new, baselines
        self._own: Record | None = None
        self._farm: dict[str, Record] = {}

    def weeks(self, index: int, hour: int) -> "Weeks":
        name, time = self.new.turbines[index], int(self.new.times[hour])
        if self._own is None or self._own.turbines != [name]:
            self._own = self._joined(RECALLED_SECONDS, [name], is_evidence)
        return Weeks(self._own, 0, time, RECALLED_SECONDS)

    def last_day(self, turbine: str, signal: str, time: int) -> "Weeks":
        """Only this signal's residual."""
        if signal not in self._farm:
            self._farm[signal] = self._joined(
                DAY, self.new.turbines, {f"residual/{signal}", f"share/{signal}"}.__contains__
            )
        return Weeks(record := self._farm[signal], record.turbines.index(turbine), time, DAY)

    def _joined(self, seconds: int, turbines: Collection[str], wanted: Callable[[str], bool]) -> Record:
        first = int(self.new.times[0])
        new = self.new.only(filter(wanted, self.new.series)).of(turbines)
        return Record.join([self._earlier.read(first - seconds, first - 1, turbines, wanted), new])


class Weeks:
    """One turbine's series, up to and with the hour that ends at `now`."""

    def __init__(self, record: Record, line: int, now: int, seconds: int) -> None:
        self._series, self._line, self.now = record.series, line, now
        self._hours = slice(*record.times.searchsorted([now - seconds, now], "right").tolist())
        self.times: Array = record.times[self._hours]

    def __getitem__(self, name: str) -> Array:
        if name not in self._series:
            return np.full(len(self.times), np.nan, np.float32)
        return self._series[name][self._line, self._hours]

    def net(self, signal: Signal) -> Array:
        """The turbine's residual, less as much of the farm's share as weather explains."""
        most = weather_bound(residual_unit(signal), ~np.isnan(self["running/air"]))
        return np.asarray(self[f"residual/{signal.name}"] - np.clip(self[f"share/{signal.name}"], -most, most))

    def began(self, values: Array, size: float) -> int:
        """The end of the first hour after the last stretch in which a deviation of this size was not there."""
        at = np.flatnonzero(np.isfinite(values) & ~(self["running/load"] > FULL_LOAD))
        gone = np.convolve(values[at] / size < GONE_SHARE, np.ones(STRETCH_HOURS))[: len(at)] if len(at) else at
        later = at[max(np.flatnonzero(2 * gone > STRETCH_HOURS), default=0) :]
        return int(self.times[later[0]]) if len(later) else self.now


def residual_unit(signal: Signal) -> str:
    return "%" if signal.name == "power" else signal.unit


def worse_side(signal: Signal) -> int:
    """The record's residuals are observed minus expected, times this. So a loss of power is positive."""
    return -1 if signal.bad == "low" else 1


def last(values: Array, count: int) -> Array:
    """The last values that are known."""
    return values[~np.isnan(values)][-count:]


def middle(values: Array) -> float:
    """The median of the known values, or NaN. It is asked for often, and of few values."""
    ordered = np.sort(values[~np.isnan(values)])
    return float(ordered[(len(ordered) - 1) // 2] + ordered[len(ordered) // 2]) / 2 if len(ordered) else np.nan
