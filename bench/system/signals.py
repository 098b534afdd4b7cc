"""Turns every signal that would end the program into a call."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

# Each with the reason that a run records.
_ENDING = {
    "SIGINT": "Ctrl-C",
    "SIGTERM": "SIGTERM",
    "SIGHUP": "the terminal was closed",
    "SIGQUIT": "SIGQUIT",
    "SIGBREAK": "Ctrl-Break",
}
_SUSPENDING = ("SIGTSTP", "SIGTTOU", "SIGTTIN")  # a suspended controller watches nothing


@contextmanager
def on_interrupt(call: Callable[[str], object]) -> Iterator[None]:
    """Gives `call` the reason for each signal that would end the program, and ignores Ctrl-Z.

    Under nohup a closed terminal stays ignored. Off the main thread nothing is caught.
    """
    previous = {}
    if threading.current_thread() is threading.main_thread():
        for name, reason in _ENDING.items():
            number = getattr(signal, name, None)  # each system has only some
            if number is None:
                continue
            if name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN:
                continue
            previous[number] = signal.signal(number, _handler(call, reason))
        for name in _SUSPENDING:
            number = getattr(signal, name, None)
            if number is not None:
                previous[number] = signal.signal(number, signal.SIG_IGN)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


def _handler(call: Callable[[str], object], reason: str) -> Callable[..., None]:
    def handle(*_: object) -> None:
        call(reason)

    return handle
