"""Loopback ports that stay free until another process listens on them."""

import random
import socket
from collections.abc import Iterator
from contextlib import suppress


def free_ports() -> Iterator[int]:
    """Below the range from which the kernel takes the ports of outgoing connections."""
    for port in random.SystemRandom().sample(range(10_000, 32_000), 5000):
        with suppress(OSError):
            socket.create_server(("127.0.0.1", port)).close()
            yield port
