"""A fault may show only at some loads. Only hours at such a load are evidence that it has gone."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from windwarden.engine.alarms.explain import Vote
from windwarden.engine.score.smoothing import SIDES, by_block, moving_median
from windwarden.engine.screen.sensors import rated_powers
from windwarden.engine.setup import Setup
from windwarden.sdk.detector import State
from windwarden.sdk.farm import Farm
from windwarden.sdk.filters import held, median_present, recur, tally
from windwarden.sdk.table import Array
from windwarden.sdk.times import DAY

_REMEMBERED_HOURS = 100
_MARGIN = 0.05
_LIKE_HOURS = 3
LONGEST_WAIT_DAYS = 60


def hourly_load(farm: Farm, setup: Setup, state: State) -> Array:
    share = farm["power"] / rated_powers(farm)
    known = farm.running & np.isfinite(share)
    total, count = by_block(np.stack([np.where(known, share, 0), known]), farm, setup, state, "hourly load")
    return np.asarray(total / np.where(count > 0, count, np.nan), np.float32)


@dataclass(frozen=True)
class LikeLoad:
    """Arrays are (turbines, hours)."""

    usual: Array
    """The mean load at which the fault showed; NaN if that is not known."""
    gone: Array
    """The last hours at that load were under the limit."""
    overdue: Array
    """That load has been awaited for too long."""


def like_load(
    votes: Sequence[Vote], level: Array, calm: Array, load: Array, times: Array, setup: Setup, state: State
) -> LikeLoad:
    """`calm` marks the hours in which every window says that all is well."""
    hourly = _hourly_level(votes, level.shape)
    showed = (level > 1) & (hourly > 1) & np.isfinite(load)
    last_shown = held(np.where(showed, times, np.nan), state, "load/shown")
    afresh = times - last_shown > 2 * LONGEST_WAIT_DAYS * DAY
    keep = np.where(showed, np.where(afresh, 0, 1 - 1 / _REMEMBERED_HOURS), 1)
    weight, total, squares = (
        recur(keep, np.where(showed, load.astype(np.float64) ** n, 0), state, f"load moment {n}") for n in range(3)
    )
    weight = np.where((weight > 0.5) & (showed | ~afresh), weight, np.nan)
    usual = total / weight
    width = np.sqrt(np.maximum(squares / weight - usual**2, 0)) + _MARGIN
    # More load shows heat even better, but it hides a loss of power: above rated wind there is some to spare.
    is_heat = setup.catalogue[votes[0].trace.signal].shows_health
    like = np.isfinite(hourly) & (load >= usual - width) & (is_heat | (load <= usual + 2 * width))
    scored = ~np.isnan(level)
    blocks = setup.blocks_in(_LIKE_HOURS)
    there = moving_median(np.where(like, hourly, np.nan), blocks, state, "load/levels")
    there = np.where(np.isnan(there), held(there, state, "load/level"), there)
    proven = (tally(like, scored & ~calm, state, "load hours") >= blocks) & (there <= 1)
    restless = np.where(scored & ~calm, times, np.nan)
    restless = np.fmax(restless, held(restless, state, "load/restless"))
    gone = np.isnan(usual) | proven
    return LikeLoad(usual, gone, times - restless >= LONGEST_WAIT_DAYS * DAY)


def _hourly_level(votes: Sequence[Vote], shape: tuple[int, ...]) -> Array:
    """Each hour by itself, as a share of the lowest limit: the median of the detectors, on the worst signal."""
    tests: dict[tuple[str, str], dict[str, Array]] = defaultdict(dict)
    for vote in votes:
        if (trace := vote.trace).hours and trace.test.partition(" ")[0] in SIDES:
            found, level = tests[trace.signal, trace.test], trace.hourly / vote.limits[:, None]
            found[trace.detector] = np.fmax(found.get(trace.detector, np.nan), level)
    medians = (median_present(np.stack(list(found.values()))) for found in tests.values())
    return np.asarray(np.fmax.reduce([np.full(shape, np.nan), *medians]))
