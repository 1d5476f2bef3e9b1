"""Runs rows through the engine, exactly as the daemon runs stored ones."""

from collections.abc import Iterator

from windwarden.backtest.rows import MemoryArchive
from windwarden.engine.archive import Archive
from windwarden.engine.learn.models import ModelSet
from windwarden.engine.schedule import learn_until, next_work
from windwarden.engine.scored import Scored
from windwarden.engine.setup import Setup
from windwarden.engine.state import EngineState
from windwarden.sdk.table import Table


class MemoryLibrary:
    """Keeps only the newest set, which is all that a replay can still need."""

    def __init__(self) -> None:
        self.newest: ModelSet | None = None

    def starts(self) -> dict[int, int]:
        return {self.newest.version: self.newest.applies_from} if self.newest else {}

    def load(self, version: int) -> ModelSet:
        assert self.newest is not None
        return self.newest


class Replay:
    def __init__(self, rows: Table | Archive, setup: Setup) -> None:
        self.setup = setup
        self.archive, self.library = MemoryArchive(rows) if isinstance(rows, Table) else rows, MemoryLibrary()
        self.state = EngineState()

    def train(self, until: int) -> ModelSet:
        self.library.newest = learn_until(
            self.setup, self.archive, self.library, self.state, self.setup.floor(until), asked=True
        )
        return self.library.newest

    def advance(self, until: int) -> Iterator[Scored | ModelSet]:
        while work := next_work(self.setup, self.archive, self.library, self.state, until):
            if isinstance(work, ModelSet):
                self.library.newest = work
            yield work
            del work  # it is large, and learning may come next
