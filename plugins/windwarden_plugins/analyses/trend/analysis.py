"""Finds a slow rise against the sister turbines, before it reaches an alarm's limit."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from windwarden.sdk import DAY, Analysis, Array, Finding, Signal, Survey
from windwarden_plugins.analyses.like_load import against_sisters, by_day, compared_signals, mean_present
from windwarden_plugins.analyses.wording import title

_PERIODS, _PERIOD_DAYS, _POINT_DAYS = 3, 30, 10
_LEAST_POINTS = 6
_LEAST_PERCENT = 6.0
_LEAST_FIT = 0.85
"""The share of the points' variance that a straight line must explain. A step gives at most 0.75."""
_ADVICE = "It is slow, so there is time to plan. Check it at the next visit, before it raises an alarm."


class Trend(Analysis):
    name = "trend"

    def analyse(self, survey: Survey) -> Iterator[Finding]:
        if len(survey.turbines) < 2:
            survey.note(
                f"{survey.turbines[0].name}: with no sister turbine, a slow rise cannot be told from the season."
            )
            return
        shape = len(survey.turbines), _PERIODS, _PERIOD_DAYS
        days: dict[Signal, Array] = defaultdict(lambda: np.full(shape, np.nan))
        for back in range(_PERIODS):
            end = survey.end - back * _PERIOD_DAYS * DAY
            farm = survey.farm(end - _PERIOD_DAYS * DAY, end)
            for daily in filter(None, (by_day(farm, signal) for signal in compared_signals(farm))):
                days[daily.signal][:, -1 - back] = daily.values
            del farm
        for signal, values in days.items():
            values = values.reshape(len(values), -1)
            for i, gaps in enumerate(against_sisters(values, values)):
                yield from _rise(survey, i, signal, gaps)


def _rise(survey: Survey, index: int, signal: Signal, gaps: Array) -> Iterator[Finding]:
    points = mean_present(gaps.reshape(-1, _POINT_DAYS), 3)
    known = np.flatnonzero(np.isfinite(points))
    if len(known) < _LEAST_POINTS or known[-1] < len(points) - 2:
        return
    is_power = signal.name == "power"
    least = _LEAST_PERCENT if is_power else max(2.0, 0.6 * signal.floor)
    # The rise may have begun during these months, so each start is tried.
    for first in range(len(known) - _LEAST_POINTS + 1):
        ramp = np.maximum(known - known[first], 0)
        change = float(np.polyfit(ramp, points[known], 1)[0] * ramp[-1])
        steps = np.diff(points[known]) / change if change else np.ones(1)
        if (-change if is_power else change) < least or steps.max() > 0.6:
            continue
        if np.corrcoef(ramp, points[known])[0, 1] ** 2 >= _LEAST_FIT:
            span = int(ramp[-1]) * _POINT_DAYS
            what = (
                f"Power has fallen by {-change:.0f}%" if is_power else f"{title(signal)} has risen by {change:.1f} °C"
            )
            summary = f"{what} in {span} days, compared with the other turbines."
            since = survey.end - (len(points) - int(known[first])) * _POINT_DAYS * DAY
            figures = signal.name, change, "%" if is_power else signal.unit, since, min(0.5 * abs(change) / least, 1.5)
            yield Finding(
                survey.turbines[index].name, signal.component, "trend", summary, _ADVICE, *figures, signal.name
            )
            return
