"""What an alarm says to the control room."""

import math

import numpy as np

from windwarden.engine.score.smoothing import Trace
from windwarden.sdk.alarms import Evidence, Trend
from windwarden.sdk.signals import Catalogue, Quantity, Signal, unnumbered
from windwarden.sdk.table import Array
from windwarden.sdk.times import format_time

_ADVICE = {
    "gearbox_oil_temp": "Check the oil cooler, its fan, the pump and the oil level; take an oil sample.",
    "gearbox_inlet_temp": "Check the oil cooler, its fan and the thermostatic valve.",
    "gearbox_bearing_temp": "Check the oil supply and the filter for metal; confirm with a vibration reading.",
    "generator_bearing_temp": "Check the bearing's grease and cooling; confirm with a vibration reading.",
    "generator_winding_temp": "Check the generator's fans, filters and coolant, and the balance of the phase currents.",
    "generator_slip_ring_temp": "Check the brushes, and the slip ring's fan and filter.",
    "main_bearing_temp": "Check the grease for quantity and metal; confirm with a vibration reading.",
    "transformer_temp": "Check the transformer's fans and air path, and its connections for hot spots.",
    "hydraulic_oil_temp": "Check whether the pump runs too often: a leak, a valve or an accumulator; check the cooler.",
    "hydraulic_pressure": "Check the pump, the accumulators' pre-charge and the circuit for leaks.",
    "nacelle_temp": "Check the nacelle's fans, vents and filters.",
    "vibration": "Take a vibration spectrum; check the mounts, the alignment and the rotor's balance.",
    "power": "Check the yaw alignment, the pitch calibration, the blades' surface and the anemometer.",
    "yaw_error": "Check the yaw drives, the yaw brake and the wind vane.",
    "pitch": "Check the pitch drives, their encoders and the controller's settings.",
}
_SCORES = "", "%", "σ"
"""Units of tests whose observed and expected are still in the signal's unit."""
_OR_THE_SENSOR = " If nothing is found, verify the sensor."
_OFFSET_ADVICE = (
    "Check the sensor's calibration and wiring; the turbine is still watched, with this error removed. "
    "If the sensor is new and reads right, report a repair to accept it."
)
_SENSOR_ADVICE = "Check the sensor, its wiring and its input. Its values are left out until it reads sensibly again."


def rounded(value: float) -> float | None:
    """Four significant figures, and at most three decimals."""
    return round(float(f"{value:.4g}"), 3) if math.isfinite(value) else None


def _places(value: float, unit: str) -> int:
    if abs(value) >= 1000 or unit == "kW":
        return 0
    return 1 if abs(value) >= 1 or not value else max(2, min(6, 1 - math.floor(math.log10(abs(value)))))


def _amount(value: float, unit: str, places: int | None = None) -> str:
    figure = f"{value + 0.0:.{_places(value, unit) if places is None else places}f}"
    return f"{figure}{'' if unit in ('°', '%') else ' '}{unit}".strip()


def fault_summary(trace: Trace, limit: float, index: int, hour: int, others: Array, catalogue: Catalogue) -> str:
    signal, value = catalogue[trace.signal], float(trace.value[index, hour])
    observed, expected = trace.lately[:, index, hour].tolist()
    if trace.summary:
        figures = {"value": value, "observed": observed, "expected": expected, "limit": limit}
        text = trace.summary.format(**{name: float(f"{one:.3g}") for name, one in figures.items()}).rstrip(". ")
    elif math.isfinite(observed + expected) and (trace.unit in (signal.unit, *_SCORES) or trace.unit[0] == "×"):
        text = _difference(trace, signal, observed, expected)
        if not trace.hours:
            text += f", and {'fails' if value > limit else 'passes'} the {trace.detector} test '{trace.test}'"
    else:  # the test counts something else than the signal, so its observed and expected have no known unit
        amounts = f"{_amount(value, trace.unit)}, where the limit is {_amount(limit, trace.unit)}"
        text = f"the {trace.detector} test '{trace.test}' of {signal.label} gives {amounts}"
    return f"{text[:1].upper()}{text[1:]}{_neighbours(others)}."


