"""A synthetic farm with learnt models, and replays of it with planted events."""

from dataclasses import replace
from functools import cache, reduce

import numpy as np

from tests.support.farms import FEW_SIGNALS, day, healthy, setup_for
from windwarden.backtest.replay import Replay
from windwarden.engine.alarms.ledger import Ledger
from windwarden.engine.scored import Scored
from windwarden.engine.state import EngineState
from windwarden.sdk.times import DAY
from windwarden_sim.faults import Fault, plant

LEARNT, END = day(45), day(75)
BEARING, OIL = "generator_bearing_temp", "gearbox_oil_temp"


def farm():
    return healthy(110, 4, signals=(*FEW_SIGNALS, "wind_direction"))


@cache
def models():
    return Replay(farm(), setup_for(farm())).train(LEARNT)


@cache
def running_at(days):
    """A time in the middle of some hours of good production of T02."""
    own = farm().take((farm().turbine == 1) & (farm().time > day(days)))
    return int(own.time[np.convolve(own.signals["power"] > 400, np.ones(18), "same").argmax()])


def frost(start, end=2**62):
    """The air and all parts are colder, so that it never thaws. They turn in the day before, and the day after.

    The wind carries the same power as before.
    """

    def change(table):
        air, during = table.signals["ambient_temp"], (table.time >= start) & (table.time < end)
        turning = np.clip(np.minimum(table.time - start, end - table.time) / DAY + 1, 0, 1)
        colder = (turning * (np.nanmax(air[during]) + 1)).astype(np.float32)
        signals = {name: v - colder if name.endswith("_temp") else v for name, v in table.signals.items()}
        thinner = np.cbrt(1 - colder / (np.nanmedian(air) + 273))
        return replace(table, signals=signals | {"wind_speed": signals["wind_speed"] * thinner})

    return change


def restart(replay):
    ledger = Ledger.unpacked(replay.state.ledger.packed())
    replay.state = EngineState.restore(replay.state.checkpoint(), ledger, replay.state.earlier)


def replay_of(*events, **setup):
    """An event is a `Fault`, or a function that changes the rows."""
    table = reduce(lambda rows, one: plant(rows, one) if isinstance(one, Fault) else one(rows), events, farm())
    replay = Replay(table, setup_for(table, **setup))
    replay.library.newest = models()
    return replay


def replayed(*events, cuts=(END,), **setup):
    """The steps, with a restart at each of `cuts`."""
    replay, steps = replay_of(*events, **setup), []
    for until in cuts:
        steps += [work for work in replay.advance(until) if isinstance(work, Scored)]
        restart(replay)
    return steps


def alarms_of(*events, **options):
    return list({c.alarm.id: c.alarm for step in replayed(*events, **options) for c in step.changes}.values())
