"""Keeps the computer from sleeping while it watches real cells.

Each system's own means is used, and each ends by itself if the controller dies.
"""

import logging
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from bench.system import platform

_logger = logging.getLogger(__name__)

_ANSWER_SECONDS = 5.0  # for the system's program to take its lock
# The flags of Windows' SetThreadExecutionState.
_ES_SYSTEM_REQUIRED = 0x00000001
_ES_CONTINUOUS = 0x80000000
# Each holds its lock for as long as the command that it is given runs.
_CAFFEINATE = ("caffeinate", "-i", "-s")
_SYSTEMD_INHIBIT = (
    "systemd-inhibit",
    "--what=sleep",
    "--mode=block",
    "--who=cellbench",
    "--why=A battery test is running",
)


class SleepInhibitor:
    """Asks the operating system not to sleep, for as long as `held` lasts.

    `problem` says why the computer may sleep after all, and is empty while it may not.
    """

    def __init__(self, system: str = sys.platform) -> None:
        self.problem = ""
        self._system = system

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keeps the computer awake. It never raises: a test with a warning is better than none."""
        self.problem = ""
        if self._system == "win32":
            holding = self._held_by_this_thread()
        elif self._system == "darwin":
            holding = self._held_by_program(_CAFFEINATE)
        else:
            holding = self._held_by_program(_SYSTEMD_INHIBIT)
        with holding:
            yield

    @contextmanager
    def _held_by_this_thread(self) -> Iterator[None]:
        if not platform.set_execution_state(_ES_CONTINUOUS | _ES_SYSTEM_REQUIRED):
            self.problem = "Windows refused the request"
        try:
            yield
        finally:
            platform.set_execution_state(_ES_CONTINUOUS)

    @contextmanager
    def _held_by_program(self, command: tuple[str, ...]) -> Iterator[None]:
        """Has a system's program hold the lock.

        The program runs `cat`, which ends when its input is closed, however that comes about.
        """
        program = command[0]
        _logger.debug("Starting %s to keep the computer awake", program)
        try:
            process = subprocess.Popen(
                [*command, "cat"],
                bufsize=0,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                **platform.DETACHED,
            )
        except OSError as error:
            self.problem = f"{program} cannot be started: {error.strerror}"
            process = None
        if process is None or process.stdin is None:
            yield
            return
        settled = threading.Event()
        with suppress(OSError):  # it has failed already, and its output says why
            process.stdin.write(b"\n")
        follower = threading.Thread(
            target=self._follow, args=(program, process, settled), name="awake", daemon=True
        )
        follower.start()
        if not settled.wait(_ANSWER_SECONDS):
            self.problem = f"{program} does not answer"
        try:
            yield
        finally:
            process.stdin.close()
            follower.join(1.0)
            process.kill()

    def _follow(
        self, program: str, process: "subprocess.Popen[bytes]", settled: threading.Event
    ) -> None:
        """Reads the program's output until it ends, and keeps `problem` up to date.

        Our empty line comes back only once the lock is taken. Any other is a complaint.
        """
        complaint = "it has ended"
        if process.stdout:
            with process.stdout as lines:
                for line in lines:
                    if line.strip():
                        complaint = line.decode(errors="replace").strip().removesuffix(".")
                    else:
                        self.problem = ""
                        settled.set()
        self.problem = f"{program}: {complaint}"
        settled.set()
        process.wait()


class SleepWarning:
    """Tells one run that the computer may sleep, as soon as that is so."""

    def __init__(self, inhibitor: SleepInhibitor, warn: Callable[[str], None]) -> None:
        self._inhibitor = inhibitor
        self._warn = warn
        self._has_warned = False

    def on_sample(self, _sample: object) -> None:
        """Warns, once, if there is a problem."""
        if self._inhibitor.problem and not self._has_warned:
            self._has_warned = True
            self._warn(
                f"This computer cannot be kept awake ({self._inhibitor.problem}), and nothing"
                " watches the cell while it sleeps. Switch off sleep in its power settings."
            )
