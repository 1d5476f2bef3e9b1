"""Screened rows for an analysis. They do not depend on models, so files and the site give the same."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from windwarden.engine.archive import Archive, read_farm
from windwarden.engine.screen.operation import RUNNING_ABOVE_KW, Profile, profile_of
from windwarden.engine.screen.rows import Screened, screen
from windwarden.engine.setup import Setup
from windwarden.sdk.farm import Farm, Turbine


def screened_rows(
    archive: Archive, setup: Setup, turbines: Sequence[Turbine], start: int, end: int, *, health: bool = True
) -> Screened:
    """Only `power` has its `checks`. Without `health`, the signals that show a part's condition are left out."""
    raw = read_farm(
        archive, setup, turbines, setup.floor(start), max(setup.floor(end), setup.floor(start) + setup.interval)
    )
    left_out = [] if health else [signal.name for signal in raw.health_signals()]
    return screen(_without_unused_setpoints(raw), setup, _profiles(raw), {}, left_out=left_out, explained=["power"])


def _without_unused_setpoints(raw: Farm) -> Farm:
    """An unused register reads 0 while the turbine runs. It would make every stop look ordered."""
    if "power_setpoint" not in raw.signals:
        return raw
    running, setpoint = raw["power"] > RUNNING_ABOVE_KW, raw["power_setpoint"]
    unused = (running & (setpoint < 0.5 * raw["power"])).sum(axis=1) >= 0.5 * running.sum(axis=1)
    return replace(
        raw, signals={**raw.signals, "power_setpoint": np.where(unused[:, None], np.float32(np.nan), setpoint)}
    )


def _profiles(raw: Farm) -> dict[str, Profile]:
    """In a calm month a turbine may never reach its rated power, and a derated one never does. Its sisters may."""
    own = [profile_of(raw["power"][i], raw["pitch"][i], turbine.rated_power) for i, turbine in enumerate(raw.turbines)]
    top = max((profile.rated_power or 0 for profile in own), default=0)
    return {
        turbine.name: replace(profile, rated_power=top)
        if not turbine.rated_power and (profile.rated_power or 0) > 0.8 * top
        else profile
        for turbine, profile in zip(raw.turbines, own, strict=True)
    }
