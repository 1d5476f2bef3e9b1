"""A sink takes alarm events somewhere besides MQTT."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from windwarden.sdk.settings import Settings


class Sink(ABC):
    """One entry of the config's `sinks`, chosen by `type: <name>`."""

    name: ClassVar[str]
    Settings: ClassVar[type[Settings]] = Settings

    def __init__(self, settings: Any) -> None:
        self.settings = settings

    @property
    def label(self) -> str:
        """Names the sink in logs, and its place in the stream of events across restarts. Never holds a secret."""
        return self.name

    @abstractmethod
    async def deliver(self, event: dict[str, Any]) -> None:
        """Return once the event has arrived; raise to get it again later.

        Events come in order and at least once, in the form that is published over MQTT.
        """
