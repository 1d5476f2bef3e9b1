"""Tells an anemometer's error from lost power.

Both move the measured wind away from the wind that the power needs. Only a real loss also moves the power against the
neighbours'. All sizes are logarithms of a ratio of wind speeds.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from windwarden.engine.causes.hours import hourly_mean, latest, recent_mean
from windwarden.engine.causes.offsets import Errors, Offset, kept
from windwarden.engine.causes.reference import SHARES, WINDS, Reference, shaft_speed
from windwarden.engine.learn.retraining import last_repair
from windwarden.engine.score.smoothing import block_ends
from windwarden.engine.screen.sensors import rated_powers
from windwarden.engine.setup import Setup
from windwarden.sdk.baseline import median_of_others
from windwarden.sdk.detector import State
from windwarden.sdk.farm import Farm
from windwarden.sdk.filters import median_present, recall
from windwarden.sdk.performance import standard_wind
from windwarden.sdk.table import Array
from windwarden.sdk.times import DAY, HOUR

SIGNAL = "wind_speed"
_NEIGHBOURS = 3
_KEPT_HOURS = 192
_RATED_WIND = 10.0  # m/s, at least
_LEAST = 0.05
"""A smaller error is reported as lost power, with the anemometer in the advice."""
_REMOVED_AFTER_HOURS = 24
"""A doubt that lasts longer would fill the detectors' long windows."""
_NAMED_AFTER = 5 * DAY
"""The wakes change only when the weather does."""
# Logarithms of the odds that the loss is real.
_REAL, _SENSOR = 1.4, -2.5
_HOURLY_SCATTER, _SPEED_SCATTER = 0.035, 0.02


def _hourly(farm: Farm, icy: Array, references: Sequence[Reference], setup: Setup, state: State) -> Array:
    """The anemometer's excess, the wind by the power, the best guess of the wind, the curve's shape, and the speed.

    The shape is the change of wind for a change of power. The speed is the wind by the rotor, over that by the power.
    """
    share, speeds = farm["power"] / rated_powers(farm), shaft_speed(farm)
    measured = np.log(np.where(farm.running, np.maximum(standard_wind(farm), 1), np.nan))
    needed, shape, speed = np.full((3, *farm.shape), np.nan)
    for i, reference in enumerate(references):
        if (curve := reference.get("curve")) is None:
            continue
        rows = farm.normal[i] & ~icy[i] & (share[i] > 0.05) & (share[i] < 0.88 * curve[-1]) & ~np.isnan(measured[i])
        needed[i, rows] = np.log(np.interp(share[i, rows], curve, WINDS))
        shape[i, rows] = (np.log(np.interp(share[i, rows] * 1.1, curve, WINDS)) - needed[i, rows]) / np.log(1.1)
        if "speed" in reference:
            slope = np.interp(share[i], SHARES, np.gradient(reference["speed"], np.log(SHARES)))
            rows &= (slope > 0.12) & (speeds[i] > 0)  # only where the speed follows the wind
            faster = np.log(speeds[i, rows]) - np.interp(share[i, rows], SHARES, reference["speed"])
            speed[i, rows] = faster / slope[rows] * shape[i, rows]
    rows = [np.clip(measured - needed, -0.3, 0.3), needed, np.where(np.isnan(needed), measured, needed), shape, speed]
    return hourly_mean(np.stack(rows), farm, setup, state, "winds")


def _terms(neighbours: Array, times: Array) -> tuple[Array, Array]:
    """Their mean, and terms of how they differ. That shows the wind's direction, and so the wakes."""
    known = ~np.isnan(neighbours)
    mean = np.where(known, neighbours, 0).sum(axis=0) / np.where(known.any(axis=0), known.sum(axis=0), np.nan)
    apart = np.clip(np.nan_to_num(neighbours - mean), -0.2, 0.2)
    day = np.array([np.sin(2 * np.pi * times / DAY), np.cos(2 * np.pi * times / DAY)]) / 10
    return mean, np.array([np.ones(len(mean)), (mean - 2) / 4, *day, *apart, *np.abs(apart), *(~known / 10)])


def learn_wind(farm: Farm, icy: Array, references: Sequence[Reference], setup: Setup) -> list[dict[str, Any]]:
    learnable = farm.learnable("power")
    _, needed, guess, *_ = _hourly(farm, icy | ~learnable, references, setup, {})
    learnt: list[dict[str, Any]] = [{} for _ in references]
    for i, own in enumerate(learnt):
        apart = {
            k: gap[known].std()
            for k in farm.peers(i)
            if (known := np.isfinite(gap := needed[i] - guess[k])).sum() > 100
        }
        if near := sorted(apart, key=apart.__getitem__)[:_NEIGHBOURS]:
            mean, terms = _terms(guess[near], block_ends(farm, setup))
            hours = np.isfinite(needed[i] - mean)
            x, y = terms[:, hours], np.clip(needed[i] - mean, -0.3, 0.3)[hours]
            weights = np.linalg.solve(x @ x.T + np.diag([0, *[0.05] * (len(x) - 1)]), x @ y)
            scatter = np.convolve(np.clip(y - weights @ x, -0.2, 0.2), np.full(12, 1 / 12), "valid").std()
            own |= {"neighbours": [farm.names[k] for k in near], "weights": weights, "wind_scatter": float(scatter)}
    return learnt


