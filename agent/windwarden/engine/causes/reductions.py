"""Finds ordered reductions of power: they keep to the clock or to a wind sector, or come on most turbines at once.

A loss is a share of what the turbine's own curve gives.
"""

from collections.abc import Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from windwarden.engine.causes.hours import by_row, hourly_mean, latest, recent_mean
from windwarden.engine.causes.reference import WINDS, Reference
from windwarden.engine.score.smoothing import block_ends
from windwarden.engine.screen.sensors import rated_powers
from windwarden.engine.setup import Setup
from windwarden.sdk.baseline import median_of_others
from windwarden.sdk.detector import State
from windwarden.sdk.farm import Farm
from windwarden.sdk.filters import ever, held, recall, tally
from windwarden.sdk.performance import JUDGED_ABOVE, LOSS_WINDOWS, signed_angle, standard_wind
from windwarden.sdk.table import Array
from windwarden.sdk.times import DAY, HOUR

_REDUCED = 0.1
_NORMAL = 0.03
_GROSS = 0.3
_TOO_MUCH = 0.45
"""A larger loss does not wait for the wind to turn."""
_NIGHT_HOURS = 20, 7, 23
"""In the site's time: the earliest start of a night mode, its latest end, and its latest start."""
_SECTORS = 18
_LONGEST_WINDOW = max(window.hours for window in LOSS_WINDOWS)


