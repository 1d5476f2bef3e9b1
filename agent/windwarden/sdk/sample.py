"""A small, healthy, made-up farm for trying a detector. The simulator has a far more lifelike one."""

from collections.abc import Iterable

import numpy as np

from windwarden.sdk.farm import Farm, Turbine
from windwarden.sdk.filters import lagged
from windwarden.sdk.signals import Catalogue, Signal
from windwarden.sdk.table import Array
from windwarden.sdk.times import DAY, parse_time

_RATED_POWER = 2000.0


def sample_farm(days: int = 80, turbines: int = 3, extra: Iterable[str] = ()) -> Farm:
    """Ten-minute rows with every signal that shows health; an `extra` one behaves like a temperature."""
    random, shape = np.random.default_rng(0), (turbines, days * DAY // 600)

    def wander(rows: float) -> Array:
        series = lagged(random.normal(size=shape[1] + 500), rows, {}, "")[500:]
        return np.asarray(series / series.std())

    def noise(size: float) -> Array:
        return random.normal(0, size, shape)

    wind = np.abs(8 + 3 * wander(30) + noise(0.25))
    load = np.clip((wind**3 - 27) / (12.5**3 - 27), 0, 1)
    ambient = 12 + 3 * wander(100) + 3 * np.sin(2 * np.pi * np.arange(shape[1]) / 144) + noise(0.1)
    rotor = np.clip(1.5 * wind, 8, 16) + noise(0.1)
    signals = {
        "wind_speed": wind + noise(0.1),
        "power": _RATED_POWER * load * (1 + noise(0.01)),
        "ambient_temp": ambient,
        "rotor_speed": rotor,
        "generator_speed": 105 * rotor,
        "pitch": 2.5 * np.maximum(wind - 12.5, 0) + noise(0.1),
        "yaw_error": noise(3),
        "hydraulic_pressure": 180 + noise(2),
        "vibration": 0.3 + 0.3 * load + noise(0.02),
    }
    names = {*extra}
    catalogue = Catalogue(Signal(name, "°C", "other", -50, 200, 3) for name in names if name not in Catalogue())
    for name in sorted(({signal.name for signal in catalogue if signal.shows_health} | names) - signals.keys()):
        rise = random.uniform(10, 30) * (1 + lagged(load, 6, {}, ""))
        signals[name] = ambient + rise + random.normal(0, 1, (turbines, 1)) + noise(0.4)
    running = signals["power"] > 25
    fleet = tuple(Turbine(f"T{i + 1:02}", rated_power=_RATED_POWER) for i in range(turbines))
    values = {name: array.astype(np.float32) for name, array in signals.items()}
    return Farm(parse_time("2024-03-01"), 600, fleet, values, running, running, catalogue)
