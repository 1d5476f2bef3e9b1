"""The wind by the anemometer, by the power, by the rotor and by the neighbours. Winds are logarithms of m/s."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from windwarden.engine.baseline.model import LOADS, Baseline
from windwarden.engine.constants import FULL_LOAD
from windwarden.engine.score.hours import hourly_mean
from windwarden.engine.screen.sensors import rated_powers
from windwarden.engine.setup import Setup
from windwarden.sdk.detector import State
from windwarden.sdk.farm import Farm
from windwarden.sdk.performance import standard_wind
from windwarden.sdk.table import Array
from windwarden.sdk.times import DAY

MOST_APART = 0.2
"""Between two winds. More comes from a wake or a stop within the hour."""
_LEAST_SPEED_SLOPE = 0.12
"""Under this, the controller holds the speed, and it says nothing of the wind."""
_TENTH = 0.1


@dataclass(frozen=True)
class Winds:
    """Each is (turbines, hours)."""

    measured: Array
    excess: Array
    """The measured wind over the one that the power needs. This and the rest are known at part load only."""
    needed: Array
    shape: Array
    """The curve's change of wind for a change of power."""
    speed: Array
    """The wind by the rotor over the one that the power needs."""

    @property
    def best(self) -> Array:
        return np.where(np.isnan(self.needed), self.measured, self.needed)


def shaft_speed(farm: Farm) -> Array:
    """Its logarithm."""
    speed = farm["rotor_speed" if "rotor_speed" in farm.signals else "generator_speed"]
    return np.asarray(np.log(np.where(speed > 0, speed, np.nan)))


def winds_of(farm: Farm, usable: Array, baselines: Sequence[Baseline], setup: Setup, state: State) -> Winds:
    loads, speeds = farm["power"] / rated_powers(farm), shaft_speed(farm)
    measured = np.log(np.where(farm.running, np.maximum(standard_wind(farm), 1), np.nan))
    needed, shape, speed = np.full((3, *farm.shape), np.nan, np.float32)
    for i, baseline in enumerate(baselines):
        if baseline.curve is not None:
            rows = usable[i] & (loads[i] > LOADS[0]) & (loads[i] < FULL_LOAD * baseline.curve[-1])
            load = loads[i, rows]
            needed[i, rows] = wind = np.log(baseline.wind_for(load))
            shape[i, rows] = (np.log(baseline.wind_for(load * np.exp(_TENTH))) - wind) / _TENTH
            if baseline.speed is not None:
                slope = np.interp(load, LOADS, np.gradient(baseline.speed, np.log(LOADS)))
                faster = speeds[i, rows] - np.interp(load, LOADS, baseline.speed)
                speed[i, rows] = faster / np.where(slope > _LEAST_SPEED_SLOPE, slope, np.nan) * shape[i, rows]
    rows = np.stack([measured, np.clip(measured - needed, -2 * MOST_APART, 2 * MOST_APART), needed, shape, speed])
    return Winds(*hourly_mean(rows, farm, setup, state, "winds"))


def neighbour_terms(neighbours: Array, times: Array) -> tuple[Array, Array]:
    """The mean of their winds, and terms of how they differ. That shows the wind's direction, and so the wakes."""
    known = ~np.isnan(neighbours)
    mean = np.where(known, neighbours, 0).sum(axis=0) / np.where(known.any(axis=0), known.sum(axis=0), np.nan)
    apart = np.clip(np.nan_to_num(neighbours - mean), -MOST_APART, MOST_APART)
    day = _TENTH * np.array([np.sin(2 * np.pi * times / DAY), np.cos(2 * np.pi * times / DAY)])
    return mean, np.array([np.ones(len(mean)), (mean - 2) / 4, *day, *apart, *np.abs(apart), *(_TENTH * ~known)])


def by_neighbours(best: Array, names: Sequence[str], baselines: Sequence[Baseline], times: Array) -> Array:
    """The wind that each turbine should have."""
    winds, place = np.full(best.shape, np.nan, np.float32), {name: i for i, name in enumerate(names)}
    for i, baseline in enumerate(baselines):
        if baseline.wind_weights is not None:
            near = [best[place[name]] if name in place else times * np.nan for name in baseline.neighbours]
            mean, terms = neighbour_terms(np.array(near), times)
            winds[i] = mean + baseline.wind_weights @ terms
    return winds
