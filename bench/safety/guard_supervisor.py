"""The controller's side of the guard: it starts one, feeds it, and replaces one that fails."""

import asyncio
import json
import os
import subprocess
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

from bench.safety.guard import SILENCE_SECONDS, GuardedOutputs, Orders
from bench.safety.limits import Trip
from bench.system import platform
from bench.system.child_python import module_options

_BEAT_SECONDS = 0.2
_START_SECONDS = 20.0
_ATTEMPTS = 3


class GuardSupervisor:
    """Heartbeats come from the control loop, so they stop when it does."""

    def __init__(self, log: Path, simulated: bool) -> None:
        self.pid = 0
        self._log, self._simulated = log.absolute(), simulated
        self._log_as_of = time.time()  # a guard may be started long after the log was replaced
        self._charges: dict[int, tuple[GuardedOutputs, Callable[[str], None]]] = {}
        self._process: subprocess.Popen[bytes] | None = None
        self._pipe_worker = ThreadPoolExecutor(1, thread_name_prefix="guard")
        self._turn = asyncio.Lock()
        self._beating: asyncio.Task[None] | None = None

    async def watch(self, charge: GuardedOutputs, on_replacement: Callable[[str], None]) -> None:
        """Returns once a guard has its orders. They replace any for the same run."""
        self._charges[charge["run"]] = (charge, on_replacement)
        await self._send(with_orders=True)
        if self._beating is None or self._beating.done():
            self._beating = asyncio.create_task(self._beat())

    async def release(self, run: int) -> None:
        """For a run whose outputs are confirmed off."""
        if self._charges.pop(run, None):
            with suppress(Trip):
                await self._send(with_orders=True)

    def check(self) -> None:
        if self._beating and self._beating.done():
            self._beating.result()

    async def close(self) -> None:
        """The guard takes over whatever was not released."""
        if self._beating:
            self._beating.cancel()
            await asyncio.gather(self._beating, return_exceptions=True)
        if self._process and self._process.stdin:
            with suppress(OSError):
                self._process.stdin.close()
            if not self._charges:
                self._end_process()

    async def _beat(self) -> None:
        while True:
            await asyncio.sleep(_BEAT_SECONDS)
            await self._send(with_orders=False)

    async def _send(self, with_orders: bool) -> None:
        async with self._turn:
            replacing = self._process is not None
            if replacing and await self._exchange(with_orders, SILENCE_SECONDS):
                return
            for _ in range(_ATTEMPTS):
                self._end_process()
                with suppress(OSError):
                    self._start_process()
                    if await self._exchange(True, _START_SECONDS):
                        break
            else:
                self._end_process()
                raise Trip("guard", "no guard process can be started")
            for _, tell in self._charges.values() if replacing else ():
                tell(f"The guard stopped answering, and was replaced by process {self.pid}.")

    async def _exchange(self, with_orders: bool, patience: float) -> bool:
        process, line = self._process, json.dumps(self._orders()) if with_orders else ""

        def exchange() -> bool:
            if not (process and process.stdin and process.stdout):
                return False
            with suppress(OSError, ValueError):
                process.stdin.write(f"{line}\n".encode())
                process.stdin.flush()
                return bool(process.stdout.readline())
            return False

        answer = asyncio.get_running_loop().run_in_executor(self._pipe_worker, exchange)
        await asyncio.wait([answer], timeout=patience)
        return answer.done() and answer.result()

    def _orders(self) -> Orders:
        charges = [charge for charge, _ in self._charges.values()]
        return Orders(
            controller=os.getpid(),
            log=str(self._log),
            log_as_of=self._log_as_of,
            simulated=self._simulated,
            charges=charges,
        )

    def _start_process(self) -> None:
        self._process = subprocess.Popen(
            **module_options("bench.safety.guard"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # A pipe held open by the guard would keep whoever reads it waiting.
            stderr=None if os.isatty(2) else subprocess.DEVNULL,
            **platform.DETACHED,
        )
        self.pid = self._process.pid

    def _end_process(self) -> None:
        process, self._process = self._process, None
        if process:
            process.kill()
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.5)
