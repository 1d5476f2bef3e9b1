"""Simple models of each turbine, which the causes are tested against. They do not depend on any detector."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from windwarden.engine.screen.sensors import rated_powers
from windwarden.sdk.detector import State
from windwarden.sdk.farm import Farm
from windwarden.sdk.filters import held, lagged, tally
from windwarden.sdk.heat import MIN_ROWS, thinned
from windwarden.sdk.performance import standard_wind
from windwarden.sdk.table import Array
from windwarden.sdk.times import HOUR

Reference = Mapping[str, Any]
"""One turbine's models. A part that could not be learnt is missing.

| key | value |
| --- | --- |
| `temperatures` | the names of the lines of `warm`, `cold` and `scatter` |
| `warm`, `cold` | weights of `heat_inputs`, while it runs and after it has stood for hours |
| `scatter` | of the residual from row to row, from day to day, and when cold |
| `curve` | the share of rated power at each of `WINDS` |
| `speed` | the logarithm of the rotor's speed at each of `SHARES` |
| `air` | the usual difference from the other turbines' air |
| `neighbours`, `weights`, `wind_scatter` | its wind from theirs, and the error of that over 12 hours |
"""

WINDS = np.arange(3, 20.5, 0.5)
SHARES = np.arange(0.05, 1, 0.05)
_COLD_AFTER = 4 * HOUR
_MIN_COLD_ROWS = 100
_MOST_ROWS = 3000
_MILD_AIR = 10.0


def temperatures(farm: Farm) -> list[str]:
    return [signal.name for signal in farm.health_signals() if signal.is_temperature]


def heat_inputs(farm: Farm, state: State) -> tuple[Array, Array]:
    """As (turbines, inputs, rows): air, running and load, now and lagged. Also the rows in which a turbine is cold."""
    load = np.clip(farm["power"] / rated_powers(farm), 0, 1.2)
    air = np.where(np.isnan(farm["ambient_temp"]), held(farm["ambient_temp"], state, "air"), farm["ambient_temp"])
    air = (np.nan_to_num(air, nan=_MILD_AIR) - _MILD_AIR) / 20
    turning = np.where(np.isnan(load), np.nan, load > 0.01)
    lags: dict[str, tuple[Array, list[float]]] = {
        "air": (air, [4]),
        "turning": (turning, [1, 4]),
        "load": (load, [0.3, 1, 4]),
        "square": (load**2, [0.3, 1, 4]),
    }
    inputs = [np.ones(farm.shape)]
    for name, (values, hours) in lags.items():
        inputs += [values, *(lagged(values, h * HOUR / farm.interval, state, f"{name} {h}") for h in hours)]
    cold = (turning == 0) & (tally(turning == 0, turning == 1, state, "standing") > farm.rows_in(_COLD_AFTER))
    return np.stack(inputs, axis=1, dtype=np.float32), cold


def learn_heat(farm: Farm, old: Sequence[Reference]) -> list[dict[str, Any]]:
    """A signal with too few rows, as in a long alarm, keeps its old model."""
    (inputs, cold), names = heat_inputs(farm, {}), temperatures(farm)
    complete, learnt = np.asarray(np.isfinite(inputs).all(axis=1)), []
    learnable = {name: farm.learnable(name) & complete for name in names}
    for i, before in enumerate(old):
        lines = {
            name: [before[key][k] for key in ("warm", "cold", "scatter")]
            for k, name in enumerate(before.get("temperatures", ()))
        }
        for name in names:
            if len(rows := np.flatnonzero(learnable[name][i])) < MIN_ROWS:
                continue
            values = farm[name][i]
            warm = _weights(inputs[i], values, rows)
            residual = (values - warm @ inputs[i])[rows]
            days = residual[: len(rows) // (size := min(farm.rows_in(24 * HOUR), len(rows) // 6)) * size].reshape(
                -1, size
            )
            scatter = [np.diff(residual)[np.diff(rows) == 1].std(), np.diff(days.mean(axis=1)).std(), np.nan]
            chilled, rows = np.full_like(warm, np.nan), np.flatnonzero(cold[i] & complete[i] & np.isfinite(values))
            if len(rows) >= _MIN_COLD_ROWS:
                chilled = _weights(inputs[i], values, rows)
                scatter[2] = (values - chilled @ inputs[i])[rows].std()
            lines[name] = [warm, chilled, np.array(scatter)]
        tables = (np.array(table, np.float32) for table in zip(*lines.values(), strict=True))
        learnt.append({"temperatures": list(lines)} | dict(zip(("warm", "cold", "scatter"), tables, strict=False)))
    return learnt


def _weights(inputs: Array, values: Array, rows: Array) -> Array:
    rows = thinned(rows, _MOST_ROWS)
    x = inputs[:, rows].astype(np.float64)
    ridge = np.diag([0, *[1e-5 * len(rows)] * (len(x) - 1)])
    return np.asarray(np.linalg.solve(x @ x.T + ridge, x @ values[rows]), np.float32)


def learn_curves(farm: Farm, old: Sequence[Reference]) -> list[dict[str, Any]]:
    wind, share, rows = standard_wind(farm), farm["power"] / rated_powers(farm), farm.learnable("power")
    speed, learnt = np.log(np.where(shaft_speed(farm) > 0, shaft_speed(farm), np.nan)), []
    for i, before in enumerate(old):
        own = {key: before[key] for key in ("curve", "speed") if key in before}
        if (curve := _medians(wind[i], share[i], rows[i], WINDS)) is not None:
            own["curve"] = np.maximum.accumulate(curve) + 1e-5 * np.arange(len(curve))  # rising, so it has an inverse
        if (speeds := _medians(share[i], speed[i], rows[i], SHARES)) is not None:
            own["speed"] = speeds
        learnt.append(own)
    return learnt


def shaft_speed(farm: Farm) -> Array:
    return farm["rotor_speed" if "rotor_speed" in farm.signals else "generator_speed"]


def _medians(x: Array, y: Array, rows: Array, grid: Array) -> Array | None:
    rows = np.flatnonzero(rows & np.isfinite(x + y))
    if len(rows) < MIN_ROWS:
        return None
    bins, x, y = np.round((x[rows] - grid[0]) / (grid[1] - grid[0])), x[rows], y[rows]
    points = [(np.median(x[own]), np.median(y[own])) for k in range(len(grid)) if (own := bins == k).sum() >= 10]
    return np.interp(grid, *np.array(points).T) if len(points) >= 5 else None
