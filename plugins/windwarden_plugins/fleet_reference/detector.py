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
    x = np.array([columns[name][index, rows] for name in (*inputs, signal)], np.float64)
    x = x.compress(np.isfinite(x).all(axis=0), axis=1)
    if x.shape[1] < MIN_ROWS:
        raise CannotLearn(f"has {x.shape[1]} usable rows and needs {MIN_ROWS}")
    if np.ptp(x[-1]) == 0:
        raise CannotLearn(f"{signal} never changes")
    centre = x.mean(axis=1)
    x -= centre[:, None]
    products = x @ x.T
    scale = np.sqrt(np.diag(products)[:-1]) + 1e-9
    slopes = np.linalg.lstsq(products[:-1, :-1] / np.outer(scale, scale), products[:-1, -1] / scale, 1e-10)[0] / scale
    return Learnt(
        farm.names[index], signal, {"slopes": slopes, "offset": float(centre[-1] - centre[:-1] @ slopes)}, inputs
    )


def _predict(learnt: Learnt, inputs: Array) -> Array:
    model = learnt.model or {}
    return np.asarray(inputs @ model["slopes"] + model["offset"])
