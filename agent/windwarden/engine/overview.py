"""How well each component is watched, for the status."""

from typing import Any

import numpy as np

from windwarden.engine.setup import Setup
from windwarden.sdk.detector import State
from windwarden.sdk.filters import recall, recur
from windwarden.sdk.table import Array

_MEMORY_HOURS = 7 * 24


def note_coverage(levels: dict[str, Array], running: Array, setup: Setup, state: State) -> None:
    """Keep, for about the last week of running, the share of hours in which each component was judged."""
    keep = np.where(running, 1 - 1 / max(2, setup.blocks_in(_MEMORY_HOURS)), 1)
    for component in {*levels, *state}:
        judged = running & ~np.isnan(levels.get(component, np.nan))
        recur(keep, np.stack([judged, running]), state.setdefault(component, {}), "hours")


def coverage(state: State) -> dict[str, dict[str, Any]]:
    """By turbine and component; None for a turbine that has not run."""
    turbines = state.get("turbines", [])
    shares: dict[str, dict[str, Any]] = {name: {} for name in turbines}
    for component, memory in sorted(state.get("coverage", {}).items()):
        for name, judged, running in zip(turbines, *recall(memory, "hours", (2, len(turbines)), 0), strict=True):
            shares[name][component] = round(float(judged / running), 2) if running else None
    return shares
