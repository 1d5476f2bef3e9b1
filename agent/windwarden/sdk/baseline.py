"""The plain models that alarms, findings and pages share: a power curve, a lagged heat model, and the sisters."""

import numpy as np

from windwarden.sdk.detector import State
from windwarden.sdk.filters import held, lagged
from windwarden.sdk.heat import thinned
from windwarden.sdk.table import Array
from windwarden.sdk.times import HOUR

_ROWS_A_BIN = 10
_LEAST_BINS = 5
_MOST_ROWS = 4000
_MILD_AIR_C = 10.0
_AIR_SPAN_C = 20.0
"""They scale the air to about the size of the other terms."""
_LAG_HOURS = 0.3, 1, 4
"""Of a winding, of oil, and of a housing."""
_RIDGE = 1e-5


def median_curve(x: Array, y: Array, step: float = 0.5) -> Array | None:
    """The medians of x and y in each bin of x, as two lines; None with too few rows. IEC 61400-12-1 has 0.5 m/s."""
    known = np.isfinite(x + y)
    x, y = x[known], y[known]
    bins = np.round(x / step)
    _, firsts, counts = np.unique(np.sort(bins), return_index=True, return_counts=True)
    firsts, counts = firsts[counts >= _ROWS_A_BIN], counts[counts >= _ROWS_A_BIN]
    if len(firsts) < _LEAST_BINS:
        return None
    ordered = np.array([np.sort(x), y[np.lexsort([y, bins])]], np.float64)
    return np.asarray((ordered[:, firsts + (counts - 1) // 2] + ordered[:, firsts + counts // 2]) / 2)


def heat_terms(load: Array, air: Array, interval: int, state: State) -> Array:
    """What heats a part, as (turbines, terms, rows): air, running and load, each now and lagged.

    `load` is a share of rated power. Where the air is missing, its last value counts.
    """
    load = np.clip(load, 0, 1.2)
    air = np.where(np.isnan(air), held(air, state, "air"), air)
    air = (np.nan_to_num(air, nan=_MILD_AIR_C) - _MILD_AIR_C) / _AIR_SPAN_C
    turning = np.where(np.isnan(load), np.nan, load > 0.01)
    terms = [np.ones(load.shape)]
    for name, values, lags in (
        ("air", air, _LAG_HOURS[2:]),
        ("turning", turning, _LAG_HOURS[1:]),
        ("load", load, _LAG_HOURS),
        ("square", load**2, _LAG_HOURS),
    ):
        terms += [values, *(lagged(values, hours * HOUR / interval, state, f"{name} {hours}") for hours in lags)]
    return np.stack(terms, axis=1, dtype=np.float32)


def heat_by_load(weights: Array, load: Array) -> Array:
    """What a steady load adds to a part's temperature."""
    linear, square = weights[-2 * (1 + len(_LAG_HOURS)) :].reshape(2, -1).sum(axis=1)
    return np.asarray(linear * load + square * load**2)


def heat_weights(terms: Array, temperature: Array, rows: Array) -> Array:
    """Least squares on these row numbers of `terms`, which is (terms, rows). `weights @ terms` is then expected."""
    rows = thinned(rows, _MOST_ROWS)
    x = terms[:, rows].astype(np.float64)
    ridge = np.diag([0, *[_RIDGE * len(rows)] * (len(x) - 1)])
    return np.asarray(np.linalg.solve(x @ x.T + ridge, x @ temperature[rows]), np.float32)


def median_of_others(values: Array) -> Array:
    """For each line of `values`, the median of the other lines; NaN where there is none."""
    ordered = np.sort(values, axis=0)
    absent = np.isnan(values)
    present = len(values) - absent.sum(axis=0, keepdims=True)

    def nth(place: Array) -> Array:
        return np.take_along_axis(ordered, np.clip(place, 0, len(values) - 1), 0)

    def nth_of_others(place: Array) -> Array:
        return np.where(values > (lower := nth(place)), lower, nth(place + 1))

    others = np.where(present > 1, (nth_of_others((present - 2) // 2) + nth_of_others((present - 1) // 2)) / 2, np.nan)
    return np.where(absent, (nth((present - 1) // 2) + nth(present // 2)) / 2, others)
