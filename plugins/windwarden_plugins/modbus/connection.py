"""One TCP connection, shared by the units behind it.

pymodbus builds and parses the frames. Its client is not used: that holds the connection for the whole
timeout of a dead unit, which would make the healthy ones wait.
"""

import asyncio
import os
import random
from collections import deque
from collections.abc import Callable

from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.bit_message import ReadCoilsRequest, ReadDiscreteInputsRequest
from pymodbus.pdu.register_message import ReadHoldingRegistersRequest, ReadInputRegistersRequest

from windwarden_plugins.modbus.settings import ModbusSettings

_REQUESTS: dict[str, Callable[..., ModbusPDU]] = {
    "coil": ReadCoilsRequest,
    "discrete": ReadDiscreteInputsRequest,
    "holding": ReadHoldingRegistersRequest,
    "input": ReadInputRegistersRequest,
}
_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal data address",
    3: "illegal data value",
    4: "device failure",
    6: "device busy",
    10: "gateway path unavailable",
    11: "the unit behind the gateway does not respond",
}
MAX_RECONNECT_SECONDS = 5.0


class ReadFailed(Exception):
    """A unit gave no usable answer."""


class LinkDown(ReadFailed):
    """The connection failed, which says nothing about any one unit."""


class Refused(ReadFailed):
    """The unit answered with a Modbus exception."""

    def __init__(self, code: int) -> None:
        super().__init__(f"Modbus exception {code} ({_EXCEPTIONS.get(code, 'not a standard code')})")
        self.code = code


def back_off(failures: int, first: float, longest: float) -> float:
    """Seconds to wait: doubling, with jitter so that devices that failed together do not return together."""
    return min(first * 2.0 ** min(failures - 1, 20), longest) * random.uniform(0.7, 1)


class _Socket(asyncio.Protocol):
    """Hands each reply to the request with its transaction id and unit, and drops any other."""

    transport: asyncio.Transport

    def __init__(self) -> None:
        self.framer = FramerSocket(DecodePDU(False))
        self.waiting: dict[tuple[int, int], asyncio.Future[bytes | None]] = {}
        self.unanswered: set[int] = set()
        """Units that have timed out since anything was last heard."""
        self.closed_because = ""
        self._buffer = b""
        self.transaction = 0

    def data_received(self, data: bytes) -> None:
        self._buffer += data
        while len(self._buffer) >= 6:
            length = int.from_bytes(self._buffer[4:6])
            if self._buffer[2:4] != b"\0\0" or not 3 <= length <= 254:
                self.close("the reply is not Modbus TCP")
                return
            used, unit, transaction, body = self.framer.decode(self._buffer)
            if not used:
                return
            self._buffer = self._buffer[used:]
            self.unanswered.clear()
            reply = self.waiting.get((transaction, unit))
            if reply and not reply.done():
                reply.set_result(body)

    def connection_lost(self, exc: Exception | None) -> None:
        self._fail("the device closed the connection")

    def close(self, reason: str) -> None:
        self._fail(reason)
        self.transport.abort()

    def _fail(self, reason: str) -> None:
        self.closed_because = self.closed_because or reason
        for reply in self.waiting.values():
            if not reply.done():
                reply.set_result(None)


class Connection:
    """Requests take turns. One that is overdue gives up its turn but may still be answered in time."""

    def __init__(self, settings: ModbusSettings) -> None:
        self._settings = settings
        self._turn = asyncio.Lock()
        self._socket: _Socket | None = None
        self._reply_seconds: deque[float] = deque(maxlen=64)
        self._attempts = 0
        self._last_error = ""
        self.retry_at = 0.0
        """The event loop's time before which no new connection is tried."""

    def close(self) -> None:
        if self._socket:
            self._socket.close("the source stopped")

    async def read(self, unit: int, table: str, address: int, count: int, *, suspect: bool = False) -> bytes:
        """The data bytes of one read. A `suspect` unit, one that failed last time, gets a shorter turn."""
        loop, timeout = asyncio.get_running_loop(), self._settings.timeout
        reply: asyncio.Future[bytes | None] = loop.create_future()
        async with self._turn:
            socket = await self._open()
            socket.transaction = socket.transaction % 65535 + 1
            key = socket.transaction, unit
            request = _REQUESTS[table](address=address, count=count, dev_id=unit, transaction_id=key[0])
            socket.waiting[key] = reply
            socket.transport.write(socket.framer.buildFrame(request))
            sent = loop.time()
            await asyncio.wait([reply], timeout=self._turn_seconds(suspect))
        if not reply.done():
            await asyncio.wait([reply], timeout=max(sent + timeout - loop.time(), 0))
        del socket.waiting[key]

        if not reply.done():
            # A cut cable or a rebooted gateway closes nothing; only a new connection finds that out.
            if unit in socket.unanswered:
                socket.close("the connection went silent")
            socket.unanswered.add(unit)
            raise ReadFailed(f"no reply within {timeout:g} s")
        if (body := reply.result()) is None:
            self._last_error = socket.closed_because
            raise LinkDown(socket.closed_because)
        self._attempts, self.retry_at = 0, 0.0
        if body[0] == request.function_code | 0x80:
            raise Refused(body[1])
        size = (count + 7) // 8 if table in ("coil", "discrete") else 2 * count
        if body[0] != request.function_code or body[1] != size or len(body) != 2 + size:
            raise ReadFailed(f"the reply does not match a read of {count} from {table} {address}")
        self._reply_seconds.append(loop.time() - sent)
        return body[2:]

    def _turn_seconds(self, suspect: bool) -> float:
        """Several times the slowest recent reply, so that a slow device still sees one request at a time."""
        timeout = self._settings.timeout
        if self._settings.one_at_a_time:
            return timeout
        if not self._reply_seconds:
            return timeout / 4
        return min(timeout, max(4 * max(self._reply_seconds), 0.01 if suspect else 0.1))

    async def _open(self) -> _Socket:
        if self._socket and not self._socket.closed_because:
            return self._socket
        loop, settings = asyncio.get_running_loop(), self._settings
        if loop.time() < self.retry_at:
            raise LinkDown(self._last_error or "the device closed the connection")
        # Only a reply resets the count: a server that accepts and hangs up must not be hammered either.
        self._attempts += 1
        try:
            async with asyncio.timeout(settings.timeout):
                transport, socket = await loop.create_connection(_Socket, settings.host, settings.port)
        except (OSError, UnicodeError) as error:
            code = getattr(error, "errno", None) or 0
            cause = os.strerror(code) if code > 0 else str(error) or f"no answer within {settings.timeout:g} s"
            self._last_error = f"cannot connect: {cause}"
            raise LinkDown(self._last_error) from None
        finally:
            self.retry_at = loop.time() + back_off(self._attempts, 0.2, MAX_RECONNECT_SECONDS)
        socket.transport, self._socket, self._last_error = transport, socket, ""
        return socket
