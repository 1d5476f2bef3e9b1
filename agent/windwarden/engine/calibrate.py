"""Limits from held-out data and one number: the false alarms that a turbine may have in a year."""

import math
from dataclasses import dataclass

import numpy as np

from windwarden.sdk.table import Array
from windwarden.sdk.times import HOUR, YEAR

MIN_HOURS = 48
# A few months do not show a year's extremes.
_MARGIN = 1.0


@dataclass(frozen=True)
class Spread:
    """The upper side of a healthy indicator: where its top tenth begins, and how fast the tail thins."""

    top_tenth: float
    scale: float


def spread_of(held_out: Array) -> Spread | None:
    """From (turbines, hours) of a smoothed indicator. The median turbine speaks, so one sick one does not."""
    turbines = [row[~np.isnan(row)] for row in held_out]
    quantiles = [np.quantile(row, [0.5, 0.9, 0.98]) for row in turbines if len(row) >= MIN_HOURS]
    if not quantiles:
        return None
    middle, top_tenth, top_fiftieth = np.median(quantiles, axis=0)
    return Spread(float(top_tenth), float(top_fiftieth - middle) / math.log(25))


def limit_of(spread: Spread, hours: int, floor: float, false_per_year: float) -> float:
    """The level that an exponential tail passes `false_per_year` times among a year's independent windows."""
    chance = min(0.01, false_per_year * max(hours, 24) * HOUR / YEAR)
    limit = max(floor, _MARGIN * (spread.top_tenth + spread.scale * math.log(0.1 / chance)), 1e-6)
    return float(f"{limit:.3g}")
