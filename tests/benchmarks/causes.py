"""Everyday events must accuse no machine, and real faults must not be explained away."""

import numpy as np

from tests.benchmarks.farms import EDP, HAUTE_BORNE, LEARN, SITE, found, keeps_running, rows_of, run, seeded, starts
from tests.benchmarks.planting import Case
from windwarden.sdk.times import DAY, HOUR, parse_time
from windwarden_sim.faults import ALL, Fault

CASES, DAYS = 30, 14
_TEMPERATURES = (
    "gearbox_bearing_temp",
    "generator_bearing_temp",
    "generator_bearing_2_temp",
    "gearbox_oil_temp",
    "generator_winding_temp",
)


def _places(table, until, seed):
    """Each lies half an hour into a running stretch."""
    found = starts(table, seeded(seed), CASES, until + 7 * DAY, table.time[-1] - 20 * DAY, keeps_running)
    return [(turbine, time + 1800) for turbine, time in found]


def _events(n, turbine, start, has_temperatures):
    def case(kind, component=None, alarm="fault", on=turbine, **options):
        return Case(Fault(kind, on, start, **options), component, DAYS, alarm)

    yield "anemometer +8%", case("new_anemometer", "conditions", "sensor")
    yield "air sensor ±6 °C", case("sensor_step", "conditions", "sensor", size=6 * (-1) ** n, signal="ambient_temp")
    yield "night mode of 15 to 35%", case("noise_mode", size=(0.15, 0.25, 0.35)[n % 3])
    yield "park limit of 20%", case("park_limit", on=ALL)
    yield "real: 20% of power lost", case("derating", "performance", size=0.2)
    yield "real: yaw stuck at 20°", case("yaw_error", "performance")
    if has_temperatures:
        signal = _TEMPERATURES[n % len(_TEMPERATURES)]
        heat = {"component": SITE.config.catalogue[signal].component, "signal": signal}
        yield "temperature sensor +12 °C", case("sensor_step", alarm="sensor", **heat)
        yield "real: 20 °C within hours", case("bearing_heat", size=20, lag_seconds=(1 + n % 3) * HOUR, **heat)
        yield "real: 20 °C over 7 days", case("bearing_heat", size=20, ramp_seconds=7 * DAY, **heat)


def _line(title, cases):
    if title.startswith("real"):
        return found(f"    {title}", cases)
    accused = sum(bool(case.others("fault")) for case in cases)
    named = [case.hours / 24 for case in cases if case.hours is not None]
    timing = f"; named within 7 days in {sum(d <= 7 for d in named)}, median {np.median(named):.1f} d" if named else ""
    return f"    {title}: accuses a machine in {accused} of {len(cases)}{timing}"


def everyday_and_real(folder, farm):
    table, until, cases = rows_of(folder, farm), parse_time(LEARN[farm][0]), {}
    for n, place in enumerate(_places(table, until, 5)):
        for title, case in _events(n, *place, farm == EDP):
            cases.setdefault(title, []).append(case)
    run(folder, farm, table, until, [case for own in cases.values() for case in own])
    return [f"{farm}, planted:", *(_line(title, own) for title, own in cases.items())]


def sector_limits(folder):
    table, until = rows_of(folder, HAUTE_BORNE, ("wind_direction",)), parse_time(LEARN[HAUTE_BORNE][0])
    cases = [Case(Fault("sector_limit", *place), None, DAYS) for place in _places(table, until, 6)]
    run(folder, HAUTE_BORNE, table, until, cases)
    return [f"{HAUTE_BORNE} with wind direction, planted:", _line("sector limit of 25%", cases)]
