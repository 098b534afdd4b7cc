"""Progress on standard error, from its own thread: a blocked terminal never blocks a test."""

import math
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.text import Text

from bench.cli.output.text import clock, printable, soc_text
from bench.prefixes import prefix_for
from bench.recording.events import STEP_END
from bench.runtime.launch import Runnable
from db.log.records import Level

_REFRESH_SECONDS = 0.2
_PLAIN_LINE_SECONDS = 10.0
_STYLES = {Level.WARNING.value: "yellow", Level.ALARM.value: "bold white on red"}


class LiveView:
    """Shows a run as it goes: a panel in a terminal, and plain lines in a pipe."""

    def __init__(self, runnable: Runnable) -> None:
        self._runnable = runnable
        self._over = threading.Event()
        self._thread = threading.Thread(target=self._show, name="view", daemon=True)

    def __enter__(self) -> None:
        self._thread.start()

    def __exit__(self, *_: object) -> None:
        self._over.set()
        self._thread.join()

    def _show(self) -> None:
        try:
            if sys.stderr.isatty():
                self._show_panel()
            else:
                self._show_lines()
        except (OSError, SystemExit):  # nobody is listening any more, and the test goes on
            with suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())

    def _frames(self) -> Iterator[None]:
        while not self._over.wait(_REFRESH_SECONDS):
            yield
        yield

    def _show_panel(self) -> None:
        console = Console(stderr=True)
        with Live(
            console=console, auto_refresh=False, transient=True, redirect_stdout=False
        ) as live:
            for _ in self._frames():
                for line, style in self._take_messages():
                    console.print(Text(line, style=style))
                where, done = self._runnable.progress
                bar = ProgressBar(total=1, completed=done, width=min(console.width, 72))
                panel = Group(Text(printable(where), style="bold"), Text(self._readings()), bar)
                live.update(panel, refresh=True)

    def _show_lines(self) -> None:
        last_shown = -math.inf
        for _ in self._frames():
            lines = [line for line, _ in self._take_messages()]
            due = time.monotonic() - last_shown >= _PLAIN_LINE_SECONDS
            if due and self._runnable.intake.state.sample and not self._over.is_set():
                last_shown = time.monotonic()
                where, done = self._runnable.progress
                lines.append(f"{self._readings()}  {done:.0%}  {printable(where)}")
            if lines:
                print("\n".join(lines), file=sys.stderr, flush=True)

    def _take_messages(self) -> Iterator[tuple[str, str]]:
        """The lines that the run has for the terminal, each with its style."""
        messages = self._runnable.intake.events.for_the_terminal
        run = self._runnable.run
        while messages:
            event = messages.popleft()
            when = clock(event.time or 0)
            if event.kind != STEP_END:
                level = "" if event.level == Level.INFO else f"{event.level.upper()}: "
                message = "\n".join(map(printable, event.message.splitlines()))
                yield f"{when}  {level}{message}", _STYLES.get(event.level, "")
            elif run and run.kind == "run":
                yield f"{when}  {printable(event.message)}", "dim"

    def _readings(self) -> str:
        intake = self._runnable.intake
        sample = intake.state.sample
        if sample is None:
            return ""
        prefix = prefix_for(intake.cell.pack_capacity)
        current = prefix.amount(sample.current, "A", "+.4f")
        parts = [clock(intake.state.time), f"{sample.voltage:.4f} V", current]
        if temperatures := sample.cell_temperatures:
            parts.append(f"{max(temperatures):.1f} degC")
        for label, value in sample.measurements.items():
            parts.append(_measurement_text(label, value))
        parts.append(soc_text(intake.estimation.soc, intake.estimation.soc_std))
        parts.append(prefix.amount(intake.state.total.net_charge, "Ah", "+.4f"))
        remaining = self._runnable.remaining
        if remaining is not None:
            parts.append(f"about {clock(remaining)} left")
        return "  ".join(parts)


def _measurement_text(label: str, value: float) -> str:
    name, _, unit = printable(label).partition(" / ")
    if math.isnan(value):
        return f"{name} unknown"
    return f"{name} {value:.6g} {unit}"
