"""A counter that a device keeps changing while its values are fresh."""

import time


class Heartbeat:
    def __init__(self, timeout_seconds: float) -> None:
        self._timeout = timeout_seconds
        self._value: float | None = None
        self._changed = time.monotonic()

    def trouble(self, value: float | None) -> str | None:
        """Give each value that is read; returns the reason to distrust the reading, if there is one."""
        if value is not None and value != self._value:
            self._value, self._changed = value, time.monotonic()
        if time.monotonic() - self._changed > self._timeout:
            return "its heartbeat has stopped, so its values are stale"
        return None