def wind_errors(
    farm: Farm, icy: Array, references: Sequence[Reference], setup: Setup, state: State, offsets: State
) -> tuple[Errors, Array]:
    """Also the hours in which the anemometer may be the cause, so that no loss of power is reported yet."""
    (excess, needed, guess, shape, speed), times = _hourly(farm, icy, references, setup, state), block_ends(farm, setup)
    errors, doubts = Errors.none(*excess.shape), np.full(excess.shape, np.nan)
    if len(times):
        # The seasons move the curves of all turbines. Among two or three, "no change" has a vote too.
        no_change = np.where(np.isin(np.isfinite(excess).sum(axis=0), (2, 3)), 0, np.nan)
        shared = median_of_others(np.vstack([excess, no_change]))[:-1]
        excess = excess - np.nan_to_num(latest(shared, state, "shared"))
    against_neighbours = np.zeros(excess.shape)
    past = state["past"] = recall(state, "past", (len(references), 5, _KEPT_HOURS)).astype(np.float32)
    for i, reference in enumerate(references):
        with kept(offsets, farm.names[i], SIGNAL) as offset:
            errors.note(i, -1, offset)
            if "weights" not in reference:
                continue
            near = [
                guess[farm.names.index(name)] if name in farm.names else times * np.nan
                for name in reference["neighbours"]
            ]
            mean, terms = _terms(np.array(near), times)
            power = np.clip(needed[i] - mean - reference["weights"] @ terms, -0.2, 0.2)
            hours = np.flatnonzero(np.isfinite(excess[i] + power))
            # Times are kept in hours, which single precision holds.
            seen = np.hstack(
                [past[i], np.array([times / HOUR, excess[i], power, shape[i], speed[i]], np.float32)[:, hours]]
            )
            repairs = (
                last_repair(setup, farm.names[i], part, farm.start) or 0 for part in ("conditions", "performance")
            )
            repaired, recent = max(repairs), np.convolve(np.nan_to_num(seen[1]), np.full(4, 1 / 4))[_KEPT_HOURS:]
            doubts[i, hours] = 0
            for k, hour in enumerate(hours.tolist()):
                if offset.memory or abs(recent[k] - offset.total) > _LEAST / 2:
                    window = seen[:, k + 1 : k + 1 + _KEPT_HOURS]
                    doubts[i, hour] = _follow(offset, window, reference["wind_scatter"], repaired)
                    errors.note(i, hour, offset)
            past[i] = seen[:, -_KEPT_HOURS:]
            at_rated = np.isnan(needed[i]) & (guess[i] > np.log(_RATED_WIND))
            against_neighbours[i] = np.where(
                at_rated, guess[i] - mean - reference["weights"] @ terms - errors.removed[i, 1:], 0
            )
    # At rated power only the neighbours' wind tells. A wrong anemometer then looks like wrong pitch.
    high = recent_mean(against_neighbours, 6, state, "at rated") > _LEAST / 2
    return errors, (latest(doubts, state, "doubt") == 1) | high


def _follow(offset: Offset, seen: Array, scatter: float, repaired: int) -> bool:
    """Whether the anemometer is in doubt in the last of these hours. Times in its memory are in hours."""
    memory, offset.provisional = offset.memory, 0.0
    for key in [key for key in ("found", "real") if memory.get(key, np.inf) < seen[0, 0]]:
        del memory[key]
    seen, since = seen[:, seen[0] > memory.get("found", 0)][:, ::-1].astype(np.float64), memory.pop("since", None)
    excess, counts = seen[1] - offset.total, np.arange(1, seen.shape[1] + 1)
    hours = int(np.sum(seen[0] >= since) if since else np.argmax(np.abs(np.cumsum(excess)) / np.sqrt(counts)) + 1)
    size, now = float(median_present(excess[:hours])), float(seen[0, 0])
    if "found" in memory and len(excess) < 12:  # the detectors' short windows may still hold the error
        return True
    if abs(size) < _LEAST or hours >= _KEPT_HOURS - 12 or median_present(excess[:12][:hours]) / size < 0.3:
        return False
    by_power, by_shape = _odds_of_a_loss(size, excess[:hours], seen[2:, :hours], scatter)
    if by_power + by_shape > _REAL:
        memory |= {"real": now} if hours >= 12 else {}
        return False
    start = int(seen[0, hours - 1] - 1) * HOUR
    after_repair, ripe = repaired > start - 2 * DAY, hours >= 30 and now * HOUR - start >= _NAMED_AFTER
    needed = 0 if after_repair else _SENSOR * (2 if "real" in memory or abs(size) < 1.25 * _LEAST else 1)
    if ripe and by_shape < 0 and by_power < needed:
        offset.add(start, size, accepted=after_repair)
        offset.memory = {"found": now}
    elif hours >= _REMOVED_AFTER_HOURS and "real" not in memory:
        offset.provisional, memory["since"] = size, float(seen[0, hours - 1])
    return "real" not in memory or by_power + by_shape < _SENSOR


def _odds_of_a_loss(size: float, excess: Array, signs: Array, scatter: float) -> tuple[float, float]:
    """Logarithms of the odds: by the neighbours' power, and by the turbine's own signals."""
    power, shape, speed = signs
    error = scatter * (12 / len(power)) ** 0.28  # wakes last, so it falls slower than with the root of the hours
    by_power = (-size * power.mean() - size**2 / 2) / error**2
    # An anemometer is wrong by one factor in every wind. A fixed share of lost power follows the curve's shape.
    as_share = excess - shape * (shape @ excess) / (shape @ shape)
    by_shape = (np.sum((excess - excess.mean()) ** 2) - np.sum(as_share**2)) / (2 * _HOURLY_SCATTER**2)
    # A rotor that turns too fast for its power sees the wind that the anemometer sees.
    if len(speed := speed[np.isfinite(speed)]) > 2:
        by_shape += max((float(median_present(speed)) * size - size**2 / 2) / _SPEED_SCATTER**2, 0)
    # A real loss can have an anemometer's shape too, so the shape says little against it.
    return float(by_power), float(max(by_shape, -1.0))
