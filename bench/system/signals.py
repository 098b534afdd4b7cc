"""Turns every signal that would end the program into a call."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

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
    """Under nohup a closed terminal stays ignored. Off the main thread nothing is caught."""
    previous = {}
    in_main_thread = threading.current_thread() is threading.main_thread()
    for name in (*_ENDING, *_SUSPENDING) if in_main_thread else ():
        number = getattr(signal, name, None)
        if number is None or (name == "SIGHUP" and signal.getsignal(number) is signal.SIG_IGN):
            continue

        def handle(*_: object, reason: str = _ENDING.get(name, "")) -> None:
            call(reason)

        previous[number] = signal.signal(number, handle if name in _ENDING else signal.SIG_IGN)
    try:
        yield
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
