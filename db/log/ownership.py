"""Who runs a run: a lock beside the log, which the system frees when its holder dies."""

from contextlib import suppress
from pathlib import Path
from typing import Protocol

from filelock import BaseFileLock, FileLock, Timeout

from db.log.records import Run
from profiles.errors import InputError, Place

_QUEUE = "queue"
_CLAIM_SECONDS = 1.0
_PROBE_SECONDS = 0.004  # long enough to outlast another program's probe


class _OfARun(Protocol):
    @property
    def uuid(self) -> str: ...


class RunLocks:
    def __init__(self, log: Path) -> None:
        real = log.resolve()
        self._folder = real.with_name(f"{real.name}-locks")
        self._held: dict[str, BaseFileLock] = {}

    def claim(self, run: Run) -> None:
        self._claim(run.uuid, f"run {run.id} has a controller already. Use that one.")
        self.stop_flag(run.uuid).unlink(missing_ok=True)

    def claim_queue(self) -> None:
        self._claim(
            _QUEUE, "this log has a 'cellbench up' already. Give another bench another --db."
        )

    def is_held(self, run: _OfARun) -> bool:
        return self._is_held(run.uuid)

    def queue_is_served(self) -> bool:
        return self._is_held(_QUEUE)

    def _claim(self, name: str, refusal: str) -> None:
        lock = FileLock(self._folder / name, thread_local=False)
        try:
            self._folder.mkdir(exist_ok=True)
            lock.acquire(_CLAIM_SECONDS)
        except Timeout:
            raise InputError(refusal) from None
        except OSError as error:
            problem = f"cannot be written ({error.strerror}). Check its permissions."
            raise InputError(problem, Place(str(self._folder))) from None
        self._held[name] = lock

    def release(self, uuid: str) -> None:
        if lock := self._held.pop(uuid, None):
            with suppress(OSError):  # Windows cannot remove it while it is held, and need not
                self.stop_flag(uuid).unlink(missing_ok=True)
                Path(lock.lock_file).unlink()
            lock.release()

    def release_all(self) -> None:
        for uuid in list(self._held):
            self.release(uuid)

    def _is_held(self, name: str) -> bool:
        path = self._folder / name
        if name in self._held or not path.exists():
            return name in self._held
        try:
            with FileLock(path).acquire(_PROBE_SECONDS, _PROBE_SECONDS / 2):
                return False
        except OSError:  # held, or not ours to test, and then the log is the best guide
            return True

    def stop_flag(self, uuid: str) -> Path:
        """A way to ask for a stop that works while the log is locked."""
        return self._folder / f"{uuid}.stop"

    def flagged_to_stop(self) -> list[str]:
        return [uuid for uuid in list(self._held) if self.stop_flag(uuid).exists()]
