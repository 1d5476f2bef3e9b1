"""Removes sensors' errors and ordered reductions from the rows, and says when a fault must wait for more evidence."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from windwarden.engine.causes import air, anemometer
from windwarden.engine.causes.heat import heat_errors
from windwarden.engine.causes.hours import by_row
from windwarden.engine.causes.offsets import Errors
from windwarden.engine.causes.reductions import reductions
from windwarden.engine.causes.reference import Reference, learn_curves, learn_heat
from windwarden.engine.screen.operation import Operation, Profile
from windwarden.engine.screen.rows import Screened, screen
from windwarden.engine.setup import Setup
from windwarden.sdk.detector import State
from windwarden.sdk.farm import Farm
from windwarden.sdk.table import Array

Steps = Mapping[str, Mapping[str, Sequence[Sequence[float]]]]
"""By turbine and signal, the time and size of each step in what the sensor reads."""


@dataclass
class Causes:
    errors: dict[str, Errors] = field(default_factory=dict)
    """By signal."""
    maybe_ordered: Array | bool = False
    """The hours in which an order may explain what any component shows."""
    maybe_no_loss: Array | bool = False
    """The hours in which the anemometer, or an order that has ended, may explain a loss of power."""

    def in_doubt(self, component: str) -> Array:
        """The hours in which the component's fault must wait."""
        return np.asarray(self.maybe_ordered | (self.maybe_no_loss & (component == "performance")))


def screen_with_causes(
    raw: Farm, setup: Setup, profiles: dict[str, Profile], screening: State, state: State, offsets: State
) -> tuple[Screened, Causes]:
    references = [profiles.get(name, Profile()).reference for name in raw.names]
    if not any(references):
        return screen(raw, setup, profiles, screening), Causes()
    errors = {air.SIGNAL: air.air_errors(raw, references, setup, state.setdefault("air", {}), offsets)}
    screened = screen(raw, setup, profiles, screening, by_row(errors[air.SIGNAL].removed, raw, setup))
    farm, icy = screened.farm, screened.blind.icy
    found = heat_errors(farm, references, setup, state.setdefault("heat", {}), offsets)
    found[anemometer.SIGNAL], doubt = anemometer.wind_errors(
        farm, icy, references, setup, state.setdefault("wind", {}), offsets
    )
    removed = {name: by_row(one.removed, farm, setup) for name, one in found.items() if one.removed.any()}
    farm = _corrected(farm, removed)
    ordered, maybe_ordered, after_order = reductions(farm, icy, references, setup, state.setdefault("reductions", {}))
    return _curtailed(replace(screened, farm=farm, removed=removed), ordered), Causes(
        errors | found, maybe_ordered, doubt | after_order
    )


def _corrected(farm: Farm, errors: Mapping[str, Array]) -> Farm:
    signals = dict(farm.signals)
    for name in errors.keys() & signals.keys():
        values = farm[name] * np.exp(-errors[name]) if name == anemometer.SIGNAL else farm[name] - errors[name]
        signals[name] = values.astype(np.float32)
        signals[name].flags.writeable = False
    return replace(farm, signals=signals)


def _curtailed(screened: Screened, ordered: Array) -> Screened:
    normal = screened.farm.normal & ~ordered
    normal.flags.writeable = False
    operation = np.where(screened.farm.normal & ordered, np.int8(Operation.CURTAILED), screened.operation)
    return replace(screened, farm=replace(screened.farm, normal=normal), operation=operation)


def without_steps(farm: Farm, steps: Steps) -> Farm:
    """For learning: the rows as the first sensors would have read them."""
    errors: dict[str, Array] = {}
    for i, turbine in enumerate(farm.names):
        for signal, own in steps.get(turbine, {}).items():
            errors.setdefault(signal, np.zeros(farm.shape))[i] = sum(size * (farm.times >= time) for time, size in own)
    return _corrected(farm, errors)


def learn_references(raw: Farm, farm: Farm, icy: Array, setup: Setup, old: Sequence[Reference]) -> list[Reference]:
    """`farm` is screened."""
    parts = zip(old, learn_heat(farm, old), learn_curves(farm, old), air.learn_air(raw), strict=True)
    references = [{**before, **heat, **curves, **usual} for before, heat, curves, usual in parts]
    winds = anemometer.learn_wind(farm, icy, references, setup)
    return [reference | wind for reference, wind in zip(references, winds, strict=True)]
