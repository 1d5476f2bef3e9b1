"""The `monitoring` alarm: a turbine's values are frozen, or it produces while nothing on it is scored."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from windwarden.engine.alarms.hysteresis import Triggers
from windwarden.engine.alarms.ledger import Ledger
from windwarden.engine.record import Reason
from windwarden.engine.score.hours import by_block
from windwarden.engine.scored import Scored
from windwarden.engine.screen.operation import PRODUCING, RUNNING_ABOVE_KW, Operation
from windwarden.engine.screen.rows import Screened
from windwarden.engine.setup import WHOLE_SITE, Setup
from windwarden.sdk.alarms import Evidence
from windwarden.sdk.detector import State
from windwarden.sdk.farm import Farm, Turbine
from windwarden.sdk.filters import delayed, held, tally
from windwarden.sdk.status import status_number
from windwarden.sdk.table import Array
from windwarden.sdk.times import HOUR

COMPONENT = "monitoring"
_HOURS = 24
_FROZEN_HOURS = 3
"""Longer than a logger that fills an hour's rows with one mean, or a restart of the SCADA server."""
_LIGHT_WIND = 4.0
"""In m/s. In less, a turbine may stand with all its values at rest."""
_FROZEN_ADVICE = "Check the SCADA server, its export and its link to the turbines. Nothing is watched without data."
_ADVICE = {
    Reason.UNKNOWN_STATUS: "Find out what the code means. Add it to 'running', 'curtailed' or 'service' under 'types'.",
    Reason.NO_DETECTOR: "Turn on a detector under 'detectors' in the config.",
    Reason.NO_MODEL: "'windwarden models' says what each detector needs.",
    Reason.DETECTOR_FAILED: "Read the log. Fix or upgrade the detector, or turn on another one.",
}
_SENSOR_ADVICE = "Check the turbine's sensor alarms, and its values with 'windwarden check'."


@dataclass(frozen=True)
class _Trouble:
    """Arrays are (turbines, hours), but `whole` is by hour."""

    hours: Array
    """How long it has lasted."""
    due: Array
    whole: Array
    """Whether it is the whole site's."""
    over: Array

    def alone(self, times: Array, wait_hours: int, state: State, key: str) -> Array:
        """After the site's alarm the turbines come back one by one, so their own alarms wait."""
        last = held(np.broadcast_to(np.where(self.whole, times, np.nan), self.due.shape), state, key)
        return np.asarray(self.due & ~self.whole & ~(times - last < wait_hours * HOUR))


def decide_monitoring(
    raw: Farm, screened: Screened, scored: Scored, errors: Mapping[str, str], ledger: Ledger, state: State
) -> None:
    """`errors` says how each detector has failed."""
    setup, times = scored.setup, scored.times
    codes = _unlisted_codes(raw, screened, setup, state)
    repeats, produces = _repeated_rows(raw, screened, state), raw["power"] > RUNNING_ABOVE_KW
    has_row = ~np.isnan(raw["power"]) | ~np.isnan(raw["wind_speed"])
    rows = np.stack([produces, has_row & ~repeats, repeats, raw["wind_speed"] >= _LIGHT_WIND])
    reports_power, moves, repeated, windy = by_block(rows, raw, setup, state, "rows") > 0
    if not len(times):
        return
    still = repeated & ~moves
    reasons = np.where(still, 0, _reasons(scored, reports_power))
    blind, frozen = _blind(scored, reasons, state), _frozen(still, reports_power | windy, moves, setup, state)
    due, whole = blind.due | frozen.due, blind.whole | frozen.whole
    alone = blind.alone(times, _HOURS, state, "whole site") | frozen.alone(times, _FROZEN_HOURS, state, "all frozen")
    over = (blind.over & (frozen.hours == 0)) | (frozen.over & (blind.hours < setup.blocks_in(_HOURS)))
    lasted = np.where(frozen.due, frozen.hours, blind.hours) * due * setup.block / HOUR

    site = replace(setup, turbines=(Turbine(WHOLE_SITE),))
    for among, rise, clear, fresh in (
        (site, whole[None], over.any(axis=0, keepdims=True) & ~whole, np.atleast_2d(due.any(axis=0))),
        (setup, alone, over, due),
    ):
        triggers = Triggers(rise, np.zeros_like(rise), clear, fresh=fresh)
        for moment in triggers.moments(COMPONENT, "link", times, among, ledger):
            if moment.alarm and moment.event == "cleared":
                ledger.clear(moment.time, moment.alarm)
                continue
            at = int(lasted[:, moment.hour].argmax()) if among is site else moment.index, moment.hour
            who, hours = "The turbines have" if among is site else f"{moment.place[0]} has", round(lasted[at])
            fields = (
                _frozen_words(who, hours)
                if frozen.due[at]
                else _blind_words(who, hours, Reason(int(reasons[at])), codes(*at), errors)
            ) | {"severity": "critical" if among is site else "warning"}
            if moment.alarm:
                ledger.refresh(moment.time, moment.alarm, **fields)
            else:
                ledger.raise_(moment.time, setup.site, moment.place, **fields)


