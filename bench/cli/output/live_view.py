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
from bench.recording.recorder import STEP_END
from bench.runtime.launch import Runnable
from db.log.records import Level

_REFRESH_SECONDS = 0.2
_PLAIN_LINE_SECONDS = 10.0
_STYLES = {Level.WARNING.value: "yellow", Level.ALARM.value: "bold white on red"}


class LiveView:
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
            self._show_panel() if sys.stderr.isatty() else self._show_lines()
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
                for line, style in self._news():
                    console.print(Text(line, style=style))
                where, done = self._runnable.progress
                bar = ProgressBar(total=1, completed=done, width=min(console.width, 72))
                panel = Group(Text(printable(where), style="bold"), Text(self._readings()), bar)
                live.update(panel, refresh=True)

    def _show_lines(self) -> None:
        last_shown = -math.inf
        for _ in self._frames():
            lines = [line for line, _ in self._news()]
            due = time.monotonic() - last_shown >= _PLAIN_LINE_SECONDS
            if due and self._runnable.recorder.sample and not self._over.is_set():
                last_shown = time.monotonic()
                where, done = self._runnable.progress
                lines.append(f"{self._readings()}  {done:.0%}  {printable(where)}")
            if lines:
                print("\n".join(lines), file=sys.stderr, flush=True)

    def _news(self) -> Iterator[tuple[str, str]]:
        news = self._runnable.recorder.news
        while news:
            item = news.popleft()
            if item.kind != STEP_END:
                level = "" if item.level == Level.INFO else f"{item.level.upper()}: "
                message = "\n".join(map(printable, item.message.splitlines()))
                yield f"{clock(item.time or 0)}  {level}{message}", _STYLES.get(item.level, "")
            elif self._runnable.run and self._runnable.run.kind == "run":
                yield f"{clock(item.time or 0)}  {printable(item.message)}", "dim"

    def _readings(self) -> str:
        recorder = self._runnable.recorder
        if not (sample := recorder.sample):
            return ""
        current = recorder.prefix.amount(sample.current, "A", "+.4f")
        parts = [clock(recorder.time), f"{sample.voltage:.4f} V", current]
        if temperatures := sample.cell_temperatures:
            parts.append(f"{max(temperatures):.1f} degC")
        parts.append(soc_text(recorder.estimation.soc, recorder.estimation.soc_std))
        parts.append(recorder.prefix.amount(recorder.total.net_charge, "Ah", "+.4f"))
        if (remaining := self._runnable.remaining) is not None:
            parts.append(f"about {clock(remaining)} left")
        return "  ".join(parts)
