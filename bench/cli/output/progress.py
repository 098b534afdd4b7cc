"""Progress of work that is not a run, on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from bench.cli.output.text import printable

_PLAIN_LINE_SECONDS = 3.0


@contextmanager
def showing_progress() -> Iterator[Callable[[str, float], None]]:
    """Gives a function that takes what is being done, and the fraction that is done."""
    if not sys.stderr.isatty():
        shown, shown_at = "", 0.0

        def show_line(text: str, done: float) -> None:
            nonlocal shown, shown_at
            if text != shown or time.monotonic() - shown_at > _PLAIN_LINE_SECONDS:
                shown, shown_at = text, time.monotonic()
                print(f"{printable(text)} ({done:.0%})", file=sys.stderr, flush=True)

        yield show_line
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("", total=1)
        yield lambda text, done: bar.update(
            task, description=escape(printable(text)), completed=done
        )
