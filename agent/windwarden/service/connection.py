"""One connection to the broker, for asyncio.

Each has a paho client and thread of its own and never reconnects. So paho's queue cannot send
behind the outbox's back, a message id means one thing, and a dead thread is just a lost connection.
"""

import asyncio
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from paho.mqtt.client import Client, MQTTv5, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion, MQTTErrorCode
from paho.mqtt.reasoncodes import ReasonCode

from windwarden.config.mqtt import MqttSettings
from windwarden.sdk.errors import Failure

KEEPALIVE_SECONDS = 30
_CONNACK = 0  # no message has this id


class Refused(Failure):
    """The broker answered a publish with a reason for not taking it. Only MQTT 5 can."""


class _Client(Client):
    """paho's thread runs `loop_forever`. Here that also connects, which blocks, and reports its own end."""

    address: tuple[str, int]
    ended: Callable[[str], None]
    abandoned = False

    def loop_forever(self, timeout: float = 1.0, retry_first_connection: bool = False) -> MQTTErrorCode:
        reason = "the connection was lost"
        try:
            self.connect(*self.address, keepalive=KEEPALIVE_SECONDS)
            if not self.abandoned:
                super().loop_forever(timeout)
        except Exception as error:
            reason = getattr(error, "strerror", None) or f"{type(error).__name__}: {error}"
        finally:
            if link := self.socket():
                link.close()
            self.ended(reason)
        return MQTTErrorCode.MQTT_ERR_CONN_LOST


class Connection:
    """Use it from one task: it awaits one answer at a time."""

    def __init__(
        self, settings: MqttSettings, password: str | None, client_id: str, will: tuple[str, str] | None
    ) -> None:
        self._timeout = settings.timeout
        self._loop = asyncio.get_running_loop()
        self._answers: asyncio.Queue[tuple[int, ReasonCode] | str] = asyncio.Queue()
        client = self._client = _Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            protocol=MQTTv5 if settings.version == "5" else MQTTv311,
            reconnect_on_failure=False,
        )
        client.address, client.ended = (settings.host, settings.port), self._hand_over
        if settings.username is not None:
            client.username_pw_set(settings.username, password)
        if will:
            client.will_set(*will, qos=1, retain=True)
        client.on_connect = lambda _c, _u, _f, reason, _p: self._hand_over((_CONNACK, reason))
        client.on_publish = lambda _c, _u, mid, reason, _p: self._hand_over((mid, reason))

    async def open(self) -> None:
        self._client.loop_start()
        if (reason := await self._answer(_CONNACK)).is_failure:
            raise Failure(f"the broker refused the connection: {reason}")

    async def publish(self, topic: str, payload: str, *, retain: bool = False) -> None:
        """Returns only once the broker has taken the message."""
        sent = self._client.publish(topic, payload, qos=1, retain=retain)
        if (reason := await self._answer(sent.mid)).is_failure:
            raise Refused(f"the broker refused a message on {topic}: {reason}")

    async def idle(self, seconds: float) -> None:
        """Wait, and raise if the connection has ended."""
        await asyncio.sleep(seconds)
        while not self._answers.empty():
            if isinstance(answer := self._answers.get_nowait(), str):
                raise Failure(answer)

    def drop(self) -> None:
        """End without a DISCONNECT, so that the broker publishes the will."""
        self._client.abandoned = True
        if isinstance(link := self._client.socket(), socket.socket):
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)

    async def disconnect(self) -> None:
        self._client.disconnect()
        while not isinstance(await self._answers.get(), str):
            pass

    def _hand_over(self, answer: Any) -> None:
        with suppress(RuntimeError):  # the loop has closed
            self._loop.call_soon_threadsafe(self._answers.put_nowait, answer)

    async def _answer(self, mid: int) -> ReasonCode:
        try:
            async with asyncio.timeout(self._timeout):
                while not isinstance(answer := await self._answers.get(), str):
                    if answer[0] == mid:
                        return answer[1]
        except TimeoutError:
            raise Failure(f"no answer within {self._timeout:g} s") from None
        raise Failure(answer)
