"""A source reads turbines and hands what it read to the agent."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any, ClassVar, Protocol

from windwarden.sdk.settings import Settings


class Feed(Protocol):
    """Where a source puts its results. Call it from the event loop; it never blocks for long."""

    def reading(self, turbine: str, values: Mapping[str, float], time: float | None = None) -> None:
        """One answer from a turbine. `time` is the device's clock in Unix seconds, if it has one.

        Leave out, or give as NaN, what has no value. Never repeat an old value after a failed read.
        """

    def failed(self, turbine: str, reason: str) -> None:
        """A turbine could not be read. The reason ends up in the status and in the `link` alarm."""


class Source(ABC):
    """One entry of the config's `sources`, chosen by `type: <name>`."""

    name: ClassVar[str]
    Settings: ClassVar[type[Settings]] = Settings

    def __init__(self, settings: Any) -> None:
        self.settings = settings

    @property
    @abstractmethod
    def turbines(self) -> tuple[str, ...]:
        """The turbines that the agent should expect to hear of."""

    @property
    def label(self) -> str:
        """How logs and the status name this source. Never holds a secret."""
        return self.name

    @property
    def poll_seconds(self) -> float:
        """The usual time between two readings of one turbine."""
        return 1.0

    @abstractmethod
    async def run(self, feed: Feed) -> None:
        """Read until cancelled. If this raises or returns, the agent starts it again after a pause."""
