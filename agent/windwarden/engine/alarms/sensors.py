"""A measurement that stays broken, or reads wrong, becomes a `sensor` alarm, one for all of a component's sensors."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from windwarden.engine.alarms.hysteresis import Triggers, lasting
from windwarden.engine.alarms.ledger import Ledger
from windwarden.engine.alarms.messages import rounded, sensor_wording
from windwarden.engine.causes.offsets import Errors
from windwarden.engine.score.smoothing import block_ends, by_block
from windwarden.engine.screen.rows import Screened
from windwarden.engine.screen.sensors import SensorCheck
from windwarden.engine.setup import Setup
from windwarden.sdk.alarms import Evidence
from windwarden.sdk.detector import State
from windwarden.sdk.filters import held, tally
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
        self.lasts = self.still_broken = self.listed = self.broken
        if self.checked.size:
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


def decide_sensors(
    screened: Screened, errors: Mapping[str, Errors], setup: Setup, ledger: Ledger, state: State
) -> None:
    components: dict[str, dict[str, _Sensor]] = defaultdict(dict)
    for name, check in screened.checks.items():
        sensor = _Sensor(check, screened, setup, state.setdefault(f"signal/{name}", {}))
        components[setup.catalogue[name].component][name] = sensor
    times = block_ends(screened.farm, setup)
    if len(times):
        for component, sensors in components.items():
            _decide(
                component,
                sensors,
                {name: errors[name] for name in sensors if name in errors},
                times,
                setup,
                ledger,
                state,
            )


def _decide(
    component: str,
    sensors: dict[str, _Sensor],
    errors: dict[str, Errors],
    times: Array,
    setup: Setup,
    ledger: Ledger,
    state: State,
) -> None:
    rise, checked, broken = np.any([(s.lasts, s.checked, s.still_broken) for s in sensors.values()], axis=0)
    clear = lasting(~broken, checked, setup.blocks_in(_CLEAR_HOURS), state, f"clear/{component}")
    wrong = np.any([np.zeros_like(rise), *(one.named[:, 1:] != 0 for one in errors.values())], axis=0)
    triggers = Triggers(rise | wrong, np.zeros_like(rise), clear & ~wrong, fresh=rise | (wrong & checked))
    for moment in triggers.moments(component, "sensor", times, setup, ledger):
        if moment.alarm and moment.event == "cleared":
            ledger.clear(moment.time, moment.alarm)
            continue
        at = moment.index, moment.hour
        faults = [sensor.fault(setup.catalogue[name], at) for name, sensor in sensors.items() if sensor.listed[at]]
        evidence = [
            Evidence(
                detector="screen",
                signal=signal.name,
                observed=rounded(value),
                expected=None,
                indicator=_RISE_HOURS,
                limit=_RISE_HOURS,
                unit=signal.unit,
                test=cause,
                indicator_unit="h",
            )
            for signal, cause, value, _ in faults
        ]
        after = moment.index, moment.hour + 1
        offsets = [_offset(setup.catalogue[name], one, after) for name, one in errors.items() if one.named[after]]
        fields = {
            "evidence": evidence + [one for one, _ in offsets],
            **sensor_wording(faults, offsets, setup.catalogue),
        }
        if moment.alarm:
            ledger.refresh(moment.time, moment.alarm, **fields)
        else:
            ledger.raise_(moment.time, setup.site, moment.place, **fields)


def _offset(signal: Signal, errors: Errors, at: tuple[int, int]) -> tuple[Evidence, int]:
    """With the time at which it began."""
    size, unit = float(errors.named[at]), signal.unit
    if signal.name == "wind_speed":
        size, unit = 100 * float(np.expm1(size)), "%"
    evidence = Evidence(
        detector="screen",
        signal=signal.name,
        observed=None,
        expected=None,
        indicator=round(size, 1),
        limit=0,
        unit=signal.unit,
        test="drift" if errors.drifts[at] else "step",
        indicator_unit=unit,
    )
    return evidence, int(errors.since[at])
