"""Rows of normal running in which one kind of signal still cannot be scored."""

from dataclasses import dataclass

import numpy as np

from windwarden.engine.screen.sensors import SPEEDS
from windwarden.sdk.detector import State
from windwarden.sdk.farm import Farm
from windwarden.sdk.filters import lagged
from windwarden.sdk.signals import Signal
from windwarden.sdk.table import Array
from windwarden.sdk.times import HOUR

_BINS = 20
_MARGIN = 0.03

TopSpeeds = dict[str, list[float]]
"""For each shaft, its highest usual speed in each twentieth of rated power."""


@dataclass(frozen=True)
class Blind:
    icy: Array
    """The blades may carry ice, so lost power is not a fault of the turbine."""
    too_fast: Array
    """The shaft turns faster than it ever did at this power, so the temperature models do not apply."""

    def of(self, signal: Signal) -> Array:
        return self.too_fast if signal.shows_health else self.icy

    def cut(self, first: int, stop: int) -> "Blind":
        return Blind(self.icy[:, first:stop], self.too_fast[:, first:stop])


def _bins(share: Array) -> Array:
    return np.asarray(np.clip(np.nan_to_num(share) * _BINS, 0, _BINS - 1), np.intp)


def top_speeds(farm: Farm, index: int, rated_power: float) -> TopSpeeds:
    share, found = farm["power"][index] / rated_power, {}
    for name in SPEEDS:
        speed = farm[name][index]
        known = (share > 0) & (speed > 0) & (speed <= farm.catalogue[name].high)
        speed, bins = speed[known], _bins(share[known])
        each = [np.quantile(speed[bins == k], 0.99) if np.sum(bins == k) >= 20 else np.nan for k in range(_BINS)]
        if not np.isnan(each).all():
            found[name] = (np.fmax.accumulate(each) + _MARGIN * np.nanmax(each)).tolist()
    return found


def too_fast(farm: Farm, share: Array, tops: list[TopSpeeds], state: State) -> Array:
    bins, rows = _bins(share), np.zeros(farm.shape, bool)
    for name in farm.signals.keys() & SPEEDS:
        limits = np.array([top.get(name, [np.nan] * _BINS) for top in tops])
        rows |= farm[name] > np.take_along_axis(limits, bins, axis=1)
    # Heat lags load, so the hours after many such rows are left out too.
    return np.asarray(rows | (lagged(rows, 4 * HOUR / farm.interval, state, "too fast") > 0.2))
