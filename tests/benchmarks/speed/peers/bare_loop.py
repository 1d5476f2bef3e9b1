"""The least that polling can cost: read and decode each unit once a second, and keep nothing."""

import asyncio
import sys
import time

from pymodbus.client import AsyncModbusTcpClient


async def poll(port, units, signals):
    async with AsyncModbusTcpClient("127.0.0.1", port=port) as client:
        while True:
            started = time.monotonic()
            for unit in range(1, units + 1):
                reply = await client.read_holding_registers(0, count=2 * signals, device_id=unit)
                assert len(client.convert_from_registers(reply.registers, client.DATATYPE.FLOAT32)) == signals
            print(units * signals, flush=True)
            await asyncio.sleep(started + 1 - time.monotonic())


asyncio.run(poll(*map(int, sys.argv[1:])))
