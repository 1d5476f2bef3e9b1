"""Learns each turbine's baseline. A part with too few rows, as in a long alarm, keeps its old model."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from windwarden.engine.baseline.model import LOADS, WINDS, Baseline
from windwarden.engine.baseline.wind import MOST_APART, neighbour_terms, shaft_speed, winds_of
from windwarden.engine.constants import DAY_HOURS, RISE_HOURS, WEATHER
from windwarden.engine.score.hours import block_ends
from windwarden.engine.screen.sensors import rated_powers
from windwarden.engine.setup import Setup
from windwarden.sdk.baseline import heat_terms, heat_weights, median_curve
from windwarden.sdk.farm import Farm
from windwarden.sdk.filters import lagged
from windwarden.sdk.heat import MIN_ROWS
from windwarden.sdk.performance import JUDGED_ABOVE, standard_wind
from windwarden.sdk.table import Array
from windwarden.sdk.times import HOUR

_NEIGHBOURS = 3
_LEAST_SHARED_HOURS = 100
_RIDGE = 0.05


def _on_grid(x: Array, y: Array, rows: Array, grid: Array) -> Array | None:
    points = median_curve(x[rows], y[rows], grid[1] - grid[0]) if rows.sum() >= MIN_ROWS else None
    return None if points is None else np.interp(grid, points[0], points[1])


def iced_rows(farm: Farm, icy: Array) -> Array:
    """Rows in icing weather in which power has been low for hours. All other frost is learnt from."""
    wind, load, learnable = standard_wind(farm), farm["power"] / rated_powers(farm), farm.learnable("power")
    loss = farm.blank()
    for i in np.flatnonzero(icy.any(axis=1)):
        expected = Baseline(curve=_on_grid(wind[i], load[i], learnable[i], WINDS)).load_at(wind[i])
        loss[i] = 100 * (1 - load[i] / np.where(learnable[i] & (expected > JUDGED_ABOVE), expected, np.nan))
    return np.asarray(icy & (lagged(loss, RISE_HOURS * HOUR / farm.interval, {}, "") > WEATHER["%"]))


def learn_baselines(farm: Farm, setup: Setup, old: Mapping[str, Baseline]) -> dict[str, Baseline]:
    wind, load, speed = standard_wind(farm), farm["power"] / rated_powers(farm), shaft_speed(farm)
    terms, usable = heat_terms(load, farm["ambient_temp"], farm.interval, {}), farm.learnable("power")
    complete, baselines = np.isfinite(load), []
    warm = {one.name: farm.learnable(one.name) & complete for one in farm.health_signals() if one.is_temperature}
    for i, before in enumerate(old.get(name, Baseline()) for name in farm.names):
        enough = {name: np.flatnonzero(rows[i]) for name, rows in warm.items() if rows[i].sum() >= MIN_ROWS}
        heat = {name: heat_weights(terms[i], farm[name][i], rows) for name, rows in enough.items()}
        own = replace(before, heat={**before.heat, **heat})
        if (curve := _on_grid(wind[i], load[i], usable[i], WINDS)) is not None:
            own = replace(own, curve=np.maximum.accumulate(curve) + 1e-5 * np.arange(len(curve)))
        if (speeds := _on_grid(load[i], speed[i], usable[i], LOADS)) is not None:
            own = replace(own, speed=speeds)
        baselines.append(own)
    winds, times = winds_of(farm, usable, baselines, setup, {}), block_ends(farm, setup)
    return {
        farm.names[i]: _with_neighbours(own, i, winds.needed[i], winds.best, farm, times)
        for i, own in enumerate(baselines)
    }


def _with_neighbours(own: Baseline, index: int, needed: Array, best: Array, farm: Farm, times: Array) -> Baseline:
    gaps = {k: (needed - best[k])[np.isfinite(needed - best[k])] for k in farm.peers(index)}
    apart = {k: gap.std() for k, gap in gaps.items() if len(gap) > _LEAST_SHARED_HOURS}
    if not (near := sorted(apart, key=apart.__getitem__)[:_NEIGHBOURS]):
        return own
    mean, terms = neighbour_terms(best[near], times)
    hours, half_a_day = np.isfinite(needed - mean), DAY_HOURS // 2
    x, y = terms[:, hours], np.clip(needed - mean, -2 * MOST_APART, 2 * MOST_APART)[hours]
    weights = np.linalg.solve(x @ x.T + np.diag([0, *[_RIDGE] * (len(x) - 1)]), x @ y)
    errors = np.convolve(np.clip(y - weights @ x, -MOST_APART, MOST_APART), np.ones(half_a_day) / half_a_day, "valid")
    return replace(
        own, neighbours=[farm.names[k] for k in near], wind_weights=weights, wind_scatter=float(errors.std())
    )
