"""Tells a temperature sensor's error from heat.

Heat builds up over many rows and fades when the turbine stands. An error arrives in one row or across a stop, is the
same at every load, stays when the turbine is cold, and does not move the other sensors.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from windwarden.engine.causes.hours import hourly_mean
from windwarden.engine.causes.offsets import Errors, Offset, kept
from windwarden.engine.causes.reference import Reference, heat_inputs, temperatures
from windwarden.engine.learn.retraining import last_repair
from windwarden.engine.score.smoothing import block_ends, by_block
from windwarden.engine.screen.sensors import rated_powers
from windwarden.engine.setup import Setup
from windwarden.sdk.baseline import median_of_others
from windwarden.sdk.detector import State
from windwarden.sdk.farm import Farm
from windwarden.sdk.filters import held, lagged, median_present, tally
from windwarden.sdk.signals import unnumbered
from windwarden.sdk.table import Array
from windwarden.sdk.times import DAY

# In °C.
_LEAST_STEP = 6.0
_LEAST_DRIFT = 3.0
_LEAST_FALL = 8.0
_FASTEST_RAMP = 6.0
"""A day. Real heat that grows during a long gap looks like a step too."""
_TEST_HOURS = 24
_LOW_LOAD = 0.3


class _Hour(NamedTuple):
    """One sensor in one hour. Temperatures are residuals in °C, and NaN where there is none."""

    time: float
    load: float
    level: float
    usual: float
    """The level in the day before."""
    jump: float
    after_gap: float
    """If the level changed in a gap, its length in days; else 0."""
    cold: float
    at_go_live: float
    """1 if the level is off in the first live days."""


def heat_errors(
    farm: Farm, references: Sequence[Reference], setup: Setup, state: State, offsets: State
) -> dict[str, Errors]:
    inputs, cold = heat_inputs(farm, state.setdefault("inputs", {}))
    names, times = temperatures(farm), block_ends(farm, setup)
    load = hourly_mean(farm["power"] / rated_powers(farm), farm, setup, state, "load")
    scatter = {name: _lines(references, name, "scatter", 3) for name in names}

    def residual(name: str, key: str) -> Array:
        return np.asarray(farm[name] - (_lines(references, name, key, inputs.shape[1])[:, None] @ inputs)[:, 0])

    chilled = {
        name: hourly_mean(np.where(cold, residual(name, "cold"), np.nan), farm, setup, state, f"cold/{name}")
        for name in names
    }
    # Heaters and the sun warm the whole nacelle.
    if len(names) > 1:
        cold_levels = np.stack(list(chilled.values()))
        chilled = dict(zip(names, cold_levels - np.nan_to_num(median_of_others(cold_levels)), strict=True))
    # A step at go-live is a wrong register, and has a warning of its own.
    since_live = times - (setup.live_from or -math.inf)
    at_go_live = np.abs(since_live - setup.block) <= 2 * setup.block
    errors = {}
    for component in sorted({farm.catalogue[name].component for name in names}):
        own = {name: residual(name, "warm") for name in names if farm.catalogue[name].component == component}
        own = _without_phases(own)
        steps = _row_steps(farm, own, state.setdefault(f"steps/{component}", {}))
        for name, values in own.items():
            memory = state.setdefault(f"signal/{name}", {})
            level = hourly_mean(np.where(farm.normal, values, np.nan), farm, setup, memory, "level")
            jumps = _jumps(name, steps, scatter[name], memory)
            jump = by_block(np.nan_to_num(jumps), farm, setup, memory, "jump")
            usual, after_gap = _gap_steps(farm, values, level, setup, memory)
            changes = jump * ~at_go_live, after_gap * ~at_go_live
            live_step = (since_live > 0) & (since_live <= 2 * DAY) & (np.abs(level) >= _LEAST_STEP)
            evidence = np.stack(np.broadcast_arrays(times, load, level, usual, *changes, chilled[name], live_step))
            errors[name] = Errors.none(*level.shape)
            for i, turbine in enumerate(farm.names):
                with kept(offsets, turbine, name) as offset:
                    repaired = last_repair(setup, turbine, component, farm.start)
                    _Test(offset, scatter[name][i], repaired, setup).run(evidence[:, i], errors[name], i)
    return errors


def _lines(references: Sequence[Reference], signal: str, key: str, width: int) -> Array:
    lines = np.full((len(references), width), np.nan, np.float32)
    for line, reference in zip(lines, references, strict=True):
        if signal in (names := reference.get("temperatures", ())):
            line[:] = reference[key][names.index(signal)]
    return lines


def _without_phases(residuals: dict[str, Array]) -> dict[str, Array]:
    """The three phases of a winding rise and fall together when a fan switches."""
    kinds = defaultdict(list)
    for name, values in residuals.items():
        kinds[unnumbered(name)].append(values)
    shared = {kind: median_present(np.stack(phases)) for kind, phases in kinds.items() if len(phases) > 2}
    return {name: values - shared.get(unnumbered(name), 0) for name, values in residuals.items()}


def _row_steps(farm: Farm, residuals: dict[str, Array], state: State) -> dict[str, Array]:
    """The change from the row before, in the residual or in the reading, whichever is smaller."""
    steps = {}
    for name, values in residuals.items():
        both = np.stack([values, np.where(np.isnan(values), np.nan, farm[name])])
        change = both - held(both, state, name)
        last_time = held(np.where(np.isnan(values), np.nan, farm.times), state, f"{name} time")
        recent = farm.times - last_time <= 2 * farm.interval
        steps[name] = np.where(
            recent, np.where(np.abs(change[1]) < 0.6 * np.abs(change[0]), change[1], change[0]), np.nan
        )
    return steps


def _jumps(name: str, steps: dict[str, Array], scatter: Array, state: State) -> Array:
    """A step that is not in the row before, the two rows after, or another sensor. It is seen two rows late."""
    others = np.fmax.reduce([np.zeros(steps[name].shape), *(np.abs(v) for other, v in steps.items() if other != name)])
    known = ~np.isnan(steps[name])
    alone = np.where(others < 0.4 * np.abs(steps[name]), steps[name], 0)
    rows = [np.where(known, np.stack([steps[name], alone]), np.nan)]
    for back in range(3):
        rows.append(np.where(known, held(rows[-1], state, f"back {back}"), np.nan))
    least = np.maximum(_LEAST_STEP, np.clip(np.maximum(8 * scatter[:, :1], 2.5 * scatter[:, 1:2]), 0, 9))
    step, around = rows[2][1], np.fmax.reduce([np.abs(rows[k][0]) for k in (0, 1, 3)])
    return np.where(
        ((step >= least) | (step <= -np.maximum(least, _LEAST_FALL))) & (around < 0.3 * np.abs(step)), step, np.nan
    )


def _gap_steps(farm: Farm, residual: Array, level: Array, setup: Setup, state: State) -> tuple[Array, Array]:
    """The usual level before each hour, and where it has risen across a gap, the gap's days."""
    before = np.where(np.isnan(residual), held(residual, state, "last row"), np.nan)
    before = by_block(before, farm, setup, state, "before gap", np.fmax)
    if not level.size:
        return level, level
    scored = ~np.isnan(level)
    usual = held(lagged(level, setup.blocks_in(24), state, "usual"), state, "usual before")
    gaps = tally(~np.isnan(before), np.zeros_like(scored), state, "gaps").astype(float)
    is_after = gaps > held(np.where(scored, gaps, np.nan), state, "gaps then")
    earlier = np.fmax(
        held(level, state, "level before"), np.where(np.isnan(before), held(before, state, "row"), before)
    )
    risen = is_after & (level - usual >= _LEAST_STEP) & (np.abs(earlier - usual) < 0.25 * (level - usual))
    times = block_ends(farm, setup)
    return usual, np.where(risen, (times - held(np.where(scored, times, np.nan), state, "scored at")) / DAY, 0)


