"""What a bench that is up has to say, on standard error and from its own thread."""

import sys
import threading
from contextlib import suppress

from bench.cli.output.text import printable
from bench.runtime.queue_runner import QueueRunner, take_warnings

_REFRESH_SECONDS = 0.2


class BenchView:
    """Prints the lines of the queue and the warnings of its runs, as they come."""

    def __init__(self, runner: QueueRunner) -> None:
        self._runner = runner
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._show, name="view", daemon=True)

    def __enter__(self) -> None:
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._thread.join()

    def _show(self) -> None:
        over = False
        while not over:
            over = self._over.wait(_REFRESH_SECONDS)
            lines = []
            while self._runner.messages:
                lines.append(self._runner.messages.popleft())
            for controller in list(self._runner.working.values()):
                lines += take_warnings(controller)
            with suppress(OSError):  # nobody is listening any more, and the tests go on
                for line in lines:
                    print(printable(line), file=sys.stderr, flush=True)
