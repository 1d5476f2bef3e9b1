"""A measurement that stays broken, or reads wrong, becomes a `sensor` alarm, one for all of a component's sensors."""

from collections import defaultdict

import numpy as np

from windwarden.engine.alarms.hysteresis import Triggers, lasting
from windwarden.engine.alarms.ledger import Ledger
from windwarden.engine.alarms.messages import GO_LIVE_ADVICE, rounded, sensor_wording
from windwarden.engine.explain.sensor import WIND, Offset
from windwarden.engine.explain.weeks import residual_unit, worse_side
from windwarden.engine.score.hours import block_ends, by_block
from windwarden.engine.screen.rows import Screened
from windwarden.engine.screen.sensors import SensorCheck
from windwarden.engine.setup import Setup
from windwarden.sdk.alarms import Evidence
from windwarden.sdk.detector import State
from windwarden.sdk.filters import ever, held, tally
from windwarden.sdk.signals import Signal
from windwarden.sdk.table import Array

_RISE_HOURS = 3
_CLEAR_HOURS = 48


class _Sensor:
    """One signal's record by the hour."""

    def __init__(self, check: SensorCheck, screened: Screened, setup: Setup, state: State) -> None:
        self.causes = list(check.broken)
        bad = np.any(list(check.broken.values()), axis=0)
        flags = np.stack([check.checked, bad, *check.broken.values()])
        checked, broken, *by_cause = by_block(flags, screened.farm, setup, state, "counts")
        self.cause = np.argmax(by_cause, axis=0)
        self.value = by_block(np.where(bad, check.raw, np.nan), screened.farm, setup, state, "value", np.fmax)
        self.checked = checked > 0
        self.broken = self.checked & (2 * broken >= checked)
        self.lasts = self.still_broken = self.listed = self.seen = self.broken
        if self.checked.size:
            self.seen = ever(self.checked, state, "seen")
            self.lasts = lasting(self.broken, self.checked, setup.blocks_in(_RISE_HOURS), state, "rise")
            verdict = np.where(self.checked, self.broken, np.nan)
            self.still_broken = np.where(self.checked, self.broken, held(verdict, state, "verdict") == 1)

            def latest(values: Array, known: Array, key: str) -> Array:
                return np.where(known, values, held(np.where(known, values, np.nan), state, key))

            # A sensor stays in the alarm, with its last reading, through the hours that do not check it.
            self.listed = latest(self.lasts, self.checked, "listed") == 1
            self.cause, self.value = latest(self.cause, self.broken, "cause"), latest(self.value, self.broken, "read")
            began = self.broken & (tally(self.broken, self.checked & ~self.broken, state, "hours") == 1)
            self.since = latest(block_ends(screened.farm, setup) - setup.block, began, "since")

    def fault(self, signal: Signal, at: tuple[int, int]) -> tuple[Signal, str, float, int]:
        cause = self.causes[int(self.cause[at])]
        return signal, cause, np.nan if cause == "missing" else float(self.value[at]), int(self.since[at])


def decide_sensors(screened: Screened, setup: Setup, ledger: Ledger, state: State) -> None:
    components: dict[str, dict[str, _Sensor]] = defaultdict(dict)
    for name, check in screened.checks.items():
        sensor = _Sensor(check, screened, setup, state.setdefault(f"signal/{name}", {}))
        components[setup.catalogue[name].component][name] = sensor
    if len(times := block_ends(screened.farm, setup)):
        for component, sensors in components.items():
            _decide(component, sensors, times, setup, ledger, state)
        _decide_go_live(times, setup, ledger)


def _alarmed(offsets: list[Offset], times: Array, setup: Setup) -> Array:
    """As (offsets, turbines, hours): when each has an alarm."""
    names, alarmed = (
        np.array([one.name for one in setup.turbines]),
        np.zeros((len(offsets), len(setup.turbines), len(times)), bool),
    )
    for hours, one in zip(alarmed, offsets, strict=True):
        hours[names == one.turbine] = (times >= (one.raised or np.inf)) & (
            times < (one.accepted or one.ended or np.inf)
        )
    return alarmed


