"""The controller's side of the guard: it starts one, feeds it, and replaces one that fails."""

import asyncio
import json
import logging
import os
import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from bench.safety.guard import SILENCE_SECONDS, GuardedOutputs, Orders
from bench.safety.limits import Trip
from bench.system import platform
from bench.system.child_python import module_options

_logger = logging.getLogger(__name__)

_BEAT_SECONDS = 0.2  # between heartbeats
_START_SECONDS = 20.0  # for a new guard's first answer, which waits on its imports and locks
_START_ATTEMPTS = 3
_EXIT_SECONDS = 0.5  # to wait for a guard that was killed


class _GuardedRun(NamedTuple):
    """A run under guard: its outputs, and how it is told that the guard was replaced."""

    outputs: GuardedOutputs
    on_replacement: Callable[[str], None]


class GuardSupervisor:
    """Keeps one guard process alive and informed, for all the runs of a controller.

    Heartbeats come from the control loop, so they stop when it does.

    Args:
        log: The file in which the guard records what it has done.
        simulated: Whether the instruments are simulators, on which the guard may give up.
    """

    def __init__(self, log: Path, simulated: bool) -> None:
        self.pid = 0  # of the latest guard; 0 until one has started
        self._log = log.absolute()
        self._simulated = simulated
        self._log_as_of = time.time()  # a guard may be started long after the log was replaced
        self._runs: dict[int, _GuardedRun] = {}
        self._process: subprocess.Popen[bytes] | None = None
        self._pipe_worker = ThreadPoolExecutor(1, thread_name_prefix="guard")
        self._sending = asyncio.Lock()
        self._heartbeats: asyncio.Task[None] | None = None

    async def watch(self, outputs: GuardedOutputs, on_replacement: Callable[[str], None]) -> None:
        """Puts a run's outputs under guard, and returns once a guard has its orders.

        Args:
            outputs: What to switch off. They replace any for the same run.
            on_replacement: Is given a message for the log whenever the guard is replaced.

        Raises:
            Trip: If no guard can be started.
        """
        self._runs[outputs["run"]] = _GuardedRun(outputs, on_replacement)
        await self._send(with_orders=True)
        if self._heartbeats is None or self._heartbeats.done():
            self._heartbeats = asyncio.create_task(self._send_heartbeats())
        _logger.debug("Process %d guards run %d", self.pid, outputs["run"])

    async def release(self, run: int) -> None:
        """Takes a run from under guard. Its outputs must be confirmed off."""
        if run not in self._runs:
            return
        del self._runs[run]
        with suppress(Trip):
            await self._send(with_orders=True)

    def check(self) -> None:
        """Raises what ended the heartbeats, if anything has: a Trip if there can be no guard."""
        if self._heartbeats and self._heartbeats.done():
            self._heartbeats.result()

    async def close(self) -> None:
        """Ends the heartbeats. The guard takes over whatever was not released."""
        if self._heartbeats:
            self._heartbeats.cancel()
            await asyncio.gather(self._heartbeats, return_exceptions=True)
        if self._process and self._process.stdin:
            with suppress(OSError):
                self._process.stdin.close()
            if not self._runs:
                self._end_process()

    async def _send_heartbeats(self) -> None:
        while True:
            await asyncio.sleep(_BEAT_SECONDS)
            await self._send(with_orders=False)

    async def _send(self, with_orders: bool) -> None:
        """Sends a heartbeat or the orders. With no guard that answers, it starts one."""
        async with self._sending:
            if self._process is None:
                await self._start_guard()
                return
            has_answered = await self._exchange(with_orders, SILENCE_SECONDS)
            if has_answered:
                return
            await self._start_guard()
            message = f"The guard stopped answering, and was replaced by process {self.pid}."
            for run in self._runs.values():
                run.on_replacement(message)

    async def _start_guard(self) -> None:
        """Ends any present guard, starts another and gives it the orders, or else raises Trip."""
        for _ in range(_START_ATTEMPTS):
            self._end_process()
            with suppress(OSError):
                self._start_process()
                has_answered = await self._exchange(with_orders=True, patience=_START_SECONDS)
                if has_answered:
                    return
        self._end_process()
        raise Trip("guard", "no guard process can be started")

    async def _exchange(self, with_orders: bool, patience: float) -> bool:
        """Sends one line, and says whether the guard answered within `patience` seconds."""
        line = json.dumps(self._orders()) if with_orders else ""
        loop = asyncio.get_running_loop()
        answer = loop.run_in_executor(self._pipe_worker, _write_and_read, self._process, line)
        await asyncio.wait([answer], timeout=patience)
        if not answer.done():
            return False
        return answer.result()

    def _orders(self) -> Orders:
        return Orders(
            controller=os.getpid(),
            log=str(self._log),
            log_as_of=self._log_as_of,
            simulated=self._simulated,
            charges=[run.outputs for run in self._runs.values()],
        )

    def _start_process(self) -> None:
        # Only a terminal is handed on: a pipe held open by the guard would keep its reader waiting.
        stderr = None if os.isatty(2) else subprocess.DEVNULL
        self._process = subprocess.Popen(
            **module_options("bench.safety.guard"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=stderr,
            **platform.DETACHED,
        )
        self.pid = self._process.pid

    def _end_process(self) -> None:
        process = self._process
        self._process = None
        if process:
            process.kill()
            with suppress(subprocess.TimeoutExpired):
                process.wait(_EXIT_SECONDS)


def _write_and_read(process: subprocess.Popen[bytes] | None, line: str) -> bool:
    """Sends a line to the guard, and says whether one came back. It blocks."""
    if process is None or process.stdin is None or process.stdout is None:
        return False
    try:
        process.stdin.write(f"{line}\n".encode())
        process.stdin.flush()
        return bool(process.stdout.readline())
    except (OSError, ValueError):  # the pipe is broken, or closed
        return False
