"""Makes the hourly record from what one step found."""

from collections import defaultdict

import numpy as np

from windwarden.engine.alarms.explain import Vote
from windwarden.engine.record import Record
from windwarden.engine.scored import Scored
from windwarden.engine.screen.operation import Operation
from windwarden.sdk.filters import median_present
from windwarden.sdk.table import Array


def record_of(scored: Scored) -> Record:
    series = {f"minutes/{state.name.lower()}": scored.minutes[state] for state in Operation}
    for component in sorted({*scored.measured, *scored.levels}):
        level = scored.levels.get(component, np.full(scored.minutes.shape[1:], np.nan))
        series[f"level/{component}"] = level
        series[f"reason/{component}"] = np.where(np.isnan(level), scored.reasons(component), np.nan)
        series |= _figures(component, scored.votes.get(component, []))
    names = [turbine.name for turbine in scored.setup.turbines]
    return Record(scored.times, names, {name: _compact(values) for name, values in series.items()})


def _figures(component: str, votes: list[Vote]) -> dict[str, Array]:
    """Of each detector and signal: the first test in its own unit, and the highest level of all its tests."""
    tests: dict[str, dict[str, list[Vote]]] = defaultdict(lambda: defaultdict(list))
    for vote in votes:
        tests[vote.trace.signal][vote.trace.detector].append(vote)
    series = {}
    for signal, by_detector in tests.items():
        observed = np.full(votes[0].trace.value.shape, np.nan, np.float32)
        for detector, own in by_detector.items():
            first, name = own[0].trace, f"{component}/{signal}/{detector}"
            observed = np.where(np.isnan(first.observed), observed, first.observed)
            series[f"{name}/expected"], series[f"{name}/indicator"] = first.expected, first.value
            series[f"{name}/limit"] = np.broadcast_to(own[0].limits[:, None], observed.shape)
            series[f"{name}/level"] = np.fmax.reduce([vote.trace.value / vote.limits[:, None] for vote in own])
        series[f"observed/{signal}"] = observed
        series[f"expected/{signal}"] = median_present(np.stack([own[0].trace.expected for own in by_detector.values()]))
    return series


def _compact(values: Array) -> Array:
    return values.astype(np.float32 if (np.abs(values) > np.finfo(np.float16).max).any() else np.float16)
