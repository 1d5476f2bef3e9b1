"""The third stage: all traces of a component join in one `fault` alarm for each turbine."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from windwarden.engine.latch import Triggers, lasting
from windwarden.engine.ledger import Ledger
from windwarden.engine.setup import Setup
from windwarden.engine.smoothing import Trace
from windwarden.engine.wording import fault_advice, fault_summary, rounded
from windwarden.sdk.alarms import Evidence
from windwarden.sdk.detector import State
from windwarden.sdk.filters import held
from windwarden.sdk.table import Array

# Levels are indicators divided by their limits.
_CRITICAL = 2.0
_CLEAR = 0.6
_RISE_HOURS = 3
_CLEAR_HOURS = 48
_MAX_EVIDENCE = 12


@dataclass(frozen=True)
class Vote:
    """A trace with each turbine's limit (NaN if it has none) and model."""

    trace: Trace
    limits: Array
    models: Sequence[str | None]


def decide(component: str, votes: list[Vote], times: Array, setup: Setup, ledger: Ledger, state: State) -> Array:
    """Enter the component's alarms in the ledger, and return its level by turbine and hour."""
    levels = np.stack([vote.trace.value / vote.limits[:, None] for vote in votes])
    # A test that has fallen silent keeps its last word, so that a dead sensor cannot clear an alarm.
    standing = np.stack(
        [
            np.where(np.isnan(level), held(vote.trace.value, state, vote.trace.key) / vote.limits[:, None], level)
            for vote, level in zip(votes, levels, strict=True)
        ]
    )
    fixed = np.array([not vote.trace.hours for vote in votes])
    level, standing_level = np.fmax.reduce(levels), np.fmax.reduce(standing)
    judged, rise_blocks = ~np.isnan(level), setup.blocks_in(_RISE_HOURS)
    calibrated = np.fmax.reduce(levels[~fixed], initial=np.nan)
    triggers = Triggers(
        rise=lasting(calibrated > 1, ~np.isnan(calibrated), rise_blocks, state, "rise")
        | (levels[fixed] > 1).any(axis=0),
        critical=lasting(level > _CRITICAL, judged, rise_blocks, state, "critical"),
        clear=lasting(
            ~(standing[~fixed] > _CLEAR).any(axis=0) & ~(standing[fixed] > 1).any(axis=0),
            judged,
            1 if fixed.all() else setup.blocks_in(_CLEAR_HOURS),
            state,
            "clear",
        ),
    )
    for i, turbine in enumerate(setup.turbines):
        for hour, event in triggers.moments(i, ledger.active(turbine.name, component, "fault")):
            time, alarm = int(times[hour]), ledger.active(turbine.name, component, "fault")
            if alarm and event == "cleared":
                ledger.clear(time, alarm)
                continue
            ranked = [
                votes[v] for v in np.argsort(-levels[:, i, hour], kind="stable") if not np.isnan(levels[v, i, hour])
            ]
            others = np.delete(standing_level[:, hour], i)
            fields = {
                "severity": "critical" if triggers.critical[i, hour] else "warning",
                "summary": fault_summary(_lead(ranked, i, hour).trace, i, hour, others, setup.catalogue),
                "advice": fault_advice(_lead(ranked, i, hour).trace, setup.catalogue),
            }
            if alarm:
                ledger.escalate(time, alarm, evidence=_evidence(ranked, i, hour, setup), **fields)
            else:
                ledger.raise_(
                    time, turbine.name, component, "fault", evidence=_evidence(ranked, i, hour, setup), **fields
                )
    ledger.note_suspects(
        component, [t.name for t, now in zip(setup.turbines, standing_level[:, -1], strict=True) if now > _CLEAR]
    )
    return np.asarray(level)


def _lead(ranked: list[Vote], index: int, hour: int) -> Vote:
    """Of the tests that are over their limit, the strongest one that reads as a plain difference."""
    over = [vote for vote in ranked if vote.trace.value[index, hour] > vote.limits[index]]
    return next((vote for vote in over if vote.trace.test in ("above", "below")), ranked[0])


def _evidence(ranked: list[Vote], index: int, hour: int, setup: Setup) -> list[Evidence]:
    """Each detector's strongest test, whether it agrees or not, and every other signal that is over its limit."""
    chosen: dict[tuple[str, str], Vote] = {}
    for vote in [_lead(ranked, index, hour), *ranked]:
        trace = vote.trace
        unheard = all(detector != trace.detector for detector, _ in chosen)
        if unheard or (trace.value[index, hour] > vote.limits[index] and len(chosen) < _MAX_EVIDENCE):
            chosen.setdefault((trace.detector, trace.signal), vote)
    return [
        Evidence(
            detector=vote.trace.detector,
            signal=vote.trace.signal,
            observed=rounded(vote.trace.observed[index, hour]),
            expected=rounded(vote.trace.expected[index, hour]),
            indicator=rounded(vote.trace.value[index, hour]) or 0.0,
            limit=rounded(vote.limits[index]) or 0.0,
            unit=setup.catalogue[vote.trace.signal].unit,
            model=vote.models[index],
            test=vote.trace.channel.removesuffix("/0h"),
            indicator_unit=vote.trace.unit,
        )
        for vote in chosen.values()
    ]
