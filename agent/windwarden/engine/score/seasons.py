"""Without neighbours, nothing else shows the season. So a turbine is compared with its own last weeks."""

from dataclasses import dataclass, replace

import numpy as np

from windwarden.sdk.detector import Indicator, State
from windwarden.sdk.farm import Farm
from windwarden.sdk.filters import recall
from windwarden.sdk.table import Array
from windwarden.sdk.times import DAY, HOUR

ALONE_DAYS = 3
"""A turbine is alone once it has been scored on this many days with no other of its type."""
KEPT_ALONE = 1 - 1 / 500
"""What silent neighbours showed last fades by this factor an hour, while the turbine's own past takes over."""
_LEAST_SECONDS = 3 * HOUR
_SETTLING_DAYS = 4
_WEIGHT = 0.15


@dataclass(frozen=True)
class _Season:
    swing: float
    """The most that is put down to the season."""
    per_day: float
    """The fastest that this grows."""
    sudden: float
    """A day that is this much worse than the last weeks is not followed, so that a fault does not become normal."""
    credit: float
    """The most that is added in a good season. Little for power, because no season adds to rated power."""


# By unit and by whether the air's temperature is known. La Haute Borne's curves swing about 8% either way in a year.
_SEASONS = {
    ("%", True): _Season(12, 0.6, 12, 4),
    ("%", False): _Season(18, 0.8, 14, 4),
    ("°C", True): _Season(6, 0.15, 6, 6),
    ("°C", False): _Season(20, 0.4, 12, 20),
}


def net_of_season(indicator: Indicator, farm: Farm, state: State) -> Indicator:
    """Take the slow part out of the value of each turbine that is alone. A day's allowance comes from earlier days."""
    if indicator.limit is not None or not indicator.against_farm or (indicator.unit, True) not in _SEASONS:
        return indicator
    count, known = farm.shape[0], np.isfinite(indicator.value) & farm.running
    types = np.array([turbine.type for turbine in farm.turbines])
    company = np.zeros(farm.shape, bool)
    for kind in set(types):
        company[types == kind] = known[types == kind].sum(axis=0) > 1
    day_of = farm.times // DAY
    firsts = np.flatnonzero(np.diff(day_of, prepend=-1))
    rows = np.where(known, indicator.value, 0), known, known & company, known & np.isfinite(farm["ambient_temp"])
    days = np.stack([np.add.reduceat(one, firsts, axis=1, dtype=np.float64) for one in rows], axis=1)
    # For each turbine: its allowance, its days alone, the day that is being summed, and that day's four sums.
    memory = np.nan_to_num(recall(state, "season", (count, 7), 0)).astype(np.float64)
    allowances = np.zeros((count, len(firsts)), np.float32)
    least = farm.rows_in(_LEAST_SECONDS)
    for i, (allowance, alone, day, *sums) in enumerate(memory.tolist()):
        for place, (today, new) in enumerate(zip(day_of[firsts].tolist(), days[i].T.tolist(), strict=True)):
            if today == day:
                sums = [old + more for old, more in zip(sums, new, strict=True)]
            else:
                total, scored, accompanied, with_air = sums
                if accompanied >= least:
                    allowance, alone = 0, 0
                elif scored >= least:
                    alone += 1
                    if alone >= ALONE_DAYS:
                        season = _SEASONS[indicator.unit, 2 * with_air > scored]
                        allowance = _followed(allowance, total / scored, season, alone < ALONE_DAYS + _SETTLING_DAYS)
                day, sums = today, new
            allowances[i, place] = allowance
        memory[i] = allowance, alone, day, *sums
    state["season"] = memory
    if not allowances.any():
        return indicator
    by_row: Array = np.repeat(allowances, np.diff(firsts, append=farm.shape[1]), axis=1)
    return replace(indicator, value=indicator.value - np.where(company, 0, by_row))


def _followed(allowance: float, mean: float, season: _Season, settling: bool) -> float:
    gap = mean - allowance
    if settling:
        change = max(-season.swing / _SETTLING_DAYS, min(gap / 2, season.swing / _SETTLING_DAYS))
    else:
        change = 0 if gap > season.sudden else max(-3 * season.per_day, min(_WEIGHT * gap, season.per_day))
    return max(-season.credit, min(allowance + change, season.swing))


def without_seasons(indicators: list[Indicator], farm: Farm, state: State) -> list[Indicator]:
    windows = state.setdefault("windows", {})
    return [net_of_season(one, farm, windows.setdefault(one.signal, {}).setdefault(one.test, {})) for one in indicators]
