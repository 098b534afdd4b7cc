"""What differs between operating systems."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

if sys.platform == "win32":
    DETACHED: dict[str, Any] = {
        "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
    }
    _KILL = signal.SIGTERM  # which cannot be caught there
    MACHINE_WIDE_FOLDER = Path(os.environ.get("PROGRAMDATA", "C:/ProgramData"))

    def clock_with_sleep() -> float:
        return time.monotonic()

else:
    DETACHED: dict[str, Any] = {"start_new_session": True}
    _KILL = signal.SIGKILL
    MACHINE_WIDE_FOLDER = Path("/tmp")  # not TMPDIR, which differs between accounts
    _CLOCK = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)

    def clock_with_sleep() -> float:
        """A monotonic clock that runs on while the computer is suspended."""
        return time.clock_gettime(_CLOCK)


def kill(pid: int) -> None:
    os.kill(pid, _KILL)
