"""What a `fault` alarm says at its events, and between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from windwarden.engine.alarms.explain import Vote, explain
from windwarden.engine.alarms.hysteresis import Moment
from windwarden.engine.alarms.ledger import Ledger
from windwarden.engine.alarms.like_load import LONGEST_WAIT_DAYS, LikeLoad
from windwarden.engine.alarms.messages import lost_sentence, rounded, trend_sentence
from windwarden.engine.alarms.trend import Trends
from windwarden.engine.score.smoothing import Trace
from windwarden.engine.setup import Setup
from windwarden.sdk.alarms import Alarm
from windwarden.sdk.table import Array
from windwarden.sdk.times import format_time


@dataclass(frozen=True)
class Figures:
    """Of one component. Arrays are (turbines, hours)."""

    votes: list[Vote]
    times: Array
    level: Array
    standing: Array
    lost: Array
    waiting: Array
    """Only the load at which the fault showed is still needed to clear the alarm."""
    load: LikeLoad
    trends: Trends
    setup: Setup
    ledger: Ledger

    def current(self, moment: Moment) -> dict[str, Any]:
        at = moment.index, moment.hour
        worst = self.ledger.worst.get(moment.alarm.id) if moment.alarm else None
        lead, fields = self._explained(*at, worst["evidence"][0]["signal"] if worst else None)
        trend, energy = self.trends.of(lead, *at), rounded(self.lost[at])
        waits = ""
        if self.waiting[at]:
            waits = f"The fault showed {self._at_load(at)}. The alarm stays until the turbine runs well at that load."
        summary = _joined(fields["summary"], waits, trend_sentence(trend) if trend else "", lost_sentence(energy))
        return fields | {"summary": summary, "trend": trend, "lost_energy_mwh": energy}

    def note_worst(self, alarm: Alarm, index: int, first: int, last: int) -> None:
        """Remember the highest of these hours, if it is the alarm's worst so far."""
        levels = np.nan_to_num(self.level[index, first : last + 1], nan=-np.inf).round(2)
        known = self.ledger.worst.get(alarm.id)
        if levels.max() > (known["rank"] if known else 1 - 0.01):
            hour = first + int(levels.argmax())
            fields = self._explained(index, hour)[1] | {"as_of": format_time(int(self.times[hour]))}
            self.ledger.worst[alarm.id] = fields | {"rank": float(levels.max())}

    def at_the_end(self, moment: Moment, alarm: Alarm) -> dict[str, Any]:
        """A cleared alarm shows its worst hour, since its last one shows a healthy machine."""
        at = moment.index, moment.hour
        energy, worst = rounded(self.lost[at]), self.ledger.worst.get(alarm.id)
        if worst is None:
            return {"lost_energy_mwh": energy}
        unproven = (
            f"Cleared after {LONGEST_WAIT_DAYS} quiet days, with too few good hours {self._at_load(at)} to be sure."
        )
        ending = "That was its worst hour.", "" if self.load.gone[at] else unproven, lost_sentence(energy, "in all")
        return worst | {"summary": _joined(worst["summary"], *ending), "trend": None, "lost_energy_mwh": energy}

    def _explained(self, index: int, hour: int, signal: str | None = None) -> tuple[Trace, dict[str, Any]]:
        turbines = self.setup.turbines
        peers = [k for k, other in enumerate(turbines) if k != index and other.type == turbines[index].type]
        level, others = float(self.level[index, hour]), self.standing[peers, hour]
        return explain(self.votes, index, hour, level, others, self.setup, signal)

    def _at_load(self, at: tuple[int, int]) -> str:
        return f"at about {np.round(100 * self.load.usual[at], -1):.0f}% of rated power"


def _joined(*sentences: str) -> str:
    return " ".join(filter(None, sentences))
