"""A linear model of each temperature, judged against the rest of the farm.

After Lebranchu, Charbonnier, Bérenguer and Prévost (2019), "A combined mono- and multi-turbine approach
for fault indicator synthesis and wind turbine monitoring using SCADA data".
"""

from collections.abc import Sequence

import numpy as np

from windwarden.sdk import Array, CannotLearn, Detector, Farm, Indicator, Learnt, State, attempt, residual_indicators
from windwarden.sdk.heat import MIN_ROWS, Columns, heat_inputs


class FleetReference(Detector):
    name = "fleet_reference"

    def fit(self, farm: Farm) -> list[Learnt]:
        columns = Columns(farm, {})
        return [
            attempt(turbine, signal.name, _fit, columns, index, signal.name)
            for signal in farm.health_signals()
            for index, turbine in enumerate(farm.names)
        ]

    def score(self, models: Sequence[Learnt], farm: Farm, state: State) -> tuple[list[Indicator], State]:
        columns = Columns(farm, state)
        expected = {learnt.signal: farm.blank() for learnt in models}
        for learnt in models:
            index = farm.names.index(learnt.turbine)
            inputs = columns.matrix(learnt.inputs, index)
            expected[learnt.signal][index] = np.where(farm.normal[index], _predict(learnt, inputs), np.nan)
        return [
            indicator
            for signal, values in expected.items()
            for indicator in residual_indicators(farm.catalogue[signal], farm[signal], values)
        ], state


def _fit(columns: Columns, index: int, signal: str) -> Learnt:
    farm = columns.farm
    rows = farm.learnable(signal)[index]
    inputs = heat_inputs(farm, index, rows)
    x = columns.matrix(inputs, index)
    rows = rows & np.isfinite(x).all(axis=1)
    if rows.sum() < MIN_ROWS:
        raise CannotLearn(f"has {rows.sum()} usable rows and needs {MIN_ROWS}")
    x, y = x[rows], farm[signal][index, rows].astype(np.float64)
    if np.ptp(y) == 0:
        raise CannotLearn(f"{signal} never changes")
    centre, scale = x.mean(axis=0), x.std(axis=0) + 1e-9
    z = (x - centre) / scale
    slopes = np.linalg.lstsq(z.T @ z, z.T @ (y - y.mean()), rcond=1e-10)[0] / scale
    return Learnt(farm.names[index], signal, {"slopes": slopes, "offset": float(y.mean() - centre @ slopes)}, inputs)


def _predict(learnt: Learnt, inputs: Array) -> Array:
    model = learnt.model or {}
    return np.asarray(inputs @ model["slopes"] + model["offset"])
