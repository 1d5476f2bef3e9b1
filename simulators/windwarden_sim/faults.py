"""Faults planted in rows, synthetic or real."""

import math
from dataclasses import dataclass, replace

import numpy as np

from windwarden.sdk.errors import InputError
from windwarden.sdk.filters import lagged
from windwarden.sdk.signals import Catalogue
from windwarden.sdk.table import Array, Table
from windwarden.sdk.times import HOUR, format_time, parse_duration, parse_time

# Each kind's usual signal and size.
KINDS = {
    "bearing_heat": ("generator_bearing_temp", 10.0),  # °C while the turbine produces
    "blocked_cooler": ("gearbox_oil_temp", 15.0),  # °C at full load, on the whole component
    "yaw_error": ("power", 20.0),  # degrees
    "derating": ("power", 0.15),  # share of the power that is lost
    "stuck_sensor": ("gearbox_oil_temp", 0.0),
    "dead_sensor": ("gearbox_oil_temp", -273.2),  # the value that it reads
    "drifting_sensor": ("gearbox_oil_temp", 10.0),  # in the signal's unit
}
_MIN_ROWS_TO_FIT = 500


@dataclass(frozen=True)
class Fault:
    """Grows evenly from nothing at `start` to `size` after `ramp_seconds`, and is gone at `end`."""

    kind: str
    turbine: str
    start: int
    size: float | None = None
    ramp_seconds: float = 0
    signal: str | None = None
    end: int | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise InputError(f"unknown fault {self.kind!r}; choose from {', '.join(KINDS)}")
        if not math.isfinite(self.amount):
            raise InputError("a fault's size must be a finite number")
        if self.kind == "derating" and not 0 <= self.amount <= 1:
            raise InputError("the size of a derating is the share of power lost, from 0 to 1")
        if self.end is not None and self.end <= self.start:
            raise InputError("a fault must end after it starts")

    @property
    def target(self) -> str:
        return self.signal or KINDS[self.kind][0]

    @property
    def amount(self) -> float:
        return KINDS[self.kind][1] if self.size is None else self.size

    def __str__(self) -> str:
        return f"{self.kind.replace('_', ' ')} on {self.turbine} ({self.target}) from {format_time(self.start)}"


def parse_fault(spec: str, timezone: str = "UTC") -> Fault:
    """Read `KIND,TURBINE,START[,size=N][,ramp=DURATION][,signal=NAME][,end=TIME]`."""
    parts = [part.strip() for part in spec.split(",")]
    options = {key: value for key, _, value in (part.partition("=") for part in parts[3:])}
    try:
        if len(parts) < 3 or options.keys() - {"size", "ramp", "signal", "end"}:
            raise ValueError("write KIND,TURBINE,START and then any of size=, ramp=, signal=, end=")
        return Fault(
            parts[0].replace("-", "_"),
            parts[1],
            parse_time(parts[2], timezone),
            float(options["size"]) if "size" in options else None,
            parse_duration(options.get("ramp", "0s")),
            options.get("signal"),
            parse_time(options["end"], timezone) if "end" in options else None,
        )
    except (ValueError, InputError) as error:
        raise InputError(f"--fault {spec!r}: {error}") from None


def plant(table: Table, fault: Fault) -> Table:
    """A copy of `table` with the fault in it. What was missing stays missing."""
    if fault.turbine not in table.turbines:
        raise InputError(f"cannot plant {fault}: the turbines are {', '.join(table.turbines)}")
    if fault.target not in table.signals:
        raise InputError(f"cannot plant {fault}: the signals are {', '.join(table.signals)}")
    own = table.turbine == table.turbines.index(fault.turbine)
    rows = np.flatnonzero(own & (table.time >= fault.start) & (table.time < (fault.end or math.inf)))
    if not len(rows):
        raise InputError(f"cannot plant {fault}: the turbine has no rows in that period")
    rows = rows[np.argsort(table.time[rows], kind="stable")]
    grown = np.minimum((table.time[rows] - fault.start) / fault.ramp_seconds, 1) if fault.ramp_seconds else 1.0
    healthy = {name: values[rows] for name, values in table.signals.items()}

    load = np.ones(len(rows))
    power = table.signals.get("power", np.zeros(len(table)))
    if (producing := power[own & (power > 0)]).size:
        load = np.nan_to_num(np.clip(healthy["power"] / np.percentile(producing, 99), 0, 1))

    signals = dict(table.signals)
    for name, values in _faulty(fault, healthy, load, fault.amount * grown).items():
        signals[name] = signals[name].copy()
        signals[name][rows] = np.where(np.isnan(healthy[name]), np.nan, values)
    if fault.kind in ("derating", "yaw_error") and fault.target == "power" and producing.size:
        mine = np.flatnonzero(own)[np.argsort(table.time[own], kind="stable")]
        during = np.isin(mine, rows)
        for name, change in _relief(table.take(mine), signals["power"][mine]).items():
            signals[name] = signals[name].copy()
            signals[name][mine[during]] += change[during]
    return replace(table, signals=signals)


