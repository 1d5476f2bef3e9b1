"""One step of the engine: rows, models and state in; alarm changes and state out. It has no clock and does no I/O."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from windwarden.engine.alarms.explain import Vote
from windwarden.engine.alarms.faults import decide, forget_turbine
from windwarden.engine.alarms.go_live import report_steps, steps_at_go_live
from windwarden.engine.alarms.like_load import hourly_load
from windwarden.engine.alarms.monitoring import decide_monitoring
from windwarden.engine.alarms.sensors import decide_sensors
from windwarden.engine.causes.offsets import accept
from windwarden.engine.causes.stage import screen_with_causes
from windwarden.engine.learn.models import CalibratedModel, ModelSet, Opened
from windwarden.engine.learn.retraining import last_repair, repair_key
from windwarden.engine.realign import realign
from windwarden.engine.record import Reason
from windwarden.engine.score.detect import DetectorState, contained, detect
from windwarden.engine.score.smoothing import Trace, block_ends, by_block, forget_windows
from windwarden.engine.scored import Scored
from windwarden.engine.screen.operation import Operation
from windwarden.engine.screen.rows import Screened
from windwarden.engine.setup import Setup
from windwarden.engine.state import EngineState
from windwarden.sdk.alarms import Change
from windwarden.sdk.detector import State
from windwarden.sdk.farm import Farm, Turbine
from windwarden.sdk.table import Array

# Until a repaired component has a new model, the old model still watches for gross faults, with wider limits.
_AFTER_REPAIR = 2.0


def step(raw: Farm, setup: Setup, models: ModelSet | None, state: EngineState) -> Scored:
    """Score the rows that follow those of the last step. `state` is changed in place."""
    _follow_turbines(raw, setup, models, state)
    ledger = state.ledger
    ledger.keep_only(raw.names, max(raw.start, ledger.watermark or raw.start))
    _note_repairs(raw.start, setup, state)
    profiles = models.profiles if models else {}
    screened, causes = screen_with_causes(raw, setup, profiles, state.screening, state.causes, state.offsets)
    ledger.steps = {t: {s: one["steps"] for s, one in own.items() if one["steps"]} for t, own in state.offsets.items()}
    decide_sensors(screened, causes.errors, setup, ledger, state.sensor_alarms)
    scored = Scored(setup, raw.start, block_ends(raw, setup), *_hourly(screened, setup, state.screening))
    if models:
        scored.votes = _votes(screened, setup, models, state.detectors, scored.failures)
    scored.gaps = _gaps(scored, models)
    if len(scored.times):
        steps = {}
        for component, votes in sorted(scored.votes.items()):
            memory = state.fault_alarms.setdefault(component, {})
            steps[component] = steps_at_go_live(votes, scored.times, setup, memory)
            suppressed = np.any([np.isfinite(size) for size in steps[component].values()], axis=0)
            suppressed = suppressed | (causes.in_doubt(component) & ~_vane_is_off(votes))
            level = decide(component, votes, scored.times, setup, ledger, memory, suppressed, load=scored.load)
            scored.levels[component] = level
        state.go_live_warnings = report_steps(steps, scored.levels, scored.times, setup, ledger, state.sensor_alarms)
    errors = (models.failures if models else {}) | dict(setup.disabled) | scored.failures
    decide_monitoring(raw, screened, scored, errors, ledger, state.monitoring)
    scored.changes, ledger.changes = in_order(ledger.changes), []
    return scored


def _vane_is_off(votes: list[Vote]) -> Array:
    """Neither an order nor an anemometer explains that."""
    over = [vote.trace.value > vote.limits[:, None] for vote in votes if vote.trace.signal == "yaw_error"]
    return np.asarray(np.any(over, axis=0))


def in_order(changes: list[Change]) -> list[Change]:
    return sorted(changes, key=lambda c: (c.time, c.alarm.turbine, c.alarm.component, c.alarm.kind))


def _follow_turbines(raw: Farm, setup: Setup, models: ModelSet | None, state: EngineState) -> None:
    names = list(raw.names)
    working = [state.detectors[name] for name in state.detectors.keys() & setup.detectors.keys() - set(setup.disabled)]
    if not state.turbines:
        state.turbines = names
    elif changed := [old for old in (state.turbines, *(memory.turbines for memory in working)) if old != names]:
        if any(len(old) == len(names) for old in changed):  # `realign` needs lists of different length
            spare = [Turbine(f"\0{n}") for n in range(max(map(len, changed)) + 1 - len(names))]
            realign(state, _fresh_state(raw, replace(setup, turbines=(*raw.turbines, *spare)), models))
        realign(state, _fresh_state(raw, setup, models))


def _fresh_state(raw: Farm, setup: Setup, models: ModelSet | None) -> EngineState:
    """The state after one empty row at the end of an hour."""
    nothing = np.zeros((len(setup.turbines), 1), bool)
    signals = {name: np.full(nothing.shape, np.nan, np.float32) for name in raw.signals}
    start = raw.start - raw.start % setup.block - setup.interval
    blank = Farm(start, setup.interval, setup.turbines, signals, nothing, nothing, raw.catalogue)
    step(blank, setup, models, fresh := EngineState())
    return fresh


def _hourly(screened: Screened, setup: Setup, state: State) -> tuple[Array, dict[str, Array], Array]:
    farm = screened.farm
    in_state = screened.operation == np.arange(len(Operation))[:, None, None]
    known: dict[str, Array] = defaultdict(lambda: np.zeros(farm.shape, bool))
    for name, values in farm.signals.items():
        if (component := farm.catalogue[name].component) != "conditions":
            known[component] |= ~np.isnan(values)
    measured = {name: by_block(rows, farm, setup, state, f"measured/{name}") > 0 for name, rows in known.items()}
    minutes = (by_block(in_state, farm, setup, state, "operation rows") * farm.interval / 60).astype(np.float32)
    return minutes, measured, hourly_load(farm, setup, state)


def _votes(
    screened: Screened, setup: Setup, models: ModelSet, states: dict[str, DetectorState], failures: dict[str, str]
) -> dict[str, list[Vote]]:
    farm, names = screened.farm, list(screened.farm.names)
    votes: dict[str, list[Vote]] = defaultdict(list)
    for name, detector in setup.detectors.items():
        usable = {
            (model.learnt.turbine, model.learnt.signal): model
            for model in models.models_of(name, detector)
            if model.learnt.turbine in farm.names and model.learnt.signal in farm.catalogue
        }
        if usable and name not in setup.disabled:
            memory = states.get(name)
            if memory is None or (memory.settings, memory.turbines) != (models.settings[name], names):
                memory = DetectorState(models.settings[name], names)
            with contained(name, setup, failures):
                for trace in detect(name, Opened(list(usable.values())), screened, setup, memory):
                    votes[farm.catalogue[trace.signal].component].append(_vote(trace, usable, farm, setup))
                states[name] = memory
        if name in states and (name in failures or name in setup.disabled):
            states[name].missed_seconds += farm.end - farm.start
    return dict(votes)


def _vote(trace: Trace, usable: dict[tuple[str, str], CalibratedModel], farm: Farm, setup: Setup) -> Vote:
    models = [usable.get((name, trace.signal)) for name in farm.names]
    limits = np.array([model.limits.get(trace.channel, np.nan) if model else np.nan for model in models])
    for i, model in enumerate(models if setup.repairs else ()):
        repaired = last_repair(setup, farm.names[i], farm.catalogue[trace.signal].component, farm.start)
        if model and repaired is not None and model.learnt_from < setup.floor(repaired):
            limits[i] *= _AFTER_REPAIR
    return Vote(trace, limits, [model.id if model else None for model in models])


def _gaps(scored: Scored, models: ModelSet | None) -> dict[tuple[str, str], Reason]:
    setup = scored.setup
    reason = Reason.NO_DETECTOR if not setup.detectors else Reason.NO_MODEL if models else Reason.LEARNING
    gaps = {(turbine.name, component): reason for turbine in setup.turbines for component in scored.measured}
    if models is None:
        return gaps
    failed = {*scored.failures, *setup.disabled} & setup.detectors.keys()
    if failed or models.failures:
        gaps = dict.fromkeys(gaps, Reason.DETECTOR_FAILED)
    for turbine in setup.turbines if setup.detectors else ():
        tried = {
            setup.catalogue[name].component for name in models.tried.get(turbine.name, ()) if name in setup.catalogue
        }
        gaps |= {(turbine.name, component): Reason.LEARNING for component in scored.measured.keys() - tried}
    for component, votes in scored.votes.items():
        for i in np.flatnonzero(np.any([np.isfinite(vote.limits) for vote in votes], axis=0)):
            gaps.pop((setup.turbines[i].name, component), None)
    return gaps


def _note_repairs(now: int, setup: Setup, state: EngineState) -> None:
    """A repair ends the component's alarm. What was seen before the repair no longer counts."""
    ledger = state.ledger
    for repair in setup.repairs:
        if repair.time > now or repair.turbine not in state.turbines:
            continue
        if (key := repair_key(repair)) not in ledger.repairs:
            ledger.repairs.append(key)
            if alarm := ledger.active(repair.turbine, repair.component, "fault"):
                ledger.clear(max(now, ledger.watermark or now), alarm)
        if key not in state.repairs:
            state.repairs.append(key)
            accept(state.offsets, repair, setup.catalogue)
            forget_turbine(state.fault_alarms.get(repair.component, {}), state.turbines.index(repair.turbine))
            for memory in (memory for memory in state.detectors.values() if repair.turbine in memory.turbines):
                for signal, tests in memory.windows.items():
                    if signal in setup.catalogue and setup.catalogue[signal].component == repair.component:
                        for test in tests.values():
                            forget_windows(test, memory.turbines.index(repair.turbine))
