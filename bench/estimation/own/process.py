"""The controller's end of an estimator's process. Calls are queued, so none can block."""

import os
import pickle
import queue
import subprocess
import sys
import threading
import time
import weakref
from concurrent.futures import Future
from contextlib import suppress
from pathlib import Path
from typing import Any

from bench.estimation.own.worker import Recipe, WorkerReply, cannot_be_copied
from bench.system import platform
from bench.system.child_python import module_options
from estimators.registry import load_class
from profiles.cell.file import Cell

_SECONDS_TO_EXIT = 2.0
_SECONDS_BETWEEN_STARTS = 0.05
_starting = threading.Lock()
_copying = threading.Lock()  # cloudpickle's list of modules to copy is global


_Call = tuple[bytes, "Future[WorkerReply]"]


def recipe_for(name: str, cell: Cell) -> Recipe:
    search_path = [str(Path(each).absolute()) for each in sys.path]
    return Recipe(name, cell, os.fspath(Path.cwd()), search_path, _pickled_class(name))


def _pickled_class(name: str) -> bytes | None:
    """A class that a script or notebook has made, or may have changed, is sent as it stands."""
    module_name, colon, _ = name.partition(":")
    module = sys.modules.get(module_name)
    if not colon or module is None or module_name.startswith("estimators."):
        return None
    import cloudpickle

    kind = load_class(name)
    with _copying:
        cloudpickle.register_pickle_by_value(module)
        try:
            return bytes(cloudpickle.dumps(kind))
        except Exception as error:
            if module_name == "__main__":
                raise cannot_be_copied(name, error) from None
            return None  # it is imported afresh instead
        finally:
            cloudpickle.unregister_pickle_by_value(module)


class EstimatorProcess:
    """It ends when it is closed or forgotten."""

    def __init__(self) -> None:
        self._line = _Line()
        self.close = weakref.finalize(self, self._line.close)
        threading.Thread(target=self._line.serve, name="estimator", daemon=True).start()

    def call(
        self, method: str, arguments: tuple[Any, ...], seconds: float
    ) -> "Future[WorkerReply]":
        answer: Future[WorkerReply] = Future()
        self._line.calls.put((pickle.dumps((method, arguments, seconds)), answer))
        return answer

    def kill(self) -> None:
        self._line.kill()
        self.close()


class _Line:
    """All that can block, for a thread: starting the process, and talking to it."""

    def __init__(self) -> None:
        self.calls: queue.SimpleQueue[_Call | None] = queue.SimpleQueue()
        self._process: subprocess.Popen[bytes] | None = None
        self._killed = False
        self._busy = False

    def close(self) -> None:
        """One that is idle is left to exit by itself, so that it can close its own files."""
        if self._busy:
            self.kill()
        self.calls.put(None)

    def kill(self) -> None:
        self._killed = True
        if self._process:
            with suppress(OSError):
                self._process.kill()

    def serve(self) -> None:
        # Starting a process holds the GIL, so many in a row would hold up the control loop.
        with _starting:
            end = self._start()
            time.sleep(_SECONDS_BETWEEN_STARTS)
        while call := self.calls.get():
            message, future = call
            self._busy = True
            answer = end or self._exchange(message)
            self._busy = False
            if answer.is_fatal:
                end = answer
            future.set_result(answer)
        self._reap()

    def _start(self) -> WorkerReply | None:
        """Gives the answer to every call, if there can be no process."""
        try:
            self._process = subprocess.Popen(
                **module_options("bench.estimation.own"),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                **platform.DETACHED,
            )
        except OSError as error:
            return WorkerReply(
                None, f"its process cannot be started: {error.strerror}", is_fatal=True
            )
        return None

    def _exchange(self, message: bytes) -> WorkerReply:
        process = self._process
        if process and process.stdin and process.stdout and not self._killed:
            with suppress(Exception):  # a dying process can leave anything in the pipe
                process.stdin.write(message)
                process.stdin.flush()
                answer: WorkerReply = pickle.load(process.stdout)
                return answer
        return WorkerReply(None, f"its process ended with status {self._reap()}", is_fatal=True)

    def _reap(self) -> int | None:
        process = self._process
        if process is None:
            return None
        for pipe in (process.stdin, process.stdout):
            if pipe:
                with suppress(OSError):
                    pipe.close()
        with suppress(subprocess.TimeoutExpired):
            return process.wait(_SECONDS_TO_EXIT)
        process.kill()
        return process.wait()
