"""The physics of wind and rotor (IEC 61400-12-1)."""

import numpy as np

from windwarden.sdk import Array

STANDARD_DENSITY = 1.225
STANDARD_CELSIUS = 15.0
STANDARD_HPA = 1013.3
BETZ_LIMIT = 16 / 27


def air_density(celsius: Array | float, hpa: Array | float = STANDARD_HPA) -> Array:
    return np.asarray(STANDARD_DENSITY * 288.15 / (celsius + 273.15) * hpa / STANDARD_HPA)


def corrected_wind(wind: Array | float, density: Array | float) -> Array:
    """The speed that carries the same power in standard air."""
    return np.asarray(wind * np.cbrt(density / STANDARD_DENSITY))


def power_coefficient(power_kw: Array, corrected: Array, rotor_diameter: Array | float) -> Array:
    """The share of the wind's power that was taken."""
    return np.asarray(1000 * power_kw / (STANDARD_DENSITY / 2 * np.pi * (rotor_diameter / 2) ** 2 * corrected**3))


def yaw_loss(degrees: float) -> float:
    """The share of power that a misaligned rotor loses, by the cos³ law."""
    return float(1 - np.cos(np.radians(degrees)) ** 3)


def signed_angle(degrees: Array) -> Array:
    return np.asarray((degrees + 180) % 360 - 180)
