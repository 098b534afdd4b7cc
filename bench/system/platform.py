"""What differs between operating systems."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

# DETACHED holds the options for `Popen` that keep a terminal's Ctrl-C from reaching a child.
# MACHINE_WIDE_FOLDER is the same for every account.
if sys.platform == "win32":
    DETACHED: dict[str, Any] = {
        "creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW
    }
    _KILL = signal.SIGTERM  # which cannot be caught there
    MACHINE_WIDE_FOLDER = Path(os.environ.get("PROGRAMDATA", "C:/ProgramData"))

    def clock_with_sleep() -> float:
        """Reads a monotonic clock that runs on while the computer is suspended."""
        return time.monotonic()

    def give_way() -> None:
        """Lets a controller on this computer have the processor first."""
        import ctypes

        kernel = ctypes.windll.kernel32
        this_process = ctypes.c_void_p(-1)
        kernel.SetPriorityClass(this_process, subprocess.BELOW_NORMAL_PRIORITY_CLASS)

    def set_execution_state(flags: int) -> bool:
        """Tells Windows what this thread needs, and says whether it agreed."""
        import ctypes

        return bool(ctypes.windll.kernel32.SetThreadExecutionState(ctypes.c_uint32(flags)))

else:
    DETACHED: dict[str, Any] = {"start_new_session": True}
    _KILL = signal.SIGKILL
    MACHINE_WIDE_FOLDER = Path("/tmp")  # not TMPDIR, which differs between accounts
    _CLOCK = getattr(time, "CLOCK_BOOTTIME", time.CLOCK_MONOTONIC)

    def clock_with_sleep() -> float:
        """Reads a monotonic clock that runs on while the computer is suspended."""
        return time.clock_gettime(_CLOCK)

    def give_way() -> None:
        """Lets a controller on this computer have the processor first."""
        os.nice(10)

    def set_execution_state(flags: int) -> bool:
        """Refuses, since only Windows has an execution state."""
        return False


def kill(pid: int) -> None:
    """Ends a process in a way that it cannot catch."""
    os.kill(pid, _KILL)
