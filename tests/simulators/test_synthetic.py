import numpy as np
import pytest

from windwarden.sdk import DAY, Catalogue, InputError
from windwarden_sim.faults import KINDS, Fault, parse_fault, plant
from windwarden_sim.synthetic import synthetic_farm

FARM = synthetic_farm(2, 0, days=210)
ONSET = 100 * DAY
AFFECTED = (FARM.turbine == 1) & (FARM.time >= ONSET)


def of(signal, turbine=0):
    return FARM.signals[signal][FARM.turbine == turbine]


def test_the_seed_decides_the_rows():
    one, same, other = (synthetic_farm(days=2, seed=seed).signals["power"] for seed in (1, 1, 2))
    assert np.array_equal(one, same)
    assert not np.array_equal(one, other)


def test_every_value_is_plausible():
    for name, values in FARM.signals.items():
        assert Catalogue()[name].low <= values.min() < values.max() <= Catalogue()[name].high


def test_the_farm_behaves_like_one():
    wind, power, ambient = of("wind_speed"), of("power"), of("ambient_temp")
    assert 0.9 < np.corrcoef(wind, of("wind_speed", 1))[0, 1] < 0.999
    assert ambient[-4320:].mean() > ambient[:4320].mean() + 10
    assert np.median(power[wind > 15]) == pytest.approx(2000, rel=0.01)
    assert ((wind > 6) & (power < 0) & (of("pitch") > 80)).any()
    curtailed = (of("power_setpoint") < 1500) & (of("available_power") > 1500) & (power > 0)
    assert power[curtailed] == pytest.approx(of("power_setpoint")[curtailed], abs=15)
    assert of("pitch")[curtailed].min() > 2
    rise = of("main_bearing_temp") - ambient
    assert np.corrcoef(rise[9:], power[:-9])[0, 1] > np.corrcoef(rise, power)[0, 1]


@pytest.mark.parametrize("kind", KINDS)
def test_a_fault_touches_only_its_turbine_and_period(kind):
    faulty = plant(FARM, Fault(kind, "T02", ONSET, end=ONSET + 9 * DAY))
    changed = np.any([faulty.signals[name] != values for name, values in FARM.signals.items()], axis=0)
    assert changed.any()
    assert not changed[~AFFECTED | (FARM.time >= ONSET + 10 * DAY)].any()  # the parts take hours to warm up again
    ended = FARM.time >= ONSET + 9 * DAY
    assert np.array_equal(faulty.signals["power"][ended], FARM.signals["power"][ended])


def test_yaw_error_costs_the_cube_of_its_cosine_below_rated_only():
    faulty, power = plant(FARM, Fault("yaw_error", "T02", ONSET, 30)), FARM.signals["power"]
    kept = faulty.signals["power"] / power
    assert kept[AFFECTED & (power > 0) & (power < 1700)] == pytest.approx(0.6495, abs=1e-4)
    assert kept[AFFECTED & (power > 1995)] == pytest.approx(1)
    assert faulty.signals["yaw_error"][AFFECTED].mean() == pytest.approx(30, abs=3)


def test_a_drift_grows_over_its_ramp():
    faulty = plant(FARM, parse_fault("drifting_sensor,T02,1970-04-11,size=-6,ramp=2d,signal=nacelle_temp"))
    drift = (faulty.signals["nacelle_temp"] - FARM.signals["nacelle_temp"])[AFFECTED]
    assert drift[[0, 144, 288, -1]] == pytest.approx([0, -3, -6, -6], abs=1e-4)


@pytest.mark.parametrize("spec", ["rust,T01,2024-01-01", "derating,T01", "derating,T01,2024-01-01,size=15"])
def test_a_bad_spec_is_refused(spec):
    with pytest.raises(InputError, match="--fault"):
        parse_fault(spec)


def test_a_derated_turbine_runs_as_cool_as_a_healthy_one_at_that_power():
    def rise_near_1400_kw(table, rows):
        rows = rows & (abs(table.signals["power"] - 1400) < 100)
        return (table.signals["generator_winding_temp"] - table.signals["ambient_temp"])[rows].mean()

    faulty = plant(FARM, Fault("derating", "T02", ONSET, 0.25))
    assert rise_near_1400_kw(faulty, AFFECTED) == pytest.approx(rise_near_1400_kw(FARM, AFFECTED), abs=3)
