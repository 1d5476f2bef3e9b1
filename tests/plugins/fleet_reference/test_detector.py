from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from windwarden.sdk import Turbine
from windwarden.sdk.sample import sample_farm
from windwarden.sdk.testing import check_detector
from windwarden_plugins.fleet_reference.detector import FleetReference, FleetSettings, farm_reference

OIL = "gearbox_oil_temp"


@pytest.mark.parametrize("rule", ["calibrated", "paper"])
@pytest.mark.parametrize("indicator", ["residual_farm", "residual", "temperature_farm", "temperature"])
def test_conformance(rule, indicator):
    check_detector(FleetReference, {"rule": rule, "indicator": indicator})


def test_the_papers_indicator_agrees_with_statsmodels_and_pandas():
    farm, detector = sample_farm(days=40, turbines=4), FleetReference(FleetSettings(rule="paper"))
    models = [learnt for learnt in detector.fit(farm) if learnt.signal == OIL]
    residuals = {}
    for i, learnt in enumerate(models):
        rows = farm["power"][i] > 50
        inputs = np.column_stack([farm[name][i, rows] for name in ("power", "generator_speed", "nacelle_temp")])
        fitted = sm.OLS(farm[OIL][i, rows].astype(float), sm.add_constant(inputs.astype(float))).fit()
        np.testing.assert_allclose([learnt.model["offset"], *learnt.model["slopes"]], fitted.params, rtol=1e-6)
        residuals[i] = pd.Series(fitted.resid, np.flatnonzero(rows))
    daily = pd.DataFrame(residuals).reindex(range(farm.shape[1])).rolling(144, min_periods=73).mean()
    expected = daily.sub(daily.median(axis=1).where(daily.count(axis=1) > 2), axis=0).abs()

    (indicator,), _ = detector.score(models, farm, {})
    np.testing.assert_allclose(indicator.value, expected.T, atol=1e-4)


def test_the_reference_keeps_types_apart_and_needs_more_than_half():
    farm = replace(sample_farm(days=1), turbines=tuple(Turbine(str(i), kind) for i, kind in enumerate("AAAB")))
    values = np.array([[1, 1], [2, np.nan], [9, np.nan], [50, 60]])
    np.testing.assert_array_equal(farm_reference(values, farm), [[2, np.nan]] * 3 + [[50, 60]])
