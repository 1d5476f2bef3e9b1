"""How fast a fault grows, from the daily means of its distance from expected."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from windwarden.engine.alarms.messages import rounded
from windwarden.engine.score.smoothing import SIDES, Trace
from windwarden.engine.setup import Setup
from windwarden.sdk.alarms import Trend
from windwarden.sdk.detector import State
from windwarden.sdk.filters import median_present, recall
from windwarden.sdk.table import Array
from windwarden.sdk.times import DAY

_DAYS = 28
_PEAK_DAYS = 14
_LEAST_HOURS = 4
_LEAST_DAYS = 6
"""With a mean, since the change began."""
_CLEAR = 6.0
"""Standard errors of the slope. It is high because the errors of neighbouring days are alike."""
_LEVELLED = 8.0
"""In variances of one day: how much better a change that has ended must fit."""
_FARTHEST_TRIP_DAYS = 365


class _Days:
    """One value for each turbine and complete day: the mean of its hours, or the highest."""

    def __init__(self, hourly: Array, times: Array, length: int, state: State, key: str, *, highest: bool = False):
        days, count = (times - 1) // DAY, len(hourly)
        self._first, self._length = int(days[0]), length
        starts = np.flatnonzero(np.diff(days, prepend=days[0] - 1))
        columns, known = days[starts] - self._first, np.isfinite(hourly)
        how, empty = (np.fmax, -np.inf) if highest else (np.add, 0.0)
        # Column 0 is the day that the last call left open.
        totals, hours = np.full((count, columns[-1] + 2), empty), np.zeros((count, columns[-1] + 2))
        totals[:, columns + 1] = how.reduceat(np.where(known, hourly.astype(np.float64), empty), starts, axis=1)
        hours[:, columns + 1] = np.add.reduceat(known, starts, axis=1, dtype=np.int32)
        total, hours[:, 0], day = recall(state, f"{key} open", (count, 3), 0).T
        totals[:, 0], gap = np.where(hours[:, 0] > 0, total, empty), self._first - int(day.max())
        if not gap:
            totals[:, 1], hours[:, 1] = how(totals[:, 0], totals[:, 1]), hours[:, 0] + hours[:, 1]
        values = np.where(hours >= _LEAST_HOURS, totals if highest else totals / np.maximum(hours, 1), np.nan)
        values = np.clip(values, -6e4, 6e4).astype(np.float16)
        past = recall(state, f"{key}/days", (count, length)).astype(np.float16)
        if gap:
            skipped = np.full((count, min(gap - 1, length) if gap > 0 else length), np.nan, np.float16)
            past = np.hstack([past, values[:, :1], skipped])[:, -length:]
        self._values = np.hstack([past, values[:, 1:-1]])
        state[f"{key}/days"] = self._values[:, -length:].copy()
        state[f"{key} open"] = np.column_stack([totals[:, -1], hours[:, -1], np.full(count, days[-1])])

    def before(self, index: int, time: int) -> Array:
        start = (time - 1) // DAY - self._first
        return self._values[index, start : start + self._length].astype(np.float64)


class Trends:
    """Follows each signal of one component. A signal's distance from expected is the median of the detectors'."""

    def __init__(self, traces: Sequence[Trace], times: Array, setup: Setup, state: State) -> None:
        self._setup, self._times = setup, times
        groups: dict[str, dict[str, Trace]] = defaultdict(dict)
        for trace in traces:
            if trace.hours and (trace.test in SIDES or trace.summary):
                groups[_name(trace)].setdefault(trace.detector, trace)
        trips = {signal for kind in setup.types.values() for signal in kind.trip}
        self._means, self._peaks = {}, {}
        for name, by_detector in groups.items():
            first = next(iter(by_detector.values()))
            hourly = median_present(np.stack([trace.hourly for trace in by_detector.values()]))
            self._means[name] = _Days(hourly, times, _DAYS, state, f"trend {name}")
            if first.signal in trips and first.test in SIDES and first.unit == setup.catalogue[first.signal].unit:
                worst = np.fmax.reduce([SIDES[first.test] * trace.observed for trace in by_detector.values()])
                self._peaks[name] = _Days(worst, times, _PEAK_DAYS, state, f"peak {name}", highest=True)

    def of(self, lead: Trace, index: int, hour: int) -> Trend | None:
        name, time = _name(lead), int(self._times[hour])
        if name not in self._means or not (slope := rounded(clear_slope(self._means[name].before(index, time)))):
            return None
        kind, days = self._setup.types.get(self._setup.turbines[index].type), None
        if kind and lead.signal in kind.trip and name in self._peaks and slope > 0:
            # A turbine trips in its hottest hours, so each recent day's peak is carried forward to today.
            peak = np.fmax.reduce(self._peaks[name].before(index, time) + slope * np.arange(_PEAK_DAYS, 0, -1))
            left = (SIDES[_side(lead)] * kind.trip[lead.signal] - peak) / slope
            days = round(max(left, 0)) if left <= _FARTHEST_TRIP_DAYS else None
        return Trend(per_day=slope, unit=lead.unit, days_to_trip=days)


def _side(trace: Trace) -> str:
    return trace.test.partition(" ")[0] if trace.is_plain else trace.test


def _name(trace: Trace) -> str:
    return f"{trace.signal} {_side(trace)} {trace.unit}".replace("/", " per ")


def clear_slope(daily: Array) -> float:
    """The slope of a change that still goes on; NaN if there is none, or if it is not clear.

    Every shape "level, a straight change, level again" is fitted. So a step, or a rise that has ended, is no trend.
    """
    days = np.flatnonzero(np.isfinite(daily))
    if len(days) <= _LEAST_DAYS or days[-1] < len(daily) - _LEAST_DAYS:
        return np.nan
    begin, end = np.triu_indices(len(days), 1)
    shapes = np.clip(days, days[begin, None], days[end, None]).astype(np.float64)
    shapes -= shapes.mean(axis=1, keepdims=True)
    values, spread = daily[days] - daily[days].mean(), np.sum(shapes**2, axis=1)
    slopes = np.sum(shapes * values, axis=1) / spread
    errors = np.sum(values**2) - slopes**2 * spread
    best = np.argmin(np.where((end == len(days) - 1) & (end - begin >= _LEAST_DAYS - 1), errors, np.inf))
    variance = max(errors.min(), 1e-12) / (len(days) - 3)
    goes_on = errors[best] - errors.min() <= _LEVELLED * variance
    return float(slopes[best]) if goes_on and slopes[best] ** 2 * spread[best] >= _CLEAR**2 * variance else np.nan
