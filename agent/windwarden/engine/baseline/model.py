"""One turbine's plain models."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from windwarden.sdk.table import Array

WINDS = np.arange(3, 20.5, 0.5)
"""In m/s, for air of 15 °C."""
LOADS = np.arange(0.05, 1, 0.05)


@dataclass(frozen=True)
class Baseline:
    """A part that could not be learnt is empty. A load is a share of rated power."""

    heat: Mapping[str, Array] = field(default_factory=dict)
    """By temperature, the weights of `heat_terms`."""
    curve: Array | None = None
    """The load at each of `WINDS`. It always rises, so it has an inverse."""
    speed: Array | None = None
    """The logarithm of the shaft's speed at each of `LOADS`."""
    neighbours: Sequence[str] = ()
    wind_weights: Array | None = None
    """They give this turbine's wind from that of its `neighbours`."""
    wind_scatter: float = 0.0
    """The error of that over half a day."""

    def load_at(self, wind: Array) -> Array:
        return wind * np.nan if self.curve is None else np.interp(wind, WINDS, self.curve)

    def wind_for(self, load: Array) -> Array:
        return load * np.nan if self.curve is None else np.interp(load, self.curve, WINDS)
