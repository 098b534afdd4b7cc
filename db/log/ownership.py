"""Who runs a run: a lock beside the log, which the system frees when its holder dies.

People tidy away the folder of locks, and a lock whose file is gone stops nobody. So each lock has
a spare in a folder of the computer's own, and a run has a controller while either is held.
"""

import hashlib
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Protocol

from filelock import BaseFileLock, FileLock, Timeout

from db.log.records import Run
from profiles.errors import InputError, Place

_QUEUE = "queue"  # the name of the lock that `cellbench up` holds
_CLAIM_SECONDS = 1.0  # to wait for a lock
_PROBE_SECONDS = 0.004  # long enough to outlast another program's probe

if sys.platform == "win32":
    _SPARES = Path(os.environ.get("PROGRAMDATA", "C:/ProgramData")) / "cellbench-runs"
else:
    _SPARES = Path("/tmp/cellbench-runs")  # not TMPDIR, which differs between accounts


class _HasUuid(Protocol):
    """A run, or anything else that names one."""

    @property
    def uuid(self) -> str: ...


class RunLocks:
    """Takes, tests and releases the locks on one log's runs, and passes on flags to stop them."""

    def __init__(self, log: Path) -> None:
        self.run_ids: dict[str, int] = {}  # by uuid, so that a stop needs no look at the log
        real = log.resolve()
        self._folder = real.with_name(f"{real.name}-locks")
        # A copy of the log has the same runs, but not their controllers.
        self._digest = hashlib.sha256(os.fsencode(os.path.normcase(real))).hexdigest()[:24]
        self._held: dict[str, list[BaseFileLock]] = {}

    def claim(self, run: Run) -> None:
        """Makes this program the run's controller. Raises InputError if it has one."""
        self._claim(run.uuid, f"run {run.id} has a controller already. Use that one.")
        self._clear_flags(run.uuid)
        self.run_ids[run.uuid] = run.id

    def claim_queue(self) -> None:
        """Makes this program the one that serves the queue. Raises InputError if one does."""
        self._claim(
            _QUEUE, "this log has a 'cellbench up' already. Give another bench another --db."
        )

    def is_held(self, run: _HasUuid) -> bool:
        """Says whether any program controls the run."""
        return self._is_held(run.uuid)

    def queue_is_served(self) -> bool:
        return self._is_held(_QUEUE)

    def release(self, uuid: str) -> None:
        if locks := self._held.pop(uuid, None):
            self._clear_flags(uuid)
            _release(locks)

    def release_all(self) -> None:
        for uuid in list(self._held):
            self.release(uuid)

    def move_to(self, log: Path) -> None:
        """Follows a log that is saved under a new name, with all that this program holds."""
        there = RunLocks(log)
        if there._folder == self._folder:
            return
        try:
            for name in list(self._held):
                there._claim(name, f"{log} is in use by another program.")
            for uuid in self.flagged_to_stop():
                there.flag_to_stop(uuid, self.who_flagged(uuid))
        except (InputError, OSError):
            there.release_all()
            raise
        self._folder = there._folder
        self._digest = there._digest
        for name, locks in there._held.items():
            if old := self._held.get(name):
                self._held[name] = locks
                _release(old)
            else:  # it was released meanwhile
                _release(locks)

    def flag_to_stop(self, uuid: str, origin: str) -> None:
        """Asks for a stop in a way that works while the log is locked. May raise OSError."""
        flag, spare = self._paths(f"{uuid}.stop")
        self._folder.mkdir(exist_ok=True)
        flag.write_text(origin, "utf-8")
        with suppress(OSError):
            spare.touch(exist_ok=False)

    def flagged_to_stop(self) -> list[str]:
        """Gives the uuids of this program's runs that `flag_to_stop` was called for."""
        flagged = []
        for uuid in list(self._held):
            flags = self._paths(f"{uuid}.stop")
            if any(map(os.path.exists, flags)):
                flagged.append(uuid)
        return flagged

    def who_flagged(self, uuid: str) -> str:
        origin = ""
        with suppress(OSError):
            origin = (self._folder / f"{uuid}.stop").read_text("utf-8")
        if not origin:
            return "another program"
        return origin

    def _paths(self, name: str) -> tuple[Path, Path]:
        """Gives the file beside the log, and its spare."""
        return self._folder / name, _SPARES / f"{self._digest}-{name}"

    def _clear_flags(self, uuid: str) -> None:
        for flag in self._paths(f"{uuid}.stop"):
            with suppress(OSError):
                flag.unlink()

    def _claim(self, name: str, refusal: str) -> None:
        path, spare_path = self._paths(name)
        lock = FileLock(path, thread_local=False)
        try:
            self._folder.mkdir(exist_ok=True)
            lock.acquire(_CLAIM_SECONDS)
        except Timeout:
            raise InputError(refusal) from None
        except OSError as error:
            problem = f"cannot be written ({error.strerror}). Check its permissions."
            raise InputError(problem, Place(str(self._folder))) from None
        spare = FileLock(spare_path, mode=0o666, thread_local=False)
        try:
            _make_the_folder_of_spares()
            spare.acquire(_CLAIM_SECONDS)
        except Timeout:
            lock.release()
            raise InputError(refusal) from None
        except OSError:  # a run can do without its spare
            self._held[name] = [lock]
        else:
            self._held[name] = [lock, spare]

    def _is_held(self, name: str) -> bool:
        if name in self._held:
            return True
        path, spare = self._paths(name)
        try:
            if _is_locked(path):
                return True
        except FileNotFoundError:  # the folder is being deleted just now
            pass
        except OSError:  # not ours to test, and then the log is the best guide
            return True
        with suppress(OSError):
            return _is_locked(spare)
        return False


def _release(locks: list[BaseFileLock]) -> None:
    for lock in locks:
        with suppress(OSError):  # Windows cannot remove it while it is held, and need not
            Path(lock.lock_file).unlink()
        lock.release()


def _make_the_folder_of_spares() -> None:
    with suppress(FileExistsError):
        _SPARES.mkdir()
        _SPARES.chmod(0o777)  # several accounts share a lab's computer


def _is_locked(path: Path) -> bool:
    if not path.exists():
        return False
    try:
        with FileLock(path).acquire(_PROBE_SECONDS, _PROBE_SECONDS / 2):
            return False
    except Timeout:
        return True
