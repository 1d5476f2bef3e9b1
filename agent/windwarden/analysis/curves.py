"""What a turbine could have made: its own power curve of that month, at its own wind."""

from collections.abc import Sequence

import numpy as np

from windwarden.engine.screen.sensors import rated_powers
from windwarden.sdk.baseline import median_curve
from windwarden.sdk.farm import Farm
from windwarden.sdk.filters import median_present
from windwarden.sdk.performance import standard_wind
from windwarden.sdk.table import Array

CUT_OUT = 25.0
_STEP = 0.5
_BINS = round(CUT_OUT / _STEP) + 1


def binned(farm: Farm) -> Array:
    """As (turbines, wind or kW, bins), from normal rows; NaN where there are too few. Icy rows only fill gaps."""
    wind, power = standard_wind(farm), farm["power"]
    usable = farm.normal & (wind < CUT_OUT) & np.isfinite(power)
    free_of_ice = farm.learnable("power")
    curves = np.full((len(wind), 2, _BINS), np.nan)
    for i, curve in enumerate(curves):
        for rows in (usable[i], usable[i] & free_of_ice[i]):
            if (points := median_curve(wind[i, rows], power[i, rows], _STEP)) is not None:
                curve[:, np.round(points[0] / _STEP).astype(int)] = points
    return curves


def _first_known(curves: Sequence[Array]) -> Array:
    result = curves[0]
    for curve in curves[1:]:
        result = np.where(np.isnan(result), curve, result)
    return result


def present_curves(month: Array, earlier: Sequence[Array], farm: Farm) -> Array:
    """A wind in which a turbine did not run this month is taken from its earlier months, or else from its sisters."""
    own = _first_known([month, *reversed(earlier)])
    rated = rated_powers(farm)
    scale = np.stack([np.ones(rated.shape), np.where(np.isnan(rated), np.fmax.reduce(rated), rated)], axis=1)
    return _first_known([own, median_present(own / scale) * scale])


def usual_curves(present: Array, earlier: Sequence[Array]) -> Array:
    """Those of the months before, against which a running turbine's loss shows."""
    return _first_known([median_present(np.stack(earlier)), present]) if earlier else present


def power_at(curves: Array, farm: Farm) -> Array:
    """In kW; NaN with no wind speed or no curve. A storm counts as no wind."""
    expected = farm.blank()
    for line, wind, (winds, powers) in zip(expected, standard_wind(farm), curves, strict=True):
        if (known := np.isfinite(powers)).sum() >= 3:
            winds, powers = winds[known], powers[known]
            # Below its first point, the curve follows the cube of the wind.
            line[:] = np.interp(wind, winds, powers) * np.minimum(wind / winds[0], 1) ** 3
    return np.where(farm["wind_speed"] > CUT_OUT, np.float32(0), expected)