class _Test:
    """Follows one sensor from hour to hour."""

    def __init__(self, offset: Offset, scatter: Array, repaired: int | None, setup: Setup) -> None:
        self._offset, self._memory, self._repaired, self._setup = offset, offset.memory, repaired, setup
        self._clear_step = max(1.5 * _LEAST_STEP, 5 * float(scatter[1]))
        self._clear_drift = max(_LEAST_DRIFT, 4 * float(scatter[2]))

    def run(self, evidence: Array, errors: Errors, index: int) -> None:
        errors.note(index, -1, self._offset)
        hours = _Hour(*evidence)
        news = (hours.jump != 0) | (hours.after_gap > 0) | (np.abs(hours.cold) >= self._clear_drift)
        news |= hours.at_go_live == 1
        for hour, is_news in enumerate(news.tolist()):
            if is_news or self._memory or self._offset.steps:
                before = self._offset.provisional, len(self._offset.steps)
                self._follow(_Hour(*evidence[:, hour].tolist()))
                if before != (self._offset.provisional, len(self._offset.steps)):
                    errors.note(index, hour, self._offset)

    def _follow(self, hour: _Hour) -> None:
        for key in ("doubted", "cold", "unproven", "go-live"):
            if self._memory.get(key, {}).get("until", math.inf) < hour.time:
                del self._memory[key]
        if hour.at_go_live:
            self._memory["go-live"] = {"until": hour.time + 30 * DAY}
        if hour.jump or (hour.after_gap and "trial" not in self._memory):
            self._open(hour)
        if "trial" in self._memory and not hour.jump and not math.isnan(hour.level):
            self._try(self._memory["trial"], hour)
        self._when_cold(hour)
        if (unproven := self._memory.get("unproven")) and self._after_repair(unproven["since"]):
            del self._memory["unproven"]
            self._offset.add(unproven["since"], unproven["size"], accepted=True)
        if self._offset.named and "trial" not in self._memory and not math.isnan(hour.level):
            # The error has gone, or it never was one.
            net = (hour.level - self._offset.total) / self._offset.named
            self._memory["net"] = self._memory.get("net", 0) + (
                net - self._memory.get("net", 0)
            ) / self._setup.blocks_in(48)
            if self._memory["net"] < -0.8:
                self._withdraw(hour)

    def _after_repair(self, time: float) -> bool:
        return self._repaired is not None and self._repaired > time - 2 * DAY

    def _open(self, hour: _Hour) -> None:
        size = hour.jump or hour.level - hour.usual
        trial, self._offset.provisional = self._memory.pop("trial", None), 0.0
        undoes = trial and trial["jump"] * size < 0
        # A step back to the model's level is a repair of the machine.
        towards_model = (hour.usual - self._offset.total) / size < -0.5
        # A part that runs hot already may well jump further.
        is_hot = (
            size > 0 and hour.usual - self._offset.total > 1.5 * _LEAST_STEP and not self._after_repair(int(hour.time))
        )
        if not (undoes or towards_model or is_hot or "doubted" in self._memory or math.isnan(hour.usual)):
            since = int(hour.time) - self._setup.block
            self._memory["trial"] = {"since": since, "usual": hour.usual, "jump": hour.jump, "first": size, "hours": []}
            self._memory["trial"]["gap"] = hour.after_gap
            # To remove a fall would add heat, if it turns out to be real.
            self._offset.provisional = max(hour.jump, 0.0)

    def _try(self, trial: dict[str, Any], hour: _Hour) -> None:
        trial["hours"].append([hour.level - trial["usual"], hour.load])
        excess, load = np.array(trial["hours"]).T
        size, enough = trial["jump"] or float(excess.mean()), len(excess) >= self._setup.blocks_in(_TEST_HOURS)
        if trial["jump"]:
            whole, lately = excess.mean() / size, excess[-self._setup.blocks_in(12) :].mean() / size
            fails, proven = len(excess) > 1 and whole < 0.3, True
            enough &= min(whole, lately) > 0.6 and max(whole, lately) < 1.5
        else:
            low = excess[load < _LOW_LOAD]
            fails = not 0.7 < trial["first"] / size < 1.5 or (len(low) > 2 and not 0.7 < low.mean() / size < 1.3)
            fails |= size < _LEAST_STEP
            enough &= len(low) > 2
            proven = size >= max(self._clear_step, _FASTEST_RAMP * trial["gap"]) or self._after_repair(trial["since"])
            self._offset.provisional = size if proven else 0.0
        fails |= len(excess) > 4 * self._setup.blocks_in(_TEST_HOURS)
        if fails or enough:
            del self._memory["trial"]
            self._offset.provisional = 0.0
        if enough and not fails and proven:
            self._offset.add(trial["since"], size, accepted=self._after_repair(trial["since"]))
            self._offset.drifts = False
        elif enough and not fails:
            self._memory["unproven"] = {"since": trial["since"], "size": size, "until": hour.time + 90 * DAY}

    def _when_cold(self, hour: _Hour) -> None:
        offset, cold = self._offset, self._memory.get("cold")
        if not math.isnan(hour.cold):
            values = [*(cold["values"][-5:] if cold else ()), hour.cold]
            cold = self._memory["cold"] = {"values": values, "until": hour.time + 2 * DAY}
        if not cold or len(cold["values"]) < 2 or "go-live" in self._memory:
            return
        when_cold = float(median_present(np.array(cold["values"]))) - offset.total
        when_warm = hour.usual - offset.total
        least = self._clear_drift / (3 if offset.drifts and when_cold * offset.named > 0 else 1)
        if abs(offset.named) >= self._clear_drift and when_cold / offset.named < -0.7 and not math.isnan(hour.cold):
            self._withdraw(hour)
            self._memory["doubted"] = {"until": hour.time + 30 * DAY}
        elif abs(when_cold) >= least and 0.5 < when_warm / when_cold < 1.3 and not offset.provisional:
            offset.drifts = "trial" not in self._memory and "unproven" not in self._memory
            offset.add(
                int(hour.time), when_cold, accepted=not offset.drifts and self._after_repair(hour.time - 7 * DAY)
            )
            self._memory.clear()

    def _withdraw(self, hour: _Hour) -> None:
        self._offset.add(int(hour.time), -self._offset.named)
        self._memory.clear()
