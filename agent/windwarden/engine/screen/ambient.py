"""All turbines have about the same air temperature, so their sensors can check and replace each other."""

import numpy as np

from windwarden.sdk.detector import State
from windwarden.sdk.filters import ever, held, median_present
from windwarden.sdk.table import Array

_APART = 7.0
_SLACK = 2.5


def apart(ambient: Array, memory: State) -> Array:
    """The sensors that are far from the median. This needs three; while fewer report, the last result is kept."""
    known = ~np.isnan(ambient)
    far = np.abs(ambient - median_present(ambient)) > _APART
    verdict = np.where(known & (known.sum(axis=0) >= 3), far, np.nan)
    pair = known & (known.sum(axis=0) == 2) & (ever(known, memory, "reported").sum(axis=0) == 2)
    verdict = np.where(pair, _strayed(ambient, pair, memory), verdict)
    return np.asarray(known & (np.where(np.isnan(verdict), held(verdict, memory, "apart"), verdict) == 1))


def _strayed(ambient: Array, pair: Array, memory: State) -> Array:
    """For a farm with two sensors that disagree: the one that made a step, or both after a slow drift."""
    parted = pair & (np.fmax.reduce(ambient) - np.fmin.reduce(ambient) > _APART)
    onset = parted & (held(np.where(pair, parted, np.nan), memory, "parted") != 1)
    step = np.abs(ambient - held(np.where(pair, ambient, np.nan), memory, "paired"))
    blamed = np.where(onset, ~(step < np.fmax.reduce(step) - _APART / 2), np.nan)
    return np.asarray(parted & (np.where(onset, blamed, held(blamed, memory, "blamed")) == 1))


def shared_air(ambient: Array, present: Array) -> Array:
    """A turbine whose sensor is dead, or is not near the farm's air, gets the farm's."""
    middle = median_present(ambient)
    if len(ambient) == 2:  # air that reads too warm raises no false alarm
        middle = np.fmax.reduce(ambient)
    return np.where(present & ~(np.abs(ambient - middle) <= _SLACK), middle, ambient)