def reductions(
    farm: Farm, icy: Array, references: Sequence[Reference], setup: Setup, state: State
) -> tuple[Array, Array, Array]:
    """The rows that are under a known order, the hours in which an order may be in force, and the hours after those.

    In the last, the detectors' long windows still hold the loss, although power is normal again.
    """
    (loss, direction), starts = _hourly(farm, icy, references, setup, state), block_ends(farm, setup) - setup.block
    ordered, known, others = np.zeros(farm.shape, bool), np.zeros(loss.shape, bool), median_of_others(loss)
    season = recent_mean(others, setup.blocks_in(48), state, "season")
    normal_at = latest(
        np.where(recent_mean(loss - season, 3, state, "lately") < _NORMAL, starts, np.nan), state, "normal at"
    )
    for key, count, of_hours, of_rows in (
        ("clock", 24, starts % DAY // HOUR, farm.times % DAY // HOUR),
        ("sector", _SECTORS, direction * _SECTORS // 360, farm["wind_direction"] % 360 * _SECTORS // 360),
    ):
        memory, slots = state.setdefault(key, {}), np.broadcast_to(of_hours, loss.shape)
        found = recall(memory, "found", (len(loss), count), 0)[..., None] > 0
        if len(starts):
            found = np.concatenate([found, _repeating(loss - season, slots, count, starts, normal_at, memory)], axis=-1)
        memory["found"] = found[..., -1].copy()
        known |= _in_slot(found[..., :-1], slots)
        ordered |= _in_slot(by_row(found, farm, setup), np.broadcast_to(of_rows, farm.shape))
    if not len(starts):
        return ordered, known, known
    own = np.where(known, np.nan, loss - np.where(np.isnan(others), season, np.maximum(others, season - _NORMAL)))
    doubt = _at_night(own, starts, setup, state) | _in_a_sector(own, direction, state)
    doubt |= _on_most(loss - season, starts, state)
    lately = tally(~np.isnan(own), doubt & (loss > _REDUCED), state, "since doubt") < setup.blocks_in(_LONGEST_WINDOW)
    free = recent_mean(np.where(doubt, np.nan, own), 6, state, "free") < _REDUCED / 2
    return ordered, doubt, lately & ever(doubt, state, "doubted") & free


def _hourly(farm: Farm, icy: Array, references: Sequence[Reference], setup: Setup, state: State) -> tuple[Array, Array]:
    """The loss and the wind's direction."""
    expected = farm.blank()
    for line, wind, reference in zip(expected, standard_wind(farm), references, strict=True):
        line[:] = np.interp(wind, WINDS, reference["curve"]) if "curve" in reference else np.nan
    usable = farm.normal & ~icy & (expected > JUDGED_ABOVE)
    loss = 1 - farm["power"] / rated_powers(farm) / np.where(usable, expected, np.nan)
    turn = np.radians(np.where(usable, farm["wind_direction"], np.nan))
    rows = np.stack([np.clip(loss, -0.5, 0.8), np.sin(turn), np.cos(turn)])
    loss, east, north = hourly_mean(rows, farm, setup, state, "loss")
    return loss, np.degrees(np.arctan2(east, north)) % 360


def _in_slot(values: Array, slots: Array) -> Array:
    """From (turbines, slots, times), the value of each time's own slot; 0 where it has none."""
    places = np.nan_to_num(slots).astype(int)[:, None] % values.shape[1]
    return np.where(np.isnan(slots), np.zeros(1, values.dtype), np.take_along_axis(values, places, 1)[:, 0])


def _repeating(loss: Array, slots: Array, count: int, starts: Array, normal_at: Array, state: State) -> Array:
    """As (turbines, slots, hours): the slots in which a loss comes back after the turbine has run normally."""
    visits = np.where(slots[:, None] == np.arange(count)[:, None], loss[:, None], np.nan).astype(np.float32)
    last = latest(visits, state, "last")
    before = latest(np.where(np.isnan(visits), np.nan, held(visits, state, "previous")), state, "before")
    level = np.nan_to_num(np.minimum((last + before) / 2, 2 * np.minimum(last, before)))
    first = latest(
        np.where((visits > _REDUCED / 2) & ~(held(visits, state, "was") > _REDUCED / 2), starts, np.nan), state, "first"
    )
    others = np.sort(level, axis=1)[:, : count // 2].mean(axis=1, keepdims=True)
    return np.asarray((level > _REDUCED) & (level - others > _REDUCED) & (normal_at[:, None] > first))


def _at_night(loss: Array, starts: Array, setup: Setup, state: State) -> Array:
    """A loss that has shown only at night so far."""
    zone = ZoneInfo(setup.timezone)
    hour = np.array([datetime.fromtimestamp(start, zone).hour for start in starts.tolist()])
    night = (hour >= _NIGHT_HOURS[0]) | (hour < _NIGHT_HOURS[1])
    by_night, by_day = (
        recent_mean(np.where(part, loss, np.nan), 4, state, key) for key, part in (("night", night), ("day", ~night))
    )
    known = ~np.isnan(loss)
    since_night = tally(known & ~night, known & night, state, "since night")
    # A night mode is in force by midnight. A gross loss that begins later, or by day, does not wait.
    late = night & (hour >= _NIGHT_HOURS[2]) | (hour < _NIGHT_HOURS[1])
    began_late = tally(late & (loss < _REDUCED / 2), np.broadcast_to(~night, loss.shape), state, "began late") > 0
    gross = recent_mean(loss, 2, state, "gross")
    by_day_too = latest(np.where(night, np.nan, loss), state, "last day hour") > gross / 2
    went_away = ~night & known & (by_night > 1.5 * _REDUCED) & (by_day < by_night / 4) & (since_night > 3)
    seen_before = starts - latest(np.where(went_away, starts, np.nan), state, "went away") < 7 * DAY
    ruled_out = (gross > _GROSS) & (began_late | by_day_too) & ~seen_before
    return np.asarray((since_night < 11) & (by_night - by_day > 0.06) & (by_day < by_night / 2) & ~ruled_out)


def _in_a_sector(loss: Array, direction: Array, state: State) -> Array:
    """A loss that has shown in only one direction of the wind so far."""
    known = ~np.isnan(loss + direction)
    smooth = recent_mean(np.where(known, loss, np.nan), 2, state, "sector loss")
    high, low = known & (smooth >= _REDUCED), known & (smooth < _REDUCED / 2)
    hours = tally(high, low, state, "sector hours")
    first = latest(np.where(high & (hours == 1), direction, np.nan), state, "first direction")
    elsewhere = high & (loss > _REDUCED) & ((np.abs(signed_angle(direction - first)) > 75) | (smooth > _TOO_MUCH))
    inside = (hours > 0) & (hours < 48) & (tally(elsewhere, low, state, "elsewhere") < 3)
    # When the wind has left the sector, the detectors' windows still hold its hours.
    was_inside = latest(np.where(high, inside, np.nan), state, "was inside") == 1
    return np.asarray(was_inside & (tally(known, high, state, "since sector") < 12))


def _on_most(loss: Array, starts: Array, state: State) -> Array:
    """While only one turbine runs, the last answer holds for a day."""
    reduced, count = (loss > _REDUCED).sum(axis=0), np.isfinite(loss).sum(axis=0)
    seen_at = np.where(count > 1, np.where(2 * reduced > count, starts, 0), np.nan)
    return np.asarray(starts - latest(np.tile(seen_at, (len(loss), 1)), state, "on most") < DAY)
