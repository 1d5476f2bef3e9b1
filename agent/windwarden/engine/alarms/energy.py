"""The energy that a `performance` alarm has cost."""

import numpy as np

from windwarden.engine.score.smoothing import Trace
from windwarden.engine.setup import Setup
from windwarden.sdk.detector import State
from windwarden.sdk.filters import median_present, recur
from windwarden.sdk.table import Array
from windwarden.sdk.times import HOUR

_EVIDENCE_HOURS = 24


def lost_mwh(traces: list[Trace], elevated: Array, setup: Setup, state: State) -> Array:
    """Expected minus produced energy over the scored hours, in full while `elevated`.

    At other times it fades within a day, so that the hours which led to an alarm count towards it.
    """
    views = {trace.detector: trace.expected - trace.observed for trace in reversed(traces)}  # its first test
    shortfall = median_present(np.stack(list(views.values()))).astype(np.float64) * setup.block / HOUR / 1000
    scored = np.isfinite(shortfall)
    keep = np.where(scored & ~elevated, 1 - 1 / max(2, setup.blocks_in(_EVIDENCE_HOURS)), 1)
    return np.maximum(recur(keep, np.where(scored, shortfall, 0), state, "lost"), 0)
