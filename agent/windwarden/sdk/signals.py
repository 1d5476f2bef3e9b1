"""The catalogue: each signal's unit, plausible range, component and vendors' names."""

import difflib
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Literal

from windwarden.sdk._vendors import VENDORS, squeezed


@dataclass(frozen=True)
class Signal:
    name: str
    unit: str
    component: str
    low: float
    high: float
    floor: float = 0.0
    """The smallest lasting deviation that is worth a visit, in `unit`."""
    bad: Literal["high", "low", "both"] = "high"
    """The side on which a deviation means trouble."""
    kind: Literal["level", "angle", "code"] = "level"
    """How readings are averaged: arithmetically, on the circle, or by taking the most common."""
    aliases: tuple[str, ...] = ()

    @property
    def label(self) -> str:
        """The name in words, for a sentence: 'generator bearing 2'."""
        return self.name.removesuffix("_temp").replace("_", " ")

    @property
    def is_temperature(self) -> bool:
        return self.unit == "°C"

    @property
    def shows_health(self) -> bool:
        """Whether it shows a part's condition, and not the weather or the operating point."""
        return self.component not in ("conditions", "performance")


@dataclass(frozen=True)
class Quantity(Signal):
    """What a detector derives from the signals, such as a count of trips. No source gives it."""

    low: float = -math.inf
    high: float = math.inf


def _temperature(name: str, component: str, high: float, floor: float) -> Signal:
    return Signal(f"{name}_temp", "°C", component, -50, high, floor)


def _direction(name: str) -> Signal:
    return Signal(name, "°", "conditions", -360, 720, kind="angle")


_SIGNALS = (
    Signal("wind_speed", "m/s", "conditions", -1, 70),  # some anemometers read a little under zero in a calm
    _direction("wind_direction"),
    _direction("nacelle_direction"),
    _temperature("ambient", "conditions", 60, 0),
    Signal("pressure", "hPa", "conditions", 500, 1100),
    Signal("power_setpoint", "kW", "conditions", -1000, 30000),
    Signal("available_power", "kW", "conditions", -1000, 30000),
    Signal("status", "", "conditions", -(2**63), 2**64, kind="code"),
    Signal("power", "kW", "performance", -1000, 30000, bad="low"),
    Signal("rotor_speed", "rpm", "performance", -1, 80, 1, "both"),
    Signal("generator_speed", "rpm", "performance", -50, 4000, 100, "both"),
    Signal("pitch", "°", "performance", -180, 360, 2, "both"),
    Signal("yaw_error", "°", "performance", -360, 360, 12, "both", "angle"),
    _temperature("gearbox_oil", "gearbox", 130, 3),
    _temperature("gearbox_inlet", "gearbox", 130, 3),
    _temperature("gearbox_bearing", "gearbox", 150, 3),
    _temperature("generator_bearing", "generator", 180, 5),
    # Ten degrees halve the life of insulation.
    _temperature("generator_winding", "generator", 200, 10),
    _temperature("generator_slip_ring", "generator", 160, 5),
    _temperature("main_bearing", "main_bearing", 120, 3),
    _temperature("transformer", "transformer", 200, 10),
    _temperature("hydraulic_oil", "hydraulics", 110, 8),
    Signal("hydraulic_pressure", "bar", "hydraulics", -1, 500, 10, "both"),
    _temperature("nacelle", "nacelle", 90, 5),
    Signal("vibration", "", "nacelle", 0, 10000),
)
_BUILT_IN = tuple(
    replace(signal, aliases=tuple(name for vendor in VENDORS for name in vendor.names.get(signal.name, ())[:1]))
    for signal in _SIGNALS
)
# Only each vendor's best name: a tag list may well have the others beside it.
_ALIASES = {squeezed(names[0]): signal for vendor in VENDORS for signal, names in vendor.names.items()}


def unnumbered(name: str) -> str:
    """The kind of a numbered sensor: 'transformer_3_temp' gives 'transformer_temp'."""
    return re.sub(r"_[1-9]\d?(_temp)?$", r"\1", name)


class Catalogue:
    """The built-in signals and those that a site declares. Any of them may take a number."""

    def __init__(self, declared: Iterable[Signal] = ()) -> None:
        self._signals = {signal.name: signal for signal in (*_BUILT_IN, *declared)}
        self._numbered: dict[str, Signal] = {}
        self._aliases = dict(_ALIASES)
        for signal in self:
            self._aliases |= {squeezed(alias): signal.name for alias in (signal.name, *signal.aliases)}

    def __iter__(self) -> Iterator[Signal]:
        return iter(self._signals.values())

    def __contains__(self, name: str) -> bool:
        return name in self._signals or name in self._numbered or unnumbered(name) in self._signals

    def __getitem__(self, name: str) -> Signal:
        if (signal := self._signals.get(name) or self._numbered.get(name)) is None:
            signal = self._numbered[name] = replace(self._signals[unnumbered(name)], name=name, aliases=())
        return signal

    def extended(self, quantities: Iterable[Quantity]) -> "Catalogue":
        """Internal. With the detectors' quantities too. A signal of the same name wins."""
        return Catalogue([*self, *(quantity for quantity in quantities if quantity.name not in self)])

    def get(self, name: str) -> Signal | None:
        return self[name] if name in self else None  # noqa: SIM401

    def recognise(self, column: str) -> str | None:
        """The signal that a column of this name holds, whatever its case and punctuation."""
        key = column.strip().lower()
        return key if key in self else self._aliases.get(squeezed(key))

    def explain_unknown(self, name: str) -> str:
        near = difflib.get_close_matches(name, self._signals, n=1)
        hint = f"did you mean {near[0]!r}? Or declare" if near else "declare"
        return f"unknown signal {name!r}; {hint} it under 'signals'"
