"""The third stage: all tests of a component join in one `fault` alarm for each turbine."""

import numpy as np

from windwarden.engine.energy import lost_mwh
from windwarden.engine.explain import Vote, explain
from windwarden.engine.latch import Triggers, lasting
from windwarden.engine.ledger import Ledger
from windwarden.engine.setup import Setup
from windwarden.engine.wording import rounded
from windwarden.sdk.detector import State
from windwarden.sdk.filters import held
from windwarden.sdk.table import Array

# A level is an indicator divided by its limit.
_CRITICAL = 2.0
_CLEAR = 0.6
_RISE_HOURS = 3
_CLEAR_HOURS = 48


def decide(component: str, votes: list[Vote], times: Array, setup: Setup, ledger: Ledger, state: State) -> Array:
    """Enter the component's alarms in the ledger, and return its level by turbine and hour."""
    level, standing, triggers = weigh(votes, setup, state)
    lost = np.full(level.shape, np.nan)
    if power := [vote.trace for vote in votes if vote.trace.signal == "power"]:
        alarmed = [ledger.active(turbine.name, component, "fault") is not None for turbine in setup.turbines]
        lost = lost_mwh(power, (standing > _CLEAR) | triggers.active(alarmed), setup, state)
    for i, turbine in enumerate(setup.turbines):
        for hour, event in triggers.moments(i, ledger.active(turbine.name, component, "fault")):
            time, energy = int(times[hour]), rounded(lost[i, hour])
            alarm = ledger.active(turbine.name, component, "fault")
            if alarm and event == "cleared":
                ledger.clear(time, alarm, lost_energy_mwh=energy)
                continue
            fields = explain(votes, i, hour, np.delete(standing[:, hour], i), energy, setup)
            fields |= {"severity": "critical" if triggers.critical[i, hour] else "warning", "lost_energy_mwh": energy}
            if alarm:
                ledger.escalate(time, alarm, **fields)
            else:
                ledger.raise_(time, turbine.name, component, "fault", **fields)
    ledger.note_suspects(component, [setup.turbines[i].name for i in np.flatnonzero(standing[:, -1] > _CLEAR)])
    return level


def weigh(votes: list[Vote], setup: Setup, state: State) -> tuple[Array, Array, Triggers]:
    """The component's level in each hour, the same with silent tests' last word, and what they trigger."""
    limits = np.stack([vote.limits for vote in votes])[..., None]
    levels = np.stack([vote.trace.value for vote in votes]) / limits
    # A test that has fallen silent keeps its last word, so that a dead sensor cannot clear an alarm.
    earlier = np.stack([held(vote.trace.value, state, vote.trace.key) for vote in votes]) / limits
    standing = np.where(np.isnan(levels), earlier, levels)
    fixed = np.array([not vote.trace.hours for vote in votes])
    level, calibrated = np.fmax.reduce(levels), np.fmax.reduce(levels[~fixed], initial=np.nan)
    judged, rise_blocks = ~np.isnan(level), setup.blocks_in(_RISE_HOURS)
    rise = lasting(calibrated > 1, ~np.isnan(calibrated), rise_blocks, state, "rise")
    calm = ~(standing > np.where(fixed, 1, _CLEAR)[:, None, None]).any(axis=0)
    triggers = Triggers(
        rise=rise | (levels[fixed] > 1).any(axis=0),
        critical=lasting(level > _CRITICAL, judged, rise_blocks, state, "critical"),
        clear=lasting(calm, judged, 1 if fixed.all() else setup.blocks_in(_CLEAR_HOURS), state, "clear"),
    )
    return level, np.fmax.reduce(standing), triggers
