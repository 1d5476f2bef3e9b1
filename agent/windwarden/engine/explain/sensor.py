"""Tells a sensor's offset from a fault. An offset is named only when the evidence decides."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from windwarden.engine.baseline.model import Baseline
from windwarden.engine.baseline.wind import MOST_APART
from windwarden.engine.constants import (
    DAY_HOURS,
    GO_LIVE_SLACK,
    GONE_SHARE,
    HOURLY_SCATTER,
    LEAST_STEP,
    LEAST_WIND_ERROR,
    POWER_WAIT_SECONDS,
    REAL_ODDS,
    RISE_HOURS,
    SENSOR_ODDS,
    SPEED_SCATTER,
    STEP_SHARE,
    WAKE_EXPONENT,
    WEATHER,
    WIND_NAMED_SECONDS,
)
from windwarden.engine.explain.weeks import Weeks, last, middle
from windwarden.sdk.signals import Catalogue, Signal
from windwarden.sdk.table import Array
from windwarden.sdk.times import DAY, HOUR

WIND = "wind_speed"
MAYBE_THE_ANEMOMETER = "the wind has moved against the power, but it is not yet clear that the anemometer is right"


@dataclass
class Offset:
    """What a sensor reads too much. The record keeps the reading; only the judgement is net of this."""

    turbine: str
    signal: str
    size: float
    """In the unit of the signal's residual. For the wind it is the logarithm of a factor."""
    shape: Literal["step", "drift", "go-live"]
    since: int
    found: int
    raised: int | None = None
    """From when it has a `sensor` alarm, in place of a `fault`."""
    accepted: int | None = None
    """When a repair ended that alarm."""
    ended: int | None = None
    """When the sensor read as its models expect again."""

    def component(self, catalogue: Catalogue) -> str:
        """The one whose level it moves."""
        return (
            "performance" if self.signal == WIND or self.signal not in catalogue else catalogue[self.signal].component
        )

    def during(self, times: Array) -> Array:
        return np.asarray((times >= self.since) & (times <= (self.ended or np.inf)))


def without(offsets: Sequence[Offset], signal: str, net: Array, weeks: Weeks, baseline: Baseline) -> Array:
    for offset in offsets:
        during = offset.during(weeks.times)
        if offset.signal == WIND and signal == "power":
            wind = weeks["wind/measured"]
            kept = baseline.load_at(wind * np.exp(-offset.size)) / np.maximum(baseline.load_at(wind), 1e-3)
            net = np.where(during, 100 - (100 - net) / np.where(kept > 0, kept, np.nan), net)
        elif offset.signal == signal and offset.shape == "go-live":
            net = net - during * offset.size * np.clip(net / offset.size, 0, GO_LIVE_SLACK)
        elif offset.signal == signal:
            net = net - during * offset.size
    return net


def has_ended(offset: Offset, total: float, signal: Signal, weeks: Weeks) -> bool:
    """The reading is back, or the models have learnt it, or it never was an offset. `total` is with earlier ones."""

    def is_back(values: Array, hours: int) -> bool:
        lately = last(values[weeks.times > offset.found], hours)
        return len(lately) == hours and (middle(lately) - total) / offset.size < GONE_SHARE - 1

    if signal.name == WIND and offset.shape != "go-live":
        return is_back(weeks["wind/excess"], DAY_HOURS) or is_back(
            weeks["wind/over_neighbours"], WIND_NAMED_SECONDS // HOUR
        )
    return is_back(weeks.net(signal), DAY_HOURS)


def at_go_live(net: Array, weeks: Weeks, live_from: int, limit: float) -> float | None:
    """The size of a deviation that is there from the first polled hours, if those end now."""
    first = net[(weeks.times > live_from) & ~np.isnan(net)]
    complete = len(first) == RISE_HOURS and not np.isnan(net[-1])
    return middle(first) if complete and max(first.min(), -first.max()) > limit else None


