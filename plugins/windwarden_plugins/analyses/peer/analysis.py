"""Finds what was already wrong when the agent learnt: a turbine that differs from its sisters at like load."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from windwarden.sdk import DAY, Analysis, Farm, Finding, Survey
from windwarden.sdk.signals import unnumbered
from windwarden_plugins.analyses.like_load import (
    MIN_DAYS,
    Daily,
    by_day,
    compared_signals,
    is_mostly_frost,
    mean_present,
)
from windwarden_plugins.analyses.wording import MAYBE_ICE, WINDINGS, others, title

_LEAST_DEGREES, _MOST_DEGREES = 5.0, 8.0
"""A signal's floor is the least difference that is listed, within these bounds."""
_LEAST_PERCENT = 4.5
_PHASE_DEGREES = 10.0
_HOT = "Check its cooling and lubrication at the next visit, and compare the sensor with a hand thermometer."
_WEAK = "Check the anemometer first. Then check the yaw alignment, the pitch calibration and the blades' surface."
_PHASE = "Check this phase's fan, air path and connections, and the balance of the currents; verify its sensor."


class Peer(Analysis):
    name = "peer"

    def analyse(self, survey: Survey) -> Iterator[Finding]:
        farm = survey.farm(survey.start, survey.end)
        compared = [daily for signal in compared_signals(farm) if (daily := by_day(farm, signal))]
        enough = np.zeros(len(farm.names), bool)
        for daily in compared:
            enough |= np.isfinite(mean_present(daily.values, MIN_DAYS))
        if few := [name for name, has in zip(farm.names, enough, strict=True) if not has]:
            survey.note(f"{', '.join(few)}: not compared, for lack of {MIN_DAYS} days with production.")
        if 0 < (count := len(farm.names) - len(few)) < 3:
            cause = "so it is not compared with any" if count == 1 else "so it is not known which of them is normal"
            names = " and ".join(name for name in farm.names if name not in few)
            survey.note(f"{names}: too few turbines of this type, {cause}.")
        worst: dict[tuple[str, str], Finding] = {}
        found = [*(one for daily in compared for one in _against_sisters(farm, daily)), *_phases(farm, compared)]
        for finding in sorted(found, key=lambda finding: finding.urgency):
            worst[finding.turbine, finding.component] = finding
        return iter(worst.values())


def _against_sisters(farm: Farm, daily: Daily) -> Iterator[Finding]:
    signal, is_power = daily.signal, daily.signal.name == "power"
    least = _LEAST_PERCENT if is_power else float(np.clip(signal.floor, _LEAST_DEGREES, _MOST_DEGREES))
    for i, turbine in enumerate(farm.names):
        gaps = daily.worse * mean_present(daily.values[i] - np.delete(daily.values, i, axis=0), MIN_DAYS)
        gaps = np.sort(gaps[np.isfinite(gaps)])
        # Half of the sisters may have the same fault, so the better half is the reference.
        better = gaps[len(gaps) // 2 :]
        if not len(gaps) or (size := float(np.median(better))) < least:
            continue
        whom = others(len(gaps))
        if gaps[0] < size / 2:
            count = "one" if len(better) == 1 else len(better)
            whom = f"the {'better' if is_power else 'cooler'} {count} of {whom}"
        if is_power:
            summary = f"It makes {size:.0f}% less power than {whom} at the same wind."
            summary += MAYBE_ICE if is_mostly_frost(farm) else ""
        else:
            summary = f"{title(signal)} runs {size:.0f} {signal.unit} hotter than on {whom} at the same load."
        advice, value = (_WEAK if is_power else _HOT), daily.worse * size
        urgency = size / (2 * least if is_power else max(least, signal.floor))
        yield Finding(turbine, signal.component, "peer", summary, advice, signal.name, value, daily.unit, None, urgency)


def _phases(farm: Farm, compared: list[Daily]) -> Iterator[Finding]:
    """A phase against the warmer of the other two. What all turbines show is the design: the middle phase is warmer."""
    windings = defaultdict(list)
    for daily in compared:
        windings[unnumbered(daily.signal.name)].append(daily.signal)
    for signals in (signals for kind, signals in windings.items() if kind in WINDINGS and len(signals) > 2):
        values = np.where(farm.normal, np.stack([farm[signal.name] for signal in signals]), np.nan)
        for k, signal in enumerate(signals):
            over = mean_present(values[k] - np.delete(values, k, axis=0).max(axis=0), farm.rows_in(2 * DAY))
            for i in np.flatnonzero(over >= _PHASE_DEGREES):
                sisters = np.delete(over, i)
                design = max(np.nanmin(sisters), 0) if np.isfinite(sisters).any() else _PHASE_DEGREES / 2
                if over[i] - design >= _PHASE_DEGREES:
                    summary = f"{title(signal)} runs {over[i]:.0f} {signal.unit} hotter than the other phases."
                    figures = signal.name, float(over[i]), signal.unit, None, float(over[i] - design) / _PHASE_DEGREES
                    yield Finding(farm.names[i], signal.component, "peer", summary, _PHASE, *figures)
