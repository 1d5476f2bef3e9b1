"""An explanation may rename an alarm, or delay it by one wait. It never changes a reading, and never silences."""

import os

import numpy as np
import pytest

from tests.support.engine import BEARING, OIL, frost, replayed
from tests.support.farms import day
from windwarden.engine.setup import Repair
from windwarden.sdk.times import DAY, HOUR
from windwarden_sim.faults import ALL, Fault

NAMES = "T01", "T02", "T03", "T04"
SEEDS = range(400 if os.environ.get("WINDWARDEN_LONG_FAULTS") else 40)


def disturbances(random, start, turbines, signal, component):
    """Each begins between three days before the fault and half a day after."""

    def when():
        return start + 600 * int(random.integers(-432, 72))

    def who():
        return str(random.choice([turbines[0], turbines[0], ALL, random.choice(NAMES)]))

    def gap(first, turbine):
        end = first + HOUR * int(random.integers(1, 12))
        lines = range(4) if turbine == ALL else [NAMES.index(turbine)]
        return lambda rows: rows.take(~np.isin(rows.turbine, lines) | (rows.time < first) | (rows.time >= end))

    dip, other = when() // DAY * DAY + 22 * HOUR, BEARING if signal == OIL else OIL
    events = {
        "frost": frost(when()),
        "dip": Fault("derating", who(), dip, random.uniform(0.2, 0.5), end=dip + 4 * HOUR),
        "night mode": Fault("noise_mode", who(), when(), random.uniform(0.15, 0.35)),
        "sector limit": Fault("sector_limit", who(), when()),
        "park limit": Fault("park_limit", ALL, when()),
        "new anemometer": Fault("new_anemometer", who(), when(), random.choice([-0.06, 0.08, 0.12])),
        "air offset": Fault("sensor_step", turbines[0], when(), random.choice([-6, 6]), signal="ambient_temp"),
        "own offset": Fault("sensor_step", turbines[0], when(), 12, signal=OIL if signal == "power" else signal),
        "other offset": Fault("sensor_step", who(), when(), random.choice([-12, 12]), signal=other),
        "dead air": Fault("dead_sensor", who(), when(), signal="ambient_temp"),
        "dead speed": Fault("dead_sensor", who(), when(), signal="rotor_speed"),
        # With every anemometer dead, nothing measures the wind that the power is judged by.
        "dead anemometer": Fault(
            "dead_sensor", turbines[0] if signal == "power" else who(), when(), signal="wind_speed"
        ),
        "gap": gap(when(), who()),
        "repair": Repair(when(), turbines[0], component),
        "other repair": Repair(when(), turbines[0], "conditions"),
    }
    return {name: event for name, event in events.items() if random.random() < 0.35}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_gross_fault_alarms_at_most_one_wait_later(seed):
    random = np.random.default_rng(seed)
    start, turbines = (
        day(49) + 600 * int(random.integers(4000)),
        random.permutation(NAMES)[: (1, 3, 4)[seed % 3]].tolist(),
    )
    signal, component, wait = ((OIL, "gearbox", 2), (BEARING, "generator", 2), ("power", "performance", 7))[
        seed // 3 % 3
    ]
    faults = [
        Fault("derating", name, start, 0.4)
        if signal == "power"
        else Fault("bearing_heat", name, start, 35, signal=signal)
        for name in turbines
    ]

    def first_alarm(events, end, restarts=()):
        repairs = [one for one in events if isinstance(one, Repair)]
        steps = replayed(
            *faults, *(one for one in events if one not in repairs), cuts=[*restarts, end], repairs=repairs
        )
        alarms = {c.alarm.id: (c.time, c.alarm) for step in steps for c in step.changes if c.event == "raised"}
        ended = {c.alarm.id for step in steps for c in step.changes if c.event == "cleared" and c.time <= start}
        return min(
            (
                time
                for time, alarm in alarms.values()
                if (alarm.kind, alarm.component) == ("fault", component)
                and alarm.turbine in (*turbines, "_site")
                and alarm.id not in ended
            ),
            default=None,
        )

    plain = first_alarm([], start + 12 * DAY)
    assert plain is not None
    mixed, end = disturbances(random, start, turbines, signal, component), plain + wait * DAY
    restarts = sorted((600 * random.integers(start // 600, end // 600, 3)).tolist())
    assert first_alarm(list(mixed.values()), end, restarts), list(mixed)


def test_the_record_keeps_the_reading_of_a_sensor_with_an_offset():
    def observed(*faults):
        return np.hstack([step.series[f"observed/{BEARING}"] for step in replayed(*faults)])[1, -200:]

    apart = observed(Fault("sensor_step", "T02", day(47), 12, signal=BEARING)) - observed()
    assert apart[np.isfinite(apart)] == pytest.approx(12, abs=0.1)