def temperature_offsets(
    turbine: str, signal: Signal, others: Sequence[str], net: Array, size: float, weeks: Weeks
) -> Iterator[Offset]:
    """Those that fit a deviation of this size. Heat builds up over many rows, and fades when the turbine stands.

    `others` are the component's other temperatures.
    """
    jumps = weeks[f"jump/{signal.name}"]
    for hour in np.flatnonzero(jumps > max(STEP_SHARE * size, LEAST_STEP))[::-1]:
        before, after, jump = last(net[:hour], DAY_HOURS), last(net[hour + 1 :], len(net)), float(jumps[hour])
        # A start makes a reading jump too. So after a stop, the very first scored hour must show the step.
        soon = after[: 1 if np.isnan(net[hour]) else RISE_HOURS]
        first, step = (middle(one) - middle(before) for one in (soon, after))
        was_normal = max(middle(before), middle(before[-RISE_HOURS:])) < (1 - STEP_SHARE) * jump + signal.floor
        stands_out = np.sum(jumps > STEP_SHARE * jump) <= 2  # a part that jumps by itself proves nothing
        alone = not any(weeks[f"jump/{name}"][hour] > STEP_SHARE * jump for name in others)
        if (
            stands_out
            and alone
            and was_normal
            and STEP_SHARE < step / jump < 1 / STEP_SHARE
            and first > STEP_SHARE * jump
        ):
            yield Offset(turbine, signal.name, step, "step", int(weeks.times[hour]), weeks.now)
    # In each stop, the cold reading must have moved by as much as the warm one.
    cold = weeks[f"cold/{signal.name}"]
    stops = np.flatnonzero(np.isfinite(cold) & np.isnan(np.append(cold[1:], np.nan)))
    if len(stops) >= (2 if size > WEATHER["°C"] / 2 else RISE_HOURS):
        warm = np.array([middle(net[stop:][~np.isnan(net[stop:])][:DAY_HOURS]) for stop in stops])
        apart = cold[stops] - warm
        if warm[-1] - warm[0] > STEP_SHARE * size and np.abs(apart - middle(apart)).max() < (1 - STEP_SHARE) * size:
            yield Offset(turbine, signal.name, float(warm[-1]), "drift", int(weeks.times[stops[0]]), weeks.now)


def anemometer(turbine: str, known: float, weeks: Weeks, baseline: Baseline) -> Offset | bool:
    """Its offset beyond the `known` one, or else whether it may have one.

    A wrong anemometer and a loss of power both move the measured wind away from the wind that the power needs. Only
    a real loss also moves the power against the neighbours'.
    """
    excess, power = weeks["wind/excess"] - known, weeks["wind/power"]
    at = np.flatnonzero(np.isfinite(excess + power))[::-1][: POWER_WAIT_SECONDS // HOUR]
    if (
        np.isnan(excess[-1])
        and abs(middle(last(weeks["wind/over_neighbours"], RISE_HOURS)) - known) > LEAST_WIND_ERROR / 2
    ):
        return True  # at rated power only the neighbours' wind tells, and the error looks like wrong pitch
    if not len(at):
        return False
    at = at[: np.argmax(np.abs(np.cumsum(excess[at])) / np.sqrt(1 + np.arange(len(at)))) + 1]
    size, since = middle(excess[at]), int(weeks.times[at[-1]])
    if abs(size) < LEAST_WIND_ERROR:
        return False
    error = baseline.wind_scatter * (DAY_HOURS / 2 / len(at)) ** WAKE_EXPONENT
    most = min(max(size, -MOST_APART), MOST_APART)  # the power is measured only so far
    by_power = (-most * power[at].mean() - most**2 / 2) / error**2
    by_shape = _own_signs_of_a_loss(size, excess[at], weeks["wind/shape"][at], weeks["wind/speed"][at])
    enough = 0 if weeks.now - since >= POWER_WAIT_SECONDS - DAY else SENSOR_ODDS
    # Neighbours that have lost power too are no measure.
    seen = weeks.now - since >= WIND_NAMED_SECONDS and len(at) >= DAY_HOURS
    seen = seen and float(np.mean(excess[at] / size > GONE_SHARE)) > STEP_SHARE  # an offset does not come and go
    if seen and by_shape < 0 and by_power < enough and not middle(weeks["share/power"][at]) > WEATHER["%"]:
        # What the power has lost for sure is no part of the offset.
        return Offset(turbine, WIND, size + min(float(power[at].mean()) + 2 * error, 0), "step", since, weeks.now)
    return bool(by_power + by_shape < REAL_ODDS)


def _own_signs_of_a_loss(size: float, excess: Array, shape: Array, speed: Array) -> float:
    """The logarithm of the odds."""
    # An anemometer is wrong by one factor in every wind. A fixed share of lost power follows the curve's shape.
    as_share = excess - shape * (shape @ excess) / (shape @ shape)
    odds = float(np.sum((excess - excess.mean()) ** 2) - np.sum(as_share**2)) / (2 * HOURLY_SCATTER**2)
    # A rotor that turns too fast for its power sees the wind that the anemometer sees.
    known = np.isfinite(speed).sum() >= RISE_HOURS
    by_rotor = (middle(speed) * size - size**2 / 2) / SPEED_SCATTER**2 if known else 0
    # A real loss can look like a wrong anemometer in both, so each says little against it.
    return max(odds + max(by_rotor, 0), -1.0) + max(min(by_rotor, 0), -1.0)
