"""Everything that the engine knows besides rows, models and state."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

from windwarden.engine.settings import AlarmSettings, LearningSettings, TypeSettings
from windwarden.sdk.detector import Detector
from windwarden.sdk.farm import Turbine
from windwarden.sdk.signals import Catalogue
from windwarden.sdk.times import HOUR


@dataclass(frozen=True)
class Period:
    """Time that is neither judged nor learnt from; on every turbine if none is named."""

    start: int
    end: int
    turbines: tuple[str, ...] = ()


@dataclass(frozen=True)
class Repair:
    time: int
    turbine: str
    component: str


@dataclass(frozen=True)
class Setup:
    site: str
    interval: int
    turbines: tuple[Turbine, ...]
    detectors: Mapping[str, Detector]
    catalogue: Catalogue = field(default_factory=Catalogue)
    learning: LearningSettings = field(default_factory=LearningSettings)
    alarms: AlarmSettings = field(default_factory=AlarmSettings)
    types: Mapping[str, TypeSettings] = field(default_factory=dict)
    exclude: Sequence[Period] = ()
    repairs: Sequence[Repair] = ()
    live_from: int | None = None
    """Where imported history ends and polled rows begin."""
    batch_cells: int = 60_000
    """Turbine-intervals judged at a time. It trades memory for speed, and changes no result."""
    set_aside: Mapping[str, str] = field(default_factory=dict)
    """Detectors that are not to be called for now, and why."""
    announce: Callable[[str | None], None] = lambda detector: None
    """Told a detector's name before each call into it and None after, so that a hang can be blamed."""
    announce_learning: Callable[[], None] = lambda: None
    delegate: Callable[..., Future[Any]] | None = None
    """Has a detector's trial on a cohort done elsewhere; it gets what `learn.trial_of` does, but for the setup."""
    cohorts_ahead: int = 0
    """How many cohorts may be on their way at once, besides the one awaited."""

    @property
    def block(self) -> int:
        """Seconds between decisions: an hour, or the next whole number of intervals."""
        return self.interval * -(-HOUR // self.interval)

    def blocks_in(self, hours: float) -> int:
        return max(1, round(hours * HOUR / self.block))

    def floor(self, time: float) -> int:
        """The start of the interval that holds `time`."""
        return int(time // self.interval * self.interval)
