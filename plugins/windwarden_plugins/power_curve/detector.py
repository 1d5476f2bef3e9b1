"""Power against density-corrected wind, by the method of bins (IEC 61400-12-1)."""

from collections.abc import Sequence

import numpy as np

from windwarden.sdk import Array, CannotLearn, Detector, Farm, Indicator, Learnt, State, Window, attempt
from windwarden.sdk.heat import MIN_ROWS

_BIN_WIDTH = 0.5
_WINDOWS = (Window(120, 5.0), Window(24, 12.0), Window(4, 25.0))


def corrected_wind(farm: Farm) -> Array:
    celsius = np.where(np.isnan(farm["ambient_temp"]), 15, farm["ambient_temp"])
    pressure = np.where(np.isnan(farm["pressure"]), 1013.3, farm["pressure"])
    return np.asarray(farm["wind_speed"] * np.cbrt(288.15 / (celsius + 273.15) * pressure / 1013.3))


class PowerCurve(Detector):
    name = "power_curve"

    def fit(self, farm: Farm) -> list[Learnt]:
        wind = corrected_wind(farm)
        return [attempt(name, "power", _fit, farm, i, wind[i]) for i, name in enumerate(farm.names)]

    def score(self, models: Sequence[Learnt], farm: Farm, state: State) -> tuple[list[Indicator], State]:
        wind, expected = corrected_wind(farm), farm.blank()
        for learnt in models:
            i, model = farm.names.index(learnt.turbine), learnt.model or {}
            curve = np.interp(wind[i], model["wind"], model["power"], left=np.nan, right=np.nan)
            expected[i] = np.where(farm.normal[i] & (curve > 0.1 * model["power"].max()), curve, np.nan)
        loss = 100 * (1 - farm["power"] / expected)
        return [Indicator("power", loss, farm["power"], expected, "%", _WINDOWS, "below")], state


def _fit(farm: Farm, index: int, wind: Array) -> Learnt:
    rows = farm.learnable("power")[index] & np.isfinite(wind)
    if rows.sum() < MIN_ROWS:
        raise CannotLearn(f"has {rows.sum()} usable rows with wind_speed and needs {MIN_ROWS}")
    wind, power = wind[rows], farm["power"][index, rows]
    bins = np.round(wind / _BIN_WIDTH).astype(int)
    filled = np.flatnonzero(np.bincount(bins) >= 10)
    if len(filled) < 4:
        raise CannotLearn("the wind speed hardly varies")
    curve = {
        "wind": np.array([np.median(wind[bins == b]) for b in filled]),
        "power": np.array([np.median(power[bins == b]) for b in filled]),
    }
    return Learnt(farm.names[index], "power", curve, ("wind_speed",))
