"""The controller's end of an estimator's process. Calls are queued, so none can block."""

import logging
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

from bench.estimation.own.worker import LoadRequest, WorkerReply, cannot_be_copied
from bench.system import platform
from bench.system.child_python import module_options
from estimators.registry import load_class
from profiles.cell.file import Cell

_logger = logging.getLogger(__name__)

_SECONDS_TO_EXIT = 2.0  # by itself, before it is killed
_SECONDS_BETWEEN_STARTS = 0.05  # in which the control loop can run
_starting = threading.Lock()
_copying = threading.Lock()  # cloudpickle's list of modules to copy is global

_QueuedCall = tuple[bytes, "Future[WorkerReply]"]  # the pickled call, and where its reply goes


def load_request_for(name: str, cell: Cell) -> LoadRequest:
    """Gives what another process needs to find an estimator just as this one would."""
    search_path = [str(Path(each).absolute()) for each in sys.path]
    return LoadRequest(name, cell, os.fspath(Path.cwd()), search_path, _pickled_class(name))


def _pickled_class(name: str) -> bytes | None:
    """Gives the class pickled with its code, or None if it is to be imported afresh.

    A class that a script or notebook has made, or may have changed, is sent as it stands.
    """
    module_name, colon, _ = name.partition(":")
    module = sys.modules.get(module_name)
    if not colon or module is None or module_name.startswith("estimators."):
        return None
    import cloudpickle

    estimator_class = load_class(name)
    with _copying:
        cloudpickle.register_pickle_by_value(module)
        try:
            return bytes(cloudpickle.dumps(estimator_class))
        except Exception as error:
            if module_name == "__main__":
                raise cannot_be_copied(name, error) from None
            return None  # it is imported afresh instead
        finally:
            cloudpickle.unregister_pickle_by_value(module)


class EstimatorProcess:
    """One estimator's process, which takes calls in turn. It ends when closed or forgotten."""

    def __init__(self) -> None:
        self._pipes = _WorkerPipes()
        self.close = weakref.finalize(self, self._pipes.close)
        threading.Thread(target=self._pipes.serve, name="estimator", daemon=True).start()

    def call(
        self, method: str, arguments: tuple[Any, ...], seconds: float
    ) -> "Future[WorkerReply]":
        """Queues a call of the worker that may take `seconds`, and gives its reply to come."""
        message = pickle.dumps((method, arguments, seconds))
        answer: Future[WorkerReply] = Future()
        self._pipes.calls.put((message, answer))
        return answer

    def kill(self) -> None:
        """Ends the process at once."""
        self._pipes.kill()
        self.close()


class _WorkerPipes:
    """All that can block, for a thread: starting the process, and talking to it."""

    def __init__(self) -> None:
        self.calls: queue.SimpleQueue[_QueuedCall | None] = queue.SimpleQueue()
        self._process: subprocess.Popen[bytes] | None = None
        self._killed = False
        self._busy = False

    def close(self) -> None:
        """Ends the process. An idle one exits by itself, so that it can close its own files."""
        if self._busy:
            self.kill()
        self.calls.put(None)

    def kill(self) -> None:
        """Ends the process at once. Every call from then on fails."""
        self._killed = True
        if self._process:
            with suppress(OSError):
                self._process.kill()

    def serve(self) -> None:
        """Starts the process, and passes it each call until it is closed."""
        # Starting a process holds the GIL, so many in a row would hold up the control loop.
        with _starting:
            fatal_reply = self._start()
            time.sleep(_SECONDS_BETWEEN_STARTS)
        while call := self.calls.get():
            message, future = call
            self._busy = True
            answer = self._exchange(message) if fatal_reply is None else fatal_reply
            self._busy = False
            if answer.is_fatal:
                fatal_reply = answer
            future.set_result(answer)
        self._reap()

    def _start(self) -> WorkerReply | None:
        """Starts the process. If there can be none, it gives the reply for every call."""
        try:
            self._process = subprocess.Popen(
                **module_options("bench.estimation.own"),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                **platform.DETACHED,
            )
        except OSError as error:
            problem = f"its process cannot be started: {error.strerror}"
            return WorkerReply(None, problem, is_fatal=True)
        _logger.debug("Started process %d for an estimator", self._process.pid)
        return None

    def _exchange(self, message: bytes) -> WorkerReply:
        process = self._process
        if process and process.stdin and process.stdout and not self._killed:
            with suppress(Exception):  # a dying process can leave anything in the pipe
                process.stdin.write(message)
                process.stdin.flush()
                answer: WorkerReply = pickle.load(process.stdout)
                return answer
        status = self._reap()
        return WorkerReply(None, f"its process ended with status {status}", is_fatal=True)

    def _reap(self) -> int | None:
        """Closes the pipes, sees that the process ends, and gives its exit status."""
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