def _relief(healthy: Table, power: Array) -> dict[str, Array]:
    """How one turbine's temperatures and the like change when it makes `power` instead, fitted to its rows.

    Without this a turbine that loses power would keep the heat of the full load, and seem to overheat.
    """
    if len(healthy) < _MIN_ROWS_TO_FIT:
        return {}
    step = float(np.median(np.diff(healthy.time)))
    top = np.nanpercentile(np.abs(healthy.signals["power"]), 99)

    def history(*inputs: Array) -> Array:
        lags = [lagged(x, hours * HOUR / step, {}, "") for x in inputs for hours in (0.6, 2.5)]
        return np.column_stack([*inputs, *lags])

    def loading(values: Array) -> Array:
        load = np.clip(values / top, 0, 1.5)
        return history(load, load**2)

    before = loading(healthy.signals["power"])
    difference = np.nan_to_num(loading(power) - before)
    others = [healthy.signals.get(name) for name in ("ambient_temp", "rotor_speed")]
    present = [x for x in others if x is not None and not np.isnan(x).all()]
    inputs = np.column_stack([before, history(np.ones(len(power)), *present)])
    catalogue, changes = Catalogue(), {}
    for name, values in healthy.signals.items():
        if name in catalogue and (signal := catalogue[name]).shows_health:
            usable = np.isfinite(inputs).all(axis=1) & (values >= signal.low) & (values <= signal.high)
            if usable.sum() >= _MIN_ROWS_TO_FIT:
                weights = np.linalg.lstsq(inputs[usable], values[usable], rcond=1e-8)[0]
                changes[name] = difference @ weights[: before.shape[1]]
    return changes


def _faulty(fault: Fault, healthy: dict[str, Array], load: Array, size: Array | float) -> dict[str, Array]:
    values = healthy[fault.target]
    match fault.kind:
        case "bearing_heat":
            return {fault.target: values + size * (load > 0)}
        case "blocked_cooler":
            catalogue = Catalogue()
            known = [catalogue[name] for name in healthy if name in catalogue]
            component = next((signal.component for signal in known if signal.name == fault.target), None)
            cooled = {signal.name for signal in known if signal.component == component and signal.is_temperature}
            return {name: healthy[name] + size * np.sqrt(load) for name in cooled | {fault.target}}
        case "yaw_error":
            # Above rated wind there is power to spare, so the loss fades out as the load nears full.
            loss = (1 - np.maximum(np.cos(np.radians(size)), 0) ** 3) * np.clip((0.99 - load) / 0.09, 0, 1)
            changed = {fault.target: np.where(values > 0, values * (1 - loss), values)}
            if "yaw_error" in healthy:
                changed["yaw_error"] = (healthy["yaw_error"] + size + 180) % 360 - 180
            if "nacelle_direction" in healthy:
                changed["nacelle_direction"] = (healthy["nacelle_direction"] - size) % 360
            return changed
        case "derating":
            return {fault.target: np.where(values > 0, values * (1 - size), values)}
        case "stuck_sensor":
            return {fault.target: np.full_like(values, values[np.argmax(~np.isnan(values))])}
        case "dead_sensor":
            return {fault.target: np.full_like(values, fault.amount)}
        case _:
            return {fault.target: values + size}
