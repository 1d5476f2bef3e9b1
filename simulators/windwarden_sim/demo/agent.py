"""The agent, driven by the commands that a user would type."""

import asyncio
import sys
from asyncio.subprocess import DEVNULL, PIPE, Process
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from pathlib import Path

from windwarden.sdk import Failure, InputError


class Agent:
    def __init__(self, config: Path) -> None:
        self._config = config

    @asynccontextmanager
    async def started(self, command: str, *arguments: str, stdout: int = DEVNULL) -> AsyncIterator[Process]:
        with self._log(command).open("w") as log:
            process = await asyncio.create_subprocess_exec(
                *(sys.executable, "-m", "windwarden", command, "-c", str(self._config), *arguments),
                stdin=DEVNULL,
                stdout=stdout,
                stderr=log,
                cwd=self._config.parent,
            )
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                process.terminate()
            try:
                await asyncio.wait_for(process.wait(), 10)
            except TimeoutError:
                process.kill()
                await process.wait()

    async def output(self, command: str, *arguments: str) -> bytes:
        async with self.started(command, *arguments, stdout=PIPE) as process:
            printed, _ = await process.communicate()
        if process.returncode:
            raise self.failure(command, process.returncode)
        return printed

    def failure(self, command: str, status: int) -> Failure:
        last_words = "\n".join(self._log(command).read_text(errors="replace").splitlines()[-15:])
        kind = InputError if status == 2 else Failure
        return kind(f"'windwarden {command}' ended with status {status}:\n{last_words}")

    def _log(self, command: str) -> Path:
        return self._config.with_name(f"{command}.log")
