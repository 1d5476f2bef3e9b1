"""Finds an air sensor that has moved against the other turbines'."""

import math
from collections.abc import Sequence

import numpy as np

from windwarden.engine.causes.hours import hourly_mean
from windwarden.engine.causes.offsets import Errors, Offset, kept
from windwarden.engine.causes.reference import Reference
from windwarden.engine.learn.retraining import last_repair
from windwarden.engine.score.smoothing import block_ends
from windwarden.engine.setup import Setup
from windwarden.sdk.baseline import median_of_others
from windwarden.sdk.detector import State
from windwarden.sdk.farm import Farm
from windwarden.sdk.filters import median_present
from windwarden.sdk.table import Array
from windwarden.sdk.times import DAY

SIGNAL = "ambient_temp"
# In °C. Screening takes a sensor that is further off for broken.
_LEAST, _MOST = 3.5, 10.0
_TEST_HOURS = 24


def _differences(farm: Farm) -> Array:
    """Two sensors cannot show which of them is wrong."""
    signal = farm.catalogue[SIGNAL]
    air = np.where((farm[SIGNAL] >= signal.low) & (farm[SIGNAL] <= signal.high), farm[SIGNAL], np.nan)
    count = np.isfinite(air).sum(axis=0)
    # Of three, the middle one is right. The mean of the two others would take half of a wrong one's error.
    return np.asarray(air - np.select([count > 3, count == 3], [median_of_others(air), median_present(air)], np.nan))


def learn_air(raw: Farm) -> list[dict[str, float]]:
    known = (line[np.isfinite(line)] for line in _differences(raw))
    return [{"air": float(np.clip(np.median(line), -_LEAST, _LEAST))} if line.size else {} for line in known]


def air_errors(raw: Farm, references: Sequence[Reference], setup: Setup, state: State, offsets: State) -> Errors:
    usual = np.array([[reference.get("air", np.nan)] for reference in references])
    levels, times = hourly_mean(_differences(raw) - usual, raw, setup, state, "air"), block_ends(raw, setup).tolist()
    errors = Errors.none(*levels.shape)
    for i, turbine in enumerate(raw.names):
        with kept(offsets, turbine, SIGNAL) as offset:
            errors.note(i, -1, offset)
            repaired = last_repair(setup, turbine, "conditions", raw.start)
            for hour, level in enumerate(levels[i].tolist()):
                if not math.isnan(level) and (abs(level - offset.total) >= _LEAST or offset.memory):
                    _follow(offset, times[hour], level - offset.total, repaired, setup)
                    errors.note(i, hour, offset)
    return errors


def _follow(offset: Offset, time: int, error: float, repaired: int | None, setup: Setup) -> None:
    since, seen = offset.memory.setdefault("since", time - setup.block), offset.memory.setdefault("seen", [])
    seen.append(error)
    size = float(median_present(np.array(seen)))
    # Whole degrees stay whole, which the test for a stuck sensor needs.
    offset.provisional = float(round(size))
    if not _LEAST <= abs(size) <= _MOST or abs(median_present(np.array(seen[-3:])) / size) < 0.5:
        offset.provisional, offset.memory = 0.0, {}
    elif len(seen) >= setup.blocks_in(_TEST_HOURS):
        if np.abs(np.subtract(seen, size)).mean() < 0.25 * abs(size):  # a stuck sensor's error follows the weather
            offset.add(since, offset.provisional, accepted=repaired is not None and repaired > since - 2 * DAY)
        offset.provisional, offset.memory = 0.0, {}