def _decide(
    component: str, sensors: dict[str, _Sensor], times: Array, setup: Setup, ledger: Ledger, state: State
) -> None:
    rise, checked, broken = np.any([(s.lasts, s.checked, s.still_broken) for s in sensors.values()], axis=0)
    clear = lasting(~broken, checked, setup.blocks_in(_CLEAR_HOURS), state, f"clear/{component}")
    offsets = [one for one in ledger.offsets if one.signal in sensors and one.shape != "go-live"]
    wrong = (alarmed := _alarmed(offsets, times, setup)).any(axis=0)
    # A sensor that was lost before the state began has never been seen, and so does not count as missing.
    for i, turbine in enumerate(setup.turbines):
        for one in alarm.evidence if (alarm := ledger.active(turbine.name, component, "sensor")) else ():
            clear[i] &= one.signal not in sensors or sensors[one.signal].seen[i]
    triggers = Triggers(rise | wrong, np.zeros_like(rise), clear & ~wrong, fresh=rise | (wrong & checked))
    for moment in triggers.moments(component, "sensor", times, setup, ledger):
        if moment.alarm and moment.event == "cleared":
            ledger.clear(moment.time, moment.alarm)
            continue
        at = moment.index, moment.hour
        faults = [sensor.fault(setup.catalogue[name], at) for name, sensor in sensors.items() if sensor.listed[at]]
        evidence = [_evidence(signal, cause, _RISE_HOURS, "h", value) for signal, cause, value, _ in faults]
        own = [one for one, hours in zip(offsets, alarmed, strict=True) if hours[at]]
        named = [_named([one for one in own if one.signal == name], setup) for name in sorted({o.signal for o in own})]
        fields = {"evidence": evidence + [one for one, _ in named], **sensor_wording(faults, named, setup.catalogue)}
        if moment.alarm:
            ledger.refresh(moment.time, moment.alarm, **fields)
        else:
            ledger.raise_(moment.time, setup.site, moment.place, **fields)


def _decide_go_live(times: Array, setup: Setup, ledger: Ledger) -> None:
    wrong = np.asarray(_alarmed([one for one in ledger.offsets if one.shape == "go-live"], times, setup).any(axis=0))
    for moment in Triggers(wrong, np.zeros_like(wrong), ~wrong).moments(
        "commissioning", "sensor", times, setup, ledger
    ):
        if moment.alarm:
            ledger.clear(moment.time, moment.alarm)
        else:
            warnings = go_live_warnings(ledger, setup, moment.time)[moment.place[0]]
            summary = f"Commissioning warning: {'; '.join(warnings)}."
            ledger.raise_(moment.time, setup.site, moment.place, summary=summary, advice=GO_LIVE_ADVICE)


def go_live_warnings(ledger: Ledger, setup: Setup, time: int) -> dict[str, list[str]]:
    """By turbine."""
    warnings = defaultdict(list)
    for one in ledger.offsets:
        if (
            one.shape == "go-live"
            and one.found <= time < (one.accepted or one.ended or np.inf)
            and one.signal in setup.catalogue
        ):
            size, unit = offset_amount(setup.catalogue[one.signal], one.size)
            warnings[one.turbine].append(f"{one.signal} stepped by {size:+.3g} {unit} when live data began")
    return warnings


def offset_amount(signal: Signal, size: float) -> tuple[float, str]:
    """How much it reads too high, and the unit."""
    return (
        (100 * float(np.expm1(size)), "%")
        if signal.name == WIND
        else (worse_side(signal) * size, residual_unit(signal))
    )


def _named(offsets: list[Offset], setup: Setup) -> tuple[Evidence, int]:
    """One sensor's offsets together, and when they began."""
    signal, size = setup.catalogue[offsets[0].signal], sum(one.size for one in offsets)
    size, unit = offset_amount(signal, size)
    return _evidence(signal, offsets[-1].shape, round(size, 1), unit).model_copy(update={"limit": 0}), offsets[0].since


def _evidence(signal: Signal, test: str, size: float, unit: str, reading: float = np.nan) -> Evidence:
    figures = {"observed": rounded(reading), "expected": None, "indicator": size, "limit": size}
    return Evidence(detector="screen", signal=signal.name, unit=signal.unit, test=test, indicator_unit=unit, **figures)
