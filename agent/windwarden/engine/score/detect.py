"""Calls a detector. An error in it costs only its own result."""

import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from copy import deepcopy
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from windwarden.engine.score.seasons import without_seasons
from windwarden.engine.score.smoothing import Trace, traces_of
from windwarden.engine.screen.masks import Blind
from windwarden.engine.screen.rows import Screened
from windwarden.engine.setup import Setup
from windwarden.sdk.detector import Indicator, Learnt, State
from windwarden.sdk.farm import Farm
from windwarden.sdk.packing import pack
from windwarden.sdk.times import DAY


@dataclass
class DetectorState:
    settings: str
    turbines: list[str]
    own: State = field(default_factory=dict)
    """What the detector's `score` returned last."""
    windows: State = field(default_factory=dict)
    """By signal and test, the engine's smoothing of the detector's indicators."""
    missed_seconds: int = 0
    """The length of the rows that the detector has missed since it last worked."""


@contextmanager
def contained(name: str, setup: Setup, failures: dict[str, str]) -> Iterator[None]:
    """An error in the block is noted in `failures`, and not raised."""
    setup.announce(name)
    try:
        with np.errstate(all="ignore"):
            yield
    except (Exception, SystemExit) as error:
        place = traceback.extract_tb(error.__traceback__)[-1]
        failures[name] = f"{type(error).__name__}: {error} ({Path(place.filename).name}:{place.lineno})"[:500]
    finally:
        setup.announce(None)


def detect(name: str, models: Sequence[Learnt], screened: Screened, setup: Setup, memory: DetectorState) -> list[Trace]:
    """If the detector raises, `memory` stays as it was."""
    # After a day of failures the detector's own state is out of date, and it may be the cause. The windows stay.
    state = {"own": deepcopy(memory.own) if memory.missed_seconds < DAY else {}, "windows": memory.windows}
    indicators = indicators_of(name, models, screened.farm, setup, state)
    pack(state["own"])  # state that cannot be stored is this detector's failure
    indicators = [_as_read(one, screened) for one in without_seasons(indicators, screened.farm, state)]
    traces = smooth(name, indicators, screened.farm, screened.blind, setup, state)
    memory.own, memory.missed_seconds = state["own"], 0
    return traces


def _as_read(indicator: Indicator, screened: Screened) -> Indicator:
    """An alarm gives a temperature as the SCADA shows it, with the sensor's error."""
    if indicator.signal not in screened.removed or not screened.farm.catalogue[indicator.signal].is_temperature:
        return indicator
    error = screened.removed[indicator.signal]
    return replace(indicator, observed=indicator.observed + error, expected=indicator.expected + error)


def indicators_of(name: str, models: Sequence[Learnt], farm: Farm, setup: Setup, state: State) -> list[Indicator]:
    indicators, state["own"] = setup.detectors[name].score(models, farm, state.get("own", {}))
    for indicator in indicators:
        if any(np.shape(array) != farm.shape for array in (indicator.value, indicator.observed, indicator.expected)):
            raise ValueError(f"the arrays of the {indicator.signal} indicator must have the shape {farm.shape}")
    if len({(indicator.signal, indicator.test) for indicator in indicators}) < len(indicators):
        raise ValueError("two indicators of one signal need different values of 'test'")
    return indicators


def smooth(name: str, indicators: list[Indicator], farm: Farm, blind: Blind, setup: Setup, state: State) -> list[Trace]:
    windows = state.setdefault("windows", {})
    return [
        trace
        for indicator in indicators
        for trace in traces_of(
            name, indicator, farm, blind, setup, windows.setdefault(indicator.signal, {}).setdefault(indicator.test, {})
        )
    ]