def _difference(trace: Trace, signal: Signal, observed: float, expected: float) -> str:
    """The size comes from the two figures as they are printed, so the sentence adds up."""
    places = _places(max(abs(observed), abs(expected)), signal.unit)
    observed, expected = round(observed, places), round(expected, places)
    size = _amount(abs(observed - expected), signal.unit, places)
    if signal.name == "power" and expected > 0:
        size = _amount(100 * abs(observed / expected - 1), "%", 1)
    rest = trace.test.partition(" ")[2] if trace.is_plain else ""
    reference = rest if rest.startswith("the ") else f"expected {rest}".strip()
    figures = f"lately {_amount(observed, signal.unit, places)}, expected {_amount(expected, signal.unit, places)}"
    return f"{signal.label} runs {size} {'above' if observed >= expected else 'below'} {reference} ({figures})"


def sureness(agreeing: int, methods: int, level: float) -> str:
    """Of the detectors that watch the signal, `agreeing` are over their limit."""
    times = f"at {level:.{2 if abs(level - 1) < 0.1 else 1}f} times the limit"
    if level <= 1:
        return f"It is under the limit now, {times}." if level >= 0.05 else "It is well under the limit now."
    if methods == 1:
        return f"The one method that watches it is {times}."
    return f"{agreeing} of {methods} methods {'agree' if agreeing > 1 else 'sees it'}, {times}."


def trend_sentence(trend: Trend) -> str:
    size = _amount(abs(trend.per_day), trend.unit)
    text = f"It gets {'worse' if trend.per_day > 0 else 'better'} by {size} a day"
    if trend.days_to_trip is None:
        return f"{text}."
    when = f"in about {trend.days_to_trip} days" if trend.days_to_trip > 1 else "at any time"
    return f"{text}, and may trip the turbine {when}."


def lost_sentence(mwh: float | None, until: str = "so far") -> str:
    return f"About {mwh:.1f} MWh lost {until}." if mwh and mwh >= 0.1 else ""


def _neighbours(levels: Array) -> str:
    watched, high = int(np.sum(~np.isnan(levels))), int(np.sum(levels > 1))
    if high:
        return f"; so {'does' if high == 1 else 'do'} {high} of {watched} other turbine{'s' * (watched > 1)}"
    if watched > 1:
        return f"; the other {watched} turbines are normal"
    return "; the other turbine is normal" if watched else ""


def fault_advice(trace: Trace, catalogue: Catalogue) -> str:
    signal = catalogue[trace.signal]
    general = f"Inspect the {signal.component.replace('_', ' ')}"
    general += "." if isinstance(signal, Quantity) else f", and verify the {signal.label} sensor."
    usual = _ADVICE.get(unnumbered(signal.name))
    return trace.advice or (f"{usual}{_OR_THE_SENSOR * signal.is_temperature}" if usual else general)


def sensor_wording(
    faults: list[tuple[Signal, str, float, int]], offsets: list[tuple[Evidence, int]], catalogue: Catalogue
) -> dict[str, str]:
    """From each broken signal, with its cause, reading and start; and from each step or drift, with its start."""
    parts = []
    for signal, cause, value, since in faults:
        name = f"{signal.label}{' temperature' * signal.is_temperature}"
        reading = f" (reads {_amount(value, signal.unit)})" if math.isfinite(value) else " for over a day"
        parts.append(f"{name} {'has' if cause == 'jumped' else 'is'} {cause}{reading}, seen since {_minute(since)}")
    for offset, since in offsets:
        signal = catalogue[offset.signal]
        size = (
            f"{_amount(abs(offset.indicator), offset.indicator_unit)} too {'high' if offset.indicator > 0 else 'low'}"
        )
        cause = f"after a step at about {_minute(since)}" if offset.test == "step" else "after a slow drift"
        parts.append(f"{signal.label}{' temperature' * signal.is_temperature} reads {size}, {cause}")
    text, advice = "; ".join(parts), [_SENSOR_ADVICE] * bool(faults) + [_OFFSET_ADVICE] * bool(offsets)
    return {"summary": f"{text[0].upper()}{text[1:]}.", "advice": " ".join(advice)}


def _minute(time: int) -> str:
    return f"{format_time(time)[:16].replace('T', ' ')} UTC"
