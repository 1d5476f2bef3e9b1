"""Infers a night mode or a park limit from the rows, and says what it costs."""

from collections.abc import Iterator
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from windwarden.sdk import DAY, HOUR, Analysis, Array, Farm, Finding, Survey
from windwarden.sdk.baseline import median_curve
from windwarden.sdk.filters import median_present
from windwarden.sdk.performance import standard_wind
from windwarden_plugins.analyses.like_load import is_mostly_frost, mean_present, power_rows
from windwarden_plugins.analyses.wording import MAYBE_ICE

_SHORTEST, _LONGEST = 3, 14
"""Hours a day."""
_LEAST_DAYS = 5
_LEAST_LOSS = 0.1
_LEAST_PARK_HOURS = 12
_ADVICE = "If this was not ordered, check the settings of the turbine and the park controller."


class Reduction(Analysis):
    name = "reduction"

    def analyse(self, survey: Survey) -> Iterator[Finding]:
        farm = survey.farm(survey.start, survey.end)
        made, possible, starts = _hourly_energy(farm)
        zone = ZoneInfo(survey.timezone)
        clock = np.array([datetime.fromtimestamp(start, zone).hour for start in starts.tolist()])
        for i, turbine in enumerate(farm.names):
            if found := _by_the_clock(made[i], possible[i], starts, clock):
                first, length, hours, share, mwh = found
                summary = (
                    f"From {first:02}:00 to {(first + length) % 24:02}:00 ({survey.timezone}) it makes {share:.0%} "
                    f"less power at the same wind, as in a night mode. That cost {mwh:.1f} MWh."
                )
                since = int(starts[hours][0])
                yield Finding(turbine, "performance", "reduction", summary, _ADVICE, "power", mwh, "MWh", since, 0.4)
                made[i, (clock - first) % 24 < length] = np.nan
        yield from _park_limit(made, possible, starts, MAYBE_ICE if is_mostly_frost(farm) else "")


def _hourly_energy(farm: Farm) -> tuple[Array, Array, Array]:
    """In MWh while running: what was made, and what the turbine's own curve gives. Also each hour's start."""
    expected, rows = farm.blank(), farm.running & power_rows(farm)
    for i, wind in enumerate(standard_wind(farm)):
        own = rows[i] & farm.normal[i]
        if (curve := median_curve(wind[own], farm["power"][i, own])) is not None:
            expected[i] = np.interp(wind, curve[0], np.maximum.accumulate(curve[1]))
            rows[i] &= expected[i] > 0.1 * curve[1].max()
    rows &= np.isfinite(expected)
    hours, starts = np.unique(farm.times // HOUR, return_inverse=True)[::-1]
    sums = np.array(
        [[np.bincount(hours, line) for line in np.where(rows, one, 0)] for one in (farm["power"], expected, 1)]
    )
    made, possible = np.where(sums[2] * farm.interval >= HOUR / 2, sums[:2] * farm.interval / HOUR / 1000, np.nan)
    return made, possible, starts * HOUR


def _by_the_clock(
    made: Array, possible: Array, starts: Array, clock: Array
) -> tuple[int, int, Array, float, float] | None:
    """The first hour, the number of hours, the reduced hours, the share that is lost in them, and the energy."""
    ratio = np.clip(made / possible, 0, 1.5)
    by_hour = np.array([mean_present(ratio[clock == hour], 3) for hour in range(24)])
    # The air changes slowly from day to night. An order has an edge at both ends.
    edges = by_hour - np.roll(by_hour, 1)
    spans = [(first, length) for first in range(24) for length in range(_SHORTEST, _LONGEST + 1)]
    sharp = np.nan_to_num([min(-edges[first], edges[(first + length) % 24]) for first, length in spans])
    first, length = spans[int(sharp.argmax())]
    inside = (clock - first) % 24 < length
    free = float(mean_present(ratio[~inside], 24))
    days = (starts - starts[clock == first][0]) // DAY
    losses = {day: 1 - mean_present(ratio[inside & (days == day)], 2) / free for day in np.unique(days).tolist()}
    reduced = [day for day, loss in losses.items() if loss > _LEAST_LOSS]
    if sharp.max() < _LEAST_LOSS / 2 or len(reduced) < _LEAST_DAYS:
        return None
    hours = inside & (days >= reduced[0]) & (days <= reduced[-1]) & np.isfinite(ratio)
    usual = np.nansum(made[~inside]) / np.nansum(possible[~inside] + 0 * made[~inside])
    lost, whole = float(np.sum(usual * possible[hours] - made[hours])), float(usual * possible[hours].sum())
    return (first, length, hours, lost / whole, lost) if lost / whole > _LEAST_LOSS else None


def _park_limit(made: Array, possible: Array, starts: Array, doubt: str) -> Iterator[Finding]:
    """Hours in which most turbines are far below their best, in a wind in which the curve is sure."""
    if len(made) < 2:
        return
    strong = possible > 0.2 * np.fmax.reduce(possible, axis=1, keepdims=True)
    ratio = np.where(strong, made / possible, np.nan)
    farm = np.where(np.isfinite(ratio).sum(axis=0) > 1, median_present(ratio), np.nan)
    if np.isfinite(farm).sum() < 2 * _LEAST_PARK_HOURS:
        return
    low = farm < 0.84 * np.nanquantile(farm, 0.75)
    lasts = np.convolve(low, np.ones(3), "same") >= 2
    limited, free = low & lasts, float(np.nanmedian(farm[~low]))
    between = np.sum((farm < 0.92 * free) & (farm >= 0.86 * free))
    # The weather gives losses of every size. An order leaves a gap between the limited hours and the free ones.
    if limited.sum() >= max(_LEAST_PARK_HOURS, 1.5 * between):
        hours = (farm < 0.89 * free) & (np.convolve(limited, np.ones(5), "same") > 0)
        mwh = float(np.nansum((free * possible - made)[:, hours]))
        summary = (
            f"For {hours.sum()} hours most turbines made about {1 - np.median(farm[hours]) / free:.0%} less power "
            f"at the same wind, as under a park limit. That cost {mwh:.1f} MWh.{doubt}"
        )
        yield Finding(
            "_site", "performance", "reduction", summary, _ADVICE, "power", mwh, "MWh", int(starts[hours][0]), 0.4
        )
