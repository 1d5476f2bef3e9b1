"""Between rows and hours."""

import numpy as np

from windwarden.engine.score.smoothing import by_block
from windwarden.engine.setup import Setup
from windwarden.sdk.detector import State
from windwarden.sdk.farm import Farm
from windwarden.sdk.filters import held, recur
from windwarden.sdk.table import Array


def hourly_mean(values: Array, farm: Farm, setup: Setup, state: State, key: str) -> Array:
    """NaN for an hour in which under a third of the rows have a value."""
    known = ~np.isnan(values)
    total, count = by_block(np.stack([np.where(known, values, 0), known]), farm, setup, state, key)
    return np.where(3 * count >= setup.block / setup.interval, total / np.maximum(count, 1), np.nan)


def by_row(hourly: Array, farm: Farm, setup: Setup) -> Array:
    """From (turbines, hours + 1), with the start first: for each row, the value at the start of its hour."""
    return hourly[..., farm.times // setup.block - farm.start // setup.block]


def latest(values: Array, state: State, key: str) -> Array:
    """Each value, or else the last one before it."""
    return np.where(np.isnan(values), held(values, state, key), values) if values.size else values


def recent_mean(values: Array, hours: float, state: State, key: str) -> Array:
    """The mean over about this many of the last hours that have a value. It starts from 0."""
    known = ~np.isnan(values)
    return (
        recur(np.where(known, 1 - 1 / hours, 1), np.where(known, values / hours, 0), state, key)
        if known.size
        else values
    )
