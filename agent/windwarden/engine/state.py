"""What the engine remembers from one batch of rows to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from windwarden.engine.alarms.ledger import Ledger
from windwarden.engine.score.detect import DetectorState
from windwarden.sdk.detector import State
from windwarden.sdk.errors import Failure
from windwarden.sdk.packing import pack, unpack

VERSION = 2


@dataclass
class EngineState:
    """Each `State` holds the memories of filters. Their arrays have one line for each of `turbines`."""

    watermark: int | None = None
    """The rows before this time are in this state."""
    first_row: int | None = None
    last_row: int | None = None
    turbines: list[str] = field(default_factory=list)
    repairs: list[list[Any]] = field(default_factory=list)
    """The repairs for which the windows have been emptied."""
    screening: State = field(default_factory=dict)
    detectors: dict[str, DetectorState] = field(default_factory=dict)
    sensor_alarms: State = field(default_factory=dict)
    fault_alarms: State = field(default_factory=dict)
    """By component."""
    causes: State = field(default_factory=dict)
    offsets: State = field(default_factory=dict)
    """By turbine and signal, what is known of the sensor's error."""
    monitoring: State = field(default_factory=dict)
    go_live_warnings: list[str] = field(default_factory=list)
    ledger: Ledger = field(default_factory=Ledger)
    """Not part of a checkpoint: the engine may go back in time, but published alarms never do."""

    def checkpoint(self) -> dict[str, bytes]:
        """Packed in parts: one for the engine, and one for each detector."""
        engine = {name: value for name, value in vars(self).items() if name not in ("detectors", "ledger")}
        parts = {f"detector/{name}": pack(vars(memory)) for name, memory in self.detectors.items()}
        return parts | {"engine": pack(engine | {"version": VERSION})}

    @classmethod
    def restore(cls, checkpoint: Mapping[str, bytes], ledger: Ledger) -> "EngineState":
        engine = unpack(checkpoint["engine"])
        if engine.pop("version") != VERSION:
            raise Failure("the engine's state was written by a later version of windwarden; upgrade to open it")
        detectors = {
            part.removeprefix("detector/"): DetectorState(**unpack(data))
            for part, data in checkpoint.items()
            if part != "engine"
        }
        return cls(**engine, detectors=detectors, ledger=ledger)
