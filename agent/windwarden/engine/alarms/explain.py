"""Chooses what a `fault` alarm shows of the tests behind it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from windwarden.engine.alarms.messages import fault_advice, fault_summary, rounded, sureness
from windwarden.engine.score.smoothing import Trace
from windwarden.engine.setup import Setup
from windwarden.sdk.alarms import Evidence
from windwarden.sdk.table import Array

_MAX_EVIDENCE = 12


@dataclass(frozen=True)
class Vote:
    """A trace with each turbine's limit (NaN if it has none) and model."""

    trace: Trace
    limits: Array
    models: Sequence[str | None]


def explain(
    votes: list[Vote], index: int, hour: int, level: float, others: Array, setup: Setup, signal: str | None = None
) -> tuple[Trace, dict[str, Any]]:
    """The leading test, and an alarm's summary, advice, evidence and level.

    `others` holds the other turbines' levels. While the component is under its limit, the alarm stays with `signal`.
    """
    levels = np.array([vote.trace.value[index, hour] / vote.limits[index] for vote in votes])
    ranked = [votes[v] for v in np.argsort(-levels, kind="stable") if not np.isnan(levels[v])]
    over = [vote for vote in ranked if vote.trace.value[index, hour] > vote.limits[index]]
    usual = [vote for vote in ranked if vote.trace.signal == signal]
    lead = _lead((over if level > 1 else usual) or ranked)
    methods, agreeing = (
        len({vote.trace.detector for vote in among if vote.trace.signal == lead.trace.signal})
        for among in (ranked, over)
    )
    summary = fault_summary(lead.trace, float(lead.limits[index]), index, hour, others, setup.catalogue)
    return lead.trace, {
        "summary": f"{summary} {sureness(agreeing, methods, level)}",
        "advice": fault_advice(lead.trace, setup.catalogue),
        "evidence": [one.model_dump() for one in _evidence([lead, *ranked], index, hour, setup)],
        "level": rounded(level),
    }


def _lead(ranked: list[Vote]) -> Vote:
    """The strongest test that reads as a plain difference, or has its own words."""
    return next((vote for vote in ranked if vote.trace.is_plain or vote.trace.summary), ranked[0])


def _evidence(ranked: list[Vote], index: int, hour: int, setup: Setup) -> list[Evidence]:
    """Each detector's strongest test, whether it agrees or not, and every other signal that is over its limit."""
    chosen: dict[tuple[str, str], Vote] = {}
    for vote in ranked:
        trace = vote.trace
        unheard = all(detector != trace.detector for detector, _ in chosen)
        if unheard or (trace.value[index, hour] > vote.limits[index] and len(chosen) < _MAX_EVIDENCE):
            chosen.setdefault((trace.detector, trace.signal), vote)
    return [
        Evidence(
            detector=vote.trace.detector,
            signal=vote.trace.signal,
            observed=rounded(vote.trace.lately[0, index, hour]),
            expected=rounded(vote.trace.lately[1, index, hour]),
            indicator=rounded(vote.trace.value[index, hour]) or 0.0,
            limit=rounded(vote.limits[index]) or 0.0,
            unit=setup.catalogue[vote.trace.signal].unit,
            model=vote.models[index],
            test=vote.trace.channel.removesuffix("/0h"),
            indicator_unit=vote.trace.unit,
        )
        for vote in chosen.values()
    ]
