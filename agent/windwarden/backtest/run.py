"""A whole backtest: learn, replay, and gather what happened."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from windwarden.backtest.replay import Replay
from windwarden.engine.models import ModelSet
from windwarden.engine.schedule import Learned
from windwarden.engine.setup import Setup
from windwarden.engine.step import Judged
from windwarden.sdk.alarms import Alarm, Change
from windwarden.sdk.errors import InputError
from windwarden.sdk.table import Table
from windwarden.sdk.times import format_time


@dataclass
class Backtest:
    start: int
    """Where the first learning ended; the end of the data if there was none."""
    end: int
    changes: list[Change] = field(default_factory=list)
    models: ModelSet | None = None
    """The last set."""
    failures: dict[str, str] = field(default_factory=dict)

    @property
    def alarms(self) -> list[Alarm]:
        """Each alarm in its last state, in the order of raising."""
        return list({change.alarm.id: change.alarm for change in self.changes}.values())


def backtest(
    table: Table,
    setup: Setup,
    learn_until: int | None,
    progress: Callable[[float], None] = lambda share: None,
    observers: Sequence[Callable[[Judged], None]] = (),
) -> Backtest:
    """With no `learn_until`, the first learning comes when it would on a new site."""
    if not len(table):
        raise InputError("the files hold no rows")
    first, end = int(table.time[0]), int(table.time[-1]) + setup.interval
    replay, result = Replay(table, setup), Backtest(end, end)

    def note(models: ModelSet) -> None:
        result.start, result.models = min(result.start, models.applies_from), models
        result.failures |= models.failures

    if learn_until is not None:
        if not first < setup.floor(learn_until) < end:
            side = "learn from" if setup.floor(learn_until) <= first else "judge"
            raise InputError(
                f"--learn-until {format_time(learn_until)} leaves nothing to {side}: "
                f"the rows run from {format_time(first)} to {format_time(end - setup.interval)}"
            )
        note(replay.train(learn_until))
    for work in replay.advance(end):
        if isinstance(work, Learned):
            note(work.models)
        else:
            result.changes += work.changes
            result.failures |= work.failures
            for observe in observers:
                observe(work)
            progress((replay.state["mark"] - first) / (end - first))
    return result