def _blind(scored: Scored, reasons: Array, state: State) -> _Trouble:
    watched = np.any([np.zeros(reasons.shape, bool), *(~np.isnan(level) for level in scored.levels.values())], axis=0)
    blind, limit = ~watched & (reasons > 0) & (reasons != Reason.LEARNING), scored.setup.blocks_in(_HOURS)
    excluded = scored.minutes.argmax(axis=0) == Operation.EXCLUDED
    fine = watched | (reasons == Reason.LEARNING) | (tally(excluded, blind, state, "excluded") >= limit)
    hours = tally(blind, fine, state, "blind")
    due = blind & (hours >= limit)
    # The turbines of a blind site stop at different times, so they do not all reach the limit in the same hour.
    unwatched = tally(~fine, fine, state, "unwatched").min(axis=0) >= limit / 2
    return _Trouble(hours, due, due.any(axis=0) & unwatched & (2 * (hours > 0).sum(axis=0) > len(hours)), fine)


def _frozen(still: Array, should_move: Array, moves: Array, setup: Setup, state: State) -> _Trouble:
    ours = np.array([[turbine.name not in setup.polled] for turbine in setup.turbines])
    hours, limit = tally(still & should_move & ours, moves, state, "frozen"), setup.blocks_in(_FROZEN_HOURS)
    due = still & (hours >= limit)
    whole = due.any(axis=0) & ~moves.any(axis=0) & (2 * still.sum(axis=0) > len(still))
    return _Trouble(hours, due, whole, moves & (delayed(hours, 1, state, "was frozen") >= limit))


def _repeated_rows(raw: Farm, screened: Screened, state: State) -> Array:
    """Those that screening has dropped as a whole, and whose power and wind are the last row's."""
    dropped = sum((~np.isnan(values) for values in raw.signals.values()), np.zeros(raw.shape, int)) > 1
    for values in screened.farm.signals.values():
        dropped &= np.isnan(values)
    for name in ("power", "wind_speed"):
        dropped &= np.isnan(raw[name]) | (raw[name] == held(raw[name], state, f"last {name}"))
    return np.asarray(dropped)


def _unlisted_codes(raw: Farm, screened: Screened, setup: Setup, state: State) -> Callable[[int, int], str]:
    """Gives, for a turbine's and an hour's index, the last status code that the config does not list."""
    unlisted, before = screened.operation == Operation.UNKNOWN_STATUS, dict(state.get("codes", {}))

    def code(index: int, hour: int) -> str:
        end = (raw.start // setup.block + hour + 1) * setup.block
        if not len(rows := np.flatnonzero(unlisted[index] & (raw.times < end))):
            return str(before.get(raw.names[index], ""))
        text = "" if raw.status_code is None else raw.status_code[index, rows[-1]]
        return text or format(float(raw["status"][index, rows[-1]]), ".10g")

    state["codes"] = before | {raw.names[i]: code(int(i), raw.shape[1]) for i in np.flatnonzero(unlisted.any(axis=1))}
    return code


def _reasons(scored: Scored, reports_power: Array) -> Array:
    """By turbine and hour, the `Reason` if nothing is scored. It is 0 for an hour that is left out on purpose."""
    minutes, half = scored.minutes, scored.setup.block / 120
    gaps = np.array(
        [[scored.gaps.get((t.name, component), 0) for t in scored.setup.turbines] for component in scored.measured]
        or [[Reason.LEARNING] * len(reports_power)]
    )[..., None]
    reasons = np.zeros(reports_power.shape, int)
    for component, gap in zip(scored.measured, gaps, strict=False):
        own = scored.reasons(component)
        reasons = np.where((gap == 0) & np.isin(own, (Reason.BROKEN_SENSOR, Reason.NO_RESULT)), own, reasons)
    # Light wind and ice are no excuse for a turbine on which no detector works at all.
    produced = minutes[[state for state in PRODUCING if state != Operation.CURTAILED]].sum(axis=0) >= half
    reasons = np.where(produced & gaps.all(axis=0), gaps.max(axis=0), reasons)
    has_rows = np.any([reports_power, *scored.measured.values()], axis=0)
    learning = (gaps == Reason.LEARNING).all(axis=0)
    reasons = np.where(has_rows & ~learning & (minutes[Operation.NO_DATA] > half), Reason.NO_DATA, reasons)
    return np.where(minutes[Operation.UNKNOWN_STATUS] >= half, Reason.UNKNOWN_STATUS, reasons)


def _frozen_words(who: str, hours: int) -> dict[str, Any]:
    summary = f"{who} sent the same values for {hours} h, though they show production or wind: the data is frozen."
    return {"summary": summary, "advice": _FROZEN_ADVICE, "evidence": [_evidence("frozen", hours, _FROZEN_HOURS)]}


def _blind_words(who: str, hours: int, reason: Reason, code: str, errors: Mapping[str, str]) -> dict[str, Any]:
    cause, evidence = reason.text, _evidence(reason.name.lower().replace("_", " "), hours, _HOURS)
    if reason == Reason.UNKNOWN_STATUS:
        cause, number = f"the status code {code} is not listed under 'types'", status_number(code)
        observed = None if np.isnan(number) else number
        evidence = evidence.model_copy(update={"signal": "status", "observed": observed, "unit": ""})
    elif reason == Reason.DETECTOR_FAILED and errors:
        cause = "; ".join(f"detector {name} has failed ({error[:200]})" for name, error in sorted(errors.items()))
    summary = f"{who} produced for {hours} h, but nothing is watched: {cause}."
    return {"summary": summary, "advice": _ADVICE.get(reason, _SENSOR_ADVICE), "evidence": [evidence]}


def _evidence(test: str, hours: int, limit: int) -> Evidence:
    return Evidence(
        detector="screen",
        signal="power",
        observed=None,
        expected=None,
        indicator=hours,
        limit=limit,
        unit="kW",
        test=test,
        indicator_unit="h",
    )
