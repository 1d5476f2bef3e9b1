"""Compares turbines at like load, by the day. One model is fitted to them all, so what is left is how they differ."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from windwarden.sdk import DAY, Array, Farm, Signal
from windwarden.sdk.filters import median_present
from windwarden.sdk.heat import Columns, thinned
from windwarden.sdk.performance import standard_wind

MIN_DAYS = 7
_LOAD = ("power", "power^2", "power@1h", "power^2@1h", "power@4h", "power^2@4h")
_MIN_SHARE_OF_A_DAY = 1 / 12
_MOST_ROWS = 4000
_MILD_DAYS = 10
"""With less production than this in mild weather, a comparison of power needs the frost too."""
_ICED_PERCENT = 10
"""Ice on the blades or the anemometer comes and goes. So a day this far from a turbine's usual one is left out."""
_WIND_STEP = 0.5


@dataclass(frozen=True)
class Daily:
    signal: Signal
    values: Array
    """As (turbines, days). For power they are percent of the usual power at that wind, less 100."""
    model: Array

    @property
    def unit(self) -> str:
        return "%" if self.signal.name == "power" else self.signal.unit

    @property
    def worse(self) -> int:
        """The sign of a change for the worse."""
        return -1 if self.signal.bad == "low" else 1

    def over_others(self, index: int) -> Array:
        """One turbine's values less each other turbine's, as (others, days)."""
        return np.asarray(self.values[index] - np.delete(self.values, index, axis=0))


def compared_signals(farm: Farm) -> list[Signal]:
    temperatures = [signal for signal in farm.health_signals() if signal.is_temperature]
    return temperatures + [farm.catalogue["power"]] * ("wind_speed" in farm.signals)


def by_day(farm: Farm, signal: Signal, model: Array | None = None) -> Daily | None:
    """None with too few rows. The `model` of another period makes the two comparable without other turbines."""
    if not farm.normal.any():
        return None
    return _power(farm, model) if signal.name == "power" else _temperature(farm, signal, model)


def mean_present(values: Array, least: int = 1) -> Array:
    """Along the last axis; NaN where there are fewer values than `least`."""
    count = np.isfinite(values).sum(axis=-1)
    return np.asarray(np.nansum(values, axis=-1) / np.where(count >= least, count, np.nan))


def median_of(values: Iterable[float]) -> float:
    return float(median_present(np.array([*values, np.nan])))


def day_sums(values: Array, farm: Farm) -> Array:
    """Days are counted back from the farm's end."""
    size = farm.rows_in(DAY)
    days = np.pad(values, [(0, 0), (-values.shape[1] % size, 0)]).reshape(len(values), -1, size)
    return np.asarray(days.sum(axis=-1, dtype=np.float64))


def _daily_ratio(above: Array, below: Array, rows: Array, farm: Farm) -> Array:
    enough = day_sums(rows, farm) >= _MIN_SHARE_OF_A_DAY * farm.rows_in(DAY)
    return np.asarray(
        day_sums(np.where(rows, above, 0), farm) / np.where(enough, day_sums(np.where(rows, below, 0), farm), np.nan)
    )


def _inputs(farm: Farm) -> Array:
    """As (inputs, turbines, rows). The air is the farm's, so that one turbine's wrong air sensor changes nothing."""
    columns, air = Columns(farm, {}), median_present(farm["ambient_temp"])
    air = np.broadcast_to(air if np.isfinite(air).mean() > 0.5 * farm.running.any(axis=0).mean() else 0, farm.shape)
    load = (columns[name] / (1e6 if "^2" in name else 1e3) for name in _LOAD)
    return np.stack([np.ones(farm.shape), air, *load], dtype=np.float32)


def _temperature(farm: Farm, signal: Signal, model: Array | None) -> Daily | None:
    inputs, values = farm.once("like load", lambda: _inputs(farm)), farm[signal.name]
    rows = farm.normal & np.isfinite(values) & farm.once("like load rows", lambda: np.isfinite(inputs).all(axis=0))
    if rows.sum() < farm.rows_in(2 * DAY):
        return None
    if model is None:
        used = thinned(np.flatnonzero(rows), _MOST_ROWS)
        x = inputs.reshape(len(inputs), -1)[:, used].astype(np.float64)
        model = np.linalg.solve(x @ x.T + 1e-4 * np.eye(len(x)), x @ values.ravel()[used]).astype(np.float32)
    # Heat shows under load, so a row counts by its power.
    residual, weight = values - np.tensordot(model, inputs, 1), farm["power"]
    return Daily(signal, _daily_ratio(residual * weight, weight, rows, farm), model)


def usual_curve(farm: Farm, rows: Array) -> Array | None:
    """The winds and the median power of these rows, as two lines."""
    wind, power = standard_wind(farm)[rows], farm["power"][rows]
    bins = np.round(wind / _WIND_STEP)
    points = [(np.median(wind[own]), np.median(power[own])) for k in np.unique(bins) if (own := bins == k).sum() >= 10]
    return np.array(points).T if len(points) >= 5 else None


def is_mostly_frost(farm: Farm) -> bool:
    mild = farm.learnable("power").sum()
    return bool(mild < min(farm.normal.sum() / 2, len(farm.names) * farm.rows_in(_MILD_DAYS * DAY)))


def power_rows(farm: Farm) -> Array:
    """The rows whose power is compared. Icing weather is left out, unless there is little else."""
    rows, icy = np.isfinite(standard_wind(farm) + farm["power"]), farm.withheld.get("performance")
    return np.asarray(rows if icy is None or is_mostly_frost(farm) else rows & ~icy)


def _power(farm: Farm, curve: Array | None) -> Daily | None:
    rows = farm.normal & power_rows(farm)
    if (curve := usual_curve(farm, rows) if curve is None else curve) is None:
        return None
    expected = np.interp(standard_wind(farm), curve[0], curve[1], np.nan, np.nan)
    rows &= expected > 0.1 * curve[1].max()
    percent = 100 * (_daily_ratio(farm["power"], expected, rows, farm) - 1)
    if is_mostly_frost(farm):
        percent[np.abs(percent - median_present(percent, axis=1)[:, None]) > _ICED_PERCENT] = np.nan
    return Daily(farm.catalogue["power"], percent, curve)
