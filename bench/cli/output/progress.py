"""Progress of work that is not a run, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from bench.cli.output.text import printable

_PLAIN_LINE_SECONDS = 3.0


class _ProgressLines:
    """Shows progress in a pipe or a file: a line when the task changes, and one now and then."""

    def __init__(self) -> None:
        self._text = ""
        self._printed_at = 0.0

    def show(self, text: str, done: float) -> None:
        is_due = time.monotonic() - self._printed_at > _PLAIN_LINE_SECONDS
        if text != self._text or is_due:
            self._text = text
            self._printed_at = time.monotonic()
            print(f"{printable(text)} ({done:.0%})", file=sys.stderr, flush=True)


@contextmanager
def showing_progress() -> Iterator[Callable[[str, float], None]]:
    """Gives a function that takes what is being done, and the fraction that is done."""
    if not sys.stderr.isatty():
        yield _ProgressLines().show
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1)

        def show(text: str, done: float) -> None:
            bar.update(task, description=escape(printable(text)), completed=done)

        yield show
