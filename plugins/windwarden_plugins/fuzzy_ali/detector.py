"""Several small networks for each signal, whose errors are graded and fused by fuzzy rules.

After Sun, Li, Wang and Lei (2016), "A generalized model for wind turbine anomaly identification based on SCADA data".
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from windwarden.sdk import Array, Detector, Farm, Indicator, Learnt, Signal, State, Window, attempt, residual_indicators
from windwarden.sdk.filters import delayed
from windwarden.sdk.heat import signal_of
from windwarden.sdk.performance import JUDGED_ABOVE, loss_indicator
from windwarden_plugins.fuzzy_ali.ali import ABNORMAL, abnormal_lead, daily_levels
from windwarden_plugins.fuzzy_ali.inputs import AERODYNAMIC, Inputs
from windwarden_plugins.fuzzy_ali.learning import learn_networks
from windwarden_plugins.fuzzy_ali.limits import learn_limits, limit_indicators, limited_signals
from windwarden_plugins.fuzzy_ali.network import output
from windwarden_plugins.fuzzy_ali.settings import FuzzyAliSettings

_ALI_WINDOWS = (Window(12, ABNORMAL + 0.1),)
_LEAST_LOSS = 0.05
"""Of full power: the smallest error that counts against it."""
_REACH = 0.25
"""How far an input may leave the range that was learnt, as a share of it."""
_AIR_REACH = 20.0
"""The same for the ambient temperature, in °C: the trend carries a model into the next season."""


@dataclass
class _Verdicts:
    """Of one signal, in the farm's shape."""

    expected: Array
    level: Array
    """Of the networks that run on their own predictions; under the paper's rule, its verdict."""
    sudden: Array
    """Of the networks that are fed the previous reading."""


class FuzzyAli(Detector):
    name = "fuzzy_ali"
    Settings = FuzzyAliSettings
    settings: FuzzyAliSettings

    def fit(self, farm: Farm) -> list[Learnt]:
        limited = limited_signals(farm, self.settings)
        modelled = [*(signal.name for signal in farm.health_signals()), *(s for s in AERODYNAMIC if s in farm.signals)]
        return learn_networks(farm, [signal for signal in modelled if signal not in limited], self.settings) + [
            attempt(turbine, signal, learn_limits, farm, index, signal, self.settings)
            for signal in limited
            for index, turbine in enumerate(farm.names)
        ]

    def score(self, models: Sequence[Learnt], farm: Farm, state: State) -> tuple[list[Indicator], State]:
        inputs = Inputs(farm, state)
        by_signal: dict[str, list[Learnt]] = defaultdict(list)
        for learnt in models:
            by_signal[learnt.signal].append(learnt)
        indicators = []
        for signal, group in by_signal.items():
            if "range" in (group[0].model or {}):
                indicators += limit_indicators(signal, group, farm, self.settings)
                continue
            verdicts = _Verdicts(farm.blank(), farm.blank(), farm.blank())
            for learnt in group:
                self._judge(learnt, inputs, verdicts, state.setdefault(f"{signal}/{learnt.turbine}", {}))
            indicators += self._indicators(signal, farm, verdicts)
        return indicators, state

    def _judge(self, learnt: Learnt, inputs: Inputs, verdicts: _Verdicts, state: State) -> None:
        farm, model = inputs.farm, learnt.model or {}
        index, weights, bias = farm.names.index(learnt.turbine), model["weights"], model["bias"][:, None]
        estimates = _estimates(learnt, inputs, index)
        errors = farm[learnt.signal][index] - estimates
        verdicts.expected[index] = expected = weights @ (estimates + bias)
        if self.settings.rule == "paper":
            # The paper counts an idle turbine's error as zero.
            errors[:, np.isfinite(farm["power"][index]) & ~inputs.loaded[index]] = 0
            levels, steps = daily_levels(errors, model["bounds"], farm, state)
            verdict = 1 + abnormal_lead(levels, weights)[steps]
            verdicts.level[index] = np.where(np.isfinite(errors[0] + expected), verdict, np.nan)
            return
        signal, floor = farm.catalogue[learnt.signal], farm.catalogue[learnt.signal].floor
        if signal.name == "power":
            verdicts.expected[index, expected < JUDGED_ABOVE * model["most"]] = np.nan
            floor = _LEAST_LOSS * model["most"]
        errors -= bias
        verdicts.level[index] = _level(errors, _widened(model["bounds"] - bias, signal, floor), weights, farm, state)
        if "carry" in model:
            errors -= model["carry"][:, None] * delayed(errors, 1, state, "error")
            bounds = _widened(model["step_bounds"], signal, floor)
            verdicts.sudden[index] = _level(errors, bounds, weights, farm, state.setdefault("step", {}))

    def _indicators(self, name: str, farm: Farm, verdicts: _Verdicts) -> list[Indicator]:
        signal, observed, expected = farm.catalogue[name], farm[name], verdicts.expected
        if self.settings.rule == "paper":
            return [Indicator(name, verdicts.level, observed, expected, "", test="abnormal", limit=1.0)]
        levels = {"ali": verdicts.level} | ({} if name in AERODYNAMIC else {"sudden": verdicts.sudden})
        graded = [Indicator(name, level, observed, expected, "", _ALI_WINDOWS, test) for test, level in levels.items()]
        if name == "power":
            return [loss_indicator(observed, expected), *graded]
        return [*residual_indicators(signal, observed, expected), *graded]


def _widened(bounds: Array, signal: Signal, floor: float) -> Array:
    """An error that is too small for a visit, or on the harmless side, is normal however rare it is."""
    low = np.minimum(bounds[:, :2], [-2 * floor, -floor]) - (np.inf if signal.bad == "high" else 0)
    high = np.maximum(bounds[:, 2:], [floor, 2 * floor]) + (np.inf if signal.bad == "low" else 0)
    return np.hstack([low, high])


def _level(errors: Array, bounds: Array, weights: Array, farm: Farm, state: State) -> Array:
    """The networks' weighted ALI, which may pass the last break only if the fused grade is 'abnormal'."""
    levels, steps = daily_levels(errors, bounds, farm, state)
    level = np.minimum(weights @ levels, np.where(abnormal_lead(levels, weights) > 0, 1, ABNORMAL))
    return np.where(np.isnan(errors[0]), np.nan, level[steps])


def _estimates(learnt: Learnt, inputs: Inputs, index: int) -> Array:
    """(networks, rows); NaN at low load, and in conditions far from those that the turbine's own network has seen."""
    networks = (learnt.model or {})["networks"]
    low, high = networks[0]["low"], networks[0]["high"]
    judged = inputs.loaded[index].copy()
    for name, least, most in zip(learnt.inputs, low, high, strict=True):
        values = inputs[name][index]
        if name == "wind_speed" or name.startswith("previous_"):  # the paper's: capped, or the fault itself
            judged &= np.isfinite(values)
        else:
            reach = _AIR_REACH if signal_of(name) == "ambient_temp" else _REACH * (most - least)
            judged &= (values >= least - reach) & (values <= most + reach)
    rows = np.flatnonzero(judged)
    table = inputs.at(learnt.inputs, index, rows)
    estimates = np.full((len(networks), len(judged)), np.nan)
    for estimate, network in zip(estimates, networks, strict=True):
        estimate[rows] = output(network, table)
    return estimates
