"""The `monitoring` alarm: a turbine produces, but nothing on it is scored."""

import zlib
from collections.abc import Mapping
from dataclasses import replace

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
from windwarden.sdk.filters import held, tally
from windwarden.sdk.status import status_number
from windwarden.sdk.table import Array
from windwarden.sdk.times import HOUR

COMPONENT = "monitoring"
_HOURS = 24
_ADVICE = {
    Reason.UNKNOWN_STATUS: "Find out what the code means. Add it to 'running', 'curtailed' or 'service' under 'types'.",
    Reason.NO_DETECTOR: "Turn on a detector under 'detectors' in the config.",
    Reason.NO_MODEL: "'windwarden models' says what each detector needs.",
    Reason.DETECTOR_FAILED: "Read the log. Fix or upgrade the detector, or turn on another one.",
}
_SENSOR_ADVICE = "Check the turbine's sensor alarms, and its values with 'windwarden check'."


def decide_monitoring(
    raw: Farm, screened: Screened, scored: Scored, errors: Mapping[str, str], ledger: Ledger, state: State
) -> None:
    """`errors` says how each detector has failed."""
    setup, times = scored.setup, scored.times
    codes, texts = _unlisted_codes(raw, screened, setup, state)
    reports_power = by_block(raw["power"] > RUNNING_ABOVE_KW, raw, setup, state, "power") > 0
    if not len(times):
        return
    reasons = _reasons(scored, reports_power)
    watched = np.any([np.zeros(reasons.shape, bool), *(~np.isnan(level) for level in scored.levels.values())], axis=0)
    blind, limit = ~watched & (reasons > 0) & (reasons != Reason.LEARNING), setup.blocks_in(_HOURS)
    excluded = scored.minutes.argmax(axis=0) == Operation.EXCLUDED
    fine = watched | (reasons == Reason.LEARNING) | (tally(excluded, blind, state, "excluded") >= limit)
    hours = tally(blind, fine, state, "blind")
    due = blind & (hours >= limit)
    # The turbines of a blind site stop at different times, so they do not all reach the limit in the same hour.
    unwatched = tally(~fine, fine, state, "unwatched").min(axis=0) >= limit / 2
    whole = due.any(axis=0) & unwatched & (2 * (hours > 0).sum(axis=0) > len(hours))
    last_whole = held(np.broadcast_to(np.where(whole, times, np.nan), due.shape), state, "whole site")
    alone = due & ~whole & ~(times - last_whole < _HOURS * HOUR)

    site = replace(setup, turbines=(Turbine(WHOLE_SITE),))
    for among, rise, clear, fresh in (
        (site, whole[None], fine.any(axis=0)[None], due.any(axis=0)[None]),
        (setup, alone, fine, due),
    ):
        triggers = Triggers(rise, np.zeros_like(rise), clear, fresh=fresh)
        for moment in triggers.moments(COMPONENT, "link", times, among, ledger):
            if moment.alarm and moment.event == "cleared":
                ledger.clear(moment.time, moment.alarm)
                continue
            at = (int(np.argmax((due * hours)[:, moment.hour])) if among is site else moment.index), moment.hour
            reason, lasted = Reason(int(reasons[at])), round(int(hours[at]) * setup.block / HOUR)
            who = "The turbines have" if among is site else f"{moment.place[0]} has"
            cause = _cause(reason, code := texts.get(codes[at], codes[at]), errors)
            fields = {
                "severity": "critical" if among is site else "warning",
                "summary": f"{who} produced for {lasted} h, but nothing is watched: {cause}.",
                "advice": _ADVICE.get(reason, _SENSOR_ADVICE),
                "evidence": [_evidence(reason, code, lasted)],
            }
            if moment.alarm:
                ledger.refresh(moment.time, moment.alarm, **fields)
            else:
                ledger.raise_(moment.time, setup.site, moment.place, **fields)


def _unlisted_codes(raw: Farm, screened: Screened, setup: Setup, state: State) -> tuple[Array, dict[float, str]]:
    """One for each turbine and hour. A `status_code` is there as a number made from it, which the mapping explains."""
    rows = screened.operation == Operation.UNKNOWN_STATUS
    unlisted, seen = np.where(rows, raw["status"].astype(float), np.nan), state.get("texts", "").splitlines()
    if raw.status_code is not None:
        rows = rows & (raw.status_code != "")
        seen += raw.status_code[rows].tolist()
        unlisted[rows] = [_stand_in(text) for text in raw.status_code[rows]]
    codes, texts = by_block(unlisted, raw, setup, state, "code", np.fmax), {_stand_in(one): one for one in set(seen)}
    state["texts"] = "\n".join(sorted({texts[code] for code in state["code"].tolist() if code in texts}))
    return codes, texts


def _stand_in(text: str) -> float:
    return 2.0**33 + zlib.crc32(text.encode()) + 0.5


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


def _cause(reason: Reason, code: float | str, errors: Mapping[str, str]) -> str:
    if reason == Reason.UNKNOWN_STATUS:
        return f"the status code {code if isinstance(code, str) else format(code, '.10g')} is not listed under 'types'"
    if reason == Reason.DETECTOR_FAILED and errors:
        return "; ".join(f"detector {name} has failed ({error[:200]})" for name, error in sorted(errors.items()))
    return reason.text


def _evidence(reason: Reason, code: float | str, hours: int) -> Evidence:
    unlisted = reason == Reason.UNKNOWN_STATUS
    number = status_number(code) if isinstance(code, str) else float(code)
    return Evidence(
        detector="screen",
        signal="status" if unlisted else "power",
        observed=number if unlisted and not np.isnan(number) else None,
        expected=None,
        indicator=hours,
        limit=_HOURS,
        unit="" if unlisted else "kW",
        test=reason.name.lower().replace("_", " "),
        indicator_unit="h",
    )
