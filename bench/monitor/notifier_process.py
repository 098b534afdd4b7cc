"""The controller's end of one notifier process. Threads serve its pipes, so nothing here blocks."""

import json
import queue
import subprocess
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from bench.system import platform
from bench.system.child_python import module_options

Message = dict[str, Any]


class NotifierProcess:
    """Starts a notifier, and exchanges messages with it.

    Args:
        receive: Is called, from a thread, with each of its messages that is not an answer.

    Raises:
        OSError: The process cannot be started.
    """

    def __init__(self, receive: Callable[[Message], None]) -> None:
        self.answers = 0
        self.has_answered_the_end = False
        self._receive = receive
        self._outbox: queue.SimpleQueue[Message | None] = queue.SimpleQueue()
        self._process = subprocess.Popen(
            **module_options("bench.monitor.notifier"),
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            # A pipe held open by the notifier would keep whoever reads it waiting.
            stderr=subprocess.DEVNULL,
            **platform.DETACHED,
        )
        self.pid = self._process.pid
        self._reader = threading.Thread(target=self._read, name="from notifier", daemon=True)
        self._reader.start()
        threading.Thread(target=self._write, name="to notifier", daemon=True).start()

    @property
    def has_ended(self) -> bool:
        return not self._reader.is_alive()

    def send(self, message: Message) -> None:
        self._outbox.put(message)

    def close_input(self) -> None:
        """Closes its input, after which it delivers what it has and ends."""
        self._outbox.put(None)

    def kill(self) -> None:
        """Ends the process at once, and waits for its last receipts."""
        with suppress(OSError):
            self._process.kill()
        self.close_input()
        self._reader.join(1.0)

    def _write(self) -> None:
        if self._process.stdin is None:
            return
        with suppress(OSError), self._process.stdin as pipe:
            while message := self._outbox.get():
                pipe.write(f"{json.dumps(message, default=str)}\n".encode())
                pipe.flush()

    def _read(self) -> None:
        if self._process.stdout is None:
            return
        with suppress(OSError), self._process.stdout as lines:
            for line in lines:
                with suppress(ValueError, TypeError, AttributeError):  # a library has printed
                    self._take(json.loads(line))
        self._process.wait()

    def _take(self, message: Message) -> None:
        if "answer" not in message:
            self._receive(message)
            return
        self.answers += 1
        if message["answer"] == "end":
            self.has_answered_the_end = True
