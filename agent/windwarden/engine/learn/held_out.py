"""A detector's indicators on held-out rows, smoothed to give the spread from which limits are set.

The values are those of `indicators.smoothing`. Learning has the whole period at once and needs no observed or expected
values, so this form keeps no state and is several times faster.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from windwarden.engine.score.medians import moving_medians
from windwarden.engine.score.seasons import KEPT_ALONE
from windwarden.engine.screen.masks import Blind
from windwarden.engine.setup import Setup
from windwarden.sdk.detector import Indicator
from windwarden.sdk.farm import Farm
from windwarden.sdk.filters import recur
from windwarden.sdk.table import Array

_RECENT_WEIGHT = 1 / 24


@dataclass(frozen=True)
class Channel:
    """One indicator over one window."""

    signal: str
    name: str
    """The key of its limit in a model, such as 'above/24h'."""
    hours: int
    """The window; 0 for a test with a fixed limit."""
    floor: float
    """The lowest allowed limit, or the fixed limit."""
    own_limit: bool


class HeldOut:
    """Collects the indicators of `farm`, one block of rows at a time."""

    def __init__(self, farm: Farm, blind: Blind, setup: Setup) -> None:
        self._farm, self._blind, self._setup = farm, blind, setup
        self._rows_per_hour = setup.block // farm.interval
        self._offset = farm.start % setup.block // farm.interval
        self._hours = (self._offset + farm.shape[1]) // self._rows_per_hour
        self._tests: dict[tuple[str, str], tuple[Indicator, Array]] = {}

    def add(self, indicators: Sequence[Indicator], first: int, stop: int) -> None:
        """Add the indicators of the rows `first` to `stop - 1` to the hourly sums and counts."""
        farm, size = self._farm, self._rows_per_hour
        hour, before = divmod(self._offset + first, size)
        hours, rows = -(-(before + stop - first) // size), slice(before, before + stop - first)
        padded, ones, none = np.zeros((2, farm.shape[0], hours * size)), np.ones(size), np.empty(0)
        for indicator in indicators:
            key = indicator.signal, indicator.test
            if key not in self._tests:
                without_rows = replace(indicator, value=none, observed=none, expected=none)
                self._tests[key] = without_rows, np.zeros((2, farm.shape[0], self._hours + 1))
            scored = farm.running[:, first:stop] & np.isfinite(indicator.value)
            scored &= ~self._blind.of(farm.catalogue[indicator.signal])[:, first:stop]
            padded[0], padded[1, :, rows] = 0, scored
            np.copyto(padded[0, :, rows], indicator.value, where=scored)
            self._tests[key][1][..., hour : hour + hours] += (padded.reshape(-1, size) @ ones).reshape(2, -1, hours)

    def channels(self) -> Iterator[tuple[Channel, Array | None]]:
        """Each channel, with its values as (turbines, hours). A test with a fixed limit has none."""
        farm, size = self._farm, self._rows_per_hour
        last_rows = size * np.arange(1, self._hours + 1) - self._offset - 1
        withheld = {component: rows[:, last_rows] for component, rows in farm.withheld.items()}
        for (signal, test), (indicator, totals) in self._tests.items():
            if indicator.limit is not None:
                yield Channel(signal, f"{test}/0h", 0, indicator.limit, indicator.own_limit), None
                continue
            sums, counts = totals[..., :-1]
            value = np.divide(sums, counts, out=np.full(sums.shape, np.nan), where=3 * counts >= size)
            value = value.astype(np.float32)
            if indicator.against_farm and value.size:
                value = _against_farm(value, indicator.farm_credit)
            spans = {hours for window in indicator.windows for hours in (window.hours, window.still) if hours}
            medians = {hours: moving_medians(value, self._setup.blocks_in(hours)) for hours in spans}
            for window in indicator.windows:
                smoothed = np.minimum(medians[window.hours], medians[window.still or window.hours])
                smoothed[withheld[farm.catalogue[signal].component]] = np.nan
                name = f"{test}/{window.hours}h"
                yield Channel(signal, name, window.hours, window.floor, indicator.own_limit), smoothed


def _against_farm(value: Array, credit: float) -> Array:
    """Subtract the median of the other turbines. A cohort has one type, and at most ten turbines."""
    count, hours = value.shape
    ordered = np.vstack([value, np.full(hours, np.nan, np.float32)])
    for top in range(1, count):  # an insertion sort of all hours at once; NaN goes last
        for i in range(top, 0, -1):
            ordered[i - 1], ordered[i] = np.fmin(ordered[i - 1], ordered[i]), np.maximum(ordered[i - 1], ordered[i])
    absent = np.isnan(value)
    present, each = count - absent.sum(axis=0), np.arange(hours)

    def nth(place: Array) -> Array:
        return np.asarray(ordered.take(np.maximum(place, 0) * hours + each))

    def nth_of_others(place: Array) -> Array:
        lower = nth(place)
        return np.where(value > lower, lower, nth(place + 1))

    others = (nth_of_others((present - 2) // 2) + nth_of_others((present - 1) // 2)) / 2
    np.copyto(others, np.nan, where=present < 2)
    np.copyto(others, (nth((present - 1) // 2) + nth(present // 2)) / 2, where=absent)
    # While no other turbine is scored, their recent average is used.
    known = ~np.isnan(others)
    recent = recur(np.where(known, 1 - _RECENT_WEIGHT, KEPT_ALONE), np.where(known, _RECENT_WEIGHT * others, 0), {}, "")
    np.copyto(recent, others, where=known)
    return np.asarray(value - np.maximum(recent, np.where(present > 2, -credit, 0)), np.float32)
