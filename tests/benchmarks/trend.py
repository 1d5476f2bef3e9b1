"""The `trend` of planted heat after a week in alarm."""

import copy
from dataclasses import replace

import numpy as np

from tests.benchmarks.farms import EDP, LEARN, SITE, rows_of, seeded, starts
from windwarden.backtest.replay import Replay
from windwarden.config.engine import engine_setup
from windwarden.sdk.times import DAY, parse_time
from windwarden_sim.faults import Fault, plant

CASES, DAYS = 30, 60
SIGNALS = "gearbox_bearing_temp", "generator_bearing_temp", "gearbox_oil_temp"
RATES = 0.3, 0.5, 1.0, 0.4, 0.7
"""°C a day."""


def after_a_week(trunk, table, fault):
    """The fault's alarm, a week after it was raised; None if there is none."""
    end, setup = fault.start + DAYS * DAY, trunk.setup
    rows = plant(table.take((table.time >= fault.start - DAY) & (table.time < end)), fault)
    replay = Replay(rows, replace(setup, learning=setup.learning.model_copy(update={"every": 0})))
    replay.library.newest, replay.state = trunk.library.newest, copy.deepcopy(trunk.state)
    place = fault.turbine, setup.catalogue[fault.signal].component, "fault"
    for until in range(fault.start + 7 * DAY, end, 7 * DAY):
        list(replay.advance(until))
        if alarm := replay.state.ledger.active(*place):
            list(replay.advance(max(parse_time(alarm.raised_at), fault.start) + 7 * DAY))
            return replay.state.ledger.active(*place)
    return None


def trend(folder, seed=0):
    table, until = rows_of(folder, EDP), parse_time(LEARN[EDP][0])
    trunk = Replay(table, engine_setup(SITE, table.turbines))
    trunk.train(until)
    places = starts(table, seeded(seed), CASES, until + 28 * DAY, table.time[-1] - DAYS * DAY)
    shares, steps = [], []
    for n, (turbine, start) in enumerate(sorted(places, key=lambda place: place[1])):
        for _ in trunk.advance(start):
            pass
        rate, signal = RATES[n % len(RATES)], SIGNALS[n % len(SIGNALS)]
        alarm = after_a_week(trunk, table, Fault("bearing_heat", turbine, start, rate * DAYS, DAYS * DAY, signal))
        shares.append(alarm.trend.per_day / rate if alarm and alarm.trend else np.nan)
        steps.append(after_a_week(trunk, table, Fault("bearing_heat", turbine, start, 15, DAY / 2, signal)))
    errors = np.abs(np.array(shares) - 1)
    return [
        f"Ramps of {min(RATES)} to {max(RATES)} °C a day: within 30% in {np.sum(errors <= 0.3)} of {CASES}, "
        f"no trend in {np.isnan(errors).sum()}, median error {np.nanmedian(errors):.0%}, worst {np.nanmax(errors):.0%}",
        f"15 °C within 12 hours, then level: a trend in {sum(bool(a and a.trend) for a in steps)} of {CASES}",
    ]
