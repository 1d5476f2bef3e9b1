"""Prepares an indicator for its limit: the mean of each hour, compared with the farm, then a median over a window."""

from dataclasses import dataclass

import numpy as np

from windwarden.engine.score.medians import moving_medians, precision
from windwarden.engine.score.seasons import KEPT_ALONE
from windwarden.engine.screen.masks import Blind
from windwarden.engine.setup import Setup
from windwarden.sdk.baseline import median_of_others
from windwarden.sdk.detector import Indicator, State
from windwarden.sdk.farm import Farm
from windwarden.sdk.filters import recall, recur
from windwarden.sdk.table import Array

_LATELY = 1 / 24
_LONG_BATCH_BLOCKS = 500
SIDES = {"above": 1, "below": -1}


@dataclass(frozen=True)
class Trace:
    """One indicator over one window. Arrays are (turbines, hours), NaN for an hour that was not scored."""

    detector: str
    signal: str
    test: str
    hours: int
    """The window; 0 for a test with a fixed limit."""
    floor: float
    """The least that the limit may be, or the fixed limit."""
    unit: str
    advice: str
    value: Array
    observed: Array
    expected: Array
    lately: Array
    """Observed and expected, stacked, averaged over about the window. Expected includes what the farm shares."""
    hourly: Array
    """`value` before the window."""
    own_limit: bool = True
    summary: str = ""

    @property
    def channel(self) -> str:
        """Names the trace among those of one model."""
        return f"{self.test}/{self.hours}h"

    @property
    def is_plain(self) -> bool:
        """Whether it reads as a difference: 'above', or 'above' something that the test names."""
        return self.test.partition(" ")[0] in SIDES

    @property
    def key(self) -> str:
        return f"{self.detector}/{self.signal}/{self.channel}"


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


def traces_of(detector: str, indicator: Indicator, farm: Farm, blind: Blind, setup: Setup, state: State) -> list[Trace]:
    scored = farm.running & np.isfinite(indicator.value) & ~blind.of(farm.catalogue[indicator.signal])
    lines = indicator.value, indicator.observed, indicator.expected
    rows = np.zeros((2, len(lines), *farm.shape), np.result_type(*lines))
    for k, line in enumerate(lines):
        rows[1, k] = counted = scored & np.isfinite(line)
        np.copyto(rows[0, k], line, where=counted)
    sums, counts = by_block(rows, farm, setup, state, "sums")
    value, observed, expected = np.where(counts > 0, sums / np.maximum(counts, 1), np.nan).astype(np.float32)

    def trace(hours: int, floor: float, smoothed: Array) -> Trace:
        named = detector, indicator.signal, indicator.test
        lately = _averaged(compared, setup.blocks_in(hours / 3), state, f"lately/{hours}h")
        series = smoothed, observed, expected, lately, value
        return Trace(
            *named, hours, floor, indicator.unit, indicator.advice, *series, indicator.own_limit, indicator.summary
        )

    compared = np.stack([observed, expected])
    if indicator.limit is not None:
        worst = by_block(np.where(scored, indicator.value, np.nan), farm, setup, state, "worst", np.fmax)
        return [trace(0, indicator.limit, worst.astype(np.float32))]
    value[3 * counts[0] < setup.block / setup.interval] = np.nan
    if indicator.against_farm:
        own, value = value, _against_farm(value, indicator.farm_credit, farm, state)
        shared = SIDES.get(indicator.test.partition(" ")[0], 0) * (own - value)
        if indicator.unit == farm.catalogue[indicator.signal].unit:
            compared[1] += shared
        elif indicator.unit == "%":
            compared[1] *= 1 + shared / 100
    compared[:, np.isnan(value)] = np.nan
    kept = state.setdefault("medians", {})
    spans = {hours for window in indicator.windows for hours in (window.hours, window.still) if hours}
    medians = {hours: moving_median(value, setup.blocks_in(hours), kept, f"{hours}h") for hours in sorted(spans)}
    return [
        trace(window.hours, window.floor, np.minimum(medians[window.hours], medians[window.still or window.hours]))
        for window in indicator.windows
    ]


def _averaged(values: Array, blocks: int, state: State, key: str) -> Array:
    """Hours that are not scored are skipped, as in the median, so that both describe the same hours."""
    if blocks == 1 or not values.size:
        return values
    known = np.isfinite(values)
    keep = np.where(known, np.exp(-1 / blocks), 1)
    total, weight = recur(keep, np.stack([np.where(known, values, 0), known]), state, key)
    return np.asarray(total / np.where(known, weight, np.nan), np.float32)


def forget_windows(state: State, index: int) -> None:
    """Empty one turbine's windows in the state of `traces_of`."""
    for window in state.get("medians", {}).values():
        window[index] = np.nan
    for key in state:
        if key.startswith("lately/"):
            state[key][..., index] = 0


def _against_farm(value: Array, credit: float, farm: Farm, state: State) -> Array:
    """Remove what the other turbines have in common, which is weather. Cool neighbours add at most `credit`."""
    others, least = np.full(value.shape, np.nan, np.float32), np.zeros(value.shape, np.float32)
    if not value.size:
        return value
    types = np.array([turbine.type for turbine in farm.turbines])
    for kind in set(types):
        others[types == kind] = median_of_others(value[types == kind])
        least[types == kind] = np.where(np.isfinite(value[types == kind]).sum(axis=0) > 2, -credit, 0)
    # While no other turbine is scored, use what they showed lately.
    known = ~np.isnan(others)
    lately = recur(np.where(known, 1 - _LATELY, KEPT_ALONE), np.where(known, _LATELY * others, 0), state, "others")
    return np.asarray(value - np.maximum(np.where(known, others, lately), least), np.float32)


def moving_median(value: Array, size: int, state: State, key: str) -> Array:
    """The median of each turbine's last `size` scored hours, so that a stop does not change it."""
    stored = precision(size)
    value = np.clip(value, np.finfo(stored).min, np.finfo(stored).max).astype(stored).astype(np.float32)
    joined = np.concatenate([recall(state, key, (len(value), size)).astype(np.float32), value], axis=1)
    known = ~np.isnan(joined)
    order = np.argsort(known, axis=1, kind="stable")
    packed = np.take_along_axis(joined, order, 1)
    state[key] = packed[:, -size:].astype(stored)
    if value.shape[1] > _LONG_BATCH_BLOCKS:
        return moving_medians(joined, size)[:, size:]
    turbine, place = np.nonzero((order >= size) & ~np.isnan(packed))
    windows = np.lib.stride_tricks.sliding_window_view(packed, size, axis=1)[turbine, place - size + 1]
    result = np.full(value.shape, np.nan, np.float32)
    count = np.minimum(np.cumsum(~np.isnan(packed), axis=1)[turbine, place], size)
    windows.sort(axis=1)
    each = np.arange(len(windows))
    middle = (windows[each, (count - 1) // 2] + windows[each, count // 2]) / 2
    result[turbine, order[turbine, place] - size] = np.where(count >= 0.75 * size, middle, np.nan)
    return result
