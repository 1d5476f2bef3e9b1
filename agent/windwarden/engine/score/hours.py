"""From rows to hours, and from hours to windows. Learning and scoring both use this."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from windwarden.engine.setup import Setup
from windwarden.sdk.detector import State
from windwarden.sdk.farm import Farm
from windwarden.sdk.filters import recall
from windwarden.sdk.table import Array

_LEAST_OF_AN_HOUR = 1 / 3
_LEAST_OF_A_WINDOW = 0.75
_LARGEST = float(np.finfo(np.float16).max)


def block_ends(farm: Farm, setup: Setup) -> Array:
    """The times at which an hour becomes complete within these rows."""
    return setup.block * np.arange(farm.start // setup.block + 1, farm.end // setup.block + 1)


def by_block(values: Array, farm: Farm, setup: Setup, state: State, key: str, how: np.ufunc = np.add) -> Array:
    """Sum (or `np.fmax`) the rows of each complete hour; the unfinished one is carried in `state`."""
    size, empty = setup.block // farm.interval, 0.0 if how is np.add else np.nan
    before = farm.start % setup.block // farm.interval
    complete = (before + values.shape[-1]) // size
    totals = np.full((*values.shape[:-1], complete + 1), empty)
    if before and state.get(f"{key}/hour") == farm.start // setup.block:
        totals[..., 0] = recall(state, key, values.shape[:-1], empty)
    for row in range(size):  # much faster than reducing along so short an axis
        rows, first = values[..., (row - before) % size :: size], int(row < before)
        hours = totals[..., first : first + rows.shape[-1]]
        how(hours, rows, out=hours)
    state[key], state[f"{key}/hour"] = totals[..., -1].copy(), farm.end // setup.block
    return totals[..., :-1]


def sums_and_counts(values: Array, counted: Array | bool = True) -> Array:
    rows = np.zeros((2, *values.shape), np.float32)
    rows[1] = known = np.isfinite(values) & counted
    np.copyto(rows[0], values, where=known)
    return rows


def mean_of(sums: Array, counts: Array, setup: Setup) -> Array:
    """NaN for an hour with too few rows."""
    enough = counts >= _LEAST_OF_AN_HOUR * setup.block / setup.interval
    return np.divide(sums, counts, out=np.full(sums.shape, np.nan, np.float32), where=enough, casting="same_kind")


def hourly_mean(values: Array, farm: Farm, setup: Setup, state: State, key: str) -> Array:
    sums, counts = by_block(sums_and_counts(values), farm, setup, state, key)
    return mean_of(sums, counts, setup)


def compact(values: Array) -> Array:
    """With the precision of the stored record."""
    return values.astype(np.float32 if (np.abs(values) > _LARGEST).any() else np.float16)


def moving_median(value: Array, size: int, past: Array) -> Array:
    """The median of each turbine's last `size` scored hours, so that a stop does not change it.

    `past` is (turbines, at least `size`): the scored hours before, with NaN in front.
    """
    joined = np.concatenate([past[:, -size:], value], axis=1, dtype=np.float32)
    known = ~np.isnan(joined)
    known[:, :size] = True  # so that a window never reaches into the turbine before
    packed, new = joined[known], known & (np.arange(joined.shape[1]) >= size)
    windows, ends = sliding_window_view(packed, size), np.flatnonzero(new[known])
    filled = np.cumsum(~np.isnan(packed), dtype=np.int32)
    counts, medians = filled[ends] - filled[ends - size], np.empty(len(ends), np.float32)
    for first in range(0, len(ends), step := 2**18 // size):  # a megabyte at a time
        ordered, count = windows[ends[first : first + step] - size + 1], counts[first : first + step]
        ordered.sort(axis=1)
        each = np.arange(len(count))
        medians[first : first + step] = (ordered[each, (count - 1) // 2] + ordered[each, count // 2]) / 2
    result = np.full(value.shape, np.nan, np.float32)
    result[new[:, size:]] = np.where(counts >= _LEAST_OF_A_WINDOW * size, medians, np.nan)
    return result


def last_scored(past: Array, value: Array) -> Array:
    """`past` for the next call of `moving_median`."""
    joined = np.concatenate([past, value], axis=1)
    order = np.argsort(~np.isnan(joined), axis=1, kind="stable")[:, -past.shape[1] :]
    return compact(np.take_along_axis(joined, order, 1))
